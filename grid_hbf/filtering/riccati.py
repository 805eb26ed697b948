"""The predicted covariance at which a Kalman filter settles: P = A (P − P Cᵀ (C P Cᵀ + R)⁻¹ C P) Aᵀ + Q."""

from collections.abc import Mapping

import numpy as np

from .._types import Array
from .products import flushed
from .steady import System

_TOLERANCE = 1e-8  # on the innovation variances
_PLAIN = 128  # rows up to which a triangle is inverted as a whole


def steady_covariance(transition: Array, process_noise: Array, view: Array, doublings: int = 16) -> Array:
    """To rounding, by doubling the number of frames. `view` is R^-½ C."""
    a, g, p, seen = transition.T, view.T @ view, process_noise, np.inf
    for _ in range(doublings):
        reach, spread = np.hsplit(flushed(np.linalg.solve(flushed(np.eye(len(a)) + g @ p), np.hstack([a, g]))), 2)
        p = p + a.T @ flushed(p @ reach)
        p = flushed((p + p.T) / 2)
        # Only what the sensors see has to settle: a state that they cannot see may wander for ever.
        seen, before = ((view @ p) * view).sum(axis=1), seen
        if not np.abs(seen - before).max() > _TOLERANCE * seen.max():
            break
        g = g + a @ flushed(spread @ a.T)
        g, a = flushed((g + g.T) / 2), flushed(a @ reach)
    return p


def strided_covariance(
    system: System, fading: float, process_noise: Array, noise: Array, start: Array, steps: Mapping[int, int]
) -> Array:
    """Nearly the same, several times sooner on a large system, in the precision of `start`. z fades by `fading`.

    The slow states settle in long strides, each of which is one step with one averaged measurement. Shorter strides
    then settle the quick ones. `steps` says how many to take of each length, which is a power of two.
    """
    rows = system.transition[: system.moving, : system.driven]
    rows[:, system.moving :] *= fading
    strides = [(flushed(rows.astype(start.dtype)), fading, flushed(process_noise.astype(start.dtype)))]
    while len(strides) < max(steps).bit_length():
        rows, fading, added = strides[-1]
        twice = rows[:, : len(rows)] @ rows
        twice[:, len(rows) :] += fading * rows[:, len(rows) :]
        strides.append((flushed(twice), fading**2, _predicted(added.copy(), *strides[-1])))
    covariance = start
    for length, count in sorted(steps.items(), reverse=True):
        for _ in range(count):
            shared = system.measure(covariance)
            root = np.linalg.cholesky(system.measure(np.ascontiguousarray(shared.T)) + np.diag(noise**2 / length))
            learnt = flushed(flushed(_inverse(root).astype(start.dtype)) @ flushed(shared))
            covariance = _predicted(covariance - learnt.T @ learnt, *strides[length.bit_length() - 1])
    return covariance


def _predicted(covariance: Array, rows: Array, fading: float, added: Array) -> Array:
    """A P Aᵀ + Q in the place of P, where A has these first `rows` and then `fading` on its diagonal."""
    moving, driven = rows.shape
    moved = flushed(rows @ flushed(covariance[:driven]))
    corner = moved[:, :driven] @ rows.T
    covariance[:moving, :moving], covariance[:moving, moving:] = (corner + corner.T) / 2, fading * moved[:, moving:]
    covariance[moving:, :moving] = covariance[:moving, moving:].T
    covariance[moving:, moving:] *= fading**2
    covariance += added
    return covariance


def _inverse(lower: Array) -> Array:
    """Of a triangular matrix, by halves."""
    if len(lower) <= _PLAIN:
        return np.linalg.inv(lower)
    half, inverse = len(lower) // 2, np.zeros_like(lower)
    inverse[:half, :half], inverse[half:, half:] = _inverse(lower[:half, :half]), _inverse(lower[half:, half:])
    inverse[half:, :half] = -inverse[half:, half:] @ (lower[half:, :half] @ inverse[:half, :half])
    return inverse
