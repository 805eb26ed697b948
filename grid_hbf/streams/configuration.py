"""The configuration frames of C37.118, which say what a stream's data frames hold.

CFG-1 and CFG-2 have the same layout. CFG-3 has names of any length and scales for its values, and may come in
fragments.
"""

import math
import struct
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

from .c37118 import CFG1, CFG2, CFG3, MAX_FRAME_BYTES, Frame
from .pmu import CURRENT_UNIT, AnalogScale, PhasorScale, Pmu, Reading

NAME_LENGTH = 16  # characters, in a CFG-2
LONG_NAME_BYTES = 255  # in a CFG-3
_NAMES_PER_DIGITAL = 16  # one for each bit of the word
_TIME_BASE_MASK = 0xFFFFFF  # the top byte of TIME_BASE is no part of the number
_FNOM_50_HZ = 1  # a bit of FNOM; without it the nominal frequency is 60 Hz

# A phasor's type in a CFG-3: one bit for a current, and three for the component.
_CURRENT_BIT = 0x08
_COMPONENT_MASK = 0x07
_COMPONENTS = ("zero sequence", "positive sequence", "negative sequence", "", "phase A", "phase B", "phase C", "")

# The parts of a CFG-3 that are not used.
_DIGITAL_MASK_BYTES = 4
_PLACE_AND_SERVICE_BYTES = 21  # latitude, longitude, elevation, class of service, window and delay

# A CFG-3 begins with the index of its fragment. That is zero if it comes whole.
_FIRST_FRAGMENT = 1
_LAST_FRAGMENT = 0xFFFF
_FRAGMENT_BYTES = 60_000  # as they are sent, so that one fits a datagram
_MAX_FRAGMENTED_BYTES = 100 * MAX_FRAME_BYTES


@dataclass(frozen=True)
class Config:
    """A stream's configuration."""

    time_base: int  # the counts of a frame's fraction in one second
    pmus: tuple[Pmu, ...]
    rate: float  # frames a second

    @classmethod
    def decode(cls, body: bytes, kind: int = CFG2) -> "Config":
        """Read a frame's body, and raise ValueError if it is unsound.

        A CFG-3's body is that of all its fragments, without their index.
        """
        cursor = _Cursor(body)
        time_base, pmu_count = cursor.take("IH")
        time_base &= _TIME_BASE_MASK
        read_pmu = _read_cfg3_pmu if kind == CFG3 else _read_cfg2_pmu
        pmus = tuple(read_pmu(cursor) for _ in range(pmu_count))
        (rate,) = cursor.take("h")
        if not time_base or not rate or not pmus:
            raise ValueError("its time base, rate or number of PMUs is zero")
        if rate < 0:  # it counts the seconds for each frame
            rate = -1 / rate
        return cls(time_base, pmus, rate)

    def encode(self) -> bytes:
        """Return the body of a CFG-2. The PMUs must have phasors only, which is all that the project sends."""
        head = struct.pack(">IH", self.time_base, len(self.pmus))
        pmus = b"".join(_encode_pmu(pmu) for pmu in self.pmus)
        return head + pmus + struct.pack(">h", round(self.rate))

    def encode_cfg3(self) -> list[bytes]:
        """Return the bodies of a CFG-3's fragments. The PMUs must have analogs only."""
        head = struct.pack(">IH", self.time_base, len(self.pmus))
        pmus = b"".join(_encode_cfg3_pmu(pmu) for pmu in self.pmus)
        body = head + pmus + struct.pack(">h", round(self.rate))
        pieces = [body[start : start + _FRAGMENT_BYTES] for start in range(0, len(body), _FRAGMENT_BYTES)]
        indexes = [*range(_FIRST_FRAGMENT, len(pieces)), _LAST_FRAGMENT] if len(pieces) > 1 else [0]
        return [index.to_bytes(2) + piece for index, piece in zip(indexes, pieces, strict=True)]

    def joined(self, earlier: "Config") -> "Config":
        """Return the configuration that holds when this one follows `earlier`.

        If a CFG-2 and a CFG-3 describe the same data, the first one's names stay, with the scales of the CFG-3.
        """
        is_same_data = self._data_layout() == earlier._data_layout() and self.rate == earlier.rate
        if not is_same_data or self._has_scales() == earlier._has_scales():
            return self
        cfg3 = self if self._has_scales() else earlier
        pmus = tuple(
            replace(named, phasor_scales=scaled.phasor_scales, analog_scales=scaled.analog_scales)
            for named, scaled in zip(earlier.pmus, cfg3.pmus, strict=True)
        )
        return replace(self, pmus=pmus)

    @cached_property
    def offsets(self) -> list[int]:
        """Where each PMU's part of a data frame's body begins, with its STAT word."""
        ends = accumulate(pmu.layout.size for pmu in self.pmus[:-1])
        return [0, *ends]

    @cached_property
    def data_size(self) -> int:
        """The number of bytes in a data frame's body."""
        return sum(pmu.layout.size for pmu in self.pmus)

    def readings(self, body: bytes) -> list[Reading] | None:
        """Decode a data frame's body. Return None if it does not have this configuration's size."""
        if len(body) != self.data_size:
            return None
        return [pmu.decode(body, offset) for pmu, offset in zip(self.pmus, self.offsets, strict=True)]

    def _data_layout(self) -> list[tuple[int, int, str]]:
        return [(pmu.idcode, pmu.format_bits, pmu.layout.format) for pmu in self.pmus]

    def _has_scales(self) -> bool:
        return any(pmu.phasor_scales for pmu in self.pmus)


