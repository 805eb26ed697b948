"""The frames of IEEE C37.118.2: splitting, configurations (CFG-2 and CFG-3), data and commands."""

import math
import struct
from binascii import crc_hqx
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

from .._errors import InputError

DATA, HEADER, CFG1, CFG2, COMMAND, CFG3 = range(6)
STOP, START, SEND_HEADER, SEND_CFG1, SEND_CFG2, SEND_CFG3 = range(1, 7)
POLAR, FLOAT_PHASORS, FLOAT_ANALOGS, FLOAT_FREQUENCY = 1, 2, 4, 8
UNUSABLE = 0xE000  # STAT: an error, test mode, or no time synchronisation
CHANGED = 0x0400  # STAT: the configuration is about to change, or just has
LEAP, LEAP_BACKWARDS = 0x30, 0x40  # time flags: a leap second is pending or has occurred, and it is taken out
LAST_FRAGMENT = 0xFFFF
MAX_FRAME = 65_535
_BY_ARRIVAL = 0x1000  # STAT: the time stamp was made up by a concentrator
_COMPONENTS = ("zero sequence", "positive sequence", "negative sequence", "", "phase A", "phase B", "phase C", "")
_PREFIX = struct.Struct(">BBHHII")
_ABSENT = -0x8000


class Frame(NamedTuple):
    kind: int
    idcode: int
    second: int
    fraction: int  # of the configuration's time base
    body: bytes
    flags: int = 0  # of the time: leap seconds, and in the low four bits its quality
    sender: tuple[object, ...] = ()  # its address and port

    def encode(self) -> bytes:
        size = _PREFIX.size + len(self.body) + 2
        if size > MAX_FRAME:
            raise InputError(f"These sensors need a C37.118 frame of {size} bytes; the standard allows {MAX_FRAME}.")
        frame = (
            _PREFIX.pack(0xAA, self.kind << 4 | 1, size, self.idcode, self.second, self.flags << 24 | self.fraction)
            + self.body
        )
        return frame + crc_hqx(frame, 0xFFFF).to_bytes(2)


class Splitter:
    """Finds whole frames with a good checksum in bytes that arrive in any pieces, and counts the bytes between."""

    def __init__(self, sender: tuple[object, ...] = ()) -> None:
        self.skipped, self._sender = 0, sender
        self._buffer, self._credit = b"", 2e7

    @property
    def pending(self) -> int:
        return len(self._buffer)

    def feed(self, data: bytes) -> Iterator[Frame]:
        buffer, self._credit = self._buffer + data, min(self._credit + 100 * len(data), 2e7)
        frames, done, at, waiting = [], 0, 0, None
        while (at := buffer.find(0xAA, at)) >= 0:
            size = int.from_bytes(buffer[at + 2 : at + 4]) if at + 4 <= len(buffer) else MAX_FRAME
            version = buffer[at + 1] if at + 1 < len(buffer) else 1
            if version >> 4 <= CFG3 and 1 <= version & 15 <= 3 and size >= _PREFIX.size + 2:
                if at + size > len(buffer):
                    # It may be a frame still arriving, or noise. A good frame further on settles that.
                    waiting = at if waiting is None else waiting
                elif size < self._credit and crc_hqx(buffer[at : at + size], 0xFFFF) == 0:
                    _, _, _, idcode, second, fraction = _PREFIX.unpack_from(buffer, at)
                    body, (flags, fraction) = buffer[at + _PREFIX.size : at + size - 2], divmod(fraction, 2**24)
                    frames.append(Frame(version >> 4, idcode, second, fraction, body, flags, self._sender))
                    self.skipped += at - done
                    done = at = at + size
                    waiting = None
                    continue
                else:  # the credit bounds the time that checksums of noise can take
                    self._credit = max(self._credit - size, 2000)
            at += 1
        keep = len(buffer) if waiting is None else waiting
        self.skipped, self._buffer = self.skipped + keep - done, buffer[keep:]
        return iter(frames)


