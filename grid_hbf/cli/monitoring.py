"""The work of the command `monitor`: a run to the source's end, or an unattended watch."""

import contextlib
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import InputError
from .._files import new_folder, require_unused
from .._notes import Caution, ranked
from ..results.clock_times import clock_time
from ..results.journal import News
from ..service.desk import Desk, Outlets
from ..service.folder import ServiceFolder
from ..service.notifier import Notifier, Numbering
from ..service.watch import Watch
from ..service.webhook import Webhook
from ..simulation import MonitorSettings
from ..streams.client import SCHEME, Clients
from ..streams.feed import Feed, check_inputs
from ..streams.monitoring import follow
from ..streams.stretch import StretchFeed
from .outcome import print_result
from .output import graceful_stop, note, progress_bar, say, say_json, warn

_STATUS_TEXTS = {"stale": "STALE: no credible data, so nothing is being monitored.", "watching": "Watching."}
_LAST_POSTS_SECONDS = 15.0  # that the webhook is given at the end of a run


class Job(NamedTuple):
    """What the command line asks for. `feed_options` are the keywords of `Feed`."""

    case: str
    source: str
    feed_options: dict[str, Any]
    settings: MonitorSettings
    out: Path | None
    as_json: bool
    jsonl: bool
    duration: float
    webhook: Webhook | None


def monitor_once(job: Job) -> None:
    """Monitor a source to its end, and print the result."""
    if job.out:
        require_unused(job.out)
    feed = Feed(job.case, job.source, **job.feed_options)
    if feed.live:
        note(f"Connected to {job.source}. Learning the operating point; Ctrl-C stops.")
    folder = new_folder(job.out, atomic=not feed.live) if job.out else contextlib.nullcontext()
    warn_once = _warning_printer()
    announce = _news_printer(feed.live, job.as_json, job.jsonl)
    with contextlib.ExitStack() as stack:
        if job.webhook:
            notifier = Notifier(job.webhook, note)
            stack.callback(notifier.close, _LAST_POSTS_SECONDS)
            announce = partial(_post_and_print, notifier, announce)
        with folder as draft, progress_bar("Monitoring") as progress, graceful_stop() as stopped:
            result = follow(
                feed,
                job.settings,
                folder=draft,
                thin=True,
                duration=job.duration,
                stamp=Numbering() if job.webhook else None,
                announce=announce,
                warn=warn_once if feed.live else None,
                progress=None if feed.live else progress,
                stopped=stopped,
            )
        if job.jsonl:
            warn_once(result.warnings)
        else:
            print_result(result, job.out, job.as_json, warn_once)


def monitor_unattended(job: Job, keep_days: float | None) -> None:
    """Watch a live source until a signal comes, or the job's duration is over."""
    if not job.source.lower().startswith(SCHEME):
        raise InputError(
            f"--unattended watches a live source, which is written {SCHEME}HOST:PORT. "
            "'grid-hbf stream' makes one of a recording."
        )
    with graceful_stop() as is_signalled:
        Clients(job.source)  # checks the address
        model = check_inputs(job.case, **{name: value for name, value in job.feed_options.items() if name != "rate"})
        folder = ServiceFolder(job.out, model.describe()) if job.out else None
        end = time.monotonic() + job.duration

        def stopped() -> bool:
            return is_signalled() or time.monotonic() > end

        outlets = Outlets(partial(_show_with_clock, job), _note_with_clock)
        desk = Desk(outlets, folder, job.webhook, keep_days)
        open_feed = partial(StretchFeed, job.case, job.source, stopped, **job.feed_options)
        watch = Watch(open_feed, job.settings, desk, _warn_with_clock, stopped)
        try:
            watch.run()
        finally:
            desk.close()
            _drop_unwritable_output()
    if job.as_json:
        events = [event.to_dict() for event in watch.bulletin.events.values()]
        warnings = ranked(watch.warning_log.warnings)
        say_json({"frames": watch.frames, "events": events, "warnings": warnings, "outcome": "stopped"})


def _post_and_print(notifier: Notifier, printer: Callable[[News], None] | None, news: News) -> None:
    notifier.send(news)
    if printer:
        printer(news)


def _warning_printer() -> Callable[[list[str]], None]:
    """Return what prints those of some warnings that it has not printed before."""
    printed: set[str] = set()

    def warn_once(warnings: list[str]) -> None:
        warn(warning for warning in warnings if warning not in printed)
        printed.update(warnings)

    return warn_once


def _news_printer(is_live: bool, as_json: bool, jsonl: bool) -> Callable[[News], None] | None:
    """Return what prints the monitor's news as it happens, or None if the result at the end is enough."""
    if jsonl:
        return say_json
    if not is_live:
        return None
    write = note if as_json else say  # with --json, standard output is kept for the one object
    return lambda news: write(_describe_news(news))


def _describe_news(news: News) -> str:
    """Put a change of status, or an update of an event, in words."""
    if "status" in news:
        text = _STATUS_TEXTS.get(news["status"], "")
    else:
        text = f"{news['update'].capitalize()}: {news['summary']}."
    return f"[{news['time']:9.2f} s] {text}"


def _show_with_clock(job: Job, news: News) -> None:
    if job.jsonl:
        say_json(news)
        return
    text = news["summary"]
    if "number" in news:
        text = f"Event {news['number']}, {news['update']}: {text}."
    write = note if job.as_json else say
    write(f"[{clock_time(news['epoch'] + news['time'])}] {text}")


def _note_with_clock(text: str) -> None:
    with contextlib.suppress(OSError):  # there is nowhere left to say so
        note(f"[{clock_time(time.time())}] {text}")


def _warn_with_clock(warnings: list[str]) -> None:
    for warning in ranked(warnings):
        _note_with_clock(f"Warning: {warning}" if isinstance(warning, Caution) else f"Note: {warning}")


def _drop_unwritable_output() -> None:
    """Discard what a failed output still holds, which would otherwise make the exit an unclean one."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
