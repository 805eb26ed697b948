"""Puts time-stamped rows into frames, although they arrive late, twice, out of order or with false times."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

import numpy as np

from .._types import Array
from ..monitor.results import MAX_PACKETS

MAX_WAITING_VALUES = 50_000_000  # in the open frames; beyond that, rows that are ahead of the pace are lost

_RIVAL_WAIT_SECONDS = 0.05  # that a frame waits for rival packets with the same time
_MIN_RIVAL_WAIT_FRAMES = 2
_MAX_LAG_SECONDS = 1.0  # by which a live sender may lag, and still be waited for
_SILENCE_SECONDS = 0.25  # after which a sender is no longer waited for
_RESET_SECONDS = 1.5  # of nothing but late rows, after which the senders' clock is taken to have been reset
_LATELY_SECONDS = 1  # for which a sender counts as late after one of its rows was

_FRAMES_TO_CONFIRM = 3  # whose rows must agree before a jump ahead in time is believed
_MAX_UNCONFIRMED_ROWS = 50 * _FRAMES_TO_CONFIRM

NumberedRow = tuple[int, Array]  # a row, after the number of its frame


@dataclass
class _Sender:
    """What the aligner knows of one sender. Its times are on the caller's steady clock."""

    newest_frame: int
    heard_at: float = -math.inf
    late_at: float = -math.inf
    unconfirmed: deque[NumberedRow] = field(default_factory=lambda: deque(maxlen=_MAX_UNCONFIRMED_ROWS))


