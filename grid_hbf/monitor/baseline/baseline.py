"""The baseline, and the first frames from which it is learnt."""

import warnings
from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...model import Physics
from .. import priors
from . import statistics
from .channels import without_wild
from .real_packets import believed_readings, real_packets


@dataclass(frozen=True, eq=False)
class Baseline:
    """What the first second showed of the grid and of its sensors."""

    offset: Array  # each channel at the first frame; NaN for one that never arrived
    frequency: Array  # each machine's deviation from nominal, in Hz
    noise: Array  # each channel's σ
    repeat_chance: Array  # that a working channel gives the same value twice running
    believed: list[int | None]  # the row of the real packet, for each frame that the fit rests on
    notes: list[str]  # for the user
    swing: float  # rad by which the bus angles moved against each other, beyond noise
    misfit: float  # the mean χ² of the readings against a grid that stands still


class FirstFrames:
    """Collects frames from the first usable packet on, until there are enough to learn a baseline from."""

    def __init__(self, physics: Physics) -> None:
        self._physics = physics
        self._needed = max(round(priors.LEARNING_SECONDS * physics.rate), priors.FEWEST_LEARNING_FRAMES)
        self._frames: list[Array] = []

    def add(self, rows: Array) -> tuple[Baseline, list[Array]] | None:
        """Take a frame. Returns the baseline and its frames once it is known; if those disagree, it starts again."""
        rows = without_wild(rows)
        if self._frames or np.isfinite(rows).any():
            self._frames.append(rows)
        if len(self._frames) < self._needed:
            return None
        frames = self._frames
        self._frames = []
        baseline = learn(self._physics, frames)
        return (baseline, frames) if baseline else None


def learn(physics: Physics, frames: list[Array]) -> Baseline | None:
    """Fit the operating point to the packets of these frames. Returns None if too few of them agree."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # channels may be all NaN
        believed = real_packets(physics, frames)
        while True:
            numbers, readings = believed_readings(frames, believed)
            if len(numbers) < priors.FEWEST_AGREEING:
                return None
            baseline = _fitted(physics, numbers, readings, believed)
            if baseline.misfit < priors.STILL_MISFIT or len(numbers) < priors.FEWEST_TO_HALVE:
                return baseline
            believed = believed[: numbers[len(numbers) // 2]]  # the grid moved: trust only the beginning


def _fitted(physics: Physics, numbers: Array, readings: Array, believed: list[int | None]) -> Baseline:
    frequency, readings, levels = statistics.detrended(physics, numbers, readings)
    steps = np.diff(levels, axis=0)
    measured = statistics.measured_noise(steps)
    noise, notes = statistics.noise_to_use(physics, np.nan_to_num(measured), np.isfinite(steps).sum(axis=0))
    misfit = statistics.misfit(levels, noise)
    offset = statistics.offsets(physics, numbers, levels, noise, is_still=misfit < priors.STILL_MISFIT)
    return Baseline(
        offset=offset,
        frequency=frequency,
        noise=noise,
        repeat_chance=statistics.repeat_chances(physics, readings, measured, noise),
        believed=believed,
        notes=notes,
        swing=statistics.swing(physics, levels - offset, noise),
        misfit=misfit,
    )
