"""A scenario: a case, what happens to it, and what watches it."""

import copy
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import cycle
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from .._errors import InputError, listing, suggestion
from .._notes import Caution
from ..attacks import Action, Channel, Disturbance, LoadAttack, draws, playback
from ..attacks.base import KINDS, InputErrors, Number, Problem, Value, Whole, failure
from ..model import Model, build_model, physics_of
from ..model.model import MAX_AGC, MAX_RATE, MIN_AGC, MIN_RATE
from ..monitor.priors import LEARNING_SECONDS
from ..network.catalog import is_path
from ..network.pandapower_net import is_net
from .relays import protection_problems, protection_warnings
from .seeds import Stream, random_stream
from .settings import MAX_DURATION, Loads, Mismatch, MonitorSettings, Protection, Response

MAX_ACTIONS = 2000  # attacks, and as many disturbances
_TOLERATED_DRIFT = 1.5  # times the drift that the monitor expects; more than that earns a warning
_SUSPICIOUS_SHARE = 3  # times a bus's load; a larger share was probably meant in per cent
_MAX_LISTED_KINDS = 30


class _ModelOptions(NamedTuple):
    """The fields of a scenario, other than its case, that its model depends on. They can be hashed."""

    machines: Path | None
    rate: float
    sensors: str | tuple[str, ...]
    noise: tuple[tuple[str, float], ...]
    hz: float | None
    network: str
    dynamics: str | None
    loads: Loads | None
    agc: float | None


class Script(Value):
    """A script holds the fields of a `Scenario`, and checks them. `Scenario` adds loading, saving and running."""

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
    response: Response | None = None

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
    def _absolute(cls, path: Path | None) -> Path | None:
        return None if path is None else path.expanduser().absolute()

    @field_validator("attacks", "disturbances", mode="before")
    @classmethod
    def _one_or_many(cls, entries: Any) -> Any:
        """Let a single action stand for a list of one."""
        return [entries] if isinstance(entries, Action | dict) else entries

    @field_validator("attacks", "disturbances")
    @classmethod
    def _actions(cls, entries: tuple[Any, ...], info: ValidationInfo) -> tuple[Action, ...]:
        """Turn each entry into an action, and report the faults of all together."""
        if len(entries) > MAX_ACTIONS:
            raise ValueError(f"there are {len(entries)}; the limit is {MAX_ACTIONS}")
        actions = []
        problems = []
        for position, entry in enumerate(entries, 1):
            try:
                actions.append(parse_action(entry, is_disturbance=info.field_name == "disturbances"))
            except InputErrors as error:
                problems += [(f"[{position}].{key}".rstrip("."), problem) for key, problem in error.problems]
        if problems:
            raise InputErrors("", problems)
        return tuple(actions)

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy with some fields changed. It shares the model, if the changes leave that alone."""
        changed = super().replace(**changes)
        model = self.__dict__.get("_built")
        if model and "case" not in changes and changed._model_options() == self._model_options():
            changed.__dict__["_built"] = model
        return changed

    @property
    def model(self) -> Model:
        """The model of the scenario's case, which is built when it is first needed."""
        if isinstance(self.case, str | Path):
            files = [path for path in (self.case, self.machines) if isinstance(path, Path) and path.exists()]
            modified = tuple(file.stat().st_mtime_ns for file in files)
            return _cached_model(self.case, self._model_options(), modified)
        # A net cannot be hashed, so its model stays with the scenario. That is frozen, hence `__dict__`.
        if "_built" not in self.__dict__:
            self.__dict__["_built"] = _new_model(self.case, self._model_options())
        return self.__dict__["_built"]

    def check(self) -> list[str]:
        """Raise one error that lists all that does not fit the grid; otherwise return the warnings."""
        problems = list(self._problems())
        if problems:
            raise InputErrors("The scenario", problems)
        return [Caution(warning) for warning in dict.fromkeys(self._warnings())]

    def _resolved(self) -> Self:
        """Return this scenario with all that is left to the seed drawn."""
        return self._with_ranges_drawn()._with_victims_drawn()

    def _with_ranges_drawn(self) -> Self:
        if not any(draws.drawn_keys(action) for action in (*self.attacks, *self.disturbances)):
            return self
        changes = {}
        for field, stream in (("attacks", Stream.ATTACK_RANGES), ("disturbances", Stream.DISTURBANCE_RANGES)):
            changes[field] = [
                draws.drawn(action, partial(random_stream, self.seed, stream, position))
                for position, action in enumerate(getattr(self, field))
            ]
        return self.replace(**changes)

    def _with_victims_drawn(self) -> Self:
        """Give each attack on a "random" bus a different one, with a positive load."""
        if not any(_has_random_bus(attack) for attack in self.attacks):
            return self
        model = self.model
        loaded = [bus for bus, mw in zip(model.load_buses, model.load_mw, strict=True) if mw > 0]
        shuffled = random_stream(self.seed, Stream.VICTIMS).permutation(loaded or model.load_buses)
        draws = cycle(shuffled.tolist())  # repeats only if there are more attacks than buses
        attacks = []
        for attack in self.attacks:
            attacks.append(attack.replace(bus=next(draws)) if _has_random_bus(attack) else attack)
        return self.replace(attacks=attacks)

    def _model_options(self) -> _ModelOptions:
        return _ModelOptions(
            machines=self.machines,
            rate=self.rate,
            sensors=self.sensors,
            noise=tuple(self.noise.items()),
            hz=self.hz,
            network=self.network,
            dynamics=self.dynamics,
            loads=self.loads,
            agc=self.agc,
        )

    def _keyed_actions(self) -> Iterator[tuple[str, Action]]:
        """Yield each action with the key that messages know it by, such as "attack[2]"."""
        for position, attack in enumerate(self.attacks, 1):
            yield f"attack[{position}]", attack
        for position, disturbance in enumerate(self.disturbances, 1):
            yield f"disturbance[{position}]", disturbance

    def _problems(self) -> Iterator[Problem]:
        """Yield the keys that do not fit the grid or each other, and why."""
        if self.network == "dc" and (self.plant != "linear" or self.disturbances or self.protection):
            yield "network", 'the DC model needs plant = "linear", and has no disturbances or protection.'
        try:
            model = self.model
        except InputError as error:
            yield self._key_to_blame(str(error)), str(error)
            return
        for key, action in self._keyed_actions():
            for name, problem in playback.problems(action, model):
                yield f"{key}.{name}", problem
        if self.protection:
            yield from protection_problems(self.protection, model)
        storage_bus = self.response.bus if self.response else None
        if storage_bus is not None:
            yield from failure("response.bus", lambda: physics_of(model).grid.node(storage_bus))
        if self.monitor.detector in ("paper", "unscented"):
            yield from failure("monitor", lambda: self.monitor.build(model))

    def _key_to_blame(self, message: str) -> str:
        """Tell from the opening of an error in building the model which key it is about."""
        if message.startswith(str(self.machines)):
            return "machines"
        if message.startswith(("Unknown sensor", "Channel ")):
            return "sensors"
        if message.startswith("noise:"):
            return ""  # the message names its key
        return "case"

    def _warnings(self) -> Iterator[str]:
        """Yield what is allowed, but probably not meant."""
        model = self.model
        if self.ambient > _TOLERATED_DRIFT * self.monitor.ambient:
            yield (
                f"Loads drift by {self.ambient:g}, but the monitor expects {self.monitor.ambient:g} and will raise "
                "false alarms until it has adapted. Set ambient under [monitor]."
            )
        if self.protection:
            yield from protection_warnings(self.protection, model)
        if self.response and self.response.delay >= self.duration:
            yield "response.delay is longer than the run, so nothing will be done."
        for key, action in self._keyed_actions():
            if not draws.drawn_keys(action):
                yield from self._action_warnings(key, action)
                continue
            for extreme in draws.extremes(action):
                yield from (f"In some draws, {warning}" for warning in self._action_warnings(key, extreme))

    def _action_warnings(self, key: str, action: Action) -> Iterator[str]:
        if action.start >= self.duration:
            yield f"{key} starts after the run has ended."
        elif action.start < LEARNING_SECONDS and isinstance(action, LoadAttack | Disturbance):
            yield (
                f"{key} starts at {action.start:g} s, while the monitor is learning, so it will be missed or "
                "misread. Give it a start of more than 1 s."
            )
        share = getattr(action, "share", None) or 0
        if abs(share) > _SUSPICIOUS_SHARE:
            yield f"{key}: share is {share:g} times the bus's load. Write 10 % as 0.1."
        if isinstance(action, LoadAttack) and not isinstance(action.bus, str):
            yield from _unloaded_victims_warning(key, action.bus, self.model)


