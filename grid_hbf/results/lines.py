"""Files that only ever grow by whole lines, and that can be searched without reading them through."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

_BLOCK_BYTES = 65_536  # that are read at once in the search for a line's beginning


def append_lines(path: Path, lines: bytes, header: bytes = b"", durable: bool = False) -> None:
    """Add all of these lines or, with an `OSError`, none. A new file gets the header first.

    If they are to be `durable`, they have reached the disk when it returns.
    """
    with path.open("a+b", buffering=0) as file:
        size = _cut_torn_line(file)
        unwritten = memoryview(lines if size else header + lines)
        try:
            while unwritten:
                unwritten = unwritten[file.write(unwritten) :]
            if durable:
                os.fsync(file.fileno())
        except OSError:
            with contextlib.suppress(OSError):
                file.truncate(size)
            raise


def mend(path: Path) -> None:
    """Take away the half line that a kill or a power cut may have left at a file's end."""
    with path.open("r+b", buffering=0) as file:
        _cut_torn_line(file)


def whole_lines(file: BinaryIO) -> Iterator[bytes]:
    """Yield the lines from the present position on, without one that is torn or still being written."""
    for line in file:
        if line.endswith(b"\n"):
            yield line


def last_line(file: BinaryIO) -> bytes:
    """Return the last whole line, or nothing if there is none."""
    end = _line_start(file, file.seek(0, os.SEEK_END))
    start = _line_start(file, max(end - 1, 0))
    file.seek(start)
    return file.read(end - start)


def lines_from(file: BinaryIO, is_early: Callable[[bytes], bool]) -> Iterator[bytes]:
    """Yield the lines that follow the early ones, by bisection. The file's first line is taken for a header."""
    low = 0  # the line after the one that holds this byte is the first that may be wanted
    high = file.seek(0, os.SEEK_END)
    while low < high:
        middle = (low + high) // 2
        file.seek(middle)
        file.readline()
        start = file.tell()
        line = file.readline()
        if line.endswith(b"\n") and is_early(line):
            low = start
        else:
            high = middle
    file.seek(low)
    file.readline()
    return whole_lines(file)


def _cut_torn_line(file: BinaryIO) -> int:
    """Cut the file after its last whole line, and return its size."""
    size = file.seek(0, os.SEEK_END)
    end = _line_start(file, size)
    if end < size:
        file.truncate(end)
    return end


def _line_start(file: BinaryIO, position: int) -> int:
    """Return the position after the last line feed before this one, or zero."""
    while position > 0:
        block_start = max(position - _BLOCK_BYTES, 0)
        file.seek(block_start)
        found = file.read(position - block_start).rfind(b"\n")
        if found >= 0:
            return block_start + found + 1
        position = block_start
    return 0
