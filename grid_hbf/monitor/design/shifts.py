"""A shift of the steady state that no cause accounts for.

A change that was not seen as it happened leaves no signature in the innovations. But z has taken it over, and the
channels settle elsewhere. Whitened, that shift is like one frame of innovations, and is searched in the same way.
"""

from functools import cached_property

import numpy as np

from ..._types import Array
from .design import Design
from .signatures import Signatures


class Shifts:
    """Whitens the shifts that effects bring, against a move of z with this `covariance` that has no cause."""

    def __init__(self, design: Design, covariance: Array) -> None:
        steady = design.steady_state
        by_slow = steady.channels[:, design.states.slow_rows]
        spread = by_slow @ covariance @ by_slow.T + steady.unknown @ steady.unknown.T
        spread += np.diag(design.noise**2 / design.window_frames)
        self.design = design
        self._view = np.linalg.solve(np.linalg.cholesky(spread), steady.channels)

    def of(self, effects: Array) -> Array:
        """Return the whitened shift of an effect, or of each of some columns."""
        return self._view @ effects

    def of_move(self, move: Array) -> Array:
        """Return that of a move of z."""
        return self._view[:, self.design.states.slow_rows] @ move

    @cached_property
    def signatures(self) -> Signatures:
        design = self.design
        layers = self._view[None].astype(design.effects.unit_effects.dtype)
        return Signatures(np.ones((1, 1), layers.dtype), layers, design.effects, design.errors)
