"""What `grid-hbf model` shows."""

import cmath
import json
import math
from dataclasses import asdict
from typing import Any

from .._errors import InputError, listing
from ..model import Model, physics_of
from ..planning import Placement, detectability
from .output import say, say_table

_MOST_ROWS = 40


def model_facts(model: Model, with_limits: bool) -> dict[str, Any]:
    warnings, limits = model.warnings, []
    try:
        limits = [asdict(entry) for entry in detectability(model)] if with_limits else []
    except InputError as error:
        warnings.append(f"Detectability is left out: {error}")
    return {
        "name": model.name,
        "hz": model.hz,
        "numbering": physics_of(model).grid.numbering,
        "buses": [
            {"bus": bus, "vm_pu": abs(v), "va_degree": math.degrees(cmath.phase(v))}
            for bus, v in model.voltages.items()
        ],
        "machines": [asdict(machine) for machine in model.machines],
        "modes": [[mode.real, mode.imag] for mode in model.modes.tolist()],
        "channels": model.channels,
        "detectability": limits,
        "warnings": warnings,
    }


def show_model(facts: dict[str, Any]) -> None:
    buses, machines = facts["buses"], facts["machines"]
    voltages = [bus["vm_pu"] for bus in buses]
    say(
        f"{facts['name']}: {len(buses)} buses, {len(machines)} machines, {facts['hz']:g} Hz, "
        f"{len(facts['channels'])} channels"
    )
    say(
        f"Buses are numbered by {facts['numbering']}. Voltages lie between {min(voltages):.3f} and "
        f"{max(voltages):.3f} p.u."
    )
    swings = sorted(
        (-100 * real / math.hypot(real, imag), imag / (2 * math.pi)) for real, imag in facts["modes"] if imag > 1e-4
    )
    tables: dict[str, tuple[tuple[str, ...], list[Any]]] = {
        "Machines, on their own base": (
            ("Bus", "MVA", "H (s)", "D", "x'd", "Droop", "Lag (s)", "Source"),
            [list(machine.values()) for machine in machines],
        ),
        "Oscillatory modes, least damped first": (
            ("Frequency (Hz)", "Damping (%)"),
            [(f"{hz:.3f}", f"{damping:.2f}") for damping, hz in swings],
        ),
        "Load buses, weakest against feedback first": (
            ("Bus", "Load (MW)", "Critical gain (MW/Hz)", "Smallest attack in 1 s (MW)", "Confused with"),
            [
                _limit_row(entry)
                for entry in sorted(facts["detectability"], key=lambda e: e["critical_gain"] or math.inf)
            ],
        ),
    }
    for title, (columns, rows) in tables.items():
        if rows:
            say_table(title, columns, rows[:_MOST_ROWS])
        if len(rows) > _MOST_ROWS:
            say(f"… and {len(rows) - _MOST_ROWS} more; --json lists them all.")


def _limit_row(entry: dict[str, Any]) -> tuple[Any, ...]:
    gain, smallest = entry["critical_gain"], float(f"{entry['smallest_mw']:.2g}")
    return (
        entry["bus"],
        entry["load_mw"],
        gain and float(f"{gain:.3g}"),
        smallest,
        listing(entry["confused_with"], 6) or None,
    )


def show_placement(placement: Placement) -> None:
    say_table(
        "What each further PMU buys",
        ("PMUs", "At bus", "Hardest attack to see (MW)", "That is at bus", "Loads that look like another"),
        [
            (count, step["bus"], float(f"{step['worst_mw']:.3g}"), step["worst_bus"], step["look_alikes"])
            for count, step in enumerate(placement.steps, 1)
        ],
    )
    say(f"\nsensors = {json.dumps(placement.sensors)}")
