"""A study's curves: detection against false alarms, and detection and delay against the attack's size."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .statistics import SECONDS_AN_HOUR, median, proportion
from .sweep import Point
from .trial import Trial

_THRESHOLDS = 40  # on an operating curve, at most
_SIZE_CLASSES = 8
_MOST_SEPARATE_SIZES = 2 * _SIZE_CLASSES  # beyond which sizes are gathered in classes
_SIZE_KEYS = (".mw", ".share")  # the endings of the sweep's keys that set an attack's size


class _Group(NamedTuple):
    """One detector's runs at one point of the sweep, whatever their attack's size."""

    point: Point  # without the keys of size
    detector: str
    trials: list[Trial]


def operating_curves(trials: list[Trial], points: list[Point]) -> Iterator[dict[str, Any]]:
    """For thresholds on each detector's score, yield the share of attacks and the quiet seconds an hour above it."""
    for group in _groups(trials, points):
        attack_scores, quiet_scores = _scores(group)
        quiet_seconds = sum(trial["metrics"][group.detector]["quiet_s"] for trial in group.trials)
        quiet_hours = quiet_seconds / SECONDS_AN_HOUR
        if not len(attack_scores) or not quiet_hours:
            continue
        for threshold in _thresholds(quiet_scores):
            yield {
                "point": group.point,
                "detector": group.detector,
                "threshold": threshold,
                "false_alarms_per_hour": float(np.sum(quiet_scores > threshold) / quiet_hours),
                "detection_rate": float(np.mean(attack_scores > threshold)),
            }


def size_curves(trials: list[Trial], points: list[Point]) -> Iterator[dict[str, Any]]:
    """Yield each detector's detection rate and delay, for runs grouped by the largest MW of their attack."""
    for group in _groups(trials, points):
        all_runs = [trial["metrics"][group.detector] for trial in group.trials]
        attacked_runs = [run for run in all_runs if run["attack_mw"] is not None]
        sizes = np.array([float(f"{run['attack_mw']:.3g}") for run in attacked_runs])  # to three digits
        classes = _size_classes(sizes)
        for size_class in np.unique(classes):
            members = np.flatnonzero(classes == size_class)
            runs = [attacked_runs[member] for member in members]
            yield {
                "point": group.point,
                "detector": group.detector,
                "runs": len(runs),
                "attack_mw": float(np.median(sizes[members])),
                "detection_rate": proportion([run["detected"] for run in runs]),
                "delay_s": median([run["delay_s"] for run in runs if run["delay_s"] is not None]),
            }


def _groups(trials: list[Trial], points: list[Point]) -> list[_Group]:
    """Group the runs for the curves. Those of release 1.0 have no scores, and are left out."""
    sizeless_points = [_without_size(point) for point in points]
    groups: dict[tuple[str, str], _Group] = {}
    for trial in trials:
        point = sizeless_points[trial["point"]]
        for detector in trial.get("scores", ()):
            key = (repr(point), detector)
            if key not in groups:
                groups[key] = _Group(point, detector, [])
            groups[key].trials.append(trial)
    return list(groups.values())


def _without_size(point: Point) -> Point:
    return {key: value for key, value in point.items() if not key.endswith(_SIZE_KEYS)}


def _scores(group: _Group) -> tuple[np.ndarray, np.ndarray]:
    """Return the scores of the group's attacks, and those of its quiet seconds with a zero for the curve's far end."""
    attack_scores = []
    quiet_scores = [0.0]
    for trial in group.trials:
        scores = trial["scores"][group.detector]
        if scores["attack"] is not None:
            attack_scores.append(scores["attack"])
        quiet_scores.extend(scores["quiet"])
    return np.array(attack_scores), np.array(quiet_scores)


def _thresholds(quiet_scores: np.ndarray) -> list[float]:
    """Return falling thresholds, whose false alarms are evenly spread on a logarithmic axis."""
    highest_first = np.sort(quiet_scores)[::-1]
    ranks = np.geomspace(1, len(highest_first), _THRESHOLDS).astype(int)
    return np.unique(highest_first[ranks - 1])[::-1].tolist()


def _size_classes(sizes: np.ndarray) -> np.ndarray:
    """Number each run's class. Each size is a class if there are few; otherwise classes have equally many runs."""
    lower_edges = np.unique(sizes)
    if len(lower_edges) > _MOST_SEPARATE_SIZES:
        lower_edges = np.unique(np.quantile(sizes, np.arange(_SIZE_CLASSES) / _SIZE_CLASSES))
    return np.searchsorted(lower_edges, sizes, "right")
