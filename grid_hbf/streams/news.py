"""Turns a detector's changing list of events into news: one record for each thing worth telling."""

from bisect import bisect_left
from collections.abc import Iterator

from ..monitor import Estimate, Event
from ..results.journal import News

_RECENT_EVENTS = 100  # that are watched for changes
_MW_CHANGE = 0.15  # that is worth telling, as a fraction of the size last told
_PROBABILITY_CHANGE = 0.15  # of a bus, that is worth telling


class Announcer:
    """Remembers what has been told, so that each change of status and of an event is told once."""

    def __init__(self) -> None:
        self._told: dict[int, Event] = {}  # by number, each as it was last told
        self._last_forgotten = -1  # the highest number of an event that is over, and too old to be watched
        self._status = "learning"

    def news(self, estimate: Estimate, events: list[Event]) -> Iterator[News]:
        """Yield what is new in this frame: a change of status, new and changed events, and withdrawn ones."""
        time = round(estimate.time, 6)
        if estimate.status != self._status:
            self._status = estimate.status
            yield {"time": time, "update": "status", "status": estimate.status}
        for update, event in self.updates(events):
            yield event_news(time, update, event)

    def updates(self, events: list[Event]) -> Iterator[tuple[str, Event]]:
        """Yield each event that is "new", "changed" or "withdrawn" since the last call, after that word."""
        watched = self._watched(events)
        for number, event in watched.items():
            told = self._told.get(number)
            if told is None or _is_worth_telling(told, event):
                yield "new" if told is None else "changed", event
                self._told[number] = event

        for number in sorted(self._told.keys() - watched.keys()):
            event = self._told.pop(number)
            is_merely_old = len(events) >= _RECENT_EVENTS and number < events[-_RECENT_EVENTS].number
            if is_merely_old:
                self._last_forgotten = max(self._last_forgotten, number)
            else:
                yield "withdrawn", event

    def _watched(self, events: list[Event]) -> dict[int, Event]:
        """Return the recent events by number, and the older ones whose end is still to be told."""
        watched = {}
        for event in events[-_RECENT_EVENTS:]:
            if event.number > self._last_forgotten or event.number in self._told:
                watched[event.number] = event
        for number, told in self._told.items():
            if told.stop is None and number not in watched:
                position = bisect_left(events, number, key=lambda event: event.number)
                if position < len(events) and events[position].number == number:
                    watched[number] = events[position]
        return watched


def event_news(time: float, update: str, event: Event) -> News:
    return {"time": time, "update": update, "summary": str(event), **event.to_dict()}


def _is_worth_telling(old: Event, new: Event) -> bool:
    """Tell whether an event has changed in its nature, its place or by much in its size."""
    if old is new:
        return False
    if _nature(old) != _nature(new):
        return True
    if old.widespread and new.widespread and old.mw and new.mw:  # its buses are guesses, and change all the time
        return _has_size_changed(old.mw, new.mw)
    if _place(old) != _place(new):
        return True
    return any(_has_bus_changed(old, new, bus) for bus in old.buses)


def _nature(event: Event) -> tuple[object, ...]:
    is_ongoing = event.stop is None
    oscillates = event.hz is not None
    return event.kind, is_ongoing, oscillates


def _place(event: Event) -> tuple[object, ...]:
    return event.branch, event.bus, event.channels, list(event.buses)


def _has_bus_changed(old: Event, new: Event, bus: int) -> bool:
    probability_change = abs(new.candidates.get(bus, 0) - old.candidates.get(bus, 0))
    return _has_size_changed(old.buses[bus], new.buses[bus]) or probability_change > _PROBABILITY_CHANGE


def _has_size_changed(old_mw: float, new_mw: float) -> bool:
    return abs(new_mw - old_mw) > _MW_CHANGE * abs(old_mw)
