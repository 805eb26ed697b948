"""The answer to the page's one poll: everything since the last point that it drew."""

from typing import Any, NamedTuple

import grid_hbf as hbf

from .actions import KINDS, channel_settings, in_force
from .console import Console
from .defence import defence_settings
from .players import FeedPlayer, Player, ScenarioPlayer, bus_of, events_as_of, scenario_of
from .run import Playback, Run
from .wording import (
    banner,
    clock,
    conclusion,
    dated_event,
    describe_action,
    describe_defence,
    describe_search,
    describe_shedding,
    reasons,
)

BEFORE_ANY_POINT = -1e18  # seconds
_SHOWN_AFTER_ALARM = 0.7  # seconds after its alarm, at which a selected event is shown
_JUST_BEFORE = 1e-6  # seconds before its end, at which a briefer event is shown
_FAULT_MARKED_FOR = 10  # seconds after a short circuit has cleared
_UNKNOWN_PROGRESS = -1


class Poll(NamedTuple):
    """What the page holds already, and what it wants to see."""

    run: int = 0  # the number of the run whose setup it holds
    key: str = ""  # the key of the view whose points it holds
    after: float = BEFORE_ANY_POINT  # the time of the last of those
    selected_event: int | None = None  # the number of the event that is selected in the log
    machine: int | None = None  # the bus of a machine to plot, besides those that move most
    at: float | None = None  # a time to look back at; by default the selected event's, or else the present


def snapshot(console: Console, poll: Poll) -> dict[str, Any]:
    """Return the state of a console, as assets/3-console.js reads it. Its "run" is 0 while there is nothing to draw."""
    if poll.at is not None:
        console.seek(poll.at)

    # The run's thread goes on meanwhile, so each of these is read once.
    run = console.run
    events = run.events
    playback = run.playback
    searching = describe_search(console.search)

    level, text = banner(run, events)
    state: dict[str, Any] = {
        "run": run.number if playback else 0,
        "level": level,  # of the banner, which is always about the present
        "banner": console.without_paths(text),
        "time": run.time,
        "paused": run.paused,
        "finished": run.finished,
        "progress": _progress(run, is_built=playback is not None, is_searching=bool(searching)),
        "slow": run.is_lagging,
        "searching": searching,
        "refusal": console.take_refusal(),
    }
    if playback is None:
        return state

    player = playback.player
    if poll.run != run.number:
        state["setup"] = _setup(run, playback)
    state |= _shown_moment(run, playback, events, poll)
    shown_time = run.time if state["at"] is None else state["at"]
    state["doing"] = _under_way(player, shown_time, console.worst_attacks)
    state["aftermath"] = _aftermath(player, min(shown_time, run.time))
    state["span"] = _time_span(run, playback)
    state["time_of_day"] = player.time_of_day
    state["events"] = [_log_entry(event, run, player.time_of_day) for event in events]
    state["troubled"] = player.troubled_buses()
    state["warnings"] = [console.without_paths(warning) for warning in player.warnings]
    scenario = scenario_of(player)
    state["defence_notes"] = describe_defence(scenario, state["warnings"]) if scenario else []
    state["channel"] = channel_settings(scenario, run.present) if scenario else {}
    return state


def _progress(run: Run, is_built: bool, is_searching: bool) -> float | None:
    """Return the share that is done of whatever the page is waiting for, or None if it is not waiting."""
    if run.finished:
        return None
    if not is_built:
        return _UNKNOWN_PROGRESS
    if run.is_skipping:
        return run.time / run.skip_to
    return _UNKNOWN_PROGRESS if is_searching else None


def _setup(run: Run, playback: Playback) -> dict[str, Any]:
    """Return what the page needs once for each run: the grid, and the values of the controls."""
    player = playback.player
    scenario = scenario_of(player)
    return playback.network_layout | {
        "grid": {name: value for name, value in player.grid.items() if name not in ("coordinates", "inertia")},
        "title": run.programme.title,
        "choice": run.programme.choice,
        "truth": player.has_truth,
        "simulated": scenario is not None,
        "source": isinstance(player, FeedPlayer),
        "live": player.live,
        "detector": run.detector,
        "sensors": _sensors_choice(run, scenario),
        "speed": run.speed,
        "defence": defence_settings(scenario) if scenario else {},
    }


def _sensors_choice(run: Run, scenario: hbf.Scenario | None) -> Any:
    """Return the entry of the Sensors menu that is in use, or None if the programme has sensors of its own."""
    if scenario and scenario.sensors in ("rotor", "pmu"):
        return scenario.sensors
    return "picked" if run.programme.sensors else None


