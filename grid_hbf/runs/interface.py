"""`Scenario` and `Result` as users know them. Each method hands its work to the package whose job that is."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._files import new_folder, write_text
from .._types import StrPath
from ..model import Model
from ..model.sensors import UNITS
from ..monitor import Event
from ..results.folder import read_folder, write_conclusions, write_tables
from ..results.record import Record
from ..simulation import Script
from ..simulation.scenario_file import load_scenario, save_scenario
from .running import run_scenario

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

_EVENT_COLUMNS = "event kind start_s alarm_s stop_s hz bus mw mw_low mw_high probability summary"
_UNITS = {"time": "s", "attack_mw": "MW", "mw": "MW", "shed_mw": "MW"} | UNITS


class Scenario(Script):
    """`case` is a name, a path or a pandapower net. docs/scenarios.md describes every field."""

    def __init__(self, /, case: Any = None, **fields: Any) -> None:
        super().__init__(**fields, **({} if case is None else {"case": case}))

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
        return Result(*run_scenario(self if seed is None else self.replace(seed=seed), detector=detector))


class Result:
    """`events`, `metrics`, `warnings`, and pandas tables whose `attrs["units"]` give each column's unit.

    `outcome` is "completed", or why the run ended early. `grid` describes the case as plain data. A recording has
    no `scenario`, `truth`, `actual` or `metrics`.
    """

    events: list[Event]
    frames: int
    outcome: str
    warnings: list[str]
    metrics: dict[str, Any]
    grid: dict[str, Any]

    def __init__(self, record: Record, scenario: Scenario | Path | None) -> None:
        self._stored, self._tables, self._scenario = record, record.tables, scenario
        self.events, self.frames, self.outcome = record.events, record.frames, record.outcome
        self.warnings, self.metrics, self.grid = record.warnings, record.metrics, record.grid

    def __repr__(self) -> str:
        return f"<Result on {self.grid['name']}: {self.frames} frames, {self.outcome}, {len(self.events)} event(s)>"

    @cached_property
    def scenario(self) -> Scenario | None:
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
        for e in self.events:
            facts = {"event": e.number, "kind": e.kind, "start_s": e.start, "alarm_s": e.alarm, "stop_s": e.stop}
            victims = [
                {"bus": bus, "mw": mw, "probability": e.candidates.get(bus)}
                | dict(zip(("mw_low", "mw_high"), e.intervals.get(bus, ()), strict=False))
                for bus, mw in e.buses.items()
            ]
            rows += [facts | victim | {"hz": e.hz, "summary": str(e)} for victim in victims or [{"bus": e.bus}]]
        return pd.DataFrame(rows, columns=_EVENT_COLUMNS.split()).astype({"bus": "Int64"})

    def plot(self) -> "Figure":
        """Probability, angles, frequencies and attack size on one time axis. It displays in a notebook."""
        from ..reports.overview import overview

        return overview(self._record)

    def report(self) -> str:
        """A page of HTML that needs no network."""
        from ..reports.run_report import run_report

        return run_report(self._record, self.scenario)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        events = [event.to_dict() for event in self.events]
        summary = {"frames": self.frames, "events": events, "warnings": self.warnings, "outcome": self.outcome}
        return summary | ({"metrics": self.metrics} if self.metrics else {})

    def save(self, folder: StrPath) -> None:
        """Write a run folder, whole or not at all. A folder that holds anything is never replaced."""
        with new_folder(folder) as draft:
            write_tables(draft, self._record)
            conclude_folder(self, draft)

    @classmethod
    def load(cls, folder: StrPath) -> "Result":
        """Read a folder that `save` or `--out` wrote."""
        scenario = Path(folder).absolute() / "scenario.toml"
        return cls(read_folder(scenario.parent), scenario if scenario.exists() else None)

    @property
    def _record(self) -> Record:
        return replace(self._stored, events=self.events, warnings=self.warnings, metrics=self.metrics)

    def _frame(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        columns, rows = self._tables[name]
        frame = pd.DataFrame(rows, columns=columns, copy=True)
        frame.attrs["units"] = {
            column: _UNITS.get(re.sub(r"(_std|_low|_high)?(_\d+)*$", "", column), "") for column in columns
        }
        return frame


def conclude_folder(result: Result, folder: Path) -> None:
    """Add all but the tables to a run folder."""
    if result.scenario is not None:
        result.scenario.save(folder / "scenario.toml", copy_inputs=True)
    write_conclusions(folder, result._record)
    write_text(folder / "report.html", result.report())
