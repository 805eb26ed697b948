"""A model as the other packages see it: its grid, machines, network and sensors, and their linearisation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._errors import InputError
from .._types import Array
from ..network.grid import Grid
from ..network.machines import Machine
from .circuit import TOLERANCE, Circuit, CollapseError, Solver
from .reduction import AcReduction, DcReduction
from .sensors import Sensors
from .swing import DiscreteStep, Swing, discretise
from .units import Units

_TINY = 1e-30  # keeps an island without a running machine from dividing by zero


def group_number(bus: int) -> int:
    """Map the bus of a group's largest machine to the number of the group's own node, or back.

    Groups (see `equivalent`) are numbered from −2 down, since −1 marks a node without a number.
    """
    return -2 - bus


@dataclass(frozen=True, eq=False)
class Physics:
    """The machines and the network together, linearised about the point at which `reduction` was made.

    From frame to frame, x[k] = step · x[k−1] + push · (the inputs in an effect). `reduction` says what an effect is.
    """

    swing: Swing
    reduction: AcReduction
    hz: float
    rate: float  # frames per second
    assembler: Callable[..., "Physics"]  # builds it anew from a grid, sensors, machines and changes to its `Recipe`
    inertia_factors: Array | None = None  # on the machine data's inertias, if those have been corrected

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
        """The number of machines."""
        return len(self.circuit.nodes)

    @property
    def inputs(self) -> int:
        """How many entries of an effect act on the machines."""
        return self.machines + 3 * len(self.reduction.sensing)

    def seen_by(self, sensors: Sensors) -> "Physics":
        """Return the same machines and network with other sensors."""
        old = self.reduction
        reduction = type(old)(old.circuit, sensors, old.sensing, old.emf, old.voltage)
        return replace(self, reduction=reduction)

    def standing_at(self, grid: Grid, machines: list[Machine] | None = None) -> "Physics":
        """Return the same sensors on this grid at another operating point, and perhaps with other machine data."""
        physics = self.assembler(grid, self.sensors, machines)
        return physics if self.inertia_factors is None else physics.with_inertia(self.inertia_factors)

    def reassembled(self, **changes: object) -> "Physics":
        """Return the same grid and sensors, with these changes to the `Recipe` of its machines."""
        return self.assembler(self.grid, self.sensors, None, **changes)

    def with_inertia(self, factors: Array) -> "Physics":
        """Return it with each machine's inertia multiplied by its factor."""
        total = factors if self.inertia_factors is None else factors * self.inertia_factors
        return replace(self, swing=self.swing.with_inertia(factors), inertia_factors=total)

    def switched(self, circuit: Circuit, emf: Array, voltage: Array, extra: Array | float = 0) -> "Physics":
        """Linearise anew, at a solution of another circuit."""
        reduction = AcReduction(circuit, self.sensors, self.reduction.sensing, emf, voltage, extra)
        return replace(self, swing=self.swing.only(circuit.running), reduction=reduction)

    def nodes(self, buses: Sequence[int]) -> Array:
        """Return the node of each bus, or raise InputError."""
        return np.array([self.grid.node(bus) for bus in buses], int)

    def machine_at(self, bus: int) -> int:
        """Return the position of the machine at a bus, or raise InputError."""
        found = np.flatnonzero(self.circuit.nodes == self.grid.node(bus))
        if not len(found):
            raise InputError(f"{self.grid.name} has no machine at bus {bus}; 'grid-hbf model' lists them.")
        return int(found[0])

    def bus_of_machine(self, machine: int) -> int:
        """Return a machine's bus. That of a group is its largest member's."""
        bus = int(self.grid.buses[self.circuit.nodes[machine]])
        return bus if bus >= 0 else group_number(bus)

    def botnet(self, buses: int | str | Sequence[int]) -> tuple[Array, Array]:
        """Return the nodes of an attack on one bus, several or "all", and each one's share, which goes by its load."""
        if isinstance(buses, int):
            return self.nodes([buses]), np.ones(1)
        nodes = self.load_nodes if isinstance(buses, str) else np.unique(self.nodes(buses))
        load_mw = self.grid.demand_mw[nodes].clip(0)
        has_load = load_mw > 0
        if not has_load.any():
            return nodes, np.ones(len(nodes)) / len(nodes)
        return nodes[has_load], load_mw[has_load] / load_mw.sum()

    def sensed_node(self, buses: int | str | Sequence[int], sensor: int | None) -> int:
        """Return the node whose frequency a feedback attack on these buses follows.

        It is that of bus `sensor`, or else that of the machine which the largest victim's load accelerates most.
        """
        if sensor is not None:
            return self.grid.node(sensor)
        nodes, shares = self.botnet(buses)
        power = self.reduction.by_load(nodes[[shares.argmax()]])[: self.machines, 0]
        return int(self.circuit.nodes[np.argmax(power / self.swing.inertia)])

    @cached_property
    def load_nodes(self) -> Array:
        """The nodes that have a load, or all if none has, by bus number."""
        buses = self.grid.buses
        is_chosen = buses >= 0
        has_load = self.grid.demand_mw != 0
        if has_load.any():
            is_chosen &= has_load
        nodes = np.flatnonzero(is_chosen)
        return nodes[np.argsort(buses[nodes])]

    @cached_property
    def load_effects(self) -> Array:
        """The effect of one more MW of demand at each of `load_nodes`."""
        return self.reduction.by_load(self.load_nodes)

    @cached_property
    def rest_angles(self) -> Array:
        """The angles of the rotors' q axes at rest. A classical machine's is its EMF's."""
        angles = np.angle(self.circuit.emf)
        units = self.swing.units
        if units:
            lead = units.rest_angles - angles[units.machines]
            angles[units.machines] += np.angle(np.exp(1j * lead))  # within half a turn of the EMF
        return angles

    @cached_property
    def operating_point(self) -> Array:
        """The channels at rest."""
        sensors = self.sensors
        is_rotor_angle = sensors.kind == "delta"
        values = np.full(len(sensors.names), self.hz)
        values[is_rotor_angle] = self.rest_angles[sensors.place[is_rotor_angle]]
        values[sensors.on_bus] = self.reduction.value[self.inputs :]
        return values

    @cached_property
    def by_state(self) -> Array:
        """The effect of each state."""
        reduction = self.reduction
        if self.swing.units is None:  # only the rotors' angles move the EMFs
            return np.pad(reduction.by_angle, ((0, 0), (0, self.swing.size - self.machines)))
        by_emf = np.hstack([reduction.by_angle, reduction.by_magnitude])
        return by_emf @ self.swing.emf_by_state(self.circuit.emf)

    @cached_property
    def state_matrix(self) -> Array:
        """The state matrix in continuous time, with the network."""
        return self.swing.dynamics + self.swing.forcing @ self.by_state[: self.inputs]

    @cached_property
    def modes(self) -> Array:
        """The eigenvalues of `state_matrix`, in 1/s."""
        return np.sort_complex(np.linalg.eigvals(self.state_matrix))

    @property
    def step(self) -> Array:
        """The transition matrix over one frame."""
        return self._discrete.transition

    @property
    def push(self) -> Array:
        """The matrix from the machines' inputs, held for one frame, to the state."""
        return self._discrete.by_input

    @cached_property
    def measurement(self) -> Array:
        """The matrix from the state to the channels."""
        sensors = self.sensors
        matrix = np.zeros((len(sensors.names), self.swing.size))
        rotor_channels = np.flatnonzero(~sensors.on_bus)
        first_state = np.where(sensors.kind[rotor_channels] == "freq", self.machines, 0)
        matrix[rotor_channels, first_state + sensors.place[rotor_channels]] = 1
        matrix[sensors.on_bus] = self.by_state[self.inputs :]
        return matrix

    def on_channels(self, effects: Array) -> Array:
        """Return the part of effects that the channels show at once."""
        shown = np.zeros((len(self.sensors.names), *effects.shape[1:]))
        shown[self.sensors.on_bus] = effects[self.inputs :]
        return shown

    @cached_property
    def _discrete(self) -> DiscreteStep:
        return discretise(self.state_matrix, self.swing.forcing, 1 / self.rate)


