"""Ties a source's own signal names and units to the model's channels."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from .._errors import InputError, listing, suggestion
from .._tables import Table, key
from ..model.sensors import parse_channel
from ..network.grid import Grid
from .headings import VALUE
from .source import Signal

_UNIT_ALIASES = {
    "deg": "degree",
    "degrees": "degree",
    "°": "degree",
    "radian": "rad",
    "radians": "rad",
    "volt": "v",
    "volts": "v",
    "amp": "a",
    "amps": "a",
}
# The units in which each kind of channel may come. The first is the channel's own.
_UNITS = {
    "delta": ("rad", "degree"),
    "va": ("degree", "rad"),
    "freq": ("hz", "hz deviation", "mhz", "pu", "rad/s"),
    "vm": ("pu", "v", "kv"),
    "ia": ("degree", "rad"),
    "im": ("pu", "a", "ka"),
}

_MAX_MAP_ROWS = 200_000
_MAX_SUGGESTIONS = 2000  # names that are searched for one like a misspelt name
_MIN_BASE = 1e-9
_MAX_BASE = 1e9


class Conversion(NamedTuple):
    """A reading in its channel's own unit is `reading * factor + offset`."""

    factor: float
    offset: float = 0.0


class Tie(NamedTuple):
    """The link from one of a source's signals, by its position, to a channel.

    `base` is the reading that means 1 p.u., for a magnitude in other units. If it is NaN, a voltage's is taken from the
    first frames, and a current's from the case.
    """

    signal: int
    channel: str
    unit: str
    base: float = math.nan

    def conversion(self, hz: float) -> Conversion:
        """Return what gives the channel's own unit, in a grid with this nominal frequency."""
        if self.unit == _units_of(self.channel)[0]:
            return Conversion(1.0)
        if self.unit in ("v", "kv", "a", "ka"):
            return Conversion(1 / self.base)
        conversions = {
            "degree": Conversion(math.radians(1)),
            "rad": Conversion(math.degrees(1)),
            # The others are frequencies.
            "hz deviation": Conversion(1.0, hz),
            "mhz": Conversion(1e-3, hz),
            "pu": Conversion(hz),
            "rad/s": Conversion(1 / (2 * math.pi)),
        }
        return conversions[self.unit]


def with_current_bases(ties: list[Tie], grid: Grid, place: str) -> list[Tie]:
    """Return the ties, with the case's base for each current in A or kA that has none."""
    completed = []
    for tie in ties:
        if tie.unit in ("a", "ka") and math.isnan(tie.base):
            tie = tie._replace(base=_current_base(tie, grid, place))
        completed.append(tie)
    return completed


def _current_base(tie: Tie, grid: Grid, place: str) -> float:
    """Return the case's MVA over √3 times the bus's kV, in the tie's unit."""
    bus = int(tie.channel.split("_")[1])
    kv = grid.base_kv[grid.node(bus)]
    if not kv > 0:
        raise InputError(
            f"{place}: {grid.name} gives no kV for bus {bus}. Give {tie.channel} a base in a map: the reading "
            "that means 1 p.u."
        )
    kiloamperes = grid.base_mva / (math.sqrt(3) * kv)
    return kiloamperes * 1000 if tie.unit == "a" else kiloamperes


def own_ties(signals: list[Signal], place: str) -> list[Tie]:
    """Tie the signals that already bear a channel's name. `place` names the source in errors."""
    ties = []
    for position, signal in enumerate(signals):
        channel = own_channel(signal.name)
        if channel:
            ties.append(Tie(position, channel, _read_unit(channel, signal.unit, place)))
    _check_distinct(ties, place)
    return ties


