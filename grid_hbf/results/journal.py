"""Reads events.jsonl, the journal in which an unattended monitor keeps every piece of news."""

import json
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from ..monitor import Event
from .lines import lines_from, whole_lines

JOURNAL_FILE = "events.jsonl"
END_UNKNOWN = "it was still going on when it was last seen, so its end is not known"
_LISTED_BREAKS = 5
_KEYS = {"time", "update"}
_EVENT_KEYS = _KEYS | {"kind", "start", "alarm", "stop"}

News = dict[str, Any]  # one line of `--jsonl`


def as_line(news: News) -> bytes:
    """Return a piece of news as the journal holds it, and as it is posted."""
    return json.dumps(news).encode() + b"\n"


def read_journal(folder: Path, after: int = 0) -> Iterator[News]:
    """Yield the news whose `sequence` is above `after`. Damaged lines are passed over."""
    path = folder / JOURNAL_FILE
    if not path.is_file():
        return

    def is_early(line: bytes) -> bool:
        news = _parsed(line)
        return news is not None and news["sequence"] <= after

    with path.open("rb") as file:
        lines = chain([file.readline()], lines_from(file, is_early)) if after else whole_lines(file)
        for line in lines:
            news = _parsed(line)
            if news and news["sequence"] > after:
                yield news


def is_going_on(news: News) -> bool:
    """Tell whether a piece of news about an event leaves that event open."""
    return news["update"] in ("new", "changed") and news["stop"] is None


def event_of(news: News) -> Event:
    """Return the event that a piece of news describes.

    One that was interrupted lasts until it was last seen, and its `detail` says that this is not its end.
    """
    event = Event.from_dict(news)
    return replace(event, stop=news["last_seen"]) if news["update"] == "interrupted" else event


class Blindness:
    """Follows a journal's changes of status.

    `last_seen` is the latest time at which the journal shows the grid to be watched. `count` is how often a watch has
    ended, and `latest` holds the last few times at which it did.
    """

    def __init__(self) -> None:
        self.is_watching = False
        self.last_seen: float | None = None
        self.count = 0
        self.latest: deque[float] = deque(maxlen=_LISTED_BREAKS)

    def take(self, news: News) -> None:
        was_watching = self.is_watching
        if "status" in news:
            self.is_watching = news["status"] == "watching"
        if not (was_watching or self.is_watching):
            return
        time: float = news["last_seen" if "last_seen" in news else "time"]
        self.last_seen = time
        if not self.is_watching:
            self.count += 1
            self.latest.append(time)


def _parsed(line: bytes) -> News | None:
    try:
        news = json.loads(line)
    except ValueError:
        return None
    if not (isinstance(news, dict) and isinstance(news.get("sequence"), int)):
        return None
    needed_keys = _EVENT_KEYS if "number" in news else _KEYS
    return news if needed_keys <= news.keys() else None
