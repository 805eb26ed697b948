"""How the linear model answers extra demand at some buses.

A *course* is that demand's MW as an array of shape (frames, buses). Each row lasts for one frame.
"""

from collections.abc import Iterator

import numpy as np

from .._types import Array
from .model import Model, physics_of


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

    def at_rest(self) -> Array:
        """Return the state before any extra demand."""
        return np.zeros(len(self._transition))

    def next_state(self, state: Array, mw: Array) -> Array:
        """Return the state after one more frame with these MW."""
        return self._transition @ state + self._input @ mw

    def channel_change(self, state: Array, mw: Array) -> Array:
        """Return what a state, and the MW of its frame, add to the channels."""
        return self._measurement @ state + self._feedthrough @ mw

    def pulse_responses(self, machines: Array, lags: int) -> Iterator[Array]:
        """Yield, for each lag from zero, the Hz that one MW for one frame leaves, as (machines, buses)."""
        rows = np.zeros((len(machines), len(self._transition)))  # each picks one machine's frequency from the state
        rows[np.arange(len(machines)), self._speed_rows[machines]] = 1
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
            yield self.channel_change(state, mw)

    def _states(self, course: Array) -> Iterator[Array]:
        state = self.at_rest()
        for mw in course:
            state = self.next_state(state, mw)
            yield state
