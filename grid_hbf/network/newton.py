"""Newton's method for the power flow, with better starts and a balanced dispatch to fall back on."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._types import Array

_LOSSES = 0.02  # a first guess, as a share of the load


@dataclass(frozen=True)
class PowerFlow:
    """Per unit. `demand` is (3, nodes): the power at 1 p.u. that goes with the voltage's square, with it, and not at
    all. `at` is each generator's node. A node may be a `slack`, and have its voltage `held`."""

    admittance: sparse.csr_array
    demand: Array
    at: Array
    slack: Array
    held: Array

    def solve(self, scheduled: Array, magnitude: Array, angle: Array, weights: Array | None = None) -> Array | None:
        """From the given voltages, or else from flat ones, or else from those of the linearised network.

        With `weights`, the generators share in these proportions what the first slack would have to add.
        """
        injection, flat = -self.demand.astype(complex), np.where(self.held, magnitude, 1.0)
        np.add.at(injection[2], self.at, scheduled)
        sharing = None if weights is None else np.bincount(self.at, weights, len(angle)) / weights.sum()
        for start in ((magnitude, angle), (flat, angle * self.slack)):
            if (voltage := self._newton(injection, *start, sharing)) is not None:
                return voltage
        try:
            angle = self._linear_angles(injection.real.sum(axis=0), angle * self.slack)
            return self._newton(injection, self._unloaded_magnitudes(flat), angle, sharing)
        except RuntimeError:
            return None

    def redispatched(self, scheduled: Array, limits: Array, magnitude: Array) -> tuple[Array | None, Array]:
        """The voltages and the schedule once all generators are scaled to the load and the losses."""
        load, given = self.demand.real.sum(), np.minimum(scheduled.real, 0) + 1j * scheduled.imag
        for weights in (weights for weights in (scheduled.real.clip(0), limits.clip(0)) if weights.any()):
            trial = given + weights / weights.sum() * (load * (1 + _LOSSES) - given.real.sum())
            if (voltage := self.solve(trial, magnitude, 0 * magnitude, weights)) is not None:
                drawn = voltage * np.conj(self.admittance @ voltage) + np.polyval(self.demand, abs(voltage))
                return voltage, trial + weights / weights.sum() * (drawn.real.sum() - trial.real.sum())
        return None, scheduled

    def _linear_angles(self, power: Array, angle: Array) -> Array:
        """The DC power flow, with every load drawing a share of the surplus as if that were lost."""
        links, free, loads = self.admittance.imag, np.flatnonzero(~self.slack), (-power).clip(0)
        laplacian = sparse.csr_array(sparse.diags_array(links.sum(axis=1)) - links)
        power = power - loads / (loads.sum() or 1) * np.clip(power.sum(), 0, 2 * _LOSSES * loads.sum())
        power -= (self.admittance - self.admittance.T).real.sum(axis=1) / 2  # what phase shifters push
        angle = angle.copy()
        angle[free] = splu(laplacian[free][:, free].tocsc()).solve((power - laplacian @ angle)[free])
        return angle

    def _unloaded_magnitudes(self, magnitude: Array) -> Array:
        """Those that the held voltages and the taps give, if no current flows into the loads."""
        free, magnitude, links = np.flatnonzero(~self.held), magnitude * self.held, self.admittance.copy()
        links.data = abs(links.data) * np.sign(links.data.imag)
        magnitude[free] = -splu(links[free][:, free].tocsc()).solve((links @ magnitude)[free])
        return magnitude.clip(0.9, 1.15)

    @np.errstate(all="ignore")
    def _newton(self, injection: Array, magnitude: Array, angle: Array, sharing: Array | None) -> Array | None:
        admittance, size, diagonal = self.admittance, len(angle), sparse.diags_array
        free, polar = np.flatnonzero(np.r_[~self.slack, ~self.held]), np.r_[angle, magnitude]
        tolerance = np.clip(1e-14 * abs(admittance).max(), 1e-10, 1e-8)  # above rounding error, within MATPOWER's
        rows, added = free if sharing is None else np.r_[free, self.slack.argmax()], 0.0
        shares = np.zeros(2 * size) if sharing is None else np.r_[sharing, np.zeros(size)]
        for _ in range(30):
            turn = np.exp(1j * polar[:size])
            voltage = polar[size:] * turn
            current = admittance @ voltage
            mismatch = voltage * current.conj() - np.polyval(injection, polar[size:])
            residual = (np.r_[mismatch.real, mismatch.imag] - added * shares)[rows]
            if not abs(residual).max(initial=0) < 1e6 * abs(admittance).max() or abs(voltage).max() > 50:
                break
            if abs(residual).max(initial=0) < tolerance:
                return voltage if abs(voltage).min() > 0.2 else None
            slopes = sparse.hstack(
                [
                    diagonal(current.conj() * change - own) + diagonal(voltage) @ (admittance @ diagonal(change)).conj()
                    for change, own in ((1j * voltage, 0), (turn, 2 * injection[0] * polar[size:] + injection[1]))
                ]
            )
            jacobian = sparse.vstack([slopes.real, slopes.imag], format="csr")[rows][:, free]
            try:
                step = splu(
                    (jacobian if sharing is None else sparse.hstack([jacobian, -shares[rows, None]])).tocsc()
                ).solve(residual)
            except RuntimeError:
                break
            polar[free] -= step[: len(free)]
            added -= step[len(free) :].sum()
        return None
