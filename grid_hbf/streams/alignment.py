"""Puts time-stamped rows into frames, although they arrive late, twice, out of order or with false times."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

import numpy as np

from .._types import Array
from ..monitor.results import MAX_PACKETS

_PATIENCE = 0.05  # seconds that a frame waits for its rivals
LONGEST_WAIT = 1.0  # seconds by which a live sender may lag, and still be waited for
_SILENCE = 0.25  # seconds after which a sender is no longer waited for
_WITNESSES = 3  # rows that must agree before a jump ahead in time is believed
_LATE_SECONDS = 1.5  # of nothing but late rows, after which the senders' clock is taken to have been reset
MOST_WAITING = 50_000_000  # values


@dataclass
class _Sender:
    newest: int
    heard: float = -math.inf
    late_at: float = -math.inf
    strays: deque[tuple[int, Array]] = field(default_factory=lambda: deque(maxlen=50 * _WITNESSES))


class Aligner:
    """A frame waits for every sender that is not far behind, or else for `wait` seconds. `lost` counts by sender."""

    def __init__(self, rate: float, width: int, wait: float | None = None) -> None:
        self.lost: Counter[Hashable] = Counter()
        self.epoch: float | None = None
        self._rate, self._width, self._patience = rate, width, max(round(_PATIENCE * rate), 2)
        self._wait = None if wait is None else math.ceil(wait * rate)
        self._open: dict[int, list[Array]] = defaultdict(list)
        self._senders: dict[Hashable, _Sender] = {}
        self._origin, self._first, self._next = math.nan, None, -math.inf  # type: float, int | None, float
        self._lead, self._waiting, self._now = 0, 0, 0.0
        self._late_since: float | None = None

    def late_senders(self) -> list[Hashable]:
        return [name for name, sender in self._senders.items() if self._now - sender.late_at < 1]

    def add(self, time: float, row: Array, now: float, name: Hashable = None) -> Iterator[tuple[int, Array]]:
        """Take a row, and yield the frames that are complete. `now` is a steady clock in seconds."""
        self._origin, self._now = time if math.isnan(self._origin) else self._origin, now
        frame = round((time - self._origin) * self._rate)
        if frame >= self._next:
            self._late_since = None
        elif self._late_since is None:
            self._late_since = now
        elif now - self._late_since >= _LATE_SECONDS:
            frame = self._lead = int(max(self._lead, self._next)) + round(_LATE_SECONDS * self._rate)
            self._origin, self._late_since, self._senders = time - frame / self._rate, None, {}
        sender = self._senders.get(name) or self._senders.setdefault(name, _Sender(min(frame, self._lead)))
        moved, sender.heard = frame > sender.newest, now
        for number, packet in self._believed(sender, frame, row):
            sender.newest = max(sender.newest, number)
            if number < self._next or (self._waiting > MOST_WAITING and number > self._lead):
                self.lost[name], sender.late_at = self.lost[name] + 1, now
            elif len(self._open[number]) < MAX_PACKETS:
                self._open[number].append(packet)
                self._waiting += self._width
        if moved and (self._wait is None or frame > self._lead):
            yield from self._release(self._complete())

    def give_up(self, frames: int) -> Iterator[tuple[int, Array]]:
        """Nothing is arriving: yield what is waiting, then count more frames as lost."""
        horizon = self._lead + (self._wait or 0) + round(LONGEST_WAIT * self._rate)
        yield from self._release(max((number for number in self._open if number <= horizon), default=-math.inf))
        self._first, self._next = self._first or 0, self._next if self._next > -math.inf else 0
        for _ in range(frames):
            yield int(self._next) - self._first, np.empty((0, self._width))
            self._lead, self._next = int(self._next), self._next + 1

    def _believed(self, sender: _Sender, frame: int, row: Array) -> list[tuple[int, Array]]:
        entries = [(frame, row)]
        if frame > max(sender.newest, self._lead) + 2 * self._patience:
            sender.strays += entries
            entries = [entry for entry in sender.strays if abs(entry[0] - frame) <= self._rate]
            if len({number for number, _ in entries}) < _WITNESSES:
                return []
        sender.strays.clear()
        return entries

    def _complete(self) -> int:
        """The middle sender sets the pace, so that one whose clock is far ahead cannot shut out the others."""
        newest = sorted(s.newest for s in self._senders.values() if self._now - s.heard < _SILENCE)
        self._lead = lead = newest[(len(newest) - 1) // 2]
        if self._wait is not None:
            return lead - self._wait - self._patience
        slowest = next(frame for frame in newest if frame >= lead - LONGEST_WAIT * self._rate)
        if len(newest) == 2 and newest[1] - lead > LONGEST_WAIT * self._rate and lead < self._next:
            self._lead = slowest = newest[1]  # of two, the one that is already late cannot be the pace
        return slowest - self._patience

    def _release(self, last: float) -> Iterator[tuple[int, Array]]:
        if last < self._next:
            return
        for number in sorted(number for number in self._open if number <= last):
            if self._first is None:
                self._first = number
            if self.epoch is None:
                self.epoch = self._origin + self._first / self._rate
            self._waiting -= self._width * len(self._open[number])
            yield number - self._first, np.array(self._open.pop(number))
        if self._first is not None:
            self._next = last + 1
