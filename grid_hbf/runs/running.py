"""Runs a scenario from start to end, with a detector watching."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from .._errors import InputError
from .._notes import Caution, ranked
from ..attacks import PacketAttack
from ..attacks.playback import channel_of, victims
from ..detectors.adapter import Adapter
from ..model import Model, physics_of
from ..monitor import Detector
from ..results.record import Record
from ..results.recorder import Recorder
from ..simulation import Script, Simulation
from ..simulation.metrics import Scorecard
from ..simulation.plant import BLACKOUT

_MAX_VALUES_IN_MEMORY = 2e8
_MAX_VALUES_ON_DISK = 4e9
_GB_PER_VALUE_IN_MEMORY = 16e-9  # eight bytes in its frame's row, and eight more in the finished table
_GB_PER_VALUE_ON_DISK = 1e-8  # about ten characters
_THREADS_PAY_FROM = 100  # machines; below this, BLAS threads cost more than they save
_PROGRESS_EVERY = 30  # frames


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def suitable_threads(model: Model | None) -> AbstractContextManager[Any]:
    """Limit BLAS to one thread, unless the model is large."""
    if model and len(model.machines) >= _THREADS_PAY_FROM:
        return nullcontext()
    return _thread_pools().limit(limits=1)


def run_scenario(
    scenario: Script,
    *,
    detector: Callable[[Model], Any] | None = None,
    folder: Path | None = None,
    thin: bool = False,
    progress: Callable[[float], None] | None = None,
) -> tuple[Record, Any]:
    """Run a scenario, and return its record and the scenario as played.

    `detector` builds a user's detector, in place of the scenario's own. `folder` receives the tables as they grow.
    With `thin`, the record keeps only an overview of the frames. `progress` is told the share that is done.
    """
    simulation = Simulation(scenario)
    model = simulation.model
    _check_size(simulation, in_memory=not thin, on_disk=bool(folder))
    with suitable_threads(model):
        watcher: Detector = Adapter(model, detector(model)) if detector else scenario.monitor.build(model)
        recorder = Recorder(model, victims(simulation.scenario.attacks, model), folder, thin)
        scorecard = Scorecard(model)
        for sample, estimate in simulation.watch(watcher):
            recorder.add(sample.packets, estimate, sample)
            scorecard.add(sample, estimate)
            if progress and recorder.frames % _PROGRESS_EVERY == 0:
                progress(recorder.frames / simulation.frames)
    recorder.flush()

    warnings = [*model.warnings, *simulation.warnings, *getattr(watcher, "warnings", []), *recorder.warnings]
    if simulation.outcome != "completed":
        warnings.insert(0, Caution(_early_end_warning(simulation, scenario)))
    events = watcher.events
    record = Record(
        tables=recorder.tables(),
        events=events,
        frames=recorder.frames,
        outcome=simulation.outcome,
        warnings=ranked(warnings),
        metrics=scorecard.metrics(simulation, events),
        grid=model.describe(),
        trips=list(simulation.trips),
        responses=simulation.responses,
        losses=recorder.losses,
    )
    return record, simulation.scenario


def _early_end_warning(simulation: Simulation, scenario: Script) -> str:
    """Say when and why the grid failed, and whether the model of its loads may be to blame."""
    warning = f"The run ended at {simulation.time:.2f} s with {simulation.outcome}."
    constant_impedance, constant_current, _ = physics_of(simulation.model).grid.demand
    loads_yield = constant_impedance.any() or constant_current.any()
    if simulation.outcome != BLACKOUT and scenario.plant != "linear" and not loads_yield:
        warning += " Loads of constant power are the harshest kind; real ones yield, which [loads] models."
    return warning


def _check_size(simulation: Simulation, in_memory: bool, on_disk: bool) -> None:
    """Refuse a run whose tables would not fit where they are to go."""
    values = simulation.frames * _values_per_frame(simulation.scenario, simulation.model)
    if in_memory and values > _MAX_VALUES_IN_MEMORY:
        raise InputError(
            f"duration: this run's tables would take {values * _GB_PER_VALUE_IN_MEMORY:.0f} GB of memory. "
            "Use 'grid-hbf run', which streams them, or iterate over a Simulation."
        )
    if on_disk and values > _MAX_VALUES_ON_DISK:
        raise InputError(
            f"duration: this run's files would take {values * _GB_PER_VALUE_ON_DISK:.0f} GB. "
            "Shorten it, or leave out --out."
        )


def _values_per_frame(scenario: Script, model: Model) -> float:
    """Estimate how many numbers a frame adds to the tables, while the heaviest injection of fakes lasts."""
    injections = [channel_of(attack).inject for attack in scenario.attacks if isinstance(attack, PacketAttack)]
    rows_of_channels = 2 + scenario.channel.inject + max(injections, default=0)  # the truth, the packet, the fakes
    per_machine = 6  # angle and frequency, each as estimate, σ and truth
    per_load = 3  # probability, MW and σ
    return rows_of_channels * len(model.channels) + per_machine * len(model.machines) + per_load * len(model.load_buses)
