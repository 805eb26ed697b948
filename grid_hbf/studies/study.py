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
from .._files import write_text
from .._notes import Caution, ranked
from .._types import StrPath
from ..model import Model
from ..runs import Scenario
from .curves import operating_curves, size_curves
from .folder import Trials, append_trial, open_folder
from .statistics import summarise
from .sweep import Point, sweep_points, varied
from .tables import as_csv, flat_table, run_table, summary
from .trial import Detectors, Trial, pack, run_trial
from .workers import check_workers, run_tasks

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

MAX_RUNS = 1_000_000
_DEFAULT_DETECTORS = ("monitor", "paper", "chi-square")
_SUIT_ANY_SCENARIO = ("monitor", "chi-square")  # other built-in detectors are tried before the study starts


@dataclass(frozen=True)
class Study:
    """The results of `run_study`.

    `metrics` has one entry for each point of the sweep and each detector, and is the same on any workers.
    """

    metrics: list[dict[str, Any]]
    timing: dict[str, Any]
    warnings: list[str]
    _trials: list[Trial]
    _points: list[Point]

    def __repr__(self) -> str:
        return f"<Study: {len(self._trials)} runs at {len(self._points)} point(s)>"

    @property
    def table(self) -> "pd.DataFrame":
        """The metrics, each with a `_low` and a `_high` column for its 95 % interval."""
        return flat_table(self.metrics)

    @property
    def roc(self) -> "pd.DataFrame":
        """Each detector's detection rate against its false alarms, as the threshold on its score falls."""
        return flat_table(operating_curves(self._trials, self._points))

    @property
    def by_size(self) -> "pd.DataFrame":
        """The detection rate and the delay against the attack's MW."""
        return flat_table(size_curves(self._trials, self._points))

    @property
    def runs(self) -> "pd.DataFrame":
        """One row for each run and detector."""
        return run_table(self._trials, self._points)

    def plot(self) -> "Figure":
        """Plot every metric against the sweep, with its interval."""
        from .plots import metric_plots

        return metric_plots(self.metrics)

    def plot_curves(self) -> "Figure":
        """Plot `roc` and `by_size`, with a line for each detector."""
        from .plots import curve_plots

        operating = list(operating_curves(self._trials, self._points))
        by_size = list(size_curves(self._trials, self._points))
        return curve_plots(operating, by_size)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return {"metrics": self.metrics, "timing": self.timing, "warnings": self.warnings}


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
    points = sweep_points({key: _python_values(values) for key, values in (sweep or {}).items()})
    total = runs * len(points)
    if not 1 <= total <= MAX_RUNS:
        raise InputError(f"A study has between 1 and {MAX_RUNS} runs in all, not {total}.")
    scenarios = [varied(scenario, point) for point in points]
    warnings = _check_scenarios(scenarios)
    chosen, left_out_warnings = _choose_detectors(detectors, scenarios)
    packages = [pack(each, chosen) for each in scenarios]
    check_workers(workers, scheduler)

    folder = None if out is None else Path(out)
    trials: Trials = open_folder(folder, scenario, points, list(chosen)) if folder else {}
    # The points take turns, so that an interrupted study has about as many runs at each.
    wanted = [(point, run) for run in range(runs) for point in range(len(points))]
    missing = [key for key in wanted if key not in trials]
    resumed = total - len(missing)

    tasks = ((packages[point], point, run) for point, run in missing)
    for done, trial in enumerate(run_tasks(run_trial, tasks, workers, scheduler), resumed + 1):
        trials[trial["point"], trial["run"]] = trial
        if folder:
            append_trial(folder, trial)
        if progress:
            progress(done / total)

    ordered = [trials[key] for key in sorted(wanted)]
    metrics = _metrics(ordered, points, list(chosen), runs)
    step_ms = {name: _median_step_ms(ordered, name) for name in chosen}
    timing = {"seconds": time.perf_counter() - began, "resumed_runs": resumed, "step_ms": step_ms}
    run_warnings = _trial_warnings(ordered)
    if all(each.response for each in scenarios):
        run_warnings += _unanswered_warnings(ordered, list(chosen))
    cautions = [Caution(warning) for warning in (*left_out_warnings, *run_warnings)]
    study = Study(metrics, timing, ranked([*cautions, *warnings]), ordered, points)
    if folder:
        _write_results(study, folder, scenario.model.name)
    return study


