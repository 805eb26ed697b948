"""From C37.118 frames to rows of named signals.

A phasor named `delta_<bus>`, `v_<bus>` or `i_<bus>_<far>` stands for the project's own channels. Every other signal is
named "<station>.<phasor>.mag" and the like, and needs a map.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._errors import listing
from .._types import Array
from .c37118 import CFG1, CFG2, CFG3, DATA, LEAP, LEAP_BACKWARDS, UNUSABLE, Config, Configurations, Frame, Pmu, Reading
from .source import Signal

_OWN = re.compile(r"(delta|v)_\d+|i_\d+_\d+(_\d+)?")
_MAX_STREAMS = 2000
_GONE = 0.5  # s of silence, after which a sender of the same signals is the same PMU on a new connection


def _entries(pmu: Pmu, reading: Reading, timed: bool = True) -> Iterator[tuple[str, str, str, float]]:
    """Each signal's name, unit, description and value. Angles that are not `timed` by a good clock are lost."""
    phasors = [(size, angle if timed else math.nan) for size, angle in reading.phasors]
    if pmu.phasors and all(map(_OWN.fullmatch, pmu.phasors)):
        usable = math.nan if reading.stat & UNUSABLE else 1
        for name, (magnitude, angle) in zip(pmu.phasors, phasors, strict=True):
            kind, _, place = name.partition("_")
            if kind == "delta":
                yield f"delta_{place}", "rad", "", usable * angle
                yield f"freq_{place}", "Hz", "", usable * reading.frequency
            else:
                yield f"{kind}a_{place}", "degree", "", usable * math.degrees(angle)
                yield f"{kind}m_{place}", "pu", "", usable * magnitude
        return
    station = _station(pmu)
    yield f"{station}.stat", "", "", reading.stat
    for at, (name, (magnitude, angle)) in enumerate(zip(pmu.phasors, phasors, strict=True)):
        about = pmu.scales[at][2] if pmu.scales else ""
        yield f"{station}.{name}.mag", "A" if pmu.phasor_units[at] >> 24 else "V", about, magnitude
        yield f"{station}.{name}.ang", "degree", about, math.degrees(angle)
    yield f"{station}.freq", "Hz", "", reading.frequency
    yield f"{station}.rocof", "Hz/s", "", reading.rocof
    yield from ((f"{station}.{name}", "", "", value) for name, value in zip(pmu.analogs, reading.analogs, strict=True))
    yield from ((f"{station}.digital{at}", "", "", word) for at, word in enumerate(reading.digitals, 1))


def _station(pmu: Pmu) -> str:
    return pmu.station or f"PMU {pmu.idcode}"


@dataclass(eq=False)
class Stream:
    """What one sender sends under one IDCODE. `columns` are its signals' places in the table."""

    configurations: Configurations = field(default_factory=Configurations)
    config: Config | None = None
    columns: Array = field(default_factory=lambda: np.zeros(0, int))
    stamp: float = math.nan  # of its last data frame
    leapt: bool = False

    @property
    def name(self) -> str:
        return listing(map(_station, self.config.pmus), 3) if self.config else "an unknown PMU"


class Entry(NamedTuple):
    """A data frame: its Unix time, and every signal."""

    time: float
    row: Array
    stream: Stream


