"""Turns a recording, a capture or a live stream into packets for a model.

A frame passes these steps. The `Source` reads it, and `Polar` adds magnitudes and angles to rectangular phasors. The
ties choose the signals that are channels. `StatusFilter` blanks what the PMUs themselves call unusable, and `Screen`
what can be no reading, both before and after the conversion to the channels' units.
"""

import math
import os
import re
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, listing
from .._files import new_file
from .._notes import ranked
from .._types import Array, StrPath
from ..model import Model, build_model, physics_of
from ..model.assembly import LoadShares
from ..model.model import MAX_RATE, MIN_RATE
from ..monitor.detector import skip_frames
from ..monitor.results import MAX_PACKETS, Estimate
from ..network.catalog import load_grid
from ..results.hours import CLIPS_FOLDER, HOURS_FOLDER
from ..results.journal import JOURNAL_FILE
from .announced import Announcements
from .capture import is_capture
from .channel_map import Tie, mapped_channels, own_ties, read_map, unit_warnings, with_current_bases
from .client import SCHEME
from .comtrade import Comtrade, is_comtrade
from .draft_map import draft_map
from .phasor_source import PhasorSource, Wait
from .plausibility import check_units
from .pmu_status import StatusFilter
from .recording import Recording
from .rectangular import Polar
from .screening import Screen
from .source import Source

# The files of a run folder.
MEASUREMENTS_FILE = "measurements.csv"
ANNOUNCED_FILE = "announced.csv"

_HOST_AND_PORT = re.compile(r"[\w.-]+:\d+")
_PREVIEW_FRAMES = 10  # from which the units are learnt and checked
_MAX_COAST_SECONDS = 30.0  # of a gap that are stepped through; the rest is skipped
_MAX_MERGE_PACKETS = 50  # that are searched for one with room for a row

NumberedFrame = tuple[int, Array]  # a frame's number, and its (packets, channels) array


def open_source(source: StrPath, rate: float | None = None, wait: Wait | None = None) -> Source:
    """Open a live address, a capture, a recording, or the recording in a run folder. `rate` is a recording's."""
    name = str(source)
    if name.lower().startswith(SCHEME):
        return PhasorSource(name, wait)
    if "://" in name or _HOST_AND_PORT.fullmatch(name):
        raise InputError(f"{name[:100]}: a live source is written {SCHEME}HOST:PORT.")
    in_run_folder = Path(name, MEASUREMENTS_FILE)
    if os.path.isfile(in_run_folder):  # noqa: PTH113 (it never raises)
        name = str(in_run_folder)
    elif os.path.isfile(Path(name, JOURNAL_FILE)):  # noqa: PTH113
        raise InputError(
            f"{name} is an unattended monitor's folder, which holds many recordings. Name one of the files in "
            f"{Path(name, CLIPS_FOLDER)}, or a file of measurements in {Path(name, HOURS_FOLDER)}."
        )
    if is_comtrade(Path(name)):
        return Comtrade(Path(name), rate)
    if is_capture(Path(name)):
        return PhasorSource(name)
    return Recording(Path(name), rate)


def write_draft_map(case: Any, source: StrPath, path: Path) -> tuple[int, int]:
    """Write a map for the user to complete. Return how many signals have a channel, and how many there are."""
    opened = open_source(source)
    opened.close()
    signals = Polar(opened).signals
    text, guessed_count = draft_map(signals, load_grid(case).nodes)
    with new_file(path) as file:
        file.write(text.encode())
    return guessed_count, len(signals)


