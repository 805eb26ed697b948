"""The columns of a run's tables, and their rows as text."""

import math
import re
from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..monitor import Estimate
from ..monitor.results import Z95

STATUSES = ("learning", "watching", "stale")  # the column "status" holds a position in this
NO_PACKET = -1  # in the column "believed"
# Times, buses, angles, frequencies and phasors keep seven decimals. All other columns keep six digits.
_EXACT_COLUMN = re.compile(r"time|bus|(delta|freq|v[am]|i[am])(_\d+)+")


class CsvFormat:
    """Writes the rows of a table with these columns as lines of CSV. NaN is an empty cell."""

    def __init__(self, columns: list[str]) -> None:
        self.header = ",".join(columns).encode() + b"\n"
        cell_formats = ["%.7f" if _EXACT_COLUMN.fullmatch(name) else "%.6g" for name in columns]
        self._line_format = ",".join(cell_formats) + "\n"

    def lines(self, rows: Array) -> bytes:
        text = "".join(self._line_format % tuple(row) for row in rows.tolist())
        return text.replace("nan", "").encode()


def by_bus(quantities: Sequence[str], buses: Sequence[int]) -> list[str]:
    """Name a column for each quantity at each bus, as in "delta_1", "delta_2", "freq_1", "freq_2"."""
    return [f"{quantity}_{bus}" for quantity in quantities for bus in buses]


def estimate_columns(machine_buses: Sequence[int], load_buses: Sequence[int]) -> list[str]:
    return [
        "time",
        "attack_probability",
        "attack_mw",
        "attack_mw_low",
        "attack_mw_high",
        "packets",
        "believed",
        "status",
        *by_bus(("delta", "freq", "delta_std", "freq_std"), machine_buses),
        *by_bus(("probability", "mw", "mw_std"), load_buses),
    ]


def estimate_row(estimate: Estimate, packet_count: int) -> Array:
    """Return an estimate in the order of `estimate_columns`."""
    total_mw = estimate.attack_mw.sum()
    total_std = estimate.attack_total_std or math.sqrt(estimate.attack_mw_std @ estimate.attack_mw_std)
    half_interval = Z95 * total_std
    scalars = (
        estimate.time,
        estimate.attack_probability,
        total_mw,
        total_mw - half_interval,
        total_mw + half_interval,
        packet_count,
        NO_PACKET if estimate.packet is None else estimate.packet,
        STATUSES.index(estimate.status),
    )
    by_machine = (estimate.angles, estimate.frequencies, estimate.angles_std, estimate.frequencies_std)
    by_load = (estimate.bus_probabilities, estimate.attack_mw, estimate.attack_mw_std)
    return np.concatenate([scalars, *by_machine, *by_load])
