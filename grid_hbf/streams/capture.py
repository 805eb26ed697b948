"""C37.118 frames from a file: raw bytes as a PMU sent them, or a pcap or pcapng capture."""

import heapq
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from .._errors import InputError
from .._files import is_foreign, open_binary
from .._sheets import is_sheet
from .c37118 import Frame, Splitter

_PCAP = (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\xa1\xb2\x3c\x4d", b"\x0a\x0d\x0d\x0a")
_MAX_FLOWS, _MAX_EARLY = 4096, 32
_SEARCH_BYTES = 1_000_000  # without a frame, after which the file is taken to be something else
T = TypeVar("T")


def _recent(known: dict[Any, T], flow: Any, new: Callable[[], T]) -> T:
    """What is kept for a flow. Among too many, the one that has been silent longest is forgotten."""
    known[flow] = known.pop(flow, None) or new()
    if len(known) > _MAX_FLOWS:
        del known[next(iter(known))]
    return known[flow]


def is_capture(path: Path) -> bool:
    """Whether the file is binary. UTF-16 text and binary tables are left to the reader of tables."""
    with open_binary(path) as file:
        head = file.read(4096)
    if head.startswith((b"\xff\xfe", b"\xfe\xff")) or is_foreign(head) or is_sheet(path):
        return False
    controls = sum(0 < byte < 9 or 13 < byte < 26 for byte in head)
    return head.startswith((*_PCAP, b"\xaa")) or controls > len(head) / 100 or any(Splitter().feed(head))


class Capture:
    def __init__(self, path: Path) -> None:
        self.path, self.progress, self.skipped = path, 0.0, 0

    def frames(self) -> Iterator[Frame]:
        splitters: dict[Any, Splitter] = {}
        with open_binary(self.path) as file:
            size, packets, found = max(self.path.stat().st_size, 1), file.read(4) in _PCAP, False
            file.seek(0)
            pieces = (
                self._payloads(file) if packets else (((), piece) for piece in iter(lambda: file.read(65_536), b""))
            )
            for flow, piece in pieces:
                self.progress = file.tell() / size
                for frame in _recent(splitters, flow, partial(Splitter, flow[:2])).feed(piece):
                    found = True
                    yield frame
                if not found and not packets and file.tell() > _SEARCH_BYTES:
                    break
        self.skipped = 0 if packets else sum(splitter.skipped + splitter.pending for splitter in splitters.values())

    def _payloads(self, file: BinaryIO) -> Iterator[tuple[Any, bytes]]:
        """Each TCP or UDP flow's bytes, in order and without what TCP sent twice."""
        import dpkt

        links = {0: dpkt.loopback.Loopback, 1: dpkt.ethernet.Ethernet, 113: dpkt.sll.SLL, 276: dpkt.sll2.SLL2}
        streams: dict[Any, _TcpStream] = {}
        fragmented: tuple[Any, Any] = None, None  # the last split datagram, and its flow
        try:
            reader = dpkt.pcap.UniversalReader(_Bounded(file))
            link = links.get(reader.datalink())
            for _, raw in reader:
                try:
                    packet = link(raw).data if link else dpkt.ip.IP(raw)
                    segment, datagram = packet.data, (packet.src, getattr(packet, "id", None))
                    if getattr(packet, "offset", 0) and datagram == fragmented[0]:
                        flow, data = fragmented[1], bytes(segment)
                    else:
                        flow, data = (packet.src, segment.sport, packet.dst, segment.dport), bytes(segment.data)
                    fragmented = (datagram, flow) if getattr(packet, "mf", 0) else fragmented
                except Exception:  # not TCP or UDP, or damaged: dpkt raises many kinds
                    continue
                if isinstance(segment, dpkt.tcp.TCP) and data:
                    data = _recent(streams, flow, _TcpStream).add(segment.seq, data)
                yield flow, data
        except dpkt.NeedData:
            pass  # the capture was cut short
        except Exception as error:
            raise InputError(f"{self.path}: the capture is damaged at byte {file.tell()} ({error!r:.60}).") from None
        yield from ((flow, stream.release(0)) for flow, stream in streams.items())


class _TcpStream:
    """Holds early segments back until the gap before them is filled, or too many are waiting."""

    def __init__(self) -> None:
        self._next: int | None = None
        self._early: list[tuple[int, bytes]] = []

    def add(self, sequence: int, data: bytes) -> bytes:
        ahead = 0 if self._next is None else (sequence - self._next + 2**31) % 2**32 - 2**31
        if self._next is None or abs(ahead) > 2**24:  # a new connection
            self._next, self._early, ahead = sequence, [], 0
        heapq.heappush(self._early, (self._next + ahead, data))
        return self.release(_MAX_EARLY)

    def release(self, keep: int) -> bytes:
        ready = b""
        while self._early and self._next is not None and (self._early[0][0] <= self._next or len(self._early) > keep):
            start, data = heapq.heappop(self._early)
            ready += data[max(self._next - start, 0) :]
            self._next = max(self._next, start + len(data))
        return ready


class _Bounded:
    """A file that refuses the gigabyte reads that a damaged length field asks for."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.seek = file, file.seek

    def read(self, size: int) -> bytes:
        if not 0 <= size <= 1_000_000:
            raise ValueError(f"a packet of {size} bytes")
        return self._file.read(size)
