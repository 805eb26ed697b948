"""Load-altering attacks: at one bus, at two or three, or spread over the grid by a botnet."""

import math
from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...filtering.evidence import Fits
from .. import priors
from ..numerics import TINY
from .cause import Candidates, Cause, Clues, demand_indices, spread_of


def _demand_at(clues: Clues, nodes: Array, rate: float) -> Candidates:
    """Return a candidate for each node: MW, with Mvar in a proportion that is roughly known."""
    fit, sigma, log_cost = clues.sizing(clues.effects.mw[nodes])
    mw_row = [sigma, 0 * sigma]
    mvar_row = [priors.MVAR_MEAN * sigma, priors.MVAR_SIGMA * np.minimum(abs(fit), sigma)]
    spread = spread_of(mw_row, mvar_row)
    return Candidates(demand_indices(clues.effects, nodes), spread, log_cost + math.log(rate / len(nodes)))


class OneBus(Cause):
    """An attack at one load. The rates of all other causes are relative to this one's."""

    kind = "load"

    def candidates(self, clues: Clues) -> Candidates:
        return _demand_at(clues, clues.effects.load_nodes, 1.0)


class UnloadedBus(Cause):
    """Demand at a bus where the case has none."""

    kind = "load"
    shapes = ("step", "ramp")

    def candidates(self, clues: Clues) -> Candidates | None:
        effects = clues.effects
        nodes = np.setdiff1d(np.flatnonzero(effects.physics.grid.buses >= 0), effects.load_nodes)
        return _demand_at(clues, nodes, priors.RATES["unloaded"]) if len(nodes) else None


@dataclass(frozen=True)
class FewBuses(Cause):
    """An attack at `count` loads at once. Its unit effects are the first one's MW and Mvar, then the next one's."""

    kind = "load"
    has_several_buses = True
    count: int

    def candidates(self, clues: Clues) -> Candidates | None:
        effects = clues.effects
        nodes = effects.load_nodes
        if len(nodes) < self.count:
            return None
        sigma = effects.attack_sigma[nodes] * clues.scale
        viewed = clues.viewed[:, effects.mw[nodes]] * sigma
        members, gain = clues.observation.best_groups(viewed, self.count, priors.WEIGHED_GROUPS)
        if self.count > 2 and gain < 0:
            return None
        single = _demand_at(clues, nodes, 1.0)
        indices = single.indices[members].reshape(len(members), -1)
        spread = np.einsum("gv,hvkm->hgkvm", np.eye(self.count), single.spread[members])
        spread = spread.reshape(*indices.shape, indices.shape[1])
        log_rate = math.log(math.factorial(self.count)) + (self.count - 1) * math.log(priors.RATES["further bus"])
        groups = Candidates(indices, spread, single.log_prior[members].sum(axis=1) + log_rate)
        return groups._replace(log_prior=groups.log_prior + math.log(priors.TRACE) * _mimics_trip(clues, groups))

    def log_credibility(self, candidates: Candidates, fits: Fits, viewed: Array) -> Array:
        """Victims seldom go opposite ways, and one that is a mere trace of another is model error."""
        mw = np.diagonal(candidates.spread, axis1=1, axis2=2)[:, ::2] * fits.means[..., ::2]
        seen = abs(mw) * np.linalg.norm(viewed[..., ::2], axis=1)
        share_of_mw = abs(mw).min(axis=2) / (abs(mw).max(axis=2) + TINY)
        share_seen = seen.min(axis=2) / (seen.max(axis=2) + TINY)
        is_trace = (share_of_mw < priors.LEAST_SHARE) | (share_seen < priors.LEAST_SEEN_SHARE)
        is_opposed = mw.min(axis=2) * mw.max(axis=2) < 0
        return np.where(is_opposed, math.log(priors.OPPOSED), 0) + np.where(is_trace, math.log(priors.TRACE), 0)