def _python_values(values: Sequence[Any]) -> list[Any]:
    """Turn NumPy's numbers into Python's, which JSON can hold."""
    return [value.item() if hasattr(value, "item") else value for value in values]


def _check_scenarios(scenarios: list[Scenario]) -> list[str]:
    """Raise InputError if any scenario cannot run, and otherwise return their warnings, each once."""
    warnings: list[str] = []
    for scenario in scenarios:
        warnings.extend(scenario.check())
        warnings.extend(scenario.model.warnings)
    return list(dict.fromkeys(warnings))


def _choose_detectors(
    asked: Sequence[str] | Detectors | None, scenarios: list[Scenario]
) -> tuple[Detectors, list[str]]:
    """Return the detectors to compare, and a warning for each default one that does not suit the scenarios.

    One that was asked for and does not suit them raises InputError instead.
    """
    candidates = dict(asked) if asked and isinstance(asked, Mapping) else dict.fromkeys(asked or _DEFAULT_DETECTORS)
    chosen = {}
    warnings = []
    for name, factory in candidates.items():
        try:
            if factory is None and name not in _SUIT_ANY_SCENARIO:
                for scenario in scenarios:
                    scenario.monitor.replace(detector=name).build(scenario.model)
        except InputError as error:
            if asked:
                raise
            warnings.append(f"The detector '{name}' is left out. {error}")
        else:
            chosen[name] = factory
    return chosen, warnings


def _metrics(trials: list[Trial], points: list[Point], detectors: list[str], runs: int) -> list[dict[str, Any]]:
    """Summarise each detector at each point. `trials` has all the runs of the first point, then of the next."""
    metrics = []
    for position, point in enumerate(points):
        own_trials = trials[position * runs : (position + 1) * runs]
        for detector in detectors:
            measures = summarise([trial["metrics"][detector] for trial in own_trials])
            metrics.append({"point": point, "detector": detector, "runs": runs, **measures})
    return metrics


def _median_step_ms(trials: list[Trial], detector: str) -> float:
    return float(np.median([trial["step_ms"][detector] for trial in trials]))


def _trial_warnings(trials: list[Trial]) -> list[str]:
    warnings = []
    failed = sum(trial["outcome"] != "completed" for trial in trials)
    if failed:
        warnings.append(f"{failed} runs ended early because the grid failed; they count up to that moment.")
    old = sum("scores" not in trial for trial in trials)
    if old:
        warnings.append(f"{old} runs are from release 1.0, whose monitor was another. They are left out of the curves.")
    return warnings


def _unanswered_warnings(trials: list[Trial], detectors: list[str]) -> list[str]:
    """Name the detectors whose alarms never led to the scenario's response."""
    warnings = []
    for name in detectors:
        metrics = [trial["metrics"][name] for trial in trials]
        if any(each["detected"] for each in metrics) and all(each["response_s"] is None for each in metrics):
            warnings.append(f"The alarms of '{name}' got no response. Isolating needs buses, and offsetting needs MW.")
    return warnings


def _write_results(study: Study, folder: Path, case_name: str) -> None:
    from ..reports.page import bullets, page, table

    write_text(folder / "metrics.json", json.dumps(study.to_dict(), indent=1))
    tables = {"metrics.csv": study.table, "runs.csv": study.runs, "roc.csv": study.roc, "by_size.csv": study.by_size}
    for file_name, frame in tables.items():
        write_text(folder / file_name, as_csv(frame))
    parts = [
        f"<p>{study.metrics[0]['runs']} runs at each point, on {escape(case_name)}. Intervals are 95 %.</p>",
        study.plot(),
        "<h2>Detection against false alarms, and against size</h2>",
        study.plot_curves(),
        table("Results", *summary(study.metrics)),
        bullets("Assumptions and warnings", study.warnings),
    ]
    write_text(folder / "report.html", page("grid_hbf study", parts))
