"""The evidence for narrow priors of a parameter c, from its posterior under one broad prior (Savage–Dickey).

With the prior N(0, I) divided out, the posterior N(m, P) amounts to one observation y = R c + v, with v ~ N(0, I) and
Rᵀ R = P⁻¹ − I.

Each narrow prior is a *candidate*: c = μ + W t + ε E e, with t, e ~ N(0, I). W t is its own part, and ε E e is an error
that all candidates share, which is tried at several *grades* ε. In the axes in which R E Eᵀ Rᵀ is the diagonal Λ, the
evidence is the density of y under N(R μ, I + ε² Λ + R W Wᵀ Rᵀ).
"""

from typing import NamedTuple

import numpy as np

from .._types import Array

# The posterior's variances are held within these bounds, so that R is finite and can be inverted.
_LEAST_VARIANCE = 1e-14
_LEAST_INFORMATION = 1e-6
_SCREENING_GRADE = 1  # the position of the grade of error at which single columns and pairs are screened
_TINY = 1e-30  # keeps a column that the observation cannot see from dividing by zero


class Fits(NamedTuple):
    """For each grade and candidate: its log evidence against the broad prior's, and the posterior of t."""

    log_evidence: Array
    means: Array
    covariances: Array


class Groups(NamedTuple):
    """Groups of columns, the best first."""

    members: Array  # (groups, size): positions of columns
    gain: float  # nats by which the best fits better than the best group with one column less


def _best_distinct(members: Array, fits: Array, count: int) -> tuple[Array, Array]:
    """Return the best groups of one of `members` and a further column, with their `fits` (group, column)."""
    size = members.shape[1] + 1
    tried = min(size * count, np.isfinite(fits).sum())  # each group is found in up to `size` ways
    best = np.argsort(-fits, axis=None)[:tried]
    group, column = np.unravel_index(best, fits.shape)
    grown = np.sort(np.c_[members[group], column], axis=1)
    _, first_finds = np.unique(grown, axis=0, return_index=True)
    kept = np.sort(first_finds)[:count]
    return grown[kept], fits.ravel()[best[kept]]


class Observation:
    """The observation y = R c + v that a posterior amounts to. `value` is y, and `view` is R.

    `errors` is E Eᵀ, and `grades` are the ε. Columns must be passed through `view` before they are weighed.
    """

    def __init__(self, mean: Array, covariance: Array, errors: Array, grades: Array) -> None:
        self._errors = errors
        self._grades = grades

        # In the axes of P, R is diagonal.
        variances, axes = np.linalg.eigh(covariance)
        variances = variances.clip(_LEAST_VARIANCE, 1 / (1 + _LEAST_INFORMATION))
        gains = np.sqrt(1 / variances - 1)
        value = mean @ axes / (variances * gains)
        view = (axes * gains).T
        self._broad_log_evidence = -0.5 * (value**2 @ variances - np.log(variances).sum())

        # Turn to the axes in which the error is diagonal. The precisions are (I + ε² Λ)⁻¹, with a row for each grade.
        error_variances, error_axes = np.linalg.eigh(view @ errors @ view.T)
        self.value = value @ error_axes
        self.view = error_axes.T @ view
        self._precisions = 1 / (1 + grades[:, None] ** 2 * error_variances.clip(0))

    def size(self, columns: Array) -> Array:
        """Return the least-squares coefficient of each column alone."""
        information = self._precisions[_SCREENING_GRADE] @ columns**2
        return self._scores(columns) / (information + _TINY)

    def chi2(self, columns: Array) -> Array:
        """Return the χ² that each column alone explains."""
        return self.size(columns) * self._scores(columns)

    def along(self, direction: Array) -> tuple[Array, float]:
        """Return the row that estimates by what factor c is a multiple of `direction`, and that estimate's variance."""
        seen = self.view @ direction
        information = seen @ seen + _TINY
        return seen @ self.view / information, 1 / information

    def best_groups(self, columns: Array, size: int, count: int) -> Groups:
        """Find up to `count` groups of `size` columns that fit best together, with N(0, 1) coefficients.

        This is a beam search: each of the `count` best smaller groups is tried with every further column.
        """
        weighted = columns.T * self._precisions[_SCREENING_GRADE]
        scores = weighted @ self.value
        information = (weighted * columns.T).sum(axis=1) + 1
        members = np.zeros((1, 0), int)
        fits = np.zeros(1)
        gain = 0.0
        for known in range(size):
            # Rows are groups. What is left to each further column is what the group does not explain.
            cross = weighted[members] @ columns
            within = np.take_along_axis(cross, members[:, None, :], axis=2) + np.eye(known)
            explained = np.linalg.solve(within, cross)
            information_left = (information - (explained * cross).sum(axis=1)).clip(1)
            scores_left = scores - np.einsum("gk,gkc->gc", scores[members], explained)
            grown = fits[:, None] + (scores_left**2 / information_left - np.log(information_left)) / 2
            np.put_along_axis(grown, members, -np.inf, axis=1)
            gain = grown.max() - fits.max()
            members, fits = _best_distinct(members, grown, count)
        return Groups(members, float(gain))

    def weigh(self, columns: Array, means: Array | None = None) -> Fits:
        """Fit every candidate at every grade of error.

        `columns` is R W, as (candidates, parameters, columns), and `means` is R μ, as (candidates, parameters).
        """
        residuals = self.value[None] if means is None else self.value - means
        weighted = columns.transpose(0, 2, 1) * self._precisions[:, None, None, :]
        information = weighted @ columns + np.eye(columns.shape[2])
        scores = (weighted @ residuals[:, :, None])[..., 0]
        covariances = np.linalg.inv(information)
        fitted = (covariances @ scores[..., None])[..., 0]
        chi2 = self._precisions @ (residuals**2).T - (scores * fitted).sum(axis=2)
        log_determinants = np.linalg.slogdet(information).logabsdet - np.log(self._precisions).sum(axis=1)[:, None]
        log_evidence = -0.5 * (chi2 + log_determinants) - self._broad_log_evidence
        return Fits(log_evidence, fitted, covariances)

    def posterior(self, mean: Array, columns: Array, grade: int) -> tuple[Array, Array]:
        """Return the mean of c, and columns of its covariance, under one candidate.

        `mean` is μ and `columns` is W. Here they have not been passed through `view`.
        """
        variances, axes = np.linalg.eigh(columns @ columns.T + self._grades[grade] ** 2 * self._errors)
        prior_root = axes * np.sqrt(variances.clip(0))

        # Along its singular vectors the update is one scalar update for each direction.
        left, gains, right = np.linalg.svd(self.view @ prior_root)
        innovation_sigmas = np.sqrt(1 + gains**2)
        root = prior_root @ right.T / innovation_sigmas
        innovations = (self.value - self.view @ mean) @ left
        return mean + root @ (gains / innovation_sigmas * innovations), root

    def _scores(self, columns: Array) -> Array:
        """Return each column's weighted product with the observation."""
        return (self._precisions[_SCREENING_GRADE] * self.value) @ columns
