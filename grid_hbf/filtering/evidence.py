"""The evidence for narrow hypotheses about a parameter, from its posterior under one broad prior (Savage–Dickey).

With the prior N(0, I) divided out, the posterior N(m, P) amounts to one observation y = R c + v with v ~ N(0, I) and
Rᵀ R = P⁻¹ − I. A hypothesis says c = μ + W t + ε E u with t, u ~ N(0, I), and so y ~ N(R μ, I + ε² Λ + R W Wᵀ Rᵀ), in
the axes in which R E Eᵀ Rᵀ is the diagonal Λ. Every hypothesis is weighed at several levels ε of error.
"""

from typing import NamedTuple

import numpy as np

from .._types import Array

_LEAST_INFORMATION = 1e-6


class Fits(NamedTuple):
    """For each level and hypothesis: its log evidence against the broad prior's, and the posterior of t."""

    log_evidence: Array
    means: Array
    covariances: Array


class Observation:
    """`errors` is E Eᵀ, and `levels` are the ε. Columns must be passed through `view` (R) before they are weighed."""

    def __init__(self, mean: Array, covariance: Array, errors: Array, levels: Array) -> None:
        variances, axes = np.linalg.eigh(covariance)
        variances = variances.clip(1e-14, 1 / (1 + _LEAST_INFORMATION))
        reach = np.sqrt(1 / variances - 1)
        value, view = mean @ axes / (variances * reach), (axes * reach).T
        self._broad = -0.5 * (value**2 @ variances - np.log(variances).sum())
        spread, turn = np.linalg.eigh(view @ errors @ view.T)
        self.value, self.view = value @ turn, turn.T @ view
        self._errors, self._levels = errors, levels
        self._weights = 1 / (1 + levels[:, None] ** 2 * spread.clip(0))

    def size(self, columns: Array) -> Array:
        """The least-squares coefficient of each column alone."""
        return (self._weights[1] * self.value) @ columns / (self._weights[1] @ columns**2 + 1e-30)

    def chi2(self, columns: Array) -> Array:
        """What each column alone explains."""
        return self.size(columns) * ((self._weights[1] * self.value) @ columns)

    def along(self, direction: Array) -> tuple[Array, float]:
        """The row that estimates by what factor c is a multiple of `direction`, and that estimate's variance."""
        seen = self.view @ direction
        return seen @ self.view / (seen @ seen + 1e-30), 1 / (seen @ seen + 1e-30)

    def best_pairs(self, columns: Array, count: int) -> tuple[Array, Array]:
        """The pairs of columns that fit best, with N(0, 1) coefficients. One of each is among the best alone."""
        weighted = columns.T * self._weights[1]
        scores, own = weighted @ self.value, (weighted * columns.T).sum(axis=1) + 1
        first = np.argsort(-(scores**2) / own)[:count]
        cross = weighted[first] @ columns
        left = (own - cross**2 / own[first, None]).clip(1)
        fits = (scores**2 / own - np.log(own))[first, None] + (scores - cross * (scores / own)[first, None]) ** 2 / left
        fits -= np.log(left)
        fits[:, first] = np.where(np.tri(len(first), dtype=bool), -np.inf, fits[:, first])
        best = np.argsort(-fits, axis=None)[: min(count, np.isfinite(fits).sum())]
        return first[best // len(own)], best % len(own)

    def weigh(self, columns: Array, means: Array | None = None) -> Fits:
        """`columns` is R W, as (hypotheses, parameters, columns), and `means` R μ, as (hypotheses, parameters)."""
        misses = self.value[None] if means is None else self.value - means
        weighted = columns.transpose(0, 2, 1) * self._weights[:, None, None, :]
        information = weighted @ columns + np.eye(columns.shape[2])
        scores = (weighted @ misses[:, :, None])[..., 0]
        covariances = np.linalg.inv(information)
        fitted = (covariances @ scores[..., None])[..., 0]
        chi2 = self._weights @ (misses**2).T - (scores * fitted).sum(axis=2)
        widths = np.linalg.slogdet(information)[1] - np.log(self._weights).sum(axis=1)[:, None]
        return Fits(-0.5 * (chi2 + widths) - self._broad, fitted, covariances)

    def posterior(self, mean: Array, columns: Array, level: int) -> tuple[Array, Array]:
        """The mean of c, and columns of its covariance, under one hypothesis. Here μ and W are not yet viewed."""
        variances, axes = np.linalg.eigh(columns @ columns.T + self._levels[level] ** 2 * self._errors)
        root = axes * np.sqrt(variances.clip(0))
        turn, gains, axes = np.linalg.svd(self.view @ root)
        root = root @ axes.T / np.sqrt(1 + gains**2)
        return mean + root @ (gains / np.sqrt(1 + gains**2) * ((self.value - self.view @ mean) @ turn)), root
