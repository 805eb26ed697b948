"""Writes packets as C37.118 frames: a model's channels as phasors, or a recording's signals as they are."""

import math
import time
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._types import Array
from ..model import Model
from .c37118 import CFG2, CFG3, DATA, Frame
from .configuration import NAME_LENGTH, Config
from .pmu import CURRENT_UNIT, FLOAT_ANALOGS, FLOAT_FREQUENCY, FLOAT_PHASORS, POLAR, Pmu
from .recorded_signals import recording_pmu
from .screening import is_mark
from .source import Source

IDCODE = 1
_TIME_BASE = 1_000_000  # counts in a second
_FORMAT_BITS = POLAR | FLOAT_PHASORS | FLOAT_ANALOGS | FLOAT_FREQUENCY
_PHASOR_UNIT = 1  # the size of a count, which does not apply to floats
_MARK = -9999.0
_MAX_RATE = 0x7FFF  # that a configuration can state
_MAX_SIGNALS = 16_000  # that fit a data frame, and a datagram


class Sensing(NamedTuple):
    """What an encoder needs to know of a model."""

    channels: list[str]
    rate: float
    hz: float


class FrameEncoder(ABC):
    """Writes the frames of one stream."""

    config: Config

    @abstractmethod
    def config_frames(self, kind: int) -> list[bytes]:
        """Return the answer to a request for this kind of configuration."""

    def data_frame(self, packet: Array, tick: int) -> bytes:
        """Return a packet as a data frame. `tick` counts frames since 1970."""
        second, frame_in_second = divmod(tick, round(self.config.rate))
        fraction = round(frame_in_second * _TIME_BASE / self.config.rate)
        return Frame(DATA, IDCODE, second, fraction, self._data_body(packet)).encode()

    @abstractmethod
    def _data_body(self, packet: Array) -> bytes: ...


class SignalEncoder(FrameEncoder):
    """Writes a recording's signals as the analogs of one PMU, under their own names and in their own units."""

    def __init__(self, source: Source) -> None:
        if source.rate != round(source.rate) or not 1 <= source.rate <= _MAX_RATE:
            raise InputError(
                f"{source.name}: its times imply {source.rate:g} frames a second, and C37.118 needs a whole rate up "
                f"to {_MAX_RATE}. If the times mislead, give --rate."
            )
        if len(source.signals) > _MAX_SIGNALS:
            raise InputError(f"{source.name} has {len(source.signals)} signals; a stream has room for {_MAX_SIGNALS}.")
        self._pmu = recording_pmu(source, IDCODE, _FORMAT_BITS)
        self._is_reading = np.array([not signal.name.endswith(".stat") for signal in source.signals])
        self.config = Config(_TIME_BASE, (self._pmu,), source.rate)

    def config_frames(self, kind: int) -> list[bytes]:
        """Return a CFG-3 whatever is asked for, since no other kind has room for the names."""
        return [Frame(CFG3, IDCODE, int(time.time()), 0, body).encode() for body in self.config.encode_cfg3()]

    def _data_body(self, packet: Array) -> bytes:
        """All marks for "no value" become one, because -999.99 would not be known again in single precision."""
        is_marked = is_mark(packet) & (self._is_reading | (abs(packet) > np.finfo(np.float32).max))
        stat = 0
        frequency = rocof = math.nan
        return self._pmu.layout.pack(stat, frequency, rocof, *np.where(is_marked, _MARK, packet).tolist())


class Encoder(FrameEncoder):
    """Writes a model's packets as frames, with one PMU for each machine or bus that has a channel.

    A channel that the scenario lacks is sent as NaN.
    """

    def __init__(self, model: Model | Sensing) -> None:
        if model.rate != round(model.rate) or model.hz not in (50, 60):
            raise InputError(
                f"C37.118 needs a whole rate and 50 or 60 Hz, not {model.rate:g} frames a second at {model.hz:g} Hz."
            )
        pmus = []
        for idcode, (station, phasors) in enumerate(_phasors_by_station(model.channels).items(), 1):
            units = tuple(_phasor_unit(phasor) for phasor in phasors)
            pmus.append(Pmu(station, idcode, _FORMAT_BITS, tuple(phasors), units, int(model.hz)))
        self.config = Config(_TIME_BASE, tuple(pmus), model.rate)
        self._channels = model.channels
        self._hz = model.hz
        self.config_frame(CFG2)  # refuses a configuration that is too large

    def config_frame(self, kind: int) -> bytes:
        """Return a CFG-1 or a CFG-2, which have the same body."""
        return Frame(kind, IDCODE, int(time.time()), 0, self.config.encode()).encode()

    def config_frames(self, kind: int) -> list[bytes]:
        return [] if kind == CFG3 else [self.config_frame(kind)]

    def _data_body(self, packet: Array) -> bytes:
        values = dict(zip(self._channels, packet.tolist(), strict=True))
        return b"".join(self._encode_reading(pmu, values) for pmu in self.config.pmus)

    def _encode_reading(self, pmu: Pmu, values: dict[str, float]) -> bytes:
        """Return a PMU's part of a data frame. A rotor's phasor has length one; a bus reports the nominal frequency."""
        phasor_numbers: list[float] = []
        frequency = self._hz
        for phasor in pmu.phasors:
            kind, _, place = phasor.partition("_")
            if kind == "delta":
                magnitude = 1.0
                angle = values.get(f"delta_{place}", math.nan)
                frequency = values.get(f"freq_{place}", math.nan)
            else:
                magnitude = values.get(f"{kind}m_{place}", math.nan)
                angle = math.radians(values.get(f"{kind}a_{place}", math.nan))
            wrapped_angle = (angle + math.pi) % math.tau - math.pi
            phasor_numbers += [magnitude, wrapped_angle]
        stat = 0
        rocof = 0
        return pmu.layout.pack(stat, *phasor_numbers, frequency, rocof)


def _phasors_by_station(channels: list[str]) -> dict[str, list[str]]:
    """Group channels into phasors: va_4 and vm_4 are v_4 at "BUS 4", and delta_1 and freq_1 are delta_1 at "GEN 1"."""
    stations: dict[str, list[str]] = {}
    for channel in channels:
        kind, _, place = channel.partition("_")
        bus = place.partition("_")[0]
        if kind in ("delta", "freq"):
            station = f"GEN {bus}"
            phasor = f"delta_{bus}"
        else:
            station = f"BUS {bus}"
            phasor = f"{kind[0]}_{place}"
        if len(phasor) > NAME_LENGTH:
            raise InputError(f"C37.118 names have up to {NAME_LENGTH} characters, too few for {channel}.")
        phasors = stations.setdefault(station, [])
        if phasor not in phasors:
            phasors.append(phasor)
    return stations


def _phasor_unit(phasor: str) -> int:
    return CURRENT_UNIT | _PHASOR_UNIT if phasor.startswith("i") else _PHASOR_UNIT
