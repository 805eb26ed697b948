"""Names and reads the files in which an unattended monitor stores its frames: by the hour, and around each event.

Each hour, and each new monitor, has a file of measurements and one of estimates. Their times are Unix times.
"""

import math
import re
import time
from collections.abc import Iterable, Iterator
from itertools import takewhile
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from .._types import Array
from .lines import last_line, lines_from, whole_lines

HOURS_FOLDER = "hours"
CLIPS_FOLDER = "events"
_STAMP = r"\d{8}T\d{6}\.\d{3}Z"


def hour_file(folder: Path, mark: str, began: float, table: str) -> Path:
    """Return the path of a table that began at this Unix time. `mark` is the folder's own, which no other file has."""
    return folder / HOURS_FOLDER / f"{_stamp(began)}-{mark}-{table}.csv"


def hour_files(folder: Path, mark: str) -> list[Path]:
    """Return the files that `hour_file` has named, oldest first."""
    own_name = re.compile(rf"{_STAMP}-{re.escape(mark)}-(measurements|estimates)\.csv")
    return sorted(path for path in (folder / HOURS_FOLDER).glob("*.csv") if own_name.fullmatch(path.name))


def clip_file(folder: Path, number: int, alarm: float) -> Path:
    """Return the path of the measurements around an event, whose alarm was at this Unix time."""
    return folder / CLIPS_FOLDER / f"{number:06}-{_stamp(alarm)}.csv"


def clip_files(folder: Path) -> list[Path]:
    """Return the files that `clip_file` has named."""
    return sorted(path for path in (folder / CLIPS_FOLDER).glob("*.csv") if re.fullmatch(rf"\d+-{_STAMP}", path.stem))


def _stamp(unix_time: float) -> str:
    second = time.strftime("%Y%m%dT%H%M%S", time.gmtime(unix_time))
    milliseconds = int(1000 * (unix_time % 1))
    return f"{second}.{milliseconds:03}Z"


class Hour(NamedTuple):
    """A file of estimates, with the times of its first and last rows."""

    path: Path
    first_time: float
    last_time: float

    @property
    def measurements_path(self) -> Path:
        return self.path.with_name(self.path.name.replace("-estimates.", "-measurements."))


def stored_hours(folder: Path, mark: str) -> list[Hour]:
    """Return the hours that hold estimates, in the order of their times."""
    hours = []
    for path in hour_files(folder, mark):
        if not path.name.endswith("-estimates.csv"):
            continue
        try:
            with path.open("rb") as file:
                file.readline()
                first_time = _time_of(file.readline())
                last_time = _time_of(last_line(file))
        except FileNotFoundError:  # it has just expired
            continue
        if first_time <= last_time:  # false without a whole row
            hours.append(Hour(path, first_time, last_time))
    return sorted(hours, key=lambda hour: hour.first_time)


def read_rows(path: Path, columns: list[str], spans: Iterable[tuple[float, float]] | None = None) -> Array:
    """Read these columns, with NaN for those that the file lacks: of all rows, or of those in some spans of time."""
    try:
        with path.open("rb") as file:
            stored = file.readline().decode(errors="replace").strip().split(",")
            if spans is None:
                lines = list(whole_lines(file))
            else:
                lines = [line for start, end in spans for line in _between(file, start, end)]
    except FileNotFoundError:
        return np.empty((0, len(columns)))
    table = np.reshape(list(_numbers(lines, len(stored))), (-1, len(stored)))
    with_absent = np.column_stack([table, np.full(len(table), np.nan)])
    position_of = {name: position for position, name in enumerate(stored)}
    return with_absent[:, [position_of.get(name, -1) for name in columns]]


def _between(file: BinaryIO, start: float, end: float) -> Iterator[bytes]:
    lines = lines_from(file, lambda line: _time_of(line) < start)
    return takewhile(lambda line: _time_of(line) < end, lines)


def _numbers(lines: list[bytes], width: int) -> Iterator[Array]:
    """Yield each line's numbers. A line that a power cut has damaged is passed over."""
    for line in lines:
        try:
            row = np.array([float(cell or "nan") for cell in line.strip().split(b",")])
        except ValueError:
            continue
        if len(row) == width:
            yield row


def _time_of(line: bytes) -> float:
    try:
        return float(line.partition(b",")[0])
    except ValueError:
        return math.nan
