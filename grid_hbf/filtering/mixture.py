"""Gaussian mixtures, held as batches, with logarithmic weights."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._types import Array

# A singular covariance is lifted by this share of its diagonal, and by a floor where that diagonal is zero.
_RELATIVE_LIFT = 1e-10
_LEAST_LIFT = 1e-200
_CANDIDATES_PER_COMPONENT = 20  # at most this many times `cap` components go into merging, whose cost is quadratic


def log_sum(log_weights: Array) -> float:
    """Return the logarithm of the sum of the weights, which is −∞ if there are none."""
    return float(np.logaddexp.reduce(log_weights, axis=None, initial=-np.inf))


def symmetric(matrices: Array) -> Array:
    """Return the symmetric part of each matrix."""
    return (matrices + matrices.mT) / 2


def cholesky(covariances: Array) -> Array:
    """Return the lower Cholesky factors.

    A singular covariance is first lifted by a tiny share of its own diagonal, which suits any scale.
    """
    try:
        return np.linalg.cholesky(covariances)
    except np.linalg.LinAlgError:
        diagonals = np.einsum("...ii->...i", covariances)
        lift = _RELATIVE_LIFT * abs(diagonals) + _LEAST_LIFT
        return np.linalg.cholesky(covariances + lift[..., None] * np.eye(covariances.shape[-1]))


@dataclass(frozen=True, eq=False)
class GaussianMixture:
    """A weighted sum of J Gaussians in n dimensions. The weights need not sum to one.

    The shapes are (J,) for `log_weights`, (J, n) for `means` and (J, n, n) for `covariances`.
    """

    log_weights: Array
    means: Array
    covariances: Array

    @classmethod
    def of(cls, means: ArrayLike, covariances: ArrayLike, weights: ArrayLike | None = None) -> "GaussianMixture":
        """Make one Gaussian from a mean and a covariance, or a normalised mixture from stacks of them."""
        centres = np.array(means, float, ndmin=2)
        spreads = np.array(covariances, float, ndmin=3)
        shares = np.ones(len(centres)) if weights is None else np.array(weights, float, ndmin=1)
        if spreads.shape != (*centres.shape, centres.shape[1]) or shares.shape != centres.shape[:1]:
            raise InputError(
                f"Means {centres.shape}, covariances {spreads.shape} and weights {shares.shape} do not fit."
            )
        if (shares < 0).any() or not shares.sum() > 0:
            raise InputError("Mixture weights must be positive.")
        kept = shares > 0
        return cls(np.log(shares[kept] / shares.sum()), centres[kept], spreads[kept])

    def __len__(self) -> int:
        return len(self.log_weights)

    def __getitem__(self, index: Array | slice) -> "GaussianMixture":
        return GaussianMixture(self.log_weights[index], self.means[index], self.covariances[index])

    def __add__(self, other: "GaussianMixture") -> "GaussianMixture":
        return GaussianMixture(
            np.concatenate([self.log_weights, other.log_weights]),
            np.concatenate([self.means, other.means]),
            np.concatenate([self.covariances, other.covariances]),
        )

    def _scaled(self, log_factor: float) -> "GaussianMixture":
        """Multiply every weight by a factor. A factor of zero leaves no components."""
        if log_factor == -np.inf:
            return self[:0]
        return GaussianMixture(self.log_weights + log_factor, self.means, self.covariances)

    def _marginal(self, part: slice) -> "GaussianMixture":
        """Return the density of some of the entries."""
        return GaussianMixture(self.log_weights, self.means[:, part], self.covariances[:, part, part])

    def _joined(self, other: "GaussianMixture") -> "GaussianMixture":
        """Return the density of [x; a] for independent x and a, with a component for every pair of theirs."""
        n = self.means.shape[1]
        size = n + other.means.shape[1]
        means = np.empty((len(self), len(other), size))
        means[..., :n] = self.means[:, None]
        means[..., n:] = other.means
        covariances = np.zeros((len(self), len(other), size, size))
        covariances[..., :n, :n] = self.covariances[:, None]
        covariances[..., n:, n:] = other.covariances
        log_weights = (self.log_weights[:, None] + other.log_weights).ravel()
        return GaussianMixture(log_weights, means.reshape(-1, size), covariances.reshape(-1, size, size))

    def moments(self) -> tuple[Array, Array]:
        """Return the mean and covariance of the whole mixture."""
        weights = np.exp(self.log_weights - log_sum(self.log_weights))
        mean = weights @ self.means
        offsets = self.means - mean
        within = np.einsum("j,jab->ab", weights, self.covariances)
        between = (weights * offsets.T) @ offsets
        return mean, within + between

    def peak(self) -> tuple[Array, Array]:
        """Return the mean and covariance of the heaviest component, which is the paper's MAP estimate."""
        best = self.log_weights.argmax()
        return self.means[best], self.covariances[best]


@dataclass(frozen=True)
class Reduction:
    """The rules that keep a mixture small.

    Components lighter than `prune` (γ_p) are dropped, those within squared distance `merge` (γ_m) of each other are
    merged, and at most `cap` are kept.
    """

    prune: float = 1e-3
    merge: float = 3.0
    cap: int = 50

    def _survivors(self, log_weights: Array) -> Array:
        """Return the positions that pruning leaves, heaviest first. The heaviest always stays."""
        order = np.argsort(-log_weights, kind="stable")
        weights = np.exp(log_weights - log_sum(log_weights))
        heavy_count = max(np.count_nonzero(weights >= self.prune), 1)
        return order[: min(heavy_count, _CANDIDATES_PER_COMPONENT * self.cap)]

    def _merged(self, mixture: GaussianMixture) -> GaussianMixture:
        """Merge each heaviest component with its neighbours (Vo and Ma), given components in order of weight."""
        if len(mixture) < 2 or self.merge <= 0:
            return mixture[: self.cap]
        groups = self._groups(mixture)
        if len(groups) == len(mixture):
            return mixture
        return _moment_matched(mixture, groups)

    def _groups(self, mixture: GaussianMixture) -> list[Array]:
        """Return up to `cap` masks, each of the heaviest component that is still free and its free neighbours."""
        # distance[i, j] is that of mean j from component i, in the metric of component i.
        offsets = mixture.means.T - mixture.means[:, :, None]
        distance = (np.linalg.solve(cholesky(mixture.covariances), offsets) ** 2).sum(axis=1)
        is_close = distance <= self.merge

        groups: list[Array] = []
        is_free = np.ones(len(mixture), bool)
        while is_free.any() and len(groups) < self.cap:
            heaviest = is_free.argmax()
            group = is_free & is_close[:, heaviest]
            groups.append(group)
            is_free = is_free & ~group
        return groups


def _moment_matched(mixture: GaussianMixture, groups: list[Array]) -> GaussianMixture:
    """Replace each group of components by one with the same weight, mean and covariance."""
    member_log_weights = np.where(groups, mixture.log_weights, -np.inf)
    log_weights = np.logaddexp.reduce(member_log_weights, axis=1)
    shares = np.exp(member_log_weights - log_weights[:, None])
    centres = shares @ mixture.means
    offsets = mixture.means - centres[:, None]
    flat_covariances = mixture.covariances.reshape(len(mixture), -1)
    within = (shares @ flat_covariances).reshape(-1, *mixture.covariances.shape[1:])
    between = (shares[:, :, None] * offsets).mT @ offsets
    return GaussianMixture(log_weights, centres, within + between)
