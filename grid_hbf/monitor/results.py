"""What a detector reports: an estimate for every frame, and events."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Protocol

from numpy.typing import ArrayLike

from .._types import Array
from . import priors, wording

Z95 = 1.959964  # σ on either side that hold 95 % of a Gaussian
MAX_PACKETS = 1000  # in one frame
MAX_EVENTS = 10_000  # that a detector keeps; the oldest go first
ONE_SIDED = "on and off"  # the detail of an oscillation whose MW are peaks rather than amplitudes

_TIME_DECIMALS = 6
_DECIMALS = 4  # of frequencies and probabilities
_NAMED = 4  # buses or channels in one sentence
_NAMED_OTHERS = 3  # buses that it could also be
_STORED_AS_THEY_ARE = (
    "kind", "start", "alarm", "stop", "hz", "detail", "number", "bus", "widespread", "mw", "rival", "rival_odds",
    "gradual",
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Event:
    """Something that happened: a "load" attack, or one of the other kinds in docs/api.md. Times are in seconds.

    `start` and `stop` are estimates (None: still going), and `alarm` is when the detector first spoke. `buses` is
    the best explanation in MW by bus, `intervals` its 95 % intervals, and `candidates` each bus's chance of being
    a victim. For an oscillation the MW are amplitudes and `hz` is the frequency. `number` identifies the event
    while later frames refine it. `mw` and `interval` are an attack's total, and `bus` is where another kind happened.
    `rival` is the next best explanation in words, and `rival_odds` are the odds against it, up to a million.
    The MW in `buses` are NaN if a user's detector gives only probabilities.
    A `gradual` event grew out of nothing, so its `start` is only rough.
    """

    kind: str
    start: float
    alarm: float
    stop: float | None = None
    hz: float | None = None
    buses: dict[int, float] = field(default_factory=dict)
    intervals: dict[int, tuple[float, float]] = field(default_factory=dict)
    candidates: dict[int, float] = field(default_factory=dict)
    branch: tuple[int, int] | None = None
    channels: tuple[str, ...] = ()
    detail: str = ""
    number: int = 0
    bus: int | None = None
    widespread: bool = False
    mw: float | None = None
    interval: tuple[float, float] | None = None
    rival: str = ""
    rival_odds: float | None = None
    gradual: bool = False

    def to_dict(self) -> dict[str, Any]:
        """The form in `events.json` and in the commands' JSON output."""
        data: dict[str, Any] = {"kind": self.kind}
        for name, time in (("start", self.start), ("alarm", self.alarm), ("stop", self.stop)):
            data[name] = None if time is None else round(time, _TIME_DECIMALS)
        if self.kind == "load" or self.hz:
            data["hz"] = None if self.hz is None else round(self.hz, _DECIMALS)
        if self.kind == "load":
            data |= self._attack_as_dict()
        if self.bus is not None:
            data["bus"] = self.bus
        if self.rival:
            data["rival"] = self.rival
            data["rival_odds"] = self.rival_odds
        if self.branch:
            data["branch"] = list(self.branch)
        if self.channels:
            data["channels"] = list(self.channels)
        if self.gradual:
            data["gradual"] = True
        if self.detail:
            data["detail"] = self.detail
        data["number"] = self.number
        return data

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Event":
        """The event that has this form."""
        buses = data.get("buses", [])
        return cls(
            **{name: data[name] for name in _STORED_AS_THEY_ARE if name in data},
            buses={entry["bus"]: math.nan if entry["mw"] is None else entry["mw"] for entry in buses},
            intervals={entry["bus"]: tuple(entry["interval"]) for entry in buses if entry["interval"]},
            candidates={entry["bus"]: entry["probability"] for entry in data.get("candidates", [])},
            branch=tuple(data["branch"]) if "branch" in data else None,
            interval=tuple(data["interval"]) if "interval" in data else None,
            channels=tuple(data.get("channels", ())),
        )

    def __str__(self) -> str:
        if self.kind != "load" or not self.buses:
            return f"{self._subject()}{self._detail_in_brackets()} {self._when()}"
        if any(math.isnan(mw) for mw in self.buses.values()):
            return f"Attack on {wording.of_buses(list(self.buses))} {self._when()}{self._doubts()}"
        total = f"{self._sizes([sum(self.buses.values()) if self.mw is None else self.mw])} {self._when()}"
        if self.widespread:
            return f"Widespread attack: {total}{self._largest_members()}"
        if not self._is_placed():
            return f"Attack of {total}. {self._possible_places()}"
        where = wording.of_buses(list(self.buses))
        return f"Attack on {where}: {self._sizes(self.buses.values())} {self._when()}{self._doubts()}"

    def _attack_as_dict(self) -> dict[str, Any]:
        buses: list[dict[str, Any]] = []
        for bus, mw in self.buses.items():
            if math.isnan(mw):
                buses.append({"bus": bus, "mw": None, "interval": None})
                continue
            interval = self.intervals.get(bus, (mw, mw))
            buses.append({"bus": bus, "mw": _short(mw), "interval": [_short(end) for end in interval]})
        candidates = [{"bus": bus, "probability": round(chance, _DECIMALS)} for bus, chance in self.candidates.items()]
        data: dict[str, Any] = {"buses": buses, "candidates": candidates}
        if self.mw is not None and self.interval:
            data["widespread"] = self.widespread
            data["mw"] = _short(self.mw)
            data["interval"] = [_short(end) for end in self.interval]
        return data

    def _subject(self) -> str:
        channels = list(self.channels[:_NAMED])
        if len(self.channels) > _NAMED:
            channels.append(f"{len(self.channels) - _NAMED} more")
        words = wording.KINDS.get(self.kind, wording.KINDS["unexplained"])
        return words.as_event.format(
            bus=self.bus,
            branch=wording.of_branch(self.branch or ()),
            of_hz=f" of {self.hz:.2f} Hz" if self.hz else "",
            on_channels=f" on {wording.listed(channels)}" if channels else "",
        )

    def _detail_in_brackets(self) -> str:
        return f" ({self.detail})" if self.detail else ""

    def _when(self) -> str:
        start = f"about {self.start:.1f} s" if self.gradual else f"{self.start:.2f} s"
        span = f"since {start}" if self.stop is None else f"from {start} to {self.stop:.2f} s"
        if self.kind == "tap":
            span = f"at {start}"
        if self.gradual:
            return f"{span}, with the alarm at {self.alarm:.2f} s"
        return f"{span}, detected in {wording.of_delay(self.alarm - self.start)}"

    def _is_placed(self) -> bool:
        """Tell whether each of its buses is probably a victim. A detector without candidates is taken at its word."""
        return not self.candidates or all(self.candidates.get(bus, 0) > priors.PROBABLE for bus in self.buses)

    def _possible_places(self) -> str:
        """Return a sentence on an attack whose buses are in doubt."""
        likely = [f"{bus} ({chance:.0%})" for bus, chance in self.candidates.items() if chance >= priors.WORTH_SAYING]
        if not likely:
            return f"The monitor cannot place it: no bus is more than {max(self.candidates.values()):.0%} likely"
        noun = "buses are" if len(likely) > 1 else "bus is"
        return f"The monitor cannot place it for sure: the likeliest {noun} {wording.listed(likely[:_NAMED])}"

    def _largest_members(self) -> str:
        """Return a further sentence on a widespread attack, if a few buses hold most of it."""
        largest = list(self.buses)[:_NAMED]
        largest_mw = sum(abs(self.buses[bus]) for bus in largest)
        if not largest_mw > sum(abs(mw) for mw in self.buses.values()) / 2:
            return ""
        return f". Most of it seems to be at {wording.of_buses(largest)}"

    def _sizes(self, sizes: Iterable[float]) -> str:
        is_amplitude = bool(self.hz) and not self.detail.startswith(ONE_SIDED)
        mw = wording.listed(wording.of_mw(size, is_amplitude) for size in sizes)
        frequency = f" at {self.hz:.2f} Hz" if self.hz else ""
        return f"{mw} MW{self._detail_in_brackets()}{frequency}"

    def _doubts(self) -> str:
        """Return further sentences, if the attack's place is in doubt."""
        doubts = ""
        chance = self.candidates.get(next(iter(self.buses)), 1)
        if len(self.buses) == 1 and chance < priors.DOUBTFUL_PLACE:
            doubts += f". That bus is only {chance:.0%} likely"
        others = [
            f"{bus} ({chance:.0%})"
            for bus, chance in self.candidates.items()
            if bus not in self.buses and chance >= priors.WORTH_SAYING
        ]
        if others:
            doubts += ". It could also be bus " + " or ".join(others[:_NAMED_OTHERS])
        return doubts


