"""One run of a study, as a worker carries it out. Workers share no disk with the caller, so files travel along."""

import tempfile
import time
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from ..attacks.playback import victims
from ..model import Model
from ..runs import Scenario
from ..runs.running import Adapter, shown, suitable_threads
from ..simulation import Simulation
from ..simulation.metrics import Scorecard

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


def run_trial(package: bytes, point: int, run: int) -> Trial:
    """Simulate one run, show every detector the same packets, and return how each one did.

    `point` is the position in the sweep, and `run` is added to the scenario's seed. One BLAS thread makes the figures
    the same on any worker.
    """
    with suitable_threads(None):
        unpacked = _unpack(package)
        scenario = unpacked.scenario
        simulation = Simulation(scenario.replace(seed=(scenario.seed + run) % _SEEDS))
        model = simulation.model
        detectors = _build_detectors(unpacked.detectors, scenario, model)
        scorecards = {name: Scorecard(model) for name in detectors}
        seconds = dict.fromkeys(detectors, 0.0)
        frames = 0
        for sample in simulation:
            frames += 1
            for name, detector in detectors.items():
                began = time.perf_counter()
                estimate = shown(sample, detector)
                seconds[name] += time.perf_counter() - began
                scorecards[name].add(sample, estimate)
    return {
        "point": point,
        "run": run,
        "seed": simulation.scenario.seed,
        "victims": victims(simulation.scenario.attacks, model),
        "outcome": simulation.outcome,
        "metrics": {name: card.metrics(simulation, detectors[name].events) for name, card in scorecards.items()},
        "scores": {name: card.scores(simulation) for name, card in scorecards.items()},
        "step_ms": {name: 1000 * total / frames for name, total in seconds.items()},
    }


def _build_detectors(factories: Detectors, scenario: Scenario, model: Model) -> dict[str, Any]:
    detectors: dict[str, Any] = {}
    for name, factory in factories.items():
        if factory:
            detectors[name] = Adapter(model, factory(model))
        else:
            detectors[name] = scenario.monitor.replace(detector=name).build(model)
    return detectors
