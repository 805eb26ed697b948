"""Connections to PMUs or data concentrators, which mend themselves."""

import contextlib
import queue
import re
import socket
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from urllib.parse import parse_qs, urlsplit

from .._errors import InputError
from .c37118 import CHANGED, COMMAND, DATA, SEND_CFG2, SEND_CFG3, START, STOP, Configurations, Frame, Splitter

SCHEME = "c37118://"
_TRANSPORTS = ("tcp", "udp", "udp-listen")
_POLL, _RETRY, _SILENCE = 0.05, 0.25, 2.0  # seconds
_MAX_SENDERS, _MAX_QUEUED = 500, 100_000


class Clients:
    """One address, or several with commas between them."""

    def __init__(self, urls: str) -> None:
        self.members = [Client(url) for url in re.split(rf",\s*(?={SCHEME})", urls, flags=re.I)]
        if len(self.members) > _MAX_SENDERS:
            raise InputError(f"{len(self.members)} addresses; the limit is {_MAX_SENDERS}. Use a concentrator.")
        self.listens = any(client.listens for client in self.members)
        self.wait = max((client.wait for client in self.members if client.wait is not None), default=None)

    @property
    def problem(self) -> str:
        silent = [client for client in self.members if not client.connections] or self.members
        return silent[0].problem + f" at {silent[0].url}" * (len(self.members) > 1)

    @property
    def reconnections(self) -> int:
        return sum(max(client.connections - 1, 0) for client in self.members)

    def frames(self, start_data: bool = True) -> Iterator[Frame | None]:
        """Yields None whenever nothing has come for a moment, so that the caller keeps its own time."""
        if len(self.members) == 1:
            yield from self.members[0].frames(start_data)
            return
        arrived, done = queue.Queue[Frame](_MAX_QUEUED), threading.Event()

        def pump(client: Client) -> None:
            for frame in client.frames(start_data):
                if done.is_set():
                    return
                if frame:
                    with contextlib.suppress(queue.Full):
                        arrived.put_nowait(frame)

        pumps = [threading.Thread(target=pump, args=(client,), daemon=True) for client in self.members]
        try:
            for thread in pumps:
                thread.start()
            while any(thread.is_alive() for thread in pumps):
                try:
                    yield arrived.get(timeout=_POLL)
                except queue.Empty:
                    yield None
        finally:
            done.set()
            for thread in pumps:
                thread.join(2)

    def close(self) -> None:
        for client in self.members:
            client.close()


class Client:
    """`c37118://host:port`, with `?id=N` for the stream's IDCODE, `?transport=udp` or `udp-listen`, and `?wait=S`."""

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            options = {name: values[-1] for name, values in parse_qs(parts.query, keep_blank_values=True).items()}
            self._transport, self._idcode = options.pop("transport", "tcp").lower(), int(options.pop("id", 1))
            self._address = parts.hostname or "", parts.port or (4712 if self._transport == "tcp" else 4713)
            self.wait = float(options.pop("wait")) if "wait" in options else None
            if not 0 <= (self.wait or 0) <= 60:
                raise ValueError
            if options or not parts.hostname or self._transport not in _TRANSPORTS or not 0 <= self._idcode < 2**16:
                raise ValueError
        except ValueError:
            raise InputError(
                f"{url[:100]}: expected c37118://HOST:PORT, with options such as ?id=7&transport=udp&wait=0.5."
            ) from None
        self.url, self.listens, self.problem, self.connections = url, self._transport == "udp-listen", "no answer", 0
        self._socket: socket.socket | None = None
        self._closed = False

    def frames(self, start_data: bool) -> Iterator[Frame | None]:
        """Without `start_data` it asks for the configuration alone."""
        self.connections = 0
        while not self._closed:
            try:
                with self._connect() as self._socket:
                    yield from self._converse(self._socket, start_data)
            except (OSError, UnicodeError) as error:
                self.problem = getattr(error, "strerror", None) or str(error)
            for _ in range(round(_RETRY / _POLL)):
                time.sleep(_POLL)
                yield None

    def close(self) -> None:
        self._closed = True
        if self._socket:
            with contextlib.suppress(OSError):
                self._command(self._socket, STOP)
            self._socket.close()

    def _connect(self) -> socket.socket:
        if self._transport == "tcp":
            return socket.create_connection(self._address, timeout=1.0)
        family, kind, _, _, address = socket.getaddrinfo(*self._address, type=socket.SOCK_DGRAM)[0]
        link = socket.socket(family, kind)
        try:
            link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4_000_000)
            (link.bind if self.listens else link.connect)(address)
        except OSError:
            link.close()
            raise
        return link

    def _converse(self, link: socket.socket, start_data: bool) -> Iterator[Frame | None]:
        # Some relays hang on a request for their header, so none is sent.
        link.settimeout(_POLL)
        self._command(link, STOP)
        splitters, watch, heard, started = dict[tuple[object, ...], Splitter](), _ChangeWatch(), time.monotonic(), False
        ask_at, asked = heard + 2 * _POLL, 0  # some servers drop two commands that arrive in one read
        while not self._closed and (time.monotonic() - heard < _SILENCE or self.listens):
            data, sender = self._receive(link)
            if len(splitters) > _MAX_SENDERS:
                splitters.clear()
            frames = list(splitters.setdefault(sender, Splitter(sender)).feed(data))
            for frame in frames:
                heard, self._idcode = time.monotonic(), frame.idcode
                watch.take(frame)
            if not watch.is_outdated:
                ask_at = asked = 0
                if not started:
                    started, self.connections = True, self.connections + 1
                    self._command(link, START if start_data else STOP)
            elif time.monotonic() > ask_at:
                ask_at, asked = time.monotonic() + 0.7, asked + 1
                self._command(link, SEND_CFG3 if asked % 3 == 0 else SEND_CFG2)  # a large one may only fit CFG-3
            yield from frames or (None,)
        self.problem = "what it sends is not C37.118" if any(s.skipped for s in splitters.values()) else "no answer"

    def _receive(self, link: socket.socket) -> tuple[bytes, tuple[object, ...]]:
        try:
            data, sender = link.recvfrom(65_536)
        except TimeoutError:
            return b"", self._address
        if not data and self._transport == "tcp":
            raise ConnectionError("the PMU closed the connection")
        return data, sender[:2] if self.listens else self._address

    def _command(self, link: socket.socket, code: int) -> None:
        if not self.listens:
            link.sendall(Frame(COMMAND, self._idcode, int(time.time()), 0, code.to_bytes(2)).encode())


class _ChangeWatch:
    """Whether the configuration must be asked for. A PMU flags a coming change, and clears the flag once it is made."""

    def __init__(self) -> None:
        self.is_outdated = True
        self._known: dict[int, Configurations] = defaultdict(Configurations)
        self._shapes: dict[int, tuple[int, bool]] = {}

    def take(self, frame: Frame) -> None:
        known, body = self._known[frame.idcode], frame.body
        if frame.kind == DATA:
            offsets = known.latest.offsets[:-1] if known.latest else [0]
            shape = len(body), any(int.from_bytes(body[at : at + 2]) & CHANGED for at in offsets)
            self.is_outdated |= self._shapes.get(frame.idcode, shape) != shape
            self._shapes[frame.idcode] = shape
            return
        before = known.latest
        with contextlib.suppress(ValueError):
            known.take(frame)
        self.is_outdated &= known.latest is before
