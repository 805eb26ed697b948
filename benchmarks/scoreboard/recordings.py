"""Recordings: single stories of 12 s that ANDES simulated, with sensor noise and an angle offset added.

A story holds if the events tell it, and nothing else:
  quiet, ambient  no event at all
  step, two-bus   an alarm within 0.25 s; one load event per attack (a pair may be one event or two);
                  the right buses and sizes; the ending within 0.5 s. A victim that is not the best
                  explanation passes if `candidates` gives it a probability of 0.1 or more.
  sine            one load event within 1 s, with the right bus and the frequency within 10 %
  line trip       no load event, and any line named is the right one
Sizes must be within 10 %, or 25 % on the detailed systems.

The recordings are reference data, and no tool here draws them. Without those data, the few in tests/data are played.
"""

import json
import shutil
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Self

import numpy as np
from common import ROOT

import grid_hbf as hbf

from . import cache
from .pmus import Table, monitor_table
from .story import LIKELY, Selection, Story, Verdict, candidates_from, load_events
from .trials import MOST_DELAY, ends_rightly, has_frequency

SYSTEMS = ("case9-classical", "case14-classical", "case39-classical", "case39-governed")
SYSTEMS += ("ieee14-detailed", "ieee39-detailed")
SYSTEMS_WITH_PHASORS = ("case14-classical", "case39-governed", "ieee39-detailed")
SETUPS = [(system, "rotor") for system in SYSTEMS]
SETUPS += [(system, sensors) for sensors in ("pmu-machines", "pmu") for system in SYSTEMS_WITH_PHASORS]
QUICK_SETUPS = [("case14-classical", "rotor"), ("ieee39-detailed", "rotor")]
STORIES = ("quiet", "ambient", "step-a", "step-b", "step-c", "two-bus", "sine", "line-trip")
README_SEED = 5
NOISE = {"delta": 0.002, "freq": 0.002, "va": 0.05, "vm": 0.001}  # σ in rad, Hz, degrees and p.u.


def with_noise(source: Path, buses: set[str] | None, seed: int) -> Table:
    """Return a recording as sensors would report it, keeping only `buses` if given."""
    names = source.read_text().partition("\n")[0].split(",")
    clean = np.loadtxt(source, delimiter=",", skiprows=1)
    rng = np.random.default_rng([seed, *source.parent.name.encode(), *source.name.encode()])
    offset = rng.uniform(-np.pi, np.pi)
    columns = {"time": clean[:, 0]}
    for name, values in zip(names[1:], clean.T[1:], strict=True):
        kind, bus = name.split("_")
        values = values + rng.normal(0, NOISE[kind], len(values))
        if kind == "delta":
            values += offset
        if kind == "va":
            values = (values + np.degrees(offset) + 180) % 360 - 180
        if buses is None or bus in buses:
            columns[name] = values
    return Table(list(columns), np.column_stack(list(columns.values())))


def _trip_fault(trip: dict, events: list[hbf.Event]) -> str | None:
    if load_events(events):
        return "trip read as an attack"
    line = {trip["from_bus"], trip["to_bus"]}
    wrong = [list(event.branch) for event in events if event.kind == "line-trip" and set(event.branch) != line]
    return f"wrong line {wrong}" if wrong else None


def _attack_fault(attacks: list[dict], events: list[hbf.Event], tolerance: float) -> str | None:
    first = attacks[0]
    loads = load_events(events)
    if not loads:
        return "missed"
    if len(events) > len(attacks):
        return f"{len(events)} events"
    delay = min(event.alarm for event in loads) - first["start"]
    if delay > MOST_DELAY[first["kind"]]:
        return f"alarm after {delay:.2f} s"
    named = {bus: mw for event in loads for bus, mw in event.buses.items()}
    victims = [attack["bus"] for attack in attacks]
    if len(named) != len(victims) or not set(victims) <= named.keys() | candidates_from(LIKELY, loads):
        return f"named buses {sorted(named)}, not {victims}"
    if first["kind"] == "sine":
        return None if has_frequency(loads[0], first["hz"]) else f"frequency {loads[0].hz}"
    mw = sum(named.values())
    true_mw = sum(attack["mw"] for attack in attacks)
    if abs(mw / true_mw - 1) > tolerance:
        return f"{mw:.1f} MW, not {true_mw:.1f}"
    for event in loads:
        if not ends_rightly(event, first["stop"]):
            return f"ended at {event.stop}, not {first['stop']}"
    return None


def fault_of(causes: list[dict], events: list[hbf.Event], tolerance: float) -> str | None:
    """Say what is wrong with the events, or None if they match the causes. `tolerance` is that of the size."""
    if not causes or causes[0]["kind"] == "ambient":
        return f"{len(events)} false alarm(s)" if events else None
    if any(event.alarm < causes[0]["start"] for event in events):
        return "alarm before anything happened"
    if causes[0]["kind"] == "line-trip":
        return _trip_fault(causes[0], events)
    return _attack_fault(causes, events, tolerance)


@dataclass(frozen=True)
class Recording(Story):
    """One recording through one set of sensors. `seed` is that of their noise."""

    suite = "recordings"
    choices: ClassVar = {"system": SYSTEMS, "sensors": ("rotor", "pmu-machines", "pmu"), "story": STORIES}

    system: str
    sensors: str
    story: str
    seed: int

    @classmethod
    def select(cls, selection: Selection) -> list[Self]:
        setups = QUICK_SETUPS if selection.form == "quick" else SETUPS
        seed = README_SEED if selection.form == "readme" else selection.seed
        return [cls(system, sensors, story, seed) for system, sensors in setups for story in STORIES]

    @property
    def groups(self) -> list[str]:
        return [self.sensors]

    @property
    def source(self) -> Path:
        name = f"{self.story}.csv" if self.sensors == "rotor" else f"{self.story}.pmu.csv"
        given = cache.reference() / "recordings" / self.system / name
        return given if given.exists() else ROOT / "tests" / "data" / "recordings" / self.system / name

    def what_is_missing(self) -> str:
        if self.source.exists():
            return ""
        return "their recordings are not part of the project; set GRID_HBF_REFERENCE to a folder that has them"

    def play(self, folder: Path) -> Verdict:
        system = self.source.parent
        case = system / "case.m"
        if not case.exists():  # tests/data has no copy of the named cases
            case = ROOT / "cases" / "networks" / f"{self.system.partition('-')[0]}.m"
        case = shutil.copyfile(case, folder / "case.m")
        machines = shutil.copyfile(system / "machines.csv", folder / "machines.csv")
        buses = None
        if self.sensors == "pmu-machines":
            buses = {row.split(",")[0] for row in machines.read_text().splitlines()[1:]}
        events, warnings = monitor_table(with_noise(self.source, buses, self.seed), case, machines, folder)

        causes = json.loads((system / "truth.json").read_text())["recordings"][self.story]
        fault = fault_of(causes, events, tolerance=0.25 if "detailed" in self.system else 0.1)
        verdict = Verdict()
        if fault:
            is_grave = fault == "missed" or "false alarm" in fault
            verdict = Verdict(faults=[fault], penalty=2 if is_grave else 1, counts={"grave": int(is_grave)})
        return verdict.telling(causes, events, warnings)

    @staticmethod
    def figures(counts: Counter) -> str:
        return f"{counts['grave']} missed or falsely alarmed"
