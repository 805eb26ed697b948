"""How a batch of Gaussians moves through a system's dynamics and sensors.

A component is over x alone (no attack) or over [x; a] (attack); its width tells which.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._types import Array
from .mixture import GaussianMixture, cholesky, symmetric


class Forecast(NamedTuple):
    """For each component, the measurement's mean (J, m), covariance (J, m, m) and covariance with it (J, m, n)."""

    means: Array
    covariances: Array
    cross: Array

    def of_channels(self, present: Array) -> "Forecast":
        """Return the forecast of the channels that a mask selects."""
        covariances = self.covariances[:, present][:, :, present]
        return Forecast(self.means[:, present], covariances, self.cross[:, present])


def _matrix(name: str, value: ArrayLike, rows: int | None = None, columns: int | None = None) -> Array:
    """Return a finite matrix, with so many rows and columns where they are given, or raise InputError."""
    matrix = np.array(value, float, ndmin=2)
    wanted = (rows or matrix.shape[0], columns or matrix.shape[1])
    if matrix.shape != wanted or not np.isfinite(matrix).all():
        raise InputError(f"{name} must be a finite matrix of shape {wanted}; its shape is {matrix.shape}.")
    return matrix


class LinearSystem:
    """The system x⁺ = A x + G a + w and y = C x + H a + v, with w ~ N(0, Q) and v ~ N(0, R).

    Leave out `feedthrough_matrix` (H) for the paper's case without direct feedthrough.
    """

    def __init__(
        self,
        *,
        transition_matrix: ArrayLike,
        input_matrix: ArrayLike,
        measurement_matrix: ArrayLike,
        process_noise: ArrayLike,
        measurement_noise: ArrayLike,
        feedthrough_matrix: ArrayLike | None = None,
    ) -> None:
        g = _matrix("input_matrix", input_matrix)
        c = _matrix("measurement_matrix", measurement_matrix)
        states, attacks = g.shape
        channels = len(c)
        self.feedthrough = feedthrough_matrix is not None
        self.process_noise = _matrix("process_noise", process_noise, states, states)
        self.measurement_noise = _matrix("measurement_noise", measurement_noise, channels, channels)
        a = _matrix("transition_matrix", transition_matrix, states, states)
        c = _matrix("measurement_matrix", c, channels, states)
        if feedthrough_matrix is None:
            feedthrough_matrix = np.zeros((channels, attacks))
        h = _matrix("feedthrough_matrix", feedthrough_matrix, channels, attacks)
        # These act on [x; a]. Their first rows and columns serve for x alone.
        self._motion = np.block([[a, g], [np.zeros((attacks, states)), np.eye(attacks)]])
        self._view = np.hstack([c, h])

    def _advance(self, mixture: GaussianMixture) -> GaussianMixture:
        """Predict each component: [x; a] → [A x + G a + w; a]."""
        size = mixture.means.shape[1]
        n = len(self.process_noise)
        motion = self._motion[:size, :size]
        covariances = symmetric(motion @ mixture.covariances @ motion.T)
        covariances[:, :n, :n] += self.process_noise
        return GaussianMixture(mixture.log_weights, mixture.means @ motion.T, covariances)

    def _forecast(self, mixture: GaussianMixture) -> Forecast:
        """Predict the measurement of each component."""
        view = self._view[:, : mixture.means.shape[1]]
        cross = view @ mixture.covariances
        return Forecast(mixture.means @ view.T, cross @ view.T + self.measurement_noise, cross)


class NonlinearSystem:
    """The system x⁺ = f(x, a) + w and y = h(x, a) + v, filtered through the unscented transform.

    Without an attack, a is zero. With `feedthrough=False`, h must not depend on a. With `vectorised=True`, f and h
    take and return one row for each sigma point, which is much faster than one call for each.
    """

    def __init__(
        self,
        f: Callable[[Array, Array], ArrayLike],
        h: Callable[[Array, Array], ArrayLike],
        *,
        attack_size: int,
        process_noise: ArrayLike,
        measurement_noise: ArrayLike,
        feedthrough: bool = True,
        vectorised: bool = False,
    ) -> None:
        self.feedthrough = feedthrough
        self.process_noise = _matrix("process_noise", process_noise)
        self.measurement_noise = _matrix("measurement_noise", measurement_noise)
        self._f = f
        self._h = h
        self._attack_size = attack_size
        self._vectorised = vectorised

    def _advance(self, mixture: GaussianMixture) -> GaussianMixture:
        """Predict each component: [x; a] → [f(x, a) + w; a]."""
        n = len(self.process_noise)
        points = _sigma_points(mixture)
        points[..., :n] = self._apply(self._f, points, n)
        means = points.mean(axis=1)
        covariances = _covariance(points, points)
        covariances[:, :n, :n] += self.process_noise
        return GaussianMixture(mixture.log_weights, means, covariances)

    def _forecast(self, mixture: GaussianMixture) -> Forecast:
        """Predict the measurement of each component."""
        points = _sigma_points(mixture)
        measured = self._apply(self._h, points, len(self.measurement_noise))
        covariances = _covariance(measured, measured) + self.measurement_noise
        return Forecast(measured.mean(axis=1), covariances, _covariance(measured, points))

    def _apply(self, function: Callable[[Array, Array], ArrayLike], points: Array, width: int) -> Array:
        """Evaluate f or h at every sigma point, giving (components, points, width)."""
        n = len(self.process_noise)
        rows = points.reshape(-1, points.shape[2])
        states = rows[:, :n]
        is_attacked = rows.shape[1] > n
        attacks = rows[:, n:] if is_attacked else np.zeros((len(rows), self._attack_size))
        shape = (*points.shape[:2], width)
        if self._vectorised and len(rows):
            return np.reshape(function(states, attacks), shape)
        values = [function(state, attack) for state, attack in zip(states, attacks, strict=True)]
        return np.asarray(values).reshape(shape)


def _sigma_points(mixture: GaussianMixture) -> Array:
    """Return the 2n points of the unscented transform with κ = 0, whose equal weights keep covariances positive."""
    spread = np.sqrt(mixture.means.shape[1]) * cholesky(mixture.covariances).mT
    return mixture.means[:, None] + np.concatenate([spread, -spread], axis=1)


def _covariance(left: Array, right: Array) -> Array:
    """Return each component's covariance between two quantities, from their values at its sigma points."""
    left_offsets = left - left.mean(axis=1, keepdims=True)
    right_offsets = right - right.mean(axis=1, keepdims=True)
    return left_offsets.mT @ right_offsets / left.shape[1]
