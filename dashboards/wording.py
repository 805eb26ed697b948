"""What the page says of a run, in words."""

import re
import time
from typing import Any

import grid_hbf as hbf

from .actions import KINDS
from .console import Run


def clock(seconds: float, time_of_day: float | None) -> str:
    if time_of_day is None:
        return f"{seconds:.2f} s"
    whole, part = divmod(round(100 * (seconds + time_of_day)), 100)
    return f"{time.strftime('%H:%M:%S', time.gmtime(whole % 86_400))}.{part:02}"


def told(event: hbf.Event, time_of_day: float | None) -> str:
    """With the time of day in place of seconds, where that is known."""
    return re.sub(
        r"\b(since|from|to) (-?\d+\.\d\d) s",
        lambda found: f"{found[1]} {clock(float(found[2]), time_of_day)}",
        str(event),
    )


def reasons(event: hbf.Event) -> list[tuple[str, str]]:
    """Why the detector says so."""
    rows = []
    if event.mw is not None and event.interval:
        rows.append(("Size", "{:.4g} MW; 95 % interval {:.4g} to {:.4g} MW".format(event.mw, *event.interval)))
    if event.candidates:
        rows.append(
            ("Candidates", ", ".join(f"bus {bus} {100 * p:.0f} %" for bus, p in list(event.candidates.items())[:6]))
        )
    if event.rival and (odds := event.rival_odds) is not None:
        against = "over a million to 1" if odds >= 1e6 else f"{odds:,.0f} to 1" if odds >= 10 else f"{odds:.2g} to 1"
        rows.append(("Rival", f"{event.rival[0].upper()}{event.rival[1:]}; odds {against} against"))
    return rows or [("Evidence", "No alternatives were weighed for this event.")]


def banner(run: Run, events: list[hbf.Event], status: str | None, is_past: bool = False) -> tuple[str, str]:
    """Its level and its text."""
    if run.error and not is_past:
        return "error", run.error
    if run.player is None:
        return "busy", f"{run.phase}… ({time.monotonic() - run.began:.0f} s)"
    if run.time < run.skip_to and not run.finished:
        return "busy", f"Playing the run so far: {run.time:.0f} of {run.skip_to:.0f} s"
    going, zero = [event for event in reversed(events) if event.stop is None], run.player.time_of_day
    attacks = [event for event in going if event.kind == "load"]
    others = f" (and {len(going) - 1} more in the event log)" if len(going) > 1 else ""
    latest = f"{told((attacks or going)[0], zero)}{others}" if going else ""
    if run.finished and run.player.outcome != "completed" and not is_past:
        return "attack", f"The run ended at {clock(run.time, zero)}: {run.player.outcome}. {latest}"
    if status == "stale":
        return "warning", f"Data are stale: no credible packet, so the grid is not being watched. {latest}"
    if going:
        return "attack" if attacks else "warning", latest
    if status == "learning":
        return "busy", "Learning the operating point…"
    return "calm", "No attack detected" + (f". Last event: {told(events[-1], zero)}" if events else "")


def under_way(action: Any) -> str:
    bus = getattr(action, "bus", None)
    if isinstance(bus, int):
        where = f" at bus {bus}"
    elif bus:
        where = " at every load" if bus == "all" else f" at {len(bus)} buses"
    else:
        where = f" on {', '.join(action.channels)}" if hasattr(action, "channels") else ""
    size = f", {action.mw:g} MW" if getattr(action, "mw", None) else ""
    return f"{KINDS[action.kind].label if action.kind in KINDS else 'Load profile'}{where}{size}"
