"""How a detector is told of the operator's own storage."""

from dataclasses import replace

import numpy as np

from .._types import Array
from ..model import Model, physics_of
from ..model.response import LinearResponse
from ..monitor import Estimate


class StorageEffect:
    """What the storage at a bus has done to the grid so far, by the linear model.

    The storage is a known input, so its effect is taken out of the packets. An announcement would not do: that is
    rough and may never come true, so storage that cancels an attack would look like the attack's end.
    """

    def __init__(self, model: Model, bus: int) -> None:
        physics = physics_of(model)
        self.has_begun = False
        self._sensors = physics.sensors
        self._response = LinearResponse(model, physics.nodes([bus]))
        self._state = self._response.at_rest()
        self._drawn_mw = np.zeros(1)

    def advance(self, drawn_mw: float) -> None:
        """Go on by one frame, in which the storage drew this much."""
        self.has_begun = self.has_begun or drawn_mw != 0
        if self.has_begun:
            self._drawn_mw = np.array([drawn_mw])
            self._state = self._response.next_state(self._state, self._drawn_mw)

    def taken_from(self, packets: Array) -> Array:
        """Return the packets as they would be without the storage."""
        return self._sensors.wrap(packets - self._response.channel_change(self._state, self._drawn_mw))

    def added_to(self, estimate: Estimate) -> Estimate:
        """Turn an estimate of the grid without the storage into one of the real grid."""
        machines = self._response.machines
        angles = estimate.angles + self._state[:machines]
        frequencies = estimate.frequencies + self._state[machines : 2 * machines]
        return replace(estimate, angles=angles, frequencies=frequencies)
