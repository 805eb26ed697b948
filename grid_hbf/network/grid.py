"""A network at its solved operating point: what every reader produces."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._errors import InputError, listing
from .._types import Array

MAX_BUSES = 10_000
MAX_MACHINES = 2000
CONVERTER = "DC"  # the name of a unit that is one end of a DC line
NO_BUS = -1  # in place of a bus number, at a node that has none
# The shares of constant impedance, current and power that stability studies assume, for active and reactive load.
USUAL_LOADS = {"p": (0.0, 1.0, 0.0), "q": (1.0, 0.0, 0.0)}
_MW_DECIMALS = 10  # rounding to these removes the error of going to per unit and back
_LEAST_RATIO = 1e-3  # by which a branch's two ends must differ, for it to have a ratio other than one
_ROUNDING = 1e-9  # by which two admittances may differ and still be the same
_COIL_LOSSES = 0.1  # a transformer's resistance is less than this share of its reactance
_SUGGESTED_BUSES = 4  # how many a message offers in place of an unknown one


@dataclass(frozen=True, eq=False)
class Unit:
    """One generator in service. The units on a node make up one machine."""

    node: int
    mva: float = np.nan  # its rating, if the case states one
    scheduled: complex = 0j  # its output as the case states it, per unit
    name: str = ""  # PSS/E's machine identifier
    source_reactance: float | None = None  # PSS/E's ZX, the reactance of a classical machine
    step_up: float = 0.0  # PSS/E's XT, a transformer that the network does not show
    columns: dict[str, float] = field(default_factory=dict)  # machine data that the case itself carries


class IdleBranch(NamedTuple):
    """A branch that the case has out of service, between two nodes that are in service."""

    nodes: tuple[int, int]
    admittance: Array  # (2, 2)


@dataclass(frozen=True, eq=False)
class Grid:
    """A network with its loads and generators, at a solution of its power flow.

    Arrays are per node and in per unit. A node is usually one bus, but closed switches may fuse several into one.
    """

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
    branch_buses: Array  # (branches, 2), as the case numbers them; NO_BUS at an inner node
    branch_admittance: Array  # (branches, 2, 2), each branch's share of `admittance`
    branch_mva: dict[int, float] = field(default_factory=dict)  # the rating of each branch that the case gives one
    hz_note: str = ""  # why `hz` is only assumed
    numbering: str = "the case's own bus numbers"
    idle_buses: frozenset[int] = frozenset()  # buses with a generator that is out of service, or is no machine
    injections: list[Unit] = field(default_factory=list)  # generators without inertia, which are part of `load`
    held_current: Array | float = 0.0  # the part of `load` that is injections of constant current, not power
    hidden_mw: Array | float = 0.0  # load that `demand` does not show, since negative loads on its node cancel it
    coordinates: dict[int, tuple[float, float]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    idle_branches: tuple[IdleBranch, ...] = ()  # which are in none of the arrays
    open_branches: frozenset[int] = frozenset()  # of those in the arrays, any that `voltage` was solved without

    @property
    def generation(self) -> Array:
        """The complex power that the machines give at each node."""
        return self.voltage * np.conj(self.admittance_without(self.open_branches) @ self.voltage) + self.load

    def admittance_without(self, branches: Collection[int]) -> sparse.csr_array:
        """Return the admittance matrix with these branches open."""
        opened = sorted(branches)
        return self.admittance - stamp(self.branch_nodes[opened], self.branch_admittance[opened], len(self.voltage))

    def flows_mva(self, branches: Array, voltage: Array) -> Array:
        """Return the MVA at the more loaded end of each of these branches, if they are closed."""
        end_voltages = voltage[self.branch_nodes[branches]]
        currents = np.einsum("bij,bj->bi", self.branch_admittance[branches], end_voltages)
        return self.base_mva * abs(end_voltages * currents).max(axis=1)

    def with_branch(self, idle: IdleBranch) -> "Grid":
        """Return the grid with an idle branch closed, as its last. It is not solved again."""
        ends = np.array([idle.nodes])
        return replace(
            self,
            admittance=sparse.csr_array(self.admittance + stamp(ends, idle.admittance[None], len(self.voltage))),
            branch_nodes=np.vstack([self.branch_nodes, ends]),
            branch_buses=np.vstack([self.branch_buses, self.buses[ends]]),
            branch_admittance=np.concatenate([self.branch_admittance, idle.admittance[None]]),
            idle_branches=tuple(other for other in self.idle_branches if other is not idle),
        )

    @cached_property
    def demand_mw(self) -> Array:
        """The active power that the loads draw at each node."""
        return (self.base_mva * self.demand.sum(axis=0).real).round(_MW_DECIMALS)

    @cached_property
    def outputs(self) -> dict[Unit, complex]:
        """Each unit's power: its schedule, and by rating its share of what the power flow added on its node."""
        nodes = np.array([unit.node for unit in self.units])
        scheduled = np.array([unit.scheduled for unit in self.units])
        ratings = np.array([unit.mva if unit.mva > 0 else self.base_mva for unit in self.units])
        added = self.generation
        np.subtract.at(added, nodes, scheduled)
        shares = ratings / np.bincount(nodes, ratings)[nodes]
        outputs = scheduled + shares * added[nodes]
        return dict(zip(self.units, outputs.tolist(), strict=True))

    @cached_property
    def buses(self) -> Array:
        """The lowest bus number on each node, or NO_BUS."""
        numbers = np.full(len(self.voltage), NO_BUS)
        for bus in sorted(self.nodes, reverse=True):
            numbers[self.nodes[bus]] = bus
        return numbers

    @cached_property
    def transformers(self) -> Array:
        """The branches that are transformers.

        Many cases list one as a line, so these are told by what they are: a ratio, two voltage levels, or a bare coil.
        """
        from_from, from_to, _, to_to = self.branch_admittance.reshape(-1, 4).T
        has_ratio = ~np.isclose(abs(from_from), abs(to_to), rtol=_LEAST_RATIO)
        from_kv, to_kv = self.base_kv[self.branch_nodes].T
        joins_levels = ~np.isclose(from_kv, to_kv)
        has_no_charging = np.isclose(abs(to_to), abs(from_to), rtol=_ROUNDING)
        has_low_losses = abs(to_to.real) < _COIL_LOSSES * -to_to.imag
        is_in_case = (self.branch_buses != NO_BUS).any(axis=1)
        return np.flatnonzero(is_in_case & (has_ratio | joins_levels | (has_no_charging & has_low_losses)))

    def with_tap(self, branch: int, by: float) -> "Grid":
        """Return the grid with a transformer's ratio, at its from end, moved by this share. It is not solved again."""
        ratios = np.array([1 + by, 1])
        blocks = self.branch_admittance.copy()
        blocks[branch] /= np.outer(ratios, ratios)
        change = stamp(self.branch_nodes[[branch]], (blocks - self.branch_admittance)[[branch]], len(self.voltage))
        return replace(self, admittance=sparse.csr_array(self.admittance + change), branch_admittance=blocks)

    def node(self, bus: int) -> int:
        """Return the node of a bus. Raise `InputError` if no such bus is in service."""
        if bus not in self.nodes:
            by_distance = sorted(self.nodes, key=lambda other: abs(other - bus))
            nearest = sorted(by_distance[:_SUGGESTED_BUSES])
            raise InputError(f"{self.name} has no bus {bus} in service. The nearest numbers are {listing(nearest)}.")
        return self.nodes[bus]

    def branches(self, from_bus: int, to_bus: int) -> list[int]:
        """Return the parallel branches between two buses, in the case's order. Raise `InputError` if there is none."""
        ends = sorted((self.node(from_bus), self.node(to_bus)))
        joins_them = (np.sort(self.branch_nodes, axis=1) == ends).all(axis=1)
        if not joins_them.any():
            raise InputError(
                f"{self.name} has no branch {from_bus}-{to_bus} in service. Bus {from_bus} connects to "
                f"{listing(self._neighbours(from_bus))}."
            )
        return np.flatnonzero(joins_them).tolist()

    def with_injections(self, units: Collection[Unit], reason: str) -> "Grid":
        """Return the grid with these units as injections of constant power, without inertia.

        `reason` names them in a warning, as "Wind and solar plants" does. Every island must keep a machine, so the
        units of an island that has no other stay as they are.
        """
        if not units:
            return self
        remaining = [unit for unit in self.units if unit not in units]
        island = islands(self.branch_nodes, len(self.load))
        without_machine = set(island) - {island[unit.node] for unit in remaining}
        if without_machine:
            note = f"{reason} are kept as machines where the grid, or an island of it, has no other."
            warned = replace(self, warnings=[*self.warnings, note])
            dispensable = [unit for unit in units if island[unit.node] not in without_machine]
            return warned.with_injections(dispensable, reason)

        load = self.load.copy()
        for unit in units:
            load[unit.node] -= self.outputs[unit]
        buses = sorted({int(self.buses[unit.node]) for unit in units})
        return replace(
            self,
            load=load,
            units=self._scheduled_at_output(remaining),
            injections=self.injections + self._scheduled_at_output(units),
            idle_buses=self.idle_buses | set(buses),
            warnings=[*self.warnings, f"{reason} are injections of constant power, at buses {listing(buses)}."],
        )

    def with_held_currents(self, injections: Collection[Unit]) -> "Grid":
        """Return the grid in which these injections, and no others, keep their current as their voltage changes."""
        held = np.zeros_like(self.load)
        for unit in injections:
            held[unit.node] -= unit.scheduled
        return replace(self, held_current=held)

    @property
    def plants(self) -> list[Unit]:
        """The injections but for the converters of DC lines, whose controls are known to hold their power."""
        return [unit for unit in self.injections if unit.name != CONVERTER]

    def with_load_shares(self, p: Sequence[float] | None = None, q: Sequence[float] | None = None) -> "Grid":
        """Return the grid with these shares of constant impedance, current and power in every load.

        `p` divides the active power, and `q` the reactive. Where one is None, the case's own shares stay.
        """
        active = _divided(self.demand.real, p)
        reactive = _divided(self.demand.imag, q)
        return replace(self, demand=active + 1j * reactive)

    def _neighbours(self, bus: int) -> list[int]:
        """Return the buses that one branch joins to this one."""
        found: set[int] = set()
        for ends in self.branch_buses:
            if bus in ends:
                found.update(ends.tolist())
        return sorted(found - {bus, NO_BUS})

    def _scheduled_at_output(self, units: Collection[Unit]) -> list[Unit]:
        """Return copies of the units whose schedule is their solved output."""
        return [replace(unit, scheduled=self.outputs[unit]) for unit in units]


