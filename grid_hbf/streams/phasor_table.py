"""From C37.118 frames to rows of named signals.

A phasor named `delta_<bus>`, `v_<bus>` or `i_<bus>_<far>` stands for the project's own channels. Every other signal is
named "<station>.<phasor>.mag" and the like, and needs a map.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from .._types import Array
from .c37118 import CFG1, CFG2, DATA, UNUSABLE, Config, Frame, Pmu, Reading
from .source import Signal

_OWN = re.compile(r"(delta|v)_\d+|i_\d+_\d+(_\d+)?")
_MAX_STREAMS = 64


def _entries(pmu: Pmu, reading: Reading) -> Iterator[tuple[str, str, float]]:
    """Each signal's name, unit and value."""
    if pmu.phasors and all(map(_OWN.fullmatch, pmu.phasors)):
        usable = math.nan if reading.stat & UNUSABLE else 1
        for name, (magnitude, angle) in zip(pmu.phasors, reading.phasors, strict=True):
            kind, _, place = name.partition("_")
            if kind == "delta":
                yield f"delta_{place}", "rad", usable * angle
                yield f"freq_{place}", "Hz", usable * reading.frequency
            else:
                yield f"{kind}a_{place}", "degree", usable * math.degrees(angle)
                yield f"{kind}m_{place}", "pu", usable * magnitude
        return
    station = pmu.station or f"PMU {pmu.idcode}"
    yield f"{station}.stat", "", reading.stat
    for name, unit, (magnitude, angle) in zip(pmu.phasors, pmu.phasor_units, reading.phasors, strict=True):
        yield f"{station}.{name}.mag", "A" if unit >> 24 else "V", magnitude
        yield f"{station}.{name}.ang", "degree", math.degrees(angle)
    yield f"{station}.freq", "Hz", reading.frequency
    yield f"{station}.rocof", "Hz/s", reading.rocof
    yield from ((f"{station}.{name}", "", value) for name, value in zip(pmu.analogs, reading.analogs, strict=True))
    yield from ((f"{station}.digital{at}", "", word) for at, word in enumerate(reading.digitals, 1))


class PhasorTable:
    """Configurations add signals until `seal` is called. Later ones are matched to those by name."""

    def __init__(self) -> None:
        self.signals: list[Signal] = []
        self.configs: dict[int, Config] = {}
        self.problems: Counter[str] = Counter()
        self._columns: dict[int, Array] = {}
        self._owner: dict[str, int] = {}
        self._sealed = False

    def seal(self) -> None:
        self._sealed = True

    def take(self, frame: Frame) -> tuple[float, Array] | None:
        """Returns a data frame's Unix time and row."""
        if frame.kind == CFG2 or (frame.kind == CFG1 and frame.idcode not in self.configs):
            self._configure(frame)
        if frame.kind != DATA:
            return None
        config = self.configs.get(frame.idcode)
        if config is None or (readings := config.readings(frame.body)) is None:
            self.problems["data frames did not match any configuration, and were dropped"] += 1
            return None
        row = np.full(len(self.signals) + 1, np.nan)  # the extra cell takes the signals that have no column
        row[self._columns[frame.idcode]] = [
            v for p, r in zip(config.pmus, readings, strict=True) for _, _, v in _entries(p, r)
        ]
        return frame.second + frame.fraction / config.time_base, row[:-1]

    def _configure(self, frame: Frame) -> None:
        try:
            config = Config.decode(frame.body)
        except ValueError as error:
            self.problems[f"configuration frames were dropped: {error}"] += 1
            return
        if config == self.configs.get(frame.idcode) or len(self.configs) >= _MAX_STREAMS:
            return
        if self._sealed:
            self.problems["changes of configuration occurred; signals are matched by name"] += 1
        position, columns, used = {signal.name: at for at, signal in enumerate(self.signals)}, [], Counter[str]()
        for pmu in config.pmus:
            for name, unit, _ in _entries(pmu, pmu.decode(bytes(pmu.layout.size), 0)):
                used[name] += 1
                name = name if used[name] == 1 else _renamed(name, used[name])
                if not self._sealed and self._owner.setdefault(name, frame.idcode) != frame.idcode:
                    name = _renamed(name, frame.idcode)
                if name not in position and not self._sealed:
                    position[name] = len(self.signals)
                    self.signals.append(Signal(name, unit))
                columns.append(position.get(name, -1))
        self.configs[frame.idcode], self._columns[frame.idcode] = config, np.array(columns, int)


def _renamed(name: str, number: int) -> str:
    station, dot, rest = name.partition(".")
    return f"{station} #{number}{dot}{rest}"
