"""Robust statistics of the first second's readings, which are (frame, channel) with NaN for what was lost."""

from typing import NamedTuple

import numpy as np

from ..._errors import listing
from ..._types import Array
from ...model import Physics
from .. import priors
from .channels import islands_of, wrapped

_MAD_OF_DIFFERENCES = 0.954  # the median absolute difference between two samples of N(0, 1)


class Detrended(NamedTuple):
    """Readings from which the steady turning of each island has been taken out."""

    frequency: Array  # each machine's deviation from nominal, in Hz
    readings: Array  # with that deviation taken off the speeds
    levels: Array  # with the turning taken off the angles too, so that each channel stands still


def detrended(physics: Physics, frames: Array, readings: Array) -> Detrended:
    """Find each island's frequency and take it out. `frames` has the number of each row of readings."""
    sensors = physics.sensors
    per_radian = sensors.per_radian
    machine_island, channel_island = islands_of(physics)
    seconds = frames[:, None] / physics.rate
    frequency = np.zeros(len(machine_island))
    slope = np.zeros(len(per_radian))
    for island in set(machine_island):
        is_here = channel_island == island
        is_angle = is_here & (per_radian > 0)
        is_speed = is_here & (sensors.kind == "freq")
        if is_angle.any():
            hz = _turning_rate(readings[:, is_angle], seconds, per_radian[is_angle])
        else:
            hz = np.nan_to_num(np.nanmedian(readings[:, is_speed]) - physics.hz)
        frequency[machine_island == island] = hz
        slope = slope + hz * (2 * np.pi * per_radian * is_here)
        readings = readings - hz * is_speed
    levels = readings - slope * seconds
    first = _first_readings(levels)
    return Detrended(frequency, readings, first + wrapped(levels - first, per_radian))


def _turning_rate(angles: Array, seconds: Array, per_radian: Array) -> float:
    """Return the Hz at which angles turn: roughly from the steps between frames, then refined by least squares."""
    per_turn = 2 * np.pi * per_radian
    steps = wrapped(np.diff(angles, axis=0), per_radian)
    rough_hz = np.nan_to_num(np.nanmedian(steps / np.diff(seconds, axis=0) / per_turn))
    left = angles - rough_hz * per_turn * seconds
    left = wrapped(left - _first_readings(left), per_radian)
    elapsed = np.where(np.isfinite(left), seconds, np.nan)
    elapsed -= np.nanmean(elapsed, axis=0)
    return rough_hz + np.nan_to_num(np.nansum(left / per_turn * elapsed) / np.nansum(elapsed**2))


def _first_readings(readings: Array) -> Array:
    first_frames = np.argmax(np.isfinite(readings), axis=0)
    return readings[first_frames, np.arange(readings.shape[1])]


def measured_noise(steps: Array) -> Array:
    """Return each channel's σ. The steps between frames show it even while the grid swings slowly."""
    median = np.nanmedian if np.isnan(steps).any() else np.median  # which is many times quicker
    return median(abs(steps - median(steps, axis=0)), axis=0) / _MAD_OF_DIFFERENCES


def reversals(steps: Array) -> Array:
    """Return the share of each channel's steps that go against the one before."""
    return (steps[1:] * steps[:-1] < 0).mean(axis=0)


