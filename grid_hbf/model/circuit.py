"""The AC network with each machine as an EMF behind its reactance, and loads that depend on their voltage.

With y the machines' admittances and Y including them, the bus voltages V solve

    F(V) = Y V + conj(S(|V|) / V) − y E = 0.

Loads of constant impedance are part of Y. The others turn into impedances below `KNEE`, so that F has a root even
during a short circuit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._types import Array
from ..network.grid import Grid, islands, stamp

KNEE = 0.7  # of the power-flow voltage
_DENSE_NODES = 60  # up to here one dense product is quicker than a sparse solve


class CollapseError(ArithmeticError):
    """No bus voltages can carry the load."""


class Solver:
    """From injected currents (nodes, or nodes × k) to the voltage changes that they cause.

    The Jacobian's `values` and `places` are written for interleaved real and imaginary parts.
    """

    def __init__(self, values: Array, places: tuple[Array, Array], size: int) -> None:
        self._size = size
        try:
            if size <= 2 * _DENSE_NODES:
                inverse = np.linalg.inv(np.bincount(places[0] * size + places[1], values, size**2).reshape(size, -1))
                self._solve, self._solve_transposed = inverse.dot, inverse.T.dot
            else:
                jacobian = sparse.csc_array((values, places), shape=(size, size))
                factors = splu(jacobian, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
                self._solve, self._solve_transposed = factors.solve, partial(factors.solve, trans="T")
        except (RuntimeError, np.linalg.LinAlgError):
            raise CollapseError from None

    def __call__(self, current: Array) -> Array:
        if current.ndim == 1:
            return self._solve(current.view(float)).view(complex)
        parts = self._solve(np.ascontiguousarray(current.T, complex).view(float).T)
        return np.ascontiguousarray(parts.T).view(complex).T

    def reach(self, slopes: Array) -> Array:
        """For quantities Re(conj(slopes) · dV), given as nodes × k: the same form in the injected currents."""
        parts = self._solve_transposed(np.ascontiguousarray(slopes.T, complex).view(float).T)
        return np.ascontiguousarray(parts.T).view(complex).T


@dataclass(frozen=True, eq=False)
class Circuit:
    """Per unit on the system base. `emf` is complex, at the case's operating point. `shunts` are (node, admittance)."""

    grid: Grid
    nodes: Array
    susceptance: Array
    emf: Array
    open_branches: frozenset[int] = frozenset()
    shunts: tuple[tuple[int, complex], ...] = ()

    @classmethod
    def build(cls, grid: Grid, nodes: Array, susceptance: Array) -> "Circuit":
        current = np.conj(grid.generation[nodes] / grid.voltage[nodes])
        return cls(grid, nodes, susceptance, grid.voltage[nodes] + 1j * current / susceptance)

    def switched(self, branch: int) -> "Circuit":
        """The circuit with a closed branch opened, or an open one closed."""
        return replace(self, open_branches=self.open_branches ^ {branch})

    def without_machine(self, machine: int) -> "Circuit":
        return replace(self, susceptance=np.where(np.arange(len(self.nodes)) == machine, 0, self.susceptance))

    def with_shunt(self, node: int, admittance: complex) -> "Circuit":
        return replace(self, shunts=(*self.shunts, (node, admittance)))

    def shedding(self, shares: Array) -> "Circuit":
        """Without these shares of each node's load."""
        grid, shed = self.grid, self.grid.demand * shares
        return replace(self, grid=replace(grid, demand=grid.demand - shed, load=grid.load - shed.sum(axis=0)))

    def branches_at(self, node: int) -> list[int]:
        """The closed ones."""
        touching = np.flatnonzero((self.grid.branch_nodes == node).any(axis=1)).tolist()
        return [branch for branch in touching if branch not in self.open_branches]

    @cached_property
    def running(self) -> Array:
        return self.susceptance > 0

    @cached_property
    def island(self) -> Array:
        return islands(np.delete(self.grid.branch_nodes, list(self.open_branches), axis=0), len(self.grid.voltage))

    @cached_property
    def live(self) -> Array:
        """Whether each node is still connected to a machine."""
        return np.isin(self.island, self.island[self.nodes[self.running]])

    @cached_property
    def admittance(self) -> sparse.csr_array:
        """Y. A dead node gets a bare unit row, which holds its voltage at zero."""
        grid, opened = self.grid, sorted(self.open_branches)
        own = grid.demand[0].conj() / abs(grid.voltage) ** 2
        own[self.nodes] -= 1j * self.susceptance
        for node, admittance in self.shunts:
            own[node] += admittance
        lines = grid.admittance - stamp(grid.branch_nodes[opened], grid.branch_admittance[opened], len(own))
        diagonal = sparse.diags_array
        return sparse.csr_array(diagonal(1.0 * self.live) @ lines + diagonal(np.where(self.live, own, 1)))

    def power(self, emf: Array, voltage: Array) -> Array:
        """Each machine's electrical output."""
        return self.susceptance * (emf * voltage[self.nodes].conj()).imag

    def factorise(self, voltage: Array, extra: Array | float = 0, secant: bool = False) -> Solver:
        """`extra` is demand of constant power. With `secant`, loads are the admittances that they now amount to."""
        constant, (by_current, rest) = self._constant + extra, self._loads
        size, level = len(voltage), abs(voltage) / rest
        # A load draws y(|V|) V, so dI = (y + c) dV + c V / conj(V) · conj(dV), where c = ½ |V| dy/d|V|.
        above = (level > KNEE) & (not secant)
        level = np.maximum(level, KNEE)
        bend = np.conj(constant / level**2 + by_current / (2 * level)) * (self.live & above) / -(rest**2)
        own = self._load_admittance(voltage, constant) + bend
        entries, diagonal = self._entries, np.arange(size)
        rows, columns = (2 * np.concatenate([index, diagonal, diagonal]) for index in entries.coords)
        y = np.concatenate([entries.data, own, bend * np.exp(2j * np.angle(voltage))])
        sign = np.repeat([1, -1], [entries.nnz + size, size])
        places = np.concatenate([rows, rows, rows + 1, rows + 1]), np.tile(np.concatenate([columns, columns + 1]), 2)
        values = np.concatenate([y.real, -sign * y.imag, y.imag, sign * y.real])
        return Solver(values, places, 2 * size)

    @np.errstate(all="ignore")
    def solve(
        self, emf: Array, extra: Array | float, voltage: Array, solver: Solver | None = None, tolerance: float = 1e-13
    ) -> tuple[Array, Solver]:
        """Solve F(V) = 0 from a guess. The factorisation is reused for as long as it converges briskly."""
        source, constant = np.zeros(len(voltage), complex), self._constant + extra
        source[self.nodes] = -1j * self.susceptance * emf
        # Newton's method can hop to and fro across the knee. The secant steps cannot, but are slow.
        for secants in (0, 12):
            guess, previous = voltage, np.inf
            for count in range(25 + secants):
                if solver is None or count < secants:
                    solver = self.factorise(guess, extra, count < secants)
                step = solver(source - self._product(guess) - self._load_admittance(guess, constant) * guess)
                guess = guess + step
                size = float(np.vdot(step, step).real)
                if size < tolerance or 10 * size * size < tolerance * previous < np.inf:  # the next step is negligible
                    return guess, solver
                if size > 0.01 * previous:
                    solver = None
                if not size < 1e3:
                    break
                previous = size
        raise CollapseError

    def _load_admittance(self, voltage: Array, constant: Array) -> Array:
        by_current, rest = self._loads
        magnitude = np.maximum(abs(voltage), KNEE * rest)
        drawn = (constant + by_current * magnitude / rest if self._has_current_loads else constant).conj()
        return drawn * self.live / magnitude**2

    @cached_property
    def _entries(self) -> sparse.coo_array:
        return self.admittance.tocoo()

    @cached_property
    def _constant(self) -> Array:
        return self.grid.load - self.grid.demand[0] - self.grid.demand[1]

    @cached_property
    def _loads(self) -> tuple[Array, Array]:
        return self.grid.demand[1], abs(self.grid.voltage)

    @cached_property
    def _has_current_loads(self) -> bool:
        return bool(self.grid.demand[1].any())

    @cached_property
    def _product(self) -> Callable[[Array], Array]:
        return self.admittance.toarray().dot if len(self.live) <= _DENSE_NODES else self.admittance.dot
