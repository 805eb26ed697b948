"""Ranges, which stand in an action for numbers that each run draws from its seed.

A range may stand anywhere in a field's value, also within a list.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np


@dataclass(frozen=True, repr=False)
class Uniform:
    """A number that is drawn evenly between two ends. If those are of a whole-number field, so is the number."""

    low: float
    high: float

    def __repr__(self) -> str:
        return repr(self.as_table())

    @property
    def is_whole(self) -> bool:
        return isinstance(self.low, int)

    def as_table(self) -> dict[str, list[float]]:
        """Return it as users write it."""
        return {"uniform": [self.low, self.high]}

    def draw(self, random: np.random.Generator) -> float:
        if self.is_whole:
            return int(random.integers(int(self.low), int(self.high), endpoint=True))
        return float(random.uniform(self.low, self.high))


def ranges_in(value: Any) -> Iterator[Uniform]:
    """Yield the ranges in a value, in order. Raise ValueError for a table that is no range."""
    if isinstance(value, list | tuple):
        for entry in value:
            yield from ranges_in(entry)
    elif isinstance(value, dict | Uniform):
        yield _as_range(value)


def with_ranges_replaced(value: Any, replacement: Callable[[Uniform], Any]) -> Any:
    """Return a value with each of its ranges, in order, replaced."""
    if isinstance(value, list | tuple):
        return [with_ranges_replaced(entry, replacement) for entry in value]
    if isinstance(value, dict | Uniform):
        return replacement(_as_range(value))
    return value


def spanning(lowest: Any, highest: Any) -> Any:
    """Return the value that has a range wherever these two differ."""
    if lowest == highest:
        return lowest
    if isinstance(lowest, tuple):
        return tuple(spanning(low, high) for low, high in zip(lowest, highest, strict=True))
    return Uniform(lowest, highest)


def _as_range(table: dict[Any, Any] | Uniform) -> Uniform:
    if isinstance(table, Uniform):
        return table
    names = [str(name).strip().lower() for name in table]
    ends: Any = next(iter(table.values()), None)
    if isinstance(ends, np.ndarray):
        ends = ends.tolist()
    is_pair = isinstance(ends, list | tuple) and len(ends) == 2 and all(isinstance(end, Real) for end in ends)
    if names != ["uniform"] or not is_pair:
        raise ValueError(f"a range is written as in {{ uniform = [200, 600] }}, not {table!r:.60}.")
    low, high = ends
    if low > high:
        raise ValueError(f"a range's lower end comes first, as in {{ uniform = [{high}, {low}] }}.")
    return Uniform(low, high)
