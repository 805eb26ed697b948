"""A Kalman filter that many hypotheses share: a steady covariance P, plus a low-rank term U Uᵀ for each of them.

U may have more rows than P. The further ones belong to parameters that only its hypothesis has (Friedland's two
stages). Innovations are whitened with the steady covariance throughout, so without U a step is a few products.
Linear algebra here is NumPy's alone: SciPy brings a second BLAS, and the two sets of threads fight for the cores.
"""

import copy
import math
from functools import cached_property

import numpy as np

from .._types import Array
from .products import Product, flushed

_SINGLE_FROM = 150  # states beyond which U and the innovations are multiplied in single precision
BOUNDLESS = 1e12  # no state or σ of a grid is this large
UNKNOWN = 1e4  # a missing channel is one with this many times its usual noise


class System:
    """x⁺ = A x + B (z + u) and y = C [x; z], where z stays as it is and its first entries are inputs, like u."""

    def __init__(self, step: Array, push: Array, measurement: Array) -> None:
        self.moving, self.size = len(step), measurement.shape[1]
        self.dtype = np.dtype(np.float32 if self.size > _SINGLE_FROM else np.float64)
        self.push, self.measurement, self.measure = push, measurement, Product(measurement)
        self.driven = self.moving + push.shape[1]
        self._rows = {dtype: flushed(np.hstack([step, push]).astype(dtype)) for dtype in (np.dtype(float), self.dtype)}

    @property
    def transition(self) -> Array:
        matrix = np.eye(self.size)
        matrix[: self.moving, : self.driven] = self._rows[np.dtype(float)]
        return matrix

    def advance(self, state: Array, inputs: Array | None = None) -> Array:
        """One step of a state, or of columns of states. Rows beyond the system's are left as they are."""
        driven, after = state[: self.driven], state.copy()
        if inputs is not None:
            driven = driven.copy()
            driven[self.moving :] += inputs
        after[: self.moving] = self._rows[state.dtype].dot(driven)
        return after


class SteadyFilter:
    """`whitener` is W = S^-½, the inverse of `root`, and `gain` acts on whitened innovations.

    U is judged by the `horizon` frames to come.
    """

    def __init__(self, system: System, noise: Array, covariance: Array, horizon: int) -> None:
        self.system, self.noise, self._horizon = system, noise, horizon
        shared = system.measure(covariance.astype(float))
        root = np.linalg.cholesky(system.measure(np.ascontiguousarray(shared.T)) + np.diag(noise**2))
        whitener, self.log_width = flushed(np.linalg.inv(root)), float(np.log(root.diagonal()).sum())
        self.root, self.whitener, self.gain, self.covariance = (
            flushed(matrix.astype(system.dtype)) for matrix in (root, whitener, shared.T @ whitener.T, covariance)
        )

    def whiten(self, residual: Array) -> Array:
        return self.whitener.dot(residual.astype(self.system.dtype, copy=False)).astype(float, copy=False)

    def shift(self, white: Array) -> Array:
        """What a whitened innovation adds to the state."""
        return self.gain.dot(white.astype(self.system.dtype, copy=False))

    @cached_property
    def alone(self) -> Array:
        """Each channel's σ, given all the others."""
        return 1 / np.linalg.norm(self.whitener, axis=0)

    def on(self, system: System) -> "SteadyFilter":
        """The same gain for a system that has changed a little."""
        twin = copy.copy(self)
        twin.system = system
        return twin

    def compress(self, root: Array, negligible: float, most: int) -> Array | None:
        """U with fewer columns. The parameters' covariances stay exact. Of the rest, up to `most` directions are
        kept, if they would add more than `negligible` to the χ² of the innovations to come."""
        if not abs(root).max() < BOUNDLESS:
            raise OverflowError
        size = self.system.size
        parameters = root[size:][root[size:].any(axis=1)]
        exact = min(len(parameters), root.shape[1])
        if exact:
            root = root @ np.linalg.qr(parameters.T.astype(float), "complete")[0].astype(root.dtype)
        rest = root[:size, exact:]
        energy, axes = np.linalg.eigh((rest.T @ (self.future @ rest)).astype(float))
        kept = axes[:, energy > negligible][:, -most:].astype(root.dtype)
        root = np.hstack([root[:, :exact], np.pad(rest @ kept, ((0, len(root) - size), (0, 0)))])
        return flushed(root) if root.size else None

    @cached_property
    def future(self) -> Array:
        """The Gramian that turns an error in the state into the χ² that it causes."""
        view, closed = self.whiten(self.system.measurement), self.system.transition
        closed = flushed((closed - self.system.advance(self.gain) @ view).astype(self.system.dtype))
        gramian = flushed((view.T @ view).astype(self.system.dtype))
        for _ in range(math.ceil(math.log2(self._horizon))):
            if not abs(closed).max() < 1e9:  # a borrowed gain may not hold this system
                break
            gramian, closed = flushed(gramian + closed.T @ flushed(gramian @ closed)), flushed(closed @ closed)
        return gramian


