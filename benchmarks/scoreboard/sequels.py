"""Sequels: is an event told honestly, and is an attack some seconds later told as well as ever?

Each story is on the project's own plant, which differs a little from the monitor's model, with drifting loads.
The first event is one of
  fault, fault-and-trip, line-trip, generator-trip   each named with its place, and nothing else reported
                  (to rotor sensors a fault may be `unexplained`, and a line's trip may go unseen);
  ends-unseen     an attack ends during an outage: it keeps its size, and is closed;
  begins-unseen   an attack begins during an outage: an event says so within three seconds of the data's return;
  trip-unseen     a line opens during an outage: it is no attack;
  under-way       an attack is on from the first frame, and ends: anything may be said of that.
The sequel is a step or a sine at another bus. It must be one load event and nothing else, raised within a second, with
the victim among the first three candidates, the size within 25 %, and an ending.

The suite `controls` has the same sequels after a clean start, with no first event.
"""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Self

import networkx as nx
import numpy as np

import grid_hbf as hbf

from .plant import Grid, Run, play_scenario, voltage_channels
from .story import Selection, Story, Verdict, load_events

FIRSTS = ("fault", "fault-and-trip", "line-trip", "generator-trip")
FIRSTS += ("ends-unseen", "begins-unseen", "trip-unseen", "under-way")
# An attack, as a share of the grid's load.
ATTACK_SHARES = {"case14": 0.04, "case39": 0.018, "kundur": 0.03, "case57": 0.015, "ieee68": 0.012}
SENSORS = ("rotor", "pmu", "half")
FIRST = 4.0  # s; when the first event happens
CLEARED = FIRST + 0.08  # s; when a fault ends
RETURN = 8.0  # s; when the data return after an outage
SEQUEL = 26.0  # s
UNLIKE_THE_MODEL = {
    "rate": 30,
    "ambient": 0.01,
    "loads": {"p": [0.3, 0.4, 0.3], "q": [0.7, 0.2, 0.1]},
    "mismatch": {"inertia": 0.08, "reactance": 0.015, "loading": 0.02},
}
PLANT = {"duration": SEQUEL + 7} | UNLIKE_THE_MODEL

MOST_SIZE_ERROR = 0.25
NOTICED_BY = RETURN + 3  # s


@dataclass(frozen=True)
class Drawn:
    """The random parts of a story. They are the same whichever event comes first."""

    case: str
    grid: Grid
    sensors: str
    line: list[int]
    fault_reactance: float
    first_attack: dict
    sequel: dict


