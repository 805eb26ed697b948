"""What every cause provides: its candidates, each a place with a prior for the sizes there and a probability."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..._types import Array
from ...filtering.evidence import Fits, Observation
from .. import priors
from ..design.effects import Effects


class Candidates(NamedTuple):
    """The candidates of one cause, along the first axis of each array.

    Each is made of k unit effects, and says that their sizes are `mean` + `spread` · t with t ~ N(0, I) in m
    dimensions.
    """

    indices: Array  # (candidates, k): columns of `Effects.unit_effects`
    spread: Array  # (candidates, k, m)
    log_prior: Array  # (candidates,): relative to the rate of attacks at one bus
    mean: Array | None = None  # (candidates, k), if it is not zero

    def only(self, kept: Array) -> "Candidates":
        mean = None if self.mean is None else self.mean[kept]
        return Candidates(self.indices[kept], self.spread[kept], self.log_prior[kept], mean)


class Sizing(NamedTuple):
    """The prior for the size of each of some unit effects."""

    fit: Array  # its least-squares size, were it the only one
    sigma: Array  # its usual σ, stretched to reach that fit as far as is credible
    log_cost: Array  # of that stretch, to be added to the log prior


class Course(NamedTuple):
    """For how long a cause has gone on, or went on until it first ended."""

    seconds: float = 0.0
    has_ended: bool = False
    returns: int = 0  # how often it has come back since

    @property
    def has_kept_returning(self) -> bool:
        """Whether it has come back more often than a breaker recloses onto a short circuit."""
        return self.returns > priors.RECLOSINGS


@dataclass(frozen=True)
class Clues:
    """What the packets have shown of one new effect.

    `viewed` has the unit effects as the `observation` sees them. `scale` turns a usual size into the unit of the
    waveform's amplitude.
    """

    effects: Effects
    observation: Observation
    viewed: Array
    scale: float
    course: Course

    def sizing(self, indices: Array, largest: float = priors.LARGEST) -> Sizing:
        """Return the prior for the sizes of these unit effects, with σ up to `largest` times the usual."""
        fit = self.observation.size(self.viewed[:, indices])
        usual = self.effects.usual_sigma[indices] * self.scale
        stretch = np.clip(abs(fit) / usual, 1, largest)
        return Sizing(fit, usual * stretch, -np.log(stretch))

    def viewed_by(self, candidates: Candidates) -> Array:
        """Return their unit effects as the observation sees them, as (candidate, observed, unit effect)."""
        return self.viewed.T[candidates.indices].transpose(0, 2, 1)

    def fitted_sizes(self, candidates: Candidates) -> Array:
        """Return the sizes of each candidate's unit effects, were the model a poor one."""
        t = self.observation.weigh(self.viewed_by(candidates) @ candidates.spread).means[priors.POOR_GRADE]
        return np.einsum("hkm,hm->hk", candidates.spread, t)

    def likeliest(self, candidates: Candidates) -> Candidates:
        """Keep only the candidates that are worth weighing. On a large grid most places are nowhere near."""
        if len(candidates.indices) <= priors.WEIGHED_CANDIDATES:
            return candidates
        chi2 = self.observation.chi2(self.viewed[:, candidates.indices.ravel()]).reshape(candidates.indices.shape)
        may_vary = abs(candidates.spread).max(axis=2) > 0
        best_chi2 = (chi2 * may_vary).max(axis=1)
        return candidates.only(np.argsort(-best_chi2)[: priors.WEIGHED_CANDIDATES])


class Cause:
    """One explanation of an effect. A subclass sets `kind`, and lists its candidates."""

    kind: ClassVar[str]  # of its event
    shapes: ClassVar[tuple[str, ...]] = ("step", "ramp", "swing")  # the waveforms that it may have
    least_grade: ClassVar[int] = 0  # of the model's error (`priors.EFFECT_ERRORS`), at which it is considered
    has_several_buses: ClassVar[bool] = False

    def candidates(self, clues: Clues) -> Candidates | None:
        """Return its candidates, or None if it cannot occur on this grid."""
        raise NotImplementedError

    def log_credibility(self, candidates: Candidates, fits: Fits, viewed: Array) -> Array | float:
        """Return a log factor by (grade, candidate), for a prior on the fitted sizes that is not Gaussian."""
        return 0.0


@dataclass(frozen=True)
class Leftover(Cause):
    """What a change with a known effect leaves: the model's error, and that of its `count` uncertain parts.

    It has no kind, since it is no event.
    """

    kind = ""
    count: int

    def candidates(self, clues: Clues) -> Candidates:
        return Candidates(np.arange(self.count)[None], np.eye(self.count)[None], np.zeros(1))


class CausePrior(NamedTuple):
    """What a track may turn out to be."""

    causes: tuple[Cause, ...] = ()
    log_birth: float = 0.0  # of the chance in a frame that an attack of its shape begins at one bus
    scale: float = 1.0  # from a usual size to the unit of its amplitude


def one_of(clues: Clues, indices: Array, rate: float, largest: float = priors.LARGEST) -> Candidates:
    """Return a candidate for each of these unit effects alone. They share the cause's `rate` equally."""
    sizing = clues.sizing(indices, largest)
    log_prior = sizing.log_cost + math.log(rate) - math.log(len(indices))
    return Candidates(indices[:, None], sizing.sigma[:, None, None], log_prior)


def spread_of(*rows: list[Array]) -> Array:
    """Stack a spread from one row for each unit effect. A row has its factor on each t, as an array by candidate."""
    return np.array(rows).transpose(2, 0, 1)


def demand_indices(effects: Effects, nodes: Array) -> Array:
    """Return the unit effects of MW and Mvar, as a row for each node."""
    return np.column_stack([effects.mw[nodes], effects.mvar[nodes]])
