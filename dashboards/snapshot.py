"""The answer to the page's one poll: everything since the last point that it drew."""

from typing import Any

import grid_hbf as hbf

from .actions import KINDS, channel_settings, in_force
from .console import Console, Run
from .players import FeedPlayer, Player, ScenarioPlayer, as_of
from .wording import banner, clock, reasons, told, under_way

_AFTER_ALARM = 0.7  # seconds, at which a selected event is shown


def snapshot(
    console: Console,
    known_run: int,
    key: str,
    after: float,
    clip: int | None,
    picked: int | None,
    at: float | None = None,
) -> dict[str, Any]:
    """`at` is a moment to look back at, and `clip` the number of a selected event, whose moment is the default."""
    if at is not None:
        console.seek(at)
    run, events = console.run, console.run.events
    player, known = run.player, known_run == run.number
    level, text = banner(run, events, run.status)
    waiting = not run.finished and (player is None or run.time < run.skip_to)
    state: dict[str, Any] = {
        "run": run.number if player else 0,
        "level": level,
        "level_now": level,
        "banner": without_paths(console, text),
        "time": run.time,
        "paused": run.paused,
        "finished": run.finished,
        "progress": (run.time / run.skip_to if player else -1) if waiting else None,
        "slow": run.pace < 0.7 and not run.paused,
    }
    if player is None:
        return state
    selected, zero = next((event for event in events if event.number == clip), None), player.time_of_day
    if at is None and selected:
        at = min(selected.alarm + _AFTER_ALARM, max(selected.stop or run.time, selected.alarm) - 1e-6, run.time)
        at = max(at, selected.alarm)
    view, then = run.tape.view(at, picked, key if known else "", after), events if at is None else as_of(events, at)
    if at is not None:
        level, text = banner(run, then, view["status"], is_past=True)
        state |= {"level": level, "banner": f"At {clock(at, zero)}: {text}"}
    return state | {
        **({} if known else {"setup": _setup(console, run, player)}),
        **_marks(player, then, run.time if at is None else at),
        "view": view | {"clip": selected and selected.number},
        "at": at,
        "span": [run.tape.first if player.lasts_until < 0 else 0, max(run.time, player.lasts_until)],
        "time_of_day": zero,
        "events": [_entry(event, run, zero) for event in events],
        "reasons": reasons(selected) if selected else [],
        "troubled": player.troubled_buses(),
        "warnings": [without_paths(console, warning) for warning in player.warnings],
    }


def _entry(event: hbf.Event, run: Run, zero: float | None) -> dict[str, Any]:
    facts = {"number": event.number, "alarm": event.alarm, "text": told(event, zero), "kind": event.kind}
    return facts | {"over": event.stop is not None, "acknowledged": event.number in run.acknowledged}


def _setup(console: Console, run: Run, player: Player) -> dict[str, Any]:
    scenario = player.simulation.scenario if isinstance(player, ScenarioPlayer) else None
    sensors = scenario.sensors if scenario else ()
    return run.layout | {
        "grid": {name: value for name, value in player.grid.items() if name not in ("coordinates", "inertia")},
        "title": run.programme.title,
        "choice": run.programme.choice,
        "truth": player.has_truth,
        "simulated": scenario is not None,
        "source": isinstance(player, FeedPlayer),
        "live": player.live,
        "detector": run.detector,
        "sensors": sensors if sensors in ("rotor", "pmu") else "picked" if run.programme.sensors else None,
        "speed": run.speed,
        "channel": channel_settings(scenario, run.time) if scenario else None,
    }


def _marks(player: Player, events: list[hbf.Event], time: float) -> dict[str, Any]:
    """What the network and the attack panel show at that time. A short circuit stays marked for a few seconds."""
    shown = [event for event in events if event.stop is None or (event.kind == "fault" and time - event.stop < 10)]
    marks = [[event.kind, event.bus] for event in shown if event.bus is not None]
    marks += [["sensor", bus] for bus in {int(name.split("_")[1]) for event in shown for name in event.channels}]
    tripped, victims, doing = [list(event.branch) for event in shown if event.branch], list[int](), list[str]()
    if isinstance(player, ScenarioPlayer):
        scenario, shed = player.simulation.scenario, player.simulation.harm["shed_mw"]
        going = [action for action in (*scenario.attacks, *scenario.disturbances) if in_force(action, time)]
        tripped += [list(action.branch) for action in going if action.kind == "line-trip"]
        for bus in (attack.bus for attack in scenario.attacks if hasattr(attack, "bus") and in_force(attack, time)):
            victims += player.grid["load_buses"] if bus == "all" else [bus] if isinstance(bus, int) else bus
        doing = [under_way(action) for action in going if action.kind in KINDS or action.kind == "profile"]
        if stages := scenario.protection and scenario.protection.shedding:
            doing.append(f"Load shedding below {max(stages)[0]:g} Hz" + (f", {shed:.4g} MW shed" if shed else ""))
    return {"marks": marks, "tripped": tripped, "victims": victims, "doing": doing}


def without_paths(console: Console, text: str) -> str:
    """Uploads are known to the visitor by their names, not by where the server keeps them."""
    head, *rest = text.split(console.uploads.name)
    return head + "".join(part.split("/", 2)[-1] if part.startswith("/") else part.split("\\", 2)[-1] for part in rest)
