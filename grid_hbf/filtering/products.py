"""Matrix products that stay quick on large systems."""

import numpy as np
from scipy import sparse

from .._types import Array

_SMALL = 20_000  # entries, up to which one dense product is the quickest
_FILLED = 0.1  # the share of a column that makes it dense


def flushed(matrix: Array) -> Array:
    """Zero the entries whose products would underflow, which makes processors crawl."""
    return matrix * (abs(matrix) >= (1e-18 if matrix.dtype == np.float32 else 1e-60))


class Product:
    """Multiplies by a matrix of which only some columns are dense, in the precision of what it is given."""

    def __init__(self, matrix: Array) -> None:
        is_dense = (matrix != 0).mean(axis=0) > _FILLED
        self._columns = np.flatnonzero(is_dense) if matrix.size > _SMALL else None
        dense = matrix if self._columns is None else matrix[:, self._columns]
        rest = None if self._columns is None else sparse.csr_array(matrix * ~is_dense)
        self._parts = {
            np.dtype(kind): (flushed(dense.astype(kind)), None if rest is None else rest.astype(kind))
            for kind in (np.float64, np.float32)
        }

    def __call__(self, values: Array) -> Array:
        dense, rest = self._parts[values.dtype]
        return dense.dot(values) if rest is None else dense.dot(values[self._columns]) + rest @ values
