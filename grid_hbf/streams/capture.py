"""Reads C37.118 frames from a file: raw bytes as a PMU sent them, or a pcap or pcapng capture."""

import heapq
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from .._errors import InputError
from .._files import is_foreign, open_binary
from .._sheets import is_sheet
from .c37118 import Frame, Splitter

# The first bytes of a file.
_PCAP_MAGICS = (
    b"\xd4\xc3\xb2\xa1",  # pcap with microseconds, in either byte order
    b"\xa1\xb2\xc3\xd4",
    b"\x4d\x3c\xb2\xa1",  # pcap with nanoseconds, in either byte order
    b"\xa1\xb2\x3c\x4d",
    b"\x0a\x0d\x0d\x0a",  # pcapng
)
_FRAME_MAGIC = b"\xaa"
_UTF16_MARKS = (b"\xff\xfe", b"\xfe\xff")

_HEAD_BYTES = 4096  # that are looked at to tell a capture from a table
_PIECE_BYTES = 65_536  # that are read from a raw file at once
_SEARCH_BYTES = 1_000_000  # without a frame, after which a raw file is taken to be something else
_MAX_PACKET_BYTES = 1_000_000
_MAX_FLOWS = 4096  # that are followed at once

_MAX_EARLY_SEGMENTS = 32  # that wait for a gap in a TCP stream to be filled
_SEQUENCE_RANGE = 2**32  # bytes, after which TCP's sequence numbers wrap
_NEW_CONNECTION_JUMP = 2**24  # bytes; a larger jump in the sequence numbers is a new connection

Flow = tuple[Any, ...]  # the source's address and port, then the destination's; nothing in a raw file
State = TypeVar("State")


def is_capture(path: Path) -> bool:
    """Tell whether the file is binary. UTF-16 text and binary tables are left to the reader of tables."""
    with open_binary(path) as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(_UTF16_MARKS) or is_foreign(head) or is_sheet(path):
        return False
    if head.startswith((*_PCAP_MAGICS, _FRAME_MAGIC)):
        return True
    return _is_binary(head) or any(Splitter().feed(head))


def _is_binary(head: bytes) -> bool:
    """Tell whether more than one byte in a hundred is a control character that text files do not have."""
    controls = sum(0x00 < byte < 0x09 or 0x0D < byte < 0x1A for byte in head)
    return controls > len(head) / 100


class Capture:
    """A file of frames.

    `progress` is the fraction that has been read. After a pass over a raw file, `skipped` counts the bytes that were no
    part of a frame. In a pcap they are other traffic, and are not counted.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.progress = 0.0
        self.skipped = 0

    def frames(self) -> Iterator[Frame]:
        """Read the file from its start."""
        splitters: dict[Flow, Splitter] = {}
        has_frames = False
        with open_binary(self.path) as file:
            size = max(self.path.stat().st_size, 1)
            is_raw = file.read(4) not in _PCAP_MAGICS
            file.seek(0)
            pieces = _raw_pieces(file) if is_raw else self._payloads(file)
            for flow, piece in pieces:
                self.progress = file.tell() / size
                sender = flow[:2]
                splitter = _state_of_flow(splitters, flow, partial(Splitter, sender))
                for frame in splitter.feed(piece):
                    has_frames = True
                    yield frame
                if is_raw and not has_frames and file.tell() > _SEARCH_BYTES:
                    break
        self.skipped = sum(splitter.skipped + splitter.pending for splitter in splitters.values()) if is_raw else 0

    def _payloads(self, file: BinaryIO) -> Iterator[tuple[Flow, bytes]]:
        """Yield each TCP or UDP flow's bytes, in order and without what TCP sent twice."""
        import dpkt

        # The decoders by pcap's number for the link layer. Any other capture is read as bare IP.
        link_layers = {0: dpkt.loopback.Loopback, 1: dpkt.ethernet.Ethernet, 113: dpkt.sll.SLL, 276: dpkt.sll2.SLL2}
        tcp_streams: dict[Flow, _TcpStream] = {}
        flow_finder = _FlowFinder()
        try:
            reader = dpkt.pcap.UniversalReader(_BoundedFile(file))
            link_layer = link_layers.get(reader.datalink())
            for _, raw in reader:
                try:
                    packet = link_layer(raw).data if link_layer else dpkt.ip.IP(raw)
                    flow, data = flow_finder.payload(packet)
                except Exception:  # not TCP or UDP, or damaged: dpkt raises many kinds
                    continue
                if isinstance(packet.data, dpkt.tcp.TCP) and data:
                    tcp_stream = _state_of_flow(tcp_streams, flow, _TcpStream)
                    data = tcp_stream.add(packet.data.seq, data)
                yield flow, data
        except dpkt.NeedData:
            pass  # the capture was cut short
        except Exception as error:
            raise InputError(f"{self.path}: the capture is damaged at byte {file.tell()} ({error!r:.60}).") from None
        for flow, tcp_stream in tcp_streams.items():
            yield flow, tcp_stream.release(keep=0)


