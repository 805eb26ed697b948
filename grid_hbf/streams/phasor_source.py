"""Live C37.118 streams or a capture of some, as a source of measurements."""

import statistics
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import cast

from .._errors import InputError, listing
from .._notes import Caution, Remark
from .._times import clock_at
from .._types import Array
from .alignment import MAX_WAITING_VALUES, Aligner
from .c37118 import DATA, Frame
from .capture import Capture
from .client import SCHEME, Clients
from .phasor_table import Entry, PhasorTable, Stream, StreamKey, host_key
from .recorded_signals import stated_hz
from .source import Source, placed

# How long a live source is given for its configurations.
_CONNECT_SECONDS = 10.0
_LISTEN_SECONDS = 65.0  # a PMU that sends unasked repeats its configuration each minute
_MIN_LISTEN_SECONDS = 1  # in which all the PMUs that send unasked make themselves heard
_ANSWER_SECONDS = 1.0  # after which a caller that waits is told that the source is away
_ASK_SECONDS = 0.25  # between the questions whether it waits on

_STALE_SECONDS = 0.3  # without data, after which a live source's frames count as lost
_RECENT_STAMPS = 5  # whose median is a stream's time in a capture, so that a single false time does not count
_LAG_MARGIN_SECONDS = 1.0  # that a capture's frames wait beyond the lag that was found in it

Wait = Callable[[str], bool]  # is told in words why a live source is away, and returns whether to go on waiting


