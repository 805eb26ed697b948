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

_BATCH = 200  # nodes at a time


class AcReduction:
    """The Schur complement of the AC Jacobian at one solution of the circuit, with `extra` demand of constant power.

    `sensing` are the machines whose inputs include their bus's voltage.
    """

    def __init__(
        self, circuit: Circuit, sensors: Sensors, sensing: Array, emf: Array, voltage: Array, extra: Array | float = 0
    ) -> None:
        self.circuit, self.sensors, self.sensing, self.emf = circuit, sensors, sensing, emf
        self.voltage = np.where(circuit.live, voltage, 1)
        self.solver = circuit.factorise(voltage, extra)
        self.phasors = Phasors(sensors, circuit.grid, circuit.open_branches)
        self._base = circuit.grid.base_mva

    def observe(self, emf: Array, voltage: Array, turn: Array | float = 0.0) -> Array:
        """What effects are changes of, at any solution of this circuit. Every node's angle is turned by `turn`."""
        circuit = self.circuit
        parts = [self._base * circuit.power(emf, voltage)]
        if len(self.sensing):
            nodes = circuit.nodes[self.sensing]
            relative = voltage[nodes] / circuit.grid.voltage[nodes]
            angle = np.angle(relative) + (turn[nodes] if isinstance(turn, np.ndarray) else turn)
            parts += [angle, abs(relative), np.zeros(len(nodes))]
        if len(self.phasors.nodes):
            parts.append(self.phasors.values(voltage, turn))
        return np.concatenate(parts)

    @cached_property
    def value(self) -> Array:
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
        """The effect of one more MW (or Mvar) of demand at each node. Its first rows are the sharing matrix B."""
        if len(nodes) <= max(len(self.value), _BATCH):
            return self.by_voltage(self.voltage_by_load(nodes, reactive))
        return (self._by_current[nodes].conj() * self._drawn(nodes, reactive)[:, None]).real.T

    def voltage_by_load(self, nodes: Array, reactive: bool = False) -> Array:
        return self._voltage_by_current(nodes, self._drawn(nodes, reactive))

    def by_voltage(self, change: Array) -> Array:
        """The effect of changes in the bus voltages (nodes × k) with the EMFs held."""
        circuit, nodes = self.circuit, self.circuit.nodes[self.sensing]
        power = circuit.susceptance[:, None] * (self.emf[:, None] * change[circuit.nodes].conj()).imag
        relative = change[nodes] / self.voltage[nodes, None]
        magnitude = relative.real * abs(self.voltage / circuit.grid.voltage)[nodes, None]
        channels = self.phasors.slopes(self.voltage, change)
        return np.vstack([self._base * power, relative.imag, magnitude, 0 * magnitude, channels])

    def voltage_by_emf(self, change: Array) -> Array:
        return self._voltage_by_current(self.circuit.nodes, -1j * self.circuit.susceptance * change)

    def _drawn(self, nodes: Array, reactive: bool) -> Array:
        return -np.conj((1j if reactive else 1) / self._base / self.voltage[nodes]) * self.circuit.live[nodes]

    @cached_property
    def _by_current(self) -> Array:
        """(nodes, rows of an effect), solved row by row, which is sooner done where the rows are fewer."""
        size = len(self.voltage)
        slopes, touched = np.zeros((size, len(self.value)), complex), np.union1d(self.circuit.nodes, self.phasors.ends)
        for nodes in np.array_split(touched, 1 + len(touched) // _BATCH):
            unit = 1.0 * (np.arange(size)[:, None] == nodes)
            slopes[nodes] = (self.by_voltage(unit + 0j) + 1j * self.by_voltage(1j * unit)).T
        return self.solver.reach(slopes)

    def _voltage_by_current(self, nodes: Array, current: Array) -> Array:
        injected = np.zeros((len(self.voltage), len(nodes)), complex)
        injected[nodes, np.arange(len(nodes))] = current
        return self.solver(injected)

    def _by_emf(self, change: Array) -> Array:
        circuit = self.circuit
        effect = self.by_voltage(self.voltage_by_emf(change))
        effect[np.diag_indices(len(change))] += self._base * circuit.power(change, self.voltage)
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
        demand = np.eye(len(self.voltage))[:, nodes] * (not reactive)
        return self._effect(np.zeros_like(demand), demand)

    def _effect(self, angle: Array, demand: Array) -> Array:
        size, ends = len(self.voltage), self.circuit.grid.branch_nodes
        links = sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))
        laplacian = self._base * sparse.csr_array(sparse.csgraph.laplacian(links + links.T))
        others = np.setdiff1d(np.arange(size), self.circuit.nodes)
        angle[others] = -splu(laplacian[others][:, others].tocsc()).solve((laplacian @ angle + demand)[others])
        channels = self.phasors.slopes(self.voltage, 1j * self.voltage[:, None] * angle)
        return np.vstack([(laplacian @ angle + demand)[self.circuit.nodes], channels])
