"""Readings that are none: the numbers that stand for "no value", and what a dead PMU sends."""

from collections import Counter

import numpy as np

from .._errors import InputError, listing
from .._types import Array
from ..model import Physics

_NINES = [10.0**digits - last for digits in range(3, 10) for last in (1, 0.1, 0.01, 0.001)]
_MARKS = np.array(sorted([*_NINES, 2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1]))
_WILD = 1e9
_RANGES = {"vm": (1e-9, 3.0), "im": (0.0, 1e4), "freq": (0.5, 1.5)}  # per unit
_EVIDENCE = 30  # frames in which other angles move, before one that stays zero counts as their reference


def is_mark(values: Array) -> Array:
    """−9999 and its kin. They are told in the source's own units."""
    sizes = abs(values)
    return (sizes > _WILD) | (_MARKS[np.searchsorted(_MARKS, sizes).clip(max=len(_MARKS) - 1)] == sizes)


class Screen:
    """Blanks such readings in packets, and counts them."""

    def __init__(self, physics: Physics, place: str) -> None:
        sensors, self._place = physics.sensors, place
        self._names, kinds = np.array(sensors.names), sensors.kind
        limits = np.array([_RANGES.get(kind, (-np.inf, np.inf)) for kind in kinds])
        self._low, self._high = (limits * np.where(kinds == "freq", physics.hz, 1)[:, None]).T
        self._angles = np.isin(kinds, ("va", "delta"))
        # A dead voltage disowns its bus's other channels, and a dead speed its rotor's angle. An open line is no fault.
        witness = {(kind == "vm", sensors.place[at]): at for at, kind in enumerate(kinds) if kind in ("vm", "freq")}
        self._witness = np.array(
            [witness.get(key, at) for at, key in enumerate(zip(sensors.on_bus, sensors.place, strict=True))]
        )
        self._has_infinite_bus = bool(physics.swing.inertia.max() > 100 * np.median(physics.swing.inertia))
        self._blanked, self._heard = np.zeros(len(kinds), int), np.zeros(len(kinds), bool)
        self._always_zero, self._moves, self._last = self._angles.copy(), 0, np.full(len(kinds), np.nan)

    @property
    def warnings(self) -> list[str]:
        counts = Counter(dict(zip(self._names.tolist(), self._blanked.tolist(), strict=True)))
        notes = {
            "zeros and marks such as -9999 count as lost readings, in": [
                f"{c} ({n})" for c, n in (+counts).most_common()
            ],
            "there is no reading at all for": self._names[~self._heard] if self._heard.any() else [],
        }
        return [f"{self._place}: {note} {listing(names, 8)}." for note, names in notes.items() if len(names)]

    def raw(self, rows: Array) -> Array:
        """Before the units are known."""
        if not ((abs(rows) >= _MARKS[0]) | (rows == 0)).any():
            return rows
        zero = rows == 0
        blank = (zero | np.isnan(rows)).all(axis=1, keepdims=True) & (rows.shape[1] > 1) & zero
        dead = (is_mark(rows) | (rows <= 0)) & (self._low > 0) & (self._high < 10)  # a speed may be a deviation
        return self._without(rows, blank | is_mark(rows) | dead[:, self._witness])

    def converted(self, rows: Array) -> Array:
        """In the channels' own units. Raises InputError if the angles are relative to one of them."""
        impossible = (rows < self._low) | (rows > self._high)
        if impossible.any():
            rows = self._without(rows, impossible | impossible[:, self._witness])
        if self._always_zero.any() and len(rows):
            self._look_for_reference(rows[0])
        if (zero := (rows == 0) & self._angles & ~self._always_zero).any():
            rows = self._without(rows, zero & ~(abs(self._last) < 0.5))  # no angle jumps to exactly zero
        if len(rows):
            np.copyto(self._last, rows[0], where=(arrived := np.isfinite(rows[0])))
            self._heard |= arrived
        return rows

    def _without(self, rows: Array, lost: Array) -> Array:
        self._blanked += (lost & ~np.isnan(rows)).sum(axis=0)
        return np.where(lost, np.nan, rows)

    def _look_for_reference(self, row: Array) -> None:
        self._always_zero &= ~(abs(row) > 0)
        others = self._angles & ~self._always_zero
        self._moves += bool(others.any() and (abs(row - self._last)[others] > 0).mean() > 0.5)
        zeros = self._always_zero & (row == 0)
        if self._moves > _EVIDENCE and zeros.any() and not self._has_infinite_bus:
            raise InputError(
                f"{self._place}: {listing(self._names[zeros], 4)} stays zero while the other angles move, so they seem "
                "relative to that reference. The monitor needs absolute angles, which carry the frequency. "
                "If that sensor is dead instead, leave it out with --map."
            )