class PhasorSource(Source):
    """The signals of C37.118 streams, live or in a file. `signals` grows when a live configuration adds some."""

    def __init__(self, source: str, wait: Wait | None = None) -> None:
        self.name = source
        self.live = source.lower().startswith(SCHEME)
        self._table = PhasorTable()
        self._link = Clients(source) if self.live else Capture(Path(source))
        self._wait_seconds: float | None  # that a frame waits for late senders; None leaves it to the aligner
        if isinstance(self._link, Clients):
            self._await_configurations(self._link, wait)
            self._wait_seconds = self._link.wait
        else:
            self._wait_seconds = self._scan(self._link) + _LAG_MARGIN_SECONDS
        self._table.rewind()

        config = self._table.configs[0]
        self.signals = self._table.signals
        self.rate = float(config.rate)
        self.hz = stated_hz(config.pmus[0])
        self._signals_at_start: int | None = None  # how many there were when `frames` began
        self._aligner = Aligner(self.rate, 0)  # until `frames` makes the real one

    @property
    def progress(self) -> float:
        return self._link.progress if isinstance(self._link, Capture) else 0.0

    @property
    def warnings(self) -> list[str]:
        notes = []
        for what, counts in self._table.problems.items():
            rank = type(what)
            notes.append(rank(f"{counts.total()} {what}: {listing(counts, 6)}"))
        late = Counter({cast(Stream, stream).name: count for stream, count in self._aligner.lost.items()})
        if late:
            remedy = " (?wait=SECONDS waits longer)" if self.live else ""
            problem = f"{late.total()} packets were too far from the others' time{remedy}, and are lost"
            notes.append(Caution(f"{problem}: {listing(late, 6)}"))
        if isinstance(self._link, Capture) and self._link.skipped:
            notes.append(f"{self._link.skipped} bytes were no part of a valid frame, and were skipped")
        if isinstance(self._link, Clients) and self._link.reconnections > 0:
            notes.append(Remark(f"{self._link.reconnections} reconnection(s) were needed"))
        if self._signals_at_start is not None and len(self.signals) > self._signals_at_start:
            added = [signal.name for signal in self.signals[self._signals_at_start :]]
            notes.append(f"a new configuration added {listing(added, 6)}. Start the monitor again to use them")
        return placed(self.name, notes)

    def late_signals(self) -> set[int]:
        late: set[int] = set()
        for stream in self._aligner.late_senders():
            late.update(cast(Stream, stream).columns.tolist())
        return late

    def close(self) -> None:
        if isinstance(self._link, Clients):
            self._link.close()

    def rows(self) -> Iterator[Entry | None]:
        """Yield every data frame as it arrives. None stands for any other frame, and for a live stream's silence."""
        for frame in self._arriving_frames():
            yield self._table.take(frame) if frame else None

    def frames(self, wanted: list[int]) -> Iterator[tuple[int, Array]]:
        stream_count = len(self._table.configs)
        aligner = Aligner(self.rate, len(wanted), self._affordable_wait(len(wanted), stream_count))
        self._aligner = aligner
        self._signals_at_start = len(self.signals)
        heard_at = time.monotonic()
        given_up = 0  # frames that have been counted as lost since then
        for count, entry in enumerate(self.rows()):
            # A file has no times of arrival, so its frames are taken to come at the streams' own pace.
            now = time.monotonic() if self.live else count / (self.rate * stream_count)
            if entry:
                self._check_rate(entry.stream)
                for frame in aligner.add(entry.time, entry.row[wanted], now, entry.stream):
                    self.clock = None if aligner.epoch is None else clock_at(aligner.epoch)
                    yield frame
                heard_at = time.monotonic()
                given_up = 0
            elif self.live:
                overdue = int((now - heard_at - _STALE_SECONDS) * self.rate)
                if overdue > given_up:
                    yield from aligner.give_up(overdue - given_up)
                    given_up = overdue
        yield from aligner.give_up(0)

    def _arriving_frames(self) -> Iterator[Frame | None]:
        return self._link.frames()

    def _affordable_wait(self, width: int, stream_count: int) -> float | None:
        """Shorten the wait for late senders, so that the waiting rows fill at most half of the aligner's room."""
        if not self._wait_seconds:
            return self._wait_seconds
        return min(self._wait_seconds, MAX_WAITING_VALUES / (2 * width * stream_count * self.rate))

    def _check_rate(self, stream: Stream) -> None:
        if stream.config and stream.config.rate != self.rate:
            raise InputError(f"{self.name}: {stream.name} has another rate than {self.rate:g} frames a second.")

    def _await_configurations(self, clients: Clients, wait: Wait | None) -> None:
        """Wait until every sender's configuration is known: for as long as `wait` says, or else for a fixed time.

        The connections are dropped again, so that no frames pile up while the model is being built.
        """
        began = time.monotonic()
        timeout = _LISTEN_SECONDS if clients.listens else _CONNECT_SECONDS
        heard: set[StreamKey] = set()
        ask_after = _ANSWER_SECONDS
        for frame in clients.frames(start_data=False):
            if frame:
                self._table.follow(frame)
                heard.add(host_key(frame))
            waited = time.monotonic() - began
            is_overdue = waited > timeout
            has_one_for_each_address = len(self._table.configs) >= len(clients.members)
            # Any number of PMUs may send to an address that only listens.
            are_all_known = waited > _MIN_LISTEN_SECONDS and heard <= self._table.configured_hosts()
            may_more_come = clients.listens and not are_all_known and not is_overdue
            if has_one_for_each_address and not may_more_come:
                return
            if wait is None:
                gives_up = is_overdue
            elif waited > ask_after and not has_one_for_each_address:
                gives_up = not wait(self._absence(clients))
                ask_after = time.monotonic() - began + _ASK_SECONDS
            else:
                gives_up = False
            if gives_up:
                raise InputError(f"{self._absence(clients)} Check the address, and the IDCODE (?id=N).")

    def _absence(self, clients: Clients) -> str:
        problem = self._table.configuration_problem() or clients.problem
        return f"{self.name}: no configuration received ({problem})."

    def _scan(self, capture: Capture) -> float:
        """Read every configuration. Return the seconds by which one stream's frames follow another's in the file."""
        recent_stamps: dict[Stream, deque[float]] = defaultdict(lambda: deque(maxlen=_RECENT_STAMPS))
        stream_times: dict[Stream, float] = {}
        kinds = set()
        lag = 0.0
        for frame in capture.frames():
            kinds.add(frame.kind)
            stream = self._table.follow(frame)
            if stream:
                recent_stamps[stream].append(stream.last_stamp)
                stream_times[stream] = statistics.median_high(recent_stamps[stream])
                lag = max(lag, max(stream_times.values()) - stream_times[stream])
        self._check_decodable(kinds)
        return lag

    def _check_decodable(self, kinds: set[int]) -> None:
        """Refuse a file without a configuration. `kinds` are those of the frames that it holds."""
        if not kinds:
            raise InputError(
                f"{self.name}: neither a recording in a table nor IEEE C37.118 frames. Other protocols, such as IEEE "
                "1344 and IEC 61850-90-5, are not read: export C37.118, CSV or COMTRADE."
            )
        if not self._table.configs:
            hint = self._table.configuration_problem()
            if not hint:
                hint = "capture from the start of the connection" if DATA in kinds else "it has no data either"
            raise InputError(f"{self.name}: no usable CFG-2 or CFG-3 frame, so the data cannot be decoded ({hint}).")
