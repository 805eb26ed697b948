"""Writes a C37.118 stream or capture to a CSV file, one row for each data frame."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from .._files import new_file
from .._tables import csv_text
from .phasor_source import PhasorSource
from .phasor_table import Entry

_STALE_SECONDS = 1.0  # without data, after which the user is told


def record(
    source: PhasorSource, path: Path, duration: float, stopped: Callable[[], bool], notify: Callable[[str], None]
) -> int:
    """Write the source to a new file until it ends, `duration` seconds have passed or `stopped` says so.

    Return the number of rows. Each is written whole and at once, so the file is readable at any moment. `notify` is
    told when a live stream goes stale and when it is back.
    """
    row_count = 0
    first_stamp = math.inf
    width = len(source.signals)
    staleness = _StalenessWatch(notify)
    try:
        with new_file(path) as file, ExitStack() as stack:
            file.write(_header(source))
            began = time.monotonic()
            for entry in source.rows():
                added = len(source.signals) - width
                if added > 0:
                    file = stack.enter_context(_widened(path, _header(source), added))
                    width += added
                if entry:
                    if row_count == 0:
                        first_stamp = entry.time
                    staleness.note_data()
                    file.write(_line(entry))
                    row_count += 1

                if source.live:
                    staleness.check()
                    elapsed = time.monotonic() - began
                else:
                    elapsed = entry.time - first_stamp if entry else 0
                if stopped() or elapsed >= duration:
                    break
    finally:
        source.close()
    return row_count


class _StalenessWatch:
    """Tells the user when data stop coming, and when they come again."""

    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify = notify
        self._heard_at = time.monotonic()
        self._is_stale = False

    def note_data(self) -> None:
        self._heard_at = time.monotonic()

    def check(self) -> None:
        is_stale = time.monotonic() - self._heard_at > _STALE_SECONDS
        if is_stale != self._is_stale:
            self._is_stale = is_stale
            self._notify("The stream is stale; reconnecting." if is_stale else "The stream is back.")


def _header(source: PhasorSource) -> bytes:
    names = [signal.name for signal in source.signals]
    return csv_text([["time", *names]]).encode()


def _line(entry: Entry) -> bytes:
    """Format a row: the time to a microsecond, nine digits of each value, and an empty cell for a lost one."""
    template = "%.6f" + ",%.9g" * len(entry.row) + "\n"
    text = template % (entry.time, *entry.row)
    return text.replace("nan", "").encode()


def _widened(path: Path, header: bytes, added: int) -> BinaryIO:
    """Write the file again, with empty cells for the signals that a new configuration has added, and open that."""
    draft = path.with_name(f".{path.name}.part")
    line_end = b"," * added + b"\n"
    with path.open("rb") as old, draft.open("wb") as new:
        old.readline()  # the old header
        new.write(header)
        new.writelines(line[:-1] + line_end for line in old)
    draft.replace(path)
    return path.open("ab", buffering=0)
