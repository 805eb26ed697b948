"""A scenario: a case, what happens to it, and what watches it."""

import copy
from collections.abc import Iterator
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from .._errors import InputError, listing, suggestion
from ..attacks import Action, Channel, Disturbance, LoadAttack
from ..attacks.base import KINDS, InputErrors, Number, Value, Whole, failure
from ..attacks.playback import problems
from ..detectors import ChiSquareDetector, PaperFilter
from ..model import Model, build_model, physics_of
from ..model.assembly import checked_shares
from ..model.model import MAX_AGC, MAX_RATE, MIN_AGC, MIN_RATE
from ..monitor import Detector, Monitor
from ..monitor.priors import LEARNING_SECONDS
from ..network.catalog import is_path
from ..network.pandapower_net import is_net

MAX_DURATION = 86_400
MAX_ACTIONS = 2000


class MonitorSettings(Value):
    """Which detector watches. `buses` are the suspects of the paper's filter, by default every load."""

    detector: Literal["monitor", "paper", "unscented", "chi-square"] = "monitor"
    false_alarms_per_hour: Annotated[Number, Field(ge=1e-6, le=3600)] = 0.01
    ambient: Annotated[Number, Field(ge=1e-4, le=0.5)] = 0.01
    buses: tuple[Whole, ...] = ()

    def build(self, model: Model, start_time: float = 0.0) -> Detector:
        rate = self.false_alarms_per_hour
        if self.detector == "monitor":
            return Monitor(model, false_alarms_per_hour=rate, ambient=self.ambient, start_time=start_time)
        if self.detector == "chi-square":
            return ChiSquareDetector(model, false_alarms_per_hour=rate, start_time=start_time)
        return PaperFilter(model, self.buses, nonlinear=self.detector == "unscented", start_time=start_time)


