"""What the first second teaches: each channel's offset and noise, and the grid's frequency."""

import warnings
from dataclasses import dataclass

import numpy as np

from ..._errors import listing
from ..._types import Array
from ...model import Physics

_FEWEST = 4


@dataclass(frozen=True, eq=False)
class Baseline:
    offset: Array  # each channel at the first frame; NaN for one that never arrived
    frequency: Array  # each machine's deviation from nominal, in Hz
    noise: Array
    repeat_chance: Array  # that a working channel gives the same value twice running
    believed: list[int | None]  # the real packet of each frame that the fit rests on
    notes: list[str]
    swing: float  # rad by which the bus angles moved against each other, beyond noise

    def rest_angles(self, physics: Physics) -> Array:
        """The rotor angles at the first frame, in the sensors' frame of reference."""
        sensors, angles = physics.sensors, physics.rest_angles.copy()
        island, on = _islands(physics)
        turn = (self.offset - physics.operating_point) / np.where(sensors.per_radian > 0, sensors.per_radian, np.nan)
        for label in set(island):
            angles[island == label] += np.angle(np.nansum(np.exp(1j * turn[on == label])))
        direct = (sensors.kind == "delta") & np.isfinite(self.offset)
        angles[sensors.place[direct]] = self.offset[direct]
        return angles


def wrapped(differences: Array, per_radian: Array) -> Array:
    """Differences between channel values, with whole turns taken out of the angles."""
    period = 2 * np.pi * per_radian
    return differences - period * np.rint(differences / np.where(period > 0, period, np.inf))


