"""`Scenario` and `Result` as users know them. Each method hands its work to the package whose job that is."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._files import new_folder, write_text
from .._types import StrPath
from ..attacks import Action
from ..model import Model
from ..model.sensors import UNITS
from ..monitor import Event
from ..results.folder import read_folder, write_conclusions, write_tables
from ..results.record import Record
from ..simulation import Script
from ..simulation.scenario_file import action_table, load_scenario, save_scenario
from .running import run_scenario

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

    from ..reports.chain import Link

_EVENT_COLUMNS = "event kind start_s alarm_s stop_s hz bus mw mw_low mw_high probability summary"
_UNITS = {"time": "s", "attack_mw": "MW", "mw": "MW", "shed_mw": "MW", "lost_mw": "MW"} | UNITS
_COLUMN_SUFFIX = re.compile(r"(_std|_low|_high)?(_\d+)*$")  # what follows the quantity, as in "freq_std_3"


class Scenario(Script):
    """A scenario is a case, what happens to it, and what watches it.

    `case` is a name, a path or a pandapower net. docs/scenarios.md describes every field.
    """

    def __init__(self, /, case: Any = None, **fields: Any) -> None:
        if case is not None:
            fields["case"] = case
        super().__init__(**fields)

    @classmethod
    def load(cls, source: StrPath, *, confined: bool = False) -> "Scenario":
        """Read a TOML file, a run folder's scenario, or a gallery scenario by name.

        With `confined`, for a file from a stranger, the files that it names are looked for beside it and nowhere else.
        """
        return load_scenario(cls, source, confined)

    def save(self, path: StrPath, *, copy_inputs: bool = False) -> None:
        """Write a TOML file with every default filled in. Never replaces a file.

        A net is stored beside it. With `copy_inputs`, so are the case and machine files, in a folder `inputs`.
        """
        save_scenario(self, Path(path), copy_inputs)

    def run(self, seed: int | None = None, *, detector: Callable[[Model], Any] | None = None) -> "Result":
        """Simulate and monitor. `detector` builds a detector of your own from the model."""
        scenario = self if seed is None else self.replace(seed=seed)
        record, played = run_scenario(scenario, detector=detector)
        return Result(record, played)


class Result:
    """A result holds a finished run: its `events`, `metrics`, `warnings` and pandas tables.

    A table's `attrs["units"]` give each column's unit.

    `outcome` is "completed", or why the run ended early. `grid` describes the case as plain data. A recording has
    no `scenario`, `truth`, `actual` or `metrics`.

    `trips` lists what the relays tripped, as disturbances, and `responses` what the operator did.
    """

    events: list[Event]
    frames: int
    outcome: str
    warnings: list[str]
    metrics: dict[str, Any]
    grid: dict[str, Any]
    trips: list[Action]
    responses: list[dict[str, Any]]

    def __init__(self, record: Record, scenario: Scenario | Path | None) -> None:
        """`scenario` may be the path of its file, which is then read only when it is needed."""
        self._stored = record
        self._tables = record.tables
        self._scenario = scenario
        self.events = record.events
        self.frames = record.frames
        self.outcome = record.outcome
        self.warnings = record.warnings
        self.metrics = record.metrics
        self.grid = record.grid
        self.trips = record.trips
        self.responses = record.responses

    def __repr__(self) -> str:
        return f"<Result on {self.grid['name']}: {self.frames} frames, {self.outcome}, {len(self.events)} event(s)>"

    @cached_property
    def scenario(self) -> Scenario | None:
        """The scenario as it was played."""
        return Scenario.load(self._scenario) if isinstance(self._scenario, Path) else self._scenario

    @cached_property
    def measurements(self) -> "pd.DataFrame":
        """What the detector received, one row for each packet."""
        return self._frame("measurements")

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """What the detector concluded at each frame."""
        return self._frame("estimates")

    @cached_property
    def truth(self) -> "pd.DataFrame | None":
        """The channels without noise or attacks on the data."""
        return self._frame("truth") if "truth" in self._tables else None

    @cached_property
    def actual(self) -> "pd.DataFrame | None":
        """The true rotor angles, frequencies and attack sizes, whatever the sensors."""
        return self._frame("actual") if "actual" in self._tables else None

    @property
    def event_table(self) -> "pd.DataFrame":
        """One row for each event and bus."""
        import pandas as pd

        rows = []
        for event in self.events:
            rows += _event_rows(event)
        return pd.DataFrame(rows, columns=_EVENT_COLUMNS.split()).astype({"bus": "Int64"})

    def plot(self) -> "Figure":
        """Plot probability, angles, frequencies and attack size on one time axis. The figure displays in a notebook."""
        from ..reports.overview import overview

        return overview(self._record)

    def report(self) -> str:
        """Return the report, a page of HTML that needs no network."""
        from ..reports.run_report import run_report

        return run_report(self._record, self.scenario)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        events = [event.to_dict() for event in self.events]
        summary = {"frames": self.frames, "events": events, "warnings": self.warnings, "outcome": self.outcome}
        if self.metrics:
            summary["metrics"] = self.metrics
        if self.trips:
            summary["trips"] = [action_table(trip) for trip in self.trips]
        if self.responses:
            summary["responses"] = self.responses
        return summary

    def save(self, folder: StrPath) -> None:
        """Write a run folder, whole or not at all. A folder that holds anything is never replaced."""
        with new_folder(folder) as draft:
            write_tables(draft, self._record)
            conclude_folder(self, draft)

    @classmethod
    def load(cls, folder: StrPath) -> "Result":
        """Read a folder that `save` or `--out` wrote."""
        path = Path(folder).absolute()
        record = read_folder(path)
        scenario_file = path / "scenario.toml"
        return cls(record, scenario_file if scenario_file.exists() else None)

    @property
    def _record(self) -> Record:
        """The record, with whatever has since been put in place of its events, warnings or metrics."""
        return replace(self._stored, events=self.events, warnings=self.warnings, metrics=self.metrics)

    def _frame(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        columns, rows = self._tables[name]
        frame = pd.DataFrame(rows, columns=columns, copy=True)
        frame.attrs["units"] = {column: _unit(column) for column in columns}
        return frame


def _unit(column: str) -> str:
    quantity = _COLUMN_SUFFIX.sub("", column)
    return _UNITS.get(quantity, "")


def _event_rows(event: Event) -> list[dict[str, Any]]:
    """Return an event's rows in the event table: one for each attacked bus, or else a single one."""
    shared = {
        "event": event.number,
        "kind": event.kind,
        "start_s": event.start,
        "alarm_s": event.alarm,
        "stop_s": event.stop,
        "hz": event.hz,
        "summary": str(event),
    }
    if not event.buses:
        return [shared | {"bus": event.bus}]
    rows = []
    for bus, mw in event.buses.items():
        row = shared | {"bus": bus, "mw": mw, "probability": event.candidates.get(bus)}
        if bus in event.intervals:
            row["mw_low"], row["mw_high"] = event.intervals[bus]
        rows.append(row)
    return rows


def chain_of(result: Result) -> "list[Link]":
    """Return what the relays and the operator did, in order."""
    from ..reports.chain import chain

    return chain(result._record)


def conclude_folder(result: Result, folder: Path) -> None:
    """Add all but the tables to a run folder."""
    if result.scenario is not None:
        result.scenario.save(folder / "scenario.toml", copy_inputs=True)
    write_conclusions(folder, result._record)
    write_text(folder / "report.html", result.report())
