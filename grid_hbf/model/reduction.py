"""Kron reduction: eliminate every bus voltage, leaving what a change does to the machines and the sensors.

An *effect* is a vector that holds the change in the machines' inputs (see `swing`), which begin with each one's
electrical power in MW, followed by the change in each bus channel. Whatever happens to a grid is such a vector.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._types import Array
from .circuit import Circuit
from .sensors import Phasors, Sensors

_BATCH = 200  # nodes that are worked on at a time


class AcReduction:
    """The Schur complement of the AC Jacobian at one solution of the circuit, with `extra` demand of constant power.

    `sensing` are the machines whose inputs include their bus's voltage.
    """

    def __init__(
        self, circuit: Circuit, sensors: Sensors, sensing: Array, emf: Array, voltage: Array, extra: Array | float = 0
    ) -> None:
        self.circuit = circuit
        self.sensors = sensors
        self.sensing = sensing
        self.emf = emf
        self.voltage = np.where(circuit.live, voltage, 1)  # a dead node's zero could not be divided by
        self.solver = circuit.factorise(voltage, extra)
        self.phasors = Phasors(sensors, circuit.grid, circuit.open_branches)
        self._base_mva = circuit.grid.base_mva

    def observe(self, emf: Array, voltage: Array, turn: Array | float = 0.0) -> Array:
        """Return what effects are changes of, at any solution of this circuit.

        Every node's angle is turned by `turn`.
        """
        circuit = self.circuit
        parts = [self._base_mva * circuit.power(emf, voltage)]
        if len(self.sensing):
            nodes = circuit.nodes[self.sensing]
            relative = voltage[nodes] / circuit.grid.voltage[nodes]
            node_turn = turn[nodes] if isinstance(turn, np.ndarray) else turn
            setpoints = np.zeros(len(nodes))
            parts += [np.angle(relative) + node_turn, abs(relative), setpoints]
        if len(self.phasors.nodes):
            parts.append(self.phasors.values(voltage, turn))
        return np.concatenate(parts)

    @cached_property
    def value(self) -> Array:
        """What `observe` gives at the solution of this reduction."""
        return self.observe(self.emf, self.voltage * self.circuit.live)

    @cached_property
    def by_angle(self) -> Array:
        """The effect of each EMF's angle, per radian. Its first rows are the synchronising matrix K."""
        return self._by_emf(1j * self.emf)

    @cached_property
    def by_magnitude(self) -> Array:
        """The effect of each EMF's magnitude, per unit of relative change."""
        return self._by_emf(self.emf)

    def by_load(self, nodes: Array, reactive: bool = False) -> Array:
        """Return the effect of one more MW (or Mvar) of demand at each node.

        Its first rows are the sharing matrix B.
        """
        is_quicker_by_node = len(nodes) <= max(len(self.value), _BATCH)
        if is_quicker_by_node:
            return self.by_voltage(self.voltage_by_load(nodes, reactive))
        current = self._current_of_load(nodes, reactive)
        return (self._by_current[nodes].conj() * current[:, None]).real.T

    def voltage_by_load(self, nodes: Array, reactive: bool = False) -> Array:
        """Return the change in every voltage, with a column for one more MW (or Mvar) of demand at each node."""
        return self._voltage_by_current(nodes, self._current_of_load(nodes, reactive))

    def by_voltage(self, change: Array) -> Array:
        """Return the effect of changes in the bus voltages (nodes × k), with the EMFs held."""
        circuit = self.circuit
        power = circuit.susceptance[:, None] * (self.emf[:, None] * change[circuit.nodes].conj()).imag

        nodes = circuit.nodes[self.sensing]
        relative = change[nodes] / self.voltage[nodes, None]
        magnitudes = relative.real * abs(self.voltage / circuit.grid.voltage)[nodes, None]
        setpoints = 0 * magnitudes

        channels = self.phasors.slopes(self.voltage, change)
        return np.vstack([self._base_mva * power, relative.imag, magnitudes, setpoints, channels])

    def voltage_by_emf(self, change: Array) -> Array:
        """Return the change in every voltage, with a column for each machine's `change` in its EMF."""
        return self._voltage_by_current(self.circuit.nodes, -1j * self.circuit.susceptance * change)

    def _current_of_load(self, nodes: Array, reactive: bool) -> Array:
        """Return the current that one more MW (or Mvar) of demand injects at each node."""
        power = (1j if reactive else 1) / self._base_mva
        return -np.conj(power / self.voltage[nodes]) * self.circuit.live[nodes]

    @cached_property
    def _by_current(self) -> Array:
        """The slopes of an effect by each node's injected current, as (nodes, rows of an effect).

        It takes one solve for each row, which is sooner done where the rows are fewer than the nodes.
        """
        size = len(self.voltage)
        by_voltage = np.zeros((size, len(self.value)), complex)
        observed_nodes = np.union1d(self.circuit.nodes, self.phasors.ends)
        for nodes in np.array_split(observed_nodes, 1 + len(observed_nodes) // _BATCH):
            unit_changes = (np.arange(size)[:, None] == nodes).astype(complex)
            by_real_part = self.by_voltage(unit_changes)
            by_imaginary_part = self.by_voltage(1j * unit_changes)
            by_voltage[nodes] = (by_real_part + 1j * by_imaginary_part).T
        return self.solver.reach(by_voltage)

    def _voltage_by_current(self, nodes: Array, current: Array) -> Array:
        """Return the change in every voltage, with a column for each node's injected current."""
        injected = np.zeros((len(self.voltage), len(nodes)), complex)
        injected[nodes, np.arange(len(nodes))] = current
        return self.solver(injected)

    def _by_emf(self, change: Array) -> Array:
        """Return the effect of each machine's `change` in its EMF: through the voltages, and on its own power."""
        effect = self.by_voltage(self.voltage_by_emf(change))
        effect[np.diag_indices(len(change))] += self._base_mva * self.circuit.power(change, self.voltage)
        return effect


class DcReduction(AcReduction):
    """The paper's network: unit voltages, every branch j1 p.u., and each classical machine directly on its bus."""

    @cached_property
    def by_angle(self) -> Array:
        angle = np.eye(len(self.voltage))[:, self.circuit.nodes]
        return self._effect(angle, np.zeros_like(angle))

    @cached_property
    def by_magnitude(self) -> Array:
        return np.zeros_like(self.by_angle)

    def by_load(self, nodes: Array, reactive: bool = False) -> Array:
        demand = np.eye(len(self.voltage))[:, nodes]
        if reactive:  # this network carries no reactive power
            demand = np.zeros_like(demand)
        return self._effect(np.zeros_like(demand), demand)

    def _effect(self, angle: Array, demand: Array) -> Array:
        """Return the effect of columns of machines' angles and of demand, both by node.

        The angles of the other nodes are solved for, and written into `angle`.
        """
        size = len(self.voltage)
        ends = self.circuit.grid.branch_nodes
        links = sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))
        laplacian = self._base_mva * sparse.csr_array(sparse.csgraph.laplacian(links + links.T))

        others = np.setdiff1d(np.arange(size), self.circuit.nodes)
        imbalance = laplacian @ angle + demand
        angle[others] = -splu(laplacian[others][:, others].tocsc()).solve(imbalance[others])

        power = (laplacian @ angle + demand)[self.circuit.nodes]
        channels = self.phasors.slopes(self.voltage, 1j * self.voltage[:, None] * angle)
        return np.vstack([power, channels])
