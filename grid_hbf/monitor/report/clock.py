"""The time of each frame."""

import math
from typing import NamedTuple

from .. import priors


class _Stretch(NamedTuple):
    """From its first frame on, frame k is at `offset` + k / rate."""

    first_frame: float
    offset: float


class Clock:
    """Turns frames into seconds. A long outage is skipped and not stepped through, which moves all later frames."""

    def __init__(self, rate: float, start_time: float) -> None:
        self._rate = rate
        self._stretches = [_Stretch(-math.inf, start_time)]

    def time(self, frame: int) -> float:
        stretch = next(stretch for stretch in reversed(self._stretches) if frame >= stretch.first_frame)
        return stretch.offset + frame / self._rate

    def skip(self, frame: int, seconds: float) -> None:
        """Make this frame, and all after it, so many seconds later."""
        later = _Stretch(frame, self._stretches[-1].offset + seconds)
        self._stretches = [*self._stretches[-priors.REMEMBERED_SKIPS :], later]
