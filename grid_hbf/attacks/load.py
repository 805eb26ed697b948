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
from .._types import Array
from ..model import Model, physics_of
from ..model.circuit import Circuit
from ..network.grid import MAX_BUSES
from .base import LARGEST_NUMBER, TICK, Action, Number, Problem, Whole, failure
from .profile_table import MAX_POINTS, read_profile

# Extra MW, from the seconds since the attack's start and the machines' frequency deviations in Hz.
Signal = Callable[[float, Array], float]
# The same, as MW + j Mvar.
ComplexSignal = Callable[[float, Array], complex]
# A waveform for a size of one, from the seconds since the attack's start.
Shape = Callable[[float], float]

Span = Annotated[Number, Field(ge=0.002)]  # s
_DEFAULT_RISE = 10.0  # s, for a ramp that has neither a `rise` nor a `stop`
_MAX_PROFILE_JUMPS = 8  # in a frame; each costs the plant one more step of integration


@dataclass
class Setting:
    """A setting holds what an attack may draw on while it runs.

    The simulation renews `circuit`, `time` and `reading` every frame.
    """

    model: Model
    random: np.random.Generator  # this attack's own
    circuit: Circuit  # the true network, as it is switched
    time: float = 0.0  # at the end of the frame that is being simulated
    reading: Array = field(default_factory=lambda: np.zeros(0))  # of the sensors, in the frame before
    log: list[tuple[float, float]] = field(default_factory=list)  # a `LoadFunction`'s (seconds since start, MW)


class LoadAttack(Action):
    """A load attack changes the demand at `bus`. "random" draws a load bus from the run's seed.

    A list of buses, or "all", is a botnet, whose size they share in proportion to their load. `mvar` is the reactive
    power that goes with the attack's size.
    """

    bus: Whole | Literal["random", "all"] | Annotated[tuple[Whole, ...], Field(min_length=1, max_length=MAX_BUSES)]
    mvar: Number = 0.0

    def _victims(self, model: Model) -> tuple[Array, Array]:
        """Return the attacked nodes, and each one's share of the attack."""
        return physics_of(model).botnet(self.bus)

    def _signal(self, setting: Setting) -> Signal:
        """Return the attack's MW as a function, for one run."""
        raise NotImplementedError

    def _size(self, model: Model) -> float:
        """Return the MW at which `mvar` is drawn."""
        return 0.0

    def _power(self, setting: Setting) -> ComplexSignal:
        """Return the signal with its reactive power, which follows the same waveform."""
        signal = self._signal(setting)
        mvar_per_mw = self.mvar / self._size(setting.model) if self.mvar else 0.0
        factor = complex(1, mvar_per_mw)
        return lambda seconds, frequencies: factor * signal(seconds, frequencies)

    def _jumps(self, begin: float, end: float) -> list[float]:
        """Return the moments between these two at which the signal jumps. All are in seconds since the start."""
        return []

    def _problems(self, model: Model) -> Iterator[Problem]:
        yield from failure("bus", lambda: self._victims(model))
        if self.mvar and not isinstance(self, SizedLoadAttack) and not self._size(model):
            yield "mvar", "goes with a size in MW: a feedback attack's limit or mw, or a profile's largest value."


class SizedLoadAttack(LoadAttack):
    """A load attack that is a waveform times a size. The size is `mw`, or a `share` of each victim's own load."""

    mw: Number | None = None
    share: Annotated[Number, Field(ge=-100, le=100)] | None = None

    @model_validator(mode="after")
    def _one_size(self) -> Any:
        if (self.mw is None) == (self.share is None):
            raise ValueError("give the size either as mw or as share (of the bus's load)")
        return self

    def _power(self, setting: Setting) -> ComplexSignal:
        mw = self.mw
        if mw is None:
            mw = (self.share or 0) * self._load(setting.model)
        size = complex(mw, self.mvar)
        shape = self._shape(setting)
        return lambda seconds, _: size * shape(seconds)

    def _shape(self, setting: Setting) -> Shape:
        """Return the waveform, for a size of one."""
        raise NotImplementedError

    def _problems(self, model: Model) -> Iterator[Problem]:
        yield from super()._problems(model)
        if self.share is None:
            return
        has_unknown_bus = any(failure("bus", lambda: self._victims(model)))
        if not has_unknown_bus and not self._load(model):
            yield "share", f"bus {self.bus} has no load to take a share of. Give mw instead."

    def _load(self, model: Model) -> float:
        """Return the victims' total load in MW."""
        nodes, _ = self._victims(model)
        return float(physics_of(model).grid.demand_mw[nodes].sum())


def _multiples(period: float, begin: float, end: float, offset: float = 0.0) -> list[float]:
    """Return the times offset + k · period, for whole k, that lie strictly between `begin` and `end`."""
    first = math.floor((begin - offset) / period) + 1
    beyond_last = math.ceil((end - offset) / period)
    return [offset + k * period for k in range(first, beyond_last)]


class LoadStep(SizedLoadAttack):
    """Changes the demand by a constant amount."""

    kind = "step"

    def _shape(self, setting: Setting) -> Shape:
        return lambda _: 1.0


class LoadRamp(SizedLoadAttack):
    """Reaches its size after `rise` seconds (by default at `stop`, or after 10 s), then holds it."""

    kind = "ramp"
    rise: Span | None = None

    def _shape(self, setting: Setting) -> Shape:
        if self.rise:
            rise = self.rise
        elif self.stop:
            rise = self.stop - self.start
        else:
            rise = _DEFAULT_RISE
        return lambda seconds: min(seconds / rise, 1.0)


