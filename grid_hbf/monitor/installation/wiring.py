"""Corrections to miswired channels."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._types import Array


class Wiring(NamedTuple):
    """A linear map from the channels as they come to what they should be. A `shift` of NaN sets a channel aside."""

    matrix: sparse.csr_array
    shift: Array

    @classmethod
    def of(
        cls, size: int, rows: dict[int, dict[int, float]] | None = None, shifts: dict[int, float] | None = None
    ) -> "Wiring":
        """Return the map that leaves all other channels alone. Each of `rows` has a channel's factors on others."""
        matrix = sparse.lil_array(sparse.eye_array(size))
        for channel, factors in (rows or {}).items():
            matrix[channel, channel] = 0
            for source, factor in factors.items():
                matrix[channel, source] = factor
        shift = np.zeros(size)
        for channel, value in (shifts or {}).items():
            shift[channel] = value
        return cls(sparse.csr_array(matrix), shift)

    def applied(self, packets: Array) -> Array:
        """Return a packet, or rows of packets, as they should be."""
        return (self.matrix @ packets.T).T + self.shift

    def after(self, earlier: "Wiring | None") -> "Wiring":
        """Return the map that makes the earlier corrections, and then these."""
        return self if earlier is None else Wiring(self.matrix @ earlier.matrix, self.applied(earlier.shift))
