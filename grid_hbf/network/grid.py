"""A network at its solved operating point: what every reader produces."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._errors import InputError, listing
from .._types import Array

MAX_BUSES = 10_000
MAX_MACHINES = 2000
USUAL_LOADS = {"p": (0.0, 1.0, 0.0), "q": (1.0, 0.0, 0.0)}  # the shares that stability studies assume


@dataclass(frozen=True, eq=False)
class Unit:
    """One generator in service. The units on a node make up one machine."""

    node: int
    mva: float = np.nan
    scheduled: complex = 0j  # its output as the case states it, per unit
    name: str = ""  # PSS/E's machine identifier
    source_reactance: float | None = None  # PSS/E's ZX, the reactance of a classical machine
    step_up: float = 0.0  # PSS/E's XT, a transformer that the network does not show
    columns: dict[str, float] = field(default_factory=dict)  # machine data that the case itself carries


@dataclass(frozen=True, eq=False)
class Grid:
    """Arrays are per node and in per unit. Closed switches may fuse several buses into one node."""

    name: str
    base_mva: float
    hz: float
    nodes: dict[int, int]  # the case's bus number -> node; inner nodes of transformers have no number
    admittance: sparse.csr_array
    voltage: Array
    load: Array  # complex power drawn by everything but machines
    demand: Array  # (3, nodes): the loads alone, as their parts of constant impedance, current and power
    base_kv: Array  # zero where the case does not say
    units: list[Unit]
    branch_nodes: Array  # (branches, 2)
    branch_buses: Array  # (branches, 2), as the case numbers them; -1 at an inner node
    branch_admittance: Array  # (branches, 2, 2), each branch's share of `admittance`
    hz_note: str = ""  # why `hz` is only assumed
    numbering: str = "the case's own bus numbers"
    idle_buses: frozenset[int] = frozenset()  # buses with a generator that is out of service, or is no machine
    injections: list[Unit] = field(default_factory=list)  # generators without inertia, which are part of `load`
    hidden_mw: Array | float = 0.0  # load that `demand` does not show, since negative loads on its node cancel it
    coordinates: dict[int, tuple[float, float]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def generation(self) -> Array:
        return self.voltage * np.conj(self.admittance @ self.voltage) + self.load

    @cached_property
    def demand_mw(self) -> Array:
        return (self.base_mva * self.demand.sum(axis=0).real).round(10)

    @cached_property
    def outputs(self) -> dict[Unit, complex]:
        """Each unit's power: its schedule, and by rating its share of what the power flow added on its node."""
        nodes, scheduled = np.array([u.node for u in self.units]), np.array([u.scheduled for u in self.units])
        ratings, added = np.array([u.mva if u.mva > 0 else self.base_mva for u in self.units]), self.generation
        np.subtract.at(added, nodes, scheduled)
        shares = ratings / np.bincount(nodes, ratings)[nodes]
        return dict(zip(self.units, (scheduled + shares * added[nodes]).tolist(), strict=True))

    def with_injections(self, units: Collection[Unit], reason: str) -> "Grid":
        """The grid with these units as injections of constant power, without inertia."""
        if not units:
            return self
        load, running = self.load.copy(), [unit for unit in self.units if unit not in units]
        island = islands(self.branch_nodes, len(load))
        if alone := set(island) - {island[unit.node] for unit in running}:
            note = f"{reason} are kept as machines where the grid, or an island of it, has no other."
            others = [unit for unit in units if island[unit.node] not in alone]
            return replace(self, warnings=[*self.warnings, note]).with_injections(others, reason)
        for unit in units:
            load[unit.node] -= self.outputs[unit]
        buses = sorted({int(self.buses[unit.node]) for unit in units})
        return replace(
            self,
            load=load,
            units=[replace(unit, scheduled=self.outputs[unit]) for unit in running],
            injections=[*self.injections, *(replace(unit, scheduled=self.outputs[unit]) for unit in units)],
            idle_buses=self.idle_buses | set(buses),
            warnings=[*self.warnings, f"{reason} are injections of constant power, at buses {listing(buses)}."],
        )

    def with_load_shares(self, p: Sequence[float] | None = None, q: Sequence[float] | None = None) -> "Grid":
        """Every load with these shares of constant impedance, current and power, where they are given."""
        active, reactive = (
            own if shares is None else np.outer(shares, own.sum(axis=0))
            for shares, own in ((p, self.demand.real), (q, self.demand.imag))
        )
        return replace(self, demand=active + 1j * reactive)

    @cached_property
    def buses(self) -> Array:
        """The lowest bus number on each node, or -1."""
        numbers = np.full(len(self.voltage), -1)
        for bus in sorted(self.nodes, reverse=True):
            numbers[self.nodes[bus]] = bus
        return numbers

    def node(self, bus: int) -> int:
        if bus not in self.nodes:
            nearest = sorted(sorted(self.nodes, key=lambda other: abs(other - bus))[:4])
            raise InputError(f"{self.name} has no bus {bus} in service. The nearest numbers are {listing(nearest)}.")
        return self.nodes[bus]

    def branches(self, from_bus: int, to_bus: int) -> list[int]:
        """The parallel branches between two buses, in the case's order."""
        ends = sorted((self.node(from_bus), self.node(to_bus)))
        found = np.flatnonzero((np.sort(self.branch_nodes, axis=1) == ends).all(axis=1)).tolist()
        if not found:
            others = sorted({int(b) for pair in self.branch_buses if from_bus in pair for b in pair} - {from_bus, -1})
            raise InputError(
                f"{self.name} has no branch {from_bus}-{to_bus} in service. Bus {from_bus} connects to "
                f"{listing(others)}."
            )
        return found


def check_size(name: str, buses: int, machines: int = 0) -> None:
    for count, limit, what in ((buses, MAX_BUSES, "buses"), (machines, MAX_MACHINES, "machines")):
        if count > limit:
            raise InputError(f"{name} has {count} {what}; the limit is {limit}. Use a reduced equivalent.")


def stamp(ends: Array, blocks: Array, size: int) -> sparse.csr_array:
    """Sum the 2×2 admittances of branches into a nodal matrix."""
    rows, columns = np.repeat(ends, 2, axis=1), np.tile(ends, 2)
    return sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))


def islands(ends: Array, size: int) -> Array:
    """Label each node with its connected part of the network."""
    links = sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))
    return sparse.csgraph.connected_components(links, directed=False)[1]
