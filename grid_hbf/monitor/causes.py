"""The causes other than load that an inquiry weighs: switching, and errors in the model."""

from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._types import Array
from ..model import physics_of
from ..model.circuit import Circuit, CollapseError, Solver
from ..model.reduction import AcReduction, DcReduction
from .design import Design


class Switching(NamedTuple):
    """A branch opens (or closes again), or a machine drops out, with or without its turbine."""

    branch: int | None = None
    machine: int | None = None
    turbine_stops: bool = False


_rough: WeakKeyDictionary[Design, tuple[list[Switching], Array]] = WeakKeyDictionary()


class Switchings:
    def __init__(self, design: Design) -> None:
        self._design = design
        self._solved: dict[Switching | None, tuple[Circuit, Array, Solver | None]] = {}
        reduction = physics_of(design.model).reduction
        self._reduction = None if isinstance(reduction, DcReduction) else reduction
        self.reclosings = [Switching(branch) for branch in sorted(reduction.circuit.open_branches)]
        self._attack_mw = np.zeros(len(design.load_mw))

    def under(self, attack_mw: Array) -> "Switchings":
        """Take the known attacks into account, for they change the flow that a trip interrupts."""
        self._attack_mw = attack_mw
        return self

    @cached_property
    def unloaded(self) -> tuple[list[int], Array]:
        """The buses that are no suspects, having no load, and the effect of one MW at each."""
        model = self._design.model
        nodes = np.setdiff1d(
            np.flatnonzero(physics_of(model).grid.buses >= 0), physics_of(model).nodes(model.load_buses)
        )
        return physics_of(model).grid.buses[nodes].tolist(), physics_of(model).reduction.by_load(nodes)

    def around(self, bus: int) -> list[Switching]:
        """The branches at a load bus, whose trips would look most like a change in its demand."""
        model = self._design.model
        touching = (physics_of(model).grid.branch_buses == model.load_buses[bus]).any(axis=1)
        known = (switching for switching in self.rough[0] if switching.branch is not None)
        return list(dict.fromkeys(switching for switching in known if touching[switching.branch]))

    @property
    def rough(self) -> tuple[list[Switching], Array]:
        if self._design not in _rough:
            _rough[self._design] = self._roughly()
        return _rough[self._design]

    def _roughly(self) -> tuple[list[Switching], Array]:
        """Every switching, and the direction of its effect: that of taking away the current it carries."""
        import networkx as nx

        if self._reduction is None:
            return [], np.zeros((len(self._design.loads), 0))
        reduction, circuit = self._reduction, self._reduction.circuit
        grid, voltage = circuit.grid, reduction.voltage * circuit.live
        closed = [
            b
            for b in range(len(grid.branch_nodes))
            if b not in circuit.open_branches and grid.branch_buses[b].min() >= 0
        ]
        bridges = {frozenset(ends) for ends in nx.bridges(nx.MultiGraph(grid.branch_nodes[closed].tolist()))}
        entries = []
        for branch in closed:
            ends = grid.branch_nodes[branch]
            current = grid.branch_admittance[branch] @ voltage[ends]
            # Beyond a bridge the grid may go dark, and then only the other end feels anything.
            for felt in ([1, 1], [1, 0], [0, 1]) if frozenset(ends.tolist()) in bridges else ([1, 1],):
                entries.append((Switching(branch), ends, current * felt))
        running = np.flatnonzero(circuit.susceptance > 0).tolist()
        for machine in running if len(running) > 1 else ():
            node = circuit.nodes[machine]
            current = 1j * circuit.susceptance[machine] * (reduction.emf[machine] - voltage[node])
            entries += [(Switching(None, machine, stops), [node], [current]) for stops in (False, True)]

        effects = np.empty((len(self._design.loads), len(entries)), self._design.filter.dtype)
        for start in range(0, len(entries), 256):
            chunk = entries[start : start + 256]
            injected = np.zeros((len(voltage), len(chunk)), complex)
            for column, (_, nodes, current) in enumerate(chunk):
                injected[nodes, column] = current
            effects[:, start : start + 256] = reduction.by_voltage(reduction.solver(injected))
        for column, (switching, _, _) in enumerate(entries):
            if switching.machine is not None:
                effects[switching.machine, column] = -reduction.value[switching.machine] * (not switching.turbine_stops)
        return [switching for switching, _, _ in entries], effects

    def path(self, switching: Switching, angles: Array) -> Array | None:
        """The effect at each row of rotor angles, the first being the onset's. None if the network collapses.

        It is what the switched network does with the EMFs held, less what the model's linear one would.
        """
        assert self._reduction is not None
        n, turns = self._design.machines, angles - angles.mean(axis=1, keepdims=True)
        try:
            start = self._value(None, turns[0])
            effects = np.column_stack([self._value(switching, turn) - start for turn in turns])
        except CollapseError:
            self._solved.pop(switching, None)
            return None
        effects -= self._reduction.by_angle @ (turns - turns[0]).T
        effects[n:] = (effects[n:] + 180) % 360 - 180
        if switching.turbine_stops:
            effects[switching.machine] = 0
        return effects

    def secant(self, bus: int, mw: float, angles: Array) -> Array | None:
        """The effect of a step so large that the network bends under it, per MW. None if the network collapses."""
        if self._reduction is None:
            return None
        n, turn, step = self._design.machines, angles - angles.mean(), mw * (np.arange(len(self._attack_mw)) == bus)
        try:
            effect = -self._value(None, turn) + self._value(None, turn, step)
        except CollapseError:
            self._solved.pop(None, None)
            return None
        effect[n:] = (effect[n:] + 180) % 360 - 180
        return effect / mw

    def _value(self, switching: Switching | None, turn: Array, more_mw: Array | float = 0.0) -> Array:
        """Machine powers and bus channels. Each network keeps its last solution and factorisation."""
        assert self._reduction is not None
        reduction = self._reduction
        if switching not in self._solved:
            if len(self._solved) > 40:
                self._solved.clear()
            self._solved[switching] = (
                self._circuit(switching) if switching else reduction.circuit,
                reduction.voltage,
                None,
            )
        circuit, voltage, solver = self._solved[switching]
        emf = circuit.emf * np.exp(1j * turn)
        model, load, demand = self._design.model, np.zeros(len(voltage)), self._attack_mw + more_mw
        victims = np.flatnonzero(demand)
        nodes = physics_of(model).nodes([model.load_buses[victim] for victim in victims])
        np.add.at(load, nodes, demand[victims] / circuit.grid.base_mva)
        voltage, solver = circuit.solve(emf, load, np.where(voltage == 0, 1, voltage), solver)
        self._solved[switching] = circuit, voltage, solver
        return AcReduction(circuit, reduction.sensors, reduction.sensing, emf, voltage).value

    def settled(self, switching: Switching) -> AcReduction:
        """The switched network, linearised where its rotors will come to rest."""
        assert self._reduction is not None
        before, n = self._reduction, self._design.machines
        circuit, voltage, _ = self._solved.get(switching, (self._circuit(switching), before.voltage, None))
        try:
            after = _after(before, circuit, before.emf)
        except CollapseError:
            after = AcReduction(circuit, before.sensors, before.sensing, before.emf, voltage)
        whole = len(set(after.circuit.island[after.circuit.nodes])) == 1 and after.circuit.susceptance.all()
        try:
            for _ in range(2 * whole):
                slopes = np.c_[after.by_angle[:n, 1:], physics_of(self._design.model).swing.inertia]
                turn = np.linalg.solve(slopes, (before.value - after.value)[:n])[:-1]
                after = _after(after, after.circuit, after.emf * np.exp(1j * np.r_[0, turn.clip(-0.5, 0.5)]))
        except (CollapseError, np.linalg.LinAlgError):
            pass  # there is no point of rest; the last solution is the best that can be had
        return after

    def _circuit(self, switching: Switching) -> Circuit:
        circuit = physics_of(self._design.model).circuit
        if switching.branch is not None:
            return circuit.switched(switching.branch)
        return circuit.without_machine(switching.machine or 0)