class Network:
    """Solves one circuit at any state of the machines, in a frame that turns with each island.

    In that frame the voltages hardly move, so that one factorisation stays good for a whole run.
    """

    def __init__(self, swing: Swing, circuit: Circuit) -> None:
        self.circuit = circuit
        self._swing = swing
        self._machine_island = circuit.island[circuit.nodes]
        is_member = self._machine_island == np.arange(circuit.island.max() + 1)[:, None]
        inertia = is_member * swing.inertia * circuit.running
        # From the machines' angles to that of each island's centre of inertia
        self._to_centres = inertia / np.maximum(inertia.sum(axis=1, keepdims=True), _TINY)

    def turn(self, state: Array) -> Array:
        """Return the angle of the centre of inertia of each node's island."""
        angles = state[: len(self._machine_island)]
        return (self._to_centres @ angles)[self.circuit.island]

    def swing_angles(self, state: Array) -> Array:
        """Return each machine's angle from its island's centre of inertia, beyond that at rest."""
        angles = state[: len(self._machine_island)]
        return angles - (self._to_centres @ angles)[self._machine_island]

    def clipped(self, state: Array, voltage: Array) -> Array | None:
        """Return the change of each machine's voltage setpoint that does what its stabilisers' limits do.

        It is None if there are no stabilisers, or if their own states are not kept.
        """
        swing = self._swing
        units = swing.units
        if not (isinstance(units, Units) and units.has_stabilisers):
            return None
        count = len(self._machine_island)
        in_rotor_frame = voltage[self.circuit.nodes] * np.exp(-1j * self.swing_angles(state))
        unit_states = state[len(swing.classical) :]
        setpoints = np.zeros(count)
        detailed = units.machines
        setpoints[detailed] = units.clipped(unit_states, state[count + detailed], in_rotor_frame[detailed])
        return setpoints * self.circuit.running

    def solve(
        self, state: Array, extra: Array | float, guess: Array, solver: Solver | None, tolerance: float = TOLERANCE
    ) -> tuple[Array, Array, Solver]:
        """Return the EMFs, the bus voltages and a factorisation to pass next time. Raises CollapseError."""
        emf = self._swing.emf(self.circuit.emf, state) * np.exp(1j * self.swing_angles(state))
        if not np.isfinite(emf.sum()):
            raise CollapseError
        voltage, solver = self.circuit.solve(emf, extra, guess, solver, tolerance)
        return emf, voltage, solver
