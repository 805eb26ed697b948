"""What every source of measurements offers."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from .._types import Array

VALUE = re.compile(
    r"val(ue|ore?|eur)?|wert|reading"
)  # the heading of the readings, in a file with one row for each tag


class Signal(NamedTuple):
    """A column, under the source's own name. `about` is whatever else the source says of it."""

    name: str
    unit: str = ""
    about: str = ""


class Source(ABC):
    name: str
    signals: list[Signal]
    rate: float
    start_time = 0.0  # of frame 0, on the time axis that events use
    epoch: float | None = None  # the same moment as Unix time, if known
    time_of_day: float | None = None  # and as seconds since midnight, by the source's own clock
    hz: float | None = None
    live = False

    @property
    @abstractmethod
    def progress(self) -> float: ...

    @property
    @abstractmethod
    def warnings(self) -> list[str]: ...

    @abstractmethod
    def frames(self, wanted: list[int]) -> Iterator[tuple[int, Array]]:
        """Yield rising frame numbers, each with its (packets, wanted signals) array. Numbers left out are lost."""

    def late_signals(self) -> set[int]:
        """Those whose packets have lately come after their frame was closed."""
        return set()

    def close(self) -> None:  # noqa: B027 (a file is only open while `frames` runs)
        """Let go of any connection."""
