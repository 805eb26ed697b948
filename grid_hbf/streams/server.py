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
from . import c37118 as codec
from .c37118 import Config, Frame, Pmu, Splitter

IDCODE = 1
_TIME_BASE = 1_000_000
_LONGEST_NAME = 16
_MAX_CLIENTS, _MAX_BACKLOG = 32, 8_000_000


class Encoder:
    """One PMU for each machine or bus that has a channel. A channel that the scenario lacks is sent as NaN."""

    def __init__(self, model: Model) -> None:
        if model.rate != round(model.rate) or model.hz not in (50, 60):
            raise InputError(
                f"C37.118 needs a whole rate and 50 or 60 Hz, not {model.rate:g} frames a second at {model.hz:g} Hz."
            )
        stations: dict[str, dict[str, None]] = {}  # each one's phasors
        for name in model.channels:
            kind, bus, *_ = name.split("_")
            phasor = f"delta_{bus}" if kind in ("delta", "freq") else kind[0] + name[2:]
            if len(phasor) > _LONGEST_NAME:
                raise InputError(f"C37.118 names have up to {_LONGEST_NAME} characters, too few for {name}.")
            stations.setdefault(f"{'GEN' if kind in ('delta', 'freq') else 'BUS'} {bus}", {})[phasor] = None
        form = codec.POLAR | codec.FLOAT_PHASORS | codec.FLOAT_ANALOGS | codec.FLOAT_FREQUENCY
        pmus = [
            Pmu(station, at, form, tuple(names), tuple(1 | (name[0] == "i") << 24 for name in names), int(model.hz))
            for at, (station, names) in enumerate(stations.items(), 1)
        ]
        self.config = Config(_TIME_BASE, tuple(pmus), model.rate)
        self.config_frame(codec.CFG2)  # refuses a configuration that is too large
        self._channels, self._hz = model.channels, model.hz

    def config_frame(self, kind: int) -> bytes:
        return Frame(kind, IDCODE, int(time.time()), 0, self.config.encode()).encode()

    def data_frame(self, packet: Array, tick: int) -> bytes:
        """`tick` counts frames since 1970. A rotor's phasor has length one; a bus reports the nominal frequency."""
        values, body = dict(zip(self._channels, packet.tolist(), strict=True)), b""
        for pmu in self.config.pmus:
            numbers, frequency = list[float](), self._hz
            for kind, _, place in (name.partition("_") for name in pmu.phasors):
                if kind == "delta":
                    magnitude, angle = 1.0, values.get(f"delta_{place}", math.nan)
                    frequency = values.get(f"freq_{place}", math.nan)
                else:
                    magnitude, degrees = (values.get(f"{kind}{part}_{place}", math.nan) for part in "ma")
                    angle = math.radians(degrees)
                numbers += magnitude, (angle + math.pi) % math.tau - math.pi
            body += pmu.layout.pack(0, *numbers, frequency, 0)
        second, part = divmod(tick, round(self.config.rate))
        return Frame(codec.DATA, IDCODE, second, round(part * _TIME_BASE / self.config.rate), body).encode()


@dataclass
class _Client:
    splitter: Splitter = field(default_factory=Splitter)
    backlog: bytearray = field(default_factory=bytearray)
    listening: bool = False


class PmuServer:
    """The scenario starts when the first client asks for data, and then runs on whoever listens."""

    def __init__(self, simulation: Simulation, port: int) -> None:
        self._simulation, self._encoder = simulation, Encoder(simulation.model)
        self._clients: dict[Any, _Client] = {}  # by TCP socket or UDP address
        with contextlib.ExitStack() as stack:
            try:
                self._tcp = stack.enter_context(socket.create_server(("127.0.0.1", port)))
                self.port = self._tcp.getsockname()[1]
                self._udp = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
                self._udp.bind(("127.0.0.1", self.port))
            except OSError as error:
                raise InputError(
                    f"Cannot serve on port {port}: {error.strerror}. Choose another with --port."
                ) from None
            self._sockets = stack.pop_all()

    def serve(self, speed: float = 1.0, stopped: Callable[[], bool] = lambda: False) -> None:
        rate = self._simulation.model.rate
        with self._sockets:
            while not stopped() and not any(client.listening for client in self._clients.values()):
                self._attend(0.05)
            first, began = math.ceil(time.time() * rate), time.monotonic()
            for count, sample in enumerate(self._simulation):
                self._attend(0)
                while (wait := began + sample.time / speed - time.monotonic()) > 0 and not stopped():
                    self._attend(min(wait, 0.05))
                if stopped():
                    break
                for frame in (self._encoder.data_frame(packet, first + count) for packet in sample.packets):
                    for peer in [peer for peer, client in self._clients.items() if client.listening]:
                        self._send(peer, frame)
            deadline = time.monotonic() + 2
            while any(client.backlog for client in self._clients.values()) and time.monotonic() < deadline:
                self._attend(0.01)
            for peer in list(self._clients):
                self._drop(peer)

    def _attend(self, timeout: float) -> None:
        links = [peer for peer in self._clients if isinstance(peer, socket.socket)]
        readable, writable, _ = select.select(
            [self._tcp, self._udp, *links], [p for p in links if self._clients[p].backlog], [], timeout
        )
        for peer in writable:
            self._send(peer, b"")
        for link in readable:
            try:
                if link is self._tcp:
                    peer, data = link.accept()[0], b""
                    peer.setblocking(False)
                    peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                elif link is self._udp:
                    data, peer = link.recvfrom(4096)
                elif not (data := (peer := link).recv(4096)):
                    raise ConnectionError
            except OSError:
                self._drop(link)
                continue
            client = self._clients.setdefault(peer, _Client())
            if len(self._clients) > _MAX_CLIENTS:  # UDP clients never say goodbye, so the oldest of them makes room
                self._drop(next((other for other in self._clients if isinstance(other, tuple)), peer))
            for frame in client.splitter.feed(data):
                self._obey(peer, client, int.from_bytes(frame.body[:2]) if frame.kind == codec.COMMAND else 0)

    def _obey(self, peer: Any, client: _Client, command: int) -> None:
        if command in (codec.START, codec.STOP):
            client.listening = command == codec.START
        elif command in (codec.SEND_CFG1, codec.SEND_CFG2):
            self._send(peer, self._encoder.config_frame(codec.CFG1 if command == codec.SEND_CFG1 else codec.CFG2))
        elif command == codec.SEND_HEADER:
            self._send(peer, Frame(codec.HEADER, IDCODE, int(time.time()), 0, b"grid_hbf simulated PMU").encode())

    def _send(self, peer: Any, data: bytes) -> None:
        if (client := self._clients.get(peer)) is None:
            return
        try:
            if isinstance(peer, tuple):
                self._udp.sendto(data, peer)
                return
            client.backlog += data
            with contextlib.suppress(BlockingIOError):
                del client.backlog[: peer.send(client.backlog)]
            if len(client.backlog) > _MAX_BACKLOG:
                raise ConnectionError
        except OSError:
            self._drop(peer)

    def _drop(self, peer: Any) -> None:
        if self._clients.pop(peer, None) and isinstance(peer, socket.socket):
            peer.close()
