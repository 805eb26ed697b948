"""What the page says of a run, in words."""

import re
import time
from typing import Any, NamedTuple

import grid_hbf as hbf

from .actions import KINDS
from .health import live_status
from .run import Run
from .worst import Search

_SECONDS_A_DAY = 86_400
_LISTED_CANDIDATES = 6
_UNWATCHED = "so the grid is not being watched"
# The warnings about these keys of a scenario are shown beside their controls, under these names.
_DEFENCE_KEYS = {"protection.overload": "Line limit", "response": "Response"}


class Banner(NamedTuple):
    """A conclusion in words, such as that at the top of the page."""

    level: str  # "calm", "busy", "warning", "attack" or "error", which sets its colour
    text: str


def banner(run: Run, events: list[hbf.Event]) -> Banner:
    """Return the most urgent thing to say of the present."""
    is_live = run.programme.is_live
    status = live_status(run) if is_live else run.status
    if status == "failed":
        return Banner("error", f"The monitor has stopped, {_UNWATCHED}. {run.error}")
    if status == "stalled":
        seconds = time.monotonic() - run.active_at
        return Banner("error", f"The monitor has been stuck for {seconds:.0f} s, {_UNWATCHED}.")
    if status == "waiting":
        return Banner("warning", f"Waiting for the source, {_UNWATCHED}. {run.absence}")
    if run.error:
        return Banner("error", run.error)
    player = run.player
    if player is None:
        return Banner("busy", f"{run.phase}… ({time.monotonic() - run.active_at:.0f} s)")
    if run.is_skipping and not run.finished:
        return Banner("busy", f"Playing the run so far: {run.time:.0f} of {run.skip_to:.0f} s")

    time_of_day = player.time_of_day
    if run.finished and player.outcome != "completed":
        headline = _headline([event for event in events if event.stop is None], run.time, time_of_day)
        return Banner("attack", f"The run ended at {clock(run.time, time_of_day)}: {player.outcome}. {headline}")
    return conclusion(events, status, run.time, time_of_day)


def conclusion(events: list[hbf.Event], status: str | None, at: float, time_of_day: float | None) -> Banner:
    """Say what the detector held at a moment, given its events and its status then."""
    ongoing = [event for event in events if event.stop is None]
    headline = _headline(ongoing, at, time_of_day)
    if status == "stale":
        return Banner("warning", f"Data are stale: no credible packet, {_UNWATCHED}. {headline}")
    if any(event.kind == "load" for event in ongoing):
        return Banner("attack", headline)
    if ongoing:
        return Banner("warning", headline)
    if status is None:
        return Banner("busy", "No event was going on, but whether data arrived is no longer known")
    if status == "learning":
        return Banner("busy", "Learning the operating point…")
    if events:
        return Banner("calm", f"No attack detected. Last event: {dated_event(events[-1], at, time_of_day)}")
    return Banner("calm", "No attack detected")


def _headline(ongoing: list[hbf.Event], now: float, time_of_day: float | None) -> str:
    """Describe the latest attack that is going on, or else the latest event of any kind, and count the others."""
    if not ongoing:
        return ""
    attacks = [event for event in ongoing if event.kind == "load"]
    latest = attacks[-1] if attacks else ongoing[-1]
    text = dated_event(latest, now, time_of_day)
    if len(ongoing) > 1:
        text += f" (and {len(ongoing) - 1} more in the event log)"
    return text


def clock(seconds: float, time_of_day: float | None) -> str:
    """Write a time as "12.34 s", or as "13:05:12.34" if the time of day at zero is known."""
    if time_of_day is None:
        return f"{seconds:.2f} s"
    whole_seconds, hundredths = divmod(round(100 * (seconds + time_of_day)), 100)
    hours_to_seconds = time.strftime("%H:%M:%S", time.gmtime(whole_seconds % _SECONDS_A_DAY))
    return f"{hours_to_seconds}.{hundredths:02}"


