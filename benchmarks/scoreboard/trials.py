"""Field trials: a grid that differs from its files (see drawing/draw_trials.py), through imperfect PMUs (see pmus.py).

An attack is `right` if it is reported as load events and nothing else, with
  the alarm within 0.25 s (a sine's 1 s, a ramp's 3 s), the ending within 0.5 s and the frequency within 10 %;
  the total size within 20 %;
  each victim named, or among the first three `candidates` for each victim with a probability of 0.1 or more.
  A botnet needs at least three buses named, and two thirds of the named MW on its victims.
A benign story is `accused` if it gives a load event, `named` if each event has the right kind and place (the very
branch, or a bus at most one branch away) and none is missing, and otherwise `cleared`. Before the onset any event
is a false alarm. A story holds if it is right, named or quiet.

Two more setups have voltages at every bus: `datasheet` gives the monitor a table of machines in place of the .dyr
file, and `ideal` has white noise and no other fault of the sensors.
"""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, NamedTuple, Self

import numpy as np

import grid_hbf as hbf

from . import pmus
from .draws import Draw
from .story import LIKELY, SURE, Selection, Story, Verdict, load_events, other_events

STORIES = ("ambient", "step-up", "step-down", "step-ends", "step-small", "two-buses", "botnet", "sine", "ramp")
STORIES += ("trip-then-step", "line-trip", "fault", "fault-and-trip", "generator-trip", "capacitor", "setpoint")
STORIES += ("forced-oscillation",)
SETUPS = ("every-bus", "substations", "third", "datasheet")
SMALL_GRIDS = ("ieee14", "kundur")
DATASHEET_COLUMNS = ("bus", "mva", "h", "d", "xd_prime", "droop", "t_gov")
NOT_DRAWN = "ANDES found no solution, or the grid lost synchronism"

EVENT_KINDS = {"shunt": "reactive", "setpoint": "reactive"}  # of the causes whose event has another name
MOST_DELAY = {"step": 0.25, "sine": 1.0, "ramp": 3.0}  # s
MOST_LEAD = 0.1  # s by which an alarm may come early, since a PMU's filter looks ahead
MOST_SIZE_ERROR = 0.2
MOST_FREQUENCY_ERROR = 0.1
MOST_ENDING_ERROR = 0.5  # s


class Finding(NamedTuple):
    """How a story was told."""

    outcome: str  # right, wrong, missed, named, cleared, accused, quiet or false alarm
    detail: str = ""

    @property
    def holds(self) -> bool:
        return self.outcome in ("right", "named", "quiet")

    def __str__(self) -> str:
        return f"{self.outcome}: {self.detail}" if self.detail else self.outcome

    def verdict(self) -> Verdict:
        """A benign event that is cleared but not named is the mildest failure."""
        if self.holds:
            return Verdict()
        return Verdict(faults=[str(self)], penalty=1 if self.outcome == "cleared" else 2)


def ends_rightly(event: hbf.Event, stop: float | None) -> bool:
    if event.stop is None or stop is None:
        return event.stop is None and stop is None
    return abs(event.stop - stop) <= MOST_ENDING_ERROR


def has_frequency(event: hbf.Event, hz: float) -> bool:
    return abs((event.hz or 0) / hz - 1) <= MOST_FREQUENCY_ERROR


def _is_located(attacks: list[dict], loads: list[hbf.Event], named: dict[int, float]) -> bool:
    victims = {attack["bus"] for attack in attacks}
    is_botnet = len(attacks) > 2
    if is_botnet:
        on_victims = sum(abs(mw) for bus, mw in named.items() if bus in victims)
        return len(named) >= 3 and on_victims >= 2 / 3 * sum(map(abs, named.values()))
    mentioned = set(named)
    for event in loads:
        leading = list(event.candidates.items())[: 3 * len(attacks)]
        mentioned.update(bus for bus, probability in leading if probability >= LIKELY)
    return len(named) == len(victims) and victims <= mentioned


def judge_attack(attacks: list[dict], loads: list[hbf.Event]) -> Finding:
    """Judge the load events of an attack on one or more buses, which all have the first one's shape and times."""
    if not loads:
        return Finding("missed")
    first = attacks[0]
    delay = min(event.alarm for event in loads) - first["start"]
    if not -MOST_LEAD <= delay <= MOST_DELAY[first["shape"]]:
        return Finding("wrong", f"alarm after {delay:.2f} s")
    if len(loads) > min(len(attacks), 2):
        return Finding("wrong", f"{len(loads)} load events")

    named: Counter = Counter()  # MW by bus
    for event in loads:
        named.update(event.buses)
    if not _is_located(attacks, loads, named):
        victims = {attack["bus"] for attack in attacks}
        return Finding("wrong", f"buses {sorted(named)[:8]}, not {sorted(victims)[:8]}")
    mw = sum(named.values())
    true_mw = sum(attack["mw"] for attack in attacks)
    if abs(mw / true_mw - 1) > MOST_SIZE_ERROR:
        return Finding("wrong", f"{mw:.1f} MW, not {true_mw:.1f}")
    if "hz" in first and not has_frequency(loads[0], first["hz"]):
        return Finding("wrong", f"{loads[0].hz} Hz, not {first['hz']}")
    for event in loads:
        if not ends_rightly(event, first["stop"]):
            return Finding("wrong", f"ended at {event.stop}, not {first['stop']}")
    return Finding("right")


