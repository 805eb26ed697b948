"""The predicted covariance at which a Kalman filter settles: P = A (P − P Cᵀ (C P Cᵀ + R)⁻¹ C P) Aᵀ + Q."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._types import Array
from .products import flushed, solve_lower
from .steady import System

_TOLERANCE = 1e-8  # the relative change in the innovation variances at which they have settled


def steady_covariance(transition: Array, process_noise: Array, view: Array, doublings: int = 16) -> Array:
    """Solve for P to rounding, by doubling the number of frames that it covers. `view` is R^-½ C.

    From a = Aᵀ, g = Cᵀ R⁻¹ C and p = Q, each doubling takes w = I + g p and sets

        p ← p + aᵀ p w⁻¹ a        g ← g + a w⁻¹ g aᵀ        a ← a w⁻¹ a.
    """
    a = transition.T
    g = view.T @ view
    p = process_noise
    previous_variances = np.inf
    for _ in range(doublings):
        w = flushed(np.eye(len(a)) + g @ p)
        solved = flushed(np.linalg.solve(w, np.hstack([a, g])))
        solved_a, solved_g = np.hsplit(solved, 2)
        p = p + a.T @ flushed(p @ solved_a)
        p = flushed((p + p.T) / 2)

        # Only what the sensors see has to settle: a state that they cannot see may wander for ever.
        variances = ((view @ p) * view).sum(axis=1)
        is_changing = np.abs(variances - previous_variances).max() > _TOLERANCE * variances.max()
        if not is_changing:
            break
        previous_variances = variances

        g = g + a @ flushed(solved_g @ a.T)
        g = flushed((g + g.T) / 2)
        a = flushed(a @ solved_a)
    return p


class _Stride(NamedTuple):
    """The prediction over several frames at once. Its A has these first `rows`, and then `fading` on its diagonal."""

    rows: Array
    fading: float
    process_noise: Array

    def predict_in_place(self, covariance: Array) -> Array:
        """Overwrite P with A P Aᵀ + Q, and return it."""
        moving, driven = self.rows.shape
        moved = flushed(self.rows @ flushed(covariance[:driven]))
        corner = moved[:, :driven] @ self.rows.T
        covariance[:moving, :moving] = (corner + corner.T) / 2
        covariance[:moving, moving:] = self.fading * moved[:, moving:]
        covariance[moving:, :moving] = covariance[:moving, moving:].T
        covariance[moving:, moving:] *= self.fading**2
        covariance += self.process_noise
        return covariance

    def doubled(self) -> "_Stride":
        """Return the stride that is twice as long."""
        moving = len(self.rows)
        rows = self.rows[:, :moving] @ self.rows
        rows[:, moving:] += self.fading * self.rows[:, moving:]
        process_noise = self.predict_in_place(self.process_noise.copy())
        return _Stride(flushed(rows), self.fading**2, process_noise)


def strided_covariance(
    system: System, fading: float, process_noise: Array, noise: Array, start: Array, steps: Mapping[int, int]
) -> Array:
    """Approximate P closely, several times sooner on a large system than `steady_covariance`.

    The iteration begins at the covariance `start`, and works in its precision. z fades by `fading` in each frame.
    The slow states settle in long strides, each of which is one step with one averaged measurement. Shorter strides
    then settle the quick ones. `steps` says how many to take of each length, which is a power of two.
    """
    rows = system.transition[: system.moving, : system.driven]
    rows[:, system.moving :] *= fading
    one_frame = _Stride(flushed(rows.astype(start.dtype)), fading, flushed(process_noise.astype(start.dtype)))
    strides = [one_frame]  # strides[k] is 2ᵏ frames long
    while len(strides) < max(steps).bit_length():
        strides.append(strides[-1].doubled())

    covariance = start
    for length, count in sorted(steps.items(), reverse=True):
        stride = strides[length.bit_length() - 1]
        for _ in range(count):
            corrected = _corrected(system, covariance, noise**2 / length)
            covariance = stride.predict_in_place(corrected)
    return covariance


def _corrected(system: System, covariance: Array, noise_variances: Array) -> Array:
    """Return P − P Cᵀ (C P Cᵀ + R)⁻¹ C P, for a diagonal R."""
    cross = system.measure(covariance)
    innovation_covariance = system.measure(np.ascontiguousarray(cross.T)).astype(float)
    innovation_covariance[np.diag_indices(len(cross))] += noise_variances
    root = np.linalg.cholesky(innovation_covariance)
    white_cross = solve_lower(root, flushed(cross))
    return covariance - white_cross.T @ white_cross
