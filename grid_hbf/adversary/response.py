"""How the linear model answers an attack on some buses.

A *course* is an attack's MW as an array of shape (frames, buses). Each row lasts for one frame.
"""

from collections.abc import Iterator

import numpy as np

from .._types import Array
from ..model import Model, physics_of


class LinearResponse:
    """The model's matrices for extra demand at `nodes`: x[k] = A x[k−1] + G a[k], and y[k] = y₀ + C x[k] + H a[k]."""

    def __init__(self, model: Model, nodes: Array) -> None:
        physics = physics_of(model)
        effects = physics.reduction.by_load(nodes)
        self.rate = model.rate
        self.machines = physics.machines
        self._transition = physics.step
        self._input = physics.push @ effects[: physics.inputs]
        self._measurement = physics.measurement
        self._feedthrough = physics.on_channels(effects)
        self._speed_rows = np.arange(physics.machines, 2 * physics.machines)

    def pulse_responses(self, machines: Array, lags: int) -> Iterator[Array]:
        """Yield, for each lag from zero, the Hz that one MW for one frame leaves, as (machines, buses)."""
        rows = (self._speed_rows[machines, None] == np.arange(len(self._transition))).astype(float)
        for _ in range(lags):
            yield rows @ self._input
            rows = rows @ self._transition

    def pulse_response(self, machine: int, lags: int) -> Array:
        """Return the same for one machine, as (lags, buses)."""
        return np.concatenate(list(self.pulse_responses(np.array([machine]), lags)))

    def largest_deviation_hz(self, course: Array) -> float:
        """Return how far a course moves any machine's frequency."""
        return max(float(abs(state[self._speed_rows]).max()) for state in self._states(course))

    def channel_changes(self, course: Array) -> Iterator[Array]:
        """Yield what a course adds to the channels, at the end of each of its frames."""
        for state, mw in zip(self._states(course), course, strict=True):
            yield self._measurement @ state + self._feedthrough @ mw

    def _states(self, course: Array) -> Iterator[Array]:
        state = np.zeros(len(self._transition))
        for mw in course:
            state = self._transition @ state + self._input @ mw
            yield state