class Reading(NamedTuple):
    """One PMU's part of a data frame. Phasors are (magnitude, angle in radians)."""

    stat: int
    phasors: list[tuple[float, float]]
    frequency: float
    rocof: float = 0.0
    analogs: tuple[float, ...] = ()
    digitals: tuple[int, ...] = ()

    def is_timed(self, flags: int) -> bool:
        """Whether its clock is known to 100 µs, which is two degrees. `flags` are its frame's."""
        return flags & 15 < 6 and self.stat >> 6 & 7 < 5 and not self.stat & _BY_ARRIVAL


@dataclass(frozen=True)
class Pmu:
    station: str
    idcode: int
    form: int
    phasors: tuple[str, ...]
    phasor_units: tuple[int, ...]  # PHUNIT: the top byte is 1 for a current; the rest is 10⁻⁵ V or A per count
    hz: int
    analogs: tuple[str, ...] = ()
    digitals: int = 0
    # CFG-3 alone has these: each phasor's factor, the radians to take off its angle and what it is; each analog's
    # factor and offset.
    scales: tuple[tuple[float, float, str], ...] = ()
    analog_scales: tuple[tuple[float, float], ...] = ()

    @cached_property
    def layout(self) -> struct.Struct:
        phasor = "ff" if self.form & FLOAT_PHASORS else "Hh" if self.form & POLAR else "hh"
        frequency, analog = "ff" if self.form & FLOAT_FREQUENCY else "hh", "f" if self.form & FLOAT_ANALOGS else "h"
        return struct.Struct(
            f">H{phasor * len(self.phasors)}{frequency}{analog * len(self.analogs)}{'H' * self.digitals}"
        )

    def decode(self, body: bytes, offset: int) -> Reading:
        stat, *values = self.layout.unpack_from(body, offset)
        end, analogs = 2 * len(self.phasors), len(self.analogs)
        phasors = [self._phasor(at, *values[2 * at : 2 * at + 2]) for at in range(len(self.phasors))]
        frequency, rocof, *rest = values[end:]
        if not self.form & FLOAT_FREQUENCY:
            frequency, rocof = self.hz + _present(frequency) / 1000, _present(rocof) / 100
        levels = rest[:analogs] if self.form & FLOAT_ANALOGS else [*map(_present, rest[:analogs])]
        if self.analog_scales:
            levels = [factor * level + zero for level, (factor, zero) in zip(levels, self.analog_scales, strict=True)]
        return Reading(stat, phasors, frequency, rocof, tuple(levels), tuple(rest[analogs:]))

    def _phasor(self, at: int, first: float, second: float) -> tuple[float, float]:
        is_float = self.form & FLOAT_PHASORS
        if not is_float and second == _ABSENT and (self.form & POLAR or first == _ABSENT):
            return math.nan, math.nan
        factor, turn = (
            self.scales[at][:2] if self.scales else (1 if is_float else self.phasor_units[at] % 2**24 * 1e-5, 0)
        )
        if self.form & POLAR:
            return factor * first, second * (1 if is_float else 1e-4) - turn
        return factor * math.hypot(first, second), math.atan2(second, first) - turn


def _present(count: int) -> float:
    return math.nan if count == _ABSENT else count


class _Cursor:
    def __init__(self, body: bytes) -> None:
        self._body, self._at = body, 0

    def take(self, layout: str) -> tuple:
        self._at += (size := struct.calcsize(f">{layout}"))
        if self._at > len(self._body):
            raise ValueError("it is shorter than its own counts say")
        return struct.unpack(f">{layout}", self._body[self._at - size : self._at])

    def names(self, count: int, fixed: bool) -> tuple[str, ...]:
        """Of 16 characters in CFG-2. In CFG-3 each has its length before it."""
        texts = (self.take("16s" if fixed else f"{self.take('B')[0]}s")[0] for _ in range(count))
        decoded = (text.decode("latin-1" if fixed else "utf-8", "replace") for text in texts)
        return tuple("".join(filter(str.isprintable, text)).strip() for text in decoded)

    def pmu(self, is_cfg3: bool) -> Pmu:
        (station,), (idcode, form, phasors, analogs, digitals) = (
            self.names(1, not is_cfg3),
            self.take("H16x4H" if is_cfg3 else "5H"),
        )
        labels, scales, analog_scales = self.names(phasors + analogs + 16 * digitals, not is_cfg3), [], []
        if is_cfg3:
            kinds = [self.take("2xBxff") for _ in range(phasors)]
            units = tuple((kind >> 3 & 1) << 24 for kind, _, _ in kinds)
            scales = [(factor or 1.0, turn, _COMPONENTS[kind & 7]) for kind, factor, turn in kinds]
            analog_scales = [self.take("ff") for _ in range(analogs)]
            self.take(f"{4 * digitals + 21}x")  # masks, place, class of service, window and delay
        else:
            units = self.take(f"{phasors + analogs + digitals}I")[:phasors]
        hz, others = 50 if self.take("HH")[0] & 1 else 60, labels[phasors : phasors + analogs]
        return Pmu(station, idcode, form, labels[:phasors], units, hz, others, digitals, (*scales,), (*analog_scales,))