def _divided(parts: Array, shares: Sequence[float] | None) -> Array:
    """Divide each node's total anew among the three parts of its load, if shares are given."""
    if shares is None:
        return parts
    return np.outer(shares, parts.sum(axis=0))


def stated_ratings(mva: Array) -> dict[int, float]:
    """Return the ratings by branch, without those that say "none" by being zero, infinite or missing."""
    return {branch: rating for branch, rating in enumerate(mva.tolist()) if 0 < rating < np.inf}


def check_size(name: str, buses: int, machines: int = 0) -> None:
    """Refuse a case that has too many buses or machines."""
    for count, limit, what in ((buses, MAX_BUSES, "buses"), (machines, MAX_MACHINES, "machines")):
        if count > limit:
            raise InputError(f"{name} has {count} {what}; the limit is {limit}. Use a reduced equivalent.")


def stamp(ends: Array, blocks: Array, size: int) -> sparse.csr_array:
    """Sum the 2×2 admittances `blocks` of branches between the nodes `ends` into a matrix of `size` nodes."""
    rows = np.repeat(ends, 2, axis=1)
    columns = np.tile(ends, 2)
    return sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))


def islands(ends: Array, size: int) -> Array:
    """Label each of `size` nodes with its connected part of the network, whose branches join the nodes `ends`."""
    links = sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))
    _, labels = sparse.csgraph.connected_components(links, directed=False)
    return labels
