"""Which of the first packets are real, before there is any prediction to compare them with."""

import numpy as np

from ..._types import Array
from ...model import Physics
from .. import priors
from .channels import wrapped

_FAR = 1e9  # stands for a distance that cannot be measured


def real_packets(physics: Physics, frames: list[Array]) -> list[int | None]:
    """Return the row of each frame's real packet, or None, up to the last frame that has one.

    Real packets resemble each other and fakes do not, so those near the packet with most look-alikes are taken.
    """
    frames = _without_replays(frames)
    reference, usual_distance = _most_typical(physics, frames)
    limit = max(usual_distance, priors.NOISE_DISTANCE) + priors.DISTANCE_MARGIN
    limit += priors.DISTANCE_SCATTER / np.sqrt(len(reference))
    believed: list[int | None] = []
    for rows in frames:
        distances = _distances(physics, rows, reference)
        is_near = len(rows) and distances.min() < limit
        believed.append(int(distances.argmin()) if is_near else None)
    while believed and believed[-1] is None:
        believed.pop()
    return believed


def believed_readings(frames: list[Array], believed: list[int | None]) -> tuple[Array, Array]:
    """Return the numbers of the frames that have a real packet, and those packets."""
    numbers = [number for number, row in enumerate(believed) if row is not None]
    readings = [frames[number][believed[number]] for number in numbers]
    return np.array(numbers), np.array(readings)


def _most_typical(physics: Physics, frames: list[Array]) -> tuple[Array, float]:
    """Return the early packet that has a near one in most other frames, and its usual distance from those."""
    early = [rows[: priors.TYPICAL_ROWS] for rows in frames if np.isfinite(rows).any()]
    early = early[: priors.TYPICAL_WITNESSES]
    candidates = np.vstack(early[: priors.TYPICAL_CANDIDATES])
    witnesses = np.vstack(early)
    frame_starts = np.cumsum([0, *map(len, early[:-1])])
    usual_distances = []
    for candidate in candidates:
        nearest_by_frame = np.minimum.reduceat(_distances(physics, witnesses, candidate), frame_starts)
        usual_distances.append(np.quantile(nearest_by_frame, priors.TYPICAL_QUANTILE, method="higher"))
    best = np.nanargmin(np.nan_to_num(usual_distances, nan=_FAR))
    return candidates[best], np.nanmin([*usual_distances, _FAR])


def _distances(physics: Physics, packets: Array, reference: Array) -> Array:
    """Return each packet's mean log(1 + (difference / noise)²), once a common turn of the angles is taken out."""
    per_radian = physics.sensors.per_radian
    is_angle = per_radian > 0
    differences = packets - reference
    turn = np.angle(np.nansum(np.exp(1j * differences[:, is_angle] / per_radian[is_angle]), axis=1))
    differences = wrapped(differences - turn[:, None] * per_radian, per_radian) / physics.sensors.noise
    return np.nan_to_num(np.nanmean(np.log1p(differences**2), axis=1), nan=np.inf)


def _without_replays(frames: list[Array]) -> list[Array]:
    """Blank the packets that repeat those of earlier frames, unless equal packets are normal for this stream."""
    first_seen: dict[bytes, int] = {}
    blanked = []
    for number, rows in enumerate(frames):
        for row in rows:
            first_seen.setdefault(row.tobytes(), number)
        is_new = np.array([first_seen[row.tobytes()] == number for row in rows], bool)
        blanked.append(np.where(is_new[:, None], rows, np.nan))
    received = sum(len(rows) > 0 for rows in frames)
    mostly_repeat = len(first_seen) < priors.DISTINCT_SHARE * received
    too_narrow = frames[0].shape[1] < priors.FEWEST_CHANNELS
    return frames if mostly_repeat or too_narrow else blanked
