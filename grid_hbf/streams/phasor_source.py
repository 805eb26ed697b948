"""Live C37.118 streams or a capture of some, as a source of measurements."""

import math
import statistics
import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from pathlib import Path
from typing import cast

from .._errors import InputError, listing
from .._types import Array
from .alignment import MOST_WAITING, Aligner
from .c37118 import DATA
from .capture import Capture
from .client import SCHEME, Clients
from .clock import DAY
from .phasor_table import Entry, PhasorTable, Stream
from .source import Source

_CONNECT_SECONDS, _LISTEN_SECONDS = 10.0, 65.0  # a PMU that sends unasked repeats its configuration each minute
_STALE_SECONDS = 0.3


class PhasorSource(Source):
    """`signals` grows when a live configuration adds some."""

    def __init__(self, source: str) -> None:
        self.name, self.live, self._table = source, source.lower().startswith(SCHEME), PhasorTable()
        self._link = Clients(source) if self.live else Capture(Path(source))
        self._wait = self._await(self._link) if isinstance(self._link, Clients) else self._scan(self._link)
        self._table.rewind()
        config, self.signals = self._table.configs[0], self._table.signals
        self.rate, self.hz, self._known = float(config.rate), float(config.pmus[0].hz), math.inf
        self._aligner = Aligner(self.rate, 0)

    @property
    def progress(self) -> float:
        return self._link.progress if isinstance(self._link, Capture) else 0.0

    @property
    def warnings(self) -> list[str]:
        late = Counter({cast(Stream, stream).name: count for stream, count in self._aligner.lost.items()})
        remedy = " (?wait=SECONDS waits longer)" * self.live
        problems = {**self._table.problems, f"packets were too far from the others' time{remedy}, and are lost": late}
        notes = [f"{counts.total()} {what}: {listing(counts, 6)}" for what, counts in problems.items() if counts]
        if isinstance(self._link, Capture) and self._link.skipped:
            notes.append(f"{self._link.skipped} bytes were no part of a valid frame, and were skipped")
        if isinstance(self._link, Clients) and self._link.reconnections > 0:
            notes.append(f"{self._link.reconnections} reconnection(s) were needed")
        if added := [signal.name for at, signal in enumerate(self.signals) if at >= self._known]:
            notes.append(f"a new configuration added {listing(added, 6)}. Start the monitor again to use them")
        return [f"{self.name}: {note}." for note in notes]

    def late_signals(self) -> set[int]:
        return {at for stream in self._aligner.late_senders() for at in cast(Stream, stream).columns.tolist()}

    def close(self) -> None:
        if isinstance(self._link, Clients):
            self._link.close()

    def rows(self) -> Iterator[Entry | None]:
        """Every data frame as it arrives, and None while a live stream is silent."""
        for frame in self._link.frames():
            yield self._table.take(frame) if frame else None

    def frames(self, wanted: list[int]) -> Iterator[tuple[int, Array]]:
        streams, self._known = len(self._table.configs), len(self.signals)
        wait = self._wait and min(self._wait, MOST_WAITING / (2 * len(wanted) * streams * self.rate))
        self._aligner = aligner = Aligner(self.rate, len(wanted), wait)
        heard, written_off = time.monotonic(), 0
        for count, entry in enumerate(self.rows()):
            now = time.monotonic() if self.live else count / (self.rate * streams)
            if entry:
                if entry.stream.config and entry.stream.config.rate != self.rate:
                    raise InputError(
                        f"{self.name}: {entry.stream.name} has another rate than {self.rate:g} frames a second."
                    )
                for frame in aligner.add(entry.time, entry.row[wanted], now, entry.stream):
                    self.epoch, self.time_of_day = aligner.epoch, aligner.epoch and aligner.epoch % DAY
                    yield frame
                heard, written_off = time.monotonic(), 0
            elif self.live and (due := int((now - heard - _STALE_SECONDS) * self.rate)) > written_off:
                yield from aligner.give_up(due - written_off)
                written_off = due
        yield from aligner.give_up(0)

    def _await(self, clients: Clients) -> float | None:
        """Until every sender's configuration is known. The connections are dropped again, so that no frames pile up
        while the model is being built."""
        began, senders = time.monotonic(), set[tuple[object, ...]]()
        for frame in clients.frames(start_data=False):
            if frame:
                self._table.follow(frame)
                senders.add((frame.idcode, *frame.sender[:1]))
            known, waited = {key[:2] for key, s in self._table.streams.items() if s.config}, time.monotonic() - began
            enough = len(self._table.configs) >= len(clients.members)
            overdue = waited > (_LISTEN_SECONDS if clients.listens else _CONNECT_SECONDS)
            if enough and (overdue or not clients.listens or (senders <= known and waited > 1)):
                break
            if overdue:
                problem = next((p for p in self._table.problems if "configuration frames" in p), clients.problem)
                raise InputError(
                    f"{self.name}: no configuration received ({problem}). Check the address, and the IDCODE (?id=N)."
                )
        return clients.wait

    def _scan(self, capture: Capture) -> float:
        """Read every configuration. Returns the seconds by which one stream's frames follow another's in the file."""
        stamps: dict[Stream, deque[float]] = defaultdict(lambda: deque(maxlen=5))
        believed, lag, kinds = dict[Stream, float](), 0.0, set()
        for frame in capture.frames():
            kinds.add(frame.kind)
            if stream := self._table.follow(frame):
                stamps[stream].append(stream.stamp)
                believed[stream] = statistics.median_high(stamps[stream])  # a single false time does not count
                lag = max(lag, max(believed.values()) - believed[stream])
        if not kinds:
            raise InputError(
                f"{self.name}: neither a recording in a table nor IEEE C37.118 frames. Other protocols, such as IEEE "
                "1344 and IEC 61850-90-5, are not read: export C37.118, CSV or COMTRADE."
            )
        if not self._table.configs:
            found = next((p for p in self._table.problems if "configuration frames" in p), "")
            hint = found or ("capture from the start of the connection" if DATA in kinds else "it has no data either")
            raise InputError(f"{self.name}: no usable CFG-2 or CFG-3 frame, so the data cannot be decoded ({hint}).")
        return lag + 1.0
