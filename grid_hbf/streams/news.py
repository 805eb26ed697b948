"""Turns a detector's changing list of events into news: one record for each thing worth telling."""

from collections.abc import Iterator
from typing import Any

from ..monitor import Estimate, Event

_RECENT_EVENTS = 100  # that are watched for changes
_MW_CHANGE = 0.15  # that is worth telling, as a fraction of the size last told
_PROBABILITY_CHANGE = 0.15  # of a bus, that is worth telling

News = dict[str, Any]  # one line of `--jsonl`


class Announcer:
    """Remembers what has been told, so that each change of status and of an event is told once."""

    def __init__(self) -> None:
        self._told: dict[int, Event] = {}  # by number, each as it was last told
        self._status = "learning"

    def news(self, estimate: Estimate, events: list[Event]) -> Iterator[News]:
        """Yield what is new in this frame: a change of status, new and changed events, and withdrawn ones."""
        time = round(estimate.time, 6)
        if estimate.status != self._status:
            self._status = estimate.status
            yield {"time": time, "update": "status", "status": estimate.status}

        recent = {event.number: event for event in events[-_RECENT_EVENTS:]}
        for number, event in recent.items():
            told = self._told.get(number)
            if told is None or _is_worth_telling(told, event):
                update = "new" if told is None else "changed"
                yield _event_news(time, update, event)
                self._told[number] = event

        for number in self._told.keys() - recent.keys():
            event = self._told.pop(number)
            is_merely_old = len(events) >= _RECENT_EVENTS and number < min(recent)
            if not is_merely_old:
                yield _event_news(time, "withdrawn", event)


def _event_news(time: float, update: str, event: Event) -> News:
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
