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

_STALE_SECONDS = 1.0


def record(
    source: PhasorSource, path: Path, duration: float, stopped: Callable[[], bool], notify: Callable[[str], None]
) -> int:
    """Return the number of rows. Each is written whole and at once, so the file is readable at any moment."""
    count, first, heard, stale = 0, math.inf, time.monotonic(), False
    width = len(source.signals)
    try:
        with new_file(path) as file, ExitStack() as stack:
            file.write(_header(source))
            began = time.monotonic()
            for entry in source.rows():
                if len(source.signals) > width:
                    file = stack.enter_context(_widened(path, _header(source), len(source.signals) - width))
                    width = len(source.signals)
                if entry:
                    first, heard = first if count else entry.time, time.monotonic()
                    file.write(
                        (("%.6f" + ",%.9g" * width + "\n") % (entry.time, *entry.row)).replace("nan", "").encode()
                    )
                    count += 1
                if source.live and stale != (time.monotonic() - heard > _STALE_SECONDS):
                    stale = not stale
                    notify("The stream is stale; reconnecting." if stale else "The stream is back.")
                elapsed = time.monotonic() - began if source.live else entry.time - first if entry else 0
                if stopped() or elapsed >= duration:
                    break
    finally:
        source.close()
    return count


def _header(source: PhasorSource) -> bytes:
    return csv_text([["time", *(signal.name for signal in source.signals)]]).encode()


def _widened(path: Path, header: bytes, added: int) -> BinaryIO:
    """Write the file again, with empty cells for the signals that a new configuration has added, and open that."""
    draft = path.with_name(f".{path.name}.part")
    with path.open("rb") as old, draft.open("wb") as new:
        old.readline()
        new.write(header)
        new.writelines(line[:-1] + b"," * added + b"\n" for line in old)
    draft.replace(path)
    return path.open("ab", buffering=0)
