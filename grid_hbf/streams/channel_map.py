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
from .source import VALUE, Signal

_ALIASES = {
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
_UNITS = {
    "delta": ("rad", "degree"),
    "va": ("degree", "rad"),
    "freq": ("hz", "hz deviation", "mhz", "pu", "rad/s"),
    "vm": ("pu", "v", "kv"),
    "ia": ("degree", "rad"),
    "im": ("pu", "a", "ka"),
}


class Tie(NamedTuple):
    """`base` is the reading that means 1 p.u., for a magnitude in other units.

    NaN takes a voltage's from the first frames, and a current's from the case.
    """

    signal: int
    channel: str
    unit: str
    base: float = math.nan

    def conversion(self, hz: float) -> tuple[float, float]:
        """The factor and the offset that give the channel's own unit."""
        kind = self.channel.partition("_")[0]
        return {
            ("delta", "degree"): (math.radians(1), 0.0),
            ("va", "rad"): (math.degrees(1), 0.0),
            ("ia", "rad"): (math.degrees(1), 0.0),
            ("im", "a"): (1 / self.base, 0.0),
            ("im", "ka"): (1 / self.base, 0.0),
            ("freq", "hz deviation"): (1.0, hz),
            ("freq", "mhz"): (1e-3, hz),
            ("freq", "pu"): (hz, 0.0),
            ("freq", "rad/s"): (1 / (2 * math.pi), 0.0),
            ("vm", "v"): (1 / self.base, 0.0),
            ("vm", "kv"): (1 / self.base, 0.0),
        }.get((kind, self.unit), (1.0, 0.0))


def with_current_bases(ties: list[Tie], grid: Grid, place: str) -> list[Tie]:
    """Currents in A or kA that have no base get the case's: its MVA over √3 times the bus's kV."""

    def based(tie: Tie) -> Tie:
        if tie.unit not in ("a", "ka") or not math.isnan(tie.base):
            return tie
        if not (kv := grid.base_kv[grid.node(bus := int(tie.channel.split("_")[1]))]) > 0:
            raise InputError(
                f"{place}: {grid.name} gives no kV for bus {bus}. Give {tie.channel} a base in a map: the reading "
                "that means 1 p.u."
            )
        return tie._replace(base=grid.base_mva / (math.sqrt(3) * kv) * (1000 if tie.unit == "a" else 1))

    return [based(tie) for tie in ties]


def own_ties(signals: list[Signal], place: str) -> list[Tie]:
    """The signals that already bear a channel's name."""
    channels = [own_channel(signal.name) for signal in signals]
    return _distinct(
        [Tie(at, name, _unit(name, signals[at].unit, place)) for at, name in enumerate(channels) if name], place
    )


def read_map(path: Path, signals: list[Signal], source: str) -> list[Tie]:
    table = Table(path, lambda keys: {"name", "channel"} <= set(keys), "the columns name, channel, unit and base")
    tags = {
        _plain(s.name.rpartition(":")[0]): at
        for at, s in enumerate(signals)
        if VALUE.fullmatch(key(s.name.split(":")[-1]))
    }
    position, ties = tags | {_plain(signal.name): at for at, signal in enumerate(signals)}, []
    counts = Counter(_plain(signal.name) for signal in signals)
    for line, cells in table.records(most=200_000):
        if not cells.get("channel"):
            continue
        place, name, channel = f"{path}, line {line}", cells.get("name", ""), own_channel(cells["channel"])
        if _plain(name) not in position:
            raise InputError(f"{place}: {source} has no signal '{name[:60]}'.{suggestion(name, list(position)[:2000])}")
        if counts[_plain(name)] > 1:
            raise InputError(f"{place}: {source} has several columns named '{name[:60]}'. Give them different names.")
        if not channel:
            raise InputError(
                f"{place}: '{cells['channel'][:40]}' is not a channel. Write va_, vm_, delta_ or freq_ and the bus "
                "number, or ia_ or im_ and a branch's two buses."
            )
        signal, base = position[_plain(name)], table.number(cells.get("base", ""), line, "base")
        if not (math.isnan(base) or 1e-9 < base < 1e9):
            raise InputError(f"{place}: base is the reading that means 1 p.u., and must be positive.")
        ties.append(Tie(signal, channel, _unit(channel, cells.get("unit") or signals[signal].unit, place), base))
    if not ties:
        raise InputError(
            f"{path}: no row has a channel. Fill in that column, with va_4 or vm_4 for bus 4 for instance."
        )
    return _distinct(ties, str(path))


def _plain(name: str) -> str:
    return " ".join(name.lstrip("'").lower().split())


def own_channel(name: str) -> str:
    """ "VA 4" and "va4" are va_4. So are "4:va" in a file with a bus column, and "va_4:Value" in one with tags."""
    pmu, _, column = name.rpartition(":")
    if pmu and VALUE.fullmatch(key(column)):
        return own_channel(pmu)
    word = re.sub(r"^([a-z]+)(\d)", r"\1_\2", key(column))
    parts = parse_channel(word) or parse_channel(f"{word}_{pmu}")
    return "_".join([parts[0], *map(str, parts[1])]) if parts else ""


def _unit(channel: str, stated: str, place: str) -> str:
    known, word = _UNITS[channel.partition("_")[0]], stated.lower().replace(".", "").strip()
    unit = _ALIASES.get(word, word) or known[0]
    if unit not in known:
        raise InputError(f"{place}: {channel} cannot be in '{stated[:20]}'. Its units are {listing(known)}.")
    return unit


def _distinct(ties: list[Tie], place: str) -> list[Tie]:
    seen = set()
    for tie in ties:
        if tie.channel in seen:
            raise InputError(f"{place}: {tie.channel} is given twice.")
        seen.add(tie.channel)
    return ties
