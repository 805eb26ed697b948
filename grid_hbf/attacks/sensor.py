"""Attacks on what the sensors report."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from .._errors import listing, suggestion
from .._types import Array
from ..model import Model
from .base import Action, Number, Problem

MAX_REPLAY_SECONDS = 30.0  # how long a simulation keeps its past readings


class View(NamedTuple):
    """A view is what the attacker knows at one frame. All arrays hold every channel."""

    reading: Array
    recorded: Sequence[Array]  # the readings up to the attack's start, oldest first
    frames: int  # since the start, counting from zero
    rate: float  # frames a second
    innocent: Array | None  # the reading, had there been no load attack since the start


def _one_or_many(channels: Any) -> Any:
    """Let a single name stand for a list of one."""
    return (channels,) if isinstance(channels, str) else channels


class SensorAttack(Action):
    """A sensor attack falsifies `channels`: names, or patterns such as "freq_*"."""

    channels: Annotated[
        tuple[Annotated[str, Field(max_length=40)], ...],
        BeforeValidator(_one_or_many),
        Field(min_length=1),
    ]

    def _falsify(self, view: View) -> Array:
        """Return the false value of every channel; only the attacked ones are used."""
        raise NotImplementedError

    def _mask(self, model: Model) -> Array:
        """Return whether each of the model's channels is attacked."""
        attacked = []
        for name in model.channels:
            attacked.append(any(fnmatchcase(name, pattern) for pattern in self.channels))
        return np.array(attacked)

    def _problems(self, model: Model) -> Iterator[Problem]:
        for pattern in self.channels:
            if not any(fnmatchcase(name, pattern) for name in model.channels):
                hint = suggestion(pattern, model.channels) or f" The scenario's sensors are {listing(model.channels)}."
                yield "channels", f"no channel in use matches '{pattern}'.{hint}"


class SensorBias(SensorAttack):
    """Adds `value`, in the channel's unit."""

    kind = "bias"
    value: Number

    def _falsify(self, view: View) -> Array:
        return view.reading + self.value


class SensorScale(SensorAttack):
    """Multiplies the reading by `factor`."""

    kind = "scale"
    factor: Annotated[Number, Field(ge=-1000, le=1000)]

    def _falsify(self, view: View) -> Array:
        return view.reading * self.factor


class SensorFreeze(SensorAttack):
    """Repeats the last reading before the start."""

    kind = "freeze"

    def _falsify(self, view: View) -> Array:
        return view.recorded[-1]


class SensorReplay(SensorAttack):
    """Plays the `delay` seconds before the start, in a loop."""

    kind = "replay"
    delay: Annotated[Number, Field(gt=0, le=MAX_REPLAY_SECONDS)] = 2.0

    def _falsify(self, view: View) -> Array:
        wanted_frames = max(round(self.delay * view.rate), 1)
        loop_frames = min(wanted_frames, len(view.recorded))
        loop_start = len(view.recorded) - loop_frames
        return view.recorded[loop_start + view.frames % loop_frames]


class SensorHide(SensorAttack):
    """Reports what the channels would read without the load attacks, as an attacker who knows the grid could."""

    kind = "hide"

    def _falsify(self, view: View) -> Array:
        return view.reading if view.innocent is None else view.innocent