def _shown_moment(run: Run, playback: Playback, events: list[hbf.Event], poll: Poll) -> dict[str, Any]:
    """Return whatever follows the time slider: the plots, the marks on the network and any past conclusion."""
    player = playback.player
    selected = next((event for event in events if event.number == poll.selected_event), None)
    at = poll.at
    if at is None and selected:
        at = _time_to_show(selected, run.time)

    held_key = poll.key if poll.run == run.number else ""
    view = playback.history.view(at, poll.machine, held_key, poll.after)
    view["clip"] = selected.number if selected else None
    shown = {"at": at, "past": None, "view": view, "reasons": reasons(selected) if selected else []}
    if at is None:
        return shown | _marks(player, events, run.time)

    events_then = events_as_of(events, at)
    level, text = conclusion(events_then, view["status"], at, player.time_of_day)
    shown["past"] = {"level": level, "text": f"At {clock(at, player.time_of_day)}: {text}"}
    return shown | _marks(player, events_then, at)


def _time_to_show(event: hbf.Event, now: float) -> float:
    """Return a time shortly after an event's alarm, at which it was still going on."""
    end = max(event.stop or now, event.alarm)
    time = min(event.alarm + _SHOWN_AFTER_ALARM, end - _JUST_BEFORE, now)
    return max(time, event.alarm)


def _time_span(run: Run, playback: Playback) -> list[float]:
    """Return the ends of the time slider. A saved run can be played again from zero, so all of it is in reach."""
    last_time = playback.player.last_time
    is_end_known = last_time >= 0
    first_time = 0 if is_end_known else playback.history.first_time
    return [first_time, max(run.time, last_time)]


def _log_entry(event: hbf.Event, run: Run, time_of_day: float | None) -> dict[str, Any]:
    return {
        "number": event.number,
        "alarm": event.alarm,
        "text": dated_event(event, run.time, time_of_day),
        "kind": event.kind,
        "over": event.stop is not None,
        "acknowledged": event.number in run.acknowledged,
    }


def _marks(player: Player, events: list[hbf.Event], time: float) -> dict[str, Any]:
    """Return what the network shows at that time: what is detected, and any truth."""
    marked = [event for event in events if _is_marked(event, time)]
    open_lines = player.aftermath.open_lines(time)
    open_lines += [list(event.branch) for event in marked if event.branch]
    victims: list[int] = []
    scenario = scenario_of(player)
    if scenario:
        disturbances = _in_force(scenario.disturbances, time)
        open_lines += [list(action.branch) for action in disturbances if action.kind == "line-trip"]
        victims = _victims(_in_force(scenario.attacks, time), player.grid["load_buses"])
    return {"marks": _bus_marks(marked), "tripped": open_lines, "victims": victims}


def _in_force(actions: tuple[Any, ...], time: float) -> list[Any]:
    return [action for action in actions if in_force(action, time)]


def _aftermath(player: Player, time: float) -> dict[str, Any]:
    """Return what the relays and the operator had truly done by that time."""
    aftermath = player.aftermath
    return {"log": aftermath.log(time), "marks": aftermath.marks(time), "lost_mw": aftermath.lost_mw(time)}


def _is_marked(event: hbf.Event, time: float) -> bool:
    """An event is marked while it lasts. A short circuit is too brief for that, so its mark stays a while."""
    if event.stop is None:
        return True
    return event.kind == "fault" and time - event.stop < _FAULT_MARKED_FOR


def _bus_marks(events: list[hbf.Event]) -> list[list[Any]]:
    """Return a pair of a kind and a bus for each event at a bus, and then for each bus with a faulty sensor."""
    marks = [[event.kind, event.bus] for event in events if event.bus is not None]
    sensor_buses: set[int] = set()
    for event in events:
        sensor_buses.update(bus_of(channel) for channel in event.channels)
    return marks + [["sensor", bus] for bus in sensor_buses]


def _victims(attacks: list[Any], load_buses: list[int]) -> list[int]:
    victims: list[int] = []
    for attack in attacks:
        bus: Any = getattr(attack, "bus", ())  # an attack on sensors or packets has none
        if bus == "all":
            victims.extend(load_buses)
        elif isinstance(bus, int):
            victims.append(bus)
        else:
            victims.extend(bus)
    return victims


def _under_way(player: Player, time: float, worst_attacks: dict[float, str]) -> list[str]:
    """Describe the actions in force that the attack panel lists, and any load shedding that is armed.

    A worst attack is a profile for each of its buses, and is listed once, as `worst_attacks` has it for that start.
    """
    if not isinstance(player, ScenarioPlayer):
        return []
    simulation = player.simulation
    scenario = simulation.scenario
    descriptions = []
    for action in _in_force((*scenario.attacks, *scenario.disturbances), time):
        if action.kind == "profile" and action.start in worst_attacks:
            if worst_attacks[action.start] not in descriptions:
                descriptions.append(worst_attacks[action.start])
        elif action.kind in KINDS or action.kind == "profile":
            descriptions.append(describe_action(action))
    protection = scenario.protection
    if protection and protection.shedding:
        highest_hz = max(protection.shedding)[0]
        descriptions.append(describe_shedding(highest_hz, simulation.harm["shed_mw"]))
    return descriptions
