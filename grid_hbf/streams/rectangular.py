"""Phasors that a source gives as real and imaginary parts, offered as a magnitude and an angle too."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from .._types import Array
from .screening import is_mark
from .source import Signal, Source

_REAL = re.compile(r"(?:(?<![a-z])|(?<=(?<![a-z])[viu])|(?<=voltage)|(?<=current))(real|re|r)(?![a-z])", re.I)
_IMAGINARY = {"real": ("imag", "imaginary"), "re": ("im",), "r": ("i",)}


class Polar:
    """`signals` are the source's, and then two for each pair of parts."""

    def __init__(self, source: Source) -> None:
        self._source, self.signals, self._pairs = source, list(source.signals), list[tuple[int, int]]()
        position = {signal.name.lower(): at for at, signal in enumerate(source.signals)}
        for at, signal in enumerate(source.signals):
            for found in _REAL.finditer(name := signal.name):
                before, after = name[: found.start()], name[found.end() :]
                others = (position.get(f"{before}{word}{after}".lower()) for word in _IMAGINARY[found[1].lower()])
                if (other := next((i for i in others if i is not None), None)) is not None:
                    self._pairs.append((at, other))
                    self.signals += _polar_signals(signal, " ".join(f"{before} {after}".replace("_", " ").split()))
                    break

    def parts(self, signals: Iterable[int]) -> set[int]:
        """The source's own signals from which these come."""
        first = len(self._source.signals)
        return {part for at in signals for part in ((at,) if at < first else self._pairs[(at - first) // 2])}

    def frames(self, wanted: list[int]) -> Iterator[tuple[int, Array]]:
        first = len(self._source.signals)
        derived = [at for at, signal in enumerate(wanted) if signal >= first]
        parts = np.array([self._pairs[(wanted[at] - first) // 2] for at in derived], int).reshape(-1, 2)
        is_angle, asked = np.array([(wanted[at] - first) % 2 == 1 for at in derived]), np.array(wanted)
        asked[derived] = parts[:, 0]
        for number, rows in self._source.frames([*asked.tolist(), *parts[:, 1].tolist()]):
            if derived:
                real, imaginary = rows[:, derived], rows[:, len(wanted) :]
                with np.errstate(all="ignore"):
                    phasors = np.where(is_mark(real) | is_mark(imaginary), np.nan, real + 1j * imaginary)
                    rows[:, derived] = np.where(is_angle, np.angle(phasors, deg=True), abs(phasors))
            yield number, rows[:, : len(wanted)]


def _polar_signals(real: Signal, stem: str) -> list[Signal]:
    """`v_4_re` and `vr_4` give the channels `vm_4` and `va_4` themselves."""
    own = re.fullmatch(r"([vi])((?: \d+){1,3})", stem, re.I)
    names = (
        [f"{own[1]}{part}{own[2]}".replace(" ", "_") for part in "ma"]
        if own
        else [f"{stem} Magnitude", f"{stem} Angle"]
    )
    return [Signal(names[0], real.unit), Signal(names[1], "degree")]
