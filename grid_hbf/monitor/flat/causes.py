"""What an effect may be. Each cause lists its hypotheses: a place, a prior for the sizes there, and a probability."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..._types import Array
from ...filtering.evidence import Observation
from ...network.grid import Grid
from . import priors
from .effects import Effects

_WEIGHED = 120  # hypotheses of one cause
_PAIRS = 60  # the best that are weighed, among as many of the best single buses


class Hypotheses(NamedTuple):
    """Each says that the coefficients of its `atoms` (k) are `mean` (k) + `spread` (k × m) · N(0, I)."""

    atoms: Array
    spread: Array
    log_prior: Array
    mean: Array | None = None


@dataclass(frozen=True)
class Clues:
    """`atoms` are as the observation views them. `scale` turns a usual size into the waveform's unit of amplitude."""

    effects: Effects
    observation: Observation
    atoms: Array
    scale: float

    def likeliest(self, found: Hypotheses) -> Hypotheses:
        """On a large grid most places are nowhere near, and are not worth weighing."""
        if len(found.atoms) <= _WEIGHED:
            return found
        chi2 = self.observation.chi2(self.atoms[:, found.atoms.ravel()]).reshape(found.atoms.shape)
        kept = np.argsort(-(chi2 * (abs(found.spread).max(axis=2) > 0)).max(axis=1))[:_WEIGHED]
        return Hypotheses(*(part if part is None else part[kept] for part in found))  # type: ignore[arg-type]

    def is_local(self, loads: Array, together: Array) -> bool:
        """Whether one load alone explains most of a clear effect, and far more than all of them together."""
        alone, common = self.observation.chi2(loads).max(), self.observation.chi2(together[:, None])[0]
        whole = self.observation.chi2(self.observation.value[:, None])[0] - len(together)
        return bool(alone > 0.8 * whole and alone - common > 2 * priors.YOUNG + 0.2 * alone)

    def sized(self, atoms: Array, largest: float = priors.LARGEST) -> tuple[Array, Array, Array]:
        """Each atom's own best fit, a σ that reaches it if that is credible, and the log of what that costs."""
        fit, usual = self.observation.size(self.atoms[:, atoms]), self.effects.usual[atoms]
        stretch = np.clip(abs(fit) / (usual * self.scale), 1, largest)
        return fit, usual * self.scale * stretch, -np.log(stretch)


class Cause:
    """`kind` is its event's. It is weighed for the waveforms in `shapes`, and from the `least_level` of error up."""

    kind: ClassVar[str]
    shapes: ClassVar[tuple[str, ...]] = ("step", "ramp", "swing")
    least_level: ClassVar[int] = 0

    def hypotheses(self, clues: Clues) -> Hypotheses | None:
        raise NotImplementedError


def _each(atoms: Array, sigma: Array, log_prior: Array | float) -> Hypotheses:
    """One hypothesis for each atom, which share a prior probability."""
    return Hypotheses(atoms[:, None], sigma[:, None, None], log_prior - np.full(len(atoms), math.log(len(atoms))))


def _demand(clues: Clues, nodes: Array, rate: float) -> Hypotheses:
    """MW at each node, with Mvar in some proportion."""
    effects, (mean, spread) = clues.effects, priors.POWER_FACTOR
    fit, sigma, cost = clues.sized(effects.mw[nodes])
    columns = np.array([[sigma, 0 * sigma], [mean * sigma, spread * np.minimum(abs(fit), sigma)]]).transpose(2, 0, 1)
    return Hypotheses(np.c_[effects.mw[nodes], effects.mvar[nodes]], columns, cost + math.log(rate / len(nodes)))


class OneBus(Cause):
    kind = "load"

    def hypotheses(self, clues: Clues) -> Hypotheses:
        return _demand(clues, clues.effects.load_nodes, 1.0)


class UnloadedBus(Cause):
    """Demand where the case has none."""

    kind, shapes = "load", ("step", "ramp")

    def hypotheses(self, clues: Clues) -> Hypotheses | None:
        nodes = np.setdiff1d(np.flatnonzero(clues.effects.physics.grid.buses >= 0), clues.effects.load_nodes)
        return _demand(clues, nodes, priors.RATES["unloaded"]) if len(nodes) else None