class PhasorTable:
    """Configurations add signals, and those of later ones are matched to them by name."""

    def __init__(self) -> None:
        self.signals: list[Signal] = []
        self.streams: dict[tuple[Any, ...], Stream] = {}
        self.problems: dict[str, Counter[str]] = defaultdict(Counter)  # how often each befell which PMU
        self._position: dict[str, int] = {}
        self._owner: dict[str, Stream] = {}
        self._names: dict[tuple[Stream, str], str] = {}  # in the table, for a stream's own
        self._firsts: dict[Stream, Config] = {}
        self._leap = math.inf, 0  # the second that was repeated or left out, and what is added to the times after it

    @property
    def configs(self) -> list[Config]:
        return [stream.config for stream in self.streams.values() if stream.config]

    def take(self, frame: Frame) -> Entry | None:
        if (stream := self.follow(frame)) is None or stream.config is None:
            return None
        config, values = stream.config, list[float]()
        if (readings := config.readings(frame.body)) is None:
            self.problems["data frames did not match their configuration, and were dropped"][stream.name] += 1
            return None
        for pmu, reading in zip(config.pmus, readings, strict=True):
            if not (timed := reading.is_timed(frame.flags)):
                self.problems["frames came from a failed or unlocked clock, so their angles are lost"][
                    _station(pmu)
                ] += 1
            values += [entry[3] for entry in _entries(pmu, reading, timed)]
        row, (second, shift) = np.full(len(self.signals), np.nan), self._leap
        row[stream.columns] = values
        return Entry(
            stream.stamp + shift * (frame.second > second or (frame.second == second and stream.leapt)), row, stream
        )

    def follow(self, frame: Frame) -> Stream | None:
        """Keep up with a frame without decoding its data. Returns its stream, if it is a data frame of a known one."""
        if frame.kind in (CFG1, CFG2, CFG3):
            self._configure(frame)
        if frame.kind != DATA:
            return None
        if (stream := self._stream_of(frame)) is None or stream.config is None:
            self.problems["data frames came before any configuration, and were dropped"][f"IDCODE {frame.idcode}"] += 1
            return None
        stamp = frame.second + frame.fraction / stream.config.time_base
        step = 1 if frame.flags & LEAP_BACKWARDS else -1
        if frame.flags & LEAP and 0.75 < (stamp - stream.stamp) * step <= 1.25:
            self._leap, stream.leapt = (frame.second, -step), True
        stream.stamp = stamp
        return stream

    def rewind(self) -> None:
        """For a second pass over a file, in which each stream begins with its first configuration."""
        self.problems.clear()
        self._leap = math.inf, 0
        for stream, config in self._firsts.items():
            stream.stamp, stream.leapt, stream.configurations.latest = math.nan, False, config
            self._lay_out(stream, config, math.nan)

    def _stream_of(self, frame: Frame) -> Stream | None:
        """A PMU may send its configuration over TCP and its data over UDP, from another port."""
        if stream := self.streams.get((frame.idcode, *frame.sender)):
            return stream
        near = [s for key, s in self.streams.items() if key[:2] == (frame.idcode, *frame.sender[:1]) and s.config]
        return next((s for s in near if s.config and s.config.offsets[-1] == len(frame.body)), None)

    def _configure(self, frame: Frame) -> None:
        key = frame.idcode, *frame.sender
        if key not in self.streams and len(self.streams) >= _MAX_STREAMS:
            self.problems[f"configurations were beyond the limit of {_MAX_STREAMS} streams"][
                f"IDCODE {frame.idcode}"
            ] += 1
            return
        stream = self.streams.setdefault(key, Stream())
        try:
            stream.configurations.take(frame)
        except ValueError as error:
            self.problems[f"configuration frames were dropped ({error})"][f"IDCODE {frame.idcode}"] += 1
        if (config := stream.configurations.latest) and config != stream.config:
            if math.isfinite(stream.stamp):
                self.problems["changes of configuration occurred; signals are matched by name"][stream.name] += 1
            else:
                self._firsts[stream] = config
            self._lay_out(stream, config, frame.second + frame.fraction / config.time_base)

    def _lay_out(self, stream: Stream, config: Config, now: float) -> None:
        columns, used = [], Counter[str]()
        for pmu in config.pmus:
            for name, unit, about, _ in _entries(pmu, pmu.decode(bytes(pmu.layout.size), 0)):
                used[name] += 1
                name = name if used[name] == 1 else _renamed(name, used[name])
                if (stream, name) not in self._names:
                    owner = self._owner.setdefault(name, stream)
                    taken = owner is not stream and not now - owner.stamp > _GONE
                    number = next(key[0] for key, other in self.streams.items() if other is stream) if taken else 0
                    while taken and _renamed(name, number) in self._position:
                        number += 1
                    self._names[stream, name] = _renamed(name, number) if taken else name
                    self._owner[self._names[stream, name]] = stream
                if (name := self._names[stream, name]) not in self._position:
                    self._position[name] = len(self.signals)
                    self.signals.append(Signal(name, unit, about))
                columns.append(self._position[name])
        stream.config, stream.columns = config, np.array(columns, int)


def _renamed(name: str, number: object) -> str:
    station, dot, rest = name.partition(".")
    return f"{station} #{number}{dot}{rest}"
