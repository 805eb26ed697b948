"""Connections to PMUs or data concentrators, which reconnect by themselves."""

import contextlib
import queue
import re
import socket
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import parse_qs, urlsplit

from .._errors import InputError
from .c37118 import COMMAND, DATA, SEND_CFG2, SEND_CFG3, START, STOP, Frame, Sender, Splitter
from .configuration import ConfigDecoder
from .pmu import CHANGED

SCHEME = "c37118://"
_TRANSPORTS = ("tcp", "udp", "udp-listen")
_TCP_PORT = 4712
_UDP_PORT = 4713
_DEFAULT_IDCODE = 1
_MAX_IDCODE = 0xFFFF
_MAX_WAIT_SECONDS = 60

_POLL_SECONDS = 0.05  # the longest that a read blocks
_CONNECT_SECONDS = 1.0  # that one attempt to connect may take
_RETRY_SECONDS = 0.25  # between those attempts
_SILENCE_SECONDS = 2.0  # without a frame, after which the connection is made anew
_JOIN_SECONDS = 2  # that each reading thread is given to end

_FIRST_REQUEST_SECONDS = 2 * _POLL_SECONDS  # after STOP: some servers drop two commands that arrive in one read
_REQUEST_SECONDS = 0.7  # between requests for the configuration
_CFG3_EVERY = 3  # every third request is for CFG-3, since a large configuration may fit no other

_MAX_SENDERS = 500
_MAX_QUEUED_FRAMES = 100_000
_READ_BYTES = 65_536
_UDP_BUFFER_BYTES = 4_000_000


class Clients:
    """The connections of one source: one address, or several with commas between them.

    `wait` is the longest `?wait=` among them, and `listens` tells whether any waits for frames that come unasked.
    """

    def __init__(self, urls: str) -> None:
        self.members = [Client(url) for url in re.split(rf",\s*(?={SCHEME})", urls, flags=re.I)]
        if len(self.members) > _MAX_SENDERS:
            raise InputError(f"{len(self.members)} addresses; the limit is {_MAX_SENDERS}. Use a concentrator.")
        self.listens = any(client.listens for client in self.members)
        waits = [client.wait for client in self.members if client.wait is not None]
        self.wait = max(waits, default=None)

    @property
    def problem(self) -> str:
        """What is wrong with the first client that has never connected, or else with the first of all."""
        unconnected = (client for client in self.members if not client.connections)
        client = next(unconnected, self.members[0])
        if len(self.members) > 1:
            return f"{client.problem} at {client.url}"
        return client.problem

    @property
    def reconnections(self) -> int:
        return sum(max(client.connections - 1, 0) for client in self.members)

    @property
    def have_hung_up(self) -> bool:
        """Whether every sender has ended its connection."""
        return all(client.has_hung_up for client in self.members)

    def frames(self, start_data: bool = True) -> Iterator[Frame | None]:
        """Yield the frames of all clients as they arrive.

        None is yielded whenever nothing has come for a moment, so that the caller keeps its own time.
        """
        if len(self.members) == 1:
            return self.members[0].frames(start_data)
        return self._merged_frames(start_data)

    def close(self) -> None:
        for client in self.members:
            client.close()

    def _merged_frames(self, start_data: bool) -> Iterator[Frame | None]:
        """Read each client in a thread of its own. Frames that find the queue full are dropped."""
        arrived: queue.Queue[Frame] = queue.Queue(_MAX_QUEUED_FRAMES)
        done = threading.Event()

        def read(client: Client) -> None:
            for frame in client.frames(start_data):
                if done.is_set():
                    return
                if frame:
                    with contextlib.suppress(queue.Full):
                        arrived.put_nowait(frame)

        threads = [threading.Thread(target=read, args=(client,), daemon=True) for client in self.members]
        try:
            for thread in threads:
                thread.start()
            while any(thread.is_alive() for thread in threads):
                try:
                    yield arrived.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    yield None
        finally:
            done.set()
            for thread in threads:
                thread.join(_JOIN_SECONDS)


