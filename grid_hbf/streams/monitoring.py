"""Runs a detector over a feed, announcing events as they happen and keeping the run folder readable throughout."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._notes import ranked
from .._types import StrPath
from ..monitor import Estimate, Event
from ..results.clock_times import iso_time
from ..results.folder import write_events, write_summary
from ..results.journal import JOURNAL_FILE, News, as_line
from ..results.lines import append_lines
from ..results.record import Record
from ..results.recorder import Recorder
from ..runs.interface import Result, conclude_folder
from ..runs.running import suitable_threads
from ..simulation import MonitorSettings
from .feed import Feed
from .news import Announcer

_FLUSH_SECONDS = 0.5  # the longest that the run folder lags while there is no news
_PROGRESS_FRAMES = 60  # between reports of progress


def monitor_source(case: Any, source: StrPath, *, monitor: MonitorSettings | None = None, **options: Any) -> Result:
    """Monitor a recording or a capture to its end. `options` are those of `Feed`."""
    return follow(Feed(case, source, **options), monitor or MonitorSettings())


def follow(
    feed: Feed,
    settings: MonitorSettings,
    *,
    folder: Path | None = None,
    thin: bool = False,
    duration: float = math.inf,
    stamp: Callable[[News], News] | None = None,
    announce: Callable[[News], None] | None = None,
    warn: Callable[[list[str]], None] | None = None,
    progress: Callable[[float], None] | None = None,
    stopped: Callable[[], bool] = lambda: False,
) -> Result:
    """Monitor a feed to its end or for `duration` seconds, and close it.

    The run is written to `folder`, which must exist; `thin` is the `Recorder`'s. `announce` is given each piece of
    news, after `stamp` has added to it. `warn` is given the detector's warnings from time to time, and `progress` the
    fraction that has been read. `stopped` is asked after every frame whether to end early.
    """
    model = feed.model
    outcome = "completed"
    with suitable_threads(model):
        detector: Any = settings.build(model, feed.start_time)
        recorder = Recorder(model, None, folder, thin)
        grid = model.describe()
        reporter = _Reporter(feed, recorder, folder, stamp, announce)
        if folder:  # what a reader finds if the run is killed
            write_events(folder, [])
            write_summary(folder, {"outcome": "interrupted", "warnings": model.warnings, "metrics": {}, "grid": grid})
        try:
            for number, packets, estimate in feed.watch(detector):
                recorder.add(packets, estimate)
                if announce or folder:
                    reporter.report(estimate, detector.events)
                if warn and number % round(model.rate) == 0:
                    warn(ranked(detector.warnings))
                if progress and number % _PROGRESS_FRAMES == 0:
                    progress(feed.progress)
                if stopped() or number / model.rate >= duration:
                    outcome = "stopped"
                    break
        finally:
            feed.close()
            recorder.flush()

    warnings = ranked([*model.warnings, *feed.warnings, *detector.warnings, *recorder.warnings])
    if feed.time_of_day is not None:
        grid["time_of_day"] = feed.time_of_day - feed.start_time
    record = Record(
        tables=recorder.tables(),
        events=detector.events,
        frames=recorder.frames,
        outcome=outcome,
        warnings=warnings,
        metrics={},
        grid=grid,
    )
    result = Result(record, None)
    if folder:
        conclude_folder(result, folder)
    return result


class _Reporter:
    """Passes each frame's news to the caller and to the run folder, and keeps that folder up to date."""

    def __init__(
        self,
        feed: Feed,
        recorder: Recorder,
        folder: Path | None,
        stamp: Callable[[News], News] | None,
        announce: Callable[[News], None] | None,
    ) -> None:
        self._feed = feed
        self._recorder = recorder
        self._folder = folder
        self._stamp = stamp
        self._announce = announce
        self._announcer = Announcer()
        self._flushed_at = time.monotonic()

    def report(self, estimate: Estimate, events: list[Event]) -> None:
        news = list(self._announcer.news(estimate, events))
        for item in news:
            self._publish(item)
        if self._folder and (news or time.monotonic() - self._flushed_at > _FLUSH_SECONDS):
            self._recorder.flush()
            write_events(self._folder, events)
            self._flushed_at = time.monotonic()

    def _publish(self, item: News) -> None:
        if self._feed.epoch:
            item["epoch"] = self._feed.epoch
            if self._feed.live:
                item["clock"] = iso_time(self._feed.epoch + item["time"])
        if self._stamp:
            item = self._stamp(item)
        if self._folder:
            append_lines(self._folder / JOURNAL_FILE, as_line(item))
        if self._announce:
            self._announce(item)
