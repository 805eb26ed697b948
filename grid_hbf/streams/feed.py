"""A recording, capture or live stream, turned into packets for a model."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, listing
from .._files import new_file
from .._types import Array, StrPath
from ..model import Model, build_model, physics_of
from ..model.assembly import LoadShares
from ..model.model import MAX_RATE, MIN_RATE
from ..monitor.detector import skip_frames
from ..monitor.results import MAX_PACKETS, Estimate
from ..network.catalog import load_grid
from .announced import read_announced
from .capture import is_capture
from .channel_map import own_ties, read_map, with_current_bases
from .client import SCHEME
from .draft_map import draft_map
from .phasor_source import PhasorSource
from .plausibility import check_units
from .pmu import UNUSABLE
from .recording import Recording
from .rectangular import Polar
from .screening import Screen
from .source import Source

_PREVIEW_FRAMES = 10
_LONGEST_COAST = 30.0  # seconds of a gap that are stepped through; the rest is skipped


def open_source(source: StrPath, rate: float | None = None) -> Source:
    name = str(source)
    if ("://" in name or re.fullmatch(r"[\w.-]+:\d+", name)) and not name.lower().startswith(SCHEME):
        raise InputError(f"{name[:100]}: a live source is written {SCHEME}HOST:PORT.")
    if "://" not in name and os.path.isfile(inside := Path(name, "measurements.csv")):  # noqa: PTH113 (it never raises)
        name = str(inside)
    if "://" in name or is_capture(Path(name)):
        return PhasorSource(name)
    return Recording(Path(name), rate)


def write_draft_map(case: Any, source: StrPath, path: Path) -> tuple[int, int]:
    """Write a map for the user to complete. Returns how many signals have a channel, and how many there are."""
    opened = open_source(source)
    opened.close()
    text, guessed = draft_map(signals := Polar(opened).signals, load_grid(case).nodes)
    with new_file(path) as file:
        file.write(text.encode())
    return guessed, len(signals)


class Feed:
    """`model` has the source's rate and channels. Iterating yields (frame number, packets); gaps are lost frames.

    `source` is a table (CSV, Excel, Parquet or COMTRADE), a file of C37.118 frames, or `c37118://host:port`.
    `announced` is a file of benign changes, which `watch` tells the monitor of.
    """

    model: Model

    def __init__(
        self,
        case: Any,
        source: StrPath,
        *,
        machines: StrPath | None = None,
        channel_map: StrPath | None = None,
        hz: float | None = None,
        rate: float | None = None,
        noise: Mapping[str, float] | None = None,
        dynamics: str | None = None,
        loads: LoadShares | None = None,
        agc: float | None = None,
        announced: StrPath | None = None,
    ) -> None:
        self._source = opened = open_source(source, rate)
        self._polar = Polar(opened)
        signals = self._polar.signals
        self._ties = (
            read_map(Path(channel_map), signals, opened.name) if channel_map else own_ties(signals, opened.name)
        )
        if not self._ties:
            raise InputError(
                f"{opened.name}: none of its signals ({listing((s.name[:30] for s in opened.signals), 5)}) is named "
                "like a channel, such as va_4 or freq_1. Tie them to buses with --map; --draft-map FILE writes a start."
            )
        if not MIN_RATE <= opened.rate <= MAX_RATE:
            raise InputError(
                f"{opened.name}: its times imply {opened.rate:.4g} frames a second, outside {MIN_RATE} to {MAX_RATE}. "
                "Are they in seconds, and are these phasors rather than waveforms?"
            )
        try:
            options: dict[str, Any] = {"noise": noise, "hz": hz, "dynamics": dynamics, "loads": loads, "agc": agc}
            self.model = build_model(case, machines, opened.rate, sensors=[t.channel for t in self._ties], **options)
        except InputError as error:
            raise (
                InputError(f"{channel_map or opened.name}: {error}") if str(error).startswith("Channel") else error
            ) from None
        if opened.hz and opened.hz != self.model.hz:
            raise InputError(
                f"{opened.name} is a {opened.hz:g} Hz stream, but the model is at {self.model.hz:g} Hz. "
                f"Pass --hz {opened.hz:g}."
            )
        self._ties = with_current_bases(self._ties, physics_of(self.model).grid, str(channel_map or opened.name))
        beside = Path(opened.name).with_name("announced.csv") if Path(opened.name).name == "measurements.csv" else None
        announced = announced or (beside if beside and beside.is_file() else None)
        self._announced = read_announced(Path(announced), physics_of(self.model).grid) if announced else []
        self._screen, used = (
            Screen(physics_of(self.model), opened.name),
            self._polar.parts(t.signal for t in self._ties),
        )
        unused = [signal.name[:30] for at, signal in enumerate(opened.signals) if at not in used]
        self._notes = [f"{opened.name}: not used: {listing(unused)}."] if unused and not channel_map else []

    @property
    def live(self) -> bool:
        return self._source.live

    @property
    def start_time(self) -> float:
        """The time of frame 0: the file's own if it counts seconds, and otherwise zero."""
        return self._source.start_time

    @property
    def epoch(self) -> float | None:
        """The Unix time of frame 0, if the source states it."""
        return self._source.epoch

    @property
    def time_of_day(self) -> float | None:
        """The seconds since midnight at frame 0, by the source's own clock, if it has one."""
        return self._source.time_of_day

    @property
    def late_channels(self) -> list[str]:
        """Those whose packets have lately come too late for their frames."""
        late = self._source.late_signals()
        return [tie.channel for tie in self._ties if tie.signal in late]

    @property
    def progress(self) -> float:
        return self._source.progress

    @property
    def warnings(self) -> list[str]:
        return [*self._notes, *self._source.warnings, *self._screen.warnings]

    def close(self) -> None:
        self._source.close()

    def watch(self, detector: Any) -> Iterator[tuple[int, Array, Estimate]]:
        """Step one of the package's detectors through the feed and its gaps: (frame number, packets, estimate)."""
        nothing, longest = np.empty((0, len(self._ties))), round(_LONGEST_COAST * self.model.rate)
        expected, untold = 0, self._announced if hasattr(detector, "announce") else []
        for number, packets in self:
            for entry in untold if len(packets) else ():  # a stream's clock is known from its first packet
                detector.announce(entry.bus, entry.mw, entry.on_axis(self.start_time, self.epoch, self.time_of_day))
                untold = []
            for lost in range(expected, min(number, expected + longest)):
                yield lost, nothing, detector.step(nothing)
            skip_frames(detector, max(number - expected - longest, 0))
            yield number, packets, detector.step(packets)
            expected = number + 1

    def __iter__(self) -> Iterator[tuple[int, Array]]:
        frames, preview, silence = self._raw_frames(), list[tuple[int, Array]](), 0
        for number, rows in frames:
            if np.isfinite(rows).any():
                preview.append((number, rows))
            elif not preview or (silence := silence + 1) > self.model.rate:
                preview.clear()  # nothing to learn the units from yet, but the caller must hear that time passes
                silence = 0
                yield number, rows[:0]
            if len(preview) == _PREVIEW_FRAMES:
                break
        if not preview:
            if self.live:
                return
            raise InputError(
                f"{self._source.name}: it holds no values for the channels {listing(self.model.channels, 4)}. "
                + " ".join(warning.removeprefix(f"{self._source.name}: ") for warning in self.warnings)
            )
        sample = np.vstack([rows for _, rows in preview])
        factor, offset = np.array([tie.conversion(self.model.hz) for tie in self._ties]).T
        unscaled = np.isnan(factor)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            factor[unscaled] = (self.model.operating_point / np.nanmedian(sample, axis=0))[unscaled]
        if unscaled.any():
            self._notes.append(
                "Voltages without a base in the map are scaled so that their first readings match the case."
            )
        check_units(self.model, sample * factor + offset, self._source.name)
        for number, rows in chain(preview, frames):
            if np.isnan(factor).any() and len(rows):  # a voltage that was missing at first
                factor = np.where(
                    np.isnan(factor), self.model.operating_point / np.where(rows[0] > 0, rows[0], np.nan), factor
                )
            yield number, self._screen.converted(rows * factor + offset)

    def _raw_frames(self) -> Iterator[tuple[int, Array]]:
        """The tied signals, blanked where their PMU's STAT word or a zero magnitude disowns them."""
        signals, count = self._polar.signals, len(self._ties)
        position = {signal.name: at for at, signal in enumerate(signals)}
        wanted, flags, zeros = [tie.signal for tie in self._ties], list[tuple[int, int]](), list[tuple[int, int]]()
        magnitudes = {
            stem: at for name, at in reversed(position.items()) if name.endswith(".mag") for stem in _stems(name)
        }
        for at, tie in enumerate(self._ties):
            stems = _stems(signals[tie.signal].name)
            stat = next((position[f"{stem}.stat"] for stem in stems if f"{stem}.stat" in position), None)
            magnitude = next((magnitudes[stem] for stem in stems if stem in magnitudes), None)
            magnitude = None if tie.channel.startswith("i") else magnitude  # an open line carries no current
            for guards, guard in ((flags, stat), (zeros, magnitude)):
                if guard is not None:
                    guards.append((at, len(wanted)))
                    wanted.append(guard)
        (flagging, stats), (zeroing, sizes) = (np.array(pairs, int).reshape(-1, 2).T for pairs in (flags, zeros))
        for number, rows in self._polar.frames(wanted):
            if flags or zeros:
                flagged = np.where(abs(rows[:, stats]) < 2**32, rows[:, stats], 0).astype(int) & UNUSABLE > 0
                rows[:, flagging] = np.where(flagged, np.nan, rows[:, flagging])
                rows[:, zeroing] = np.where(rows[:, sizes] == 0, np.nan, rows[:, zeroing])
            yield number, self._screen.raw(_merged(rows[:, :count])[:MAX_PACKETS])


def _stems(name: str) -> list[str]:
    """ "a.b.c" gives "a.b" and "a"."""
    return [name[:dot] for dot in reversed(range(len(name))) if name[dot] == "."]


def _merged(rows: Array) -> Array:
    """Rows of one time that share no channel come from different PMUs, and make up one packet."""
    if len(rows) < 2 or not np.isnan(rows).any():
        return rows
    packets: list[Array] = []
    for row in rows:
        present = np.isfinite(row)
        if (home := next((packet for packet in packets[:50] if np.isnan(packet[present]).all()), None)) is None:
            packets.append(row.copy())
        else:
            home[present] = row[present]
    return np.array(packets)
