"""A study's results as tables: data frames for analysis, and rows of text for people."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._tables import csv_text
from .statistics import TITLES, Interval
from .sweep import Point, point_labels
from .trial import Trial

if TYPE_CHECKING:
    import pandas as pd


def flat_table(entries: Iterable[dict[str, Any]]) -> "pd.DataFrame":
    """Return a row for each entry, with a column for each key of its point and three for each interval."""
    import pandas as pd

    return pd.DataFrame([_flat_row(entry) for entry in entries])


def _flat_row(entry: dict[str, Any]) -> dict[str, Any]:
    row = {}
    for name, value in entry.items():
        is_interval = name in TITLES and not isinstance(value, float)  # an operating curve has plain rates
        if name == "point":
            row.update(value)
        elif is_interval:
            row[name] = value["value"] if value else np.nan
            row[f"{name}_low"] = value["low"] if value else np.nan
            row[f"{name}_high"] = value["high"] if value else np.nan
        else:
            row[name] = value
    return row


def run_table(trials: list[Trial], points: list[Point]) -> "pd.DataFrame":
    """Return a row for each run and detector."""
    import pandas as pd

    rows = []
    for trial in trials:
        point = points[trial["point"]]
        facts = {key: trial[key] for key in ("run", "seed", "victims")}
        for detector, metrics in trial["metrics"].items():
            outcome = trial.get("outcomes", {}).get(detector, trial["outcome"])  # releases up to 1.1 stored only one
            rows.append({**point, **facts, "outcome": outcome, "detector": detector, **metrics})
    return pd.DataFrame(rows)


def as_csv(table: "pd.DataFrame") -> str:
    """Write a table as CSV, with empty cells for missing values."""
    cells = table.astype(object).where(table.notna(), "")
    return csv_text([list(table), *cells.to_numpy().tolist()])


def summary(metrics: list[dict[str, Any]]) -> tuple[list[str], list[list[str]]]:
    """Return the headings and rows of a table with a block of rows for each point, and a column for each detector."""
    detectors = detectors_in(metrics)
    rows = []
    for first in range(0, len(metrics), len(detectors)):
        entries = metrics[first : first + len(detectors)]
        label = ", ".join(point_labels(entries[0]["point"]))
        indent = ""
        if label:
            rows.append([label] + [""] * len(detectors))
            indent = "  "
        for measure, title in TITLES.items():
            cells = [_describe_interval(entry[measure]) for entry in entries]
            rows.append([indent + title, *cells])
    return ["Measure", *detectors], rows


def detectors_in(metrics: list[dict[str, Any]]) -> list[str]:
    """Return the names of a study's detectors, in order."""
    return list(dict.fromkeys(entry["detector"] for entry in metrics))


def _describe_interval(interval: Interval) -> str:
    if not interval:
        return "–"
    return "{value:.3g} ({low:.3g} to {high:.3g})".format(**interval)
