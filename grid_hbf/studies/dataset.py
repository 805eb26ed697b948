"""Labelled runs of a scenario, to train a detector on."""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._files import new_folder, require_unused, write_text
from .._tables import csv_text
from .._types import Array, StrPath
from ..attacks import Action, LoadAttack, draws
from ..attacks.playback import victims
from ..runs import Scenario
from ..runs.running import suitable_threads
from ..simulation import Simulation
from .dataset_size import DatasetSize
from .folder import save_with_inputs
from .study import MAX_RUNS
from .trial import pack, unpacked_run
from .workers import check_workers, run_tasks


class _Run(NamedTuple):
    """One run as a worker returns it."""

    number: int
    readings: Array
    attack_mw: Array
    facts: dict[str, Any]  # its row in the table of draws


def make_dataset(
    scenario: Scenario,
    runs: int,
    *,
    out: StrPath | None = None,
    workers: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> dict[str, Array]:
    """Simulate a scenario with `runs` successive seeds, and return what the sensors read and what the attack drew.

    The arrays are `readings` (runs, frames, channels), `attack_mw` (runs, frames, load buses), `time`, `channels` and
    `load_buses`. A lost packet is NaN, injected ones are left out, and all is NaN after a grid has failed.
    `out` is a new folder, which gets them as data.npz, and what each run drew as runs.csv. The size of the set is
    stated first, on standard error.
    """
    is_count = isinstance(runs, int | np.integer) and not isinstance(runs, bool)
    if not is_count or not 1 <= runs <= MAX_RUNS:
        raise InputError(f"A data set has between 1 and {MAX_RUNS} runs, not {runs!r:.40}.")
    if not isinstance(scenario, Scenario):
        raise InputError(f"A data set is made of a Scenario, such as Scenario.load(path), not {scenario!r:.40}.")
    check_workers(workers, None)
    frames = Simulation(scenario).frames
    buses = _labelled_buses(scenario)
    size = DatasetSize(int(runs), frames, len(scenario.model.channels), len(buses))
    size.check_memory()
    if out is not None:
        size.check_disk(require_unused(out))
    print(f"{size}.", file=sys.stderr, flush=True)

    with nullcontext() if out is None else new_folder(out) as folder:
        data, facts = _simulate_all(scenario, size, buses, workers, progress)
        if folder:
            np.savez(folder / "data.npz", **data)  # type: ignore[arg-type]
            headings = list(facts[0])
            rows = [list(row.values()) for row in facts]
            write_text(folder / "runs.csv", csv_text([headings, *rows]))
            save_with_inputs(scenario, folder)
    return data


def _labelled_buses(scenario: Scenario) -> list[int]:
    """Return the load buses, with any other bus that may be attacked."""
    model = scenario.model
    buses = set(model.load_buses)
    for attack in scenario.attacks:
        buses.update(victims(list(draws.telling_draws(attack)), model))
    return sorted(buses)


def _simulate_all(
    scenario: Scenario,
    size: DatasetSize,
    buses: list[int],
    workers: int | None,
    progress: Callable[[float], None] | None,
) -> tuple[dict[str, Array], list[dict[str, Any]]]:
    """Return the arrays, and each run's row in the table of draws."""
    readings = np.empty((size.runs, size.frames, size.channels))
    attack_mw = np.empty((size.runs, size.frames, size.buses))
    facts = {}
    package = pack(scenario, {})
    tasks = ((package, number, buses) for number in range(size.runs))
    for run in run_tasks(_simulate, tasks, workers):
        readings[run.number] = run.readings
        attack_mw[run.number] = run.attack_mw
        facts[run.number] = run.facts
        if progress:
            progress(len(facts) / size.runs)

    model = scenario.model
    data = {
        "readings": readings,
        "attack_mw": attack_mw,
        "time": np.arange(size.frames) / model.rate,
        "channels": np.array(model.channels),
        "load_buses": np.array(buses),
    }
    return data, [facts[number] for number in range(size.runs)]


def _simulate(package: bytes, number: int, buses: list[int]) -> _Run:
    """Play one run on a worker."""
    with suitable_threads(None):
        scenario = unpacked_run(package, number)
        simulation = Simulation(scenario)
        readings = np.full((simulation.frames, len(simulation.model.channels)), np.nan)
        attack_mw = np.full((simulation.frames, len(buses)), np.nan)
        for frame, sample in enumerate(simulation):
            if sample.packet is not None:
                readings[frame] = sample.packets[sample.packet]
            attack_mw[frame] = [sample.attack_mw.get(bus, 0.0) for bus in buses]
    facts = {"run": number, "seed": scenario.seed, "outcome": simulation.outcome, "end_s": simulation.time}
    return _Run(number, readings, attack_mw, facts | _drawn_values(scenario, simulation.scenario))


def _drawn_values(asked: Scenario, played: Scenario) -> dict[str, Any]:
    """Return all that was left to the seed, under keys such as "attack[1].mw"."""
    values = {}
    groups = (("attack", asked.attacks, played.attacks), ("disturbance", asked.disturbances, played.disturbances))
    for group, asked_actions, played_actions in groups:
        for position, (action, drawn) in enumerate(zip(asked_actions, played_actions, strict=True), 1):
            for key in _keys_left_to_seed(action):
                values[f"{group}[{position}].{key}"] = getattr(drawn, key)
    return values


def _keys_left_to_seed(action: Action) -> list[str]:
    keys = draws.drawn_keys(action)
    if isinstance(action, LoadAttack) and action.bus == "random":
        keys.insert(0, "bus")
    return keys