def _has_random_bus(attack: Action) -> bool:
    return getattr(attack, "bus", None) == "random"


def _unloaded_victims_warning(key: str, victims: int | tuple[int, ...], model: Model) -> Iterator[str]:
    """Yield a warning if some of an attack's buses have no load."""
    grid = physics_of(model).grid
    buses = np.atleast_1d(victims).tolist()
    unloaded = [bus for bus in buses if not grid.demand_mw[grid.node(bus)]]
    if unloaded:
        outcome = "the monitor will name a load bus near it" if unloaded == buses else "it takes no part"
        yield f"{key}: bus {listing(unloaded)} has no load, so {outcome}."


def parse_action(entry: Any, is_disturbance: bool) -> Action:
    """Return the action that a TOML table describes, or the entry itself if it is an action.

    `is_disturbance` says which of the scenario's two lists the entry is in.
    """
    other_sort = "an attack" if is_disturbance else "a disturbance"
    if isinstance(entry, Action):
        if isinstance(entry, Disturbance) != is_disturbance:
            raise InputErrors("", [("", f"{type(entry).__name__} is {other_sort}; list it with those.")])
        return entry
    if not isinstance(entry, dict):
        raise InputErrors("", [("", f"should be a table with a kind, not {entry!r:.40}.")])

    fields = dict(entry)
    kind = str(fields.pop("kind", "")).strip().lower().replace("_", "-")
    allowed = [name for name, cls in KINDS.items() if issubclass(cls, Disturbance) == is_disturbance]
    if kind in allowed:
        return KINDS[kind](**fields)
    if kind in KINDS:
        problem = f"'{kind}' is {other_sort}."
    elif kind:
        problem = f"unknown kind '{kind[:40]}'."
    else:
        problem = "this key is required."
    remedy = f"{suggestion(kind, allowed)} The kinds here are {listing(allowed, _MAX_LISTED_KINDS)}."
    raise InputErrors("", [("kind", problem + remedy)])


def _new_model(case: Any, options: _ModelOptions) -> Model:
    return build_model(
        case,
        options.machines,
        options.rate,
        sensors=options.sensors,
        noise=dict(options.noise),
        hz=options.hz,
        network=options.network,
        dynamics=options.dynamics,
        loads=None if options.loads is None else dict(options.loads),
        agc=options.agc,
    )


@lru_cache(maxsize=4)
def _cached_model(case: str | Path, options: _ModelOptions, _modified: tuple[int, ...]) -> Model:
    """Build a model once, so that runs that differ only in what happens share it, and with it the monitor's design.

    `_modified` holds the files' times of change, so that an edited file is read again.
    """
    return _new_model(case, options)