def _judge_benign(causes: list[dict], events: list[hbf.Event], near: dict[int, set[int]]) -> Finding:
    def tells(event: hbf.Event, cause: dict) -> bool:
        if event.kind != EVENT_KINDS.get(cause["kind"], cause["kind"]):
            return False
        if "branch" in cause:
            return set(event.branch) == set(cause["branch"])
        return event.bus in near[cause["bus"]]

    loads = load_events(events)
    if loads:
        accused = [(bus, round(mw)) for event in loads for bus, mw in event.buses.items()]
        return Finding("accused", str(accused[:4]))
    are_all_told = all(any(tells(event, cause) for event in events) for cause in causes)
    if are_all_told and len(events) == len(causes):
        return Finding("named")
    return Finding("cleared", str([event.kind for event in events[:5]]))


def judge(causes: list[dict], events: list[hbf.Event], near: dict[int, set[int]]) -> Finding:
    """Judge a story's events. `near` has the buses that are at most one branch from each bus."""
    onset = min((cause["start"] for cause in causes), default=np.inf)
    early = [event for event in events if event.alarm < onset - MOST_LEAD]
    if early:
        return Finding("false alarm", f"{early[0].kind} at {early[0].alarm:.1f} s, and {len(early) - 1} more")
    if not causes:
        return Finding("quiet")
    attacks = [cause for cause in causes if cause["kind"] == "load"]
    if not attacks:
        return _judge_benign(causes, events, near)
    finding = judge_attack(attacks, load_events(events))
    others = other_events(events)
    if finding.holds and len(others) > len(causes) - len(attacks):
        return Finding("wrong", f"also {others[-1].kind}")
    return finding


def _counts(finding: Finding, causes: list[dict], events: list[hbf.Event]) -> dict[str, float]:
    counts = {finding.outcome: 1}
    victims = {cause["bus"] for cause in causes if cause["kind"] == "load"}
    if victims:
        counts["attacks"] = 1
    elif causes:
        counts["benign"] = 1
    if 0 < len(victims) <= 2:
        blamed = [bus for event in events for bus, chance in event.candidates.items() if chance >= SURE]
        counts["blamed"] = len(blamed)
        counts["rightly blamed"] = sum(bus in victims for bus in blamed)
    return counts


def _write_datasheet(raw: Path, dyr: Path, path: Path) -> Path:
    """Write the machines as a plain CSV file holds them: no exciters, and one lag for each governor."""
    lines = [",".join(DATASHEET_COLUMNS)]
    for machine in hbf.build_model(raw, dyr).machines:
        values = [getattr(machine, column) for column in DATASHEET_COLUMNS]
        lines.append(",".join("" if value is None else str(value) for value in values))
    path.write_text("\n".join(lines) + "\n")
    return path


@dataclass(frozen=True)
class Trial(Story):
    """One story of a draw, through one setup of sensors. `seed` is that of the sensors' errors."""

    suite = "trials"
    choices: ClassVar = {"setup": (*SETUPS, "ideal"), "story": STORIES}

    grid: str
    draw: int
    setup: str
    story: str
    seed: int

    @classmethod
    def select(cls, selection: Selection) -> list[Self]:
        if selection.form == "quick":
            grids = selection.grids or ("ieee14",)
            setups = ("every-bus",)
        else:
            grids = selection.grids or SMALL_GRIDS
            setups = SETUPS
        sets = [(grid, draw, setup) for grid in grids for draw in selection.draws for setup in setups]
        if selection.form != "quick" and not selection.grids:
            sets.append(("wecc", selection.draws[0], "every-bus"))
        return [cls(grid, draw, setup, story, selection.seed) for grid, draw, setup in sets for story in STORIES]

    @property
    def groups(self) -> list[str]:
        return [self.setup if self.grid in SMALL_GRIDS else f"{self.setup} on {self.grid}"]

    @property
    def needed_draw(self) -> Draw:
        return Draw("trials", self.grid, self.draw)

    def play(self, folder: Path) -> Verdict:
        truth = self.needed_draw.truth()
        if self.story not in truth["stories"]:
            return Verdict(left_out=NOT_DRAWN)
        sensors = "every-bus" if self.setup in ("datasheet", "ideal") else self.setup
        table = pmus.record(self.needed_draw, self.story, sensors, self.seed, is_ideal=self.setup == "ideal")
        case, machines = pmus.copy_case(self.needed_draw, folder)
        if self.setup == "datasheet":
            machines = _write_datasheet(case, machines, folder / "machines.csv")
        events, warnings = pmus.monitor_table(table, case, machines, folder)

        causes = truth["stories"][self.story]
        finding = judge(causes, events, pmus.neighbourhoods(truth))
        verdict = finding.verdict()
        verdict.counts = _counts(finding, causes, events)
        return verdict.telling(causes, events, warnings)

    @staticmethod
    def figures(counts: Counter) -> str:
        return (
            f"attacks: {counts['right']} of {counts['attacks']} right, {counts['missed']} missed; "
            f"benign: {counts['named']} of {counts['benign']} named, {counts['accused']} accused; "
            f"{counts['false alarm']} false alarms; "
            f"{counts['rightly blamed']} of {counts['blamed']} buses given 90 % were victims"
        )
