"""Detection against false alarms, and detection and delay against the attack's size."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from .statistics import median, proportion

Trial = dict[str, Any]
_THRESHOLDS, _SIZES = 40, 8
_SIZE_KEYS = (".mw", ".share")


def _groups(trials: list[Trial], points: list[dict[str, Any]]) -> Iterator[tuple[dict[str, Any], str, list[Trial]]]:
    """Each detector's runs at each point of the sweep, whatever their size. Those of release 1.0 have no scores."""
    groups: dict[tuple[str, str], list[Trial]] = defaultdict(list)
    others = [{key: value for key, value in point.items() if not key.endswith(_SIZE_KEYS)} for point in points]
    for trial in trials:
        for name in trial.get("scores", ()):
            groups[repr(others[trial["point"]]), name].append(trial)
    for (_, name), members in groups.items():
        yield others[members[0]["point"]], name, members


def operating_curves(trials: list[Trial], points: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """For thresholds on each detector's score: the attacks that pass it, and the quiet seconds an hour that do."""
    for point, name, members in _groups(trials, points):
        attacks = np.array([score for t in members if (score := t["scores"][name]["attack"]) is not None])
        quiet = np.sort([0.0, *(score for trial in members for score in trial["scores"][name]["quiet"])])[::-1]
        hours = sum(trial["metrics"][name]["quiet_s"] for trial in members) / 3600
        if len(attacks) and hours:
            for threshold in np.unique(quiet[np.geomspace(1, len(quiet), _THRESHOLDS).astype(int) - 1])[::-1].tolist():
                rates = {
                    "false_alarms_per_hour": np.sum(quiet > threshold) / hours,
                    "detection_rate": np.mean(attacks > threshold),
                }
                yield {"point": point, "detector": name, "threshold": threshold} | {
                    k: float(v) for k, v in rates.items()
                }


def size_curves(trials: list[Trial], points: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Runs by the largest MW of their attack: each size if there are few, and otherwise in classes of equal number."""
    for point, name, members in _groups(trials, points):
        runs = [trial["metrics"][name] for trial in members if trial["metrics"][name]["attack_mw"] is not None]
        sizes = np.array([float(f"{run['attack_mw']:.3g}") for run in runs])
        edges = np.unique(sizes)
        if len(edges) > 2 * _SIZES:
            edges = np.unique(np.quantile(sizes, np.arange(_SIZES) / _SIZES))
        for number in np.unique(classes := np.searchsorted(edges, sizes, "right")):
            own = [run for run, other in zip(runs, classes, strict=True) if other == number]
            yield {
                "point": point,
                "detector": name,
                "runs": len(own),
                "attack_mw": float(np.median(sizes[classes == number])),
                "detection_rate": proportion([run["detected"] for run in own]),
                "delay_s": median([run["delay_s"] for run in own if run["delay_s"] is not None]),
            }
