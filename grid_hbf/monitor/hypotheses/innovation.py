"""How well a hypothesis has been predicting the packets, and which of them it has believed."""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..intake.frame import Frame


class Innovation(NamedTuple):
    """A frame's innovation, and the running mean that shows whether the innovations are white."""

    expected: Array | None = None  # the channels, as they were predicted
    normalised: Array | None = None  # whitened, less what U accounts for. None if the frame had no packet
    running_mean: Array | float = 0.0
    misfit: float = 0.0  # the χ² of that mean over its bound: above one, the hypothesis does not fit

    def next(self, expected: Array, normalised: Array | None) -> "Innovation":
        """Return that of the next frame, which does not count in the running mean."""
        return Innovation(expected, normalised, self.running_mean, self.misfit)

    def averaged(self, expected: Array, normalised: Array, frame: Frame, smoothing: float) -> "Innovation":
        """Return that of the next frame, which has the share `smoothing` in the running mean."""
        mean = self.running_mean + smoothing * (normalised - self.running_mean)
        chi2 = float(np.dot(mean, mean)) * (2 / smoothing - 1)  # the mean of white noise has the inverse variance
        return Innovation(expected, normalised, mean, chi2 / frame.chi2_bound)

    def excused(self) -> "Innovation":
        """Shrink the running mean to half its bound, since more process noise now allows for it."""
        return self._replace(running_mean=self.running_mean / math.sqrt(2 * self.misfit))


class Reception(NamedTuple):
    """The packets that a hypothesis has gone without, and how it will take the next ones."""

    gap: int = 0  # frames since it believed a packet
    continuous: int = 0  # how many of those had packets that continued each other
    smear: tuple[Array, ...] = ()  # for each of the next frames, columns of further measurement noise

    def believed(self) -> "Reception":
        """Return it after a frame whose packet was believed."""
        return Reception(0, 0, self.smear[1:])

    def missed(self, is_continuous: bool) -> "Reception":
        """Return it after a frame that was lost, or whose packet was taken for a fake."""
        continuous = self.continuous + 1 if is_continuous else self.continuous
        return Reception(self.gap + 1, continuous, self.smear[1:])

    def after_skipping(self, frames: int) -> "Reception":
        return self._replace(gap=self.gap + frames)

    def smeared(self, smear: tuple[Array, ...]) -> "Reception":
        return self._replace(smear=smear)
