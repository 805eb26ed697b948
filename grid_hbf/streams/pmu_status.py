"""Blanks the readings that a PMU's other signals show to be unusable.

Signals belong together by their names: "West.V1.ang" has the STAT word "West.stat" and the magnitude "West.V1.mag".
A signal without a magnitude of its own, such as "West.freq", has that of its PMU's first phasor.
"""

from dataclasses import dataclass, field

import numpy as np

from .._types import Array
from .channel_map import Tie
from .pmu import UNUSABLE
from .source import Signal

_MAX_STAT = 2**32  # anything larger is no STAT word


@dataclass
class _Checks:
    """Channels, each with the column of the signal by which it is checked."""

    channels: list[int] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)


class StatusFilter:
    """Blanks a channel while its PMU's STAT word shows an error, or while its magnitude is zero.

    `wanted` are the signals to read: the tied ones, and after them those by which they are checked.
    """

    def __init__(self, signals: list[Signal], ties: list[Tie]) -> None:
        self.wanted = [tie.signal for tie in ties]
        self._channel_count = len(ties)
        by_stat = _Checks()
        by_magnitude = _Checks()
        stats, magnitudes = _status_signals(signals)
        for channel, tie in enumerate(ties):
            stems = _stems(signals[tie.signal].name)
            self._add_check(by_stat, channel, stems, stats)
            if not tie.channel.startswith("i"):  # an open line carries no current
                self._add_check(by_magnitude, channel, stems, magnitudes)
        self._stat_channels = np.array(by_stat.channels, int)
        self._stat_columns = np.array(by_stat.columns, int)
        self._magnitude_channels = np.array(by_magnitude.channels, int)
        self._magnitude_columns = np.array(by_magnitude.columns, int)

    def apply(self, rows: Array) -> Array:
        """Blank rows of the `wanted` signals in place, and return their tied signals alone."""
        if len(self._stat_channels):
            stats = rows[:, self._stat_columns]
            words = np.where(abs(stats) < _MAX_STAT, stats, 0).astype(int)
            _blank(rows, self._stat_channels, (words & UNUSABLE) > 0)
        if len(self._magnitude_channels):
            _blank(rows, self._magnitude_channels, rows[:, self._magnitude_columns] == 0)
        return rows[:, : self._channel_count]

    def _add_check(self, checks: _Checks, channel: int, stems: list[str], signals_by_stem: dict[str, int]) -> None:
        """Check a channel by the signal that belongs to the longest of its stems, if any does."""
        for stem in stems:
            if stem in signals_by_stem:
                checks.channels.append(channel)
                checks.columns.append(len(self.wanted))
                self.wanted.append(signals_by_stem[stem])
                return


def _blank(rows: Array, channels: Array, is_lost: Array) -> None:
    rows[:, channels] = np.where(is_lost, np.nan, rows[:, channels])


def _status_signals(signals: list[Signal]) -> tuple[dict[str, int], dict[str, int]]:
    """Return the positions of the STAT word and of the first magnitude that belong to each stem."""
    positions = {signal.name: position for position, signal in enumerate(signals)}
    stats: dict[str, int] = {}
    magnitudes: dict[str, int] = {}
    for name, position in positions.items():
        if name.endswith(".stat"):
            stats[name.removesuffix(".stat")] = position
        elif name.endswith(".mag"):
            for stem in _stems(name):
                magnitudes.setdefault(stem, position)
    return stats, magnitudes


def _stems(name: str) -> list[str]:
    """Return what comes before each dot in a name, longest first: "a.b.c" gives "a.b" and "a"."""
    return [name[:end] for end in reversed(range(len(name))) if name[end] == "."]
