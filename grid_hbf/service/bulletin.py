"""Words what the unattended monitor has to tell, and sees to it that nothing is told over and over."""

import re
from collections.abc import Iterable
from dataclasses import replace

from ..monitor import Event
from ..results.clock_times import clock_time, with_clock_times
from ..results.journal import END_UNKNOWN, News, event_of, is_going_on
from ..streams.news import event_news
from .desk import Desk

AWAY = "away"  # the one cause of blindness that all kinds of absence share

_NUMBER = re.compile(r"(?<![\w.])-?\d[\d.e+-]*")  # not one that ends a name, such as va_4
_MAX_CAUSES = 10  # of one spell of blindness that are told
_MAX_LISTED_EVENTS = 1000
_LEARNS = "the present state as normal, so an attack that is already on may go unseen until it ends"


class Bulletin:
    """Publishes changes of status and of events. `last_number` is the highest that any event has had.

    `events` holds the latest events since this start, by number.
    """

    def __init__(self, desk: Desk) -> None:
        self.last_number = desk.past.number
        self.events: dict[int, Event] = {}
        self._desk = desk
        self._status = "learning"
        self._causes: set[str] = set()  # of the present blindness, that have been told
        self._going_on = dict(desk.past.going_on)

    def start(self) -> None:
        """Say that the service has started, and close what the last one left open."""
        last_seen = self._desk.past.last_seen
        if last_seen is None:
            self._publish_status("learning", f"Started. The monitor learns {_LEARNS}.")
            return
        since = clock_time(self._desk.epoch + last_seen)
        summary = f"Started again; nothing has been monitored since {since}. The monitor learns {_LEARNS}."
        self._publish_status("learning", summary, last_seen=last_seen)
        self.interrupt_events(last_seen)

    def stop(self) -> None:
        self._publish_status("stopped", "Stopped, so nothing is being monitored.")

    def watching(self, time: float, is_new_monitor: bool) -> None:
        self._causes.clear()
        summary = "Watching."
        if is_new_monitor and self._status == "stale":
            summary = f"Watching, with a new monitor that has learnt {_LEARNS}."
        self._publish_status("watching", summary, time)

    def blind(self, reason: str, cause: str = "", time: float | None = None) -> None:
        """Say that nothing is monitored, once for each cause. By default that is the reason without its numbers."""
        cause = cause or without_numbers(reason)
        if cause not in self._causes and len(self._causes) < _MAX_CAUSES:
            self._causes.add(cause)
            self._publish_status("stale", f"STALE: nothing is being monitored. {reason}", time)

    def event(self, time: float, update: str, event: Event) -> None:
        news = event_news(round(time, 6), update, event)
        self.last_number = max(self.last_number, event.number)
        self._going_on.pop(event.number, None)
        if is_going_on(news):
            self._going_on[event.number] = news
        self._publish_event(news)

    def interrupt_events(self, last_seen: float) -> None:
        """Say of each open event that no monitor follows it any more. It gets no `stop`, since none was seen."""
        for earlier in self._going_on.values():
            event = event_of(earlier)
            event = replace(event, detail="; ".join(filter(None, [event.detail, END_UNKNOWN])))
            news = event_news(round(self._desk.now(), 6), "interrupted", event)
            news["last_seen"] = round(max(last_seen, event.alarm), 6)
            self._publish_event(news)
        self._going_on = {}

    def _publish_event(self, news: News) -> None:
        if news["update"] == "withdrawn":
            self.events.pop(news["number"], None)
        else:
            self.events[news["number"]] = event_of(news)
        if len(self.events) > _MAX_LISTED_EVENTS:
            del self.events[next(iter(self.events))]
        self._desk.publish(news | {"summary": with_clock_times(news["summary"], self._desk.epoch)})

    def _publish_status(self, status: str, summary: str, time: float | None = None, **more: float) -> None:
        self._status = status
        time = self._desk.now() if time is None else time
        self._desk.publish({"time": round(time, 6), "update": "status", "status": status, "summary": summary, **more})


class WarningLog:
    """The latest warnings, with each kind once. Some count what has been dropped, and so change all the time."""

    _MAX_KINDS = 200

    def __init__(self) -> None:
        self._by_kind: dict[str, str] = {}  # with the one that was seen last at the end

    @property
    def warnings(self) -> list[str]:
        return list(self._by_kind.values())

    def add(self, fixed: Iterable[str], counting: Iterable[str] = ()) -> list[str]:
        """Take the present warnings, and return those of a new kind. Among the `counting`, numbers make no kind."""
        present = {warning: warning for warning in fixed} | {without_numbers(warning): warning for warning in counting}
        new = [warning for kind, warning in present.items() if kind not in self._by_kind]
        earlier = [(kind, warning) for kind, warning in self._by_kind.items() if kind not in present]
        self._by_kind = dict(earlier[-self._MAX_KINDS :]) | present
        return new


def without_numbers(sentence: str) -> str:
    return _NUMBER.sub("#", sentence)
