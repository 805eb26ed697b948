"""The unattended monitor's loop: wait for the source, follow it for as long as it runs unbroken, and begin again."""

import gc
import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._errors import InputError
from .._types import Array
from ..model import Model
from ..monitor import Estimate, Event
from ..runs.running import suitable_threads
from ..simulation import MonitorSettings
from ..streams.news import Announcer
from ..streams.stretch import StretchFeed
from .bulletin import AWAY, Bulletin, WarningLog
from .desk import Desk
from .frames import FrameStore

_LEARNING_SECONDS = 5.0  # after which a monitor that has learnt nothing counts as blind
_RETRY_SECONDS = 3.0  # after data that could not be used
_POLL_SECONDS = 0.1
_WARNINGS_SECONDS = 1.0  # between looks at the warnings
_SUMMARY_SECONDS = 600.0  # between updates of the counts in the stored warnings


class Watch:
    """Watches a live source until `stopped` says so. `open_feed` takes the keyword `wait`, as `Feed` does."""

    def __init__(
        self,
        open_feed: Callable[..., StretchFeed],
        settings: MonitorSettings,
        desk: Desk,
        warn: Callable[[list[str]], None],
        stopped: Callable[[], bool],
    ) -> None:
        self.frames = 0
        self.bulletin = Bulletin(desk)
        self.warning_log = WarningLog()
        self._open_feed = open_feed
        self._settings = settings
        self._desk = desk
        self._warn = warn
        self._stopped = stopped
        self._model: Model | None = None  # the last monitor's, whose design the next can share
        # Until the watch is under way, an error is for the user to mend, who has only just typed the command.
        self._is_under_way = desk.past.last_seen is not None
        self._warnings_stored_at = -math.inf

    def run(self) -> None:
        self.bulletin.start()
        try:
            while not self._stopped():
                self._try_stretch()
                gc.collect()  # a monitor's large arrays are held in cycles
        finally:
            self.bulletin.stop()
            self._store_warnings()

    def _try_stretch(self) -> None:
        try:
            feed = self._open_feed(wait=self._wait)
            try:
                self._follow(feed)
            finally:
                feed.close()
        except Exception as error:  # whatever the data have provoked, the next monitor may fare better
            if not self._is_under_way:
                raise
            if not self._stopped():
                self.bulletin.blind(_in_words(error))
                self._pause(_RETRY_SECONDS)

    def _wait(self, problem: str) -> bool:
        self._is_under_way = True
        self.bulletin.blind(f"Waiting for {problem}", AWAY)
        self._desk.tend()
        return not self._stopped()

    def _pause(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while time.monotonic() < until and not self._stopped():
            self._desk.tend()
            time.sleep(_POLL_SECONDS)

    def _follow(self, feed: StretchFeed) -> None:
        """Run a new monitor on the feed, to the end of its stretch."""
        if self._model and (self._model.rate, self._model.channels) == (feed.model.rate, feed.model.channels):
            feed.model = self._model
        self._model = feed.model
        with suitable_threads(feed.model):
            detector = self._settings.build(feed.model)
            self._is_under_way = True
            if self._desk.folder:
                self._desk.folder.describe(grid=feed.model.describe())
            shift = _Shift(feed, self._desk, self.bulletin)
            warned_at = -math.inf
            try:
                for _, packets, estimate in feed.watch(detector):
                    self.frames += 1
                    shift.take(packets, estimate, detector.events)
                    self._desk.tend()
                    if time.monotonic() - warned_at > _WARNINGS_SECONDS:
                        warned_at = time.monotonic()
                        self._check_warnings(feed, detector)
            finally:
                shift.end()
        if feed.stretch.ending:
            cause = AWAY if feed.stretch.is_away else ""
            self.bulletin.blind(f"{feed.stretch.ending} A new monitor takes over when data come.", cause)

    def _check_warnings(self, feed: StretchFeed, detector: Any) -> None:
        new = self.warning_log.add([*feed.model.warnings, *detector.warnings], counting=feed.warnings)
        if new:
            self._warn(new)
        if new or time.monotonic() - self._warnings_stored_at > _SUMMARY_SECONDS:
            self._store_warnings()

    def _store_warnings(self) -> None:
        self._warnings_stored_at = time.monotonic()
        if self._desk.folder and self.warning_log.warnings:
            self._desk.folder.describe(warnings=self.warning_log.warnings)


class _Shift:
    """One monitor's part in the watch. It turns that monitor's times and numbers into the service's."""

    def __init__(self, feed: StretchFeed, desk: Desk, bulletin: Bulletin) -> None:
        self._stretch = feed.stretch
        self._desk = desk
        self._bulletin = bulletin
        self._store = FrameStore(desk.folder, feed.model, desk.file_seconds) if desk.folder else None
        self._announcer = Announcer()
        self._numbers_before = bulletin.last_number
        self._status = "learning"
        self._last_seen = -math.inf  # the last time at which it was watching

    def take(self, packets: Array, estimate: Estimate, events: list[Event]) -> None:
        if estimate.status == "learning" and estimate.time > _LEARNING_SECONDS:
            self._bulletin.blind("The source answers, but has not sent a second of consistent data to learn from.")
        if self._stretch.zero is None:
            return
        offset = self._stretch.zero - self._desk.epoch
        now = estimate.time + offset
        if self._store:
            self._store.add(self._desk.epoch + now, packets, estimate)
        self._follow_status(estimate.status, now)
        for update, own_event in self._announcer.updates(events):
            event = self._moved(own_event, offset)
            if self._store:
                self._store.follow(update, event)
            self._bulletin.event(now, update, event)

    def end(self) -> None:
        if self._store:
            self._store.flush()
        self._bulletin.interrupt_events(self._last_seen)

    def _follow_status(self, status: str, now: float) -> None:
        if status == "watching":
            self._last_seen = now
            if self._status != "watching":
                self._bulletin.watching(now, is_new_monitor=self._status == "learning")
        elif status == "stale" and self._status != "stale":
            self._bulletin.blind("No credible data arrive.", AWAY, now)
        self._status = status

    def _moved(self, event: Event, offset: float) -> Event:
        return replace(
            event,
            number=self._numbers_before + event.number,
            start=event.start + offset,
            alarm=event.alarm + offset,
            stop=None if event.stop is None else event.stop + offset,
        )


def _in_words(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    return f"The monitor has failed ({type(error).__name__}: {error!s:.200}). A new one takes over."
