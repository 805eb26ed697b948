"""A frame as the hypotheses get it: one packet, and the odds that it is a fake.

Fakes may be anywhere from just beside the truth to far away, so their density κ is uniform in the logarithm of the
distance from the prediction. Each hypothesis weighs that against its own likelihood ℓ of the packet.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...filtering.steady import UNKNOWN
from .. import priors


@dataclass(slots=True)
class Frame:
    """The chosen packet of one frame. Frames are kept for a while, so that new hypotheses can be filtered through."""

    number: int
    # How large innovations may be
    variance_factor: float = 1.0  # on their variance, which is above one after lost frames
    chi2_bound: float = 1.0  # on the χ² of their running mean, while the model fits
    calm_misfit: float = 1.0  # the share of that bound below which the process noise may be lowered
    skipped: int = 0  # frames of a long outage just before it, which were not stepped through
    # The packet, if there is one
    packet: Array | None = None  # as it came
    row: int | None = None  # among the frame's packets
    values: Array | None = None  # less the channels' offsets
    missing: Array | None = None  # for each channel, if any is not to be used
    channel_count: int = 0  # of those that are
    # Whether it is real
    log_fake_odds: float = 0.0  # before its values are seen
    is_credible: bool = True  # it may be real, even if no hypothesis predicts it
    is_continuous: bool = True  # it lies on a smooth path with two packets before it
    is_restored: bool = False  # a sensor that was first dropped as a spike is back in it

    def residual(self, expected: Array) -> Array:
        """Return the values less a prediction, with NaN for those that are missing."""
        if self.values is None:
            return np.full(len(expected), np.nan)
        residual = self.values - expected
        if self.missing is not None:
            residual[self.missing] = np.nan
        return residual

    def is_real(self, chi2: float) -> bool:
        """Tell whether a packet with this χ² is likelier real than fake."""
        return chi2 < self.channel_count or log_real_over_fake(chi2, self.channel_count) > self.log_fake_odds

    def log_likelihood_of_fake(self, residual: Array, noise: Array) -> float:
        """Return the log of the odds of a fake times κ, on the scale of a hypothesis's log likelihood."""
        count = self.channel_count
        half_chi2 = max(float(((residual / noise) ** 2).sum()), count) / 2
        log_density = math.lgamma(count / 2) - count / 2 * math.log(half_chi2) - math.log(priors.FAKE_RANGE)
        log_noise = float(np.log(noise).sum())
        log_missing = (len(noise) - count) * math.log(UNKNOWN)
        return self.log_fake_odds + log_density - log_noise - log_missing


def log_real_over_fake(chi2: float, channels: int) -> float:
    """Return log ℓ/κ. Nothing is suspicious about a packet that is closer than expected."""
    half_chi2 = max(chi2, channels) / 2
    return channels / 2 * math.log(half_chi2) - half_chi2 - math.lgamma(channels / 2) + math.log(priors.FAKE_RANGE)