class ConfigDecoder:
    """Decodes the configuration frames of one stream, and keeps the configuration that holds in `latest`."""

    def __init__(self) -> None:
        self.latest: Config | None = None
        self._fragments = b""

    def take(self, frame: Frame) -> None:
        """Follow a frame of any kind. Raise ValueError for an unsound configuration."""
        # A CFG-1 says only what a PMU could send, so it is used for want of any other.
        is_used = frame.kind in (CFG2, CFG3) or (frame.kind == CFG1 and self.latest is None)
        if not is_used:
            return
        body = self._reassemble(frame.body) if frame.kind == CFG3 else frame.body
        if body is None:
            return
        config = Config.decode(body, frame.kind)
        self.latest = config.joined(self.latest) if self.latest else config

    def _reassemble(self, fragment: bytes) -> bytes | None:
        """Add a fragment of a CFG-3. Return the whole body, or None if more is to come."""
        index = int.from_bytes(fragment[:2])
        earlier = self._fragments[:_MAX_FRAGMENTED_BYTES] if index > _FIRST_FRAGMENT else b""
        self._fragments = earlier + fragment[2:]
        if _FIRST_FRAGMENT <= index < _LAST_FRAGMENT:
            return None
        return self._fragments


class _Cursor:
    """Reads the fields of a frame's body, one after another."""

    def __init__(self, body: bytes) -> None:
        self._body = body
        self._position = 0

    def take(self, layout: str) -> tuple:
        """Read fields that are given in the notation of `struct`."""
        start = self._position
        self._position += struct.calcsize(f">{layout}")
        if self._position > len(self._body):
            raise ValueError("it is shorter than its own counts say")
        return struct.unpack_from(f">{layout}", self._body, start)

    def skip(self, size: int) -> None:
        self.take(f"{size}x")

    def fixed_name(self) -> str:
        """Read a name of a CFG-2, which is padded to a fixed length."""
        return self._text(NAME_LENGTH, "latin-1")

    def counted_name(self) -> str:
        """Read a name of a CFG-3, which has its length before it."""
        (length,) = self.take("B")
        return self._text(length, "utf-8")

    def nominal_hz(self) -> int:
        """Read FNOM and the count of changes, with which each PMU's part ends."""
        fnom, _ = self.take("HH")
        return 50 if fnom & _FNOM_50_HZ else 60

    def _text(self, size: int, encoding: str) -> str:
        (raw,) = self.take(f"{size}s")
        text = raw.decode(encoding, "replace")
        return "".join(filter(str.isprintable, text)).strip()


