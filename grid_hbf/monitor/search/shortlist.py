"""From the innovations since an onset to a first fit of the effect, and the unit effects that it may be made of."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import priors
from ..causes.basis import Basis, basis_of
from ..design import Design
from ..design.shifts import Shifts
from ..design.signatures import Signatures
from ..hypotheses.waveform import SCALES
from ..numerics import TINY
from .onsets import fit_of
from .window import Window


def _chi2(innovations: Array) -> float:
    return float(np.vdot(innovations, innovations))


class _Fit(NamedTuple):
    """An effect, and the innovations that it leaves unexplained."""

    effect: Array
    left: Array


class OneLoad(NamedTuple):
    """The load whose MW alone fit best."""

    node: int
    mw: float
    fit: float


class Shortlist:
    """A fit of `innovations` that begin at an onset, by a cause of this shape.

    `effect` is what it finds, for each second if the shape is smooth, and `fit` is its log likelihood ratio.
    """

    def __init__(self, design: Design, signatures: Signatures, innovations: Array, shape: str) -> None:
        self.innovations = innovations
        self._design = design
        self._effects = design.effects
        self._signatures = signatures
        self._is_ramp = shape != "step"
        self._scale = SCALES[shape]
        self._chi2_alone = self._chi2_of_each(innovations)

        self._indices, by_demand = self._pursue_demand()
        by_other = self._best_machine_or_channel()
        best = by_other if _chi2(by_other.left) < _chi2(by_demand.left) else by_demand
        self._left = best.left
        self._diffuse, left = self._fit_diffuse(best.left)
        self.effect = best.effect + self._diffuse.sum(axis=1)
        self.fit = float(_chi2(innovations) - left @ left) / 2

    def signature(self, effects: Array) -> Array:
        """Return the signatures of these columns over the innovations' frames."""
        per_frame = 1 / self._design.rate if self._is_ramp else 1.0
        return per_frame * self._signatures.of(effects, len(self.innovations), self._is_ramp).astype(float)

    def correlate(self, effects: Array) -> tuple[Array, Array]:
        """Return the score and the information of each column."""
        return self._correlate(self.signature(effects))

    def ranking(self, effects: Array, count: int) -> Array:
        """Return the columns that point best along the innovations, roughly."""
        scores = self._signatures.score(self.innovations, self._is_ramp) @ effects
        return np.argsort(-scores / np.sqrt(self._signatures.information(effects)))[:count]

    def likely_nodes(self, count: int) -> Array:
        """Return the nodes at which demand alone explains most, and those that the fit took."""
        by_node = self._by_node(self._chi2_alone)
        return np.union1d(np.argsort(-by_node)[:count], self._indices % len(by_node))

    def shaken_machine(self) -> int | None:
        """Return the machine whose shaft alone gives half of the fit or more, if there is one."""
        shafts = self._effects.shaft
        machine = int(self._chi2_alone[shafts].argmax())
        (score,), (information,) = self.correlate(self._effects.unit_effects[:, shafts[[machine]]])
        return machine if score**2 / information > self.fit else None

    @cached_property
    def one_load(self) -> OneLoad:
        effects = self._effects
        node = effects.load_nodes[self._chi2_alone[effects.mw[effects.load_nodes]].argmax()]
        (score,), (information,) = self.correlate(effects.unit_effects[:, effects.mw[[node]]])
        return OneLoad(node, score / information, score**2 / information / 2)

    def demand(self) -> Array | None:
        """Return MW + j Mvar by node, if MW at one load are most of the fit."""
        if not self.one_load.fit >= priors.LOCAL_SHARE * self.fit:
            return None
        demand = np.zeros(len(self._effects.mw), complex)
        demand[self.one_load.node] = self.one_load.mw
        return demand

    def basis(self, signatures: Signatures | None = None) -> Basis:
        """Return the directions in which the new effect is worth estimating: twice as many for a diffuse one.

        They are told apart by the `signatures` that it was fitted with, unless others are given.
        """
        is_diffuse = bool(self._diffuse.size) or len(self._indices) > priors.PURSUIT_ROUNDS * priors.PURSUIT_NODES
        likely = np.hstack([self._likely_effects(), 2 * self._diffuse])
        return basis_of(self._design, signatures or self._signatures, self.effect, likely, 2 if is_diffuse else 1)

    def _pursue_demand(self) -> tuple[Array, _Fit]:
        """Matching pursuit: add MW and Mvar at a few nodes in each round, while that explains enough more.

        Returns the indices of the unit effects that it took, and their fit.
        """
        effects = self._effects
        # The best of many PMUs explain much by chance, and a jump that is fitted to noise would then excuse that noise.
        choices = self._design.physics.sensors.on_bus.sum() / (2 * priors.PURSUIT_NODES)
        chi2_by_chance = 2 * math.log(max(choices, math.e))

        indices, signatures = self._demand_at(self._first_nodes())
        # No bus is expected to draw much more than the one that fits best alone.
        scores, information = self._correlate(signatures)
        sigma = ((abs(scores) + np.sqrt(information)) / information)[np.argmax(scores**2 / information)]
        sizes, left = self._regressed(signatures, sigma)

        for _ in range(priors.PURSUIT_ROUNDS - 1):
            if len(indices) >= 2 * len(effects.mw):
                break
            by_node = self._by_node(self._chi2_of_each(left))
            by_node[indices % len(by_node)] = -1
            nodes = np.argsort(-by_node)[: priors.PURSUIT_NODES]
            new_indices, new_signatures = self._demand_at(nodes)
            signatures = np.hstack([signatures, new_signatures])
            new_sizes, new_left = self._regressed(signatures, sigma)
            gain = _chi2(left) - _chi2(new_left)
            if gain < 2 * priors.PURSUIT_GAIN + chi2_by_chance * len(nodes):
                break
            indices = np.r_[indices, new_indices]
            sizes = new_sizes
            left = new_left
        return indices, _Fit(effects.unit_effects[:, indices] @ sizes, left)

    def _first_nodes(self) -> Array:
        """Return the nodes that fit best alone, and the loads that do."""
        effects = self._effects
        best_nodes = np.argsort(-self._by_node(self._chi2_alone))[: priors.PURSUIT_NODES]
        best_loads = np.argsort(-self._chi2_alone[effects.mw[effects.load_nodes]])[: priors.PURSUIT_NODES]
        return np.union1d(best_nodes, effects.load_nodes[best_loads])

    def _demand_at(self, nodes: Array) -> tuple[Array, Array]:
        """Return the indices and the signatures of MW and Mvar at these nodes."""
        indices = np.r_[self._effects.mw[nodes], self._effects.mvar[nodes]]
        return indices, np.ascontiguousarray(self.signature(self._effects.unit_effects[:, indices]))

    def _regressed(self, signatures: Array, sigma: float) -> tuple[Array, Array]:
        """Return the sizes of these signatures under a prior of N(0, σ²) each, and the innovations that are left."""
        precision = signatures.T @ signatures + np.eye(signatures.shape[1]) / sigma**2
        sizes = np.linalg.solve(precision, self.innovations.ravel() @ signatures)
        return sizes, self.innovations - (signatures @ sizes).reshape(self.innovations.shape)

    def _best_machine_or_channel(self) -> _Fit:
        """Fit the one unit effect, of those that are no demand, that explains most."""
        first = self._effects.shaft[0]
        column = self._effects.unit_effects[:, [first + self._chi2_alone[first:].argmax()]]
        signature = self.signature(column)
        size = np.linalg.lstsq(signature, self.innovations.ravel())[0]
        return _Fit(column @ size, self.innovations - (signature @ size).reshape(self.innovations.shape))

    def _fit_diffuse(self, unexplained: Array) -> tuple[Array, Array]:
        """Fit an effect of any kind to what is left, if that is more than noise: a botnet's, or an unknown one.

        Returns it as a column, or no column, and what is left after that.
        """
        target = unexplained.ravel()
        noise_bound = len(target) + priors.MISFIT_SIGMAS * math.sqrt(2 * len(target))
        left = target
        columns = np.zeros((self._effects.size, 0))
        effect = columns
        while columns.shape[1] < priors.DIFFUSE_ROUNDS and left @ left > noise_bound:
            score = self._signatures.score(left.reshape(unexplained.shape), self._is_ramp)
            columns = np.c_[columns, self._signatures.effect_of_score @ score]
            signatures = self.signature(columns)
            sizes = np.linalg.lstsq(signatures, target)[0]
            left = target - signatures @ sizes
            effect = (columns @ sizes)[:, None]
        return effect, left

    def _likely_effects(self) -> Array:
        """Return each likely unit effect, and last all loads together, at twice the size that explains most."""
        effects = self._effects
        indices = self._likely_indices()
        columns = np.c_[effects.unit_effects[:, indices], effects.of_load_mw @ effects.load_share]
        scores, information = self.correlate(columns)
        chi2 = scores**2 / information
        share_of_best = chi2 / chi2.max()

        # Too broad a prior lets the state stray where the sensors cannot see, until the network bends under it.
        usual = np.r_[effects.usual_sigma[indices], effects.usual_sigma[effects.mw].sum()]
        generous = (2 * abs(scores) + priors.LIKELY_SIGMAS * np.sqrt(information)) / information
        sizes = np.minimum(generous, priors.LARGEST * self._scale * usual)
        unbounded = np.maximum(sizes, 2 * abs(scores) / information)
        sizes = np.where(share_of_best > priors.LEADING_SHARE, unbounded, sizes * np.sqrt(share_of_best))
        if self._is_ramp:  # a needless bias would seem to measure the amplitude, and so confirm itself
            is_bias = indices >= effects.bias[0]
            is_needed = share_of_best[:-1] > priors.NEEDED_BIAS_SHARE
            sizes[:-1] *= ~is_bias | is_needed
        return columns * sizes

    def _likely_indices(self) -> Array:
        """Return the demand that the pursuit took, and the best few shafts, setpoints, taps and biases."""
        effects = self._effects
        chi2_beside_fit = self._chi2_of_each(self._left)

        def best(among: Array, chi2: Array) -> Array:
            return among[np.argsort(-chi2[among])[: priors.LIKELY_OTHERS]]

        others = [best(among, self._chi2_alone) for among in (effects.shaft, effects.setpoint, effects.bias)]
        if not self._is_ramp:
            others.append(best(effects.tap, self._chi2_alone))
        return np.concatenate([self._indices, *others, best(effects.bias, chi2_beside_fit)])

    def _correlate(self, signatures: Array) -> tuple[Array, Array]:
        return self.innovations.ravel() @ signatures, (signatures**2).sum(axis=0) + TINY

    def _chi2_of_each(self, innovations: Array) -> Array:
        """Return the χ² that each unit effect alone explains, up to a common factor."""
        unit_effects = self._effects.unit_effects
        score = self._signatures.score(innovations, self._is_ramp).astype(unit_effects.dtype)
        return (score @ unit_effects).astype(float) ** 2 / self._signatures.unit_information

    def _by_node(self, chi2: Array) -> Array:
        return np.maximum(chi2[self._effects.mw], chi2[self._effects.mvar])


def shortlist_of_shift(shifts: Shifts, shift: Array) -> Shortlist | None:
    """Fit a whitened shift of the steady state, unless the probes show that there is nothing to fit."""
    probes = shifts.of(shifts.design.effects.probes)
    if not fit_of(shift @ probes, (probes**2).sum(axis=0)).max() > priors.PROPOSE_BIRTH:
        return None
    return Shortlist(shifts.design, shifts.signatures, shift[None], "step")


def shortlist_from(window: Window, at: int, shape: str) -> Shortlist:
    """Fit the window's innovations from this onset on."""
    return Shortlist(window.design, window.signatures, window.innovations[at:], shape)
