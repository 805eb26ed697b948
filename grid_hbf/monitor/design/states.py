"""The filter's state, and the linear system that moves it.

The state is the model's own (angles, speeds and controls), then each island's offset in frequency, then the slow
state z. z is the effect of all that is neither in the case nor a known cause, such as load drift and model error.
"""

import math

import numpy as np

from ..._types import Array
from ...filtering.products import flushed
from ...filtering.steady import System
from ...model import Physics
from .. import priors
from ..numerics import SMALL
from .drift import Drift


class States:
    """Where each part of the state is. `intact` is the grid before any trip, whose islands keep their places."""

    def __init__(self, physics: Physics, intact: Physics) -> None:
        self._physics = physics
        self.machines = physics.machines
        sensors = physics.sensors
        island = intact.circuit.island[intact.circuit.nodes]
        self.islands = 1.0 * (island[:, None] == np.unique(island))  # (machine, island): one where it belongs
        self.offsets = slice(physics.swing.size, physics.swing.size + self.islands.shape[1])
        # z has the rows of an effect that can be other than zero without a sensor fault.
        self.slow_rows = np.flatnonzero(np.r_[np.ones(physics.inputs), sensors.on_bus])
        self.slow = slice(self.offsets.stop, self.offsets.stop + len(self.slow_rows))
        self.first_channel = self.slow.start + physics.inputs  # where z's rows for the bus channels begin
        self.size = self.slow.stop
        self.sees_every_angle = len(set(sensors.place[sensors.kind == "delta"])) == self.machines

    def system(self) -> System:
        """Build the matrices of x⁺ = A x + Γ z and y = C x + z."""
        physics = self._physics
        sensors = physics.sensors
        island_count = self.islands.shape[1]

        step = np.eye(self.offsets.stop)
        step[: self.offsets.start, : self.offsets.start] = physics.step
        step[: self.machines, self.offsets] = 2 * np.pi / physics.rate * self.islands
        push = np.pad(physics.push, ((0, island_count), (0, 0)))

        is_speed = sensors.kind == "freq"
        by_offset = np.zeros((len(is_speed), island_count))
        by_offset[is_speed] = self.islands[sensors.place[is_speed]]
        by_slow = physics.on_channels(np.eye(len(self.slow_rows)))
        return System(step, push, np.hstack([physics.measurement, by_offset, by_slow]))

    def process_noise(self, system: System, growth: Array) -> Array:
        """Return Q for one frame, if z gains the covariance `growth` in a second."""
        physics = self._physics
        moving = slice(0, system.moving)
        pushed = system.push @ growth[: physics.inputs]
        noise = np.zeros((self.size, self.size))
        noise[moving, moving] = pushed[:, : physics.inputs] @ system.push.T
        noise[moving, self.slow] = pushed
        noise[self.slow, moving] = pushed.T
        noise[self.slow, self.slow] = growth
        if (physics.sensors.kind == "va").any():
            noise[self.offsets, self.offsets] += priors.WANDER**2 * np.eye(self.islands.shape[1])
        return flushed(noise / physics.rate)

    def rotors(self, state: Array) -> Array:
        """Return every rotor's angle and then its frequency, for a state or for columns of states."""
        rotors = state[: 2 * self.machines].copy()
        rotors[self.machines :] += self.islands.dot(state[self.offsets])
        return rotors

    def at_rest(self, frequency: Array) -> Array:
        """Return the state one frame before the first, for rotors that turn steadily at these offsets from nominal."""
        state = np.zeros(self.size)
        state[: self.machines] = -2 * np.pi * frequency / self._physics.rate
        state[self.offsets] = frequency @ self.islands / self.islands.sum(axis=0)
        return state

    def spread_of_swing(self, radians: float) -> Array:
        """Return columns of covariance for rotors that swing from the start, which also spoils the offsets."""
        physics = self._physics
        rotors = 2 * self.machines
        columns = np.zeros((self.size, rotors + self.machines))
        columns[:rotors, :rotors] = np.eye(rotors)
        columns[self.first_channel :, rotors:] = physics.measurement[physics.sensors.on_bus, : self.machines]
        return priors.FIRST_SWING * radians * columns

    def spread_of_outage(self, seconds: float, drift: Drift) -> Array:
        """Return columns of covariance for what may have happened without packets: drift, and swings far beyond it."""
        swing_size = self._physics.swing.size
        own_swings = priors.OUTAGE_SWING * np.eye(swing_size, 2 * self.machines)
        swings = min(seconds, priors.OUTAGE_GROWTH) * np.hstack([own_swings, self._common_swings()])
        # Over minutes and hours the loads follow the day, so they are taken to walk on, and not to return.
        growth = min(math.sqrt(2 * seconds / priors.DRIFT_MEMORY), priors.MOST_AMBIENT / priors.USUAL_DRIFT)
        drifted = growth * np.linalg.cholesky(drift.covariance)
        swings = np.pad(swings, ((0, self.size - swing_size), (0, 0)))
        drifted = np.pad(drifted, ((self.slow.start, 0), (0, 0)))
        return np.hstack([swings, drifted])

    def _common_swings(self) -> Array:
        """Return three columns in which all machines move together: their angles, their speeds, and their turbines."""
        swing = self._physics.swing
        angles = slice(0, self.machines)
        speeds = slice(self.machines, 2 * self.machines)
        controls = slice(2 * self.machines, None)
        by_speed = swing.dynamics[controls, speeds].sum(axis=1)
        settled_controls = -np.linalg.lstsq(swing.dynamics[controls, controls], by_speed, rcond=SMALL)[0]  # per Hz
        columns = np.zeros((swing.size, 3))
        columns[angles, 0] = priors.OUTAGE_TURN
        columns[speeds, 1] = priors.OUTAGE_FREQUENCY
        columns[controls, 1] = settled_controls * priors.OUTAGE_FREQUENCY
        columns[controls, 2] = settled_controls * priors.OUTAGE_TURBINES
        return columns