def _read_cfg2_pmu(cursor: _Cursor) -> Pmu:
    station = cursor.fixed_name()
    idcode, format_bits, phasor_count, analog_count, digital_count = cursor.take("5H")
    phasors = tuple(cursor.fixed_name() for _ in range(phasor_count))
    analogs = tuple(cursor.fixed_name() for _ in range(analog_count))
    cursor.skip(NAME_LENGTH * _NAMES_PER_DIGITAL * digital_count)
    phasor_units = cursor.take(f"{phasor_count}I")
    cursor.take(f"{analog_count + digital_count}I")  # their units are not used
    hz = cursor.nominal_hz()
    return Pmu(station, idcode, format_bits, phasors, phasor_units, hz, analogs, digital_count)


def _read_cfg3_pmu(cursor: _Cursor) -> Pmu:
    station = cursor.counted_name()
    idcode, format_bits, phasor_count, analog_count, digital_count = cursor.take("H16x4H")  # without the global ID
    phasors = tuple(cursor.counted_name() for _ in range(phasor_count))
    analogs = tuple(cursor.counted_name() for _ in range(analog_count))
    for _ in range(_NAMES_PER_DIGITAL * digital_count):
        cursor.counted_name()

    phasor_units = []
    phasor_scales = []
    for _ in range(phasor_count):
        phasor_type, factor, angle_offset = cursor.take("2xBxff")
        phasor_units.append(CURRENT_UNIT if phasor_type & _CURRENT_BIT else 0)
        component = _COMPONENTS[phasor_type & _COMPONENT_MASK]
        phasor_scales.append(PhasorScale(factor or 1.0, angle_offset, component))
    analog_scales = tuple(AnalogScale(*cursor.take("ff")) for _ in range(analog_count))
    cursor.skip(_DIGITAL_MASK_BYTES * digital_count + _PLACE_AND_SERVICE_BYTES)
    hz = cursor.nominal_hz()
    return Pmu(
        station=station,
        idcode=idcode,
        format_bits=format_bits,
        phasors=phasors,
        phasor_units=tuple(phasor_units),
        hz=hz,
        analogs=analogs,
        digitals=digital_count,
        phasor_scales=tuple(phasor_scales),
        analog_scales=analog_scales,
    )


def _encode_pmu(pmu: Pmu) -> bytes:
    """Return a PMU's part of a CFG-2, with no analogs, no digitals and no changes counted."""
    phasor_count = len(pmu.phasors)
    fnom = _FNOM_50_HZ if pmu.hz == 50 else 0
    fields = [
        _encode_name(pmu.station),
        struct.pack(">5H", pmu.idcode, pmu.format_bits, phasor_count, 0, 0),
        *map(_encode_name, pmu.phasors),
        struct.pack(f">{phasor_count}IHH", *pmu.phasor_units, fnom, 0),
    ]
    return b"".join(fields)


def _encode_cfg3_pmu(pmu: Pmu) -> bytes:
    """Return a PMU's part of a CFG-3, with no phasors, no digitals, and analogs that need no scaling."""
    fnom = _FNOM_50_HZ if pmu.hz == 50 else 0
    fields = [
        _encode_counted_name(pmu.station),
        struct.pack(">H16x4H", pmu.idcode, pmu.format_bits, 0, len(pmu.analogs), 0),
        *map(_encode_counted_name, pmu.analogs),
        struct.pack(">ff", 1, 0) * len(pmu.analogs),
        struct.pack(">fffcii", math.inf, math.inf, math.inf, b"M", 0, 0),  # an infinite place is an unknown one
        struct.pack(">HH", fnom, 0),
    ]
    return b"".join(fields)


def _encode_counted_name(name: str) -> bytes:
    encoded = name.encode()
    return len(encoded).to_bytes(1) + encoded


def _encode_name(name: str) -> bytes:
    return name.encode("ascii").ljust(NAME_LENGTH)[:NAME_LENGTH]