class Correction:
    """The exact Kalman update for covariance P + U Uᵀ, through the matrix inversion lemma.

    `shown` is what the channels show of U, followed by any columns of further measurement noise. With Z = W · shown
    and L Lᵀ = I + Zᵀ Z, the innovation's covariance is I + Z Zᵀ and the new U is (U − K Z) L⁻ᵀ.
    """

    def __init__(
        self, steady: SteadyFilter, root: Array | None, shown: Array | None, missing: Array | None = None
    ) -> None:
        self._steady, self._root, self.log_width = steady, root, steady.log_width
        parts = [] if shown is None else [steady.whitener @ shown]
        if missing is not None:
            parts.append(steady.whitener[:, missing] * (UNKNOWN * steady.noise[missing]))
        self._seen = np.concatenate(parts, axis=1, dtype=float) if parts else None
        if self._seen is None:
            return
        gram = self._seen.T @ self._seen
        if gram.diagonal().max() < 1e11:
            lower = np.linalg.cholesky(gram + np.eye(len(gram)))
            self._shrink, widths = np.linalg.inv(lower).T, lower.diagonal()
        else:  # the identity is lost in rounding beside such large entries
            _, values, axes = np.linalg.svd(np.vstack([self._seen, np.eye(len(gram))]), full_matrices=False)
            self._shrink, widths = axes.T / values, values
        self.log_width += float(np.log(widths).sum())
        self._basis = self._seen @ self._shrink

    def residual(self, white: Array) -> Array:
        """(I + Z Zᵀ)⁻¹ e, so that eᵀ times this is the innovation's χ²."""
        return white if self._seen is None else white - self._basis @ (self._basis.T @ white)

    def apply(self, mean: Array, white: Array) -> tuple[Array, Array | None]:
        """The corrected mean and U."""
        steady, size, mean = self._steady, self._steady.system.size, mean.copy()
        mean[:size] += steady.shift(self.residual(white))
        if self._seen is None:
            return mean, None
        dtype = steady.system.dtype
        root = np.zeros((len(mean), self._seen.shape[1]), dtype)
        if self._root is not None:
            root = self._root @ self._shrink[: self._root.shape[1]].astype(dtype)
            mean += root @ (self._basis.T @ white).astype(dtype)
        root[:size] -= steady.shift(self._basis)
        return mean, root


def conditioned(mean: Array, root: Array, rows: slice, value: Array, spread: Array) -> tuple[Array, Array]:
    """The mean and U once the parameters in `rows` are known to be `value`, give or take the columns of `spread`."""
    own = root[rows].astype(float)
    inverse = np.linalg.pinv(own)
    slope = root @ inverse
    return mean + slope @ (value - mean[rows]), np.hstack([root - slope @ own, slope @ spread]).astype(root.dtype)
