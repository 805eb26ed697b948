"""One run of a study, as a worker carries it out. Workers share no disk with the caller, so files travel along."""

import hashlib
import tempfile
import time
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import cloudpickle

from ..attacks.playback import victims
from ..model import Model
from ..runs import Scenario
from ..runs.running import Adapter, shown, suitable_threads
from ..simulation import Simulation
from ..simulation.metrics import Scorecard

Detectors = Mapping[str, Callable[[Model], Any] | None]  # None: the built-in detector of that name


def pack(scenario: Scenario, detectors: Detectors) -> bytes:
    fields = dict(scenario)
    files = {key: (path.name, path.read_bytes()) for key, path in fields.items() if isinstance(path, Path)}
    return cloudpickle.dumps((fields | dict.fromkeys(files), files, detectors))


def fingerprint(scenario: Scenario) -> str:
    """The same for the same scenario and inputs, wherever the files lie."""

    def plain(value: Any) -> Any:
        if isinstance(value, Path):
            return value.read_bytes()
        if isinstance(value, dict) and hasattr(value, "bus"):
            return [
                table.to_csv()
                for name, table in value.items()
                if hasattr(table, "to_csv") and not name.startswith("res_")
            ]
        if isinstance(value, tuple):
            return [plain(entry) for entry in value]
        if hasattr(value, "model_dump"):
            # Defaults are left out, so that a key added in a later release does not make it another study.
            given = [(name, entry) for name, entry in value if name == "case" or entry != _default(value, name)]
            return type(value).__name__, [(name, plain(entry)) for name, entry in given]
        if code := getattr(value, "__code__", None):
            return code.co_code, [constant for constant in code.co_consts if isinstance(constant, int | float | str)]
        return type(value).__name__ if callable(value) else value

    return hashlib.sha256(repr(plain(scenario)).encode()).hexdigest()


def _default(value: Any, name: str) -> Any:
    return type(value).model_fields[name].get_default(call_default_factory=True)


@lru_cache(maxsize=4)
def _unpack(package: bytes) -> tuple[Scenario, Detectors, tempfile.TemporaryDirectory[str]]:
    fields, files, detectors = cloudpickle.loads(package)
    folder = tempfile.TemporaryDirectory(prefix="grid-hbf-")  # lives as long as this cache entry
    for key, (name, content) in files.items():
        fields[key] = Path(folder.name, key, name)
        fields[key].parent.mkdir()
        fields[key].write_bytes(content)
    scenario = Scenario(**fields)
    scenario.check()
    return scenario, detectors, folder


def run_trial(package: bytes, point: int, run: int) -> dict[str, Any]:
    """Every detector sees the same packets. One BLAS thread makes the figures the same on any worker."""
    with suitable_threads(None):
        scenario, factories, _folder = _unpack(package)
        simulation = Simulation(scenario.replace(seed=(scenario.seed + run) % 2**63))
        model = simulation.model
        detectors = {
            name: Adapter(model, factory(model)) if factory else scenario.monitor.replace(detector=name).build(model)
            for name, factory in factories.items()
        }
        cards, seconds = {name: Scorecard(model) for name in detectors}, dict.fromkeys(detectors, 0.0)
        for frames, sample in enumerate(simulation, 1):  # noqa: B007 (the count is used after the loop)
            for name, detector in detectors.items():
                began = time.perf_counter()
                estimate = shown(sample, detector)
                seconds[name] += time.perf_counter() - began
                cards[name].add(sample, estimate)
    played = simulation.scenario
    return {
        "point": point,
        "run": run,
        "seed": played.seed,
        "victims": victims(played.attacks, model),
        "outcome": simulation.outcome,
        "metrics": {name: cards[name].metrics(simulation, detector.events) for name, detector in detectors.items()},
        "scores": {name: card.scores(simulation) for name, card in cards.items()},
        "step_ms": {name: 1000 * total / frames for name, total in seconds.items()},
    }
