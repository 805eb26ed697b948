"""What an action that has ranges may turn out to be."""

import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .base import Action
from .ranges import Uniform, with_ranges_replaced


def drawn_keys(action: Action) -> list[str]:
    """Return the keys that have a range."""
    return list(action._ranges)


def ranges_as_written(action: Action) -> dict[str, Any]:
    """Return the keys that have a range, with their values as a file holds them."""
    return {key: with_ranges_replaced(getattr(action, key), Uniform.as_table) for key in action._ranges}


def drawn(action: Action, random_stream: Callable[[int], np.random.Generator]) -> Action:
    """Return the action with its ranges drawn.

    `random_stream` gives a generator for any number. Each key gets its own, so its draw does not depend on the others.
    """
    generators = {key: random_stream(zlib.crc32(key.encode())) for key in action._ranges}
    return action._with_numbers(lambda key, uniform: uniform.draw(generators[key]))


def extremes(action: Action) -> tuple[Action, Action]:
    """Return the action with all its ranges at their lower ends, and at their upper ends."""
    lowest = action._with_numbers(lambda _, uniform: uniform.low)
    highest = action._with_numbers(lambda _, uniform: uniform.high)
    return lowest, highest


def telling_draws(action: Action) -> Iterator[Action]:
    """Yield the draws that tell whether the action fits a grid: the extremes, and every whole number of each range."""
    if not action._ranges:
        yield action
        return
    yield from extremes(action)
    for ranges in action._ranges.values():
        for uniform in ranges:
            if uniform.is_whole:
                for number in range(int(uniform.low) + 1, int(uniform.high) + 1):
                    yield action._with_numbers(partial(_lowest_but_for, uniform, number))


def _lowest_but_for(chosen: Uniform, number: int, _key: str, uniform: Uniform) -> float:
    return number if uniform is chosen else uniform.low
