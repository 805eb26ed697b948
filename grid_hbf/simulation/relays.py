"""Under-frequency load shedding."""

import numpy as np

from .._types import Array
from ..attacks.base import TICK
from .settings import Protection

# In place of the time since which a relay's frequency has been low:
_NOT_LOW = np.nan
_SPENT = np.inf  # it has tripped, or has no load to shed


class Relays:
    """The under-frequency relays of a grid, of which every load has one for each stage of shedding.

    A relay trips once its island's frequency has stayed low for the protection's delay.
    """

    def __init__(self, load_mw: Array) -> None:
        self._has_load = load_mw > 0
        self._low_since: dict[int, Array] = {}  # by stage, then by node

    def tripped(self, protection: Protection, hz: Array, time: float) -> Array:
        """Take in each node's frequency at this time, and return the share of its load that is shed now."""
        shares = np.zeros(len(hz))
        for stage, (threshold_hz, share, *optional) in enumerate(protection.shedding):
            armed_at = optional[0] if optional else 0.0
            if stage not in self._low_since:
                self._low_since[stage] = np.where(self._has_load, _NOT_LOW, _SPENT)
            low_since = self._low_since[stage]

            is_low = (hz < threshold_hz) & (time > armed_at + TICK)
            has_fallen = np.isnan(low_since) & is_low
            has_recovered = np.isfinite(low_since) & ~is_low
            low_since[has_fallen] = time
            low_since[has_recovered] = _NOT_LOW

            trips = time - low_since > protection.delay - TICK
            shares[trips] += share
            low_since[trips] = _SPENT
        return shares
