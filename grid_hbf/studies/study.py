"""Monte Carlo runs and sweeps, which keep every finished run and resume."""

import json
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from .._files import new_folder, read_text, write_text
from .._tables import csv_text
from .._types import StrPath
from ..model import Model
from ..runs import Scenario
from .curves import operating_curves, size_curves
from .statistics import TITLES, summarise
from .sweep import sweep_points, varied
from .trial import Detectors, fingerprint, pack, run_trial
from .workers import run_tasks

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

FORMAT = 1
MAX_RUNS = 1_000_000
_COMPARED = ("monitor", "paper", "chi-square")


@dataclass(frozen=True)
class Study:
    """`metrics` has one entry for each point of the sweep and each detector, and is the same on any workers."""

    metrics: list[dict[str, Any]]
    timing: dict[str, Any]
    warnings: list[str]
    _trials: list[dict[str, Any]]
    _points: list[dict[str, Any]]

    def __repr__(self) -> str:
        return f"<Study: {len(self._trials)} runs at {len(self._points)} point(s)>"

    @property
    def table(self) -> "pd.DataFrame":
        """The metrics, each with a `_low` and a `_high` column for its 95 % interval."""
        return _table(self.metrics)

    @property
    def roc(self) -> "pd.DataFrame":
        """Each detector's detection rate against its false alarms, as the threshold on its score falls."""
        return _table(list(operating_curves(self._trials, self._points)))

    @property
    def by_size(self) -> "pd.DataFrame":
        """The detection rate and the delay against the attack's MW."""
        return _table(list(size_curves(self._trials, self._points)))

    @property
    def runs(self) -> "pd.DataFrame":
        """One row for each run and detector."""
        import pandas as pd

        return pd.DataFrame(
            self._points[trial["point"]]
            | {key: trial[key] for key in ("run", "seed", "victims", "outcome")}
            | {"detector": name}
            | metrics
            for trial in self._trials
            for name, metrics in trial["metrics"].items()
        )

    def plot(self) -> "Figure":
        """Every metric against the sweep, with its interval."""
        from .plots import metric_plots

        return metric_plots(self.metrics)

    def plot_curves(self) -> "Figure":
        """`roc` and `by_size`, with a line for each detector."""
        from .plots import curve_plots

        return curve_plots(*(list(curves(self._trials, self._points)) for curves in (operating_curves, size_curves)))

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {"metrics": self.metrics, "timing": self.timing, "warnings": self.warnings}


