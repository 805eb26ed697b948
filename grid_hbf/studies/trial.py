"""One run of a study, as a worker carries it out. Workers share no disk with the caller, so files travel along."""

import tempfile
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import cloudpickle
from numpy.typing import ArrayLike

from ..attacks.playback import victims
from ..detectors.adapter import Adapter
from ..model import Model
from ..monitor import Estimate
from ..runs import Scenario
from ..runs.running import suitable_threads
from ..simulation import Simulation
from ..simulation.metrics import Scorecard
from ..simulation.simulation import shown

Detectors = Mapping[str, Callable[[Model], Any] | None]  # what builds each one; None for the built-in of that name
Trial = dict[str, Any]  # what `run_trial` returns, and a line of a study's runs.jsonl

_SEEDS = 2**63  # a seed must be less than this
_KEPT_PACKAGES = 4  # that a worker keeps unpacked


class _Unpacked(NamedTuple):
    """A package as a worker holds it."""

    scenario: Scenario
    detectors: Detectors
    folder: tempfile.TemporaryDirectory[str]  # has the scenario's files, and is deleted along with this value


def pack(scenario: Scenario, detectors: Detectors) -> bytes:
    """Return all that a worker needs for a scenario's runs, with the contents of the files that it names."""
    fields = dict(scenario)
    files = {}
    for key, value in scenario:
        if isinstance(value, Path):
            files[key] = (value.name, value.read_bytes())
            fields[key] = None
    return cloudpickle.dumps((fields, files, detectors))


@lru_cache(maxsize=_KEPT_PACKAGES)
def _unpack(package: bytes) -> _Unpacked:
    fields, files, detectors = cloudpickle.loads(package)
    folder = tempfile.TemporaryDirectory(prefix="grid-hbf-")
    for key, (name, content) in files.items():
        path = Path(folder.name, key, name)
        path.parent.mkdir()
        path.write_bytes(content)
        fields[key] = path
    scenario = Scenario(**fields)
    scenario.check()
    return _Unpacked(scenario, detectors, folder)


def unpacked_run(package: bytes, run: int) -> Scenario:
    """Return the scenario of one run, which is added to the seed."""
    scenario = _unpack(package).scenario
    return scenario.replace(seed=(scenario.seed + run) % _SEEDS)


def run_trial(package: bytes, point: int, run: int) -> Trial:
    """Simulate one run for the detectors, and return how each one did. `point` is the position in the sweep.

    They all see the same packets, until a response to one of them sets its grid on another course. One BLAS thread
    makes the figures the same on any worker.
    """
    with suitable_threads(None):
        scenario = unpacked_run(package, run)
        factories = _unpack(package).detectors
        judged = {name: _Judged(name, factory, scenario) for name, factory in factories.items()}
        if scenario.response:
            simulations = {name: _played_for(scenario, detector) for name, detector in judged.items()}
        else:
            simulations = dict.fromkeys(judged, _played_for_all(scenario, list(judged.values())))

    outcomes = {name: simulation.outcome for name, simulation in simulations.items()}
    failures = [outcome for outcome in outcomes.values() if outcome != "completed"]
    played = next(iter(simulations.values())).scenario
    return {
        "point": point,
        "run": run,
        "seed": scenario.seed,
        "victims": victims(played.attacks, scenario.model),
        "outcome": failures[0] if failures else "completed",
        "outcomes": outcomes,
        "metrics": {name: each.scorecard.metrics(simulations[name], each.events) for name, each in judged.items()},
        "scores": {name: each.scorecard.scores(simulations[name]) for name, each in judged.items()},
        "step_ms": {name: each.step_ms for name, each in judged.items()},
    }


class _Judged(Adapter):
    """A detector with a stopwatch and a scorecard."""

    def __init__(self, name: str, factory: Callable[[Model], Any] | None, scenario: Scenario) -> None:
        """`factory` builds a user's detector. Without one, it is the built-in detector of that `name`."""
        model = scenario.model
        build = factory or scenario.monitor.replace(detector=name).build
        super().__init__(model, build(model))
        self.scorecard = Scorecard(model)
        self._seconds = 0.0
        self._frames = 0

    @property
    def step_ms(self) -> float:
        return 1000 * self._seconds / self._frames

    def step(self, packets: ArrayLike) -> Estimate:
        began = perf_counter()
        estimate = super().step(packets)
        self._seconds += perf_counter() - began
        self._frames += 1
        return estimate


def _played_for(scenario: Scenario, detector: _Judged) -> Simulation:
    """Play the scenario with a response that goes by this detector."""
    simulation = Simulation(scenario)
    for sample, estimate in simulation.watch(detector):
        detector.scorecard.add(sample, estimate)
    return simulation


def _played_for_all(scenario: Scenario, detectors: list[_Judged]) -> Simulation:
    simulation = Simulation(scenario)
    for sample in simulation:
        for detector in detectors:
            detector.scorecard.add(sample, shown(sample, detector))
    return simulation
