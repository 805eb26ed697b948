"""Short circuits that no sensor is near enough to for a deep dip. The deep ones are in `hypotheses.short_circuit`.

To the rest of the grid a short circuit is a current that is drawn at one bus, like a load's or a reactor's. What tells
it from those is its size, and that protection clears it soon.
"""

import math

import numpy as np

from ..._types import Array
from ...filtering.evidence import Fits
from .. import priors
from .cause import Candidates, Cause, Clues, Course, demand_indices
from .reactive import shunts

FAULT = "fault"


def log_odds_of_course(course: Course) -> float:
    """Return by how much likelier a short circuit is to take this course than another cause, as a logarithm."""
    if course.returns or course.seconds > priors.LONGEST_FAULT:
        return -math.inf
    log_odds = -(priors.CLEARING_RATE - priors.CHANGE_RATE) * course.seconds
    return log_odds + math.log(priors.CLEARING_RATE / priors.CHANGE_RATE) if course.has_ended else log_odds


class ShortCircuit(Cause):
    """What both kinds of short circuit share: they are brief, and they give no power."""

    kind = FAULT
    shapes = ("step",)

    def candidates(self, clues: Clues) -> Candidates | None:
        log_odds = log_odds_of_course(clues.course)
        if log_odds == -math.inf:
            return None
        draws = self._draws(clues)
        return draws._replace(log_prior=draws.log_prior + log_odds)

    def log_credibility(self, candidates: Candidates, fits: Fits, viewed: Array) -> Array:
        drawn = np.einsum("hkm,lhm->lhk", candidates.spread, fits.means)
        gives_power = drawn.min(axis=2) < -priors.FAULT_SLACK * drawn.max(axis=2)
        return np.where(gives_power, math.log(priors.TRACE), 0)

    def _draws(self, clues: Clues) -> Candidates:
        """Return a candidate for the MW and Mvar at each bus."""
        raise NotImplementedError


class InductiveFault(ShortCircuit):
    """One that draws Mvar like a reactor, of any size."""

    def _draws(self, clues: Clues) -> Candidates:
        return shunts(clues, priors.RATES["inductive fault"], largest=math.inf)


class HeavyFault(ShortCircuit):
    """One that draws MW and Mvar in any proportion. It is the less likely the more an attack could draw as much."""

    def _draws(self, clues: Clues) -> Candidates:
        effects = clues.effects
        nodes = np.flatnonzero(effects.physics.grid.buses >= 0)
        beyond_attacks = priors.LARGEST * effects.attack_sigma
        log_prior = np.full(len(nodes), math.log(priors.RATES["fault"] / len(nodes)))
        broad = priors.FAULT_MVA * beyond_attacks[nodes, None, None] * np.eye(2)
        likeliest = clues.likeliest(Candidates(demand_indices(effects, nodes), broad, log_prior))
        mva = np.linalg.norm(clues.fitted_sizes(likeliest), axis=1)
        sigma = np.maximum(mva, beyond_attacks[likeliest.indices[:, 0]])
        return likeliest._replace(spread=sigma[:, None, None] * np.eye(2))
