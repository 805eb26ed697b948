"""Turns one monitor's frames into the files of its folder: all of them by the hour, and again around each event."""

import math
import time
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..model import Model
from ..monitor import Estimate, Event
from ..results.columns import CsvFormat, estimate_columns, estimate_row
from ..results.hours import clip_file, hour_file
from .folder import ServiceFolder
from .spool import Piece

_MARGIN_SECONDS = 10.0  # of a clip, before its event's start and after its end
_LONGEST_CLIP_SECONDS = 300.0  # after the alarm
_RECENT_SECONDS = 60.0  # of measurements that stay in memory, for an event that is noticed late
_RECENT_BYTES = 40_000_000  # of those, at most
_BATCH_SECONDS = 0.5  # of frames that are formatted together


class _Batch(NamedTuple):
    """Measurements as lines of CSV, with the Unix time of the last."""

    last_time: float
    lines: bytes


@dataclass
class _Clip:
    """The file of an event whose data are still coming. Its times are Unix times."""

    path: Path
    until: float
    at_most_until: float


class FrameStore:
    """Hands frames to the folder's spools. New files begin at each multiple of `file_seconds` on the clock."""

    def __init__(self, folder: ServiceFolder, model: Model, file_seconds: float) -> None:
        self._folder = folder
        self._file_seconds = file_seconds
        self._file_began = -math.inf
        machine_buses = [machine.bus for machine in model.machines]
        self._measurement_format = CsvFormat(["time", *model.channels])
        self._estimate_format = CsvFormat(estimate_columns(machine_buses, model.load_buses))
        self._batch_frames = math.ceil(_BATCH_SECONDS * model.rate)
        self._measurements: list[Array] = []
        self._estimates: list[Array] = []
        self._recent: deque[_Batch] = deque()
        self._recent_bytes = 0
        self._clips: dict[int, _Clip] = {}  # by the event's number

    def add(self, unix_time: float, packets: Array, estimate: Estimate) -> None:
        row = estimate_row(estimate, len(packets))
        row[0] = unix_time
        self._estimates.append(row)
        self._measurements.append(np.column_stack([np.full(len(packets), unix_time), packets]))
        if len(self._estimates) >= self._batch_frames:
            self.flush()

    def follow(self, update: str, event: Event) -> None:
        """Begin a clip for a new event, or move the end of its clip. The event is on the folder's time axis."""
        epoch = self._folder.epoch
        if update == "new":
            self._begin_clip(event)
        clip = self._clips.get(event.number)
        if clip is None:
            return
        if update == "withdrawn":
            clip.until = epoch + event.alarm + _MARGIN_SECONDS
        elif event.stop is None:
            clip.until = math.inf
        else:
            clip.until = epoch + max(event.stop, event.alarm) + _MARGIN_SECONDS

    def flush(self) -> None:
        """Hand over the frames that wait."""
        if not self._estimates:
            return
        estimates = np.vstack(self._estimates)
        batch = _Batch(estimates[-1, 0], self._measurement_format.lines(np.vstack(self._measurements)))
        self._estimates = []
        self._measurements = []

        now = time.time()
        is_same_file = math.isfinite(self._file_began) and self._period(now) == self._period(self._file_began)
        if not is_same_file:
            self._file_began = now
        self._add_to_hour("measurements", batch.lines, self._measurement_format)
        self._add_to_hour("estimates", self._estimate_format.lines(estimates), self._estimate_format)
        for number, clip in list(self._clips.items()):
            self._add_to_clip(clip, batch)
            if batch.last_time >= min(clip.until, clip.at_most_until):
                del self._clips[number]
        self._remember(batch)

    def _period(self, unix_time: float) -> float:
        return unix_time // self._file_seconds

    def _begin_clip(self, event: Event) -> None:
        self.flush()
        epoch = self._folder.epoch
        path = clip_file(self._folder.path, event.number, epoch + event.alarm)
        clip = _Clip(path, math.inf, epoch + event.alarm + _LONGEST_CLIP_SECONDS)
        self._clips[event.number] = clip
        for batch in self._recent:
            if batch.last_time >= epoch + event.start - _MARGIN_SECONDS:
                self._add_to_clip(clip, batch)

    def _add_to_hour(self, table: str, lines: bytes, csv: CsvFormat) -> None:
        if lines:
            path = hour_file(self._folder.path, self._folder.mark, self._file_began, table)
            self._folder.hours.add(Piece(path, lines, csv.header))

    def _add_to_clip(self, clip: _Clip, batch: _Batch) -> None:
        if batch.lines:
            self._folder.clips.add(Piece(clip.path, batch.lines, self._measurement_format.header))

    def _remember(self, batch: _Batch) -> None:
        self._recent.append(batch)
        self._recent_bytes += len(batch.lines)
        while len(self._recent) > 1:
            is_old = self._recent[0].last_time < batch.last_time - _RECENT_SECONDS
            if not is_old and self._recent_bytes <= _RECENT_BYTES:
                break
            self._recent_bytes -= len(self._recent.popleft().lines)
