"""Reads the folder of an unattended monitor: every event, and as much of its frames as fits in memory."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import listing
from .._notes import Caution, ranked
from .._times import DAY
from .._types import Array
from ..monitor import Event
from .clock_times import clock_time
from .columns import NO_PACKET, STATUSES, estimate_columns
from .hours import CLIPS_FOLDER, HOURS_FOLDER, Hour, read_rows, stored_hours
from .journal import JOURNAL_FILE, Blindness, event_of, read_journal
from .record import Record

SERVICE_FORMAT = 2

_WHOLE_VALUES = 3_000_000  # among the estimates and measurements of a folder that is read whole
_WHOLE_FRAMES = 20_000
_OVERVIEW_FRAMES = 2000  # spread evenly over a larger one, which also gets as many in its close-ups
_LAST_SECONDS = 15.0  # of a folder, which are one close-up
_AROUND_ALARM_SECONDS = (-2.0, 6.0)  # the close-up of an event
_GAP_SECONDS = 1.0  # between two files, from which the time between them is shown as stale


def read_service_folder(folder: Path, summary: dict[str, Any]) -> Record:
    """Read the record of a folder whose run.json holds `summary`. Its times are seconds after the folder's epoch."""
    epoch = summary["epoch"]
    grid = summary["grid"] | {"epoch": epoch, "time_of_day": epoch % DAY}  # in UTC, as for any stream
    story = _Story(folder, epoch)
    hours = stored_hours(folder, summary["mark"])
    columns = {
        "measurements": ["time", *grid["channels"]],
        "estimates": estimate_columns(grid["machines"], grid["load_buses"]),
    }
    warnings = [*story.warnings(), f"Times count the seconds since {clock_time(epoch)}.", *summary["warnings"]]

    affordable_frames = _WHOLE_VALUES // sum(map(len, columns.values()))
    seconds = sum(hour.last_time - hour.first_time for hour in hours)
    shown_times = None
    if seconds * grid["rate"] > min(_WHOLE_FRAMES, affordable_frames):
        count = min(_OVERVIEW_FRAMES, affordable_frames // 2)
        alarms = [epoch + event.alarm for event in story.events]
        close_ups = _close_up_times(hours[-1].last_time, alarms, grid["rate"])
        shown_times = sorted([*_even_times(hours, seconds / count), *islice(close_ups, count)])
        warnings.append(
            f"This is an overview, with one frame for every {seconds / count:.3g} s, except at its end and its latest "
            f"alarms. All frames are in the folder {HOURS_FOLDER}, and those around each event in {CLIPS_FOLDER}."
        )

    measurements, estimates = _read_frames(hours, columns, shown_times, grid["rate"])
    blind_rows = _blind_rows(_blind_times(hours, epoch + story.last_time, grid["rate"]), columns["estimates"])
    measurements, estimates = _in_order(measurements, np.vstack([estimates, blind_rows]), columns["estimates"])
    measurements[:, 0] -= epoch
    estimates[:, 0] -= epoch
    tables = {"measurements": (columns["measurements"], measurements), "estimates": (columns["estimates"], estimates)}
    return Record(tables, story.events, len(estimates), summary["outcome"], ranked(warnings), {}, grid)


class _Story:
    """What the journal tells: each event as it was last reported, and when the monitor was blind."""

    def __init__(self, folder: Path, epoch: float) -> None:
        self.last_time = 0.0
        self._epoch = epoch
        self._blindness = Blindness()
        self._missing_count = 0
        events: dict[int, Event] = {}
        for count, news in enumerate(read_journal(folder), 1):
            self._missing_count = news["sequence"] - count
            self.last_time = max(self.last_time, news["time"])
            self._blindness.take(news)
            if news["update"] == "withdrawn":
                events.pop(news["number"], None)
            elif "number" in news:
                events[news["number"]] = event_of(news)
        self.events = [events[number] for number in sorted(events)]

    def warnings(self) -> list[str]:
        notes: list[str] = []
        if self._blindness.last_seen is None:
            notes.append(Caution("Nothing has been monitored yet."))
        if self._blindness.count:
            latest = listing(clock_time(self._epoch + time) for time in self._blindness.latest)
            notes.append(Caution(f"The watch was broken {self._blindness.count} time(s), most lately at {latest}."))
        if self._missing_count > 0:
            notes.append(
                Caution(f"{self._missing_count} piece(s) of news are missing from {JOURNAL_FILE}, or damaged.")
            )
        going_on = [event.number for event in self.events if event.stop is None]
        if going_on:
            notes.append(Caution(f"Event(s) {listing(going_on)} had not ended when the folder was last written."))
        return notes


def _close_up_times(last_time: float, alarms: list[float], rate: float) -> Iterator[float]:
    """Yield the time of every frame at the end, and then of those around each alarm, with the latest first."""
    yield from last_time - np.arange(round(_LAST_SECONDS * rate)) / rate
    for alarm in reversed(alarms):
        yield from alarm + np.arange(*_AROUND_ALARM_SECONDS, 1 / rate)


def _even_times(hours: list[Hour], step: float) -> list[float]:
    """Return times that are `step` seconds of stored data apart."""
    times: list[float] = []
    lead = 0.0  # of the next time, from the beginning of the next hour
    for hour in hours:
        length = hour.last_time - hour.first_time
        times += (hour.first_time + np.arange(lead, length, step)).tolist()
        lead = (lead - length) % step
    return times


def _read_frames(
    hours: list[Hour], columns: dict[str, list[str]], times: list[float] | None, rate: float
) -> tuple[Array, Array]:
    """Return the measurements and the estimates: at these times, or else all."""
    measurements = [np.empty((0, len(columns["measurements"])))]
    estimates = [np.empty((0, len(columns["estimates"])))]
    for hour in hours:
        spans = None if times is None else _frame_spans(hour, times, rate)
        if spans != []:
            estimates.append(read_rows(hour.path, columns["estimates"], spans))
            measurements.append(read_rows(hour.measurements_path, columns["measurements"], spans))
    return np.vstack(measurements), np.vstack(estimates)


def _frame_spans(hour: Hour, times: list[float], rate: float) -> list[tuple[float, float]]:
    """Return a span of time around each of the hour's frames that is nearest to one of these times."""
    within = times[bisect_left(times, hour.first_time) : bisect_right(times, hour.last_time)]
    frames = sorted({round((time - hour.first_time) * rate) for time in within})
    return [(hour.first_time + (frame - 0.5) / rate, hour.first_time + (frame + 0.5) / rate) for frame in frames]


def _blind_times(hours: list[Hour], last_news_time: float, rate: float) -> list[float]:
    """Return a time in each of the latest gaps between files, and that of any news after the last frame."""
    times = []
    reached = -math.inf
    for hour in hours:
        if math.isfinite(reached) and hour.first_time - reached > _GAP_SECONDS:
            times.append(reached + 1 / rate)
        reached = max(reached, hour.last_time)
    if last_news_time > reached + 0.5 / rate:
        times.append(last_news_time)
    return times[-_OVERVIEW_FRAMES:]


def _blind_rows(times: list[float], columns: list[str]) -> Array:
    """Return rows of estimates that say that nothing is known."""
    rows = np.full((len(times), len(columns)), np.nan)
    rows[:, 0] = times
    rows[:, columns.index("believed")] = NO_PACKET
    rows[:, columns.index("status")] = STATUSES.index("stale")
    return rows


def _in_order(measurements: Array, estimates: Array, columns: list[str]) -> tuple[Array, Array]:
    """Sort both tables by time, and count each frame's packets anew, since a kill may have cut one table shorter."""
    times, firsts = np.unique(estimates[:, 0], return_index=True)
    estimates = estimates[firsts]
    measurements = measurements[np.isin(measurements[:, 0], times)]
    measurements = measurements[np.argsort(measurements[:, 0], kind="stable")]
    frames = np.searchsorted(times, measurements[:, 0])
    estimates[:, columns.index("packets")] = np.bincount(frames, minlength=len(times))
    return measurements, estimates
