"""What the suites on the project's own plant share: facts about a grid, and a run of the monitor on cached packets."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np

import grid_hbf as hbf

from .packets import Simulated, simulated
from .story import Verdict

Z95 = 1.959964  # half of a 95 % interval, in σ


class Grid:
    """The facts of a named case from which stories are drawn."""

    def __init__(self, case: str) -> None:
        self.model = hbf.build_model(case)
        facts = self.model.describe()
        self.buses: list[int] = facts["buses"]
        self.machines: list[int] = facts["machines"]
        self.lightest_machines_first = [bus for _, bus in sorted(zip(facts["inertia"], self.machines, strict=True))]
        self.demand: dict[int, float] = dict(zip(facts["load_buses"], facts["load_mw"], strict=True))
        self.total_mw = sum(self.demand.values())
        self.smallest_loads_first = sorted((bus for bus, mw in self.demand.items() if mw > 0), key=self.demand.get)
        self.graph = nx.MultiGraph(map(tuple, facts["branches"]))
        bridges = [set(pair) for pair in nx.bridges(self.graph)]
        self.lines_that_may_trip = [pair for pair in facts["branches"] if set(pair) not in bridges]

    def random_line(self, rng: np.random.Generator) -> list[int]:
        return self.lines_that_may_trip[rng.integers(len(self.lines_that_may_trip))]


def voltage_channels(buses: list[int]) -> list[str]:
    return [f"{part}_{bus}" for bus in buses for part in ("va", "vm")]


@dataclass(frozen=True)
class Run:
    """The monitor's answers beside the truth. Each array has one value for each frame."""

    time: np.ndarray
    true_mw: np.ndarray  # the total of all attacks
    probability: np.ndarray  # of an attack
    mw: np.ndarray  # the estimated total
    mw_reach: np.ndarray  # half of its 95 % interval
    events: list[hbf.Event]
    warnings: list[str]

    def rms_error(self, frames: np.ndarray) -> float:
        return float(np.sqrt(np.mean((self.mw - self.true_mw)[frames] ** 2)))

    def jumps_over(self, mw: float) -> np.ndarray:
        """Return the times at which the true total has moved by more than this since the frame before."""
        return self.time[1:][abs(np.diff(self.true_mw)) > mw]


def watch(scenario: hbf.Scenario, truth: Simulated) -> Run:
    """Run the scenario's monitor on simulated packets, as `Scenario.run` would."""
    monitor = scenario.monitor.build(scenario.model)
    answers = []
    for packets, announced in truth.frames():
        for change in announced:
            monitor.announce(*change)
        estimate = monitor.step(packets)
        sigma = estimate.attack_total_std or math.sqrt(estimate.attack_mw_std @ estimate.attack_mw_std)
        answers.append((estimate.attack_probability, estimate.attack_mw.sum(), Z95 * sigma))
    probability, mw, mw_reach = np.transpose(answers)
    return Run(truth.time, truth.attack_mw, probability, mw, mw_reach, monitor.events, monitor.warnings)


def play_scenario(fields: dict, judge: Callable[[Run], Verdict], folder: Path) -> Verdict:
    """Play and judge the scenario with these fields. It is left out if the grid collapses."""
    scenario = hbf.Scenario(**fields)
    scenario.save(folder / "scenario.toml")
    causes = [*fields["attacks"], *fields.get("disturbances", [])]
    truth = simulated(fields)
    if truth.outcome != "completed":
        return Verdict(left_out=truth.outcome).telling(causes, [], [])
    run = watch(scenario, truth)
    return judge(run).telling(causes, run.events, run.warnings)
