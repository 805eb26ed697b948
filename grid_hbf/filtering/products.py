"""Matrix products that stay quick on large systems."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._types import Array

_MAX_DENSE_ENTRIES = 20_000  # up to this size one dense product is the quickest
_DENSE_COLUMN_SHARE = 0.1  # a column with a larger share of non-zero entries is dense
_MAX_DIRECT_INVERSE = 64  # rows up to which a triangular matrix is inverted as a whole
# The product of two entries smaller than these would be at or near underflow.
_TINY_IN_SINGLE = 1e-18
_TINY_IN_DOUBLE = 1e-60


def flushed(matrix: Array) -> Array:
    """Zero the entries whose products would underflow, which makes processors crawl."""
    tiny = _TINY_IN_SINGLE if matrix.dtype == np.float32 else _TINY_IN_DOUBLE
    return matrix * (abs(matrix) >= tiny)


def solve_lower(lower: Array, right: Array) -> Array:
    """Return L⁻¹ B for a lower triangular L, by halves and in the precision of B. NumPy has no such solver."""
    if len(lower) <= _MAX_DIRECT_INVERSE:
        inverse = flushed(np.linalg.inv(lower).astype(right.dtype))
        return flushed(inverse @ right)
    half = len(lower) // 2
    top = solve_lower(lower[:half, :half], right[:half])
    coupling = flushed(lower[half:, :half].astype(right.dtype))
    bottom = solve_lower(lower[half:, half:], right[half:] - coupling @ top)
    return np.vstack([top, bottom])


class _Parts(NamedTuple):
    """A matrix as its dense columns and its sparse rest. A small matrix is dense as a whole, and has no rest."""

    dense: Array
    rest: sparse.csr_array | None


class Product:
    """Multiplies by a matrix of which only some columns are dense, in the precision of what it is given."""

    def __init__(self, matrix: Array) -> None:
        is_dense = (matrix != 0).mean(axis=0) > _DENSE_COLUMN_SHARE
        self._dense_columns = np.flatnonzero(is_dense)
        if matrix.size > _MAX_DENSE_ENTRIES:
            dense = matrix[:, self._dense_columns]
            rest = sparse.csr_array(matrix * ~is_dense)
        else:
            dense = matrix
            rest = None
        self._parts: dict[np.dtype, _Parts] = {}
        for dtype in (np.dtype(np.float64), np.dtype(np.float32)):
            typed_rest = None if rest is None else rest.astype(dtype)
            self._parts[dtype] = _Parts(flushed(dense.astype(dtype)), typed_rest)

    def __call__(self, values: Array) -> Array:
        dense, rest = self._parts[values.dtype]
        if rest is None:
            return dense.dot(values)
        return dense.dot(values[self._dense_columns]) + rest @ values
