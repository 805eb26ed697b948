"""A model as the other packages see it: its grid, machines, network and sensors, and their linearisation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._errors import InputError
from .._types import Array
from ..network.grid import Grid
from ..network.machines import Machine
from .circuit import Circuit, CollapseError, Solver
from .reduction import AcReduction, DcReduction
from .sensors import Sensors
from .swing import Swing, discretise


def group_number(bus: int) -> int:
    """From the bus of a group's largest machine to the number of the group's own node, and back."""
    return -2 - bus


@dataclass(frozen=True, eq=False)
class Physics:
    """x[k] = step · x[k−1] + push · (the inputs in an effect), about the point at which `reduction` was made."""

    swing: Swing
    reduction: AcReduction
    hz: float
    rate: float
    assembler: Callable[[Grid, Sensors, list[Machine] | None], "Physics"]

    @property
    def grid(self) -> Grid:
        return self.circuit.grid

    @property
    def circuit(self) -> Circuit:
        return self.reduction.circuit

    @property
    def sensors(self) -> Sensors:
        return self.reduction.sensors

    @property
    def is_ac(self) -> bool:
        return not isinstance(self.reduction, DcReduction)

    @property
    def machines(self) -> int:
        return len(self.circuit.nodes)

    @property
    def inputs(self) -> int:
        """How many entries of an effect act on the machines."""
        return self.machines + 3 * len(self.reduction.sensing)

    def seen_by(self, sensors: Sensors) -> "Physics":
        old = self.reduction
        return replace(self, reduction=type(old)(old.circuit, sensors, old.sensing, old.emf, old.voltage))

    def standing_at(self, grid: Grid, machines: list[Machine] | None = None) -> "Physics":
        """The same sensors on this grid at another operating point, and perhaps with other machine data."""
        return self.assembler(grid, self.sensors, machines)

    def switched(self, circuit: Circuit, emf: Array, voltage: Array, extra: Array | float = 0) -> "Physics":
        """Linearised anew, at a solution of another circuit."""
        reduction = AcReduction(circuit, self.sensors, self.reduction.sensing, emf, voltage, extra)
        return replace(self, swing=self.swing.only(circuit.running), reduction=reduction)

    def nodes(self, buses: Sequence[int]) -> Array:
        return np.array([self.grid.node(bus) for bus in buses], int)

    def machine_at(self, bus: int) -> int:
        found = np.flatnonzero(self.circuit.nodes == self.grid.node(bus))
        if not len(found):
            raise InputError(f"{self.grid.name} has no machine at bus {bus}; 'grid-hbf model' lists them.")
        return int(found[0])

    def bus_of_machine(self, machine: int) -> int:
        bus = int(self.grid.buses[self.circuit.nodes[machine]])
        return max(bus, group_number(bus))

    def sensing_machine(self, bus: int, sensor: int | None) -> int:
        """The machine at bus `sensor`, or else the one that load at `bus` accelerates most."""
        if sensor is not None:
            return self.machine_at(sensor)
        return int(np.argmax(self.reduction.by_load(self.nodes([bus]))[: self.machines, 0] / self.swing.inertia))

    @cached_property
    def load_nodes(self) -> Array:
        """The nodes that have a load, or all if none has, by bus number."""
        buses, loaded = self.grid.buses, self.grid.demand_mw != 0
        nodes = np.flatnonzero((buses >= 0) & (loaded | ~loaded.any()))
        return nodes[np.argsort(buses[nodes])]

    @cached_property
    def load_effects(self) -> Array:
        return self.reduction.by_load(self.load_nodes)

    @cached_property
    def rest_angles(self) -> Array:
        """Of the rotors' q axes. A classical machine's is its EMF's."""
        angles = np.angle(self.circuit.emf)
        if units := self.swing.units:
            angles[units.machines] += np.angle(np.exp(1j * (units.rest_angles - angles[units.machines])))
        return angles

    @cached_property
    def operating_point(self) -> Array:
        sensors, values = self.sensors, np.full(len(self.sensors.names), self.hz)
        values[sensors.kind == "delta"] = self.rest_angles[sensors.place[sensors.kind == "delta"]]
        values[sensors.on_bus] = self.reduction.value[self.inputs :]
        return values

    @cached_property
    def by_state(self) -> Array:
        """The effect of each state."""
        reduction = self.reduction
        if self.swing.units is None:
            return np.pad(reduction.by_angle, ((0, 0), (0, self.swing.size - self.machines)))
        return np.hstack([reduction.by_angle, reduction.by_magnitude]) @ self.swing.emf_by_state(self.circuit.emf)

    @cached_property
    def state_matrix(self) -> Array:
        """In continuous time, with the network."""
        return self.swing.dynamics + self.swing.forcing @ self.by_state[: self.inputs]

    @cached_property
    def modes(self) -> Array:
        return np.sort_complex(np.linalg.eigvals(self.state_matrix))

    @property
    def step(self) -> Array:
        return self._discrete[0]

    @property
    def push(self) -> Array:
        return self._discrete[1]

    @cached_property
    def measurement(self) -> Array:
        sensors = self.sensors
        matrix, rotor = np.zeros((len(sensors.names), self.swing.size)), np.flatnonzero(~sensors.on_bus)
        matrix[rotor, sensors.place[rotor] + self.machines * (sensors.kind[rotor] == "freq")] = 1
        matrix[sensors.on_bus] = self.by_state[self.inputs :]
        return matrix

    def on_channels(self, effects: Array) -> Array:
        """The part of effects that the channels show at once."""
        shown = np.zeros((len(self.sensors.names), *effects.shape[1:]))
        shown[self.sensors.on_bus] = effects[self.inputs :]
        return shown

    @cached_property
    def _discrete(self) -> tuple[Array, Array]:
        return discretise(self.state_matrix, self.swing.forcing, 1 / self.rate)


class Network:
    """Solves one circuit at any state of the machines, in a frame that turns with each island.

    In that frame the voltages hardly move, so that one factorisation stays good for a whole run.
    """

    def __init__(self, swing: Swing, circuit: Circuit) -> None:
        self.circuit, self._swing, self._island = circuit, swing, circuit.island[circuit.nodes]
        weights = (self._island == np.arange(circuit.island.max() + 1)[:, None]) * swing.inertia * circuit.running
        self._centres = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-30)

    def turn(self, state: Array) -> Array:
        """The angle of the centre of inertia of each node's island."""
        return (self._centres @ state[: len(self._island)])[self.circuit.island]

    def swing_angles(self, state: Array) -> Array:
        """Each machine's angle from its island's centre of inertia, beyond that at rest."""
        angles = state[: len(self._island)]
        return angles - (self._centres @ angles)[self._island]

    def solve(
        self, state: Array, extra: Array | float, guess: Array, solver: Solver | None, tolerance: float = 1e-13
    ) -> tuple[Array, Array, Solver]:
        """The EMFs, the bus voltages and a factorisation to pass next time. Raises CollapseError."""
        emf = self._swing.emf(self.circuit.emf, state) * np.exp(1j * self.swing_angles(state))
        if not np.isfinite(emf.sum()):
            raise CollapseError
        return emf, *self.circuit.solve(emf, extra, guess, solver, tolerance)
