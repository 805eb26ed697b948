"""What a detector reports: an estimate for every frame, and events."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._types import Array

Z95 = 1.959964
MAX_PACKETS, MAX_EVENTS = 1000, 10_000
ONE_SIDED = "on and off"  # the detail of an oscillation whose MW are peaks rather than amplitudes


@dataclass(frozen=True, kw_only=True)
class Event:
    """Something that happened: a "load" attack, or one of the other kinds in docs/api.md. Times are in seconds.

    `start` and `stop` are estimates (None: still going), and `alarm` is when the detector first spoke. `buses` is
    the best explanation in MW by bus, `intervals` its 95 % intervals, and `candidates` each bus's chance of being
    a victim. For an oscillation the MW are amplitudes and `hz` is the frequency. `number` identifies the event
    while later frames refine it. `mw` and `interval` are an attack's total, and `bus` is where another kind happened.
    `rival` is the next best explanation in words, and `rival_odds` are the odds against it, up to a million.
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

    def to_dict(self) -> dict[str, Any]:
        """The form in `events.json` and in the commands' JSON output."""
        times = {"start": self.start, "alarm": self.alarm, "stop": self.stop}
        data: dict[str, Any] = {"kind": self.kind} | {k: v if v is None else round(v, 6) for k, v in times.items()}
        if self.kind == "load":
            data["hz"] = self.hz and round(self.hz, 4)
            data["buses"] = [
                {"bus": bus, "mw": _short(mw), "interval": [_short(v) for v in self.intervals.get(bus, (mw, mw))]}
                for bus, mw in self.buses.items()
            ]
            data["candidates"] = [{"bus": bus, "probability": round(p, 4)} for bus, p in self.candidates.items()]
            if self.mw is not None and self.interval:
                data |= {
                    "widespread": self.widespread,
                    "mw": _short(self.mw),
                    "interval": [*map(_short, self.interval)],
                }
        elif self.hz:
            data["hz"] = round(self.hz, 4)
        data |= {} if self.bus is None else {"bus": self.bus}
        data |= {"rival": self.rival, "rival_odds": self.rival_odds} if self.rival else {}
        extra = {"branch": list(self.branch or ()), "channels": list(self.channels), "detail": self.detail}
        return data | {name: value for name, value in extra.items() if value} | {"number": self.number}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Event":
        buses = data.get("buses", [])
        return cls(
            **{
                name: data[name]
                for name in (
                    "kind",
                    "start",
                    "alarm",
                    "stop",
                    "hz",
                    "detail",
                    "number",
                    "bus",
                    "widespread",
                    "mw",
                    "rival",
                    "rival_odds",
                )
                if name in data
            },
            buses={entry["bus"]: entry["mw"] for entry in buses},
            intervals={entry["bus"]: tuple(entry["interval"]) for entry in buses},
            candidates={entry["bus"]: entry["probability"] for entry in data.get("candidates", [])},
            branch=tuple(data["branch"]) if "branch" in data else None,
            interval=tuple(data["interval"]) if "interval" in data else None,
            channels=tuple(data.get("channels", ())),
        )

    def __str__(self) -> str:
        when = f"since {self.start:.2f} s" if self.stop is None else f"from {self.start:.2f} s to {self.stop:.2f} s"
        delay = self.alarm - self.start
        when += f", detected in {1000 * delay:.0f} ms" if delay < 1 else f", detected in {delay:.1f} s"
        if self.kind == "load" and self.buses:
            swings, parts = (
                self.hz and self.detail != ONE_SIDED,
                [self.mw or 0] if self.widespread else self.buses.values(),
            )
            sizes = _and([f"{'±' if swings else '−' if mw < 0 else '+'}{_mw(abs(mw))}" for mw in parts])
            sizes += f" MW{f' ({self.detail})' if self.detail else ''}{f' at {self.hz:.2f} Hz' if self.hz else ''}"
            if self.widespread:
                most = _and([*map(str, self.buses)][:4])
                return f"Widespread attack: {sizes} {when}. Most of it seems to be at buses {most}"
            where = f"bus{'es' * (len(self.buses) > 1)} {_and([str(bus) for bus in self.buses])}"
            rivals = [f"{bus} ({p:.0%})" for bus, p in self.candidates.items() if bus not in self.buses and p >= 0.1]
            doubt = f". It could also be bus {' or '.join(rivals[:3])}" if rivals else ""
            if len(self.buses) == 1 and (chance := self.candidates.get(next(iter(self.buses)), 1)) < 0.6:
                doubt = f". That bus is only {chance:.0%} likely{doubt}"
            return f"Attack on {where}: {sizes} {when}{doubt}"
        channels = _and([*self.channels[:4], *[f"{len(self.channels) - 4} more"] * (len(self.channels) > 4)])
        subject = {
            "load": "Attack",
            "line-trip": f"Line {'–'.join(map(str, self.branch or ()))} tripped",
            "generator-trip": f"A generator at bus {self.bus} tripped",
            "fault": f"Short circuit at bus {self.bus}",
            "reactive": f"Change of reactive power at bus {self.bus}",
            "forced-oscillation": f"Forced oscillation{f' of {self.hz:.2f} Hz' if self.hz else ''} at bus {self.bus}",
            "sensor": f"Sensor fault on {channels}" if channels else "Sensor fault",
        }.get(self.kind, "Unexplained disturbance")
        return f"{subject}{f' ({self.detail})' if self.detail else ''} {when}"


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


def as_packets(packets: ArrayLike, channels: int) -> Array:
    try:
        rows = np.array(packets, float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"Packets must be numbers, in an array of shape (packets, {channels}).") from None
    if not rows.size:
        return np.empty((0, channels))
    if rows.shape[1:] != (channels,):
        raise InputError(f"Packets must have shape (packets, {channels}), a column for each channel, not {rows.shape}.")
    if len(rows) > MAX_PACKETS:
        raise InputError(f"{len(rows)} packets in one frame; the limit is {MAX_PACKETS}.")
    return rows


def _short(value: float) -> float:
    return float(f"{value:.6g}")


def _mw(value: float) -> str:
    return f"{value:.0f}" if value >= 99.95 else f"{value:.1f}" if value >= 1 else f"{value:.2g}"


def _and(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
