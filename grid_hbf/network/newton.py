"""Newton's method for the power flow, with better starts and a balanced dispatch to fall back on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._types import Array

_LOSSES = 0.02  # a first guess, as a share of the load
_STARTING_MAGNITUDES = (0.9, 1.15)  # p.u.; the range to which estimated voltages are clipped
_MAX_ITERATIONS = 30
# The tolerance on the power mismatch is a share of the largest admittance, so that it stays above rounding error.
_RELATIVE_TOLERANCE = 1e-14
_TOLERANCE_RANGE = (1e-10, 1e-8)  # p.u.; the upper end is MATPOWER's tolerance
# The iteration has diverged beyond either of these.
_DIVERGED_MISMATCH = 1e6  # times the largest admittance
_DIVERGED_VOLTAGE = 50  # p.u.
_COLLAPSED_VOLTAGE = 0.2  # p.u.; a solution with a voltage this low is no operating point


class Solution(NamedTuple):
    """The voltages of a power flow, and the generators' schedule that gives them."""

    voltage: Array
    dispatch: Array


@dataclass(frozen=True)
class PowerFlow:
    """The power-flow equations of a network, in per unit.

    At each node, with the voltages V and the admittance Y:

        V conj(Y V) = generation − (demand[0] |V|² + demand[1] |V| + demand[2])

    A node that is no slack has an unknown angle, and must meet the active part of its equation. A node whose voltage
    is not held has an unknown magnitude, and must meet the reactive part.
    """

    admittance: sparse.csr_array
    demand: Array  # (3, nodes): what the loads draw at 1 p.u. as constant impedance, current and power
    at: Array  # each generator's node
    slack: Array  # whether each node is a slack
    held: Array  # whether each node's voltage magnitude is held

    def solve(self, scheduled: Array, magnitude: Array, angle: Array, weights: Array | None = None) -> Array | None:
        """Return the voltages for the generators' `scheduled` powers, or None if no solution is found.

        It starts from the given voltages, or else from flat ones, or else from those of the linearised network.
        With `weights`, the generators share in these proportions what the first slack would have to add.
        """
        injection = -self.demand.astype(complex)
        np.add.at(injection[2], self.at, scheduled)  # generation is of constant power
        participation = None
        if weights is not None:
            participation = np.bincount(self.at, weights, len(angle)) / weights.sum()

        voltage = self._newton(injection, magnitude, angle, participation)
        if voltage is not None:
            return voltage

        flat_magnitude = np.where(self.held, magnitude, 1.0)
        flat_angle = angle * self.slack
        voltage = self._newton(injection, flat_magnitude, flat_angle, participation)
        if voltage is not None:
            return voltage

        try:
            linear_angle = self._linear_angles(injection.real.sum(axis=0), flat_angle)
            unloaded_magnitude = self._unloaded_magnitudes(flat_magnitude)
        except RuntimeError:  # a singular matrix
            return None
        return self._newton(injection, unloaded_magnitude, linear_angle, participation)

    def redispatched(self, scheduled: Array, limits: Array, magnitude: Array) -> Solution | None:
        """Solve with all generators scaled to the load and the losses. Return None if that fails too.

        They give power in proportion to their schedule, or else to their `limits`. Reactive power stays as it is
        scheduled, and so does active power that a generator draws.
        """
        load = self.demand.real.sum()
        fixed = np.minimum(scheduled.real, 0) + 1j * scheduled.imag
        for weights in (scheduled.real.clip(0), limits.clip(0)):
            if not weights.any():
                continue
            shares = weights / weights.sum()
            trial = fixed + shares * (load * (1 + _LOSSES) - fixed.real.sum())
            voltage = self.solve(trial, magnitude, np.zeros_like(magnitude), weights)
            if voltage is not None:
                generation = voltage * np.conj(self.admittance @ voltage) + np.polyval(self.demand, abs(voltage))
                shortfall = generation.real.sum() - trial.real.sum()
                return Solution(voltage, trial + shares * shortfall)
        return None

    def _linear_angles(self, power: Array, slack_angle: Array) -> Array:
        """Solve the DC power flow, with every load drawing a share of the surplus as if that were lost."""
        susceptance = self.admittance.imag
        laplacian = sparse.csr_array(sparse.diags_array(susceptance.sum(axis=1)) - susceptance)
        loads = (-power).clip(0)
        losses = np.clip(power.sum(), 0, 2 * _LOSSES * loads.sum())
        power = power - loads / (loads.sum() or 1) * losses
        power -= (self.admittance - self.admittance.T).real.sum(axis=1) / 2  # what phase shifters push
        free = np.flatnonzero(~self.slack)
        angle = slack_angle.copy()
        angle[free] = _solve_among(free, laplacian, power - laplacian @ slack_angle)
        return angle

    def _unloaded_magnitudes(self, held_magnitude: Array) -> Array:
        """Return the magnitudes that the held voltages and the taps give, if no current flows into the loads."""
        links = self.admittance.copy()
        links.data = abs(links.data) * np.sign(links.data.imag)  # as if each were a pure reactance
        free = np.flatnonzero(~self.held)
        magnitude = held_magnitude * self.held
        magnitude[free] = -_solve_among(free, links, links @ magnitude)
        return magnitude.clip(*_STARTING_MAGNITUDES)

    @np.errstate(all="ignore")
    def _newton(self, injection: Array, magnitude: Array, angle: Array, participation: Array | None) -> Array | None:
        """Iterate from one start. Return the voltages, or None unless it converges to an operating point.

        `injection` is (3, nodes), like `demand`. With `participation`, the power that the nodes add in those shares
        is one more unknown, and the active power of the first slack is one more equation.
        """
        size = len(angle)
        polar = np.r_[angle, magnitude]
        unknowns = np.flatnonzero(np.r_[~self.slack, ~self.held])  # positions in `polar`
        equations = unknowns  # positions among all active powers, followed by all reactive powers
        shares = np.zeros(2 * size)
        if participation is not None:
            equations = np.r_[unknowns, self.slack.argmax()]
            shares[:size] = participation
        added_power = 0.0
        largest_admittance = abs(self.admittance).max()
        tolerance = np.clip(_RELATIVE_TOLERANCE * largest_admittance, *_TOLERANCE_RANGE)

        for _ in range(_MAX_ITERATIONS):
            magnitude = polar[size:]
            direction = np.exp(1j * polar[:size])
            voltage = magnitude * direction
            current = self.admittance @ voltage
            mismatch = voltage * current.conj() - np.polyval(injection, magnitude)
            residual = (np.r_[mismatch.real, mismatch.imag] - added_power * shares)[equations]

            worst = abs(residual).max(initial=0)
            is_bounded = worst < _DIVERGED_MISMATCH * largest_admittance  # false for NaN too
            if not is_bounded or abs(voltage).max() > _DIVERGED_VOLTAGE:
                return None
            if worst < tolerance:
                return voltage if abs(voltage).min() > _COLLAPSED_VOLTAGE else None

            injection_slope = 2 * injection[0] * magnitude + injection[1]
            jacobian = self._jacobian(voltage, current, direction, injection_slope)[equations][:, unknowns]
            if participation is not None:
                jacobian = sparse.hstack([jacobian, -shares[equations, None]])
            try:
                step = splu(jacobian.tocsc()).solve(residual)
            except RuntimeError:  # a singular matrix
                return None
            polar[unknowns] -= step[: len(unknowns)]
            if participation is not None:
                added_power -= step[-1]
        return None

    def _jacobian(self, voltage: Array, current: Array, direction: Array, injection_slope: Array) -> sparse.csr_array:
        """Differentiate every active, then every reactive mismatch by every angle, then every magnitude.

        With I = Y V, a change dV moves the mismatch by conj(I) dV + V conj(Y dV) − d(injection). An angle moves its
        voltage by jV, and a magnitude by `direction`, which is V / |V|.
        """

        def slopes(voltage_change: Array, injection_change: Array | float) -> sparse.csr_array:
            direct = sparse.diags_array(current.conj() * voltage_change - injection_change)
            current_change = self.admittance @ sparse.diags_array(voltage_change)
            return direct + sparse.diags_array(voltage) @ current_change.conj()

        by_angle = slopes(1j * voltage, 0)
        by_magnitude = slopes(direction, injection_slope)
        by_both = sparse.hstack([by_angle, by_magnitude])
        return sparse.vstack([by_both.real, by_both.imag], format="csr")


def _solve_among(nodes: Array, matrix: sparse.csr_array, right_side: Array) -> Array:
    """Solve matrix · x = right_side in the rows and columns of `nodes` alone."""
    factors = splu(matrix[nodes][:, nodes].tocsc())
    return factors.solve(right_side[nodes])