def noise_to_use(physics: Physics, measured: Array, counts: Array) -> tuple[Array, list[str]]:
    """Return the stated noise, unless a kind of channel or a single one is clearly noisier, and notes that say so."""
    sensors = physics.sensors
    noise = sensors.noise.copy()
    notes = []
    for kind in sorted(set(sensors.kind)):
        members = (sensors.kind == kind) & (counts > 2)
        kept = max(members.sum() * priors.QUIETER_PERCENT // 100, 1)
        ratio = np.mean(np.sort(measured[members] / noise[members])[:kept])
        samples = max(counts[members].sum(), 1)
        if ratio > priors.NOISIER_KIND + priors.NOISIER_KIND_SCATTER / np.sqrt(samples):
            noise[members] *= priors.NOISE_MARGIN * ratio
            notes.append(f"The {kind} channels are {ratio:.1f} times as noisy as stated; the measured noise is used.")
    limit = priors.NOISIER_CHANNEL + priors.NOISIER_CHANNEL_SCATTER / np.sqrt(np.maximum(counts, 1))
    is_noisier = measured > noise * limit
    if is_noisier.any():
        noise[is_noisier] = priors.NOISE_MARGIN * measured[is_noisier]
        notes.append(f"Noisier than stated, and weighted so: {listing(np.array(sensors.names)[is_noisier])}.")
    return noise, notes


def offsets(physics: Physics, frames: Array, levels: Array, noise: Array, is_still: bool) -> Array:
    """Return each channel's mean level, without outliers. `frames` has the number of each row of levels."""
    median = np.nanmedian(levels, axis=0)
    is_outlier = abs(levels - median) > priors.OUTLIER * noise
    offset = np.nanmean(np.where(is_outlier, np.nan, levels), axis=0)
    offset = np.where(np.isfinite(offset), offset, median)

    # A speed offset that is only noise would contradict the angles for ever, so only a clear one is kept.
    is_speed = physics.sensors.kind == "freq"
    standard_error = noise / np.sqrt(np.maximum(np.isfinite(levels).sum(axis=0), 1))
    offset = offset - _own_speeds(physics, frames, levels)
    excess = offset - physics.hz
    common = np.nan_to_num(np.nanmedian(excess[is_speed]))
    if not abs(common) > priors.CLEAR_COMMON_OFFSET * np.nan_to_num(np.median(standard_error[is_speed])):
        common = 0.0
    has_own = is_still & (abs(excess - common) >= priors.CLEAR_OWN_OFFSET * standard_error)
    return np.where(is_speed & np.isfinite(offset) & ~has_own, physics.hz + common, offset)


def _own_speeds(physics: Physics, frames: Array, levels: Array) -> Array:
    """Return, for each speed channel, the Hz by which its rotor's angle shows that it has truly been running ahead."""
    sensors = physics.sensors
    seconds = frames[:, None] / physics.rate
    is_angle = sensors.kind == "delta"
    is_speed = sensors.kind == "freq"
    by_machine = np.zeros(physics.machines)
    for channel in np.flatnonzero(is_angle):
        by_machine[sensors.place[channel]] = _turning_rate(levels[:, [channel]], seconds, np.ones(1))
    speeds = np.zeros(len(is_speed))
    speeds[is_speed] = np.nan_to_num(by_machine)[sensors.place[is_speed]]
    return speeds


def repeat_chances(physics: Physics, readings: Array, measured: Array, noise: Array) -> Array:
    """Return the chance that each channel, while it works, gives the same value twice running."""
    kinds = physics.sensors.kind
    steps = np.diff(readings, axis=0)
    chances = ((steps == 0).sum(axis=0) + 0.5) / (np.isfinite(steps).sum(axis=0) + 0.5)
    # A channel without noise, as from a simulator, may stand still for any time.
    is_noiseless = (measured < priors.NOISELESS_SHARE * noise) & (reversals(steps) < priors.NOISELESS_REVERSALS)
    chances[is_noiseless] = 1
    for kind in set(kinds):  # a channel that never moves is judged by its fellows
        chances[(kinds == kind) & (chances == 1)] = np.median(chances[kinds == kind])
    return chances


def misfit(levels: Array, noise: Array) -> float:
    """Return the mean χ² of the readings against a grid that stands still."""
    chi2 = ((levels - np.nanmean(levels, axis=0)) / noise) ** 2
    return float(np.nanmean(np.minimum(chi2, priors.LARGEST_BASELINE_CHI2)))


def swing(physics: Physics, deviations: Array, noise: Array) -> float:
    """Return the radians by which the bus angles moved against each other, beyond noise."""
    is_bus_angle = physics.sensors.kind == "va"
    angles = deviations[:, is_bus_angle]
    relative = angles - np.nanmean(angles, axis=1, keepdims=True)
    variances = np.nanmean(relative**2, axis=0) - 2 * noise[is_bus_angle] ** 2
    return float(np.radians(np.sqrt(np.nanmax([0, *variances]))))
