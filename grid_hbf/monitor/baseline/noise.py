"""The channels' noise, measured again while the grid is being watched."""

import warnings
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...model import Physics
from .. import priors
from . import statistics
from .channels import without_wild
from .real_packets import believed_readings, real_packets


class Noise(NamedTuple):
    """Each channel's σ, and notes for the user on those that are not as stated."""

    sigmas: Array
    notes: list[str]


def noise_in(physics: Physics, frames: list[Array]) -> Noise | None:
    """Measure the noise as in the first second. Returns None if too few packets agree.

    The grid may be swinging. So a channel counts only if its steps reverse each other as often as noise does.
    """
    frames = [without_wild(rows) for rows in frames]
    if not any(np.isfinite(rows).any() for rows in frames):
        return None
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # channels may be all NaN
        numbers, readings = believed_readings(frames, real_packets(physics, frames))
        if 2 * len(numbers) < len(frames):
            return None
        steps = np.diff(statistics.detrended(physics, numbers, readings).levels, axis=0)
        is_noise = statistics.reversals(steps) > priors.NOISELESS_REVERSALS
        measured = np.where(is_noise, np.nan_to_num(statistics.measured_noise(steps)), 0)
        return Noise(*statistics.noise_to_use(physics, measured, np.isfinite(steps).sum(axis=0)))
