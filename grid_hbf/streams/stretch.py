"""A live source for as long as one monitor can follow it.

A monitor carries on through a short silence. But a source that has hung up, has long been away, or has another clock or
configuration may tell another story, and the difference would look like an event. There the stretch ends.
"""

import time
from collections.abc import Callable, Iterator
from typing import Any, cast

from .._notes import Caution
from .._types import Array, StrPath
from .c37118 import Frame
from .client import Clients
from .feed import Feed
from .phasor_source import PhasorSource, Wait
from .phasor_table import Entry
from .read_ahead import ReadAhead
from .source import Source

_LONGEST_GAP_SECONDS = 30.0  # without data, by the source's clock
_UNALIGNED_SECONDS = 5.0  # in which data arrive, but their time stamps make no frame
_NOTICEABLE_LAG_SECONDS = 5.0
_CLOCK_TOLERANCE_SECONDS = 5.0  # between the source's clock and this computer's


class Stretch(PhasorSource):
    """A live source whose frames end at the first break, or once `stopped` says so.

    `ending` then says why, and `is_away` whether that is for want of data. `zero` is the Unix time of frame 0, once
    data have come: by the source's clock if that agrees with this computer's, and otherwise by the computer's.
    """

    def __init__(self, source: str, wait: Wait | None, stopped: Callable[[], bool]) -> None:
        super().__init__(source, wait)
        self.ending = ""
        self.is_away = False
        self.zero: float | None = None
        self._stopped = stopped
        self._clients = cast(Clients, self._link)
        self._reader = ReadAhead(self._clients)
        self._first_layout = self._layout()
        self._clock_notes: list[str] = []
        self._unaligned_since: float | None = None  # when the first row arrived that came after the last frame

    @property
    def warnings(self) -> list[str]:
        notes = [*self._clock_notes, *super().warnings]
        if self._reader.lag > _NOTICEABLE_LAG_SECONDS:
            notes.append(Caution(f"{self.name}: the monitor has fallen {self._reader.lag:.0f} s behind the stream."))
        return notes

    def rows(self) -> Iterator[Entry | None]:
        for entry in super().rows():
            if entry:
                self._check_alignment()
            elif self._layout() != self._first_layout:
                self.ending = "The source's configuration has changed."
            if self.ending or self._stopped():
                return
            yield entry
        self.is_away = True
        self.ending = f"The source has gone ({self._clients.problem})."

    def frames(self, wanted: list[int]) -> Iterator[tuple[int, Array]]:
        last_with_data = 0
        for number, rows in super().frames(wanted):
            self._unaligned_since = None
            if self._aligner.has_clock_gone_back and self.zero is not None:
                self.ending = "The source's clock has gone back."
                return
            if number - last_with_data > _LONGEST_GAP_SECONDS * self.rate:
                self.is_away = not len(rows)
                silence = f"The source has sent no data for {_LONGEST_GAP_SECONDS:g} s."
                self.ending = silence if self.is_away else "The source's clock has jumped ahead."
                return
            if len(rows):
                last_with_data = number
                if self.zero is None:
                    self._set_zero(number)
            yield number, rows

    def _arriving_frames(self) -> Iterator[Frame | None]:
        return self._reader.frames()

    def _check_alignment(self) -> None:
        now = time.monotonic()
        if self._unaligned_since is None:
            self._unaligned_since = now
        if now - self._unaligned_since > _UNALIGNED_SECONDS + (self._wait_seconds or 0):
            self.ending = "The source's time stamps do not advance steadily."

    def _layout(self) -> set[tuple[object, ...]]:
        """Return all that the configurations say of which signals come, and how often."""
        layout: set[tuple[object, ...]] = set()
        for config in self._table.configs:
            layout.update((config.rate, pmu.hz, pmu.station, pmu.phasors, pmu.analogs) for pmu in config.pmus)
        return layout

    def _set_zero(self, number: int) -> None:
        """Place frame 0 in time, when the first frame with data is released. That has this number."""
        self._aligner.has_clock_gone_back = False  # a source that is slow to start looks so
        by_computer = time.time() - self._reader.lag - (self._wait_seconds or 0) - number / self.rate
        lead = (self._aligner.epoch or 0) - by_computer
        if abs(lead) <= _CLOCK_TOLERANCE_SECONDS:
            self.zero = self._aligner.epoch
            return
        self.zero = by_computer
        side = "ahead of" if lead > 0 else "behind"
        note = f"{self.name}: its clock is {abs(lead):.0f} s {side} this computer's, whose times are used instead."
        self._clock_notes.append(Caution(note))


class StretchFeed(Feed):
    """A feed of one `stretch` of a live source. `options` are those of `Feed`."""

    def __init__(self, case: Any, source: str, stopped: Callable[[], bool], **options: Any) -> None:
        self._stopped = stopped
        super().__init__(case, source, **options)
        self.stretch = cast(Stretch, self._source)

    def _open(self, source: StrPath, rate: float | None, wait: Wait | None) -> Source:
        return Stretch(str(source), wait, self._stopped)
