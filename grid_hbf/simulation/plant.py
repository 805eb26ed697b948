"""The simulated grid: loads that drift and are attacked, and switchings, at any moment between frames."""

import copy
import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .._types import Array
from ..attacks import Action, Disturbance, Fault
from ..attacks.base import TICK
from ..attacks.playback import ActiveDisturbances, RunningLoadAttack, is_active
from ..model import Model, Physics
from ..model.circuit import KNEE, Circuit, CollapseError
from ..model.dynamics import Demand, Dynamics, LinearDynamics

BLACKOUT = "blackout"  # the outcome of a run in which no machine is left
_RUNAWAY = 0.15  # of the nominal frequency; protection would have acted long before
_RECOVERY = 0.5  # s for which a voltage may stay below the loads' knee without a short circuit
_OUT_OF_STEP = math.pi  # rad of swing from the centre of inertia, at which a machine has slipped a pole
_SLIPPING = math.pi / 2  # rad of swing, beyond which a collapse of the voltages is put down to the angles
_JUST_BEFORE = 1e-7  # s; a frame shows the demand this much earlier, so that a jump at its very time is the next one's
_TICK_DECIMALS = 9  # rounding to these merges the times that are the same moment


class GridFailure(Exception):
    """The grid has failed, so the run cannot go on. The message is its outcome."""


