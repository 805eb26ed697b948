"""Replays: exact copies of recent packets."""

from collections import OrderedDict
from collections.abc import Iterable

import numpy as np

from ..._types import Array
from .. import priors


class Replays:
    """Remembers recent packets, unless the channels are so coarse that equal packets occur by chance."""

    def __init__(self, repeat_chance: Array) -> None:
        self._is_active = np.log10(repeat_chance).sum() < priors.LOG10_REPLAY_BY_CHANCE
        self._seen: OrderedDict[int, None] = OrderedDict()

    def remember(self, rows: Iterable[Array]) -> None:
        if not self._is_active:
            return
        for row in rows:
            self._seen[hash(row.tobytes())] = None
            if len(self._seen) > priors.REMEMBERED_PACKETS:
                self._seen.popitem(last=False)

    def forget(self) -> None:
        self._seen.clear()

    def is_replay(self, row: Array) -> bool:
        return hash(row.tobytes()) in self._seen and np.isfinite(row).sum() >= priors.FEWEST_CHANNELS
