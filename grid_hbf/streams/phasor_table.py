"""Turns C37.118 frames into rows of named signals.

A phasor named `delta_<bus>`, `v_<bus>` or `i_<bus>_<far>` stands for the project's own channels. Every other signal is
named "<station>.<phasor>.mag" and the like, and needs a map. Only a replayed recording keeps its own names.
"""

import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._errors import listing
from .._notes import Caution, Remark
from .._types import Array
from .c37118 import CFG1, CFG2, CFG3, DATA, LEAP, LEAP_BACKWARDS, Frame
from .configuration import Config, ConfigDecoder
from .pmu import UNUSABLE, Pmu, Reading, has_good_clock
from .recorded_signals import is_recording, signal_of
from .source import Signal

_OWN_PHASOR = re.compile(r"(delta|v)_\d+|i_\d+_\d+(_\d+)?")
_MAX_STREAMS = 2000
_GONE_SECONDS = 0.5  # of silence, after which a sender of the same signals is the same PMU on a new connection

# A leap second shows as a jump of the time stamps by a second, give or take a frame.
_MIN_LEAP_SECONDS = 0.75
_MAX_LEAP_SECONDS = 1.25

_BAD_CONFIGURATION = "configuration frames were dropped"
_MISMATCH = Caution("data frames did not match their configuration, and were dropped")
_POOR_CLOCK = Caution("frames came from a failed or unlocked clock, so their angles are lost")
_RECONFIGURED = Remark("changes of configuration occurred; signals are matched by name")

StreamKey = tuple[Any, ...]  # the IDCODE, then the sender's address and port if there are any


def host_key(frame: Frame) -> StreamKey:
    """Return the key of a frame's stream without the port, in which a PMU's TCP and UDP may differ."""
    return _without_port(_stream_key(frame))


def _stream_key(frame: Frame) -> StreamKey:
    return (frame.idcode, *frame.sender)


def _without_port(key: StreamKey) -> StreamKey:
    return key[:2]


@dataclass(eq=False)
class Stream:
    """What one sender sends under one IDCODE."""

    idcode: int
    decoder: ConfigDecoder = field(default_factory=ConfigDecoder)
    config: Config | None = None
    columns: Array = field(default_factory=lambda: np.zeros(0, int))  # its signals' places in the table
    last_stamp: float = math.nan  # the Unix time of its last data frame
    has_leapt: bool = False  # whether its stamps have passed a leap second

    @property
    def name(self) -> str:
        if self.config is None:
            return "an unknown PMU"
        return listing(map(_station, self.config.pmus), 3)


class Entry(NamedTuple):
    """A decoded data frame: its Unix time, and a row with every signal of the table."""

    time: float
    row: Array
    stream: Stream


class _LeapSecond(NamedTuple):
    """A second that was repeated or left out, and the seconds that are added to the times after it."""

    second: float
    shift: int


_NO_LEAP = _LeapSecond(math.inf, 0)


