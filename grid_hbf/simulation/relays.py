"""Under-frequency load shedding."""

import numpy as np

from .._types import Array
from ..attacks.base import TICK
from .scenario import Protection


class Relays:
    """Every load has one for each stage. It trips once its island's frequency has stayed low for the delay."""

    def __init__(self, load_mw: Array) -> None:
        self._has_load = load_mw > 0
        self._low_since: dict[int, Array] = {}  # by stage; NaN where it is not low, and infinite once it has tripped

    def tripped(self, protection: Protection, hz: Array, time: float) -> Array:
        """The share of each node's load that goes now."""
        shares = np.zeros(len(hz))
        for at, (threshold, share, *armed) in enumerate(protection.shedding):
            since = self._low_since.setdefault(at, np.where(self._has_load, np.nan, np.inf))
            low = (hz < threshold) & (time > sum(armed) + TICK)
            since[np.isnan(since) & low], since[np.isfinite(since) & ~low] = time, np.nan
            trips = time - since > protection.delay - TICK
            shares[trips] += share
            since[trips] = np.inf
        return shares