class Loads(Value):
    """The shares of constant impedance, current and power, for active and for reactive power."""

    p: tuple[Number, ...] | None = None
    q: tuple[Number, ...] | None = None

    @field_validator("p", "q")
    @classmethod
    def _whole(cls, shares: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if shares is not None:
            checked_shares(shares)
        return shares


class Mismatch(Value):
    """The relative σ by which the plant's inertias, impedances and loads differ from the monitor's model."""

    inertia: Annotated[Number, Field(ge=0, le=1)] = 0.0
    reactance: Annotated[Number, Field(ge=0, le=0.5)] = 0.0
    loading: Annotated[Number, Field(ge=0, le=0.5)] = 0.0


class Protection(Value):
    """Each stage of `shedding` is a frequency, the share of every load that goes, and perhaps when it is armed."""

    shedding: Annotated[tuple[tuple[Number, ...], ...], Field(max_length=50)] = ()
    delay: Annotated[Number, Field(ge=0, le=600)] = 0.15

    @field_validator("shedding")
    @classmethod
    def _stages(cls, stages: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
        if not all(len(stage) in (2, 3) and 0 < stage[1] <= 1 for stage in stages):
            raise ValueError("each stage is a frequency in Hz and a share of the load, as in [59.3, 0.1]")
        if sum(stage[1] for stage in stages) > 1 + 1e-9:
            raise ValueError("the stages' shares add up to more than the whole load")
        return stages


class Script(Value):
    """The fields of a `Scenario`, and their checks."""

    case: Any
    duration: Annotated[Number, Field(gt=0, le=MAX_DURATION)]
    machines: Path | None = None
    rate: Annotated[Number, Field(ge=MIN_RATE, le=MAX_RATE)] = 60.0
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    plant: Literal["nonlinear", "linear"] = "nonlinear"
    ambient: Annotated[Number, Field(ge=0, le=0.5)] = 0.0
    sensors: str | tuple[str, ...] = "rotor"
    noise: dict[str, Number] = Field(default_factory=dict)
    hz: Annotated[Number, Field(ge=10, le=400)] | None = None
    network: Literal["ac", "dc"] = "ac"
    dynamics: Literal["detailed", "classical"] | None = None
    loads: Loads | None = None
    description: str = ""
    channel: Channel = Channel()
    monitor: MonitorSettings = MonitorSettings()
    attacks: tuple[Any, ...] = ()
    disturbances: tuple[Any, ...] = ()
    agc: Annotated[Number, Field(ge=MIN_AGC, le=MAX_AGC)] | None = None
    mismatch: Mismatch | None = None
    protection: Protection | None = None

    @field_validator("case")
    @classmethod
    def _a_case(cls, case: Any) -> Any:
        if is_path(case):
            return Path(case).expanduser().absolute()
        if isinstance(case, str | int | PathLike) and not isinstance(case, bool):
            return str(case)
        if is_net(case):
            return copy.deepcopy(case)  # the scenario keeps the net as it is now
        raise ValueError("should be a name, a path or a pandapower net")

    @field_validator("machines")
    @classmethod
    def _anchored(cls, path: Path | None) -> Path | None:
        return path and path.expanduser().absolute()

    @field_validator("attacks", "disturbances", mode="before")
    @classmethod
    def _listed(cls, entries: Any) -> Any:
        return [entries] if isinstance(entries, Action | dict) else entries

    @field_validator("attacks", "disturbances")
    @classmethod
    def _actions(cls, entries: tuple[Any, ...], info: ValidationInfo) -> tuple[Action, ...]:
        if len(entries) > MAX_ACTIONS:
            raise ValueError(f"there are {len(entries)}; the limit is {MAX_ACTIONS}")
        actions, faults = [], []
        for position, entry in enumerate(entries, 1):
            try:
                actions.append(parse_action(entry, info.field_name == "disturbances"))
            except InputErrors as error:
                faults += [(f"[{position}].{key}".rstrip("."), problem) for key, problem in error.problems]
        if faults:
            raise InputErrors("", faults)
        return tuple(actions)

    def replace(self, **changes: Any) -> Self:
        changed = super().replace(**changes)
        if "case" not in changes and (model := self.__dict__.get("_built")) and changed._recipe() == self._recipe():
            changed.__dict__["_built"] = model
        return changed

    @property
    def model(self) -> Model:
        if isinstance(self.case, str | Path):
            stamps = [
                path.stat().st_mtime_ns
                for path in (self.case, self.machines)
                if isinstance(path, Path) and path.exists()
            ]
            return _cached_model(self.case, self._recipe(), tuple(stamps))
        if "_built" not in self.__dict__:
            self.__dict__["_built"] = _cached_model.__wrapped__(self.case, self._recipe(), ())
        return self.__dict__["_built"]

    def check(self) -> list[str]:
        """Raise one error that lists all that does not fit the grid; otherwise return the warnings."""
        if found := list(self._problems()):
            raise InputErrors("The scenario", found)
        notes, model = [], self.model
        if self.ambient > 1.5 * self.monitor.ambient:
            notes.append(
                f"Loads drift by {self.ambient:g}, but the monitor expects {self.monitor.ambient:g} and will raise "
                "false alarms until it has adapted. Set ambient under [monitor]."
            )
        for key, action in self._keyed():
            if action.start >= self.duration:
                notes.append(f"{key} starts after the run has ended.")
            elif action.start < LEARNING_SECONDS and isinstance(action, LoadAttack | Disturbance):
                notes.append(
                    f"{key} starts at {action.start:g} s, while the monitor is learning, so it will be missed or "
                    "misread. Give it a start of more than 1 s."
                )
            if abs(share := getattr(action, "share", None) or 0) > 3:
                notes.append(f"{key}: share is {share:g} times the bus's load. Write 10 % as 0.1.")
            if isinstance(action, LoadAttack) and not isinstance(action.bus, str):
                notes += (f"{key}: {note}" for note in _unloaded(action.bus, model))
        return notes

    def _resolved(self) -> Self:
        """This scenario with its random victims drawn, each a different bus with a positive load."""
        if not any(getattr(attack, "bus", None) == "random" for attack in self.attacks):
            return self
        model = self.model
        loaded = [bus for bus, mw in zip(model.load_buses, model.load_mw, strict=True) if mw > 0] or model.load_buses
        draws = iter(np.resize(np.random.default_rng([self.seed, 3]).permutation(loaded), len(self.attacks)).tolist())
        return self.replace(
            attacks=[a.replace(bus=next(draws)) if getattr(a, "bus", None) == "random" else a for a in self.attacks]
        )

    def _recipe(self) -> tuple[Any, ...]:
        noise = tuple(self.noise.items())
        return self.machines, self.rate, self.sensors, noise, self.hz, self.network, self.dynamics, self.loads, self.agc

    def _keyed(self) -> Iterator[tuple[str, Action]]:
        for name, actions in (("attack", self.attacks), ("disturbance", self.disturbances)):
            yield from ((f"{name}[{position}]", action) for position, action in enumerate(actions, 1))

    def _problems(self) -> Iterator[tuple[str, str]]:
        if self.network == "dc" and (self.plant != "linear" or self.disturbances or self.protection):
            yield "network", 'the DC model needs plant = "linear", and has no disturbances or protection.'
        try:
            model = self.model
        except InputError as error:
            text = str(error)
            blamed = (
                ("machines", str(self.machines)),
                ("sensors", "Unknown sensor"),
                ("sensors", "Channel "),
                ("", "noise:"),
            )
            yield next((key for key, opening in blamed if text.startswith(opening)), "case"), text
            return
        for key, action in self._keyed():
            yield from ((f"{key}.{name}", problem) for name, problem in problems(action, model))
        for hz, *_ in self.protection.shedding if self.protection else ():
            if not 0.85 * model.hz < hz < model.hz:
                yield "protection.shedding", f"a stage's frequency must be a little under {model.hz:g} Hz, not {hz:g}."
        if self.monitor.detector in ("paper", "unscented"):
            yield from failure("monitor", lambda: self.monitor.build(model))


def _unloaded(victims: int | tuple[int, ...], model: Model) -> list[str]:
    grid, buses = physics_of(model).grid, np.atleast_1d(victims).tolist()
    if not (empty := [bus for bus in buses if not grid.demand_mw[grid.node(bus)]]):
        return []
    outcome = "the monitor will name a load bus near it" if empty == buses else "it takes no part"
    return [f"bus {listing(empty)} has no load, so {outcome}."]


def parse_action(entry: Any, disturbance: bool) -> Action:
    """An action from its TOML table, or the action itself."""
    kinds = {kind: cls for kind, cls in KINDS.items() if issubclass(cls, Disturbance) == disturbance}
    other = "an attack" if disturbance else "a disturbance"
    if isinstance(entry, Action):
        if isinstance(entry, Disturbance) != disturbance:
            raise InputErrors("", [("", f"{type(entry).__name__} is {other}; list it with those.")])
        return entry
    if not isinstance(entry, dict):
        raise InputErrors("", [("", f"should be a table with a kind, not {entry!r:.40}.")])
    fields = dict(entry)
    kind = str(fields.pop("kind", "")).strip().lower().replace("_", "-")
    if kind in kinds:
        return kinds[kind](**fields)
    problem = (
        f"'{kind}' is {other}."
        if kind in KINDS
        else f"unknown kind '{kind[:40]}'."
        if kind
        else "this key is required."
    )
    raise InputErrors("", [("kind", f"{problem}{suggestion(kind, kinds)} The kinds here are {listing(kinds, 30)}.")])


@lru_cache(maxsize=4)
def _cached_model(case: Any, recipe: tuple[Any, ...], _stamps: tuple[int, ...]) -> Model:
    """Runs that differ only in what happens share one model, and with it the monitor's design."""
    machines, rate, sensors, noise, hz, network, dynamics, loads, agc = recipe
    options = {"hz": hz, "network": network, "dynamics": dynamics, "loads": loads and dict(loads), "agc": agc}
    return build_model(case, machines, rate, sensors=sensors, noise=dict(noise), **options)
