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
from .products import Product, flushed, solve_lower

BOUNDLESS = 1e12  # no state or σ of a grid is this large
UNKNOWN = 1e4  # a missing channel is one with this many times its usual noise
_MAX_DOUBLE_STATES = 150  # with more states, U and the innovations are multiplied in single precision
_DIVERGED = 1e9  # an entry this large in a power of the closed loop shows that the gain does not hold the system
_MAX_CHOLESKY_ENTRY = 1e11  # beside larger entries of Zᵀ Z, the identity is lost in rounding


class System:
    """The linear system x⁺ = A x + B (z + u), y = C [x; z], where z stays as it is.

    The first entries of z are inputs, like u. `step` is A, `push` is B and `measurement` is C.
    """

    def __init__(self, step: Array, push: Array, measurement: Array) -> None:
        self.moving = len(step)  # the entries of x
        self.driven = self.moving + push.shape[1]  # those of x, and the inputs among z
        self.size = measurement.shape[1]  # those of x and z
        self.dtype = np.dtype(np.float32 if self.size > _MAX_DOUBLE_STATES else np.float64)
        self.push = push
        self.measurement = measurement
        self.measure = Product(measurement)
        rows = np.hstack([step, push])
        self._rows = {dtype: flushed(rows.astype(dtype)) for dtype in (np.dtype(float), self.dtype)}

    @property
    def transition(self) -> Array:
        """The matrix that advances [x; z], as a new array."""
        matrix = np.eye(self.size)
        matrix[: self.moving, : self.driven] = self._rows[np.dtype(float)]
        return matrix

    def advance(self, state: Array, inputs: Array | None = None) -> Array:
        """Take one step from a state, or from columns of states. Rows beyond the system's are left as they are."""
        driven = state[: self.driven]
        if inputs is not None:
            driven = driven.copy()
            driven[self.moving :] += inputs
        after = state.copy()
        after[: self.moving] = self._rows[state.dtype].dot(driven)
        return after


class SteadyFilter:
    """The Kalman filter of a system at its steady predicted covariance P. `noise` is each channel's σ.

    `root` is the Cholesky factor of the innovation's covariance S, and `log_width` the logarithm of its determinant.
    `whitener` is its inverse, W = S^-½. `gain` acts on whitened innovations. U is judged by the `horizon` frames to
    come.
    """

    def __init__(self, system: System, noise: Array, covariance: Array, horizon: int) -> None:
        self.system = system
        self.noise = noise
        self._horizon = horizon

        cross = system.measure(covariance.astype(float))  # C P
        root = np.linalg.cholesky(system.measure(np.ascontiguousarray(cross.T)) + np.diag(noise**2))
        whitener = solve_lower(root, np.eye(len(root)))
        gain = cross.T @ whitener.T
        self.log_width = float(np.log(root.diagonal()).sum())
        self.root = flushed(root.astype(system.dtype))
        self.whitener = flushed(whitener.astype(system.dtype))
        self.gain = flushed(gain.astype(system.dtype))
        self.covariance = flushed(covariance.astype(system.dtype))

    def whiten(self, residual: Array) -> Array:
        """Return W times a residual, or times columns of residuals, in double precision."""
        white = self.whitener.dot(residual.astype(self.system.dtype, copy=False))
        return white.astype(float, copy=False)

    def shift(self, white: Array) -> Array:
        """Return what a whitened innovation adds to the state."""
        return self.gain.dot(white.astype(self.system.dtype, copy=False))

    @cached_property
    def alone(self) -> Array:
        """The σ of each channel's innovation, given those of all the others."""
        return 1 / np.linalg.norm(self.whitener, axis=0)

    def on(self, system: System) -> "SteadyFilter":
        """Return a filter with the same gain, for a system that has changed a little."""
        borrower = copy.copy(self)
        borrower.system = system
        return borrower

    def compress(self, root: Array, negligible: float, most: int) -> Array | None:
        """Return U with fewer columns, or None if none is left. Raises OverflowError if U has diverged.

        The parameters' covariances stay exact. Of the rest, up to `most` directions are kept, if they would add more
        than `negligible` to the χ² of the innovations to come.
        """
        if not abs(root).max() < BOUNDLESS:
            raise OverflowError
        size = self.system.size

        # Rotate the columns so that only the first few touch the parameters.
        parameters = root[size:]
        uncertain_parameters = parameters[parameters.any(axis=1)]
        exact_columns = min(len(uncertain_parameters), root.shape[1])
        if exact_columns:
            rotation, _ = np.linalg.qr(uncertain_parameters.T.astype(float), "complete")
            root = root @ rotation.astype(root.dtype)

        rest = root[:size, exact_columns:]
        chi2, directions = np.linalg.eigh((rest.T @ (self.future @ rest)).astype(float))
        kept_directions = directions[:, chi2 > negligible][:, -most:].astype(root.dtype)
        kept_columns = np.pad(rest @ kept_directions, ((0, len(parameters)), (0, 0)))
        root = np.hstack([root[:, :exact_columns], kept_columns])
        return flushed(root) if root.size else None

    @cached_property
    def future(self) -> Array:
        """The Gramian that turns an error in the state into the χ² that it causes within the horizon."""
        system = self.system
        white_measurement = flushed(self.whitener @ flushed(system.measurement.astype(system.dtype)))
        closed_loop = system.transition.astype(system.dtype)
        closed_loop = flushed(closed_loop - flushed(system.advance(self.gain)) @ white_measurement)
        gramian = flushed(white_measurement.T @ white_measurement)
        for doubling in range(math.ceil(math.log2(self._horizon))):  # of the frames that are covered
            if doubling:
                closed_loop = flushed(closed_loop @ closed_loop)
            if not abs(closed_loop).max() < _DIVERGED:  # a borrowed gain may not hold this system
                break
            gramian = flushed(gramian + closed_loop.T @ flushed(gramian @ closed_loop))
        return gramian


