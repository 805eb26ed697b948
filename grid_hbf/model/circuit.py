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
from ..network.grid import Grid, islands

KNEE = 0.7  # of the power-flow voltage
VOLTAGE_EXPONENTS = np.array([[2], [1], [0]])  # of the rows of `Grid.demand`: constant impedance, current and power
_DENSE_NODES = 60  # up to here one dense product is quicker than a sparse solve
_PIVOT_THRESHOLD = 0.1  # a diagonal entry is the pivot if it is this share of the largest, which keeps factors sparse

# The iteration's steps are judged by their squared length, in p.u.².
TOLERANCE = 1e-13
_DIVERGED = 1e3
_SLOW_CONVERGENCE = 0.01  # a step above this share of the last one calls for a new factorisation
_FORECAST_MARGIN = 10  # by which the forecast of the next step must be within the tolerance
_NEWTON_STEPS = 25
_SECANT_STEPS = 12  # that come first in the second attempt


class CollapseError(ArithmeticError):
    """No bus voltages can carry the load."""


class Solver:
    """A factorised Jacobian, which takes injected currents (nodes, or nodes × k) to the voltage changes they cause.

    The Jacobian's `values` and `places` (rows, columns) are written for interleaved real and imaginary parts, so `size`
    is twice the number of nodes. Values in the same place add up. Raises CollapseError if it is singular.
    """

    def __init__(self, values: Array, places: tuple[Array, Array], size: int) -> None:
        try:
            if size <= 2 * _DENSE_NODES:
                rows, columns = places
                dense = np.bincount(rows * size + columns, values, size**2).reshape(size, size)
                inverse = np.linalg.inv(dense)
                self._solve = inverse.dot
                self._solve_transposed = inverse.T.dot
            else:
                jacobian = sparse.csc_array((values, places), shape=(size, size))
                factors = splu(jacobian, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=_PIVOT_THRESHOLD)
                self._solve = factors.solve
                self._solve_transposed = partial(factors.solve, trans="T")
        except (RuntimeError, np.linalg.LinAlgError):
            raise CollapseError from None

    def __call__(self, current: Array) -> Array:
        if current.ndim == 1:
            return self._solve(current.view(float)).view(complex)
        return _as_complex(self._solve(_interleaved(current)))

    def reach(self, slopes: Array) -> Array:
        """Turn slopes by the voltages into slopes by the injected currents.

        Each column of `slopes` (nodes × k) stands for a quantity Re(conj(slopes) · dV). The result has that form in dI.
        """
        return _as_complex(self._solve_transposed(_interleaved(slopes)))


def _interleaved(columns: Array) -> Array:
    """Return complex columns as real ones of twice the length, in which real and imaginary parts alternate."""
    return np.ascontiguousarray(columns.T, complex).view(float).T


def _as_complex(columns: Array) -> Array:
    """Undo `_interleaved`."""
    return np.ascontiguousarray(columns.T).view(complex).T