def _mimics_trip(clues: Clues, groups: Candidates) -> Array:
    """Tell for each group whether two of its buses would shift as much load as the branch between them carries.

    That is what the branch's trip looks like. With its many free sizes, such an attack would fit a poor model better.
    """
    grid = clues.effects.physics.grid
    nodes = groups.indices[:, ::2]
    senders, receivers = np.broadcast_arrays(nodes[:, :, None], nodes[:, None, :])
    admittances = grid.admittance[senders.ravel(), receivers.ravel()].reshape(senders.shape)
    currents = admittances * (grid.voltage[receivers] - grid.voltage[senders])
    flows = grid.base_mva * (grid.voltage[senders] * currents.conj()).real
    if not flows.any():
        return np.zeros(len(nodes), bool)
    mw = clues.fitted_sizes(groups)[:, ::2] / clues.scale
    shifted = np.minimum(-mw[:, :, None], mw[:, None, :])
    return ((flows > 0) & (shifted > flows / 2)).any(axis=(1, 2))


class Widespread(Cause):
    """A botnet: a total that some of the loads share in proportion to their size.

    Its unit effects are the MW and then the Mvar of all loads. Each share of loads that may take part is a candidate.
    """

    kind = "load"
    has_several_buses = True

    def candidates(self, clues: Clues) -> Candidates | None:
        effects = clues.effects
        nodes = effects.load_nodes
        share = effects.load_share
        if np.count_nonzero(share) < priors.FEWEST_BOTS:
            return None
        viewed_mw = clues.viewed[:, effects.mw[nodes]]
        if len(nodes) > priors.WEIGHED_CANDIDATES and _is_local(clues, viewed_mw, viewed_mw @ share):
            return None

        fitted_total = abs(clues.observation.size(viewed_mw @ share[:, None])[0])
        botnet_mw = priors.BOTNET_SHARE * effects.load_mw.clip(0).sum()
        usual = clues.scale * max(effects.attack_sigma[nodes].max(), botnet_mw)
        sigma = min(max(fitted_total, usual), priors.LARGEST * usual)
        total = min(fitted_total, sigma)
        common_mw = sigma * np.r_[share, priors.MVAR_MEAN * share]
        common_mvar = total * np.r_[0 * share, priors.MVAR_SIGMA * share]
        individual = _individual_spread(clues, total)

        # If a share f of the loads take part, each strays from its mean by √(1/f − 1) of it.
        taking_part = priors.TAKING_PART[priors.TAKING_PART * len(nodes) > priors.FEWEST_BOTS - 0.5]
        strays = np.sqrt(1 / taking_part - 1)
        spread = np.array([np.c_[common_mw, common_mvar, stray * individual] for stray in strays])
        indices = np.tile(np.r_[effects.mw[nodes], effects.mvar[nodes]], (len(strays), 1))
        log_prior = math.log(priors.RATES["widespread"] / len(strays) * usual / sigma)
        return Candidates(indices, spread, np.full(len(strays), log_prior))


def _is_local(clues: Clues, loads: Array, together: Array) -> bool:
    """Tell whether one load alone explains most of a clear effect, and far more than all of them together."""
    observation = clues.observation
    by_one = observation.chi2(loads).max()
    by_all = observation.chi2(together[:, None])[0]
    whole = observation.chi2(observation.value[:, None])[0] - len(together)
    is_most = by_one > priors.LOCAL_SHARE * whole
    is_far_more = by_one - by_all > 2 * priors.YOUNG_MARGIN + priors.LOCAL_LEAD * by_one
    return bool(is_most and is_far_more)


def _individual_spread(clues: Clues, total: float) -> Array:
    """Return columns in which each load strays by its whole share of the total, as far as the sensors see that."""
    effects = clues.effects
    share = effects.load_share
    viewed_mw = clues.viewed[:, effects.mw[effects.load_nodes]]
    viewed_mvar = clues.viewed[:, effects.mvar[effects.load_nodes]]
    seen = np.hstack([(viewed_mw + priors.MVAR_MEAN * viewed_mvar) * share, priors.MVAR_SIGMA * viewed_mvar * share])
    seen_axes = np.linalg.qr(seen.T)[0]
    mw, own_mvar = np.split(total * np.tile(share, 2)[:, None] * seen_axes, 2)
    return np.vstack([mw, priors.MVAR_MEAN * mw + priors.MVAR_SIGMA * own_mvar])