class Correction:
    """The exact Kalman update for covariance P + U Uᵀ, through the matrix inversion lemma.

    `root` is U. `shown` is what the channels show of U, followed by any columns of further measurement noise.
    `missing` selects the channels that have no value. With Z = W · shown and L Lᵀ = I + Zᵀ Z, the whitened innovation's
    covariance is I + Z Zᵀ and the new U is (U − K Z) L⁻ᵀ. `log_width` is half the log determinant of the innovation's
    covariance.
    """

    def __init__(
        self, steady: SteadyFilter, root: Array | None, shown: Array | None, missing: Array | None = None
    ) -> None:
        self._steady = steady
        self._root = root
        self.log_width = steady.log_width
        self._shrink: Array | None = None  # L⁻ᵀ, or None where the steady filter's own update is exact
        self._basis: Array | None = None  # Z L⁻ᵀ, likewise

        parts = []
        if shown is not None:
            parts.append(steady.whitener @ shown)
        if missing is not None:
            parts.append(steady.whitener[:, missing] * (UNKNOWN * steady.noise[missing]))
        if parts:
            z = np.concatenate(parts, axis=1, dtype=float)
            self._shrink, widths = _inverse_root(z)
            self._basis = z @ self._shrink
            self.log_width += float(np.log(widths).sum())

    def residual(self, white: Array) -> Array:
        """Return (I + Z Zᵀ)⁻¹ e for a whitened innovation e, so that eᵀ times this is the innovation's χ²."""
        if self._basis is None:
            return white
        return white - self._basis @ (self._basis.T @ white)

    def apply(self, mean: Array, white: Array) -> tuple[Array, Array | None]:
        """Return the corrected mean and U."""
        steady = self._steady
        size = steady.system.size
        mean = mean.copy()
        mean[:size] += steady.shift(self.residual(white))
        if self._basis is None or self._shrink is None:
            return mean, None

        dtype = steady.system.dtype
        if self._root is None:
            root = np.zeros((len(mean), self._basis.shape[1]), dtype)
        else:
            root = self._root @ self._shrink[: self._root.shape[1]].astype(dtype)
            mean += root @ (self._basis.T @ white).astype(dtype)
        root[:size] -= steady.shift(self._basis)
        return mean, root


def _inverse_root(z: Array) -> tuple[Array, Array]:
    """For L Lᵀ = I + Zᵀ Z, return L⁻ᵀ and positive numbers whose product is |det L|."""
    gram = z.T @ z
    identity = np.eye(len(gram))
    if gram.diagonal().max() < _MAX_CHOLESKY_ENTRY:
        lower = np.linalg.cholesky(gram + identity)
        return np.linalg.inv(lower).T, lower.diagonal()
    _, singular_values, axes = np.linalg.svd(np.vstack([z, identity]), full_matrices=False)
    return axes.T / singular_values, singular_values


def conditioned(mean: Array, root: Array, rows: slice, value: Array, spread: Array) -> tuple[Array, Array]:
    """Return the mean and U once the parameters in `rows` are known to be `value`.

    `spread` holds the columns of the covariance that those parameters keep.
    """
    parameter_root = root[rows].astype(float)
    regression = root @ np.linalg.pinv(parameter_root)  # of every state on the parameters
    new_mean = mean + regression @ (value - mean[rows])
    new_root = np.hstack([root - regression @ parameter_root, regression @ spread])
    return new_mean, new_root.astype(root.dtype)