class PhasorTable:
    """The signals of all streams, side by side.

    Configurations add signals, and those of later ones are matched to them by name. `problems` counts how often each
    problem befell which PMU.
    """

    def __init__(self) -> None:
        self.signals: list[Signal] = []
        self.problems: dict[str, Counter[str]] = defaultdict(Counter)
        self._streams: dict[StreamKey, Stream] = {}
        self._columns: dict[str, int] = {}  # by a signal's name in the table
        self._owners: dict[str, Stream] = {}  # by the same
        self._table_names: dict[tuple[Stream, str], str] = {}  # by a stream and its own name for the signal
        self._first_configs: dict[Stream, Config] = {}
        self._leap = _NO_LEAP

    @property
    def configs(self) -> list[Config]:
        return [stream.config for stream in self._streams.values() if stream.config]

    def configured_hosts(self) -> set[StreamKey]:
        """Return the `host_key` of each stream whose configuration is known."""
        return {_without_port(key) for key, stream in self._streams.items() if stream.config}

    def configuration_problem(self) -> str:
        """Say why configuration frames were first dropped, or nothing if none were."""
        return next((problem for problem in self.problems if problem.startswith(_BAD_CONFIGURATION)), "")

    def take(self, frame: Frame) -> Entry | None:
        """Follow a frame of any kind. Return its entry, if it is a data frame that can be decoded."""
        stream = self.follow(frame)
        if stream is None or stream.config is None:
            return None
        readings = stream.config.readings(frame.body)
        if readings is None:
            self._count(_MISMATCH, stream.name)
            return None
        values: list[float] = []
        for pmu, reading in zip(stream.config.pmus, readings, strict=True):
            if not has_good_clock(reading.stat, frame.flags):
                self._count(_POOR_CLOCK, _station(pmu))
                reading = _without_angles(reading)
            values += _values(pmu, reading)
        row = np.full(len(self.signals), np.nan)
        row[stream.columns] = values
        return Entry(self._steady_time(frame, stream), row, stream)

    def follow(self, frame: Frame) -> Stream | None:
        """Keep up with a frame without decoding its data. Return its stream, if it is a data frame of a known one."""
        if frame.kind in (CFG1, CFG2, CFG3):
            self._configure(frame)
        if frame.kind != DATA:
            return None
        stream = self._stream_of(frame)
        if stream is None or stream.config is None:
            self._count("data frames came before any configuration, and were dropped", f"IDCODE {frame.idcode}")
            return None
        stamp = _stamp(frame, stream.config)
        if frame.flags & LEAP:
            self._look_for_leap(frame, stream, stamp)
        stream.last_stamp = stamp
        return stream

    def rewind(self) -> None:
        """Prepare for a second pass over a file, in which each stream begins with its first configuration."""
        self.problems.clear()
        self._leap = _NO_LEAP
        for stream, config in self._first_configs.items():
            stream.last_stamp = math.nan
            stream.has_leapt = False
            stream.decoder.latest = config
            self._lay_out(stream, config, now=math.nan)

    def _count(self, problem: str, who: str) -> None:
        self.problems[problem][who] += 1

    def _look_for_leap(self, frame: Frame, stream: Stream, stamp: float) -> None:
        """Note the leap second that a frame flags, if its stamp is the one that jumps."""
        direction = 1 if frame.flags & LEAP_BACKWARDS else -1  # the stamps skip a second that is taken out
        jump = (stamp - stream.last_stamp) * direction
        if _MIN_LEAP_SECONDS < jump <= _MAX_LEAP_SECONDS:
            self._leap = _LeapSecond(frame.second, -direction)
            stream.has_leapt = True

    def _steady_time(self, frame: Frame, stream: Stream) -> float:
        """Return the time of the stream's last frame, on a clock that runs on through a leap second."""
        leap = self._leap
        is_after_leap = frame.second > leap.second or (frame.second == leap.second and stream.has_leapt)
        return stream.last_stamp + leap.shift if is_after_leap else stream.last_stamp

    def _stream_of(self, frame: Frame) -> Stream | None:
        """Find a data frame's stream. A PMU may send its configuration over TCP, and its data from another port."""
        own = self._streams.get(_stream_key(frame))
        if own is not None:
            return own
        host = host_key(frame)
        for key, stream in self._streams.items():
            if _without_port(key) == host and stream.config and stream.config.data_size == len(frame.body):
                return stream
        return None

    def _configure(self, frame: Frame) -> None:
        key = _stream_key(frame)
        who = f"IDCODE {frame.idcode}"
        if key not in self._streams and len(self._streams) >= _MAX_STREAMS:
            self._count(Caution(f"configurations were beyond the limit of {_MAX_STREAMS} streams"), who)
            return
        stream = self._streams.setdefault(key, Stream(frame.idcode))
        try:
            stream.decoder.take(frame)
        except ValueError as error:
            self._count(f"{_BAD_CONFIGURATION} ({error})", who)
        config = stream.decoder.latest
        if config is None or config == stream.config:
            return
        has_sent_data = math.isfinite(stream.last_stamp)
        if has_sent_data:
            self._count(_RECONFIGURED, stream.name)
        else:
            self._first_configs[stream] = config
        self._lay_out(stream, config, now=_stamp(frame, config))

    def _lay_out(self, stream: Stream, config: Config, now: float) -> None:
        """Give the stream this configuration, and each of its signals a column."""
        columns = []
        for signal in _distinct_signals(config):
            name = self._table_name(stream, signal.name, now)
            if name not in self._columns:
                self._columns[name] = len(self.signals)
                self.signals.append(signal._replace(name=name))
            columns.append(self._columns[name])
        stream.config = config
        stream.columns = np.array(columns, int)

    def _table_name(self, stream: Stream, own_name: str, now: float) -> str:
        """Return the table's name for a stream's signal. It gets a number if another stream is using the name."""
        if (stream, own_name) in self._table_names:
            return self._table_names[stream, own_name]
        owner = self._owners.setdefault(own_name, stream)
        is_owner_gone = now - owner.last_stamp > _GONE_SECONDS  # never, if it has sent no data yet
        if owner is stream or is_owner_gone:
            name = own_name
        else:
            number = stream.idcode
            while _numbered(own_name, number) in self._columns:
                number += 1
            name = _numbered(own_name, number)
        self._table_names[stream, own_name] = name
        self._owners[name] = stream
        return name


