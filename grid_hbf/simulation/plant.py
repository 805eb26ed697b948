"""The simulated grid: loads that drift and are attacked, and switchings, at any moment between frames."""

import copy
import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .._types import Array
from ..attacks import Disturbance, Fault
from ..attacks.base import TICK
from ..attacks.playback import Drive, InForce, is_active
from ..model import Model, Physics
from ..model.circuit import KNEE, CollapseError
from ..model.dynamics import Dynamics, LinearDynamics

_RUNAWAY = 0.15  # of the nominal frequency; protection would have acted long before
_RECOVERY = 0.5  # s for which a voltage may stay below the loads' knee without a short circuit


class GridFailure(Exception):
    """The run cannot go on. The message is its outcome."""


class Plant:
    """`physics` may differ from the model's. The arrays are by node, and as of the last frame."""

    def __init__(self, model: Model, physics: Physics, linear: bool) -> None:
        self.physics, self._dynamics = physics, (LinearDynamics if linear else Dynamics)(physics)
        self.state, self.channels = np.zeros(physics.swing.size), physics.operating_point.copy()
        self.attack_mw, self.shed = np.zeros((2, len(physics.grid.voltage)))  # the second as shares of the load
        self._model, self._linear, self._in_force, self._rest = (
            model,
            linear,
            InForce([], model),
            abs(physics.grid.voltage),
        )
        self.lowest_voltage, self._switched_for = float(self._rest.min()), self.shed
        self._sound_at = 0.0  # when the voltages were last sound, or had a short circuit for an excuse

    @property
    def frequencies(self) -> Array:
        """Of each node's island, as deviations in Hz."""
        return self._dynamics.network.turn(self.state[self.physics.machines :])

    def fork(self) -> "Plant":
        twin = copy.copy(self)
        twin._dynamics = copy.copy(self._dynamics)
        return twin

    def advance(
        self, begin: float, end: float, drift: Array, drives: Sequence[Drive], switchings: Sequence[Disturbance]
    ) -> None:
        """Move on by one frame, stopping at every moment at which something jumps."""
        drives = [d for d in drives if d.attack.start < end and (d.attack.stop is None or d.attack.stop > begin)]
        moments = [moment for a in (*(d.attack for d in drives), *switchings) for moment in (a.start, a.stop or 0)]
        moments += [moment for drive in drives for moment in drive.jumps(begin, end)]
        inside = sorted({round(moment, 9) for moment in moments if begin + 2 * TICK < moment < end - 2 * TICK})
        n, state = self.physics.machines, self.state

        def demand(time: float, x: Array) -> tuple[Array, Array | float]:
            extra = benign.astype(complex) if acting else benign
            for drive in acting:
                drive.add_to(extra, time, x[n : 2 * n])
            return extra, self._in_force.shaft_mw(time)

        try:
            for start, stop in pairwise([begin, *inside, end]):
                middle = (start + stop) / 2 + TICK
                self._switch([action for action in switchings if is_active(action, middle)], state)
                acting, benign = [d for d in drives if is_active(d.attack, middle)], drift + self._in_force.load
                state = self._dynamics.advance(state, start, stop, demand)
            extra = demand(end - 1e-7, state)[0]
            channels = self._dynamics.channels(state, extra)
            self._check_voltages(self._dynamics.voltages(state, extra), end)
        except CollapseError:
            slipping = abs(self._dynamics.swing_angles(self.state)).max() > math.pi / 2
            raise GridFailure("loss of synchrony" if slipping else "voltage collapse") from None
        if not abs(self._dynamics.swing_angles(state)).max() < math.pi:
            raise GridFailure("loss of synchrony")
        if abs(state[n : 2 * n]).max() > _RUNAWAY * self.physics.hz:
            raise GridFailure("frequency runaway")
        self.state, self.channels, self.attack_mw = state, channels, extra.real - benign

    def _check_voltages(self, voltages: Array, time: float) -> None:
        """A linear network cannot collapse."""
        live = self._dynamics.circuit.live
        self.lowest_voltage = float(voltages[live].min())
        excused = self._linear or any(isinstance(action, Fault) for action in self._in_force.disturbances)
        if excused or (voltages / self._rest)[live].min() > KNEE:
            self._sound_at = time
        elif time - self._sound_at > _RECOVERY:
            raise CollapseError

    def _switch(self, disturbances: list[Disturbance], state: Array) -> None:
        if disturbances == self._in_force.disturbances and self.shed is self._switched_for:
            return
        self._in_force, self._switched_for, circuit = (
            InForce(disturbances, self._model),
            self.shed,
            self.physics.circuit,
        )
        circuit = self._in_force.applied(circuit.shedding(self.shed) if self.shed.any() else circuit)
        if not circuit.susceptance.any():
            raise GridFailure("blackout")
        self._dynamics.switch(circuit, state)
