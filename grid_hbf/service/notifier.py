"""Delivers news to a webhook in order, from a thread of its own, so that no frame ever waits for the receiver."""

import contextlib
import secrets
import threading
from collections import deque
from collections.abc import Callable
from itertools import islice, takewhile
from pathlib import Path
from typing import NamedTuple

from ..results.journal import News, as_line, read_journal
from .webhook import Failure, Webhook

_MAX_WAITING = 10_000  # pieces of news in memory; older ones are read from the journal again, if there is one
_RECALLED_AT_ONCE = 100
_FIRST_PAUSE_SECONDS = 0.25  # before a POST is tried again. Each further pause is twice as long.
_LONGEST_PAUSE_SECONDS = 30.0
_REFUSALS_TO_GIVE_UP = 3
_ID_BYTES = 4


class Numbering:
    """Gives each piece of news its `sequence`, which counts on from `last`, and an `id` that no other news has.

    The id has a random part, since a sequence number comes again if a full disk kept it out of the journal.
    """

    def __init__(self, last: int = 0) -> None:
        self.last = last
        self._random_part = secrets.token_hex(_ID_BYTES)

    def __call__(self, news: News) -> News:
        self.last += 1
        return news | {"sequence": self.last, "id": f"{self._random_part}-{self.last}"}


class _Letter(NamedTuple):
    sequence: int
    body: bytes


class Notifier:
    """Posts numbered news. `done` is the sequence number of the last that was delivered or given up.

    It begins with the news in the journal of `folder` that come after `done`, up to `last`. `note` is told of trouble.
    """

    def __init__(
        self, webhook: Webhook, note: Callable[[str], None], folder: Path | None = None, done: int = 0, last: int = 0
    ) -> None:
        self.done = done
        self._webhook = webhook
        self._note = note
        self._folder = folder
        self._last = max(last, done)
        self._waiting: deque[_Letter] = deque(maxlen=_MAX_WAITING)
        self._given_up = 0
        self._trouble = ""  # that was last told, until a POST succeeds
        self._changed = threading.Condition()
        self._hurry = threading.Event()  # cuts a pause short
        self._is_closed = False
        threading.Thread(target=self._deliver_all, name="webhook", daemon=True).start()

    def send(self, news: News) -> None:
        letter = _Letter(news["sequence"], as_line(news))
        with self._changed:
            self._waiting.append(letter)
            self._last = letter.sequence
            self._changed.notify_all()

    def close(self, seconds: float) -> None:
        """Wait at most so long for the news that are left, and say what was not delivered."""
        self._hurry.set()
        with self._changed:
            self._changed.wait_for(lambda: self.done >= self._last, seconds)
            self._is_closed = True
            self._changed.notify_all()
        if self._given_up:
            self._note(f"In all, {self._given_up} piece(s) of news to {self._webhook.name} were given up.")
        if self.done < self._last:
            later = " The next start sends those that are in the journal." if self._folder else ""
            self._note(
                f"{self._last - self.done} piece(s) of news, from sequence number {self.done + 1} on, were not "
                f"delivered to {self._webhook.name}.{later}"
            )

    def _deliver_all(self) -> None:
        while not self._is_closed:
            for letter in self._next_letters():
                if not self._deliver(letter):
                    return
                self._advance(letter.sequence)

    def _next_letters(self) -> list[_Letter]:
        """Wait for news, and return the next: from memory, or from the journal if they are older than those."""
        with self._changed:
            self._changed.wait_for(lambda: self.done < self._last or self._is_closed)
            if self._is_closed:
                return []
            first_in_memory = self._waiting[0].sequence if self._waiting else self._last + 1
            if first_in_memory == self.done + 1:
                return [self._waiting.popleft()]
        recalled = self._recall(before=first_in_memory)
        if not recalled:
            self._given_up += first_in_memory - 1 - self.done
            self._tell(f"News to {self._webhook.name} are lost, because too many had to wait.")
            self._advance(first_in_memory - 1)
        return recalled

    def _recall(self, before: int) -> list[_Letter]:
        if self._folder:
            with contextlib.suppress(OSError):
                missed = takewhile(lambda news: news["sequence"] < before, read_journal(self._folder, self.done))
                return [_Letter(news["sequence"], as_line(news)) for news in islice(missed, _RECALLED_AT_ONCE)]
        return []

    def _deliver(self, letter: _Letter) -> bool:
        """Post until the receiver takes it or refuses it for good. Return False if the notifier is closed first."""
        pause = _FIRST_PAUSE_SECONDS
        refusals = 0
        while not self._is_closed:
            failure = self._webhook.post(letter.body)
            if failure is None:
                if self._trouble:
                    self._note(f"The webhook at {self._webhook.name} takes news again.")
                    self._trouble = ""
                return True
            if failure.is_refusal:
                refusals += 1
            else:
                self._tell_of_failure(failure)
            if refusals == _REFUSALS_TO_GIVE_UP:
                self._given_up += 1
                self._tell(f"The webhook at {self._webhook.name} refuses news ({failure.reason}), which are left out.")
                return True
            if self._hurry.wait(pause):
                self._hurry.clear()
                pause = _FIRST_PAUSE_SECONDS
            else:
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
        return False

    def _advance(self, sequence: int) -> None:
        with self._changed:
            self.done = sequence
            self._changed.notify_all()

    def _tell_of_failure(self, failure: Failure) -> None:
        self._tell(f"The webhook at {self._webhook.name} fails ({failure.reason}). The news wait, and are sent again.")

    def _tell(self, trouble: str) -> None:
        if trouble != self._trouble and not self._is_closed:
            self._trouble = trouble
            self._note(trouble)
