"""Keeps each visitor's console. Idle ones expire, and their number is capped."""

import threading
import time

import grid_hbf as hbf

from .console import Console
from .programmes import Programme

MAX_VISITORS = 8
IDLE_SECONDS = 180.0  # a hidden tab may poll as seldom as once a minute
_GIVES_WAY_AFTER = 10.0  # seconds of silence after which a console gives way to a newcomer


class Visitors:
    """The consoles of a server, by visitor. Each new one starts with the same programme.

    A live source has one console for everyone, `shared`, which starts at once and is never idle.
    """

    def __init__(self, programme: Programme, places: int = MAX_VISITORS, idle_seconds: float = IDLE_SECONDS) -> None:
        self._programme = programme
        self._places = places
        self._idle_seconds = idle_seconds
        self._consoles: dict[str, Console] = {}
        self._lock = threading.Lock()
        self.shared = Console(programme) if programme.is_live else None

    def __len__(self) -> int:
        return len(self._consoles)

    def console(self, visitor: str) -> Console:
        """Return a visitor's console, starting one if need be, and note that the visitor is still there."""
        with self._lock:
            if visitor not in self._consoles:
                if len(self._consoles) >= self._places:
                    self._free_a_place()
                self._consoles[visitor] = Console(self._programme)
            console = self._consoles[visitor]
            console.last_seen = time.monotonic()
            return console

    def expire(self, everyone: bool = False) -> None:
        """Close the consoles that have been idle for too long, or all of them."""
        if everyone and self.shared:
            self.shared.close()
        with self._lock:
            for visitor in list(self._consoles):
                if everyone or self._seconds_idle(visitor) > self._idle_seconds:
                    self._consoles.pop(visitor).close()

    def _free_a_place(self) -> None:
        """Close the idlest console, or raise InputError if every one is in use."""
        idlest = min(self._consoles, key=lambda visitor: self._consoles[visitor].last_seen)
        if self._seconds_idle(idlest) < _GIVES_WAY_AFTER:
            raise hbf.InputError(f"All {self._places} places on this server are taken. This page waits for one.")
        self._consoles.pop(idlest).close()

    def _seconds_idle(self, visitor: str) -> float:
        return time.monotonic() - self._consoles[visitor].last_seen
