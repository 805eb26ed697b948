"""Offers the phasors that a source gives as real and imaginary parts as a magnitude and an angle too."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._types import Array
from .screening import is_mark
from .source import Signal, Source

# The word for a real part stands alone, or follows a lone v, i or u, or "voltage" or "current".
_REAL = re.compile(r"(?:(?<![a-z])|(?<=(?<![a-z])[viu])|(?<=voltage)|(?<=current))(real|re|r)(?![a-z])", re.I)
_IMAGINARY_WORDS = {"real": ("imag", "imaginary"), "re": ("im",), "r": ("i",)}
_OWN_PHASOR = re.compile(r"(?P<quantity>[vi])(?P<numbers>(?: \d+){1,3})", re.I)


class _Derived(NamedTuple):
    """A phasor's magnitude or angle, by the positions of its two parts among the source's signals."""

    real: int
    imaginary: int
    is_angle: bool


class Polar:
    """A view of a source whose `signals` are the source's, and then a magnitude and an angle for each pair of parts."""

    def __init__(self, source: Source) -> None:
        self.signals = list(source.signals)
        self._source = source
        self._derived: list[_Derived] = []  # for each of the added signals
        positions = {signal.name.lower(): position for position, signal in enumerate(source.signals)}
        for real, signal in enumerate(source.signals):
            partner = _find_imaginary_part(signal.name, positions)
            if partner is None:
                continue
            imaginary, phasor = partner
            magnitude_name, angle_name = _polar_names(phasor)
            self.signals += [Signal(magnitude_name, signal.unit), Signal(angle_name, "degree")]
            self._derived += [_Derived(real, imaginary, is_angle=False), _Derived(real, imaginary, is_angle=True)]

    def parts(self, signals: Iterable[int]) -> set[int]:
        """Return the source's own signals from which these come."""
        parts = set()
        for signal in signals:
            derived = self._derivation(signal)
            if derived is None:
                parts.add(signal)
            else:
                parts.update((derived.real, derived.imaginary))
        return parts

    def frames(self, wanted: list[int]) -> Iterator[tuple[int, Array]]:
        """Yield frames as `Source.frames` does, for positions in this view's `signals`."""
        # The source is asked for a real part in the place of each derived signal, and for the imaginary parts last.
        width = len(wanted)
        asked = list(wanted)
        derived_places = []
        is_angle = []
        for place, signal in enumerate(wanted):
            derived = self._derivation(signal)
            if derived is not None:
                asked[place] = derived.real
                asked.append(derived.imaginary)
                derived_places.append(place)
                is_angle.append(derived.is_angle)
        angle_mask = np.array(is_angle)
        for number, rows in self._source.frames(asked):
            if derived_places:
                rows[:, derived_places] = _to_polar(rows[:, derived_places], rows[:, width:], angle_mask)
            yield number, rows[:, :width]

    def _derivation(self, signal: int) -> _Derived | None:
        """Return how a signal is derived, or None for one of the source's own."""
        index = signal - len(self._source.signals)
        return self._derived[index] if index >= 0 else None


def _to_polar(real: Array, imaginary: Array, is_angle: Array) -> Array:
    """Return each column's angle in degrees, or its magnitude. It is lost if either part is a mark for "no value"."""
    with np.errstate(all="ignore"):
        phasors = np.where(is_mark(real) | is_mark(imaginary), np.nan, real + 1j * imaginary)
        return np.where(is_angle, np.angle(phasors, deg=True), abs(phasors))


def _find_imaginary_part(name: str, positions: dict[str, int]) -> tuple[int, str] | None:
    """If the name is a real part's, return the position of the imaginary part and the words that the two share."""
    for found in _REAL.finditer(name):
        before = name[: found.start()]
        after = name[found.end() :]
        for word in _IMAGINARY_WORDS[found[1].lower()]:
            position = positions.get(f"{before}{word}{after}".lower())
            if position is not None:
                shared_words = f"{before} {after}".replace("_", " ").split()
                return position, " ".join(shared_words)
    return None


def _polar_names(phasor: str) -> tuple[str, str]:
    """Name a phasor's magnitude and angle. `v_4_re` and `vr_4` are "v 4", which gives the channels vm_4 and va_4."""
    own = _OWN_PHASOR.fullmatch(phasor)
    if not own:
        return f"{phasor} Magnitude", f"{phasor} Angle"
    quantity = own["quantity"]
    numbers = own["numbers"].replace(" ", "_")
    return f"{quantity}m{numbers}", f"{quantity}a{numbers}"
