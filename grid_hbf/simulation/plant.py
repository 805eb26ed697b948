"""The simulated grid: loads that drift and are attacked, and switchings, at any moment between frames."""

import copy
import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..attacks import Disturbance, Fault, ForcedOscillation, LoadAttack
from ..attacks.base import TICK
from ..model import Model, physics_of
from ..model.circuit import KNEE, CollapseError
from ..model.dynamics import Dynamics, LinearDynamics

_RUNAWAY = 0.15  # of the nominal frequency; protection would have acted long before
_RECOVERY = 0.5  # s for which a voltage may stay below the loads' knee without a short circuit


class GridFailure(Exception):
    """The run cannot go on. The message is its outcome."""


class Drive(NamedTuple):
    attack: LoadAttack
    node: int
    signal: Callable[[float, Array], complex]


class Plant:
    def __init__(self, model: Model, linear: bool) -> None:
        self.model, self._dynamics = model, (LinearDynamics if linear else Dynamics)(physics_of(model))
        self.state = np.zeros(physics_of(model).swing.size)
        self.attack_mw = np.zeros(len(physics_of(model).grid.voltage))  # at each node, at the last frame
        self.channels = model.operating_point.copy()
        self._in_force: list[Disturbance] = []
        self._sound_at = 0.0  # when the voltages were last sound, or had a short circuit for an excuse

    def fork(self) -> "Plant":
        twin = copy.copy(self)
        twin._dynamics = copy.copy(self._dynamics)
        return twin

    def advance(
        self, begin: float, end: float, drift: Array, drives: Sequence[Drive], switchings: Sequence[Disturbance]
    ) -> None:
        """Move on by one frame, stopping at every moment at which something jumps."""
        drives = [d for d in drives if d.attack.start < end and (d.attack.stop is None or d.attack.stop > begin)]
        moments = [
            moment
            for action in (*(d.attack for d in drives), *switchings)
            for moment in (action.start, action.stop or 0)
        ]
        for attack, _, _ in drives:
            moments += [attack.start + jump for jump in attack._jumps(begin - attack.start, end - attack.start)]
        edges = [
            begin,
            *sorted({round(moment, 9) for moment in moments if begin + 2 * TICK < moment < end - 2 * TICK}),
            end,
        ]
        n, state = len(self.model.machines), self.state

        def demand(time: float, x: Array) -> tuple[Array, Array | float]:
            extra, shaft = drift.astype(complex) if acting else drift, np.zeros(n)
            for attack, node, signal in acting:
                extra[node] += signal(time - attack.start, x[n : 2 * n])
            for action in self._in_force:
                if isinstance(action, ForcedOscillation):
                    shaft[physics_of(self.model).machine_at(action.bus)] -= action._turbine_mw(time)
            return extra, shaft

        try:
            for start, stop in pairwise(edges):
                acting = [drive for drive in drives if drive.attack._active((start + stop) / 2 + TICK)]
                self._switch([action for action in switchings if action._active((start + stop) / 2 + TICK)], state)
                state = self._dynamics.advance(state, start, stop, demand)
            extra = demand(end - 1e-7, state)[0]
            channels = self._dynamics.channels(state, extra)
            self._check_voltages(end)
        except CollapseError:
            slipping = abs(self._dynamics.swing_angles(self.state)).max() > math.pi / 2
            raise GridFailure("loss of synchrony" if slipping else "voltage collapse") from None
        if not abs(self._dynamics.swing_angles(state)).max() < math.pi:
            raise GridFailure("loss of synchrony")
        if abs(state[n : 2 * n]).max() > _RUNAWAY * self.model.hz:
            raise GridFailure("frequency runaway")
        self.state, self.channels, self.attack_mw = state, channels, extra.real - drift

    def _check_voltages(self, time: float) -> None:
        if self._dynamics.lowest_voltage() > KNEE or any(isinstance(action, Fault) for action in self._in_force):
            self._sound_at = time
        elif time - self._sound_at > _RECOVERY:
            raise CollapseError

    def _switch(self, in_force: list[Disturbance], state: Array) -> None:
        if in_force != self._in_force:
            self._in_force, circuit = in_force, physics_of(self.model).circuit
            for action in in_force:
                circuit = action._applied(circuit, self.model)
            if not circuit.susceptance.any():
                raise GridFailure("blackout")
            self._dynamics.switch(circuit, state)
