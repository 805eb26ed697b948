"""The AC network at large swings and after trips. What it does beyond the linear model is a known input."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...model.circuit import Circuit, CollapseError, Solver
from ...model.physics import Network
from . import priors
from .design import Design

_TOLERANCE = 1e-11  # of the squared step in a hundred voltages, far below any sensor's noise
_KEPT = 40  # topologies


class Switching(NamedTuple):
    """A branch opens or closes again, or a machine drops out."""

    branch: int | None = None
    machine: int | None = None

    def applied(self, circuit: Circuit) -> Circuit:
        return circuit.without_machine(self.machine or 0) if self.branch is None else circuit.switched(self.branch)

    def flow(self, circuit: Circuit, emf: Array, voltage: Array) -> float:
        """The MVA that it carries when it is closed."""
        grid = circuit.grid
        if self.branch is None:
            return float(grid.base_mva * abs(circuit.susceptance * (emf - voltage[circuit.nodes]))[self.machine])
        return float(
            grid.base_mva * abs(grid.branch_admittance[self.branch] @ voltage[grid.branch_nodes[self.branch]]).max()
        )


class Solution(NamedTuple):
    """`effect` is the whole change from the case's operating point."""

    effect: Array
    emf: Array
    voltage: Array
    solver: Solver | None


class Topology:
    """One state of the breakers. `design` is linearised for it, once a story with this topology has prevailed."""

    def __init__(self, origin: Design, circuit: Circuit, known: dict[tuple[object, bytes], "Topology"]) -> None:
        self._origin, self.circuit, self._known, physics = origin, circuit, known, origin.physics
        self.design = origin if circuit is physics.circuit else None
        self._tolerance = _TOLERANCE * max(len(physics.grid.voltage) / 100, 1)
        self._network = Network(physics.swing, circuit)
        self._reduction = physics.switched(circuit, circuit.emf, physics.grid.voltage).reduction
        self.rest = Solution(np.zeros(origin.effects.size), circuit.emf, physics.grid.voltage, self._reduction.solver)
        known[circuit.open_branches, circuit.running.tobytes()] = self

    @classmethod
    def of(cls, design: Design) -> "Topology":
        return cls(design, design.physics.circuit, {})

    def switched(self, circuit: Circuit) -> "Topology | None":
        """None if that circuit has no solution."""
        if found := self._known.get((circuit.open_branches, circuit.running.tobytes())):
            return found
        while len(self._known) > _KEPT:
            del self._known[list(self._known)[1]]  # the first is the case's own
        with suppress(CollapseError):
            return Topology(self._origin, circuit, self._known)
        return None

    def forget_others(self) -> None:
        """Those that were only tried hold much memory. The first is the case's own."""
        for key in [key for key, other in [*self._known.items()][1:] if other is not self]:
            del self._known[key]

    def solve(self, state: Array, demand: Array | float, guess: Solution, solver: Solver | None) -> Solution:
        """Raises CollapseError. `demand` is in MW + j Mvar at each node."""
        physics, circuit = self._origin.physics, self.circuit
        state = state[: physics.swing.size]
        extra = demand / circuit.grid.base_mva
        emf, voltage, solver = self._network.solve(state, extra, guess.voltage, solver, self._tolerance)
        effect = self._reduction.observe(emf, voltage, self._network.turn(state)) - physics.reduction.value
        effect[: physics.machines] *= circuit.running  # a machine that has dropped out coasts
        return Solution(self._origin.effects.widened(effect), emf, voltage, solver)

    def doubt(self, switching: Switching, flow: float) -> Array:
        """Columns of covariance for the effect of the switching that led here, since its `flow` is roughly known."""
        effects, grid = self._origin.effects, self.circuit.grid
        if (machine := switching.machine) is not None:
            nodes, sign = self.circuit.nodes[[machine]], [1]
            own = 5 * effects.atoms[:, effects.shaft[[machine]]]  # its turbine may run on, or stop
        else:
            nodes, sign = grid.branch_nodes[switching.branch], [1, -1]
            own = 3 / grid.base_mva * effects.atoms[:, effects.bias[effects.physics.sensors.branch == switching.branch]]
        through = np.column_stack([self._reduction.by_load(nodes, reactive) @ sign for reactive in (False, True)])
        return priors.FLOW_ERROR * (flow + 0.1 * effects.typical_mw) * np.c_[effects.widened(through), own]

    def linearised(self, solution: Solution, demand: Array | float) -> Design:
        origin = self._origin
        if self.design is None:
            physics = origin.physics.switched(
                self.circuit, solution.emf, solution.voltage, demand / self.circuit.grid.base_mva
            )
            self.design = Design(physics, origin.ambient, origin.noise, origin)
        return self.design
