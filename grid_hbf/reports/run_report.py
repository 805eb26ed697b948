"""The report of a run: what was done beside what was found."""

from collections.abc import Iterator
from html import escape
from typing import Any

import plotly.graph_objects as go

from ..attacks import Action, GeneratorTrip, LineTrip, LoadAttack, LoadChange, PacketAttack
from ..monitor import Event
from ..results.record import Record
from ..simulation import Script
from .chain import chain
from .network_figure import network_figure
from .overview import overview
from .page import bullets, page, table
from .wording import ACCURACY, action_in_words, harm

_MOST_ROWS = 200  # of events, and of actions
_TIMING_SLACK = 0.5  # s by which an event's estimated start may precede its cause, or follow that cause's stop
_CLOSE_ODDS = 100  # a rival explanation is mentioned if the odds against it are shorter than these


def run_report(record: Record, scenario: Script | None) -> str:
    """Return the report as a page of HTML. A recording has no `scenario`."""
    events = record.events[:_MOST_ROWS]
    accuracy = [(label, record.metrics[name]) for name, label in ACCURACY.items() if name in record.metrics]
    assumptions = [_settings(scenario)] if scenario else []
    parts: list[str | go.Figure] = [
        _introduction(record, scenario),
        _findings(record, scenario),
        _measures("Harm", harm(record.metrics, record.outcome)),
        _chain(record),
        network_figure(record.grid, events, _victims(record), record.trips),
        "<h2>The run</h2>",
        overview(record),
        _measures("Against the truth", accuracy),
        bullets("Assumptions and warnings", assumptions + record.warnings),
    ]
    return page(f"grid_hbf report: {record.grid['name']}", parts)


def _introduction(record: Record, scenario: Script | None) -> str:
    grid = record.grid
    description = scenario.description if scenario else ""
    facts = (
        f"{len(grid['buses'])} buses, {len(grid['machines'])} machines and {len(grid['channels'])} channels. "
        f"{record.frames} frames at {grid['rate']:g} a second; {record.outcome}."
    )
    return f"<p>{escape(description)}</p><p>{escape(facts)}</p>"


def _findings(record: Record, scenario: Script | None) -> str:
    """List the events, each beside the action that caused it if there is a scenario."""
    events = record.events[:_MOST_ROWS]
    if scenario:
        actions = sorted((*scenario.attacks, *scenario.disturbances, *record.trips), key=lambda action: action.start)
        rows = _done_and_found(actions[:_MOST_ROWS], events, record.trips)
        html = table("What was done, and what was found", ("Done", "Found"), rows)
    else:
        actions = []
        found = [_event_in_words(event) for event in events]
        html = bullets("What was found", found or ["No alarm."])
    if len(record.events) > _MOST_ROWS or len(actions) > _MOST_ROWS:
        html += "<p>The rest is in scenario.toml and events.json.</p>"
    return html


def _chain(record: Record) -> str:
    """List what the relays and the operator did, if they did anything."""
    rows = [(f"{link.time:.2f} s", link.words) for link in chain(record)]
    if not rows:
        return ""
    html = table("What the relays and the operator did", ("When", "What"), rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        html += "<p>The rest is in run.json.</p>"
    return html


def _measures(heading: str, rows: list[tuple[str, Any]]) -> str:
    return table(heading, ("Measure", "Value"), rows) if rows else ""


def _victims(record: Record) -> list[int]:
    """Return the buses that were truly attacked, each of which has a column in the table "actual"."""
    if "actual" not in record.tables:
        return []
    columns, _ = record.tables["actual"]
    return [int(name.removeprefix("mw_")) for name in columns if name.startswith("mw_")]


def _event_in_words(event: Event) -> str:
    words = f"{event}."
    if event.interval:
        low, high = event.interval
        words += f" 95 % interval: {low:.4g} to {high:.4g} MW."
    if event.rival_odds is not None and event.rival_odds < _CLOSE_ODDS:
        words += f" Or else {event.rival}, at {event.rival_odds:g} to 1 against."
    return words


def _done_and_found(actions: list[Action], events: list[Event], trips: list[Action]) -> Iterator[tuple[str, str]]:
    """Yield a row for each action with its events, and one for the events that no action explains.

    `trips` are those of the actions that relays did.
    """
    found: dict[int, list[str]] = {}  # by the action's position
    unexplained = []
    for event in events:
        cause = _likely_cause(event, actions)
        if cause is None:
            unexplained.append(_event_in_words(event))
        else:
            found.setdefault(cause, []).append(_event_in_words(event))

    starts_with_events = {actions[position].start for position in found}
    for position, action in enumerate(actions):
        if position in found:
            finding = " ".join(found[position])
        elif action.start in starts_with_events and action not in trips:
            finding = "See above."
        elif isinstance(action, PacketAttack | LoadChange):
            finding = "No alarm, rightly."
        else:
            finding = "No event of its own."
        done = action_in_words(action)
        if action in trips:
            done += ", by its relay"
        yield done, finding
    if unexplained or not actions:
        yield "Nothing", " ".join(unexplained or ["No alarm."])


def _likely_cause(event: Event, actions: list[Action]) -> int | None:
    """Return the position of the latest action that was under way at the event's start, by choice one of its kind."""
    possible = [position for position, action in enumerate(actions) if _could_cause(action, event)]
    is_load_event = event.kind == "load"
    alike = [position for position in possible if isinstance(actions[position], LoadAttack) == is_load_event]
    same = [position for position in possible if _is_same_trip(actions[position], event)]
    return max(same or alike or possible, key=lambda position: actions[position].start, default=None)


def _is_same_trip(action: Action, event: Event) -> bool:
    if action.kind != event.kind:
        return False
    if isinstance(action, LineTrip):
        return set(action.branch) == set(event.branch or ())
    return isinstance(action, GeneratorTrip) and action.bus == event.bus


def _could_cause(action: Action, event: Event) -> bool:
    has_started = action.start < event.start + _TIMING_SLACK
    is_still_going = action.stop is None or event.start < action.stop + _TIMING_SLACK
    return has_started and is_still_going and not isinstance(action, PacketAttack)


def _settings(scenario: Script) -> str:
    """List the settings that are not at their defaults, and always the seed, the sensors and the detector."""
    left_out = {"case", "description", "attacks", "disturbances", "machines", "sensors"}
    values = scenario.model_dump(mode="json", exclude=left_out, exclude_defaults=True)
    sensors = scenario.sensors if isinstance(scenario.sensors, str) else f"{len(scenario.sensors)} by name"
    values |= {"seed": scenario.seed, "sensors": sensors, "detector": scenario.monitor.detector}
    return f"Settings: {_on_one_line(values)}."


def _on_one_line(values: dict[str, Any]) -> str:
    """Write nested settings as in "seed = 1, channel (loss = 0.1)"."""
    parts = []
    for key, value in values.items():
        if isinstance(value, dict):
            parts.append(f"{key} ({_on_one_line(value)})")
        else:
            parts.append(f"{key} = {value}")
    return ", ".join(parts)
