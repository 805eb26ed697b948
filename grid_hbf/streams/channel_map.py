"""Ties a source's own signal names and units to the model's channels."""

import math
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from .._errors import InputError, listing, suggestion
from .._notes import Caution
from .._records import Column, Record, Records
from .._tables import key
from .._units import factor, find_unit, quantity_of, split_brackets, split_suffix, units_like
from ..model.sensors import parse_channel
from ..network.grid import Grid
from .headings import VALUE, describe_column
from .source import Signal

# The units in which each kind of channel may come, with any other of the same quantity. The first is its own.
_UNITS = {
    "delta": ("rad",),
    "va": ("degree",),
    "freq": ("Hz", "Hz deviation", "pu"),
    "vm": ("pu", "V"),
    "ia": ("degree",),
    "im": ("pu", "A"),
}

_MAP_COLUMNS = (Column("name"), Column("channel"), Column("unit", synonyms="units"), Column("base", ("pu", "V", "A")))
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
    is_unit_mapped: bool = False  # whether a map states the unit

    def conversion(self, hz: float) -> Conversion:
        """Return what gives the channel's own unit, in a grid with this nominal frequency."""
        quantity = quantity_of(self.unit)
        if quantity in ("voltage", "current"):
            return Conversion(1 / self.base)
        own_unit, *other_units = _units_of(self.channel)
        for unit in (own_unit, *other_units):
            size = factor(self.unit, unit)
            if size and unit == own_unit:
                return Conversion(size)
            if size:  # only a frequency is left, off nominal or per unit
                return Conversion(size, hz) if quantity == "deviation" else Conversion(size * hz)
        raise ValueError(f"{self.channel} cannot be in {self.unit}")


def with_current_bases(ties: list[Tie], grid: Grid, place: str) -> list[Tie]:
    """Return the ties, with the case's base for each current in A or kA that has none."""
    completed = []
    for tie in ties:
        if quantity_of(tie.unit) == "current" and math.isnan(tie.base):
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
    return kiloamperes / (factor(tie.unit, "kA") or 1.0)


def own_ties(signals: list[Signal], place: str) -> list[Tie]:
    """Tie the signals that already bear a channel's name. `place` names the source in errors."""
    ties = []
    for position, signal in enumerate(signals):
        channel = own_channel(signal.name)
        if channel:
            ties.append(Tie(position, channel, _read_unit(channel, _unit_of(signal, channel), place)))
    _check_distinct(ties, place)
    return ties


def read_map(path: Path, signals: list[Signal], source: str) -> list[Tie]:
    """Tie signals as a map file says. Its rows without a channel are ignored. `source` names the source in errors."""
    index = _SignalIndex(signals, source)

    def find(name: str, place: str) -> tuple[int, Signal]:
        position = index.find(name, place)
        return position, signals[position]

    return _read_ties(path, find)


def mapped_channels(path: Path) -> list[str]:
    """Check a map as far as that is possible without its source, and return its channels."""
    ties = _read_ties(path, lambda name, _: (0, Signal(name)))
    return [tie.channel for tie in ties]


def _read_ties(path: Path, find: Callable[[str, str], tuple[int, Signal]]) -> list[Tie]:
    """Read a map. `find` is given a row's name and place, and returns that signal with its position."""
    records = Records(path, _MAP_COLUMNS, {"name", "channel"}, "the columns name, channel, unit and base")
    ties = []
    for record in records.rows(most=_MAX_MAP_ROWS):
        if record.text("channel"):
            place = f"{path}, line {record.line}"
            position, signal = find(record.text("name"), place)
            ties.append(_read_tie(record, position, signal, place))
    if not ties:
        raise InputError(
            f"{path}: no row has a channel. Fill in that column, with va_4 or vm_4 for bus 4 for instance."
        )
    _check_distinct(ties, str(path))
    return ties


