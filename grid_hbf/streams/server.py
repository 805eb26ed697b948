"""Serves a scenario or a recording as a C37.118 PMU on loopback, over TCP and UDP."""

import contextlib
import math
import select
import socket
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from .._errors import InputError
from .._types import Array
from .c37118 import (
    CFG1,
    CFG2,
    CFG3,
    COMMAND,
    HEADER,
    SEND_CFG1,
    SEND_CFG2,
    SEND_CFG3,
    SEND_HEADER,
    START,
    STOP,
    Frame,
    Splitter,
)
from .encoders import IDCODE, FrameEncoder

_HEADER_TEXT = b"grid_hbf simulated PMU"
_CONFIG_KINDS = {SEND_CFG1: CFG1, SEND_CFG2: CFG2, SEND_CFG3: CFG3}  # by the command that asks for one

_HOST = "127.0.0.1"
_MAX_CLIENTS = 32
_MAX_BACKLOG_BYTES = 8_000_000  # a TCP client that falls further behind is dropped
_READ_BYTES = 4096
_POLL_SECONDS = 0.05  # the longest wait before asking again whether to stop
_DRAIN_SECONDS = 2  # that clients get at the end to read their backlog
_DRAIN_POLL_SECONDS = 0.01


@dataclass
class _Client:
    """What the server keeps for each client."""

    splitter: Splitter = field(default_factory=Splitter)  # for its commands
    backlog: bytearray = field(default_factory=bytearray)  # what TCP has not yet accepted
    wants_data: bool = False


class PmuServer:
    """A PMU that sends numbered frames of packets.

    The first is sent when the first client asks for data, and the rest follow whoever listens. A client is known by
    its peer, which is a socket for TCP and an address for UDP.
    """

    def __init__(self, encoder: FrameEncoder, frames: Iterable[tuple[int, Array]], port: int) -> None:
        self.time = 0.0  # of the last frame that was sent
        self._encoder = encoder
        self._frames = frames
        self._clients: dict[Any, _Client] = {}  # by peer
        with contextlib.ExitStack() as stack:
            try:
                self._tcp = stack.enter_context(socket.create_server((_HOST, port)))
                self.port = self._tcp.getsockname()[1]
                self._udp = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
                self._udp.bind((_HOST, self.port))
            except OSError as error:
                raise InputError(
                    f"Cannot serve on port {port}: {error.strerror}. Choose another with --port."
                ) from None
            self._sockets = stack.pop_all()

    def serve(self, speed: float = 1.0, stopped: Callable[[], bool] = lambda: False) -> None:
        """Play the frames at `speed` times real time, until they end or `stopped` says so."""
        with self._sockets:
            while not stopped() and not self._data_peers():
                self._poll(_POLL_SECONDS)
            self._play(speed, stopped)
            self._drain()
            for peer in list(self._clients):
                self._drop(peer)

    def _data_peers(self) -> list[Any]:
        return [peer for peer, client in self._clients.items() if client.wants_data]

    def _play(self, speed: float, stopped: Callable[[], bool]) -> None:
        rate = self._encoder.config.rate
        first_tick = math.ceil(time.time() * rate)
        began = time.monotonic()
        for number, packets in self._frames:
            self._poll_until(began + number / rate / speed, stopped)
            if stopped():
                break
            self.time = number / rate
            for packet in packets:
                frame = self._encoder.data_frame(packet, first_tick + number)
                for peer in self._data_peers():
                    self._send(peer, frame)

    def _poll_until(self, deadline: float, stopped: Callable[[], bool]) -> None:
        """Attend to the clients until the deadline, and once even if it has passed."""
        self._poll(0)
        remaining = deadline - time.monotonic()
        while remaining > 0 and not stopped():
            self._poll(min(remaining, _POLL_SECONDS))
            remaining = deadline - time.monotonic()

    def _drain(self) -> None:
        """Give slow clients a moment to read the last frames."""
        deadline = time.monotonic() + _DRAIN_SECONDS
        while any(client.backlog for client in self._clients.values()) and time.monotonic() < deadline:
            self._poll(_DRAIN_POLL_SECONDS)

    def _poll(self, timeout: float) -> None:
        """Wait up to `timeout` seconds for the sockets, then send backlogs, admit clients and obey their commands."""
        links = [peer for peer in self._clients if isinstance(peer, socket.socket)]
        behind = [link for link in links if self._clients[link].backlog]
        readable, writable, _ = select.select([self._tcp, self._udp, *links], behind, [], timeout)
        for link in writable:
            self._send(link, b"")
        for link in readable:
            try:
                peer, data = self._receive(link)
            except OSError:
                self._drop(link)
                continue
            client = self._admit(peer)
            for frame in client.splitter.feed(data):
                if frame.kind == COMMAND:
                    self._obey(peer, client, int.from_bytes(frame.body[:2]))

    def _receive(self, link: socket.socket) -> tuple[Any, bytes]:
        """Return the peer that made a socket readable, and what it has sent."""
        if link is self._tcp:
            connection, _ = link.accept()
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return connection, b""
        if link is self._udp:
            data, address = link.recvfrom(_READ_BYTES)
            return address, data
        data = link.recv(_READ_BYTES)
        if not data:
            raise ConnectionError
        return link, data

    def _admit(self, peer: Any) -> _Client:
        """Return a peer's client, which is added if it is new."""
        client = self._clients.setdefault(peer, _Client())
        if len(self._clients) > _MAX_CLIENTS:
            # UDP clients never say goodbye, so the oldest of them makes room. Without one, the newcomer is refused.
            udp_peers = (other for other in self._clients if isinstance(other, tuple))
            self._drop(next(udp_peers, peer))
        return client

    def _obey(self, peer: Any, client: _Client, command: int) -> None:
        if command == START:
            client.wants_data = True
        elif command == STOP:
            client.wants_data = False
        elif command in _CONFIG_KINDS:
            for frame in self._encoder.config_frames(_CONFIG_KINDS[command]):
                self._send(peer, frame)
        elif command == SEND_HEADER:
            self._send(peer, Frame(HEADER, IDCODE, int(time.time()), 0, _HEADER_TEXT).encode())

    def _send(self, peer: Any, data: bytes) -> None:
        """Send without blocking. A client that fails or falls too far behind is dropped."""
        client = self._clients.get(peer)
        if client is None:
            return
        try:
            if isinstance(peer, tuple):
                self._udp.sendto(data, peer)
                return
            client.backlog += data
            with contextlib.suppress(BlockingIOError):
                sent = peer.send(client.backlog)
                del client.backlog[:sent]
            if len(client.backlog) > _MAX_BACKLOG_BYTES:
                raise ConnectionError
        except OSError:
            self._drop(peer)

    def _drop(self, peer: Any) -> None:
        client = self._clients.pop(peer, None)
        if client is not None and isinstance(peer, socket.socket):
            peer.close()
