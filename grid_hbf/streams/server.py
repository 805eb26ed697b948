"""Serves a scenario as a C37.118 PMU on loopback, over TCP and UDP."""

import contextlib
import math
import select
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .._errors import InputError
from .._types import Array
from ..model import Model
from ..simulation import Simulation
from .c37118 import CFG1, CFG2, COMMAND, DATA, HEADER, SEND_CFG1, SEND_CFG2, SEND_HEADER, START, STOP, Frame, Splitter
from .configuration import NAME_LENGTH, Config
from .pmu import CURRENT_UNIT, FLOAT_ANALOGS, FLOAT_FREQUENCY, FLOAT_PHASORS, POLAR, Pmu

IDCODE = 1
_TIME_BASE = 1_000_000  # counts in a second
_FORMAT_BITS = POLAR | FLOAT_PHASORS | FLOAT_ANALOGS | FLOAT_FREQUENCY
_PHASOR_UNIT = 1  # the size of a count, which does not apply to floats
_HEADER_TEXT = b"grid_hbf simulated PMU"

_HOST = "127.0.0.1"
_MAX_CLIENTS = 32
_MAX_BACKLOG_BYTES = 8_000_000  # a TCP client that falls further behind is dropped
_READ_BYTES = 4096
_POLL_SECONDS = 0.05  # the longest wait before asking again whether to stop
_DRAIN_SECONDS = 2  # that clients get at the end to read their backlog
_DRAIN_POLL_SECONDS = 0.01


class Encoder:
    """Writes a model's packets as frames, with one PMU for each machine or bus that has a channel.

    A channel that the scenario lacks is sent as NaN.
    """

    def __init__(self, model: Model) -> None:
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

    def data_frame(self, packet: Array, tick: int) -> bytes:
        """Return a packet as a data frame. `tick` counts frames since 1970."""
        values = dict(zip(self._channels, packet.tolist(), strict=True))
        body = b"".join(self._encode_reading(pmu, values) for pmu in self.config.pmus)
        second, frame_in_second = divmod(tick, round(self.config.rate))
        fraction = round(frame_in_second * _TIME_BASE / self.config.rate)
        return Frame(DATA, IDCODE, second, fraction, body).encode()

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


@dataclass
class _Client:
    """What the server keeps for each client."""

    splitter: Splitter = field(default_factory=Splitter)  # for its commands
    backlog: bytearray = field(default_factory=bytearray)  # what TCP has not yet accepted
    wants_data: bool = False


class PmuServer:
    """A PMU that sends a simulation's packets.

    The scenario starts when the first client asks for data, and then runs on, whoever listens. A client is known by
    its peer, which is a socket for TCP and an address for UDP.
    """

    def __init__(self, simulation: Simulation, port: int) -> None:
        self._simulation = simulation
        self._encoder = Encoder(simulation.model)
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
        """Play the scenario at `speed` times real time, until it ends or `stopped` says so."""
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
        first_tick = math.ceil(time.time() * self._simulation.model.rate)
        began = time.monotonic()
        for tick, sample in enumerate(self._simulation, first_tick):
            self._poll_until(began + sample.time / speed, stopped)
            if stopped():
                break
            for packet in sample.packets:
                frame = self._encoder.data_frame(packet, tick)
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
        elif command == SEND_CFG1:
            self._send(peer, self._encoder.config_frame(CFG1))
        elif command == SEND_CFG2:
            self._send(peer, self._encoder.config_frame(CFG2))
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
