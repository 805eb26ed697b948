"""The folder of an unattended monitor: whose it is, where the last monitor left off, and all writing to it."""

import contextlib
import json
import math
import secrets
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from .._errors import InputError
from .._files import read_json, write_text
from .._notes import ranked
from ..results.hours import clip_files, hour_files, stored_hours
from ..results.journal import JOURNAL_FILE, Blindness, News, as_line, is_going_on, read_journal
from ..results.lines import mend
from ..results.service_folder import SERVICE_FORMAT
from .lock import locked
from .spool import Piece, Spool

_SUMMARY_FILE = "run.json"
_DELIVERED_FILE = "delivered.txt"  # the sequence number of the last news with which the webhook is done
_LOCK_FILE = "monitor.lock"
_LEFTOVERS = {_LOCK_FILE, f".{_SUMMARY_FILE}.part", "lost+found"}  # a folder with nothing else counts as empty
_GRID_IDENTITY = ("buses", "branches", "machines", "load_buses")
_MARK_BYTES = 4

# What waits in memory for a disk that is full.
_JOURNAL_BYTES = 20_000_000
_CLIP_BYTES = 50_000_000
_HOUR_BYTES = 5_000_000


@dataclass
class Past:
    """Where the earlier monitors in a folder left off."""

    sequence: int = 0  # of the last news
    number: int = 0  # the highest of any event
    last_seen: float | None = None  # the last time at which the grid was watched
    going_on: dict[int, News] = field(default_factory=dict)  # the last news of each event that it left open
    delivered: int | None = None  # None if no webhook was ever given