class TwoBuses(Cause):
    kind = "load"

    def hypotheses(self, clues: Clues) -> Hypotheses | None:
        effects, nodes = clues.effects, clues.effects.load_nodes
        if len(nodes) < 2:
            return None
        single, sigma = _demand(clues, nodes, 1.0), effects.sizes[nodes] * clues.scale
        first, second = clues.observation.best_pairs(clues.atoms[:, effects.mw[nodes]] * sigma, _PAIRS)
        spread = np.zeros((len(first), 4, 4))
        spread[:, :2, :2], spread[:, 2:, 2:] = single.spread[first], single.spread[second]
        log_prior = single.log_prior[first] + single.log_prior[second] + math.log(2 * priors.RATES["pair"])
        return Hypotheses(np.c_[single.atoms[first], single.atoms[second]], spread, log_prior)

    @staticmethod
    def credibility(mw: Array, atoms: Array) -> Array:
        """A log factor for each level and pair. A second victim that is a mere trace of the first is model error."""
        seen = abs(mw) * np.linalg.norm(atoms, axis=1)
        least = np.minimum(
            abs(mw).min(axis=2) / (abs(mw).max(axis=2) + 1e-30), 2 * seen.min(axis=2) / (seen.max(axis=2) + 1e-30)
        )
        return math.log(priors.OPPOSED) * (mw.prod(axis=2) < 0) + math.log(priors.TRACE) * (least < priors.LEAST_SHARE)


class Widespread(Cause):
    """A botnet: a total that some of the loads share in proportion to their size."""

    kind = "load"

    def hypotheses(self, clues: Clues) -> Hypotheses | None:
        effects, nodes = clues.effects, clues.effects.load_nodes
        share = effects.load_share
        if np.count_nonzero(share) < 3:
            return None
        atoms = np.r_[effects.mw[nodes], effects.mvar[nodes]]
        parts = clues.atoms[:, effects.mw[nodes]], clues.atoms[:, effects.mvar[nodes]]
        if len(nodes) > _WEIGHED and clues.is_local(parts[0], parts[0] @ share):
            return None
        total = abs(clues.observation.size(parts[0] @ share[:, None])[0])
        usual = clues.scale * max(effects.sizes[nodes].max(), priors.BOTNET_SHARE * effects.load_mw.clip(0).sum())
        sigma = min(max(total, usual), priors.LARGEST * usual)
        total = min(total, sigma)
        # If a share f of the loads take part, each strays from its mean by √(1/f − 1) of it. Each f is a hypothesis.
        strays = np.sqrt(1 / priors.TAKING_PART[priors.TAKING_PART * len(nodes) > 2.5] - 1)
        mean, spread = priors.POWER_FACTOR
        common = np.c_[sigma * np.r_[share, mean * share], total * np.r_[0 * share, spread * share]]
        seen = np.hstack([(parts[0] + mean * parts[1]) * share, spread * parts[1] * share])
        by_mw, by_mvar = np.split(total * np.tile(share, 2)[:, None] * np.linalg.qr(seen.T)[0], 2)  # as far as seen
        own = np.vstack([by_mw, mean * by_mw + spread * by_mvar])
        log_prior = np.full(len(strays), math.log(priors.RATES["widespread"] / len(strays) * usual / sigma))
        return Hypotheses(
            np.tile(atoms, (len(strays), 1)), np.array([np.c_[common, f * own] for f in strays]), log_prior
        )


class Reactive(Cause):
    """A capacitor, a reactor, or a short circuit, which is a large reactor that is soon cleared."""

    kind, shapes = "reactive", ("step",)

    def hypotheses(self, clues: Clues) -> Hypotheses:
        effects = clues.effects
        nodes = np.flatnonzero(effects.physics.grid.buses >= 0)
        fit, sigma, cost = clues.sized(effects.mvar[nodes], math.inf)
        spread = np.array([[0 * sigma, 0.05 * abs(fit)], [sigma, 0 * sigma]]).transpose(2, 0, 1)
        log_prior = cost + math.log(priors.RATES["reactive"] / len(nodes))
        return Hypotheses(np.c_[effects.mw[nodes], effects.mvar[nodes]], spread, log_prior)


class Setpoint(Cause):
    """A machine's voltage setpoint. Where the model has no exciter, it shows as a ramp of the EMF."""

    kind, shapes = "reactive", ("step", "ramp")

    def hypotheses(self, clues: Clues) -> Hypotheses:
        _, sigma, cost = clues.sized(clues.effects.setpoint)
        return _each(clues.effects.setpoint, sigma, cost + math.log(priors.RATES["setpoint"]))


