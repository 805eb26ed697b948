"""Free play: a few actions in a row on the project's own plant, as at the dashboard.

Each story draws two to four of: a step, a large sine, on-and-off switching, a ramp, a botnet, a line trip and a
generator trip. They overlap, amid drift, loss and fakes, and all attacks end together. A story holds if
  verdict   the attack probability is on the right side of one half in 95 % of frames, not counting the second after
            a start, the two after the ending, and the pauses of a switching attack;
  size      the RMS error of the total is within 20 % of the largest true total, not counting 0.3 s after a jump;
  interval  its 95 % interval holds the true total in half of those frames;
  blame     no innocent bus is named with a probability of 0.9 or more;
  phantom   each other event starts within a second of a real trip of its kind, and a generator's trip is reported
            (an idle machine's, which the rotors hardly show, may come later or not at all);
  closed    no load event is still open at the end.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

import grid_hbf as hbf

from .plant import Grid, Run, play_scenario
from .story import SURE, Selection, Story, Verdict, as_reported, candidates_from, load_events, other_events

STOP = 16.0  # s; when all attacks end
END = 21.0  # s
KINDS = ("step", "sine", "switching", "ramp", "botnet", "line-trip", "generator-trip")
ATTACK_SHARES = {"case14": 0.04, "case39": 0.018}  # a typical attack, as a share of the grid's load
LARGE_GRID_SHARE = 0.008
BOTNET_BUSES = 14
IDLE_ANGLE = 0.01  # rad between a rotor and its bus; below it the machine gives next to no power

LEAST_AGREEMENT = 0.95
MOST_SIZE_ERROR = 0.2
LEAST_COVERAGE = 0.5
JUMP_GRACE = 0.3  # s

SETUPS = [(case, "rotor") for case in ("case14", "case39", "case118", "case300")]
SETUPS += [("case14", "pmu"), ("case39", "pmu")]
QUICK_SETUPS = [("case14", "rotor"), ("case39", "rotor"), ("case14", "pmu")]


def draw_actions(grid: Grid, case: str, seed: int) -> tuple[list[dict], list[dict]]:
    """Return a story's attacks and its trips."""
    rng = np.random.default_rng([seed, *case.encode()])
    typical_mw = grid.total_mw * ATTACK_SHARES.get(case, LARGE_GRID_SHARE)
    loads = grid.smallest_loads_first
    victims = iter(rng.permutation(loads[len(loads) // 2 :]).tolist())
    light_machines = grid.lightest_machines_first[: len(grid.machines) // 2]
    kinds = rng.permutation(KINDS).tolist()
    attacks = []
    trips = []
    for number, kind in enumerate(kinds[: rng.integers(2, 5)]):
        action = {"kind": kind, "start": round(3 + 3 * number + rng.uniform(0, 1), 3)}
        if kind == "line-trip":
            trips.append(action | {"branch": grid.random_line(rng)})
        elif kind == "generator-trip":
            trips.append(action | {"bus": int(rng.choice(light_machines))})
        elif kind == "botnet":
            bots = rng.choice(loads, min(len(loads), BOTNET_BUSES), replace=False).tolist()
            share = 2 * typical_mw / sum(grid.demand[bus] for bus in bots)
            for bus in bots:
                attacks.append(action | {"kind": "step", "bus": bus, "mw": share * grid.demand[bus], "stop": STOP})
        else:
            hz = round(rng.uniform(0.5, 1.5), 2)  # drawn for every kind, which is part of what a seed means
            mw = round(typical_mw * rng.uniform(0.7, 1.3), 1)
            shapes = {"step": {}, "sine": {"hz": hz}, "switching": {"period": 2.0}, "ramp": {"rise": 2.0}}
            attacks.append(action | {"bus": next(victims), "mw": mw, "stop": STOP} | shapes[kind])
    return attacks, trips


def idle_machines(model: hbf.Model) -> set[int]:
    at_rest = dict(zip(model.channels, model.operating_point, strict=True))
    buses = [machine.bus for machine in model.machines]
    return {bus for bus in buses if abs(at_rest[f"delta_{bus}"] - np.angle(model.voltages[bus])) < IDLE_ANGLE}


def _just_after(moments: Iterable[float], seconds: float, time: np.ndarray) -> np.ndarray:
    """Mark the frames that come less than `seconds` after one of the moments."""
    marked = np.zeros(len(time), bool)
    for moment in moments:
        marked |= (time >= moment) & (time < moment + seconds)
    return marked


def _under_attack(run: Run, attacks: list[dict]) -> np.ndarray:
    first_start = min((attack["start"] for attack in attacks), default=np.inf)
    return (run.time > first_start) & (run.time <= STOP)


def _agreement(run: Run, attacks: list[dict], starts: list[float]) -> float:
    """Return the share of settled frames in which the attack probability is on the right side of one half."""
    is_attacked = _under_attack(run, attacks)
    pauses = run.time[is_attacked & (run.true_mw == 0)]
    unsettled = _just_after([0, *starts], 1, run.time)
    unsettled |= _just_after([STOP], 2, run.time)
    unsettled |= _just_after(pauses, JUMP_GRACE, run.time)
    agrees = (run.probability > 0.5) == is_attacked
    return float(agrees[~unsettled].mean())


def _size_error_and_coverage(run: Run, attacks: list[dict], starts: list[float]) -> tuple[float, float]:
    """Return the RMS error as a share of the peak, and the share of frames whose interval holds the true total."""
    peak = abs(run.true_mw).max()
    smallest = min(abs(attack["mw"]) for attack in attacks)
    jumps = run.jumps_over(0.2 * smallest + 0.1 * peak)
    steady = _under_attack(run, attacks) & ~_just_after([*jumps, *starts, STOP], JUMP_GRACE, run.time)
    is_inside = (run.mw - run.mw_reach <= run.true_mw) & (run.true_mw <= run.mw + run.mw_reach)
    return run.rms_error(steady) / peak, float(is_inside[steady].mean())


def event_faults(events: list[hbf.Event], attacks: list[dict], trips: list[dict], idle: set[int]) -> list[str]:
    def tells(event: hbf.Event, trip: dict) -> bool:
        latest = END if trip.get("bus") in idle else 1
        return event.kind == trip["kind"] and -1 < event.start - trip["start"] < latest

    faults = []
    innocent = candidates_from(SURE, events) - {attack["bus"] for attack in attacks}
    if innocent:
        faults.append(f"blame {sorted(innocent)}")
    made_up = [event.kind for event in other_events(events) if not any(tells(event, trip) for trip in trips)]
    due = [trip for trip in trips if trip["kind"] == "generator-trip" and trip["bus"] not in idle]
    unreported = [trip for trip in due if not any(tells(event, trip) for event in events)]
    if made_up or unreported:
        faults.append(f"phantom {made_up}, {len(unreported)} unreported")
    if any(event.stop is None for event in load_events(events)):
        faults.append("not closed")
    return faults


def judge(run: Run, attacks: list[dict], trips: list[dict], idle: set[int]) -> Verdict:
    verdict = Verdict()
    starts = [action["start"] for action in attacks + trips]
    agreement = _agreement(run, attacks, starts)
    if agreement < LEAST_AGREEMENT:
        verdict.faults.append(f"verdict {agreement:.0%}")
    if attacks:
        error, coverage = _size_error_and_coverage(run, attacks, starts)
        if error > MOST_SIZE_ERROR:
            verdict.faults.append(f"size {error:.0%}")
        if coverage < LEAST_COVERAGE:
            verdict.faults.append(f"interval {coverage:.0%}")
        verdict.counts = {"attacked": 1, "coverage": coverage}
    verdict.faults += event_faults(as_reported(run.events), attacks, trips, idle)
    return verdict


@dataclass(frozen=True)
class Play(Story):
    """A story of free play, on any named case and with any named set of sensors."""

    suite = "play"

    case: str
    sensors: str
    seed: int

    @classmethod
    def select(cls, selection: Selection) -> list[Self]:
        setups = QUICK_SETUPS if selection.form == "quick" else SETUPS
        seeds = selection.seeds(quick=4, full=20)
        return [cls(case, sensors, seed) for case, sensors in setups for seed in seeds]

    @property
    def groups(self) -> list[str]:
        return [self.sensors, f"{self.sensors} on {self.case}"]

    def play(self, folder: Path) -> Verdict:
        grid = Grid(self.case)
        attacks, trips = draw_actions(grid, self.case, self.seed)
        fields = {
            "case": self.case,
            "duration": END,
            "seed": self.seed,
            "ambient": 0.01,
            "sensors": self.sensors,
            "channel": {"loss": 0.05, "inject": 2.0},
            "attacks": attacks,
            "disturbances": trips,
        }
        return play_scenario(fields, lambda run: judge(run, attacks, trips, idle_machines(grid.model)), folder)

    @staticmethod
    def figures(counts: Counter) -> str:
        if not counts["attacked"]:
            return ""
        return f"the 95 % interval holds the total in {counts['coverage'] / counts['attacked']:.1%} of frames"