class _Endpoint(NamedTuple):
    """What a URL says."""

    host: str
    port: int
    transport: str
    idcode: int
    wait: float | None


def _parse_url(url: str) -> _Endpoint:
    """Read a URL, and raise ValueError if it is unsound."""
    parts = urlsplit(url)
    query = parse_qs(parts.query, keep_blank_values=True)
    options = {name: values[-1] for name, values in query.items()}
    transport = options.pop("transport", "tcp").lower()
    idcode = int(options.pop("id", _DEFAULT_IDCODE))
    wait = float(options.pop("wait")) if "wait" in options else None
    if options or not parts.hostname:
        raise ValueError("an unknown option, or no host")
    if transport not in _TRANSPORTS or not 0 <= idcode <= _MAX_IDCODE:
        raise ValueError("an unknown transport, or an IDCODE out of range")
    if wait is not None and not 0 <= wait <= _MAX_WAIT_SECONDS:
        raise ValueError("a wait out of range")
    usual_port = _TCP_PORT if transport == "tcp" else _UDP_PORT
    return _Endpoint(parts.hostname, parts.port or usual_port, transport, idcode, wait)


class Client:
    """The connection to one address.

    That is `c37118://host:port`, with `?id=N` for the stream's IDCODE, `?transport=udp` or `udp-listen`, and `?wait=S`.
    `connections` counts those that have brought a configuration, and `problem` says why the last one ended.
    `has_hung_up` tells that the sender may have ended it, as a restart does. Only silence over TCP rules that out.
    """

    def __init__(self, url: str) -> None:
        try:
            endpoint = _parse_url(url)
        except ValueError:
            raise InputError(
                f"{url[:100]}: expected c37118://HOST:PORT, with options such as ?id=7&transport=udp&wait=0.5."
            ) from None
        self.url = url
        self.wait = endpoint.wait
        self.listens = endpoint.transport == "udp-listen"
        self.problem = "no answer"
        self.connections = 0
        self.has_hung_up = False
        self._is_tcp = endpoint.transport == "tcp"
        self._address = (endpoint.host, endpoint.port)
        self._idcode = endpoint.idcode
        self._socket: socket.socket | None = None
        self._is_closed = False

    def frames(self, start_data: bool) -> Iterator[Frame | None]:
        """Yield frames until it is closed, and None while there are none.

        Without `start_data` it asks for the configuration alone.
        """
        self.connections = 0
        self.has_hung_up = False
        while not self._is_closed:
            try:
                with self._connect() as link:
                    self._socket = link
                    yield from self._converse(link, start_data)
                self.has_hung_up = not self._is_tcp
            except (OSError, UnicodeError) as error:
                self.has_hung_up = isinstance(error, ConnectionError)
                self.problem = getattr(error, "strerror", None) or str(error)
            for _ in range(round(_RETRY_SECONDS / _POLL_SECONDS)):
                time.sleep(_POLL_SECONDS)
                yield None

    def close(self) -> None:
        self._is_closed = True
        if self._socket:
            with contextlib.suppress(OSError):
                self._command(self._socket, STOP)
            self._socket.close()

    def _connect(self) -> socket.socket:
        if self._is_tcp:
            return socket.create_connection(self._address, timeout=_CONNECT_SECONDS)
        family, kind, _, _, address = socket.getaddrinfo(*self._address, type=socket.SOCK_DGRAM)[0]
        link = socket.socket(family, kind)
        try:
            link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _UDP_BUFFER_BYTES)
            if self.listens:
                link.bind(address)
            else:
                link.connect(address)
        except OSError:
            link.close()
            raise
        return link

    def _converse(self, link: socket.socket, start_data: bool) -> Iterator[Frame | None]:
        """Ask for the configuration and then for data, and yield what comes until the PMU falls silent."""
        # Some relays hang on a request for their header, so none is sent.
        link.settimeout(_POLL_SECONDS)
        self._command(link, STOP)
        splitters: dict[Sender, Splitter] = {}
        watch = _ChangeWatch()
        heard_at = time.monotonic()
        requests = _ConfigRequests(first_at=heard_at + _FIRST_REQUEST_SECONDS)
        is_started = False
        while not self._is_closed:
            frames = self._receive_frames(link, splitters)
            # Silence is judged after a read, since the caller may have been too busy to listen.
            if not (frames or self.listens) and time.monotonic() - heard_at >= _SILENCE_SECONDS:
                break
            for frame in frames:
                heard_at = time.monotonic()
                self._idcode = frame.idcode
                watch.take(frame)

            if not watch.is_outdated:
                requests.reset()
                if not is_started:
                    is_started = True
                    self.connections += 1
                    self.has_hung_up = False
                    self._command(link, START if start_data else STOP)
            elif requests.is_due():
                self._command(link, requests.next_command())

            if frames:
                yield from frames
            else:
                yield None
        has_noise = any(splitter.skipped for splitter in splitters.values())
        self.problem = "what it sends is not C37.118" if has_noise else "no answer"

    def _receive_frames(self, link: socket.socket, splitters: dict[Sender, Splitter]) -> list[Frame]:
        """Read once, and return the frames that this completes. Each sender has its own splitter."""
        data, sender = self._receive(link)
        if len(splitters) > _MAX_SENDERS:
            splitters.clear()
        if sender not in splitters:
            splitters[sender] = Splitter(sender)
        return list(splitters[sender].feed(data))

    def _receive(self, link: socket.socket) -> tuple[bytes, Sender]:
        try:
            data, address = link.recvfrom(_READ_BYTES)
        except TimeoutError:
            return b"", self._address
        if not data and self._is_tcp:
            raise ConnectionError("the PMU closed the connection")
        sender = address[:2] if self.listens else self._address
        return data, sender

    def _command(self, link: socket.socket, code: int) -> None:
        """Send a command, unless the client only listens."""
        if not self.listens:
            frame = Frame(COMMAND, self._idcode, int(time.time()), 0, code.to_bytes(2))
            link.sendall(frame.encode())


