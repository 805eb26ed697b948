"""Load-altering attacks. Positive MW is extra demand."""

import math
from bisect import bisect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, model_validator

from .._errors import InputError
from .._tables import Table
from .._types import Array
from ..model import Model, physics_of
from ..network.grid import MAX_BUSES
from .base import TICK, Action, Number, Whole, failure

# Extra MW, from the seconds since the attack's start and the machines' frequency deviations in Hz.
Signal = Callable[[float, Array], float]
Span = Annotated[Number, Field(ge=0.002)]
_MAX_POINTS = 1_000_000


@dataclass
class Setting:
    """What an attack may draw on while it runs. The simulation renews `time` and `reading` every frame."""

    model: Model
    random: np.random.Generator
    time: float = 0.0
    reading: Array = field(default_factory=lambda: np.zeros(0))
    log: list[tuple[float, float]] = field(default_factory=list)


class LoadAttack(Action):
    """Changes the demand at `bus`. "random" draws a load bus from the run's seed. `mvar` goes with its size.

    A list of buses, or "all", is a botnet, whose size they share in proportion to their load.
    """

    bus: Whole | Literal["random", "all"] | Annotated[tuple[Whole, ...], Field(min_length=1, max_length=MAX_BUSES)]
    mvar: Number = 0.0

    def _victims(self, model: Model) -> tuple[Array, Array]:
        """Their nodes, and each one's share of the attack."""
        physics = physics_of(model)
        if isinstance(self.bus, int):
            return physics.nodes([self.bus]), np.ones(1)
        nodes = physics.load_nodes if isinstance(self.bus, str) else np.unique(physics.nodes(self.bus))
        loads = physics.grid.demand_mw[nodes].clip(0)
        return (
            (nodes[loads > 0], loads[loads > 0] / loads.sum())
            if loads.any()
            else (nodes, np.ones(len(nodes)) / len(nodes))
        )

    def _signal(self, setting: Setting) -> Signal:
        raise NotImplementedError

    def _size(self, model: Model) -> float:
        """The MW at which `mvar` is drawn."""
        return 0.0

    def _power(self, setting: Setting) -> Callable[[float, Array], complex]:
        """The signal with its reactive power, which follows the same waveform."""
        signal, factor = self._signal(setting), complex(1, self.mvar and self.mvar / self._size(setting.model))
        return lambda seconds, frequencies: factor * signal(seconds, frequencies)

    def _jumps(self, begin: float, end: float) -> list[float]:
        """The moments between two times since the start at which the signal jumps."""
        return []

    def _problems(self, model: Model) -> Iterator[tuple[str, str]]:
        yield from failure("bus", lambda: self._victims(model))
        if self.mvar and not isinstance(self, SizedLoadAttack) and not self._size(model):
            yield "mvar", "goes with a size in MW: a feedback attack's limit or mw, or a profile's largest value."


class SizedLoadAttack(LoadAttack):
    """Has a size: `mw`, or `share` of each victim's own load."""

    mw: Number | None = None
    share: Annotated[Number, Field(ge=-100, le=100)] | None = None

    @model_validator(mode="after")
    def _one_size(self) -> Any:
        if (self.mw is None) == (self.share is None):
            raise ValueError("give the size either as mw or as share (of the bus's load)")
        return self

    def _power(self, setting: Setting) -> Callable[[float, Array], complex]:
        size = complex(self.mw if self.mw is not None else (self.share or 0) * self._load(setting.model), self.mvar)
        shape = self._shape(setting)
        return lambda seconds, _: size * shape(seconds)

    def _shape(self, setting: Setting) -> Callable[[float], float]:
        """The waveform, for a size of one."""
        raise NotImplementedError

    def _problems(self, model: Model) -> Iterator[tuple[str, str]]:
        yield from super()._problems(model)
        if self.share is not None and not any(failure("bus", lambda: self._victims(model))) and not self._load(model):
            yield "share", f"bus {self.bus} has no load to take a share of. Give mw instead."

    def _load(self, model: Model) -> float:
        return float(physics_of(model).grid.demand_mw[self._victims(model)[0]].sum())


def _multiples(period: float, begin: float, end: float, offset: float = 0.0) -> list[float]:
    first = math.floor((begin - offset) / period) + 1
    return [offset + k * period for k in range(first, math.ceil((end - offset) / period))]


class LoadStep(SizedLoadAttack):
    """A constant change."""

    kind = "step"

    def _shape(self, setting: Setting) -> Callable[[float], float]:
        return lambda _: 1.0


class LoadRamp(SizedLoadAttack):
    """Reaches its size after `rise` seconds (by default at `stop`, or after 10 s), then holds it."""

    kind = "ramp"
    rise: Span | None = None

    def _shape(self, setting: Setting) -> Callable[[float], float]:
        rise = self.rise or (self.stop - self.start if self.stop else 10.0)
        return lambda seconds: min(seconds / rise, 1.0)


class LoadSwitching(SizedLoadAttack):
    """On for the share `duty` of every `period` seconds."""

    kind = "switching"
    period: Span
    duty: Annotated[Number, Field(gt=0, lt=1)] = 0.5

    def _shape(self, setting: Setting) -> Callable[[float], float]:
        return lambda seconds: float(seconds % self.period < self.duty * self.period)

    def _jumps(self, begin: float, end: float) -> list[float]:
        return _multiples(self.period, begin, end) + _multiples(self.period, begin, end, self.duty * self.period)