def learn(physics: Physics, frames: list[Array]) -> Baseline | None:
    """Fit the operating point to the packets of the first frames. None if too few of them agree."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # channels may be all NaN
        believed = _real_packets(physics, _without_replays(frames))
        while True:
            times = np.array([k for k, row in enumerate(believed) if row is not None])
            if len(times) < _FEWEST:
                return None
            baseline, misfit = _fit(physics, times, np.array([frames[k][believed[k]] for k in times]), believed)
            if misfit < 2.5 or len(times) < 5 * _FEWEST:
                return baseline
            believed = believed[: times[len(times) // 2]]  # the grid moved: trust only the beginning


def _islands(physics: Physics) -> tuple[Array, Array]:
    """The island of each machine, and of each channel."""
    circuit, sensors = physics.circuit, physics.sensors
    nodes = np.where(sensors.on_bus, sensors.place, circuit.nodes[sensors.place * ~sensors.on_bus])
    return circuit.island[circuit.nodes], circuit.island[nodes]


def _distances(physics: Physics, packets: Array, reference: Array) -> Array:
    """The mean squared difference in units of noise, once a common turn of the angles is taken out."""
    per_radian = physics.sensors.per_radian
    angles, gaps = per_radian > 0, packets - reference
    turn = np.angle(np.nansum(np.exp(1j * gaps[:, angles] / per_radian[angles]), axis=1))
    gaps = wrapped(gaps - turn[:, None] * per_radian, per_radian) / physics.sensors.noise
    return np.nan_to_num(np.nanmean(np.log1p(gaps**2), axis=1), nan=np.inf)


def _without_replays(frames: list[Array]) -> list[Array]:
    """Blank the packets that repeat earlier ones, unless equal packets are normal for this stream."""
    first: dict[bytes, int] = {}
    fresh = [np.array([first.setdefault(row.tobytes(), k) == k for row in rows], bool) for k, rows in enumerate(frames)]
    if len(first) < 0.5 * sum(len(rows) > 0 for rows in frames) or frames[0].shape[1] < 4:
        return frames
    return [np.where(new[:, None], rows, np.nan) for new, rows in zip(fresh, frames, strict=True)]


def _real_packets(physics: Physics, frames: list[Array]) -> list[int | None]:
    """Real packets resemble each other and fakes do not, so follow the packet with the most look-alikes."""
    early = [rows[:200] for rows in frames if np.isfinite(rows).any()][:20]
    candidates = np.vstack(early[:8])
    starts, others = np.cumsum([0, *map(len, early[:-1])]), np.vstack(early)
    likeness = [
        np.quantile(np.minimum.reduceat(_distances(physics, others, row), starts), 0.4, method="higher")
        for row in candidates
    ]
    reference, usual = candidates[np.nanargmin(np.nan_to_num(likeness, nan=1e9))], np.nanmin([*likeness, 1e9])
    limit = max(usual, 0.8) + 0.3 + 2.5 / np.sqrt(len(reference))
    believed: list[int | None] = []
    for rows in frames:
        distances = _distances(physics, rows, reference)
        believed.append(int(distances.argmin()) if len(rows) and distances.min() < limit else None)
    while believed and believed[-1] is None:
        believed.pop()
    return believed


def _fit(physics: Physics, times: Array, values: Array, believed: list[int | None]) -> tuple[Baseline, float]:
    sensors, (island, on) = physics.sensors, _islands(physics)
    per_radian, seconds = sensors.per_radian, times[:, None] / physics.rate
    steps = wrapped(np.diff(values, axis=0), per_radian)
    is_speed = sensors.kind == "freq"
    frequency, slope = np.zeros(len(island)), np.zeros(len(per_radian))
    first = np.argmax(np.isfinite(values), axis=0), np.arange(len(per_radian))
    for label in set(island):
        angles, turning = (on == label) & (per_radian > 0), 2 * np.pi * per_radian * (on == label)
        hz = np.nan_to_num(np.nanmedian(steps[:, angles] / np.diff(seconds, axis=0) / turning[angles]))
        if angles.any():  # refine the rough rate by least squares
            level = values[:, angles] - hz * turning[angles] * seconds
            level = wrapped(level - level[first[0][angles], np.arange(angles.sum())], per_radian[angles])
            elapsed = np.where(np.isfinite(level), seconds, np.nan)
            elapsed -= np.nanmean(elapsed, axis=0)
            hz += np.nan_to_num(np.nansum(level / turning[angles] * elapsed) / np.nansum(elapsed**2))
        else:
            hz = np.nan_to_num(np.nanmedian(values[:, is_speed & (on == label)]) - physics.hz)
        frequency[island == label], slope = hz, slope + hz * turning
        values = values - hz * (is_speed & (on == label))

    level = values - slope * seconds
    level = level[first] + wrapped(level - level[first], per_radian)
    # Differences between frames show the noise even while the grid swings slowly.
    steps = np.diff(level, axis=0)
    measured = np.nanmedian(abs(steps - np.nanmedian(steps, axis=0)), axis=0) / 0.954
    noise, notes = _noise(physics, np.nan_to_num(measured), np.isfinite(steps).sum(axis=0))
    ordinary = ~(abs(level - np.nanmedian(level, axis=0)) > 6 * noise)
    offset = np.nanmean(np.where(ordinary, level, np.nan), axis=0)
    offset = np.where(np.isfinite(offset), offset, np.nanmedian(level, axis=0))
    # A speed offset that is only noise would contradict the angles for ever, so only a clear one is kept.
    error, excess = noise / np.sqrt(np.maximum(np.isfinite(level).sum(axis=0), 1)), offset - physics.hz
    common = np.nan_to_num(np.nanmedian(excess[is_speed]))
    common *= abs(common) > 5 * np.nan_to_num(np.median(error[is_speed]))
    offset = np.where(is_speed & (abs(excess - common) < 6 * error), physics.hz + common, offset)

    raw = np.diff(values, axis=0)
    repeats = ((raw == 0).sum(axis=0) + 0.5) / (np.isfinite(raw).sum(axis=0) + 0.5)
    # A channel without noise, as from a simulator, may stand still for any time.
    repeats[(measured < 0.2 * noise) & ((raw[1:] * raw[:-1] < 0).mean(axis=0) < 0.45)] = 1
    for kind in set(sensors.kind):  # a channel that never moves is judged by its fellows
        repeats[(sensors.kind == kind) & (repeats == 1)] = np.median(repeats[sensors.kind == kind])
    misfit = np.nanmean(np.minimum(((level - np.nanmean(level, axis=0)) / noise) ** 2, 400))
    apart = (level - offset)[:, sensors.kind == "va"]
    apart = (
        np.nanmean((apart - np.nanmean(apart, axis=1, keepdims=True)) ** 2, axis=0)
        - 2 * noise[sensors.kind == "va"] ** 2
    )
    swing = float(np.radians(np.sqrt(np.nanmax([0, *apart]))))
    return Baseline(offset, frequency, noise, repeats, believed, notes, swing), float(misfit)


def _noise(physics: Physics, measured: Array, counts: Array) -> tuple[Array, list[str]]:
    """The stated noise, unless a kind of channel, or a single one, is clearly noisier."""
    sensors, noise, notes = physics.sensors, physics.sensors.noise.copy(), []
    for kind in sorted(set(sensors.kind)):
        members = (sensors.kind == kind) & (counts > 2)
        ratio = np.mean(np.sort(measured[members] / noise[members])[: max(members.sum() * 9 // 10, 1)])
        if ratio > 1.1 + 6 / np.sqrt(max(counts[members].sum(), 1)):
            noise[members] *= 1.1 * ratio
            notes.append(f"The {kind} channels are {ratio:.1f} times as noisy as stated; the measured noise is used.")
    louder = measured > noise * (1.2 + 8 / np.sqrt(np.maximum(counts, 1)))
    if louder.any():
        noise[louder] = 1.1 * measured[louder]
        notes.append(f"Noisier than stated, and weighted so: {listing(np.array(sensors.names)[louder])}.")
    return noise, notes
