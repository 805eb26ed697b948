"""A hypothesis's Gaussian: a mean, and the covariance that it has beyond the shared steady one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._types import Array
from ...filtering.steady import SteadyFilter, conditioned
from .. import priors


class Gaussian(NamedTuple):
    """N(mean, P + U Uᵀ), where P is the steady filter's and U is `root`, or None for no columns.

    The rows are the design's states, then each track's parameters. P is zero for those.
    """

    mean: Array
    root: Array | None = None

    @property
    def rank(self) -> int:
        """The number of columns of U."""
        return 0 if self.root is None else self.root.shape[1]

    def widened(self, columns: Array, dtype: DTypeLike) -> "Gaussian":
        """Add the covariance `columns` · `columns`ᵀ. The rows that they lack at the end are zero."""
        added = np.zeros((len(self.mean), columns.shape[1]), dtype)
        added[: len(columns)] = columns
        return Gaussian(self.mean, added if self.root is None else np.hstack([self.root, added]))

    def widened_by(self, rows: Array, sigmas: ArrayLike, dtype: DTypeLike) -> "Gaussian":
        """Add an independent σ to each of these rows."""
        columns = np.zeros((len(self.mean), len(rows)))
        columns[rows, np.arange(len(rows))] = sigmas
        return self.widened(columns, dtype)

    def extended(self, values: Array) -> "Gaussian":
        """Append parameters that are known to have these values."""
        root = None if self.root is None else np.pad(self.root, ((0, len(values)), (0, 0)))
        return Gaussian(np.r_[self.mean, values], root)

    def without(self, rows: slice) -> "Gaussian":
        """Marginalise these parameters out."""
        root = None if self.root is None else np.delete(self.root, rows, axis=0)
        return Gaussian(np.delete(self.mean, rows), root)

    def shifted(self, rows: slice, by: Array) -> "Gaussian":
        mean = self.mean.copy()
        mean[rows] += by
        return Gaussian(mean, self.root)

    def with_known(self, rows: Array | slice, values: ArrayLike) -> "Gaussian":
        """Set these parameters to known values, whatever they were."""
        mean = self.mean.copy()
        mean[rows] = values
        if self.root is None:
            return Gaussian(mean)
        root = self.root.copy()
        root[rows] = 0
        return Gaussian(mean, root)

    def with_multiple_added(self, rows: slice, direction: Array, source: int) -> "Gaussian":
        """Add `direction` times the parameter in row `source` to these rows."""
        mean = self.shifted(rows, self.mean[source] * direction).mean
        if self.root is None:
            return Gaussian(mean)
        root = self.root.copy()
        root[rows] += np.outer(direction, root[source])
        return Gaussian(mean, root)

    def given(self, rows: slice, mean: Array, root: Array) -> "Gaussian":
        """Replace the marginal of these parameters, and let all that is correlated with them follow."""
        assert self.root is not None
        return Gaussian(*conditioned(self.mean, self.root, rows, mean, root))

    def compressed(self, steady: SteadyFilter, frame: int) -> "Gaussian":
        """Drop the columns of U that no longer matter: every few frames, or as soon as there are very many."""
        if self.root is None:
            return self
        spare_columns = self.rank - (len(self.mean) - steady.system.size)  # beyond one for each parameter
        if frame % priors.COMPRESS_EVERY and spare_columns <= 2 * priors.MOST_COLUMNS:
            return self
        most = max(priors.MOST_COLUMNS, int(priors.KEPT_COLUMNS * spare_columns))
        return Gaussian(self.mean, steady.compress(self.root, priors.NEGLIGIBLE_CHI2, most))