def describe_event(event: hbf.Event, time_of_day: float | None) -> str:
    """Return the event's own summary, with the time of day in place of seconds where that is known."""

    def with_clock(match: re.Match[str]) -> str:
        preposition, seconds = match.groups()
        return match[0] if time_of_day is None else f"{preposition} {clock(float(seconds), time_of_day)}"

    return re.sub(r"\b(since|from|to|at|about) (-?\d+\.\d+) s\b", with_clock, str(event))


def dated_event(event: hbf.Event, now: float, time_of_day: float | None) -> str:
    """Return that summary, and say so if the event began on an earlier day than `now`."""
    text = describe_event(event, time_of_day)
    if time_of_day is None:
        return text
    days = int((now + time_of_day) // _SECONDS_A_DAY - (event.start + time_of_day) // _SECONDS_A_DAY)
    if days < 1:
        return text
    return f"Yesterday: {text}" if days == 1 else f"{days} days ago: {text}"


def reasons(event: hbf.Event) -> list[tuple[str, str]]:
    """Say why the detector reports an event, as pairs of a heading and a text."""
    rows = []
    if event.mw is not None and event.interval:
        low, high = event.interval
        rows.append(("Size", f"{event.mw:.4g} MW; 95 % interval {low:.4g} to {high:.4g} MW"))
    if event.candidates:
        candidates = [f"bus {bus} {100 * probability:.0f} %" for bus, probability in event.candidates.items()]
        rows.append(("Candidates", ", ".join(candidates[:_LISTED_CANDIDATES])))
    if event.rival and event.rival_odds is not None:
        rival = event.rival[0].upper() + event.rival[1:]
        rows.append(("Rival", f"{rival}; odds {_describe_odds(event.rival_odds)} against"))
    return rows or [("Evidence", "No alternatives were weighed for this event.")]


def _describe_odds(odds: float) -> str:
    if odds >= 1e6:
        return "over a million to 1"
    if odds >= 10:
        return f"{odds:,.0f} to 1"
    return f"{odds:.2g} to 1"


def describe_action(action: Any) -> str:
    """Describe an attack or a disturbance, as in "Load step at bus 5, 10 MW"."""
    label = KINDS[action.kind].label if action.kind in KINDS else "Load profile"
    size = f", {action.mw:g} MW" if getattr(action, "mw", None) else ""
    return f"{label}{_describe_target(action)}{size}"


def _describe_target(action: Any) -> str:
    bus = getattr(action, "bus", None)
    if isinstance(bus, int):
        return f" at bus {bus}"
    if bus == "all":
        return " at every load"
    if bus:
        return f" at {len(bus)} buses"
    if hasattr(action, "channels"):
        return f" on {', '.join(action.channels)}"
    return ""


def describe_search(search: Search | None) -> str:
    """Say that a worst attack is being worked out, or return "" if none is."""
    if search is None or search.cancelled or not search.is_busy:
        return ""
    return f"Working out the {search.request.label.lower()}… ({time.monotonic() - search.began:.0f} s)"


def describe_defence(scenario: hbf.Scenario, warnings: list[str]) -> list[str]:
    """State the settings of the relays that trip, and then those of the warnings that are about the defence."""
    limits = []
    protection = scenario.protection
    if protection and protection.overload:
        limits.append(f"lines above {100 * protection.overload:g} % for {protection.overload_delay:g} s")
    if protection and protection.generators:
        lowest_hz, highest_hz = protection.generators
        limits.append(f"machines outside {lowest_hz:g}–{highest_hz:g} Hz")
    notes = [f"Relays trip {' and '.join(limits)}."] if limits else []

    for warning in warnings:
        key, _, problem = warning.partition(": ")
        if key in _DEFENCE_KEYS:
            notes.append(f"⚠ {_DEFENCE_KEYS[key]}: {problem}")
    return notes


def describe_shedding(threshold_hz: float, shed_mw: float | None) -> str:
    """Describe the load shedding that is armed, and what it has shed."""
    text = f"Load shedding below {threshold_hz:g} Hz"
    if shed_mw:
        text += f", {shed_mw:.4g} MW shed"
    return text
