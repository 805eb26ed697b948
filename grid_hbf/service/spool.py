"""Holds lines in memory until their files take them, so that a full disk stops nothing."""

import contextlib
from collections import deque
from pathlib import Path
from typing import NamedTuple

from ..results.lines import append_lines


class Piece(NamedTuple):
    """Whole lines for a file, with the header that it gets if it is new."""

    path: Path
    lines: bytes
    header: bytes = b""


class Spool:
    """Pieces that wait to be written. Beyond `most_bytes` the oldest are dropped, which `dropped` counts."""

    def __init__(self, most_bytes: int, durable: bool = False) -> None:
        self.dropped = 0
        self._most_bytes = most_bytes
        self._durable = durable
        self._pieces: deque[Piece] = deque()
        self._bytes = 0

    def __len__(self) -> int:
        return len(self._pieces)

    def add(self, piece: Piece) -> None:
        self._pieces.append(piece)
        self._bytes += len(piece.lines)
        while self._bytes > self._most_bytes and len(self._pieces) > 1:
            self._remove_oldest()
            self.dropped += 1

    def write(self) -> None:
        """Write all that waits. After an `OSError`, the rest waits on."""
        while self._pieces:
            path, lines, header = self._pieces[0]
            try:
                path.parent.mkdir(exist_ok=True)
                append_lines(path, lines, header, self._durable)
            except OSError:
                with contextlib.suppress(OSError):
                    if path.stat().st_size == 0:
                        path.unlink()
                raise
            self._remove_oldest()

    def _remove_oldest(self) -> None:
        self._bytes -= len(self._pieces.popleft().lines)
