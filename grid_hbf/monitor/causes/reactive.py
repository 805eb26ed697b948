"""Changes of reactive power: shunts, voltage setpoints and taps."""

import math

import numpy as np

from .. import priors
from .cause import Candidates, Cause, Clues, demand_indices, one_of, spread_of


def shunts(clues: Clues, rate: float, largest: float) -> Candidates:
    """Return a candidate for Mvar at each bus, with a σ of up to `largest` times the usual."""
    effects = clues.effects
    nodes = np.flatnonzero(effects.physics.grid.buses >= 0)
    fit, sigma, log_cost = clues.sizing(effects.mvar[nodes], largest)
    # Each candidate has two unknown sizes: t₁ for its Mvar, and t₂ for its small losses in MW.
    mw_row = [0 * sigma, priors.SHUNT_LOSSES * np.minimum(abs(fit), sigma)]
    mvar_row = [sigma, 0 * sigma]
    log_prior = log_cost + math.log(rate / len(nodes))
    return Candidates(demand_indices(effects, nodes), spread_of(mw_row, mvar_row), log_prior)


class Reactive(Cause):
    """A capacitor or a reactor."""

    kind = "reactive"
    shapes = ("step",)

    def candidates(self, clues: Clues) -> Candidates:
        return shunts(clues, priors.RATES["reactive"], priors.LARGEST)


class Setpoint(Cause):
    """A machine's voltage setpoint. Where the model has no exciter, it shows as a ramp of the EMF."""

    kind = "reactive"
    shapes = ("step", "ramp")

    def candidates(self, clues: Clues) -> Candidates:
        return one_of(clues, clues.effects.setpoint, priors.RATES["setpoint"])


class TapChange(Cause):
    """A transformer's ratio moves by a step. That is routine, and over at once."""

    kind = "tap"
    shapes = ("step",)

    def candidates(self, clues: Clues) -> Candidates | None:
        taps = clues.effects.tap
        return one_of(clues, taps, priors.RATES["tap"], largest=1) if len(taps) else None
