"""Finds the readings that are none: the marks that stand for "no value", and what a dead PMU sends."""

from collections import Counter

import numpy as np

from .._errors import InputError, listing
from .._notes import Caution
from .._types import Array
from ..model import Physics
from .source import placed

# The sizes of marks: 999 up to 999999999, with up to three more nines after the point, and the limits of integers.
_NINES = [10.0**digits - last_place for digits in range(3, 10) for last_place in (1, 0.1, 0.01, 0.001)]
_INTEGER_LIMITS = [2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1]
_MARKS = np.array(sorted(_NINES + _INTEGER_LIMITS))
_MAX_READING = 1e9  # in any unit; whatever is larger is a mark too

_POSSIBLE_RANGES = {"vm": (1e-9, 3.0), "im": (0.0, 1e4), "freq": (0.5, 1.5)}  # per unit
_NEAR_ZERO = 0.5  # in an angle's own unit; only from this near can its next reading be exactly zero

_REFERENCE_FRAMES = 30  # in which other angles move, before one that stays zero counts as their reference
_MOVING_SHARE = 0.5  # of those angles must change in such a frame
_INFINITE_BUS_INERTIA = 100  # times the median; the angle of such a machine does stay still


def is_mark(values: Array) -> Array:
    """Tell which values are −9999 or its kin. They must be in the source's own units."""
    sizes = abs(values)
    next_mark = np.searchsorted(_MARKS, sizes).clip(max=len(_MARKS) - 1)
    return (sizes > _MAX_READING) | (_MARKS[next_mark] == sizes)


class Screen:
    """Blanks such readings in packets, and counts them.

    Each frame's packets pass through `raw`, and through `converted` once they are in the channels' own units.
    """

    def __init__(self, physics: Physics, place: str) -> None:
        kinds = physics.sensors.kind
        inertia = physics.swing.inertia
        self._place = place
        self._names = np.array(physics.sensors.names)
        self._is_angle = np.isin(kinds, ("va", "delta"))
        self._is_voltage_magnitude = kinds == "vm"
        self._lowest, self._highest = _possible_ranges(kinds, physics.hz)
        self._life_signs = _life_signs(physics)
        self._has_infinite_bus = bool(inertia.max() > _INFINITE_BUS_INERTIA * np.median(inertia))

        self._blanked_counts = np.zeros(len(kinds), int)
        self._has_reading = np.zeros(len(kinds), bool)
        self._last_readings = np.full(len(kinds), np.nan)
        self._is_always_zero = self._is_angle.copy()  # the angles that have read nothing else so far
        self._moving_frames = 0  # in which the other angles moved

    @property
    def warnings(self) -> list[str]:
        notes = []
        counts = Counter(dict(zip(self._names.tolist(), self._blanked_counts.tolist(), strict=True)))
        blanked = [f"{name} ({count})" for name, count in counts.most_common() if count]
        if blanked:
            notes.append(f"zeros and marks such as -9999 count as lost readings, in {listing(blanked, 8)}")
        if self._has_reading.any() and not self._has_reading.all():
            notes.append(Caution(f"there is no reading at all for {listing(self._names[~self._has_reading], 8)}"))
        return placed(self._place, notes)

    def raw(self, rows: Array) -> Array:
        """Blank what can be told before the units are known: marks, rows of zeros, and buses with a dead voltage."""
        is_zero = rows == 0
        if not np.count_nonzero(is_zero | (abs(rows) >= _MARKS[0])):  # which is quicker than `any`
            return rows
        is_marked = is_mark(rows)
        # Only a voltage is dead at zero or below, since a speed may be a deviation.
        is_dead = (is_marked | (rows <= 0)) & self._is_voltage_magnitude
        is_lost = is_marked | is_dead[:, self._life_signs]
        if rows.shape[1] > 1:
            is_row_of_zeros = (is_zero | np.isnan(rows)).all(axis=1, keepdims=True)
            is_lost |= is_row_of_zeros & is_zero
        return self._blank(rows, is_lost)

    def converted(self, rows: Array) -> Array:
        """Blank impossible values and sudden zeros. Raise InputError if the angles are relative to one of them."""
        is_impossible = (rows < self._lowest) | (rows > self._highest)
        if np.count_nonzero(is_impossible):
            rows = self._blank(rows, is_impossible | is_impossible[:, self._life_signs])
        if not len(rows):
            return rows
        if np.count_nonzero(self._is_always_zero):
            self._check_for_reference(rows[0])
        if np.count_nonzero(rows) < rows.size:
            is_zero_angle = (rows == 0) & self._is_angle & ~self._is_always_zero
            was_near_zero = abs(self._last_readings) < _NEAR_ZERO
            rows = self._blank(rows, is_zero_angle & ~was_near_zero)  # no angle jumps to exactly zero
        has_arrived = np.isfinite(rows[0])
        np.copyto(self._last_readings, rows[0], where=has_arrived)
        self._has_reading |= has_arrived
        return rows

    def _blank(self, rows: Array, is_lost: Array) -> Array:
        self._blanked_counts += (is_lost & ~np.isnan(rows)).sum(axis=0)
        return np.where(is_lost, np.nan, rows)

    def _check_for_reference(self, row: Array) -> None:
        """Raise InputError once an angle has stayed at zero for long enough while the others moved."""
        is_nonzero = abs(row) > 0  # false for a lost reading too
        self._is_always_zero &= ~is_nonzero
        others = self._is_angle & ~self._is_always_zero
        if others.any():
            has_moved = abs(row - self._last_readings)[others] > 0
            if has_moved.mean() > _MOVING_SHARE:
                self._moving_frames += 1
        references = self._is_always_zero & (row == 0)
        if self._moving_frames > _REFERENCE_FRAMES and references.any() and not self._has_infinite_bus:
            raise InputError(
                f"{self._place}: {listing(self._names[references], 4)} stays zero while the other angles move, so they "
                "seem relative to that reference. The monitor needs absolute angles, which carry the frequency. "
                "If that sensor is dead instead, leave it out with --map."
            )


def _possible_ranges(kinds: Array, hz: float) -> tuple[Array, Array]:
    """Return each channel's lowest and highest possible reading, in its own unit."""
    per_unit = np.array([_POSSIBLE_RANGES.get(kind, (-np.inf, np.inf)) for kind in kinds])
    bases = np.where(kinds == "freq", hz, 1)
    return per_unit[:, 0] * bases, per_unit[:, 1] * bases


def _life_signs(physics: Physics) -> Array:
    """Return, for each channel, the one that shows whether its device is alive. For want of another, that is itself.

    A dead voltage takes its bus's other channels with it, and a dead speed its rotor's angle. A current is no such
    sign, since an open line is no fault.
    """
    sensors = physics.sensors
    devices = list(zip(sensors.on_bus, sensors.place, strict=True))
    signs = {}  # by whether the device is on a bus, and its place
    for channel, kind in enumerate(sensors.kind):
        if kind in ("vm", "freq"):
            signs[kind == "vm", sensors.place[channel]] = channel
    return np.array([signs.get(device, channel) for channel, device in enumerate(devices)])
