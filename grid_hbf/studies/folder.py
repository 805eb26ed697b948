"""A study's folder, which keeps each run as it finishes so that the same study can resume."""

import hashlib
import json
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._files import new_folder, read_text, write_text
from ..runs import Scenario
from .sweep import Point
from .trial import Trial

FORMAT = 1
_PLAN_FILE = "study.json"
_RUNS_FILE = "runs.jsonl"
_MAX_RUNS_FILE_MB = 4000

Trials = dict[tuple[int, int], Trial]  # by the numbers of the point and of the run


def open_folder(folder: Path, scenario: Scenario, points: list[Point], detectors: list[str]) -> Trials:
    """Start a study's folder, or return the runs that the same study has already left in it."""
    plan = {"format": FORMAT, "scenario": fingerprint(scenario), "points": points, "detectors": detectors}
    plan_text = json.dumps(plan, default=str)
    if not (folder / _PLAN_FILE).exists():
        _create(folder, plan_text, scenario)
    if read_text(folder / _PLAN_FILE).strip() != plan_text:
        raise InputError(
            f"{folder} holds another study: its scenario, sweep or detectors differ. Choose another folder."
        )
    trials = _read_trials(folder)
    # Writing them back drops any broken last line, to which the next run would otherwise be joined.
    write_text(folder / _RUNS_FILE, "".join(_as_line(trial) for trial in trials.values()))
    return trials


def append_trial(folder: Path, trial: Trial) -> None:
    """Keep a finished run."""
    with (folder / _RUNS_FILE).open("a", encoding="utf-8") as file:
        file.write(_as_line(trial))


def _as_line(trial: Trial) -> str:
    return json.dumps(trial) + "\n"


def _create(folder: Path, plan_text: str, scenario: Scenario) -> None:
    with new_folder(folder) as draft:
        write_text(draft / _PLAN_FILE, plan_text)
        write_text(draft / _RUNS_FILE, "")
        save_with_inputs(scenario, draft)


def save_with_inputs(scenario: Scenario, folder: Path) -> None:
    """Keep a copy of the scenario and its files, unless it holds code."""
    can_be_saved = all(attack.kind for attack in scenario.attacks)  # an attack that is code has no kind
    if can_be_saved:
        scenario.save(folder / "scenario.toml", copy_inputs=True)


def _read_trials(folder: Path) -> Trials:
    trials = {}
    for line in read_text(folder / _RUNS_FILE, most_mb=_MAX_RUNS_FILE_MB).splitlines():
        try:
            trial = json.loads(line)
            trials[trial["point"], trial["run"]] = trial
        except (ValueError, KeyError, TypeError):
            continue  # cut short when the study was killed; that run is simply done again
    return trials


def fingerprint(scenario: Scenario) -> str:
    """Return a hash that is the same for the same scenario and inputs, wherever the files lie."""
    return hashlib.sha256(repr(_content(scenario)).encode()).hexdigest()


def _content(value: Any) -> Any:
    """Reduce a part of a scenario to plain values. Stored studies depend on the exact `repr` of the result."""
    if isinstance(value, Path):
        return value.read_bytes()
    if isinstance(value, dict) and hasattr(value, "bus"):
        return _network_content(value)
    if isinstance(value, tuple):
        return [_content(entry) for entry in value]
    if hasattr(value, "model_dump"):
        return _settings_content(value)
    code = getattr(value, "__code__", None)
    if code:
        constants = [constant for constant in code.co_consts if isinstance(constant, int | float | str)]
        return code.co_code, constants
    if callable(value):
        return type(value).__name__
    return value


def _network_content(network: dict[str, Any]) -> list[str]:
    """Return the tables of a pandapower network, without those of its results."""
    tables = []
    for name, table in network.items():
        if hasattr(table, "to_csv") and not name.startswith("res_"):
            tables.append(table.to_csv())
    return tables


def _settings_content(settings: Any) -> tuple[str, list[tuple[str, Any]]]:
    """Return the class and the fields of a pydantic value.

    Defaults are left out, so that a key added in a later release does not make it another study.
    """
    fields = []
    for name, value in settings:
        if name == "case" or value != _default(settings, name):
            fields.append((name, _content(value)))
    return type(settings).__name__, fields


def _default(settings: Any, name: str) -> Any:
    return type(settings).model_fields[name].get_default(call_default_factory=True)
