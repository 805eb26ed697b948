"""The check on what a caller hands to a detector."""

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import InputError
from ..._types import Array
from ..results import MAX_PACKETS


def as_packets(packets: ArrayLike, channels: int) -> Array:
    """Return a copy of one frame's packets, as (packet, channel)."""
    try:
        rows = np.array(packets, float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"Packets must be numbers, in an array of shape (packets, {channels}).") from None
    if not rows.size:
        return np.empty((0, channels))
    if rows.shape[1:] != (channels,):
        raise InputError(f"Packets must have shape (packets, {channels}), a column for each channel, not {rows.shape}.")
    if len(rows) > MAX_PACKETS:
        raise InputError(f"{len(rows)} packets in one frame; the limit is {MAX_PACKETS}.")
    return rows