class ServiceFolder:
    """A folder that this process alone writes to. Its times are seconds after `epoch`.

    Opening it raises `InputError` if it is not this monitor's to use. Nothing is written until `write` is called.
    """

    def __init__(self, path: Path, grid: dict[str, Any]) -> None:
        self.path = path
        self.journal = Spool(_JOURNAL_BYTES, durable=True)
        self.clips = Spool(_CLIP_BYTES)
        self.hours = Spool(_HOUR_BYTES)
        self.past = Past()
        self._lock: BinaryIO | None = None
        self._unwritten: dict[str, str] = {}  # the new text of small files, by their names
        self._summary: dict[str, Any] = {
            "format": SERVICE_FORMAT,
            "mark": secrets.token_hex(_MARK_BYTES),
            "epoch": math.floor(time.time()),
            "warnings": [],
            "grid": grid,
        }
        try:
            self._open(grid)
        except InputError:
            self.close()
            raise
        self.describe(outcome="interrupted")  # what a reader finds if the monitor is killed

    @property
    def epoch(self) -> float:
        return self._summary["epoch"]

    @property
    def mark(self) -> str:
        """A random word in the name of each file that may be deleted, so that no other file is mistaken for one."""
        return self._summary["mark"]

    def add_news(self, news: News) -> None:
        self.journal.add(Piece(self.path / JOURNAL_FILE, as_line(news)))

    def describe(self, **facts: Any) -> None:
        """Change the `grid`, the `warnings` or the `outcome` in run.json."""
        if "warnings" in facts:
            facts["warnings"] = ranked(facts["warnings"])
        if self._summary | facts != self._summary or "outcome" in facts:
            self._summary |= facts
            self._unwritten[_SUMMARY_FILE] = json.dumps(self._summary, allow_nan=False) + "\n"

    def note_delivered(self, sequence: int) -> None:
        if sequence != self.past.delivered:
            self.past.delivered = sequence
            self._unwritten[_DELIVERED_FILE] = f"{sequence}\n"

    def write(self) -> None:
        """Write all that waits, with what matters most first. Raise the first `OSError`, after trying the rest."""
        if self._lock is None:
            self._lock_late()
        if not (self.path / _SUMMARY_FILE).exists():  # without it, the next start would not know the folder
            self.path.mkdir(parents=True, exist_ok=True)
            self.describe(outcome=self._summary["outcome"])
            self._write_small_files()
        errors = []
        for write in (self.journal.write, self._write_small_files, self.clips.write, self.hours.write):
            try:
                write()
            except OSError as error:
                errors.append(error)
        if errors:
            raise errors[0]

    def close(self) -> None:
        if self._lock:
            self._lock.close()

    def _write_small_files(self) -> None:
        for name, text in list(self._unwritten.items()):
            write_text(self.path / name, text, durable=name == _SUMMARY_FILE)
            del self._unwritten[name]

    # Opening

    def _open(self, grid: dict[str, Any]) -> None:
        try:
            self._read_summary(grid)  # before a lock file is left in a folder that is someone else's
            self._take_lock()
        except BlockingIOError:
            raise InputError(f"Another monitor is writing to {self.path}. Stop it, or choose another folder.") from None
        except (PermissionError, NotADirectoryError, FileExistsError) as error:
            raise InputError(f"Cannot write {self.path}: {error.strerror}.") from None
        except OSError:
            pass  # the first `write` reports it, and the watch goes on
        try:
            self._read_summary(grid)
            self._read_past()
        except OSError as error:
            raise InputError(f"Cannot read {error.filename or self.path}: {error.strerror}.") from None

    def _take_lock(self) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        self._lock = locked(self.path / _LOCK_FILE)

    def _lock_late(self) -> None:
        """Take the lock for which there was no room at the start, unless another monitor has used the folder since."""
        self._take_lock()
        if any(read_journal(self.path, after=self.past.sequence)):
            self.close()
            self._lock = None
            raise OSError("another monitor has written to it")

    def _read_summary(self, grid: dict[str, Any]) -> None:
        """Adopt the folder's run.json, if it has one. Refuse any folder but an unattended monitor's of this grid."""
        if not self.path.exists() or {entry.name for entry in self.path.iterdir()} <= _LEFTOVERS:
            return
        try:
            summary = read_json(self.path / _SUMMARY_FILE)
            is_own = summary["format"] == SERVICE_FORMAT and summary["mark"].isalnum() and summary["epoch"] >= 0
            is_same_grid = all(summary["grid"][key] == grid[key] for key in _GRID_IDENTITY)
        except (ValueError, KeyError, TypeError, AttributeError):
            is_own = False
        if not is_own:
            raise InputError(f"{self.path} is not empty, and no unattended monitor's folder. Choose another folder.")
        if not is_same_grid:
            raise InputError(
                f"{self.path} holds the events of {summary['grid'].get('name')}, whose buses, branches or machines "
                f"differ from those of {grid['name']}. Choose another folder."
            )
        self._summary = summary

    def _read_past(self) -> None:
        for path in (self.path / JOURNAL_FILE, *hour_files(self.path, self.mark), *clip_files(self.path)):
            with contextlib.suppress(OSError):
                if not path.is_symlink():
                    mend(path)
        past = self.past
        blindness = Blindness()
        for news in read_journal(self.path):
            blindness.take(news)
            past.sequence = max(past.sequence, news["sequence"])
            if "number" in news:
                past.number = max(past.number, news["number"])
                past.going_on.pop(news["number"], None)
                if is_going_on(news):
                    past.going_on[news["number"]] = news
        past.last_seen = blindness.last_seen
        if blindness.is_watching:  # so the monitor was killed, and its frames tell when
            last_hour = max(stored_hours(self.path, self.mark), default=None)  # by name, and so the last to be written
            last_frame = last_hour.last_time - self.epoch if last_hour else -math.inf
            past.last_seen = round(max(blindness.last_seen or 0, last_frame), 6)
        past.delivered = self._read_delivered()

    def _read_delivered(self) -> int | None:
        try:
            return int((self.path / _DELIVERED_FILE).read_bytes())
        except FileNotFoundError:
            return None
        except ValueError:  # a power cut has emptied it, and news had better come twice than never
            return 0