def read_map(path: Path, signals: list[Signal], source: str) -> list[Tie]:
    """Tie signals as a map file says. Its rows without a channel are ignored. `source` names the source in errors."""
    table = Table(path, lambda keys: {"name", "channel"} <= set(keys), "the columns name, channel, unit and base")
    index = _SignalIndex(signals, source)
    ties = []
    for line, cells in table.records(most=_MAX_MAP_ROWS):
        if not cells.get("channel"):
            continue
        place = f"{path}, line {line}"
        position = index.find(cells.get("name", ""), place)
        channel = own_channel(cells["channel"])
        if not channel:
            raise InputError(
                f"{place}: '{cells['channel'][:40]}' is not a channel. Write va_, vm_, delta_ or freq_ and the bus "
                "number, or ia_ or im_ and a branch's two buses."
            )
        base = table.number(cells.get("base", ""), line, "base")
        if not (math.isnan(base) or _MIN_BASE < base < _MAX_BASE):
            raise InputError(f"{place}: base is the reading that means 1 p.u., and must be positive.")
        unit = _read_unit(channel, cells.get("unit") or signals[position].unit, place)
        ties.append(Tie(position, channel, unit, base))
    if not ties:
        raise InputError(
            f"{path}: no row has a channel. Fill in that column, with va_4 or vm_4 for bus 4 for instance."
        )
    _check_distinct(ties, str(path))
    return ties


class _SignalIndex:
    """Finds a source's signals by the names that a map gives them, whatever their case and spacing."""

    def __init__(self, signals: list[Signal], source: str) -> None:
        self._source = source
        self._counts = Counter(_normalised(signal.name) for signal in signals)
        self._positions: dict[str, int] = {}
        for position, signal in enumerate(signals):
            tag, _, column = signal.name.rpartition(":")
            if VALUE.fullmatch(key(column)):  # "<tag>:Value" may be called by its tag alone
                self._positions[_normalised(tag)] = position
        for position, signal in enumerate(signals):
            self._positions[_normalised(signal.name)] = position

    def find(self, name: str, place: str) -> int:
        """Return the position of the one signal with this name."""
        normalised = _normalised(name)
        if normalised not in self._positions:
            hint = suggestion(name, list(self._positions)[:_MAX_SUGGESTIONS])
            raise InputError(f"{place}: {self._source} has no signal '{name[:60]}'.{hint}")
        if self._counts[normalised] > 1:
            raise InputError(
                f"{place}: {self._source} has several columns named '{name[:60]}'. Give them different names."
            )
        return self._positions[normalised]


def _normalised(name: str) -> str:
    """Drop a name's case and extra spaces, and the apostrophe that keeps a spreadsheet from taking it for a formula."""
    return " ".join(name.lstrip("'").lower().split())


def own_channel(name: str) -> str:
    """Return the channel that a signal's name spells, or an empty string if it spells none.

    "VA 4" and "va4" are va_4. So are "4:va" in a file with a bus column, and "va_4:Value" in one with tags.
    """
    pmu, _, column = name.rpartition(":")
    if pmu and VALUE.fullmatch(key(column)):
        return own_channel(pmu)
    word = re.sub(r"^([a-z]+)(\d)", r"\1_\2", key(column))
    parts = parse_channel(word) or parse_channel(f"{word}_{pmu}")
    if not parts:
        return ""
    kind, numbers = parts
    return "_".join([kind, *map(str, numbers)])


def _units_of(channel: str) -> tuple[str, ...]:
    kind = channel.partition("_")[0]
    return _UNITS[kind]


def _read_unit(channel: str, stated: str, place: str) -> str:
    """Return a stated unit as `_UNITS` spells it. If none is stated, it is the channel's own."""
    allowed = _units_of(channel)
    word = stated.lower().replace(".", "").strip()
    unit = _UNIT_ALIASES.get(word, word) or allowed[0]
    if unit not in allowed:
        raise InputError(f"{place}: {channel} cannot be in '{stated[:20]}'. Its units are {listing(allowed)}.")
    return unit


def _check_distinct(ties: list[Tie], place: str) -> None:
    seen = set()
    for tie in ties:
        if tie.channel in seen:
            raise InputError(f"{place}: {tie.channel} is given twice.")
        seen.add(tie.channel)