def _stamp(frame: Frame, config: Config) -> float:
    return frame.second + frame.fraction / config.time_base


def _station(pmu: Pmu) -> str:
    return pmu.station or f"PMU {pmu.idcode}"


def _numbered(name: str, number: int) -> str:
    """Put a number after the station in a signal's name: "West.freq" becomes "West #2.freq"."""
    station, dot, rest = name.partition(".")
    return f"{station} #{number}{dot}{rest}"


def _distinct_signals(config: Config) -> list[Signal]:
    """List a configuration's signals. A name that comes again is numbered."""
    signals = []
    uses: Counter[str] = Counter()
    for pmu in config.pmus:
        for signal in _signals(pmu):
            uses[signal.name] += 1
            if uses[signal.name] > 1:
                signal = signal._replace(name=_numbered(signal.name, uses[signal.name]))
            signals.append(signal)
    return signals


def _signals(pmu: Pmu) -> list[Signal]:
    if is_recording(pmu):
        return [signal_of(analog) for analog in pmu.analogs]
    return _own_signals(pmu) if _has_own_names(pmu) else _foreign_signals(pmu)


def _values(pmu: Pmu, reading: Reading) -> list[float]:
    """List the values of `_signals`."""
    if is_recording(pmu):
        return list(reading.analogs)
    return _own_values(pmu, reading) if _has_own_names(pmu) else _foreign_values(reading)


def _without_angles(reading: Reading) -> Reading:
    return reading._replace(phasors=[(magnitude, math.nan) for magnitude, _ in reading.phasors])


def _has_own_names(pmu: Pmu) -> bool:
    """Tell whether all of a PMU's phasors stand for the project's own channels."""
    return bool(pmu.phasors) and all(map(_OWN_PHASOR.fullmatch, pmu.phasors))


def _own_signals(pmu: Pmu) -> list[Signal]:
    """List the two channels that each phasor stands for."""
    signals = []
    for phasor in pmu.phasors:
        kind, _, place = phasor.partition("_")
        if kind == "delta":
            signals += [Signal(f"delta_{place}", "rad"), Signal(f"freq_{place}", "Hz")]
        else:
            signals += [Signal(f"{kind}a_{place}", "degree"), Signal(f"{kind}m_{place}", "pu")]
    return signals


def _own_values(pmu: Pmu, reading: Reading) -> list[float]:
    """List the values of `_own_signals`. STAT is not among them, so they are lost if it says that they are unusable."""
    values = []
    for phasor, (magnitude, angle) in zip(pmu.phasors, reading.phasors, strict=True):
        if phasor.startswith("delta"):
            values += [angle, reading.frequency]
        else:
            values += [math.degrees(angle), magnitude]
    if reading.stat & UNUSABLE:
        return [math.nan] * len(values)
    return values


def _foreign_signals(pmu: Pmu) -> list[Signal]:
    """List all that a PMU sends, under the name of its station."""
    station = _station(pmu)
    signals = [Signal(f"{station}.stat")]
    for index, phasor in enumerate(pmu.phasors):
        unit = "A" if pmu.is_current(index) else "V"
        about = pmu.phasor_scales[index].component if pmu.phasor_scales else ""
        signals.append(Signal(f"{station}.{phasor}.mag", unit, about))
        signals.append(Signal(f"{station}.{phasor}.ang", "degree", about))
    signals.append(Signal(f"{station}.freq", "Hz"))
    signals.append(Signal(f"{station}.rocof", "Hz/s"))
    signals += [Signal(f"{station}.{analog}") for analog in pmu.analogs]
    signals += [Signal(f"{station}.digital{number}") for number in range(1, pmu.digitals + 1)]
    return signals


def _foreign_values(reading: Reading) -> list[float]:
    """List the values of `_foreign_signals`."""
    values: list[float] = [reading.stat]
    for magnitude, angle in reading.phasors:
        values += [magnitude, math.degrees(angle)]
    return [*values, reading.frequency, reading.rocof, *reading.analogs, *reading.digitals]
