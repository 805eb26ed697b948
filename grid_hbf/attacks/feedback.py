"""The load attack that measures a frequency, and feeds it back the wrong way."""

import math
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from typing import Annotated, NamedTuple

from pydantic import Field

from .._types import Array
from ..model import Model, physics_of
from ..model.circuit import Circuit
from .base import Number, Problem, Whole, failure
from .load import LoadAttack, Setting, Signal

_MAX_DELAY = 60.0  # s
_SAME_MOMENT = 1e-6  # s; the plant asks several times at the end of a step, and a little inside it


class LoadFeedback(LoadAttack):
    """The dynamic attack of Amini et al.: demand falls by `gain` MW for each Hz that a frequency rises.

    `sensor` is the bus at which that is measured, by default that of the machine which the victim's load moves most.
    The devices measure from `start` on, and act `delay` seconds late. `limit` caps the MW, and `mw` is a constant on
    top, which sets a grid at perfect rest in motion.
    """

    kind = "feedback"
    gain: Number
    sensor: Whole | None = None
    limit: Annotated[Number, Field(gt=0)] | None = None
    mw: Number = 0.0
    delay: Annotated[Number, Field(ge=0, le=_MAX_DELAY)] = 0.0

    def _size(self, model: Model) -> float:
        return self.limit or self.mw

    def _signal(self, setting: Setting) -> Signal:
        node = physics_of(setting.model).sensed_node(self.bus, self.sensor)
        limit = self.limit or math.inf
        delay_line = _DelayLine(self.delay)

        @lru_cache(maxsize=1)
        def weights(circuit: Circuit) -> Array:
            return circuit.frequency_weights(node)

        def signal(seconds: float, frequencies: Array) -> float:
            deviation_hz = float(weights(setting.circuit) @ frequencies)
            if self.delay:
                deviation_hz = delay_line.pass_through(seconds, deviation_hz)
            mw = self.mw - self.gain * deviation_hz
            return min(max(mw, -limit), limit)

        return signal

    def _jumps(self, begin: float, end: float) -> list[float]:
        return [self.delay] if self.delay and begin < self.delay < end else []

    def _problems(self, model: Model) -> Iterator[Problem]:
        yield from super()._problems(model)
        sensor = self.sensor
        if sensor is not None:
            yield from failure("sensor", lambda: physics_of(model).grid.node(sensor))


class _Reading(NamedTuple):
    seconds: float
    value: float


class _DelayLine:
    """Gives back what it was given `delay` seconds before, or zero until then. Straight lines join its readings."""

    def __init__(self, delay: float) -> None:
        self._delay = delay
        self._readings: deque[_Reading] = deque()

    def pass_through(self, seconds: float, value: float) -> float:
        """Take in the value at this time, which replaces an earlier one for the same moment. Return the delayed one."""
        readings = self._readings
        if readings and seconds < readings[-1].seconds + _SAME_MOMENT:
            readings.pop()
        readings.append(_Reading(seconds, value))

        wanted = seconds - self._delay
        if wanted < 0:
            return 0.0
        while len(readings) > 1 and readings[1].seconds <= wanted:
            readings.popleft()
        before = readings[0]
        if wanted <= before.seconds:
            return before.value
        after = readings[1]
        share = (wanted - before.seconds) / (after.seconds - before.seconds)
        return before.value + share * (after.value - before.value)
