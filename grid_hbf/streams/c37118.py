"""The frames of IEEE C37.118.2, and how to find them in a stream of bytes.

A frame is a prefix, a body and a checksum. `configuration.py` reads the bodies of configuration frames, and `pmu.py`
those of data frames. Words in capitals, such as STAT and FRACSEC, are the standard's names for its fields.
"""

import struct
from binascii import crc_hqx
from collections.abc import Iterator
from typing import NamedTuple

from .._errors import InputError

# The kinds of frame.
DATA = 0
HEADER = 1
CFG1 = 2
CFG2 = 3
COMMAND = 4
CFG3 = 5

# The bodies of command frames.
STOP = 1
START = 2
SEND_HEADER = 3
SEND_CFG1 = 4
SEND_CFG2 = 5
SEND_CFG3 = 6

# The bits of a frame's time flags.
TIME_QUALITY = 0x0F
LEAP = 0x30  # a leap second is pending or has occurred
LEAP_BACKWARDS = 0x40  # that second is taken out, not inserted

MAX_FRAME_BYTES = 65_535

_SYNC_BYTE = 0xAA
_VERSION_SENT = 1
_LATEST_VERSION = 3
_PREFIX = struct.Struct(">BBHHII")  # the sync byte, kind and version, FRAMESIZE, IDCODE, SOC and FRACSEC
_FRACTION_BITS = 24  # the low bits of FRACSEC; the time flags are above them
_CHECKSUM_BYTES = 2
_CHECKSUM_SEED = 0xFFFF
_MIN_FRAME_BYTES = _PREFIX.size + _CHECKSUM_BYTES

# Noise can look like the start of many long frames. A budget of bytes bounds the time that their checksums take:
# each failed check is paid from it, and each byte that arrives adds to it.
_MAX_BUDGET_BYTES = 20_000_000
_MIN_BUDGET_BYTES = 2000
_BUDGET_PER_BYTE = 100

Sender = tuple[object, ...]  # an address and a port, or nothing for a file of raw frames


class Frame(NamedTuple):
    """One frame, with its body still encoded."""

    kind: int
    idcode: int
    second: int  # Unix time
    fraction: int  # of a second, in counts of the configuration's time base
    body: bytes
    flags: int = 0  # of the time: leap seconds, and in the low four bits its quality
    sender: Sender = ()

    def encode(self) -> bytes:
        size = _MIN_FRAME_BYTES + len(self.body)
        if size > MAX_FRAME_BYTES:
            raise InputError(
                f"These sensors need a C37.118 frame of {size} bytes; the standard allows {MAX_FRAME_BYTES}."
            )
        kind_and_version = self.kind << 4 | _VERSION_SENT
        fracsec = self.flags << _FRACTION_BITS | self.fraction
        content = _PREFIX.pack(_SYNC_BYTE, kind_and_version, size, self.idcode, self.second, fracsec) + self.body
        return content + crc_hqx(content, _CHECKSUM_SEED).to_bytes(_CHECKSUM_BYTES)


class Splitter:
    """Finds whole frames with a good checksum in bytes that arrive in any pieces.

    `skipped` counts the bytes between them.
    """

    def __init__(self, sender: Sender = ()) -> None:
        self.skipped = 0
        self._sender = sender
        self._buffer = b""
        self._budget = _MAX_BUDGET_BYTES

    @property
    def pending(self) -> int:
        """The number of bytes that are held because they may begin a frame."""
        return len(self._buffer)

    def feed(self, data: bytes) -> Iterator[Frame]:
        """Take more bytes, and return the frames that they complete."""
        buffer = self._buffer + data
        self._budget = min(self._budget + _BUDGET_PER_BYTE * len(data), _MAX_BUDGET_BYTES)
        frames = []
        consumed = 0  # the end of the last good frame
        keep_from = len(buffer)  # the start of the first unfinished frame after that
        start = buffer.find(_SYNC_BYTE)
        while start >= 0:
            size = _stated_size(buffer, start)
            search_from = start + 1
            if start + size > len(buffer):
                # It may be a frame still arriving, or noise. A good frame further on settles that.
                keep_from = min(keep_from, start)
            elif size and self._has_good_checksum(buffer, start, size):
                frames.append(self._decode(buffer, start, size))
                self.skipped += start - consumed
                consumed = start + size
                search_from = consumed
                keep_from = len(buffer)
            start = buffer.find(_SYNC_BYTE, search_from)
        self.skipped += keep_from - consumed
        self._buffer = buffer[keep_from:]
        return iter(frames)

    def _has_good_checksum(self, buffer: bytes, start: int, size: int) -> bool:
        """Check a frame if the budget allows it, and pay for a failure."""
        if size < self._budget and crc_hqx(buffer[start : start + size], _CHECKSUM_SEED) == 0:
            return True
        self._budget = max(self._budget - size, _MIN_BUDGET_BYTES)
        return False

    def _decode(self, buffer: bytes, start: int, size: int) -> Frame:
        _, kind_and_version, _, idcode, second, fracsec = _PREFIX.unpack_from(buffer, start)
        flags, fraction = divmod(fracsec, 1 << _FRACTION_BITS)
        body = buffer[start + _PREFIX.size : start + size - _CHECKSUM_BYTES]
        return Frame(kind_and_version >> 4, idcode, second, fraction, body, flags, self._sender)


def _stated_size(buffer: bytes, start: int) -> int:
    """Return the size of the frame whose sync byte is at `start`, or zero if no frame can begin so.

    Until its size has arrived, a frame is taken to be as long as any can be.
    """
    arrived = len(buffer) - start
    if arrived >= 2:
        kind, version = divmod(buffer[start + 1], 16)
        if kind > CFG3 or not 1 <= version <= _LATEST_VERSION:
            return 0
    if arrived < 4:
        return MAX_FRAME_BYTES
    size = int.from_bytes(buffer[start + 2 : start + 4])
    return size if size >= _MIN_FRAME_BYTES else 0