class Shaft(Cause):
    kind, shapes = "forced-oscillation", ("swing",)

    def hypotheses(self, clues: Clues) -> Hypotheses:
        _, sigma, cost = clues.sized(clues.effects.shaft)
        return _each(clues.effects.shaft, sigma, cost + math.log(priors.RATES["shaft"]))


class UnitTrip(Cause):
    """One of a bus's several units drops out, or an inverter does. The machine there stays."""

    kind, shapes = "generator-trip", ("step",)

    def hypotheses(self, clues: Clues) -> Hypotheses | None:
        effects, grid = clues.effects, clues.effects.physics.grid
        if not (
            units := self.units(grid, np.bincount([unit.node for unit in grid.units], minlength=len(grid.voltage)))
        ):
            return None
        nodes, power = np.array([node for node, _ in units]), grid.base_mva * np.array([power for _, power in units])
        spread = priors.FLOW_ERROR * abs(power)[:, None, None] * np.diag([0.5, 2])
        log_prior = np.full(len(nodes), math.log(priors.RATES["generator"] / len(nodes)))
        return Hypotheses(
            np.c_[effects.mw[nodes], effects.mvar[nodes]], spread, log_prior, np.c_[power.real, power.imag]
        )

    def units(self, grid: Grid, company: Array) -> list[tuple[int, complex]]:
        several = [(unit.node, grid.outputs[unit]) for unit in grid.units if company[unit.node] > 1]
        return several + [(unit.node, unit.scheduled) for unit in grid.injections]


class RoughTrip(UnitTrip):
    """A whole machine's trip is a change of the network. A rough model sees little more of it than the lost output."""

    least_level = 2

    def hypotheses(self, clues: Clues) -> Hypotheses | None:
        effects, nodes = clues.effects, clues.effects.physics.circuit.nodes
        if not (lost := super().hypotheses(clues)) or lost.mean is None:
            return None
        machines = np.array([np.flatnonzero(nodes == node)[0] for node in lost.atoms[:, 0]])
        spread = np.pad(lost.spread, ((0, 0), (0, 2), (0, 2)))  # and whatever that machine seems to do
        spread[:, 2, 2], spread[:, 3, 3] = lost.mean[:, 0], 3 * priors.SETPOINT
        atoms = np.c_[lost.atoms, effects.shaft[machines], effects.setpoint[machines]]
        return Hypotheses(atoms, spread, lost.log_prior, np.pad(lost.mean, ((0, 0), (0, 2))))

    def units(self, grid: Grid, company: Array) -> list[tuple[int, complex]]:
        return [(unit.node, grid.outputs[unit]) for unit in grid.units if company[unit.node] == 1]


class BadChannel(Cause):
    kind = "sensor"

    def hypotheses(self, clues: Clues) -> Hypotheses:
        _, sigma, cost = clues.sized(clues.effects.bias, math.inf)
        return _each(clues.effects.bias, sigma, cost + math.log(priors.RATES["sensor"]))


class BadChannels(Cause):
    """The two, three or four channels that stand out most."""

    kind = "sensor"

    def hypotheses(self, clues: Clues) -> Hypotheses | None:
        bias = clues.effects.bias
        if (most := min(4, len(bias) // 3)) < 2:
            return None
        fit, sigma, cost = clues.sized(bias, math.inf)
        worst = np.argsort(-abs(fit) * np.linalg.norm(clues.atoms[:, bias], axis=0))[:most]
        among = np.tri(most)[1:]
        log_prior = among @ (cost[worst] + math.log(priors.RATES["sensor"] / len(bias)))
        return Hypotheses(np.tile(bias[worst], (most - 1, 1)), among[:, :, None] * np.diag(sigma[worst]), log_prior)


class Unexplained(Cause):
    """Any effect at all. Its evidence is that of the broad prior itself."""

    kind = "unexplained"


@dataclass(frozen=True)
class Leftover(Cause):
    """What a change that the story makes itself leaves: the model's error, and that of its `count` doubtful parts."""

    kind = ""
    count: int

    def hypotheses(self, clues: Clues) -> Hypotheses:
        return Hypotheses(np.arange(self.count)[None], np.eye(self.count)[None], np.zeros(1))


CAUSES = (
    *(OneBus(), UnloadedBus(), TwoBuses(), Widespread()),
    *(Reactive(), Setpoint(), Shaft(), UnitTrip(), RoughTrip(), BadChannel(), BadChannels()),
)
