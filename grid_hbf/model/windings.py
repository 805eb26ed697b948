"""A unit's windings. With x″d = x″q each kind is an EMF behind one reactance, so the circuit is the classical one.

Phasors in the rotor's frame are d + jq, and everything is per unit on the unit's own base.
"""

import cmath
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._types import Array
from .controls import saturation
from .diagram import Diagram, Signal


def _saturated(along: Array, across: Array, knee: Array, gain: Array) -> Array:
    """S(|ψ|) times the part of the flux ψ that is along one axis."""
    flux = np.hypot(along, across)
    return along * gain * np.maximum(flux - knee, 0) ** 2 / (flux + 1e-9)


@dataclass(frozen=True)
class RoundRotor:
    """GENROU, with the values of its record. `x2` is x″, and `xd1` is x′d."""

    td1: float
    td2: float
    tq1: float
    tq2: float
    h: float
    d: float
    xd: float
    xq: float
    xd1: float
    xq1: float
    x2: float
    xl: float
    s10: float
    s12: float
    salient: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not (0 <= self.xl < self.xd1 and 0 < self.x2 <= self.xd1 <= self.xd and self.td1 > 0):
            raise ValueError

    def axis(self, emf: complex, current: complex) -> float:
        """The angle of the q axis at rest."""
        factor = float(_saturated(abs(emf), 0, *self._saturation)) / abs(emf)  # type: ignore[arg-type]
        return cmath.phase(emf * (1 + factor * self._q_share) + 1j * (self.xq - self.x2) * current)

    def wire(self, d: Diagram, emf: complex, i_d: Signal, i_q: Signal) -> tuple[Signal, Signal, Signal, Signal]:
        """Return E″d, E″q, the field current, and E′q, which still needs its rate from the field voltage."""
        field, e_q, drawn = self._axis(d, emf.imag, i_d, self.xd, self.xd1, self.td2)
        if self.salient or self.tq1 <= 0 or self.xq1 <= self.xl:  # one winding on the q axis
            e_d = d.variable(emf.real)
            d.follow(e_d, (self.xq - self.x2) * i_q - self._q_saturation(d, e_d, e_q), self.tq2 or self.tq1)
        else:
            damper, e_d, damping = self._axis(d, emf.real, -i_q, self.xq, self.xq1, self.tq2)
            d.integrate(damper, -(damping + self._q_saturation(d, e_d, e_q)) / self.tq1)
        flux = (field, Signal(0)) if self.salient else (e_q, e_d)
        return e_d, e_q, drawn + d.apply(_saturated, *flux, *self._saturation), field

    def _axis(
        self, d: Diagram, rest: float, current: Signal, x: float, x1: float, t2: float
    ) -> tuple[Signal, Signal, Signal]:
        """The transient EMF, the subtransient one, and the unsaturated current in the slower winding."""
        share, leak = (self.x2 - self.xl) / (x1 - self.xl), x1 - self.xl
        transient = d.variable(rest + (x1 - self.x2) * current.rest)
        damper = d.variable(transient.rest - leak * current.rest)
        d.follow(damper, transient - leak * current, t2)
        reaction = share * current + (1 - share) * (transient - damper) / leak
        return transient, share * transient + (1 - share) * damper, transient + (x - x1) * reaction

    def _q_saturation(self, d: Diagram, e_d: Signal, e_q: Signal) -> Signal:
        return self._q_share * d.apply(_saturated, e_d, e_q, *self._saturation) if self._q_share else Signal(0)

    @property
    def _q_share(self) -> float:
        return 0 if self.salient else (self.xq - self.xl) / (self.xd - self.xl)

    @property
    def _saturation(self) -> tuple[float, float]:
        return saturation(1.0, self.s10, 1.2, self.s12)


class SalientPole(RoundRotor):
    """GENSAL: one winding on the q axis, and saturation on the d axis alone."""

    salient = True


def windings(model: str, values: list[float]) -> RoundRotor | None:
    """None for a classical machine. Raises ValueError if the reactances are out of order."""
    if model in ("GENSAL", "GENSAE"):
        td1, td2, tq2, h, d, xd, xq, xd1, x2, xl, s10, s12 = values[:12]
        return SalientPole(td1, td2, 0, tq2, h, d, xd, xq, xd1, xq, x2, xl, s10, s12)
    if model.startswith("GENTP"):  # these also list x″q
        return RoundRotor(*[*values[:11], *values[12:15], 0][:14])
    return RoundRotor(*values[:14]) if model in ("GENROU", "GENROE") else None