class Feed:
    """A source of measurements, with the `model` that has its rate and channels.

    Iterating yields (frame number, packets); gaps are lost frames.

    `source` is a table (CSV, Excel or Parquet), a COMTRADE record, a file of C37.118 frames, or `c37118://host:port`.
    `announced` is a file of benign changes, which `watch` tells the monitor of.

    A live source that is away is an error after some seconds, unless there is a `wait`. That is called a few times a
    second with the problem in words, and returns whether to go on waiting.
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
        wait: Callable[[str], bool] | None = None,
    ) -> None:
        grid_options: dict[str, Any] = {"noise": noise, "hz": hz, "dynamics": dynamics, "loads": loads, "agc": agc}
        build = partial(build_model, case, machines, **grid_options)
        check = partial(check_inputs, case, channel_map, announced, machines=machines, **grid_options)
        self._source = self._open(source, rate, _after_check(wait, check) if wait else None)
        self._polar = Polar(self._source)
        ties = self._tie_signals(channel_map)
        ties_place = str(channel_map or self._source.name)  # where a wrong channel is to be mended
        self._check_rate()
        self.model = _model_with(partial(build, self._source.rate), [tie.channel for tie in ties], ties_place)
        self._check_nominal_frequency()

        physics = physics_of(self.model)
        self._ties = with_current_bases(ties, physics.grid, ties_place)
        self._announced = self._read_announced(announced)
        self._screen = Screen(physics, self._source.name)
        self._end_time = math.inf  # of the last frame, once the source has ended
        self._notes = unit_warnings(ties, self._polar.signals, self._source.name)
        if not channel_map:
            self._note_unused_signals()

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
        """The channels whose packets have lately come too late for their frames."""
        late = self._source.late_signals()
        return [tie.channel for tie in self._ties if tie.signal in late]

    @property
    def progress(self) -> float:
        """The fraction of a file that has been read."""
        return self._source.progress

    @property
    def warnings(self) -> list[str]:
        """What has been dropped or assumed so far, with what may change the answer first."""
        notes = [*self._notes, *self._source.warnings, *self._screen.warnings]
        if self._announced:
            notes += self._announced.warnings(self._source, self._end_time)
        return ranked(notes)

    def close(self) -> None:
        """Let go of any connection."""
        self._source.close()

    def watch(self, detector: Any) -> Iterator[tuple[int, Array, Estimate]]:
        """Step one of the package's detectors through the feed and its gaps: (frame number, packets, estimate)."""
        no_packets = np.empty((0, len(self._ties)))
        max_coast_frames = round(_MAX_COAST_SECONDS * self.model.rate)
        must_announce = hasattr(detector, "announce")
        expected = 0
        for number, packets in self:
            if must_announce and len(packets):  # a stream's clock is known from its first packet
                self._announce_to(detector)
                must_announce = False
            coast_end = min(number, expected + max_coast_frames)
            for lost in range(expected, coast_end):
                yield lost, no_packets, detector.step(no_packets)
            skip_frames(detector, number - coast_end)
            yield number, packets, detector.step(packets)
            expected = number + 1

    def __iter__(self) -> Iterator[tuple[int, Array]]:
        frames = self._raw_frames()
        preview = yield from self._collect_preview(frames)
        if not preview:
            if self.live:
                return
            raise self._no_values_error()
        sample = np.vstack([rows for _, rows in preview])
        factors, offsets = self._conversions(sample)
        check_units(self.model, sample * factors + offsets, self._source.name)
        for number, rows in chain(preview, frames):
            if np.isnan(factors).any() and len(rows):
                factors = self._with_late_voltages(factors, rows[0])
            yield number, self._screen.converted(rows * factors + offsets)
        if not self.live:
            self._end_time = self.start_time + number / self.model.rate

    # Opening

    def _open(self, source: StrPath, rate: float | None, wait: Wait | None) -> Source:
        return open_source(source, rate, wait)

    def _tie_signals(self, channel_map: StrPath | None) -> list[Tie]:
        name = self._source.name
        if channel_map:
            return read_map(Path(channel_map), self._polar.signals, name)
        ties = own_ties(self._polar.signals, name)
        if not ties:
            examples = listing((signal.name[:30] for signal in self._source.signals), 5)
            raise InputError(
                f"{name}: none of its signals ({examples}) is named like a channel, such as va_4 or freq_1. "
                "Tie them to buses with --map; --draft-map FILE writes a start."
            )
        return ties

    def _check_rate(self) -> None:
        source = self._source
        if not MIN_RATE <= source.rate <= MAX_RATE:
            raise InputError(
                f"{source.name}: its times imply {source.rate:.4g} frames a second, outside {MIN_RATE} to {MAX_RATE}. "
                "Are they in seconds, and are these phasors rather than waveforms?"
            )

    def _check_nominal_frequency(self) -> None:
        source = self._source
        if source.hz and source.hz != self.model.hz:
            raise InputError(
                f"{source.name} is a {source.hz:g} Hz stream, but the model is at {self.model.hz:g} Hz. "
                f"Pass --hz {source.hz:g}."
            )

    def _read_announced(self, path: StrPath | None) -> Announcements | None:
        """Read the given file of changes, or else the one beside a run folder's measurements."""
        source_path = Path(self._source.name)
        if not path and source_path.name == MEASUREMENTS_FILE:
            beside = source_path.with_name(ANNOUNCED_FILE)
            if beside.is_file():
                path = beside
        if not path:
            return None
        return Announcements(Path(path), physics_of(self.model).grid)

    def _note_unused_signals(self) -> None:
        used = self._polar.parts(tie.signal for tie in self._ties)
        unused = [signal.name[:30] for position, signal in enumerate(self._source.signals) if position not in used]
        if unused:
            self._notes.append(f"{self._source.name}: not used: {listing(unused)}.")

    # Reading

    def _announce_to(self, detector: Any) -> None:
        if self._announced:
            for change in self._announced.place(self._source):
                detector.announce(change.bus, change.mw, change.time)

    def _raw_frames(self) -> Iterator[NumberedFrame]:
        """Yield the tied signals in the source's own units, with what is no reading blanked."""
        status_filter = StatusFilter(self._polar.signals, self._ties)
        for number, rows in self._polar.frames(status_filter.wanted):
            packets = merged_packets(status_filter.apply(rows))
            yield number, self._screen.raw(packets[:MAX_PACKETS])

    def _collect_preview(self, frames: Iterator[NumberedFrame]) -> Generator[NumberedFrame, None, list[NumberedFrame]]:
        """Return the first frames that have values, and start again after a second's worth of frames without any.

        While there is nothing to learn the units from, it yields empty frames: the caller must hear that time passes.
        """
        preview: list[NumberedFrame] = []
        empty_count = 0
        for number, rows in frames:
            if np.isfinite(rows).any():
                preview.append((number, rows))
                if len(preview) == _PREVIEW_FRAMES:
                    break
                continue
            empty_count += 1
            if not preview or empty_count > self.model.rate:
                preview.clear()
                empty_count = 0
                yield number, rows[:0]
        return preview

    def _no_values_error(self) -> InputError:
        name = self._source.name
        reasons = " ".join(warning.removeprefix(f"{name}: ") for warning in self.warnings)
        return InputError(f"{name}: it holds no values for the channels {listing(self.model.channels, 4)}. {reasons}")

    def _conversions(self, sample: Array) -> tuple[Array, Array]:
        """Return each channel's factor and offset.

        A voltage without a base is scaled so that the sample matches the case. If that lacks it, its factor is NaN.
        """
        factors, offsets = np.array([tie.conversion(self.model.hz) for tie in self._ties]).T
        has_no_base = np.isnan(factors)
        if has_no_base.any():
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                matching_factors = self.model.operating_point / np.nanmedian(sample, axis=0)
            factors[has_no_base] = matching_factors[has_no_base]
            self._notes.append(
                "Voltages without a base in the map are scaled so that their first readings match the case."
            )
        return factors, offsets

    def _with_late_voltages(self, factors: Array, packet: Array) -> Array:
        """Return the factors, with those of voltages that were missing at first and that this packet has."""
        readings = np.where(packet > 0, packet, np.nan)
        return np.where(np.isnan(factors), self.model.operating_point / readings, factors)


