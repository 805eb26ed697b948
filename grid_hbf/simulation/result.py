"""The result of a run or of a monitored recording, and its folder."""

import json
import re
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from .._files import new_folder, read_text, write_text
from .._tables import Table
from .._types import Array, StrPath
from ..model.sensors import UNITS
from ..monitor import Event
from .recorder import FORMAT, append_csv, write_events, write_summary
from .scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

_TABLES = ("measurements", "estimates", "truth", "actual")
_EVENT_COLUMNS = "event kind start_s alarm_s stop_s hz bus mw mw_low mw_high probability summary"
_UNITS = {"time": "s", "attack_mw": "MW", "mw": "MW"} | UNITS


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

    def __init__(
        self,
        tables: dict[str, tuple[list[str], Array]],
        *,
        events: list[Event],
        frames: int,
        outcome: str,
        warnings: list[str],
        metrics: dict[str, Any],
        grid: dict[str, Any],
        scenario: Scenario | Path | None,
    ) -> None:
        self._tables, self._scenario = tables, scenario
        self.events, self.frames, self.outcome = events, frames, outcome
        self.warnings, self.metrics, self.grid = warnings, metrics, grid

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
        from .report import overview

        return overview(self)

    def report(self) -> str:
        """A page of HTML that needs no network."""
        from .report import run_report

        return run_report(self)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        events = [event.to_dict() for event in self.events]
        summary = {"frames": self.frames, "events": events, "warnings": self.warnings, "outcome": self.outcome}
        return summary | ({"metrics": self.metrics} if self.metrics else {})

    def save(self, folder: StrPath) -> None:
        """Write a run folder, whole or not at all. A folder that holds anything is never replaced."""
        with new_folder(folder) as draft:
            for name, (columns, rows) in self._tables.items():
                for start in range(0, max(len(rows), 1), 2000):
                    append_csv(draft / f"{name}.csv", columns, rows[start : start + 2000])
            self._write_summaries(draft)

    @classmethod
    def load(cls, folder: StrPath) -> "Result":
        """Read a folder that `save` or `--out` wrote."""
        folder = Path(folder).absolute()
        if not (folder / "run.json").is_file():
            raise InputError(f"{folder} is not a run folder: it has no run.json.")
        try:
            summary = json.loads(read_text(folder / "run.json"))
            if summary["format"] != FORMAT:
                raise InputError(
                    f"{folder} is in format {summary['format']}; this release reads {FORMAT}. Upgrade grid-hbf."
                )
            names = _TABLES if summary["metrics"] else _TABLES[:2]
            tables = {name: _read_table(folder / f"{name}.csv") for name in names}
            return cls(
                tables,
                events=[Event.from_dict(entry) for entry in json.loads(read_text(folder / "events.json"))],
                frames=len(tables["estimates"][1]),
                scenario=folder / "scenario.toml" if (folder / "scenario.toml").exists() else None,
                **{name: summary[name] for name in ("outcome", "warnings", "metrics", "grid")},
            )
        except (KeyError, TypeError, AttributeError, json.JSONDecodeError) as error:
            raise InputError(f"{folder}: run.json or events.json is damaged ({error!r:.80}).") from None

    def _write_summaries(self, folder: Path) -> None:
        if self.scenario is not None:
            self.scenario.save(folder / "scenario.toml", copy_inputs=True)
        write_events(folder, self.events)
        write_summary(folder, {name: getattr(self, name) for name in ("outcome", "warnings", "metrics", "grid")})
        write_text(folder / "report.html", self.report())

    def _columns(self, table: str, names: list[str]) -> Array:
        columns, rows = self._tables[table]
        position = {name: at for at, name in enumerate(columns)}
        return rows[:, [position[name] for name in names]]

    def _frame(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        columns, rows = self._tables[name]
        frame = pd.DataFrame(rows, columns=columns, copy=True)
        frame.attrs["units"] = {
            column: _UNITS.get(re.sub(r"(_std|_low|_high)?(_\d+)*$", "", column), "") for column in columns
        }
        return frame


def _read_table(path: Path) -> tuple[list[str], Array]:
    table = Table(path, lambda keys: "time" in keys, "a time column")
    everything = list(range(len(table.keys)))
    # A run that was killed may have left half a line, which is the only thing skipped.
    rows = [
        np.array(table.numbers(cells, line, everything))
        for line, cells in table.rows()
        if len(cells) == len(everything)
    ]
    return table.keys, np.reshape(rows, (-1, len(everything)))