def _raw_pieces(file: BinaryIO) -> Iterator[tuple[Flow, bytes]]:
    while piece := file.read(_PIECE_BYTES):
        yield (), piece


def _state_of_flow(states: dict[Flow, State], flow: Flow, new_state: Callable[[], State]) -> State:
    """Return what is kept for a flow. Among too many, the one that has been silent longest is forgotten."""
    state = states.pop(flow) if flow in states else new_state()
    states[flow] = state  # at the end, so that the dictionary is in the order of last use
    if len(states) > _MAX_FLOWS:
        longest_silent = next(iter(states))
        del states[longest_silent]
    return state


class _FlowFinder:
    """Tells the flow of each IP packet. Only the first fragment of a datagram has ports, so its flow is remembered."""

    def __init__(self) -> None:
        self._split_datagram: tuple[Any, Any] | None = None  # the source and the ID of the last one
        self._split_flow: Flow = ()

    def payload(self, packet: Any) -> tuple[Flow, bytes]:
        """Return the flow and the data of one of dpkt's IP packets."""
        segment = packet.data
        datagram = (packet.src, getattr(packet, "id", None))
        is_later_fragment = getattr(packet, "offset", 0) and datagram == self._split_datagram
        if is_later_fragment:
            flow = self._split_flow
            data = bytes(segment)
        else:
            flow = (packet.src, segment.sport, packet.dst, segment.dport)
            data = bytes(segment.data)
        has_more_fragments = getattr(packet, "mf", 0)
        if has_more_fragments:
            self._split_datagram = datagram
            self._split_flow = flow
        return flow, data


class _TcpStream:
    """Puts segments in order. Early ones are held until the gap before them is filled, or too many are waiting."""

    def __init__(self) -> None:
        self._is_open = False
        self._next = 0  # the position of the next byte: its sequence number, but without wrapping
        self._waiting: list[tuple[int, bytes]] = []  # a heap of positions and data

    def add(self, sequence: int, data: bytes) -> bytes:
        """Take a segment, and return the bytes that are ready."""
        half_range = _SEQUENCE_RANGE // 2
        ahead = (sequence - self._next + half_range) % _SEQUENCE_RANGE - half_range
        if not self._is_open or abs(ahead) > _NEW_CONNECTION_JUMP:
            self._is_open = True
            self._next = sequence
            self._waiting = []
            ahead = 0
        heapq.heappush(self._waiting, (self._next + ahead, data))
        return self.release(keep=_MAX_EARLY_SEGMENTS)

    def release(self, keep: int) -> bytes:
        """Return the bytes that follow without a gap, and pass over gaps until at most `keep` segments wait."""
        ready = b""
        while self._waiting:
            start, data = self._waiting[0]
            if start > self._next and len(self._waiting) <= keep:
                break
            heapq.heappop(self._waiting)
            repeated = max(self._next - start, 0)
            ready += data[repeated:]
            self._next = max(self._next, start + len(data))
        return ready


class _BoundedFile:
    """A file that refuses the gigabyte reads that a damaged length field asks for."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.seek = file.seek

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_PACKET_BYTES:
            raise ValueError(f"a packet of {size} bytes")
        return self._file.read(size)