class Plant:
    """The true grid, which is integrated one frame at a time. Its `physics` may differ from the model's.

    The public attributes are as of the last frame.
    """

    def __init__(self, model: Model, physics: Physics, linear: bool) -> None:
        nodes = len(physics.grid.voltage)
        self._model = model
        self._is_linear = linear
        self._dynamics = LinearDynamics(physics) if linear else Dynamics(physics)
        self._speed_rows = slice(physics.machines, 2 * physics.machines)  # of the state
        self._rest_voltages = abs(physics.grid.voltage)
        self._voltages_sound_at = 0.0  # when they were last sound, or had a short circuit for an excuse

        self.physics = physics
        self.state = np.zeros(physics.swing.size)  # as deviations from rest
        self.channels = physics.operating_point.copy()  # what perfect sensors read
        self.attack_mw = np.zeros(nodes)
        self.shed_shares = np.zeros(nodes)  # of each node's load
        self.trips: list[Disturbance] = []  # by relays
        self.is_isolated = np.zeros(nodes, bool)  # whether the attacker's devices are cut off
        self.storage_mw = np.zeros(nodes)  # drawn
        self.voltages = physics.grid.voltage

        # What the present circuit was built from.
        self._disturbances = ActiveDisturbances([], model)
        self._circuit_shed_shares = self.shed_shares

    @property
    def circuit(self) -> Circuit:
        """The network as it is switched now."""
        return self._dynamics.circuit

    @property
    def lowest_voltage(self) -> float:
        """The lowest voltage of any node that is still supplied, in p.u."""
        return float(abs(self.voltages[self.circuit.live]).min())

    @property
    def lost_mw(self) -> float:
        """The load that has been shed, or cut off from every machine."""
        lost_shares = np.where(self.circuit.live, self.shed_shares, 1)
        return float(lost_shares @ self.physics.grid.demand_mw.clip(0))

    @property
    def frequencies(self) -> Array:
        """The frequency of each node's island, as a deviation in Hz."""
        return self._dynamics.network.turn(self.state[self.physics.machines :])

    @property
    def rotor_angles(self) -> Array:
        """Each machine's angle in rad."""
        return self.physics.rest_angles + self.state[: self.physics.machines]

    @property
    def rotor_frequencies(self) -> Array:
        """Each machine's frequency, as a deviation in Hz."""
        return self.state[self._speed_rows]

    def fork(self) -> "Plant":
        """Return a copy that goes its own way from here. Arrays can be shared, for none is changed in place."""
        twin = copy.copy(self)
        twin._dynamics = copy.copy(self._dynamics)
        return twin

    def shed(self, shares: Array) -> None:
        """Disconnect these further shares of each node's load, from the next `advance` on."""
        self.shed_shares = self.shed_shares + shares  # a new array, which is how `_switch` notices

    def trip(self, trips: list[Disturbance]) -> None:
        """Open the breakers of these branches and machines, for good."""
        self.trips = [*self.trips, *trips]

    def isolate(self, node: int) -> None:
        """Cut off the attacker's devices at a node, for good."""
        self.is_isolated = self.is_isolated.copy()
        self.is_isolated[node] = True

    def dispatch_storage(self, node: int, change_mw: float) -> None:
        """Have the storage at a node draw this much more."""
        self.storage_mw = self.storage_mw.copy()
        self.storage_mw[node] += change_mw

    def advance(
        self,
        begin: float,
        end: float,
        drift_mw: Array,
        attacks: Sequence[RunningLoadAttack],
        disturbances: Sequence[Disturbance],
    ) -> None:
        """Move on by one frame, stopping at every moment at which something jumps. Raises `GridFailure`."""
        attacks = [running for running in attacks if running.overlaps(begin, end)]
        disturbances = [*disturbances, *self.trips]
        jumps = _jumps_between(begin, end, attacks, disturbances)
        state = self.state
        try:
            for start, stop in pairwise([begin, *jumps, end]):
                middle = (start + stop) / 2 + TICK
                self._switch([disturbance for disturbance in disturbances if is_active(disturbance, middle)], state)
                benign_mw = drift_mw + self._disturbances.load_mw + self.storage_mw
                active_attacks = [running for running in attacks if is_active(running.attack, middle)]
                demand = self._demand(benign_mw, active_attacks)
                state = self._dynamics.advance(state, start, stop, demand)
            extra_demand, _ = demand(end - _JUST_BEFORE, state)
            channels = self._dynamics.channels(state, extra_demand)
            voltages = self._dynamics.voltages(state, extra_demand)
            self._check_voltages(abs(voltages), end)
        except CollapseError:
            was_slipping = self._largest_swing(self.state) > _SLIPPING
            raise GridFailure("loss of synchrony" if was_slipping else "voltage collapse") from None
        self._check_machines(state)
        self.state = state
        self.channels = channels
        self.voltages = voltages
        self.attack_mw = np.where(self.circuit.live, extra_demand.real - benign_mw, 0)

    def _demand(self, benign_mw: Array, attacks: list[RunningLoadAttack]) -> Demand:
        """Return the extra demand as a function of time and state, for a stretch in which nothing jumps."""
        isolated = np.flatnonzero(self.is_isolated)

        def demand(time: float, state: Array) -> tuple[Array, Array]:
            at_nodes = benign_mw.astype(complex) if attacks else benign_mw
            for attack in attacks:
                attack.add_to(at_nodes, time, state[self._speed_rows])
            if attacks and len(isolated):
                at_nodes[isolated] = benign_mw[isolated]
            return at_nodes, self._disturbances.shaft_mw(time)

        return demand

    def _switch(self, disturbances: list[Disturbance], state: Array) -> None:
        """Build the circuit anew, if the disturbances in force or the shed load have changed."""
        if disturbances == self._disturbances.disturbances and self.shed_shares is self._circuit_shed_shares:
            return
        self._disturbances = ActiveDisturbances(disturbances, self._model)
        self._circuit_shed_shares = self.shed_shares
        circuit = self.physics.circuit
        if self.shed_shares.any():
            circuit = circuit.shedding(self.shed_shares)
        circuit = self._disturbances.applied(circuit)
        has_a_machine = circuit.susceptance.any()
        if not has_a_machine:
            raise GridFailure(BLACKOUT)
        self._dynamics.switch(circuit, state)

    def _check_voltages(self, voltages: Array, time: float) -> None:
        """Raise `CollapseError` if one of these magnitudes has stayed below the loads' knee for too long.

        A short circuit excuses low voltages, and a linear network cannot collapse.
        """
        live = self.circuit.live
        is_excused = self._is_linear or any(isinstance(action, Fault) for action in self._disturbances.disturbances)
        if is_excused or (voltages / self._rest_voltages)[live].min() > KNEE:
            self._voltages_sound_at = time
        elif time - self._voltages_sound_at > _RECOVERY:
            raise CollapseError

    def _check_machines(self, state: Array) -> None:
        """Raise `GridFailure` if a machine is out of step or far from the nominal frequency."""
        is_in_step = self._largest_swing(state) < _OUT_OF_STEP  # false for NaN too
        if not is_in_step:
            raise GridFailure("loss of synchrony")
        if abs(state[self._speed_rows]).max() > _RUNAWAY * self.physics.hz:
            raise GridFailure("frequency runaway")

    def _largest_swing(self, state: Array) -> float:
        return abs(self._dynamics.swing_angles(state)).max()


def _jumps_between(
    begin: float, end: float, attacks: Sequence[RunningLoadAttack], disturbances: Sequence[Disturbance]
) -> list[float]:
    """Return, in order, the moments well inside a frame at which an action starts, stops or jumps."""
    actions: list[Action] = [*disturbances]
    moments = []
    for running in attacks:
        actions.append(running.attack)
        moments += running.jumps(begin, end)
    for action in actions:
        moments.append(action.start)
        if action.stop is not None:
            moments.append(action.stop)
    inside = {round(moment, _TICK_DECIMALS) for moment in moments if begin + 2 * TICK < moment < end - 2 * TICK}
    return sorted(inside)
