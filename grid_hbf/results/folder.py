"""The files of a run folder."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._files import read_text, write_text
from .._tables import Table
from .._types import Array
from ..monitor import Event
from .record import Record

FORMAT = 1
_SUMMARY = ("outcome", "warnings", "metrics", "grid")


def append_csv(path: Path, columns: list[str], rows: Array) -> None:
    """Add whole lines in one write. Times, angles and frequencies keep seven decimals; NaN is an empty cell."""
    if path.stem == "announced" and not len(rows):
        return  # most runs have none
    exact = re.compile(r"time|bus|(delta|freq|v[am]|i[am])(_\d+)+")
    line = ",".join("%.7f" if exact.fullmatch(name) else "%.6g" for name in columns) + "\n"
    text = "".join(line % tuple(row) for row in rows.tolist()).replace("nan", "")
    with path.open("ab", buffering=0) as file:
        file.write((("" if file.tell() else ",".join(columns) + "\n") + text).encode())


def write_events(folder: Path, events: list[Event]) -> None:
    write_text(folder / "events.json", json.dumps([event.to_dict() for event in events], indent=1) + "\n")


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    write_text(folder / "run.json", json.dumps({"format": FORMAT} | summary, allow_nan=False) + "\n")


def write_tables(folder: Path, record: Record) -> None:
    for name, (columns, rows) in record.tables.items():
        for start in range(0, max(len(rows), 1), 2000):
            append_csv(folder / f"{name}.csv", columns, rows[start : start + 2000])


def write_conclusions(folder: Path, record: Record) -> None:
    write_events(folder, record.events)
    write_summary(folder, {name: getattr(record, name) for name in _SUMMARY})


def read_folder(folder: Path) -> Record:
    if not (folder / "run.json").is_file():
        raise InputError(f"{folder} is not a run folder: it has no run.json.")
    try:
        summary = json.loads(read_text(folder / "run.json"))
        if summary["format"] != FORMAT:
            raise InputError(
                f"{folder} is in format {summary['format']}; this release reads {FORMAT}. Upgrade grid-hbf."
            )
        names = ["measurements", "estimates", *["truth", "actual"] * bool(summary["metrics"])]
        names += ["announced"] * (folder / "announced.csv").is_file()
        tables = {name: _read_table(folder / f"{name}.csv") for name in names}
        events = [Event.from_dict(entry) for entry in json.loads(read_text(folder / "events.json"))]
        return Record(tables, events, len(tables["estimates"][1]), *(summary[name] for name in _SUMMARY))
    except (KeyError, TypeError, AttributeError, json.JSONDecodeError) as error:
        raise InputError(f"{folder}: run.json or events.json is damaged ({error!r:.80}).") from None


def _read_table(path: Path) -> tuple[list[str], Array]:
    table = Table(path, lambda keys: "time" in keys, "a time column")
    everything = list(range(len(table.keys)))
    # A run that was killed may have left half a line, which is the only thing skipped.
    rows = [
        np.array(table.numbers(cells, line, everything))
        for line, cells in table.rows()
        if len(cells) == len(everything)
    ]
    for name, (_, line, text) in table.texts.items():
        raise table.error(line, f"'{text}' under '{name}' is not a number.")
    return table.keys, np.reshape(rows, (-1, len(everything)))