def _after(old: AcReduction, circuit: Circuit, emf: Array) -> AcReduction:
    return AcReduction(circuit, old.sensors, old.sensing, emf, circuit.solve(emf, 0, old.voltage)[0])


class ModelErrors:
    """How the machines that a disturbance moves most may differ from the model.

    Real EMFs are not rigidly tied to the rotors (damper windings, flux decay, exciters), and real turbines and
    inertias are not the datasheet's. Each column of `effects` is one such error, worth one MW at its machine.
    """

    def __init__(self, design: Design, strain: Array, also: tuple[int, ...] = ()) -> None:
        """`strain` is the size of the disturbance at each machine, in MW. The machines in `also` are included."""
        self._inertia, reduction = physics_of(design.model).swing.inertia, physics_of(design.model).reduction
        chosen = np.argsort(-self._spread(strain))[: 6 if design.filter.large else 12]
        chosen = np.union1d(chosen, np.array(also, int))
        stiffness = abs(reduction.by_angle[chosen, chosen]) + 0.01 * self._inertia[chosen]
        families = [(reduction.by_angle[:, chosen] / stiffness, 1.0), (np.eye(len(design.loads))[:, chosen], 0.4)]
        if len(design.loads) > design.machines:
            families.append((reduction.by_magnitude[:, chosen] / stiffness, 1.0))
        self.effects = np.hstack([effects for effects, _ in families])
        self._machines = np.tile(chosen, len(families))
        self._weights = np.repeat([weight for _, weight in families], len(chosen))

    def sizes(self, strain: Array) -> Array:
        """The size of each error, were the model wrong by 100 %."""
        return self._spread(strain)[self._machines] * self._weights

    def _spread(self, strain: Array) -> Array:
        return strain + 0.3 * strain.sum() * self._inertia / self._inertia.sum()