def _model_with(build: Callable[..., Model], channels: list[str], place: str) -> Model:
    """Build the model that has these channels. `place` is where a wrong one is to be mended."""
    try:
        return build(sensors=channels)
    except InputError as error:
        if str(error).startswith("Channel"):
            raise InputError(f"{place}: {error}") from None
        raise error from None


def check_inputs(
    case: Any, channel_map: StrPath | None = None, announced: StrPath | None = None, **options: Any
) -> Model:
    """Raise `InputError` for any mistake that shows without the source. `options` are those of `build_model`.

    Return the model as far as it is known: its rate, and without a map its channels, are the usual ones.
    """
    build = partial(build_model, case, **options)
    model = _model_with(build, mapped_channels(Path(channel_map)), str(channel_map)) if channel_map else build()
    if announced:
        Announcements(Path(announced), physics_of(model).grid)
    return model


def _after_check(wait: Wait, check: Callable[[], object]) -> Wait:
    """Return a `wait` that runs the check before it first waits, so that a source that is there is spared its cost."""
    check_once = cache(check)

    def checked_wait(problem: str) -> bool:
        check_once()
        return wait(problem)

    return checked_wait


def merged_packets(rows: Array) -> Array:
    """Merge a frame's rows into packets. Rows that share no channel come from different PMUs, and make up one."""
    if len(rows) < 2 or not np.isnan(rows).any():
        return rows
    packets: list[Array] = []
    for row in rows:
        is_present = np.isfinite(row)
        packet = _packet_with_room(packets, is_present)
        if packet is None:
            packets.append(row.copy())
        else:
            packet[is_present] = row[is_present]
    return np.array(packets)


def _packet_with_room(packets: list[Array], channels: Array) -> Array | None:
    """Return the first packet that has none of the channels in this mask."""
    for packet in packets[:_MAX_MERGE_PACKETS]:
        if np.isnan(packet[channels]).all():
            return packet
    return None
