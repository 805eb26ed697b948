"""Runs a scenario from start to end, with a detector watching."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from .._errors import InputError
from ..attacks import PacketAttack
from ..attacks.playback import channel_of, victims
from ..detectors.alarms import ThresholdAlarms
from ..model import Model, physics_of
from ..monitor import Estimate, Event
from ..results.record import Record
from ..results.recorder import Recorder
from ..simulation import Sample, Script, Simulation
from ..simulation.metrics import Scorecard

_MAX_VALUES_IN_MEMORY = 2e8
_MAX_VALUES_ON_DISK = 4e9
_THREADS_PAY_FROM = 100  # machines; below this, BLAS threads cost more than they save


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


def suitable_threads(model: Model | None) -> AbstractContextManager[Any]:
    """Limit BLAS to one thread, unless the model is large."""
    return nullcontext() if model and len(model.machines) >= _THREADS_PAY_FROM else _pools().limit(limits=1)


class Adapter:
    """Completes a user's detector, whose `step` may return just a probability and which need not keep events."""

    def __init__(self, model: Model, detector: Any) -> None:
        self._model, self._detector, self._frame = model, detector, -1
        self._alarms = None if hasattr(detector, "events") else ThresholdAlarms(model.load_buses)

    @property
    def events(self) -> list[Event]:
        return list((self._alarms or self._detector).events)

    def announce(self, bus: int, mw: float, time: float) -> None:
        if hasattr(self._detector, "announce"):
            self._detector.announce(bus, mw, time)

    def step(self, packets: ArrayLike) -> Estimate:
        estimate, self._frame = self._detector.step(packets), self._frame + 1
        if not isinstance(estimate, Estimate):
            machines, buses = (np.full(len(part), np.nan) for part in (self._model.machines, self._model.load_buses))
            unknown: dict[str, Any] = dict.fromkeys(
                ("angles", "angles_std", "frequencies", "frequencies_std"), machines
            )
            unknown |= dict.fromkeys(("bus_probabilities", "attack_mw", "attack_mw_std"), buses)
            estimate = Estimate(
                time=self._frame / self._model.rate,
                score=getattr(estimate, "score", None),
                attack_probability=float(getattr(estimate, "attack_probability", estimate)),
                **{name: getattr(estimate, name, value) for name, value in unknown.items()},
            )
        if self._alarms:
            self._alarms.update(estimate)
        return estimate


def shown(sample: Sample, detector: Any) -> Estimate:
    """Give a detector what it may know of a frame."""
    for announcement in sample.announced if hasattr(detector, "announce") else ():
        detector.announce(*announcement)
    return detector.step(sample.packets.copy())


def run_scenario(
    scenario: Script,
    *,
    detector: Callable[[Model], Any] | None = None,
    folder: Path | None = None,
    thin: bool = False,
    progress: Callable[[float], None] | None = None,
) -> tuple[Record, Any]:
    """Returns the scenario as played too. `folder` receives the tables as they grow. With `thin`, the record keeps
    only an overview of the frames."""
    simulation = Simulation(scenario)
    _check_size(simulation, in_memory=not thin, on_disk=bool(folder))
    with suitable_threads(model := simulation.model):
        watcher = Adapter(model, detector(model)) if detector else scenario.monitor.build(model)
        recorder, scorecard = (
            Recorder(model, victims(simulation.scenario.attacks, model), folder, thin),
            Scorecard(model),
        )
        for sample in simulation:
            estimate = shown(sample, watcher)
            recorder.add(sample.packets, estimate, sample)
            scorecard.add(sample, estimate)
            if progress and recorder.frames % 30 == 0:
                progress(recorder.frames / simulation.frames)
    recorder.flush()
    warnings = [*model.warnings, *simulation.warnings, *getattr(watcher, "warnings", []), *recorder.warnings]
    if (outcome := simulation.outcome) != "completed":
        warnings.append(f"The run ended at {simulation.time:.2f} s with {outcome}.")
        if outcome != "blackout" and scenario.plant != "linear" and not physics_of(model).grid.demand[:2].any():
            warnings[-1] += " Loads of constant power are the harshest kind; real ones yield, which [loads] models."
    events = watcher.events
    metrics = scorecard.metrics(simulation, events)
    return Record(
        recorder.tables(), events, recorder.frames, outcome, warnings, metrics, model.describe()
    ), simulation.scenario


def _check_size(simulation: Simulation, in_memory: bool, on_disk: bool) -> None:
    model, scenario = simulation.model, simulation.scenario
    extra = max((channel_of(a).inject for a in scenario.attacks if isinstance(a, PacketAttack)), default=0)
    width = (
        (2 + scenario.channel.inject + extra) * len(model.channels)
        + 6 * len(model.machines)
        + 3 * len(model.load_buses)
    )
    if in_memory and (values := simulation.frames * width) > _MAX_VALUES_IN_MEMORY:
        raise InputError(
            f"duration: this run's tables would take {values * 16e-9:.0f} GB of memory. "
            "Use 'grid-hbf run', which streams them, or iterate over a Simulation."
        )
    if on_disk and (values := simulation.frames * width) > _MAX_VALUES_ON_DISK:
        raise InputError(
            f"duration: this run's files would take {values * 1e-8:.0f} GB. Shorten it, or leave out --out."
        )
