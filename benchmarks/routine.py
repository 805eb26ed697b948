"""Whether short circuits and tap changes are named, on a plant that differs from the monitor's model."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from common import in_parallel, report
from scoreboard.plant import voltage_channels
from scoreboard.sequels import UNLIKE_THE_MODEL

import grid_hbf as hbf
from grid_hbf.model import physics_of

CASES = ("case14", "case39", "kundur", "case57")
SEEDS = range(1000, 1024)
TAP_STEPS = (-0.025, -0.0125, 0.00625, 0.0125)  # of the ratio


class FaultSet(NamedTuple):
    """A kind of short circuit, and the sensors that see it."""

    name: str
    spacing: int | None  # every so many buses has a voltage PMU; None stands for rotor sensors
    impedance: dict[str, float]


FAULT_SETS = (
    FaultSet("bolted, every bus", 1, {}),
    FaultSet("bolted, every second bus", 2, {}),
    FaultSet("bolted, every sixth bus", 6, {}),
    FaultSet("bolted, rotors", None, {}),
    FaultSet("reactance 0.05, every bus", 1, {"reactance": 0.05}),
    FaultSet("resistance 0.05, every bus", 1, {"resistance": 0.05}),
    FaultSet("reactance 0.3, every bus", 1, {"reactance": 0.3}),
    FaultSet("resistance 0.3, every bus", 1, {"resistance": 0.3}),
)


def _sensors(model: hbf.Model, spacing: int | None) -> str | list[str]:
    if spacing is None:
        return "rotor"
    buses = sorted(physics_of(model).grid.nodes)[::spacing]
    return voltage_channels(buses)


def _fault_verdict(faults: FaultSet, seed: int) -> str:
    """Play a short circuit of 80 ms at a random bus. It is named if it is the one event, at most a branch away."""
    case = CASES[seed % len(CASES)]
    model = hbf.build_model(case)
    branches = physics_of(model).grid.branch_buses
    bus = int(np.random.default_rng(seed).choice(np.unique(branches)))
    near = branches[(branches == bus).any(axis=1)]

    fault = hbf.Fault(bus=bus, start=2, stop=2.08, **faults.impedance)
    sensors = _sensors(model, faults.spacing)
    result = hbf.Scenario(case, duration=5, sensors=sensors, disturbances=[fault], **UNLIKE_THE_MODEL).run(seed=seed)
    kinds = [event.kind for event in result.events]
    if result.outcome != "completed":
        return "left out"
    if "load" in kinds:
        return "called an attack"
    if kinds == ["fault"] and result.events[0].bus in near:
        return "named"
    return "unexplained" if set(kinds) == {"unexplained"} else "otherwise wrong"


def _tap_verdicts(spacing: int | None, seed: int) -> list[str]:
    """Play a tap change of a random transformer, and six seconds later an attack of 2 % of all load."""
    case = CASES[seed % len(CASES)]
    model = hbf.build_model(case)
    grid = physics_of(model).grid
    rng = np.random.default_rng(seed)
    branch = tuple(grid.branch_buses[rng.choice(grid.transformers)].tolist())
    tap = hbf.Tap(branch=branch, by=float(rng.choice(TAP_STEPS)), start=2)
    attack = hbf.LoadStep(bus=model.load_buses[model.load_mw.argmax()], mw=0.02 * model.load_mw.sum(), start=8)

    scenario = hbf.Scenario(case, duration=10, sensors=_sensors(model, spacing), **UNLIKE_THE_MODEL)
    events = scenario.replace(disturbances=[tap], attacks=[attack]).run(seed=seed).events
    before = [event for event in events if event.alarm < attack.start]
    after = [event for event in events if event.alarm >= attack.start]
    is_sized = [event.kind for event in after] == ["load"] and abs(after[0].mw / attack.mw - 1) < 0.2
    return [_tap_verdict(before, branch), "later attack right" if is_sized else "later attack wrong"]


def _tap_verdict(events: list[hbf.Event], branch: tuple[int, ...]) -> str:
    if not events:
        return "unseen"
    if any(event.kind == "load" for event in events):
        return "called an attack"
    return "named" if [(event.kind, event.branch) for event in events] == [("tap", branch)] else "otherwise wrong"


def _counted(verdicts: list[str]) -> str:
    return ", ".join(f"{count} {verdict}" for verdict, count in Counter(verdicts).most_common())


def faults() -> None:
    """Count how short circuits are told."""
    for fault_set in FAULT_SETS:
        verdicts = in_parallel(_fault_verdict, [fault_set] * len(SEEDS), SEEDS)
        report(f"Short circuits, {fault_set.name}", _counted(verdicts))


def taps() -> None:
    """Count how tap changes are told, and the attacks that follow them."""
    for name, spacing in (("every bus", 1), ("every second bus", 2), ("rotors", None)):
        pairs = in_parallel(_tap_verdicts, [spacing] * len(SEEDS), SEEDS)
        report(f"Tap changes, {name}", _counted([verdict for pair in pairs for verdict in pair]))
