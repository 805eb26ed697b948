"""What every source of measurements offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from .._types import Array


class Signal(NamedTuple):
    """A column, under the source's own name. `about` is whatever else the source says of it."""

    name: str
    unit: str = ""
    about: str = ""


class Source(ABC):
    """A recording, a capture or a live stream: named signals at a fixed rate, in the source's own units."""

    name: str  # its path or address, for messages
    signals: list[Signal]
    rate: float  # frames a second
    start_time = 0.0  # of frame 0, on the time axis that events use
    epoch: float | None = None  # the same moment as Unix time, if known
    time_of_day: float | None = None  # and as seconds since midnight, by the source's own clock
    hz: float | None = None  # the nominal frequency, if the source states it
    live = False

    @property
    @abstractmethod
    def progress(self) -> float:
        """The fraction that has been read. It stays zero for a live stream."""

    @property
    @abstractmethod
    def warnings(self) -> list[str]:
        """What has been dropped or assumed so far, in sentences for the user."""

    @abstractmethod
    def frames(self, wanted: list[int]) -> Iterator[tuple[int, Array]]:
        """Yield rising frame numbers, each with its (packets, wanted signals) array. Numbers left out are lost.

        `wanted` holds positions in `signals`.
        """

    def late_signals(self) -> set[int]:
        """Return the signals whose packets have lately come after their frame was closed."""
        return set()

    def close(self) -> None:  # noqa: B027 (a file is only open while `frames` runs)
        """Let go of any connection."""
