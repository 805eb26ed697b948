"""Changes of reactive power: shunts and voltage setpoints."""

import math

import numpy as np

from .. import priors
from .cause import Candidates, Cause, Clues, demand_indices, one_of, spread_of


class Reactive(Cause):
    """A capacitor or a reactor."""

    kind = "reactive"
    shapes = ("step",)

    def candidates(self, clues: Clues) -> Candidates:
        effects = clues.effects
        nodes = np.flatnonzero(effects.physics.grid.buses >= 0)
        fit, sigma, log_cost = clues.sizing(effects.mvar[nodes], largest=math.inf)
        # Each candidate has two unknown sizes: t₁ for its Mvar, and t₂ for its small losses in MW.
        mw_row = [0 * sigma, priors.SHUNT_LOSSES * abs(fit)]
        mvar_row = [sigma, 0 * sigma]
        spread = spread_of(mw_row, mvar_row)
        log_prior = log_cost + math.log(priors.RATES["reactive"] / len(nodes))
        return Candidates(demand_indices(effects, nodes), spread, log_prior)


class Setpoint(Cause):
    """A machine's voltage setpoint. Where the model has no exciter, it shows as a ramp of the EMF."""

    kind = "reactive"
    shapes = ("step", "ramp")

    def candidates(self, clues: Clues) -> Candidates:
        return one_of(clues, clues.effects.setpoint, priors.RATES["setpoint"])
