"""Writes and reads the files of a run folder."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._files import read_text, write_text
from .._tables import Table
from .._types import Array
from ..attacks.base import InputErrors
from ..monitor import Event
from ..simulation.scenario import parse_action
from ..simulation.scenario_file import action_table
from .columns import CsvFormat
from .lines import append_lines
from .record import Loss, Record
from .service_folder import SERVICE_FORMAT, read_service_folder

FORMAT = 1
_SUMMARY_FIELDS = ("outcome", "warnings", "metrics", "grid")  # those of a record that run.json always holds
_ROWS_PER_WRITE = 2000  # bounds the text that is in memory at once


def append_csv(path: Path, columns: list[str], rows: Array) -> None:
    """Add whole lines to a table in one write, with the header if the file is new. NaN is an empty cell."""
    if path.stem == "announced" and not len(rows):
        return  # most runs have none
    csv = CsvFormat(columns)
    append_lines(path, csv.lines(rows), csv.header)


def write_events(folder: Path, events: list[Event]) -> None:
    """Write events.json."""
    entries = [event.to_dict() for event in events]
    write_text(folder / "events.json", json.dumps(entries, indent=1) + "\n")


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    """Write run.json, which makes a folder a run folder."""
    write_text(folder / "run.json", json.dumps({"format": FORMAT} | summary, allow_nan=False) + "\n")


def write_tables(folder: Path, record: Record) -> None:
    """Write a CSV file for each of the record's tables."""
    for name, (columns, rows) in record.tables.items():
        starts = range(0, len(rows), _ROWS_PER_WRITE) or [0]  # an empty table still gets its header
        for start in starts:
            append_csv(folder / f"{name}.csv", columns, rows[start : start + _ROWS_PER_WRITE])


def write_conclusions(folder: Path, record: Record) -> None:
    """Write all of the record but its tables."""
    write_events(folder, record.events)
    summary = {name: getattr(record, name) for name in _SUMMARY_FIELDS}
    summary["trips"] = [action_table(trip) for trip in record.trips]
    summary["responses"] = record.responses
    summary["losses"] = [loss._asdict() for loss in record.losses]
    write_summary(folder, summary)


def read_folder(folder: Path) -> Record:
    """Read the record that a run folder holds."""
    if not (folder / "run.json").is_file():
        raise InputError(f"{folder} is not a run folder: it has no run.json.")
    try:
        summary = json.loads(read_text(folder / "run.json"))
        if summary["format"] == SERVICE_FORMAT and "mark" in summary:
            return read_service_folder(folder, summary)
        if summary["format"] != FORMAT:
            raise InputError(
                f"{folder} is in format {summary['format']}; this release reads runs in format {FORMAT}, and an "
                f"unattended monitor's folders in {SERVICE_FORMAT}. Upgrade grid-hbf."
            )
        names = _table_names(folder, is_simulated=bool(summary["metrics"]))
        tables = {name: _read_table(folder / f"{name}.csv") for name in names}
        events = [Event.from_dict(entry) for entry in json.loads(read_text(folder / "events.json"))]
        _, estimates = tables["estimates"]
        fields = {name: summary[name] for name in _SUMMARY_FIELDS}
        # Releases up to 1.1 stored none of these.
        fields["responses"] = summary.get("responses", [])
        fields["losses"] = [Loss(**entry) for entry in summary.get("losses", [])]
        fields["trips"] = [parse_action(entry, is_disturbance=True) for entry in summary.get("trips", [])]
        return Record(tables, events, len(estimates), **fields)
    except (KeyError, TypeError, AttributeError, InputErrors, json.JSONDecodeError) as error:
        raise InputError(f"{folder}: run.json or events.json is damaged ({error!r:.80}).") from None


def _table_names(folder: Path, is_simulated: bool) -> list[str]:
    names = ["measurements", "estimates"]
    if is_simulated:
        names += ["truth", "actual"]
    if (folder / "announced.csv").is_file():
        names.append("announced")
    return names


def _read_table(path: Path) -> tuple[list[str], Array]:
    """Return the column names and the rows of one of the folder's CSV files."""
    table = Table(path, lambda keys: "time" in keys, "a time column")
    width = len(table.keys)
    all_columns = list(range(width))
    rows = []
    for line, cells in table.rows():
        # A run that was killed may have left half a line, which is the only thing skipped.
        if len(cells) == width:
            rows.append(np.array(table.numbers(cells, line, all_columns)))
    if table.texts:
        column = next(iter(table.texts))
        _, line, text = table.texts[column]
        raise table.error(line, f"'{text}' under '{column}' is not a number.")
    return table.keys, np.reshape(rows, (-1, width))