@dataclass(frozen=True)
class Config:
    time_base: int
    pmus: tuple[Pmu, ...]
    rate: float

    @classmethod
    def decode(cls, body: bytes, kind: int = CFG2) -> "Config":
        """A CFG-3's body is that of all its fragments, without their index. Raises ValueError if it is unsound."""
        cursor = _Cursor(body)
        time_base, count = cursor.take("IH")
        pmus, (rate,) = tuple(cursor.pmu(kind == CFG3) for _ in range(count)), cursor.take("h")
        if not time_base & 0xFFFFFF or not rate or not pmus:
            raise ValueError("its time base, rate or number of PMUs is zero")
        return cls(time_base & 0xFFFFFF, pmus, rate if rate > 0 else -1 / rate)

    def joined(self, earlier: "Config") -> "Config":
        """If a CFG-2 and a CFG-3 describe the same data, the first one's names stay, with the scales of the CFG-3."""
        shapes = [[(pmu.idcode, pmu.form, pmu.layout.format) for pmu in config.pmus] for config in (self, earlier)]
        if shapes[0] != shapes[1] or self.rate != earlier.rate or self._has_scales == earlier._has_scales:
            return self
        pairs = zip(earlier.pmus, (self if self._has_scales else earlier).pmus, strict=True)
        pmus = (replace(old, scales=new.scales, analog_scales=new.analog_scales) for old, new in pairs)
        return replace(self, pmus=tuple(pmus))

    @property
    def _has_scales(self) -> bool:
        return any(pmu.scales for pmu in self.pmus)

    def encode(self) -> bytes:
        """For PMUs with phasors only, which is all that the project sends."""
        body = struct.pack(">IH", self.time_base, len(self.pmus))
        for pmu in self.pmus:
            station, *labels = (name.encode("ascii").ljust(16)[:16] for name in (pmu.station, *pmu.phasors))
            body += station + struct.pack(">5H", pmu.idcode, pmu.form, len(labels), 0, 0) + b"".join(labels)
            body += struct.pack(f">{len(labels)}IHH", *pmu.phasor_units, pmu.hz == 50, 0)
        return body + struct.pack(">h", round(self.rate))

    def readings(self, body: bytes) -> list[Reading] | None:
        """None if the data frame does not have this configuration's size."""
        if len(body) != self.offsets[-1]:
            return None
        return [pmu.decode(body, offset) for pmu, offset in zip(self.pmus, self.offsets, strict=False)]

    @cached_property
    def offsets(self) -> list[int]:
        """Where each PMU's part of a data frame begins, with its STAT word, and where the last one ends."""
        return [0, *accumulate(pmu.layout.size for pmu in self.pmus)]


class Configurations:
    """Decodes the configuration frames of one stream, whose CFG-3 may come in fragments."""

    def __init__(self) -> None:
        self.latest: Config | None = None
        self._fragments = b""

    def take(self, frame: Frame) -> None:
        """Raises ValueError for an unsound frame."""
        body = frame.body
        if frame.kind == CFG3:
            index = int.from_bytes(body[:2])
            body = self._fragments = (self._fragments[: 100 * MAX_FRAME] if index > 1 else b"") + body[2:]
            if 0 < index < LAST_FRAGMENT:
                return
        if frame.kind in (CFG2, CFG3) or (frame.kind == CFG1 and self.latest is None):
            config = Config.decode(body, frame.kind)
            self.latest = config.joined(self.latest) if self.latest else config