@dataclass(frozen=True, eq=False)
class Circuit:
    """A grid with its machines, and with whatever has been switched since. All is per unit on the system base."""

    grid: Grid
    nodes: Array  # of each machine
    susceptance: Array  # of each machine's reactance; zero once it has dropped out
    emf: Array  # complex, at the case's operating point
    open_branches: frozenset[int] = frozenset()
    shunts: tuple[tuple[int, complex], ...] = ()  # each is a node and an admittance

    @classmethod
    def build(cls, grid: Grid, nodes: Array, susceptance: Array) -> "Circuit":
        """Make the circuit whose EMFs give the grid's power flow."""
        current = np.conj(grid.generation[nodes] / grid.voltage[nodes])
        emf = grid.voltage[nodes] + 1j * current / susceptance
        return cls(grid, nodes, susceptance, emf, grid.open_branches)

    def switched(self, branch: int) -> "Circuit":
        """Return the circuit with a closed branch opened, or an open one closed."""
        return replace(self, open_branches=self.open_branches ^ {branch})

    def without_machine(self, machine: int) -> "Circuit":
        """Return the circuit with a machine disconnected. It keeps its place in the arrays."""
        is_lost = np.arange(len(self.nodes)) == machine
        return replace(self, susceptance=np.where(is_lost, 0, self.susceptance))

    def with_shunt(self, node: int, admittance: complex) -> "Circuit":
        """Return the circuit with one more admittance from a node to the ground."""
        return replace(self, shunts=(*self.shunts, (node, admittance)))

    def shedding(self, shares: Array) -> "Circuit":
        """Return the circuit without these shares of each node's load."""
        shed = self.grid.demand * shares
        grid = replace(self.grid, demand=self.grid.demand - shed, load=self.grid.load - shed.sum(axis=0))
        return replace(self, grid=grid)

    def branches_at(self, node: int) -> list[int]:
        """Return the closed branches that end at a node."""
        touching = np.flatnonzero((self.grid.branch_nodes == node).any(axis=1)).tolist()
        return [branch for branch in touching if branch not in self.open_branches]

    @cached_property
    def running(self) -> Array:
        """Whether each machine is still connected."""
        return self.susceptance > 0

    @cached_property
    def island(self) -> Array:
        """The number of each node's island."""
        closed_branches = np.delete(self.grid.branch_nodes, list(self.open_branches), axis=0)
        return islands(closed_branches, len(self.grid.voltage))

    @cached_property
    def live(self) -> Array:
        """Whether each node is still connected to a machine."""
        fed_islands = self.island[self.nodes[self.running]]
        return np.isin(self.island, fed_islands)

    @cached_property
    def admittance(self) -> sparse.csr_array:
        """The matrix Y. A dead node gets a bare unit row, which holds its voltage at zero."""
        grid = self.grid
        to_ground = grid.demand[0].conj() / abs(grid.voltage) ** 2
        to_ground[self.nodes] -= 1j * self.susceptance
        for node, admittance in self.shunts:
            to_ground[node] += admittance

        live_lines = sparse.diags_array(self.live.astype(float)) @ grid.admittance_without(self.open_branches)
        return sparse.csr_array(live_lines + sparse.diags_array(np.where(self.live, to_ground, 1)))

    def power(self, emf: Array, voltage: Array) -> Array:
        """Return each machine's electrical output."""
        return self.susceptance * (emf * voltage[self.nodes].conj()).imag

    def frequency_weights(self, node: int) -> Array:
        """Return how much each machine's frequency counts in a node's. They add up to one, unless the node is dead.

        A machine's own node has its rotor's. Elsewhere the weights are the slopes of the voltage's angle by the EMFs'
        angles, at rest, which is Milano and Ortega's frequency divider.
        """
        is_on_node = self.running & (self.nodes == node)
        if is_on_node.any():
            return is_on_node.astype(float)
        if not self.live[node]:
            return np.zeros(len(self.nodes))
        angle_by_voltage = np.zeros((len(self.live), 1), complex)
        angle_by_voltage[node] = 1j / self.grid.voltage[node].conj()
        angle_by_current = self.factorise(self.grid.voltage).reach(angle_by_voltage)[self.nodes, 0]
        slopes = (angle_by_current.conj() * self.susceptance * self.emf).real
        return slopes / slopes.sum()

    def factorise(self, voltage: Array, extra: Array | float = 0, secant: bool = False) -> Solver:
        """Factorise the Jacobian of F at these voltages. `extra` is demand of constant power.

        With `secant`, loads are the admittances that they amount to at these voltages.
        """
        # A load draws y(|V|) V, so dI = (y + c) dV + c V / conj(V) · conj(dV), where c = ½ |V| dy/d|V|.
        constant_power = self._constant_power + extra
        level = abs(voltage) / self._rest_magnitude
        is_varying = np.zeros_like(self.live) if secant else self.live & (level > KNEE)
        level = np.maximum(level, KNEE)
        varying_load = constant_power / level**2 + self._constant_current / (2 * level)
        c = np.conj(varying_load) * is_varying / -(self._rest_magnitude**2)
        by_change = self._load_admittance(voltage, constant_power) + c
        by_conjugate = c * np.exp(2j * np.angle(voltage))
        return _factorised(self._entries, by_change, by_conjugate)

    @np.errstate(all="ignore")
    def solve(
        self,
        emf: Array,
        extra: Array | float,
        voltage: Array,
        solver: Solver | None = None,
        tolerance: float = TOLERANCE,
    ) -> tuple[Array, Solver]:
        """Solve F(V) = 0 from the guess `voltage`, or raise CollapseError. `extra` is demand of constant power.

        Returns the voltages, and a factorisation to pass next time. It is reused for as long as it converges briskly.
        """
        constant_power = self._constant_power + extra
        source = np.zeros(len(voltage), complex)
        source[self.nodes] = -1j * self.susceptance * emf
        # Newton's method can hop to and fro across the knee. The secant steps cannot, but are slow.
        for secant_steps in (0, _SECANT_STEPS):
            guess = voltage
            previous_size = np.inf
            for iteration in range(secant_steps + _NEWTON_STEPS):
                is_secant = iteration < secant_steps
                if solver is None or is_secant:
                    solver = self.factorise(guess, extra, is_secant)
                mismatch = source - self._times_admittance(guess) - self._load_admittance(guess, constant_power) * guess
                step = solver(mismatch)
                guess = guess + step

                size = float(np.vdot(step, step).real)
                # Steps shrink by a steady ratio, so the next would be about size² / previous_size.
                is_next_negligible = _FORECAST_MARGIN * size * size < tolerance * previous_size < np.inf
                if size < tolerance or is_next_negligible:
                    return guess, solver
                if size > _SLOW_CONVERGENCE * previous_size:
                    solver = None
                if not size < _DIVERGED:  # or NaN
                    break
                previous_size = size
        raise CollapseError

    def _load_admittance(self, voltage: Array, constant_power: Array) -> Array:
        """Return the admittance that each node's loads of constant power and current amount to."""
        magnitude = np.maximum(abs(voltage), KNEE * self._rest_magnitude)
        drawn = constant_power
        if self._has_current_loads:
            drawn = constant_power + self._constant_current * magnitude / self._rest_magnitude
        return drawn.conj() * self.live / magnitude**2

    @cached_property
    def _entries(self) -> sparse.coo_array:
        return self.admittance.tocoo()

    @cached_property
    def _constant_power(self) -> Array:
        """The power that each node draws whatever its voltage, above the knee."""
        return self.grid.load - self.grid.demand[0] - self._constant_current

    @cached_property
    def _constant_current(self) -> Array:
        """The power that each node's loads and injections of constant current draw at rest."""
        return self.grid.demand[1] + self.grid.held_current

    @cached_property
    def _rest_magnitude(self) -> Array:
        return abs(self.grid.voltage)

    @cached_property
    def _has_current_loads(self) -> bool:
        return bool(self._constant_current.any())

    @cached_property
    def _times_admittance(self) -> Callable[[Array], Array]:
        """The quickest function from V to Y V."""
        if len(self.live) <= _DENSE_NODES:
            return self.admittance.toarray().dot
        return self.admittance.dot


def _factorised(admittance: sparse.coo_array, by_change: Array, by_conjugate: Array) -> Solver:
    """Factorise dI = Y dV + by_change · dV + by_conjugate · conj(dV), whose last two terms are diagonal.

    In real and imaginary parts, an entry a + jb is the block [[a, −b], [b, a]]. On conj(dV) its second column changes
    sign.
    """
    size = len(by_change)
    diagonal = np.arange(size)
    entries = np.concatenate([admittance.data, by_change, by_conjugate])
    sign = np.repeat([1, -1], [admittance.nnz + size, size])
    top = 2 * np.concatenate([admittance.row, diagonal, diagonal])
    left = 2 * np.concatenate([admittance.col, diagonal, diagonal])

    rows = np.concatenate([top, top, top + 1, top + 1])
    columns = np.concatenate([left, left + 1, left, left + 1])
    values = np.concatenate([entries.real, -sign * entries.imag, entries.imag, sign * entries.real])
    return Solver(values, (rows, columns), 2 * size)