class LoadSwitching(SizedLoadAttack):
    """Switches its load on for the share `duty` of every `period` seconds."""

    kind = "switching"
    period: Span
    duty: Annotated[Number, Field(gt=0, lt=1)] = 0.5

    def _shape(self, setting: Setting) -> Shape:
        return lambda seconds: float(seconds % self.period < self.duty * self.period)

    def _jumps(self, begin: float, end: float) -> list[float]:
        switches_on = _multiples(self.period, begin, end)
        switches_off = _multiples(self.period, begin, end, offset=self.duty * self.period)
        return switches_on + switches_off


class LoadSine(SizedLoadAttack):
    """Adds size · sin(2π hz t). `hz="least-damped"` aims at the grid's least-damped mode."""

    kind = "sine"
    hz: Annotated[Number, Field(gt=0, le=15)] | Literal["least-damped"]

    def _shape(self, setting: Setting) -> Shape:
        hz = setting.model.least_damped_hz() if self.hz == "least-damped" else self.hz
        return lambda seconds: math.sin(2 * math.pi * hz * seconds)

    def _problems(self, model: Model) -> Iterator[Problem]:
        yield from super()._problems(model)
        if self.hz == "least-damped":
            yield from failure("hz", model.least_damped_hz)


class LoadRandom(SizedLoadAttack):
    """Takes a new value every `hold` seconds, uniform between minus and plus its size."""

    kind = "random"
    hold: Span = 0.5

    def _shape(self, setting: Setting) -> Shape:
        # Each interval's value has a seed of its own, so it does not depend on when or how often the plant asks.
        seed = int(setting.random.integers(2**62))
        latest: dict[int, float] = {}  # holds one interval's value, since seeding a generator is slow

        def value(seconds: float) -> float:
            interval = int(seconds // self.hold)
            if interval not in latest:
                latest.clear()
                latest[interval] = np.random.default_rng([seed, interval]).uniform(-1, 1)
            return latest[interval]

        return value

    def _jumps(self, begin: float, end: float) -> list[float]:
        return _multiples(self.hold, begin, end)


class LoadProfile(LoadAttack):
    """Follows `points` of (seconds since start, MW), or a CSV `file` with the columns time and mw.

    Values are joined by straight lines or, with `hold`, kept until the next point. The last one stays.
    """

    kind = "profile"
    points: Annotated[tuple[tuple[Number, Number], ...], Field(min_length=1, max_length=MAX_POINTS, repr=False)]
    hold: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_file(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """Replace a `file` by the points that it holds."""
        if "file" not in fields:
            return fields
        rest = {name: value for name, value in fields.items() if name != "file"}
        return rest | {"points": read_profile(Path(str(fields["file"])))}

    @model_validator(mode="after")
    def _in_order(self) -> Any:
        times = [time for time, _ in self.points]
        if (np.diff(times) < 0).any():
            raise ValueError("the times of the points must not decrease")
        return self

    def _size(self, model: Model) -> float:
        return max((mw for _, mw in self.points), key=abs)

    def _signal(self, setting: Setting) -> Signal:
        times, mw = np.array(self.points).T.copy()  # contiguous rows, which NumPy need not copy at each call

        def held(seconds: float, _frequencies: Array) -> float:
            points_passed = times.searchsorted(seconds + TICK)
            return float(mw[points_passed - 1]) if points_passed else 0.0

        def interpolated(seconds: float, _frequencies: Array) -> float:
            return float(np.interp(seconds, times, mw, left=0))

        return held if self.hold else interpolated

    def _jumps(self, begin: float, end: float) -> list[float]:
        first = bisect(self.points, (begin, math.inf))
        beyond_last = min(bisect(self.points, (end, math.inf)), first + _MAX_PROFILE_JUMPS)
        return [time for time, _ in self.points[first:beyond_last]]


class LoadFunction(LoadAttack):
    """Takes its MW from `function(time, measurements)`, and holds them for one frame. It is for Python only.

    `measurements` maps each channel to the sensors' last reading. A run folder stores what the function did, as a
    profile, since a scenario file never holds code.
    """

    function: Callable[[float, Mapping[str, float]], float]

    def _signal(self, setting: Setting) -> Signal:
        called_at = math.nan

        def signal(_seconds: float, _frequencies: Array) -> float:
            nonlocal called_at
            is_new_frame = called_at != setting.time
            if is_new_frame:
                called_at = setting.time
                setting.log.append(self._next_point(setting))
            _, mw = setting.log[-1]
            return mw

        return signal

    def _next_point(self, setting: Setting) -> tuple[float, float]:
        """Call the function for the middle of the present frame, and return (seconds since start, MW)."""
        begin = max(setting.time - 1 / setting.model.rate, self.start)
        middle = (begin + setting.time) / 2
        measurements = dict(zip(setting.model.channels, setting.reading.tolist(), strict=True))
        mw = self.function(middle, measurements)
        is_mw = isinstance(mw, int | float | np.number) and abs(mw) < LARGEST_NUMBER
        if not is_mw:
            raise InputError(
                f"The attack function on bus {self.bus} returned {mw!r:.40} at {setting.time:.3f} s, not MW."
            )
        return begin - self.start, float(mw)
