"""Sends each piece of news on its way: to the journal first, and then to the webhook and to standard output.

None of the three can stop the watch. When the folder or the output fails, that is news too.
"""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from .._types import StrPath
from ..results.clock_times import iso_time
from ..results.journal import News
from .folder import Past, ServiceFolder
from .notifier import Notifier, Numbering
from .retention import delete_old_hours, file_seconds
from .webhook import Webhook

_WRITE_SECONDS = 0.5  # the longest that the folder lags while there is no news
_RECOVERY_SECONDS = 3.0  # without an error, after which the folder counts as working again
_EXPIRY_SECONDS = 60.0  # at most, between searches for old files
_LAST_POSTS_SECONDS = 5.0  # that the webhook is given at the end


class Outlets(NamedTuple):
    """Where the service speaks. `show` raises `OSError` if standard output fails, and `note` never raises."""

    show: Callable[[News], None]
    note: Callable[[str], None]


class Desk:
    """Publishes news, and keeps the folder up to date. Times are seconds after `epoch`."""

    def __init__(
        self, outlets: Outlets, folder: ServiceFolder | None, webhook: Webhook | None, keep_days: float | None
    ) -> None:
        self.folder = folder
        self.past = folder.past if folder else Past()
        self.epoch = folder.epoch if folder else math.floor(time.time())
        self.file_seconds = file_seconds(keep_days)
        self._outlets = outlets
        self._keep_days = keep_days
        self._numbering = Numbering(max(self.past.sequence, self.past.delivered or 0))
        self._notifier = self._start_notifier(webhook) if webhook else None
        self._is_output_failing = False
        self._is_folder_failing = False  # as was last told
        self._is_expiry_failing = False
        self._write_error: OSError | None = None  # the latest
        # On the monotonic clock.
        self._failed_at = -math.inf
        self._written_at = -math.inf
        self._expired_at = -math.inf

    def now(self) -> float:
        return time.time() - self.epoch

    def publish(self, news: News) -> None:
        """Publish news that has a `time`, an `update` and a `summary`."""
        news = self._numbering(news | {"epoch": self.epoch, "clock": iso_time(self.epoch + news["time"])})
        if self.folder:
            self.folder.add_news(news)
            self._write(self.folder)
        if self._notifier:
            self._notifier.send(news)
        self._show(news)

    def tend(self) -> None:
        """Do the folder's chores, if they are due. Call it often."""
        now = time.monotonic()
        if self.folder is None or now - self._written_at < _WRITE_SECONDS:
            return
        if self._keep_days is not None and now - self._expired_at > min(_EXPIRY_SECONDS, self.file_seconds / 2):
            self._expired_at = now
            self._expire(self.folder, self._keep_days)
        self._write(self.folder)
        self._report_storage(self.folder)

    def close(self) -> None:
        """Give the webhook and the folder a last chance."""
        try:
            if self.folder:
                self.folder.describe(outcome="stopped")
                self._write(self.folder)
                self._report_storage(self.folder)
            if self._notifier:
                self._notifier.close(_LAST_POSTS_SECONDS)
        finally:
            if self.folder:
                self._write(self.folder)
                if self.folder.journal:
                    self._outlets.note(f"{len(self.folder.journal)} piece(s) of news could not be stored.")
                self.folder.close()

    def _start_notifier(self, webhook: Webhook) -> Notifier:
        """A webhook that is new to the folder is not sent its past."""
        done = self.past.sequence if self.past.delivered is None else self.past.delivered
        path = self.folder.path if self.folder else None
        return Notifier(webhook, self._outlets.note, path, done, self.past.sequence)

    def _write(self, folder: ServiceFolder) -> None:
        if self._notifier:
            folder.note_delivered(self._notifier.done)
        try:
            folder.write()
        except OSError as error:
            self._write_error = error
            self._failed_at = time.monotonic()
        self._written_at = time.monotonic()

    def _report_storage(self, folder: ServiceFolder) -> None:
        is_failing = time.monotonic() - self._failed_at < _RECOVERY_SECONDS
        if is_failing == self._is_folder_failing:
            return
        self._is_folder_failing = is_failing
        if is_failing:
            summary = f"{_cannot_write(folder.path, self._write_error)} The watch goes on, and its news wait in memory."
        else:
            summary = f"Storing in {folder.path} works again.{_losses(folder)}"
        self._publish_trouble("storage", is_failing, summary)

    def _show(self, news: News) -> None:
        try:
            self._outlets.show(news)
        except OSError as error:
            if not self._is_output_failing:
                self._is_output_failing = True
                summary = f"{_cannot_write('standard output', error)} The watch goes on."
                self._outlets.note(summary)
                self._publish_trouble("output", True, summary)
        else:
            if self._is_output_failing and news["update"] != "output":
                self._is_output_failing = False
                self._publish_trouble("output", False, "Standard output works again.")

    def _publish_trouble(self, update: str, is_failing: bool, summary: str) -> None:
        self.publish({"time": round(self.now(), 6), "update": update, "failing": is_failing, "summary": summary})

    def _expire(self, folder: ServiceFolder, keep_days: float) -> None:
        try:
            delete_old_hours(folder.path, folder.mark, keep_days)
        except OSError as error:
            if not self._is_expiry_failing:
                self._outlets.note(f"Old measurements cannot be deleted: {error.strerror or error}.")
            self._is_expiry_failing = True
        else:
            self._is_expiry_failing = False


def _cannot_write(place: StrPath, error: OSError | None) -> str:
    return f"Cannot write to {place}: {getattr(error, 'strerror', None) or error}."


def _losses(folder: ServiceFolder) -> str:
    """Word what could not wait in memory until the folder worked again, and count from zero for the next time."""
    spools = {"news": folder.journal, "data around events": folder.clips, "hourly data": folder.hours}
    lost = [name for name, spool in spools.items() if spool.dropped]
    for spool in spools.values():
        spool.dropped = 0
    return f" Some {' and '.join(lost)} of that time are lost." if lost else " Nothing is lost."
