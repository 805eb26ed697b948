"""The answer to the page's one poll: everything since the last point that it drew."""

import time
from typing import Any

import grid_hbf as hbf

from .actions import KINDS, channel_settings, in_force
from .console import Console, Run
from .players import ScenarioPlayer


def snapshot(
    console: Console, known_run: int, key: str, after: float, clip: int | None, picked: int | None
) -> dict[str, Any]:
    run, events = console.run, console.run.events
    player, known = run.player, known_run == run.number
    level, text = _banner(run, events)
    state: dict[str, Any] = {
        "run": run.number if player else 0,
        "level": level,
        "banner": without_paths(console, text),
        "time": run.time,
        "paused": run.paused,
        "finished": run.finished,
        "progress": None
        if (player and run.time >= run.skip_to) or run.finished
        else run.time / run.skip_to
        if player
        else -1,
        "slow": run.pace < 0.7 and not run.paused,
    }
    if player is None:
        return state
    scenario = player.simulation.scenario if isinstance(player, ScenarioPlayer) else None
    attacks = scenario.attacks if scenario else ()
    going = (
        [action for action in (*scenario.attacks, *scenario.disturbances) if in_force(action, run.time)]
        if scenario
        else []
    )
    if not known:
        state["setup"] = {
            "grid": {name: value for name, value in player.grid.items() if name not in ("coordinates", "inertia")},
            "positions": run.positions,
            "title": run.programme.title,
            "choice": run.programme.choice,
            "truth": player.has_truth,
            "simulated": scenario is not None,
            "live": player.live,
            "detector": run.detector,
            "speed": run.speed,
            "channel": channel_settings(scenario, run.time) if scenario else None,
            "warnings": [without_paths(console, warning) for warning in player.warnings],
        }
    found = [list(event.branch) for event in events if event.branch and event.stop is None]
    return state | {
        "view": run.tape.view(clip, picked, key if known else "", after),
        "events": [
            {"number": e.number, "alarm": e.alarm, "text": str(e), "kind": e.kind, "over": e.stop is not None}
            for e in events
        ],
        "tripped": found + [list(action.branch) for action in going if action.kind == "line-trip"],
        "victims": [action.bus for action in going if hasattr(action, "bus") and action in attacks],
        "doing": [_in_words(action) for action in going if action.kind in KINDS or action.kind == "profile"],
    }


def without_paths(console: Console, text: str) -> str:
    """Uploads are known to the visitor by their names, not by where the server keeps them."""
    head, *rest = text.split(console.uploads.name)
    return head + "".join(part.split("/", 2)[-1] if part.startswith("/") else part.split("\\", 2)[-1] for part in rest)


def _banner(run: Run, events: list[hbf.Event]) -> tuple[str, str]:
    if run.error:
        return "error", run.error
    if run.player is None:
        return "busy", f"{run.phase}… ({time.monotonic() - run.began:.0f} s)"
    if run.time < run.skip_to and not run.finished:
        return "busy", f"Playing the run so far with the new detector: {run.time:.0f} of {run.skip_to:.0f} s"
    going = [event for event in reversed(events) if event.stop is None]
    attacks = [event for event in going if event.kind == "load"]
    others = f" (and {len(going) - 1} more in the event log)" if len(going) > 1 else ""
    latest = f"{(attacks or going)[0]}{others}" if going else ""
    if run.finished and run.player.outcome != "completed":
        return "attack", f"The run ended at {run.time:.2f} s: {run.player.outcome}. {latest}"
    if run.status == "stale":
        return "warning", f"Data are stale: no credible packet, so the grid is not being watched. {latest}"
    if going:
        return "attack" if attacks else "warning", latest
    if run.status == "learning":
        return "busy", "Learning the operating point…"
    return "calm", "No attack detected" + (f". Last event: {events[-1]}" if events else "")


def _in_words(action: Any) -> str:
    where = (
        f" at bus {action.bus}"
        if hasattr(action, "bus")
        else f" on {', '.join(action.channels)}"
        if hasattr(action, "channels")
        else ""
    )
    size = f", {action.mw:g} MW" if getattr(action, "mw", None) else ""
    return f"{KINDS[action.kind].label if action.kind in KINDS else 'Load profile'}{where}{size}"
