"""Runs a detector over a feed, announcing events as they happen and keeping the run folder readable throughout."""

import json
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from .._types import StrPath
from ..monitor import Estimate, Event
from ..results.folder import write_events, write_summary
from ..results.record import Record
from ..results.recorder import Recorder
from ..runs.interface import Result, conclude_folder
from ..runs.running import suitable_threads
from ..simulation import MonitorSettings
from .feed import Feed

_FLUSH_SECONDS = 0.5


def monitor_source(case: Any, source: StrPath, *, monitor: MonitorSettings | None = None, **options: Any) -> Result:
    """Monitor a recording or a capture to its end. `options` are those of `Feed`."""
    return follow(Feed(case, source, **options), monitor or MonitorSettings())


class Announcer:
    """Turns a detector's changing list of events into news: one record for each thing worth telling."""

    def __init__(self) -> None:
        self._told: dict[int, Event] = {}
        self._status = "learning"

    def news(self, estimate: Estimate, events: list[Event]) -> Iterator[dict[str, Any]]:
        stamp = {"time": round(estimate.time, 6)}
        if estimate.status != self._status:
            self._status = estimate.status
            yield stamp | {"update": "status", "status": estimate.status}
        current = {event.number: event for event in events[-100:]}
        for number, event in current.items():
            if number not in self._told or _differs(self._told[number], event):
                yield (
                    stamp
                    | {"update": "changed" if number in self._told else "new", "summary": str(event)}
                    | event.to_dict()
                )
                self._told[number] = event
        for number in self._told.keys() - current.keys():
            event = self._told.pop(number)
            if len(events) < 100 or number > min(current):
                yield stamp | {"update": "withdrawn", "summary": str(event)} | event.to_dict()


def _differs(old: Event, new: Event) -> bool:
    if old is new:
        return False
    facts = [(e.kind, e.stop is None, e.hz is None, e.branch, e.bus, e.channels, list(e.buses)) for e in (old, new)]
    if old.widespread and new.widespread and old.mw and new.mw:  # its buses are guesses, and change all the time
        return facts[0][:3] != facts[1][:3] or abs(new.mw - old.mw) > 0.15 * abs(old.mw)
    return facts[0] != facts[1] or any(
        abs(new.buses[bus] - mw) > 0.15 * abs(mw) or abs(new.candidates.get(bus, 0) - old.candidates.get(bus, 0)) > 0.15
        for bus, mw in old.buses.items()
    )


def follow(
    feed: Feed,
    settings: MonitorSettings,
    *,
    folder: Path | None = None,
    thin: bool = False,
    duration: float = math.inf,
    announce: Callable[[dict[str, Any]], None] | None = None,
    progress: Callable[[float], None] | None = None,
    stopped: Callable[[], bool] = lambda: False,
) -> Result:
    """`folder` must exist. `stopped` is asked after every frame whether to end early."""
    model, announcer, outcome = feed.model, Announcer(), "completed"
    flushed = time.monotonic()
    with suitable_threads(model):
        detector: Any = settings.build(model, feed.start_time)
        recorder, grid = Recorder(model, None, folder, thin), model.describe()
        if folder:
            write_events(folder, [])
            write_summary(folder, {"outcome": "interrupted", "warnings": model.warnings, "metrics": {}, "grid": grid})
        try:
            for number, packets, estimate in feed.watch(detector):
                recorder.add(packets, estimate)
                news = list(announcer.news(estimate, detector.events)) if announce or folder else []
                for record in news:
                    record |= {"epoch": feed.epoch} if feed.epoch else {}
                    if announce:
                        announce(record)
                    if folder:
                        with (folder / "events.jsonl").open("a", encoding="utf-8") as file:
                            file.write(json.dumps(record) + "\n")
                if folder and (news or time.monotonic() - flushed > _FLUSH_SECONDS):
                    recorder.flush()
                    write_events(folder, detector.events)
                    flushed = time.monotonic()
                if progress and number % 60 == 0:
                    progress(feed.progress)
                if stopped() or number / model.rate >= duration:
                    outcome = "stopped"
                    break
        finally:
            feed.close()
            recorder.flush()
    warnings = [*model.warnings, *feed.warnings, *detector.warnings, *recorder.warnings]
    grid |= {} if feed.time_of_day is None else {"time_of_day": feed.time_of_day - feed.start_time}
    result = Result(Record(recorder.tables(), detector.events, recorder.frames, outcome, warnings, {}, grid), None)
    if folder:
        conclude_folder(result, folder)
    return result