def _read_tie(record: Record, position: int, signal: Signal, place: str) -> Tie:
    """Read a map's row. The unit is the one that it states, or else the signal's, or else that of its base."""
    channel = own_channel(record.text("channel"))
    if not channel:
        raise record.error(
            f"'{record.text('channel')[:40]}' is not a channel. Write va_, vm_, delta_ or freq_ and the bus number, or "
            "ia_ or im_ and a branch's two buses."
        )
    mapped_unit = record.text("unit") or _unit_of(describe_column(record.text("channel"), []), channel)
    base_unit = record.unit("base") if record.text("base") and channel.startswith(("vm", "im")) else ""
    unit = _read_unit(channel, mapped_unit or _unit_of(signal, channel) or base_unit, place)
    base = record.number("base", unit if quantity_of(unit) in ("voltage", "current") else "")
    if not (math.isnan(base) or _MIN_BASE < base < _MAX_BASE):
        raise record.error("base is the reading that means 1 p.u., and must be positive.")
    return Tie(position, channel, unit, base, is_unit_mapped=bool(mapped_unit))


def unit_warnings(ties: list[Tie], signals: list[Signal], source: str) -> list[str]:
    """Name the tied signals whose headings may state another unit than the one in which they are read."""
    unknown = []
    overruled = []
    for tie in ties:
        signal = signals[tie.signal]
        stated = find_unit(signal.unit)
        if signal.bracket and not (signal.unit or tie.is_unit_mapped):
            unknown.append(f"'{signal.bracket[:20]}' of {tie.channel} (read in {tie.unit})")
        elif stated and stated.name != tie.unit and not tie.unit.startswith(f"{stated.name} "):  # Hz deviation is in Hz
            overruled.append(f"{tie.channel} ({tie.unit} for {stated.name})")
    notes: list[str] = []
    if unknown:
        notes.append(Caution(f"{source}: these are no known units, and are not applied: {listing(unknown, 4)}."))
    if overruled:
        notes.append(Caution(f"{source}: the map overrules the units of {listing(overruled, 4)}."))
    return notes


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
        if normalised not in self._positions:  # the map may repeat a heading with its unit
            normalised = _normalised(describe_column(name, []).name)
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
    A unit may follow, as in "va_4_rad".
    """
    pmu, _, column = name.rpartition(":")
    if pmu and VALUE.fullmatch(key(column)):
        return own_channel(pmu)
    word = re.sub(r"^([a-z]+)(\d)", r"\1_\2", key(column))
    word, _ = _split_unit(word)
    parts = parse_channel(word) or parse_channel(f"{word}_{pmu}")
    if not parts:
        return ""
    kind, numbers = parts
    return "_".join([kind, *map(str, numbers)])


def _units_of(channel: str) -> tuple[str, ...]:
    kind = channel.partition("_")[0]
    return _UNITS[kind]


def _split_unit(name: str) -> tuple[str, str]:
    """Split off the unit with which a signal's name ends. A single letter is none, since it may be a phase."""
    stem, suffix = split_suffix(name)
    return (stem, suffix) if suffix == "%" or len(suffix) > 1 else (name, "")


def _unit_of(signal: Signal, channel: str) -> str:
    """Return the unit that the source states for a signal, or with which its name ends, or nothing."""
    if signal.unit:
        return signal.unit
    tag, _, column = signal.name.rpartition(":")
    name, _ = split_brackets(tag if VALUE.fullmatch(key(column)) else column)
    stem, suffix = _split_unit(name)
    if own_channel(signal.name):
        return suffix
    # In a name of the user's own, "VA" may be a phase's voltage, and "230 kV" tells the bus.
    is_level = re.search(r"(?<![a-z\d])\d+$", stem, re.IGNORECASE) and quantity_of(suffix) == "voltage"
    return suffix if _fits(suffix, channel) and not is_level else ""


def _fits(unit: str, channel: str) -> bool:
    return any(factor(unit, allowed) for allowed in _units_of(channel))


def _read_unit(channel: str, stated: str, place: str) -> str:
    """Return the usual name of a stated unit. If none is stated, it is the channel's own."""
    if not stated:
        return _units_of(channel)[0]
    unit = find_unit(stated)
    if unit is None or not _fits(stated, channel):
        allowed = [name for wanted in _units_of(channel) for name in units_like(wanted)]
        raise InputError(f"{place}: {channel} cannot be in '{stated[:20]}'. Its units are {listing(allowed)}.")
    return unit.name


def _check_distinct(ties: list[Tie], place: str) -> None:
    seen = set()
    for tie in ties:
        if tie.channel in seen:
            raise InputError(f"{place}: {tie.channel} is given twice.")
        seen.add(tie.channel)
