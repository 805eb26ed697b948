"""The terminal: results on standard output, everything else on standard error."""

import json
import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .._progress import listening

_LOG_SECONDS = 5.0
_QUICK = 1.0  # seconds; quicker work shows no progress bar


def _safe(text: object) -> str:
    """Names come from users' files, and must not steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", str(text))


def say(text: object = "") -> None:
    print(_safe(text), flush=True)


def note(text: object) -> None:
    print(_safe(text), file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"Note: {warning}")


def say_json(data: dict[str, Any]) -> None:
    print(json.dumps(data, allow_nan=False), flush=True)


def say_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for row in rows:
        table.add_row(
            *("–" if cell is None else f"{cell:.5g}" if isinstance(cell, float) else _safe(cell) for cell in row)
        )
    say(f"\n{title}")
    Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 200).print(table)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done. A log file gets a line now and then instead of a bar."""
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, began, told = bar.add_task(label, total=1), time.monotonic(), time.monotonic()

    def update(share: float, doing: str = label) -> None:
        nonlocal told
        if time.monotonic() - began < _QUICK:
            return
        if sys.stderr.isatty():
            bar.start()
            bar.update(task, completed=share, description=doing)
        elif time.monotonic() > told + _LOG_SECONDS:
            told = time.monotonic()
            note(f"{doing}: {share:.0%}")

    try:
        with listening(update):
            yield update
    finally:
        if sys.stderr.isatty():
            bar.stop()


@contextmanager
def graceful_stop(at_once: bool = False) -> Iterator[Callable[[], bool]]:
    """Yields a function that tells whether Ctrl-C or SIGTERM has come. A second one raises KeyboardInterrupt."""
    asked = threading.Event()

    def handle(*_: object) -> None:
        if at_once or asked.is_set():
            raise KeyboardInterrupt
        asked.set()

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield asked.is_set
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