def draw(seed: int) -> Drawn:
    rng = np.random.default_rng([seed, 4])
    case = str(rng.choice(list(ATTACK_SHARES)))
    sensors = str(rng.choice(SENSORS))
    grid = Grid(case)
    # At a machine's bus, a sine is like a forced oscillation.
    loads = [bus for bus in grid.smallest_loads_first if bus not in grid.machines]
    largest = loads[-max(2, len(loads) // 3) :]
    first_victim, second_victim = rng.permutation(largest).tolist()[:2]
    line = grid.random_line(rng)
    fault_reactance = float(rng.choice([1e-4, 0.05]))
    mw = round(ATTACK_SHARES[case] * grid.total_mw, 1)
    sequel = {"kind": "step", "bus": second_victim, "mw": mw, "start": SEQUEL, "stop": SEQUEL + 4}
    if rng.random() < 0.5:
        sequel |= {"kind": "sine", "hz": round(rng.uniform(0.4, 1.2), 2), "mw": mw / 2}
    return Drawn(case, grid, sensors, line, fault_reactance, {"kind": "step", "bus": first_victim, "mw": mw}, sequel)


def first_actions(first: str, drawn: Drawn) -> tuple[list[dict], list[dict]]:
    """Return the attacks and the disturbances that make up the first event."""
    fault = {"kind": "fault", "bus": drawn.line[0], "reactance": drawn.fault_reactance, "start": FIRST, "stop": CLEARED}
    trip = {"kind": "line-trip", "branch": drawn.line, "start": FIRST}
    generator_trip = {"kind": "generator-trip", "bus": drawn.grid.lightest_machines_first[0], "start": FIRST}
    outage = {"kind": "dos", "start": RETURN - 3, "stop": RETURN}
    step = drawn.first_attack
    actions = {
        "fault": ([], [fault]),
        "fault-and-trip": ([], [fault, trip | {"start": CLEARED}]),
        "line-trip": ([], [trip]),
        "generator-trip": ([], [generator_trip]),
        "ends-unseen": ([step | {"start": FIRST - 1, "stop": RETURN - 2}, outage], []),
        "begins-unseen": ([step | {"start": RETURN - 2, "stop": RETURN + 4}, outage], []),
        "trip-unseen": ([outage], [trip | {"start": RETURN - 2}]),
        "under-way": ([step | {"start": 0, "stop": FIRST}], []),
    }
    return actions[first]


def scenario_fields(drawn: Drawn, seed: int, attacks: list[dict], disturbances: list[dict]) -> dict:
    sensors = voltage_channels(sorted(drawn.grid.graph)[::2]) if drawn.sensors == "half" else drawn.sensors
    actions = {"attacks": [*attacks, drawn.sequel], "disturbances": disturbances}
    return {"case": drawn.case, "seed": seed, "sensors": sensors} | actions | PLANT


def _is_sized(event: hbf.Event, attack: dict) -> bool:
    return abs(event.mw / attack["mw"] - 1) < MOST_SIZE_ERROR


def _is_placed(event: hbf.Event, disturbances: list[dict], graph: nx.MultiGraph) -> bool:
    """Tell whether the event touches a real branch of its kind, or is at most one branch from a real bus."""
    for cause in disturbances:
        if cause["kind"] == event.kind:
            near = cause["branch"] if "branch" in cause else nx.ego_graph(graph, cause["bus"])
            return not {event.bus, *(event.branch or ())}.isdisjoint(near)
    return False


def is_first_right(first: str, events: list[hbf.Event], drawn: Drawn) -> bool:
    loads = load_events(events)
    if first == "under-way":
        return True
    if first == "trip-unseen":
        return not loads
    if first == "ends-unseen":
        if len(loads) != 1:
            return False
        is_closed = loads[0].stop is not None and loads[0].stop < NOTICED_BY
        return is_closed and _is_sized(loads[0], drawn.first_attack)
    if first == "begins-unseen":
        is_noticed = any(event.alarm < NOTICED_BY and event.kind in ("load", "unexplained") for event in events)
        return is_noticed and all(event.stop is not None and event.mw > 0 for event in loads)

    _, disturbances = first_actions(first, drawn)
    if not events:
        return first == "line-trip"
    if len(events) > len(disturbances):
        return False
    may_be_unexplained = first.startswith("fault") and drawn.sensors == "rotor"
    if may_be_unexplained and all(event.kind == "unexplained" for event in events):
        return True
    return all(_is_placed(event, disturbances, drawn.grid.graph) for event in events)


def sequel_faults(events: list[hbf.Event], sequel: dict) -> list[str]:
    events = [event for event in events if event.alarm >= SEQUEL]
    kinds = [event.kind for event in events]
    if kinds != ["load"]:
        return [f"sequel {kinds}"]
    event = events[0]
    is_placed = sequel["bus"] in list(event.candidates)[:3]
    if event.alarm < SEQUEL + 1 and is_placed and event.stop is not None and _is_sized(event, sequel):
        return []
    return [f"sequel {event}, for {sequel['mw']} MW at {sequel['bus']}"]


def judge(events: list[hbf.Event], first: str, drawn: Drawn) -> Verdict:
    verdict = Verdict()
    early = [event for event in events if event.alarm < SEQUEL]
    if not is_first_right(first, early, drawn):
        verdict.faults.append(f"first {[str(event)[:60] for event in early[:3]]}")
        verdict.counts["firsts"] = 1
    for fault in sequel_faults(events, drawn.sequel):
        verdict.faults.append(fault)
        verdict.counts["sequels"] = 1
    return verdict


def _seeds(selection: Selection) -> range:
    return selection.seeds(quick=len(FIRSTS), full=6 * len(FIRSTS))


@dataclass(frozen=True)
class Sequel(Story):
    """A story with one kind of first event. Its seed chooses the rest."""

    suite = "sequels"
    choices: ClassVar = {"first": FIRSTS}

    first: str
    seed: int

    @classmethod
    def select(cls, selection: Selection) -> list[Self]:
        return [cls(FIRSTS[seed % len(FIRSTS)], seed) for seed in _seeds(selection)]

    @property
    def groups(self) -> list[str]:
        return [self.first]

    def play(self, folder: Path) -> Verdict:
        drawn = draw(self.seed)
        fields = scenario_fields(drawn, self.seed, *first_actions(self.first, drawn))
        verdict = play_scenario(fields, lambda run: judge(run.events, self.first, drawn), folder)
        verdict.causes.insert(0, f"{drawn.case}, {drawn.sensors}")
        return verdict

    @staticmethod
    def figures(counts: Counter) -> str:
        return f"{counts['firsts']} first events and {counts['sequels']} sequels are wrong"


@dataclass(frozen=True)
class Control(Story):
    """The sequel of the story with the same seed, after a clean start."""

    suite = "controls"

    seed: int

    @classmethod
    def select(cls, selection: Selection) -> list[Self]:
        return [cls(seed) for seed in _seeds(selection)]

    def play(self, folder: Path) -> Verdict:
        def judge_sequel(run: Run) -> Verdict:
            return Verdict(faults=sequel_faults(run.events, drawn.sequel))

        drawn = draw(self.seed)
        verdict = play_scenario(scenario_fields(drawn, self.seed, [], []), judge_sequel, folder)
        verdict.causes.insert(0, f"{drawn.case}, {drawn.sensors}")
        return verdict
