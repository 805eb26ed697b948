"""The report of a run: what was done beside what was found."""

from collections.abc import Iterator
from html import escape
from typing import Any

from ..attacks import Action, LoadAttack, LoadChange, PacketAttack
from ..monitor import Event
from ..results.record import Record
from ..simulation import Script
from .network_figure import network_figure
from .overview import overview
from .page import bullets, page, table
from .wording import ACCURACY, action_in_words, harm

_MOST_ROWS = 200
_EARLY = 0.5  # s by which an event's estimated start may precede its cause


def run_report(record: Record, scenario: Script | None) -> str:
    grid, events = record.grid, record.events[:_MOST_ROWS]
    actions = sorted((*scenario.attacks, *scenario.disturbances), key=lambda a: a.start) if scenario else []
    victims = [int(name[3:]) for name in record.tables.get("actual", ((),))[0] if name.startswith("mw_")]
    accuracy = [(label, record.metrics[name]) for name, label in ACCURACY.items() if name in record.metrics]
    about = (
        f"{len(grid['buses'])} buses, {len(grid['machines'])} machines and {len(grid['channels'])} channels. "
        f"{record.frames} frames at {grid['rate']:g} a second; {record.outcome}."
    )
    if scenario:
        findings = table("What was done, and what was found", ("Done", "Found"), _paired(actions[:_MOST_ROWS], events))
    else:
        findings = bullets("What was found", [*map(_found, events)] or ["No alarm."])
    return page(
        f"grid_hbf report: {grid['name']}",
        [
            f"<p>{escape(scenario.description if scenario else '')}</p><p>{escape(about)}</p>",
            findings,
            "<p>The rest is in scenario.toml and events.json.</p>"
            * (max(len(record.events), len(actions)) > _MOST_ROWS),
            table("Harm", ("Measure", "Value"), rows) if (rows := harm(record.metrics)) else "",
            network_figure(grid, events, victims),
            "<h2>The run</h2>",
            overview(record),
            table("Against the truth", ("Measure", "Value"), accuracy) if accuracy else "",
            bullets("Assumptions and warnings", [*([_settings(scenario)] if scenario else ()), *record.warnings]),
        ],
    )


def _found(event: Event) -> str:
    interval = " 95 % interval: {:.4g} to {:.4g} MW.".format(*event.interval) if event.interval else ""
    close = event.rival_odds is not None and event.rival_odds < 100
    return f"{event}.{interval}" + (f" Or else {event.rival}, at {event.rival_odds:g} to 1 against." if close else "")


def _paired(actions: list[Action], events: list[Event]) -> Iterator[tuple[str, str]]:
    """An event goes with the latest action before it, by choice one of its own kind."""
    found: dict[int | None, list[str]] = {}
    for event in events:
        before = [
            at for at, a in enumerate(actions) if a.start < event.start + _EARLY and not isinstance(a, PacketAttack)
        ]
        going = [at for at in before if event.start < (actions[at].stop or event.start) + _EARLY]
        alike = [at for at in going if isinstance(actions[at], LoadAttack) == (event.kind == "load")]
        latest = max(alike or going, key=lambda at: actions[at].start, default=None)
        found.setdefault(latest, []).append(_found(event))
    for at, action in enumerate(actions):
        together = [other for other, a in enumerate(actions) if a.start == action.start and other in found]
        silent = "No alarm, rightly." if isinstance(action, PacketAttack | LoadChange) else "No event of its own."
        yield action_in_words(action), " ".join(found.get(at, ["See above." if together else silent]))
    if None in found or not actions:
        yield "Nothing", " ".join(found.get(None, ["No alarm."]))


def _settings(scenario: Script) -> str:
    def flat(values: dict[str, Any]) -> str:
        return ", ".join(f"{key} ({flat(v)})" if isinstance(v, dict) else f"{key} = {v}" for key, v in values.items())

    left_out = {"case", "description", "attacks", "disturbances", "machines", "sensors"}
    values = scenario.model_dump(mode="json", exclude=left_out, exclude_defaults=True)
    sensors = scenario.sensors if isinstance(scenario.sensors, str) else f"{len(scenario.sensors)} by name"
    values |= {"seed": scenario.seed, "sensors": sensors, "detector": scenario.monitor.detector}
    return f"Settings: {flat(values)}."
