"""Weigh every explanation of a window against the others, at several levels of model error."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from .._types import Array
from ..model import physics_of
from .causes import ModelErrors, Switching
from .evidence import Fits, Regression
from .window import Columns, Window

# The model's error as a share of the disturbance, and each level's prior probability.
_ERROR_LEVELS = {0.003: 0.3, 0.015: 0.3, 0.06: 0.2, 0.25: 0.2}
_PRIOR = {"step": 0.6, "varying": 0.1, "ending": 0.5, "switching": 0.15, "sensor": 0.03, "unexplained": 1e-4}
_ANOTHER_BUS = 0.1  # the odds of one more victim
_UNLOADED = 0.002  # the odds of a bus without load against one with
_AFTERMATH = math.exp(9)  # the odds that a trigger soon after a disturbance is only the model's error
_MOST_VICTIMS = 6
_VARYING_BUSES = 24


class Context(NamedTuple):
    """What earlier events say about this one."""

    strain: Array  # MW at each machine, from recent disturbances
    misfit: float  # the share of the strain by which the model has been seen to err
    favoured: Array  # each bus's probability of being a known victim
    endings: dict[int, Array]  # by event number, the effect of its ending
    birth: float | None  # the prior odds of any cause against noise; None if the bank has settled that already
    review: bool = False  # only the location of a known, varying attack is in question


class Variant(NamedTuple):
    """A step whose effect is not quite any suspect's. It is booked to the suspect at `position` in `buses`."""

    position: int
    effect: Array  # per MW
    unloaded_bus: int | None = None  # where it really is, if that is at a bus without load


@dataclass(frozen=True, eq=False)
class Candidates:
    """What is worth weighing. `bases` is a step at the onset and ramps after it, over the window's frames."""

    onset: int
    onset_spread: float
    bases: Array
    waveform: Array
    roughness: float
    lead: Array
    buses: Array
    variants: list[Variant]
    switchings: dict[Switching, Array]  # (effects, frames)
    channels: Array
    biases: Array
    errors: ModelErrors
    troubled: tuple[int, ...]  # the machines at which the misfit shows most


@dataclass(frozen=True, eq=False)
class Explanation:
    """`kind` is a key of the priors above, or "nothing". `members` are buses, channels or an event, by kind."""

    kind: str
    onset: int
    effect: Array
    error: float = 0.0
    probability: float = 1.0
    load_probability: float = 0.0
    members: tuple[int, ...] = ()
    mw: Array = field(default_factory=lambda: np.zeros(0))
    mw_sigma: Array = field(default_factory=lambda: np.zeros(0))
    victims: Array = field(default_factory=lambda: np.zeros(0))
    unloaded_bus: int | None = None  # fits better than the load bus in `members`
    switching: Switching | None = None
    troubled: tuple[int, ...] = ()
    log_evidence: float = math.inf  # for any cause at all, against plain noise
    certainty: float = 0.0  # the probability of that very switching


class _Family(NamedTuple):
    """Hypotheses of one kind and size at one error level. `members` has one row for each."""

    kind: str
    error: float
    members: Array
    log_weights: Array
    fits: Fits
    variants: bool = False  # whether the rows are those of `Candidates.variants`


def diagnose(window: Window, candidates: Candidates, context: Context) -> Explanation:
    return _Diagnosis(window, candidates, context).explanation()