def _table(entries: list[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    def cells(name: str, value: Any) -> dict[str, Any]:
        if name not in TITLES or isinstance(value, float):
            return value if name == "point" else {name: value}
        ends = {"": "value", "_low": "low", "_high": "high"}
        return {f"{name}{suffix}": value[end] if value else np.nan for suffix, end in ends.items()}

    return pd.DataFrame({k: v for item in entry.items() for k, v in cells(*item).items()} for entry in entries)


def summary(study: Study) -> tuple[list[str], list[list[str]]]:
    """A table for people: one block of rows for each point, one column for each detector."""
    names = list(dict.fromkeys(entry["detector"] for entry in study.metrics))
    rows = []
    for first in range(0, len(study.metrics), len(names)):
        entries = study.metrics[first : first + len(names)]
        if label := ", ".join(f"{key} = {value}" for key, value in entries[0]["point"].items()):
            rows.append([label, *[""] * len(names)])
        for name, title in TITLES.items():
            cells = ["{value:.3g} ({low:.3g} to {high:.3g})".format(**e[name]) if e[name] else "–" for e in entries]
            rows.append(["  " * bool(label) + title, *cells])
    return ["Measure", *names], rows


def _write(study: Study, folder: Path, name: str) -> None:
    from ..reports.page import bullets, page, table

    write_text(folder / "metrics.json", json.dumps(study.to_dict(), indent=1))
    for file, frame in (
        ("metrics.csv", study.table),
        ("runs.csv", study.runs),
        ("roc.csv", study.roc),
        ("by_size.csv", study.by_size),
    ):
        write_text(
            folder / file,
            csv_text([list(frame), *frame.astype(object).where(frame.notna(), "").to_numpy().tolist()]),
        )
    about = f"<p>{study.metrics[0]['runs']} runs at each point, on {escape(name)}. Intervals are 95 %.</p>"
    parts = [
        about,
        study.plot(),
        "<h2>Detection against false alarms, and against size</h2>",
        study.plot_curves(),
        table("Results", *summary(study)),
        bullets("Assumptions and warnings", study.warnings),
    ]
    write_text(folder / "report.html", page("grid_hbf study", parts))


def run_study(
    scenario: Scenario,
    runs: int,
    *,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    detectors: Sequence[str] | Mapping[str, Callable[[Model], Any] | None] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: StrPath | None = None,
    progress: Callable[[float], None] | None = None,
) -> Study:
    """Run a scenario with `runs` successive seeds at every point of `sweep`, which maps scenario keys to values.

    `detectors` names built-in ones, or maps names to functions that build yours from the model (None for a built-in
    one). `out` keeps each run as it finishes; the same call then resumes, and may ask for more runs.
    """
    began = time.perf_counter()
    values = {key: [v.item() if hasattr(v, "item") else v for v in entries] for key, entries in (sweep or {}).items()}
    points = sweep_points(values)
    if not 1 <= runs * len(points) <= MAX_RUNS:
        raise InputError(f"A study has between 1 and {MAX_RUNS} runs in all, not {runs * len(points)}.")
    scenarios = [varied(scenario, point) for point in points]
    warnings = list(dict.fromkeys(note for each in scenarios for note in (*each.check(), *each.model.warnings)))
    chosen = _choose(detectors, scenarios, warnings)
    packages = [pack(each, chosen) for each in scenarios]

    trials: dict[tuple[int, int], dict[str, Any]] = {}
    wanted = [(point, run) for run in range(runs) for point in range(len(points))]
    tasks = ((packages[point], point, run) for point, run in wanted if (point, run) not in trials)
    results = run_tasks(run_trial, tasks, workers, scheduler)
    if out is not None:
        plan = {"format": FORMAT, "scenario": fingerprint(scenario), "points": points, "detectors": list(chosen)}
        trials.update(_open_folder(Path(out), plan, scenario))
    resumed = sum(key in trials for key in wanted)
    for count, trial in enumerate(results, resumed + 1):
        trials[trial["point"], trial["run"]] = trial
        if out is not None:
            with (Path(out) / "runs.jsonl").open("a", encoding="utf-8") as file:
                file.write(json.dumps(trial) + "\n")
        if progress:
            progress(count / len(wanted))

    ordered = [trials[key] for key in sorted(wanted)]
    if failed := sum(trial["outcome"] != "completed" for trial in ordered):
        warnings.append(f"{failed} runs ended early because the grid failed; they count up to that moment.")
    if old := sum("scores" not in trial for trial in ordered):
        warnings.append(f"{old} runs are from release 1.0, whose monitor was another. They are left out of the curves.")
    metrics = [
        {"point": point, "detector": name, "runs": runs}
        | summarise([t["metrics"][name] for t in ordered[at * runs : (at + 1) * runs]])
        for at, point in enumerate(points)
        for name in chosen
    ]
    step_ms = {name: float(np.median([trial["step_ms"][name] for trial in ordered])) for name in chosen}
    study = Study(
        metrics,
        {"seconds": time.perf_counter() - began, "resumed_runs": resumed, "step_ms": step_ms},
        warnings,
        ordered,
        points,
    )
    if out is not None:
        _write(study, Path(out), scenario.model.name)
    return study


def _choose(detectors: Any, scenarios: list[Scenario], warnings: list[str]) -> Detectors:
    chosen = dict(detectors) if isinstance(detectors, Mapping) else dict.fromkeys(detectors or _COMPARED)
    for name in [name for name, factory in chosen.items() if factory is None and name not in ("monitor", "chi-square")]:
        try:
            for scenario in scenarios:
                scenario.monitor.replace(detector=name).build(scenario.model)
        except InputError as error:
            if detectors:
                raise
            del chosen[name]
            warnings.append(f"The detector '{name}' is left out. {error}")
    return chosen


def _open_folder(folder: Path, plan: dict[str, Any], scenario: Scenario) -> dict[tuple[int, int], dict[str, Any]]:
    """Start a study's folder, or return the runs that the same study has already left in it."""
    text = json.dumps(plan, default=str)
    if not (folder / "study.json").exists():
        with new_folder(folder) as draft:
            write_text(draft / "study.json", text)
            write_text(draft / "runs.jsonl", "")
            if all(action.kind for action in scenario.attacks):
                scenario.save(draft / "scenario.toml", copy_inputs=True)
    if read_text(folder / "study.json").strip() != text:
        raise InputError(
            f"{folder} holds another study: its scenario, sweep or detectors differ. Choose another folder."
        )
    trials, lines = {}, read_text(folder / "runs.jsonl", most_mb=4000).splitlines()
    for line in lines:
        try:
            trial = json.loads(line)
            trials[trial["point"], trial["run"]] = trial
        except (ValueError, KeyError, TypeError):
            continue  # cut short when the study was killed; that run is simply done again
    write_text(folder / "runs.jsonl", "".join(json.dumps(trial) + "\n" for trial in trials.values()))
    return trials