class Aligner:
    """Collects the rows of several senders into frames, and releases the frames in order.

    A frame waits for every sender that is not far behind, or for `wait` seconds if those are given. `lost` counts each
    sender's rows that could not be used. `epoch` is the time of the first frame that was released.
    `has_clock_gone_back` tells whether the senders' clock was ever taken to have been reset.

    Inside, frames are numbered from the first row that arrived. Outside, they count from the first one released.
    """

    def __init__(self, rate: float, width: int, wait: float | None = None) -> None:
        self.lost: Counter[Hashable] = Counter()
        self.epoch: float | None = None
        self.has_clock_gone_back = False
        self._rate = rate
        self._width = width
        self._rival_wait_frames = max(round(_RIVAL_WAIT_SECONDS * rate), _MIN_RIVAL_WAIT_FRAMES)
        self._wait_frames = None if wait is None else math.ceil(wait * rate)
        self._senders: dict[Hashable, _Sender] = {}
        self._open_frames: dict[int, list[Array]] = defaultdict(list)
        self._waiting_values = 0  # in those frames
        self._origin = math.nan  # the time stamp of frame 0
        self._first_released: int | None = None
        self._first_open = -math.inf  # rows for earlier frames are late
        self._pace = 0  # the frame that the senders are taken to have reached
        self._now = 0.0
        self._late_since: float | None = None  # since when every row has been late

    def late_senders(self) -> list[Hashable]:
        """Return those of which a row was lately lost."""
        return [name for name, sender in self._senders.items() if self._now - sender.late_at < _LATELY_SECONDS]

    def add(self, time: float, row: Array, now: float, name: Hashable = None) -> Iterator[tuple[int, Array]]:
        """Take a row from the sender `name`, and yield the frames that are complete.

        `time` is the row's time stamp, and `now` is a steady clock in seconds.
        """
        self._now = now
        frame = self._frame_of(time)
        if name not in self._senders:
            self._senders[name] = _Sender(newest_frame=min(frame, self._pace))
        sender = self._senders[name]
        sender.heard_at = now
        has_advanced = frame > sender.newest_frame
        for number, confirmed_row in self._confirmed(sender, frame, row):
            sender.newest_frame = max(sender.newest_frame, number)
            self._store(number, confirmed_row, name)
        if has_advanced and (self._wait_frames is None or frame > self._pace):
            last_complete = self._update_pace()
            yield from self._release(last_complete)

    def give_up(self, frames: int) -> Iterator[tuple[int, Array]]:
        """Yield what is waiting because nothing more arrives, and then this many empty frames, which count as lost."""
        horizon = self._pace + (self._wait_frames or 0) + round(_MAX_LAG_SECONDS * self._rate)
        within_horizon = [number for number in self._open_frames if number <= horizon]
        yield from self._release(max(within_horizon, default=-math.inf))
        if self._first_released is None:
            self._first_released = 0
        if self._first_open == -math.inf:
            self._first_open = 0
        for _ in range(frames):
            yield int(self._first_open) - self._first_released, np.empty((0, self._width))
            self._pace = int(self._first_open)
            self._first_open += 1

    def _frame_of(self, time: float) -> int:
        """Return the frame of a time stamp. If all rows have long been late, the clock is taken to have been reset."""
        if math.isnan(self._origin):
            self._origin = time
        frame = round((time - self._origin) * self._rate)
        if frame >= self._first_open:
            self._late_since = None
        elif self._late_since is None:
            self._late_since = self._now
        elif self._now - self._late_since >= _RESET_SECONDS:
            return self._restart_clock(time)
        return frame

    def _restart_clock(self, time: float) -> int:
        """Move the origin so that this time stamp follows on, after the frames that were lost. Return its frame."""
        frame = int(max(self._pace, self._first_open)) + round(_RESET_SECONDS * self._rate)
        self._pace = frame
        self._origin = time - frame / self._rate
        self._late_since = None
        self._senders = {}
        self.has_clock_gone_back = True
        return frame

    def _confirmed(self, sender: _Sender, frame: int, row: Array) -> list[NumberedRow]:
        """Return the rows that can be believed. One that jumps ahead is held until others within a second agree."""
        rows = [(frame, row)]
        jumps_ahead = frame > max(sender.newest_frame, self._pace) + 2 * self._rival_wait_frames
        if jumps_ahead:
            sender.unconfirmed.append((frame, row))
            rows = [(number, held) for number, held in sender.unconfirmed if abs(number - frame) <= self._rate]
            agreeing_frames = {number for number, _ in rows}
            if len(agreeing_frames) < _FRAMES_TO_CONFIRM:
                return []
        sender.unconfirmed.clear()
        return rows

    def _store(self, frame: int, row: Array, name: Hashable) -> None:
        """Put a row into its frame, or count it as lost."""
        is_late = frame < self._first_open
        has_no_room = self._waiting_values > MAX_WAITING_VALUES and frame > self._pace
        if is_late or has_no_room:
            self.lost[name] += 1
            self._senders[name].late_at = self._now
        elif len(self._open_frames[frame]) < MAX_PACKETS:
            self._open_frames[frame].append(row)
            self._waiting_values += self._width

    def _update_pace(self) -> int:
        """Set the pace, and return the last frame that need wait no longer.

        The middle sender sets the pace, so that one whose clock is far ahead cannot shut out the others.
        """
        reached = sorted(
            sender.newest_frame for sender in self._senders.values() if self._now - sender.heard_at < _SILENCE_SECONDS
        )
        middle = reached[(len(reached) - 1) // 2]
        self._pace = middle
        if self._wait_frames is not None:
            return middle - self._wait_frames - self._rival_wait_frames

        max_lag_frames = _MAX_LAG_SECONDS * self._rate
        slowest = next(frame for frame in reached if frame >= middle - max_lag_frames)
        are_two_far_apart = len(reached) == 2 and reached[1] - middle > max_lag_frames
        if are_two_far_apart and middle < self._first_open:  # the one that is already late cannot set the pace
            slowest = reached[1]
            self._pace = slowest
        return slowest - self._rival_wait_frames

    def _release(self, last: float) -> Iterator[tuple[int, Array]]:
        """Yield the open frames up to `last`, and close them."""
        if last < self._first_open:
            return
        for number in sorted(number for number in self._open_frames if number <= last):
            if self._first_released is None:
                self._first_released = number
            if self.epoch is None:
                self.epoch = self._origin + self._first_released / self._rate
            rows = self._open_frames.pop(number)
            self._waiting_values -= self._width * len(rows)
            yield number - self._first_released, np.array(rows)
        if self._first_released is not None:
            self._first_open = last + 1