class _ConfigRequests:
    """Paces the requests for a configuration, and chooses their kind."""

    def __init__(self, first_at: float) -> None:
        self._due_at = first_at
        self._unanswered = 0

    def reset(self) -> None:
        """Note that the configuration has come, so that a later request can go out at once."""
        self._due_at = 0.0
        self._unanswered = 0

    def is_due(self) -> bool:
        return time.monotonic() > self._due_at

    def next_command(self) -> int:
        """Count one more request, and return its command."""
        self._due_at = time.monotonic() + _REQUEST_SECONDS
        self._unanswered += 1
        return SEND_CFG3 if self._unanswered % _CFG3_EVERY == 0 else SEND_CFG2


class _DataShape(NamedTuple):
    """What a data frame shows of its configuration."""

    size: int
    is_change_flagged: bool


class _ChangeWatch:
    """Tells whether the configuration must be asked for.

    A PMU flags a coming change, and clears the flag once it is made. So the configuration is outdated whenever that
    flag or the size of the data frames changes.
    """

    def __init__(self) -> None:
        self.is_outdated = True
        self._decoders: dict[int, ConfigDecoder] = defaultdict(ConfigDecoder)  # by IDCODE
        self._shapes: dict[int, _DataShape] = {}  # of each IDCODE's last data frame

    def take(self, frame: Frame) -> None:
        if frame.kind == DATA:
            self._take_data(frame)
        else:
            self._take_configuration(frame)

    def _take_data(self, frame: Frame) -> None:
        config = self._decoders[frame.idcode].latest
        offsets = config.offsets if config else [0]
        stats = (int.from_bytes(frame.body[offset : offset + 2]) for offset in offsets)
        shape = _DataShape(len(frame.body), any(stat & CHANGED for stat in stats))
        if shape != self._shapes.get(frame.idcode, shape):
            self.is_outdated = True
        self._shapes[frame.idcode] = shape

    def _take_configuration(self, frame: Frame) -> None:
        decoder = self._decoders[frame.idcode]
        before = decoder.latest
        with contextlib.suppress(ValueError):
            decoder.take(frame)
        if decoder.latest is not before:
            self.is_outdated = False