class _Diagnosis:
    def __init__(self, window: Window, candidates: Candidates, context: Context) -> None:
        self.design, self.c, self.context = window.design, candidates, context
        self._parts: list[Columns] = []
        c, design, (count, width) = candidates, window.design, candidates.bases.shape
        loads, step, frames = design.loads[:, c.buses], c.bases[:, :1], np.arange(count)[:, None]
        self.steps = self._add(loads, step)[:, 0]
        self.variants = self._add([variant.effect for variant in c.variants], step)
        self.shaped = self._add(loads[:, :_VARYING_BUSES], c.waveform[:, None])[:, 0]
        self.lead_shaped = self._add([c.lead], c.waveform[:, None])
        self.stride = design.frames(1 / 15)
        walk = np.clip((frames - np.arange(-1, count - 1, self.stride)) / self.stride, 0, 1)
        self.lead_free = self._add([c.lead], np.hstack([step, walk]))
        self.switchings = np.array([self._add_path(path) for path in c.switchings.values()], int).reshape(-1, width + 2)
        self.endings = self._add(list(context.endings.values()), step)
        self.sensors = self._add([0 * c.lead] * len(c.channels), c.bases, c.channels)
        self.causes = sum(len(part.channels) for part in self._parts)

        # What any cause may be wrong by: the model's errors, and an onset a little off or between two frames.
        on_machines = c.lead * (np.arange(len(c.lead)) < design.machines)
        self._add(c.errors.effects, c.bases)
        self._add([c.lead, on_machines], 1.0 * (frames == c.onset))
        self._add([c.lead - on_machines, self._reactive()], c.bases)
        self.in_time = np.ones(width)
        self.regression = Regression(*window.regress(Columns(*map(np.hstack, zip(*self._parts, strict=True)))))
        self.chi2, self.dof = window.chi2(count)

        size = abs(c.lead[: design.machines].sum())
        self.size_prior = design.size_prior[c.buses] * max(1, size / (2 * design.size_prior[c.buses[0]]))
        self.log_bus = np.log(
            (1 - 0.5 * context.favoured.any()) / len(design.size_prior) + 0.5 * context.favoured[c.buses]
        )

    def explanation(self) -> Explanation:
        families = list(self._families())
        # Where even the best explanation leaves more than noise, all evidence is worth that much less.
        left = self.chi2 - 2 * max(family.fits.log_evidence.max() for family in families)
        temper = max(1.0, (left - 3 * math.sqrt(2 * self.dof)) / max(self.dof, 1))
        weights = [family.log_weights + family.fits.log_evidence / temper for family in families]
        total = logsumexp(np.concatenate(weights))
        families = [family._replace(log_weights=w - total) for family, w in zip(families, weights, strict=True)]

        mass = dict.fromkeys([*_PRIOR, "nothing"], 0.0)
        for family in families:
            mass[family.kind] += float(np.exp(family.log_weights).sum())
        load = mass["step"] + mass["varying"]
        kind = max(mass, key=lambda kind: (load if kind in ("step", "varying") else mass[kind], mass[kind]))
        error = math.exp(sum(np.exp(f.log_weights).sum() * math.log(max(f.error, 0.003)) for f in families))
        found = Explanation(
            kind, self.c.onset, self.c.lead, error, mass[kind], min(load, 1.0), troubled=self.c.troubled
        )
        found = replace(found, log_evidence=float(total))
        unexplained = replace(found, kind="unexplained", error=1.0, probability=1.0, load_probability=0.0)
        excess = self.chi2 - self.dof
        if temper > 2 and left - self.dof > 0.25 * excess:
            return unexplained
        if kind in ("step", "varying", "switching") and not self.context.review:
            # The cause itself must explain most of what happened, and not leave that to the model's errors.
            unaided = max(
                f.fits.log_evidence.max() for f in families if f.kind == kind and f.error == min(_ERROR_LEVELS)
            )
            if 2 * unaided < 0.4 * (excess - 5 * math.sqrt(2 * self.dof)):
                return (
                    replace(found, kind="nothing", load_probability=0.0) if self.context.strain.any() else unexplained
                )
        if kind in ("step", "varying"):
            found = self._locate(found, [family for family in families if family.kind in ("step", "varying")])
            found = self._unless_aftermath(found)
            return unexplained if self.design.is_absurd(list(found.members), found.mw) else found
        members = _likeliest([family for family in families if family.kind == kind])
        if kind == "switching":
            switching, path = list(self.c.switchings.items())[members[0]]
            effect = path[:, self.c.onset]
            same = [np.exp(f.log_weights[members[0]]) for f in families if f.kind == kind]
            return self._unless_aftermath(
                replace(found, switching=switching, effect=effect, certainty=float(sum(same)))
            )
        if kind == "sensor" and len(members) > 1 and self.context.misfit > 0.03:
            return replace(found, kind="nothing")  # large swings bend many channels away from the linear model
        if kind == "ending":
            number, effect = list(self.context.endings.items())[members[0]]
            # Its rival is the opposite step at the same bus, which comes to the same thing.
            return replace(found, members=(number,), effect=effect, probability=mass[kind] + load)
        return replace(found, members=tuple(self.c.channels[list(members)].tolist()) if kind == "sensor" else ())

    def _unless_aftermath(self, found: Explanation) -> Explanation:
        """A cause no larger than the model's known error during a disturbance cannot be told from that error."""
        context = self.context
        known = found.switching is None and (context.favoured[list(found.members)] > 0.05).all()
        cancels = abs(found.mw.sum()) < 0.3 * abs(found.mw).sum()  # as does an error in a line's flow
        abrupt = found.kind != "varying" and len(found.members) < 3 and not cancels
        exact = (
            abrupt
            and found.kind == "step"
            and found.error < 0.005
            and found.probability > 0.9999
            and context.misfit < 0.05
        )
        misfit = found.error if exact else max(context.misfit, found.error * (not known))
        share = 3 * misfit if abrupt else max(6 * misfit, 0.25)
        size, strain = np.linalg.norm(found.effect[: self.design.machines]), np.linalg.norm(context.strain)
        nothing = Explanation("nothing", found.onset, found.effect, found.error, troubled=found.troubled)
        if size < strain * min(share, 0.4 if known else 0.5 if abrupt else 2.0):
            return replace(nothing, error=max(found.error, float(size / strain) / 2))
        ripe = abrupt and context.misfit < 0.1 and len(self.c.bases) - self.c.onset > self.design.frames(0.6)
        if known or not strain or self._recloses(found.switching) or found.probability > (0.6 if ripe else 0.99):
            return found
        return replace(nothing, probability=1 - found.probability)  # too soon to say

    def _recloses(self, switching: Switching | None) -> bool:
        """An open line is expected to close again."""
        return switching is not None and switching.branch in physics_of(self.design.model).circuit.open_branches

    def _add(self, effects: Array | list[Array], waveforms: Array, channels: Array | None = None) -> Array:
        """Add each effect times each waveform, and return their column numbers as (effects, waveforms)."""
        if isinstance(effects, list):
            effects = np.reshape(effects, (-1, len(self.c.lead))).T
        first, many, width = sum(len(part.channels) for part in self._parts), effects.shape[1], waveforms.shape[1]
        channels = np.full(many, -1) if channels is None else channels
        self._parts.append(
            Columns(np.repeat(effects, width, axis=1), np.tile(waveforms, many), np.repeat(channels, width))
        )
        return first + np.arange(many * width).reshape(many, width)

    def _add_path(self, path: Array) -> Array:
        """A switching's columns: its first effect in every basis, and the two main ways in which it then changes."""
        first = path[:, self.c.onset]
        units = np.sqrt(self.design.drift.diagonal())[:, None]
        ways, sizes, times = np.linalg.svd(np.pad((path - first[:, None]) / units * self.c.bases[:, 0], (0, 1)), False)
        changes = [
            self._add(units * ways[:-1, [i]] * sizes[i], (times[i, :-1] * self.c.bases[:, 0])[:, None])
            for i in range(2)
        ]
        return np.hstack([*changes, self._add([first], self.c.bases)])[0]

    def _reactive(self) -> Array:
        """Real loads draw reactive power too, which bus sensors notice."""
        model, size = self.design.model, self.c.lead[: self.design.machines].sum()
        return (
            size
            * physics_of(model).reduction.by_load(
                physics_of(model).nodes([model.load_buses[self.c.buses[0]]]), reactive=True
            )[:, 0]
        )

    def _at_level(self, error: float, with_cause: bool) -> Regression:
        c = self.c
        strain = self.context.strain + with_cause * abs(c.lead[: self.design.machines])
        timing = np.array([c.onset_spread, 0.4]) * with_cause * (len(c.bases) - c.onset > 3)
        outputs = np.outer([0.5, 1.0], self.in_time).ravel() * error * (len(c.lead) > self.design.machines)
        sigma = np.r_[error * np.outer(c.errors.sizes(strain), self.in_time).ravel(), timing, outputs * with_cause]
        return self.regression.marginalised(self.causes, sigma)

    def _families(self) -> Iterator[_Family]:
        for error, chance in _ERROR_LEVELS.items():
            for kind, members, log_prior, fits in self._hypotheses(self._at_level(error, True), error):
                kind, variants = ("step", True) if kind == "variant" else (kind, False)
                if len(members):
                    log_weights = np.log(_PRIOR[kind] * chance) + log_prior + 0 * fits.log_evidence
                    yield _Family(kind, error, members, log_weights, fits, variants)
        if self.context.review:
            return
        yield self._causeless("unexplained", 1.5, _PRIOR["unexplained"], self._at_level(1.5, True).log_evidence)
        if self.context.birth is not None:
            yield self._causeless("nothing", 0.0, 1 / self.context.birth, 0.0)
        for error in (0.015, 0.06, 0.25, 0.6) if self.context.strain.any() else ():
            # A model that has fitted well so far is unlikely to err grossly now.
            prior = _AFTERMATH * min(1.0, 5 * max(self.context.misfit, 0.012) / error) ** 3
            yield self._causeless("nothing", error, prior, self._at_level(error, False).log_evidence)

    @staticmethod
    def _causeless(kind: str, error: float, prior: float, evidence: float) -> _Family:
        empty = np.zeros((1, 0), int)
        return _Family(kind, error, empty, np.log([prior]), Fits(np.array([evidence]), empty, empty))

    def _hypotheses(self, regression: Regression, error: float) -> Iterator[tuple[str, Array, Array | float, Fits]]:
        """Yield a kind, its members, their log prior within the kind, and their fits."""
        c = self.c
        # The waveform was fitted to these data, so it pays the price that a free waveform would.
        walk = np.r_[1.0, np.full(self.lead_free.size - 1, c.roughness * math.sqrt(self.stride))]
        price = regression.fit(self.lead_free, walk).log_evidence - regression.fit(self.lead_shaped, 1.0).log_evidence
        # A step that only sags or swells is the model's error at work, not an attack that varies.
        plateau = c.waveform[min(c.onset + self.design.frames(0.05), len(c.waveform) - 1) :].min() > 0.6
        for members, log_prior, fits in self._victim_sets(
            regression, error, self.shaped, 3 * (self.context.review or not plateau)
        ):
            yield "varying", members, log_prior, fits._replace(log_evidence=fits.log_evidence + min(price[0], 0))
        if self.context.review:
            return
        for members, log_prior, fits in self._victim_sets(regression, error, self.steps, _MOST_VICTIMS):
            yield "step", members, log_prior, fits
        owners = np.array([variant.position for variant in c.variants], int)[:, None]
        # Under a poor model, some bus without load would always fit best by chance.
        odds = [1.0 if v.unloaded_bus is None else _UNLOADED if error < 0.02 else 1e-30 for v in c.variants]
        log_prior = self.log_bus[owners[:, 0]] + np.log(odds)
        yield "variant", owners, log_prior, regression.fit(self.variants, self.size_prior[owners])
        each = np.arange(len(self.endings))[:, None]
        yield "ending", each, 0.0, regression.fit(self.endings, 0.1, 1.0)

        # A switching has a known size. It then varies as the rotors swing, and the line's flow with them.
        first = np.arange(c.bases.shape[1]) == 0
        rarity = -math.log(len(physics_of(self.design.model).grid.branch_nodes) + self.design.machines)
        each = np.arange(len(self.switchings))[:, None]
        yield (
            "switching",
            each,
            np.where([self._recloses(switching) for switching in c.switchings], 0.0, rarity),
            regression.fit(self.switchings, np.r_[0.3, 0.3, np.where(first, 0.1, 0.15)], np.r_[1, 1, first]),
        )
        for size in range(1, len(c.channels) + 1):
            members = np.array(list(combinations(range(len(c.channels)), size)))
            sigma = c.biases[members][:, :, None] * np.where(first, 1.0, 0.3 * (not self.context.strain.any()))
            fits = regression.fit(self.sensors[members].reshape(len(members), -1), sigma.reshape(len(members), -1))
            yield "sensor", members, size * math.log(0.3 / len(self.design.filter.noise)), fits

    def _victim_sets(
        self, regression: Regression, error: float, columns: Array, most: int
    ) -> Iterator[tuple[Array, Array, Fits]]:
        """Single buses, then ever larger sets grown from the best, for as long as that helps."""
        everyone, best = np.arange(len(columns)), -np.inf
        members = everyone[:, None]
        for size in range(1, min(most, len(columns), len(self.design.loads)) + 1):
            fits = regression.fit(columns[members], self.size_prior[members])
            log_prior = self.log_bus[members].sum(axis=1) + math.lgamma(size + 1) + (size - 1) * math.log(_ANOTHER_BUS)
            # Victims that cancel, or that shed more than they have, are possible but rare.
            log_prior += math.log(0.2) * (np.ptp(np.sign(fits.means), axis=1) > 0)
            demand = np.maximum(self.design.load_mw, 0)[self.c.buses[members]]
            shed = (fits.means + 2 * np.sqrt(fits.variances) < -demand) & (
                self.context.favoured[self.c.buses[members]] < 0.05
            )
            log_prior += math.log(0.05) * shed.sum(axis=1)
            # A victim that is tiny beside another is more likely an error that the model's errors do not include.
            log_prior -= 30 * (abs(fits.means).min(axis=1) < min(12 * error, 0.2) * abs(fits.means).max(axis=1))
            yield members, log_prior, fits
            score = log_prior + fits.log_evidence
            if score.max() < best - 3:
                return
            best, seeds = max(best, score.max()), members[np.argsort(-score)[: 16 if size == 1 else 10]]
            grown = np.sort(np.c_[np.repeat(seeds, len(everyone), axis=0), np.tile(everyone, len(seeds))], axis=1)
            grown = grown[(np.diff(grown, axis=1) > 0).all(axis=1)]
            members = grown[np.unique(grown @ len(everyone) ** np.arange(size + 1), return_index=True)[1]]

    def _locate(self, found: Explanation, families: list[_Family]) -> Explanation:
        """Each bus's chance, and the best set among those of the likeliest size."""
        total = logsumexp(np.concatenate([family.log_weights for family in families]))
        victims, by_size = np.zeros(len(self.design.size_prior)), np.zeros(_MOST_VICTIMS + 1)
        for family in families:
            weights = np.exp(family.log_weights - total)
            np.add.at(victims, self.c.buses[family.members], weights[:, None])
            by_size[family.members.shape[1]] += weights.sum()
        families = [family for family in families if family.members.shape[1] == by_size.argmax()]
        members = _likeliest(families)
        families = [family for family in families if family.kind == found.kind] or families
        weights = np.concatenate([family.log_weights for family in families])
        means, variances = (np.vstack([family.fits[part] for family in families]) for part in (1, 2))
        same = np.vstack([family.members for family in families]) == members
        shares = np.exp(weights - logsumexp(weights))
        own = shares * (same.all(axis=1) + 1e-9)
        mw = own @ means / own.sum()
        # The interval also covers the size that a rival bus would need. Rival sets pair up by their sizes' order.
        rivals = np.sort(means, axis=1)[:, np.argsort(np.argsort(mw))]
        sigma = np.sqrt(own @ variances / own.sum() + shares @ (rivals - mw) ** 2)
        buses = self.c.buses[list(members)]
        rows = [v for f in families for v in (self.c.variants if f.variants else [None] * len(f.members))]
        variant = rows[own.argmax()]
        return replace(
            found,
            effect=variant.effect * mw if variant else self.design.loads[:, buses] @ mw,
            unloaded_bus=variant.unloaded_bus if variant else None,
            probability=found.load_probability,
            members=tuple(buses.tolist()),
            mw=mw,
            mw_sigma=sigma,
            victims=np.minimum(victims, 1),
        )


def _likeliest(families: list[_Family]) -> tuple[int, ...]:
    """The members with the most weight, summed over error levels."""
    totals: dict[tuple[int, ...], float] = {}
    for family in families:
        for row in np.argsort(-family.log_weights)[:30]:
            members = tuple(family.members[row].tolist())
            totals[members] = np.logaddexp(totals.get(members, -np.inf), family.log_weights[row])
    return max(totals, key=totals.__getitem__)
