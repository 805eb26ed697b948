"""Reads a live source in a thread of its own, so that a busy monitor neither stalls the sender nor misses its end."""

import contextlib
import queue
import threading
import time
from collections.abc import Iterator

from .c37118 import Frame
from .client import Clients

_MAX_LAG_SECONDS = 60.0  # a frame that has waited longer is lost
_MAX_WAITING_FRAMES = 200_000
_POLL_SECONDS = 0.05


class ReadAhead:
    """The frames of some clients, up to the moment at which they have all hung up.

    `lag` is the seconds for which the latest frame had waited.
    """

    def __init__(self, clients: Clients) -> None:
        self.lag = 0.0
        self._clients = clients
        self._arrived: queue.Queue[tuple[float, Frame]] = queue.Queue(_MAX_WAITING_FRAMES)

    def frames(self) -> Iterator[Frame | None]:
        """Yield each frame, and None whenever nothing has come for a moment. Closing the clients ends the thread."""
        reader = threading.Thread(target=self._read, name="source", daemon=True)
        reader.start()
        while reader.is_alive() or not self._arrived.empty():
            try:
                arrived_at, frame = self._arrived.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                yield None
                continue
            self.lag = time.monotonic() - arrived_at
            if self.lag < _MAX_LAG_SECONDS:
                yield frame

    def _read(self) -> None:
        for frame in self._clients.frames():
            if frame:
                with contextlib.suppress(queue.Full):
                    self._arrived.put_nowait((time.monotonic(), frame))
            elif self._clients.have_hung_up:
                return
