"""What `grid-hbf model` and `grid-hbf place` show."""

import cmath
import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from .._errors import InputError, listing
from ..model import Model, physics_of
from ..planning import Placement, detectability
from .output import say, say_table

_MOST_ROWS = 40
_MOST_LOOK_ALIKES = 6  # buses that are listed in a row
_SLOWEST_OSCILLATION = 1e-4  # rad/s; a mode below this only decays


def model_facts(model: Model, with_detectability: bool) -> dict[str, Any]:
    """Return what `grid-hbf model --json` prints."""
    warnings = model.warnings
    limits = []
    if with_detectability:
        try:
            limits = [asdict(entry) for entry in detectability(model)]
        except InputError as error:
            warnings.append(f"Detectability is left out: {error}")
    return {
        "name": model.name,
        "hz": model.hz,
        "numbering": physics_of(model).grid.numbering,
        "buses": [_bus_facts(bus, voltage) for bus, voltage in model.voltages.items()],
        "machines": [asdict(machine) for machine in model.machines],
        "modes": [[mode.real, mode.imag] for mode in model.modes.tolist()],
        "channels": model.channels,
        "detectability": limits,
        "warnings": warnings,
    }


def _bus_facts(bus: int, voltage: complex) -> dict[str, Any]:
    return {"bus": bus, "vm_pu": abs(voltage), "va_degree": math.degrees(cmath.phase(voltage))}


def show_model(facts: dict[str, Any]) -> None:
    """Print the result of `model_facts` for people."""
    buses = facts["buses"]
    machines = facts["machines"]
    voltages = [bus["vm_pu"] for bus in buses]
    say(
        f"{facts['name']}: {len(buses)} buses, {len(machines)} machines, {facts['hz']:g} Hz, "
        f"{len(facts['channels'])} channels"
    )
    say(
        f"Buses are numbered by {facts['numbering']}. Voltages lie between {min(voltages):.3f} and "
        f"{max(voltages):.3f} p.u."
    )
    _show_first_rows(
        "Machines, on their own base",
        ("Bus", "MVA", "H (s)", "D", "x'd", "Droop", "Lag (s)", "Source"),
        [list(machine.values()) for machine in machines],
    )
    _show_first_rows(
        "Oscillatory modes, least damped first",
        ("Frequency (Hz)", "Damping (%)"),
        _mode_rows(facts["modes"]),
    )
    weakest_first = sorted(facts["detectability"], key=lambda entry: entry["critical_gain"] or math.inf)
    _show_first_rows(
        "Load buses, weakest against feedback first",
        ("Bus", "Load (MW)", "Critical gain (MW/Hz)", "Smallest attack in 1 s (MW)", "Confused with"),
        [_detectability_row(entry) for entry in weakest_first],
    )


def _show_first_rows(title: str, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a table unless it is empty, and cut a long one short."""
    if rows:
        say_table(title, columns, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        say(f"… and {len(rows) - _MOST_ROWS} more; --json lists them all.")


def _mode_rows(eigenvalues: list[list[float]]) -> list[tuple[str, str]]:
    """Return the frequency and the damping ratio of each oscillatory mode, the least damped first."""
    modes = []
    for real, imaginary in eigenvalues:
        if imaginary > _SLOWEST_OSCILLATION:
            damping_percent = -100 * real / math.hypot(real, imaginary)
            hz = imaginary / (2 * math.pi)
            modes.append((damping_percent, hz))
    return [(f"{hz:.3f}", f"{damping_percent:.2f}") for damping_percent, hz in sorted(modes)]


def _detectability_row(entry: dict[str, Any]) -> list[object]:
    gain = entry["critical_gain"]
    return [
        entry["bus"],
        entry["load_mw"],
        None if gain is None else _rounded(gain, digits=3),
        _rounded(entry["smallest_mw"], digits=2),
        listing(entry["confused_with"], _MOST_LOOK_ALIKES) or None,
    ]


def show_placement(placement: Placement) -> None:
    """Print each step of a placement, and the line that gives a scenario those sensors."""
    rows = []
    for count, step in enumerate(placement.steps, 1):
        worst_mw = _rounded(step["worst_mw"], digits=3)
        rows.append((count, step["bus"], worst_mw, step["worst_bus"], step["look_alikes"]))
    say_table(
        "What each further PMU buys",
        ("PMUs", "At bus", "Hardest attack to see (MW)", "That is at bus", "Loads that look like another"),
        rows,
    )
    say(f"\nsensors = {json.dumps(placement.sensors)}")


def _rounded(value: float, digits: int) -> float:
    """Round to so many significant digits."""
    return float(format(value, f".{digits}g"))