class LoadSine(SizedLoadAttack):
    """size · sin(2π hz t). `hz="least-damped"` aims at the grid's least-damped mode."""

    kind = "sine"
    hz: Annotated[Number, Field(gt=0, le=15)] | Literal["least-damped"]

    def _shape(self, setting: Setting) -> Callable[[float], float]:
        hz = setting.model.least_damped_hz() if self.hz == "least-damped" else self.hz
        return lambda seconds: math.sin(2 * math.pi * hz * seconds)

    def _problems(self, model: Model) -> Iterator[tuple[str, str]]:
        yield from super()._problems(model)
        if self.hz == "least-damped":
            yield from failure("hz", model.least_damped_hz)


class LoadRandom(SizedLoadAttack):
    """A new value every `hold` seconds, uniform between minus and plus its size."""

    kind = "random"
    hold: Span = 0.5

    def _shape(self, setting: Setting) -> Callable[[float], float]:
        seed = int(setting.random.integers(2**62))
        latest: dict[int, float] = {}

        def value(seconds: float) -> float:
            if (turn := int(seconds // self.hold)) not in latest:
                latest.clear()
                latest[turn] = np.random.default_rng([seed, turn]).uniform(-1, 1)
            return latest[turn]

        return value

    def _jumps(self, begin: float, end: float) -> list[float]:
        return _multiples(self.hold, begin, end)


class LoadFeedback(LoadAttack):
    """The dynamic attack of Amini et al.: demand falls by `gain` MW for each Hz that a machine's frequency rises.

    `sensor` is that machine's bus, by default the one that the victim's load moves most. `limit` caps the MW, and
    `mw` is a constant on top, which sets a grid at perfect rest in motion.
    """

    kind = "feedback"
    gain: Number
    sensor: Whole | None = None
    limit: Annotated[Number, Field(gt=0)] | None = None
    mw: Number = 0.0

    def _size(self, model: Model) -> float:
        return self.limit or self.mw

    def _signal(self, setting: Setting) -> Signal:
        physics, (nodes, shares) = physics_of(setting.model), self._victims(setting.model)
        largest = int(physics.grid.buses[nodes[shares.argmax()]])
        machine, limit = physics.sensing_machine(largest, self.sensor), self.limit or math.inf
        return lambda _, frequencies: min(max(self.mw - self.gain * frequencies[machine], -limit), limit)

    def _problems(self, model: Model) -> Iterator[tuple[str, str]]:
        yield from super()._problems(model)
        if (sensor := self.sensor) is not None:
            yield from failure("sensor", lambda: physics_of(model).machine_at(sensor))


class LoadProfile(LoadAttack):
    """Follows `points` of (seconds since start, MW), or a CSV `file` with the columns time and mw.

    Values are joined by straight lines or, with `hold`, kept until the next point. The last one stays.
    """

    kind = "profile"
    points: Annotated[tuple[tuple[Number, Number], ...], Field(min_length=1, max_length=_MAX_POINTS, repr=False)]
    hold: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_file(cls, fields: dict[str, Any]) -> dict[str, Any]:
        if "file" not in fields:
            return fields
        rest = {name: value for name, value in fields.items() if name != "file"}
        return rest | {"points": _read_profile(Path(str(fields["file"])))}

    @model_validator(mode="after")
    def _in_order(self) -> Any:
        if (np.diff([time for time, _ in self.points]) < 0).any():
            raise ValueError("the times of the points must not decrease")
        return self

    def _size(self, model: Model) -> float:
        return max((mw for _, mw in self.points), key=abs)

    def _signal(self, setting: Setting) -> Signal:
        times, mw = np.array(self.points).T.copy()
        if self.hold:
            return lambda seconds, _: float(mw[at - 1]) if (at := times.searchsorted(seconds + TICK)) else 0.0
        return lambda seconds, _: float(np.interp(seconds, times, mw, left=0))

    def _jumps(self, begin: float, end: float) -> list[float]:
        first, last = (bisect(self.points, (moment, math.inf)) for moment in (begin, end))
        return [time for time, _ in self.points[first : min(last, first + 8)]]


class LoadFunction(LoadAttack):
    """MW from `function(time, measurements)`, held for one frame. From Python only.

    `measurements` maps each channel to the sensors' last reading. A run folder stores what the function did, as a
    profile, since a scenario file never holds code.
    """

    function: Callable[[float, Mapping[str, float]], float]

    def _signal(self, setting: Setting) -> Signal:
        channels, period, called = setting.model.channels, 1 / setting.model.rate, math.nan

        def value(_seconds: float, _frequencies: Array) -> float:
            nonlocal called
            if called != setting.time:
                called, began = setting.time, max(setting.time - period, self.start)
                mw = self.function(
                    (began + setting.time) / 2, dict(zip(channels, setting.reading.tolist(), strict=True))
                )
                if not isinstance(mw, int | float | np.number) or not abs(mw) < 1e9:
                    raise InputError(
                        f"The attack function on bus {self.bus} returned {mw!r:.40} at {called:.3f} s, not MW."
                    )
                setting.log.append((began - self.start, float(mw)))
            return setting.log[-1][1]

        return value


def _read_profile(path: Path) -> list[tuple[float, float]]:
    table = Table(path, lambda keys: {"time", "mw"} <= set(keys), "the columns time and mw")
    points: list[tuple[float, float]] = []
    for line, cells in table.records(most=_MAX_POINTS):
        time, mw = (table.number(cells.get(name, ""), line, name) for name in ("time", "mw"))
        if not math.isfinite(time + mw) or (points and time < points[-1][0]):
            raise table.error(line, "each row needs a time and an mw, and the times must not decrease.")
        points.append((time, mw))
    return points
