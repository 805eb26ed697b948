"""Prints how a run has ended."""

from collections.abc import Callable
from pathlib import Path

from ..reports.wording import harm
from ..runs.interface import Result, chain_of
from .output import note, say, say_json, warn


def print_result(result: Result, out: Path | None, as_json: bool, warn_of: Callable[[list[str]], None] = warn) -> None:
    """Print a finished run's warnings and outcome, and where its report is."""
    warn_of(result.warnings)
    if as_json:
        say_json(result.to_dict())
    else:
        print_alarms_and_harm(result)
    if out:
        note(f"Wrote {out / 'report.html'}")


def print_alarms_and_harm(result: Result) -> None:
    say(f"{result.grid['name']}: {result.frames} frames, {result.outcome}.")
    for event in result.events:
        say(f"  Alarm at {event.alarm:.2f} s. {event}.")
    if not result.events:
        say("  No alarm.")
    for link in chain_of(result):
        say(f"  At {link.time:.2f} s: {link.words}.")
    sentences = [f"{name}: {value.rstrip('.')}." for name, value in harm(result.metrics, result.outcome)]
    if sentences:
        say("  " + " ".join(sentences))