@dataclass(slots=True, kw_only=True)
class Estimate:
    """One frame's conclusions. Arrays follow `model.machines` or `model.load_buses`; `_std` is one σ.

    `packet` is the row that was believed, or None. `status` is "learning", "watching", or "stale" once no packet
    has been believed for half a second.
    """

    time: float
    attack_probability: float
    angles: Array  # rad
    angles_std: Array
    frequencies: Array  # Hz
    frequencies_std: Array
    bus_probabilities: Array
    attack_mw: Array
    attack_mw_std: Array
    packet: int | None = None
    status: str = "watching"
    attack_total_std: float | None = None  # less than the buses' own suggest, where they are look-alikes
    score: float | None = None  # what a study ranks frames by, if that is not `attack_probability`

    @property
    def attack_interval(self) -> tuple[Array, Array]:
        """The lower and upper ends of each bus's 95 % interval, in MW."""
        return self.attack_mw - Z95 * self.attack_mw_std, self.attack_mw + Z95 * self.attack_mw_std


class Detector(Protocol):
    """What a scenario or a study needs of a detector."""

    @property
    def events(self) -> list[Event]: ...

    def step(self, packets: ArrayLike) -> Estimate: ...


def status_after(frames_without_packet: int, rate: float) -> str:
    """Return the status of a detector that has learnt its baseline."""
    return "stale" if frames_without_packet > priors.STALE * rate else "watching"


def _short(value: float) -> float:
    """Round to six digits."""
    return float(f"{value:.6g}")
