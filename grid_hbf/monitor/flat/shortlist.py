"""From innovations since an onset to the few directions in which a new effect is worth estimating."""

import math
from functools import cached_property

import numpy as np

from ..._types import Array
from ...filtering.products import flushed
from . import priors
from .design import Design
from .readout import Basis
from .signatures import Signatures

_ROUNDS, _PER_ROUND, _OTHERS = 7, 4, 4  # of the search for buses; and how many machines and channels are added
_REFINEMENTS = 3
_WORTH = 4.0  # nats that a further bus or channel must explain
_FAINTEST = 2e-3  # a direction's χ² at its prior size, below which it is left out. A ramp may grow tenfold


class Shortlist:
    """Matching pursuit over demand at the buses. `effect` is what that fits, and `explained` its log likelihood."""

    def __init__(self, design: Design, signatures: Signatures, whites: Array, ramp: bool, scale: float) -> None:
        """A ramp's effects are for each second. `scale` is the waveform's factor on a usual size."""
        self._design, self._signatures, self._ramp, self._scale = design, signatures, ramp, scale
        self.effects, self.whites = design.effects, whites
        effects, self._unit = self.effects, 1 / design.rate if ramp else 1.0
        self._atoms, self._left, seen = np.zeros(0, int), whites, np.zeros((whites.size, 0))
        # The best of many PMUs explain much by chance, and a jump that is fitted to noise would then excuse that noise.
        by_chance = 2 * math.log(max(design.physics.sensors.on_bus.sum() / (2 * _PER_ROUND), math.e))
        for turn in range(_ROUNDS):
            fits = self._fits(self._left)
            by_node = np.maximum(fits[effects.mw], fits[effects.mvar])
            by_node[self._atoms % len(by_node)] = -1
            nodes = np.argsort(-by_node)[:_PER_ROUND]
            if not turn:
                nodes = np.union1d(
                    nodes, effects.load_nodes[np.argsort(-fits[effects.mw[effects.load_nodes]])[:_PER_ROUND]]
                )
                self._first_fits = fits
            atoms = np.r_[effects.mw[nodes], effects.mvar[nodes]]
            seen = np.hstack([seen, self.signature(effects.atoms[:, atoms])])
            atoms = np.r_[self._atoms, atoms]
            if not turn:  # no bus is expected to draw much more than the one that fits best alone
                score, information = whites.ravel() @ seen, (seen**2).sum(axis=0) + 1e-30
                reach = ((abs(score) + np.sqrt(information)) / information)[np.argmax(score**2 / information)]
            sizes = np.linalg.solve(seen.T @ seen + np.eye(len(atoms)) / reach**2, whites.ravel() @ seen)
            left = whites - (seen @ sizes).reshape(whites.shape)
            if turn and np.vdot(self._left, self._left) - np.vdot(left, left) < 2 * _WORTH + by_chance * len(nodes):
                break
            self._atoms, self._sizes, self._left = atoms, sizes, left
            if len(atoms) >= 2 * len(by_node):
                break
        self.effect = effects.atoms[:, self._atoms] @ self._sizes
        other = effects.atoms[:, [effects.shaft[0] + self._first_fits[effects.shaft[0] :].argmax()]]
        size = np.linalg.lstsq(seen := self.signature(other), whites.ravel())[0]
        if np.vdot(left := whites - (seen @ size).reshape(whites.shape), left) < np.vdot(self._left, self._left):
            self.effect, self._left = other @ size, left  # one machine or channel does better than all those buses
        self._rest, left = self._fit_rest()
        self.effect = self.effect + self._rest.sum(axis=1)
        self.explained = float(np.vdot(whites, whites) - left @ left) / 2

    def signature(self, effects: Array) -> Array:
        return self._unit * self._signatures.of(effects, len(self.whites), self._ramp).astype(float)

    def fit(self, effects: Array) -> tuple[Array, Array]:
        """The score and the information of each column."""
        seen = self.signature(effects)
        return self.whites.ravel() @ seen, (seen**2).sum(axis=0) + 1e-30

    def ranking(self, effects: Array, count: int) -> Array:
        """The columns that point best along the innovations, roughly."""
        scores = self._signatures.score(self.whites, self._ramp) @ effects
        return np.argsort(-scores / np.sqrt(self._signatures.norms(effects)))[:count]

    def likely_nodes(self, count: int) -> Array:
        """Those at which demand alone explains most, and those that the fit took."""
        fits = np.maximum(self._first_fits[self.effects.mw], self._first_fits[self.effects.mvar])
        return np.union1d(np.argsort(-fits)[:count], self._atoms % len(fits))

    def shaken_machine(self) -> int | None:
        """The machine whose shaft alone explains most of it, if there is one."""
        machine = int(self._first_fits[self.effects.shaft].argmax())
        score, information = self.fit(self.effects.atoms[:, self.effects.shaft[[machine]]])
        return machine if score[0] ** 2 / information[0] > self.explained else None

    @cached_property
    def one_load(self) -> tuple[int, float, float]:
        """The node whose MW alone fit best, those MW, and the fit in nats."""
        nodes = self.effects.load_nodes
        node = nodes[self._first_fits[self.effects.mw[nodes]].argmax()]
        (score,), (information,) = self.fit(self.effects.atoms[:, self.effects.mw[[node]]])
        return node, score / information, score**2 / information / 2

    @property
    def demand(self) -> Array | None:
        """MW at one load, if that is most of it."""
        node, mw, fit = self.one_load
        return mw * (np.arange(len(self.effects.mw)) == node) + 0j if fit >= 0.8 * self.explained else None

    def basis(self) -> Basis:
        diffuse = bool(self._rest.size) or len(self._atoms) > _ROUNDS * _PER_ROUND
        return basis_of(self._design, self._signatures, self.effect, self._candidates(), 1 + diffuse)

    def _fit_rest(self) -> tuple[Array, Array]:
        """An effect of any kind for what the buses leave, if that is more than noise: a botnet's, or an unknown one."""
        left, columns = self._left.ravel(), np.zeros((self.effects.size, 0))
        while columns.shape[1] < _REFINEMENTS and left @ left > len(left) + priors.CLIMB * math.sqrt(2 * len(left)):
            score = self._signatures.score(left.reshape(self.whites.shape), self._ramp)
            seen = self.signature(columns := np.c_[columns, self._signatures.any_effect @ score])
            left = self._left.ravel() - seen @ (sizes := np.linalg.lstsq(seen, self._left.ravel())[0])
        return (columns @ sizes)[:, None] if columns.size else columns, left

    def _fits(self, whites: Array) -> Array:
        """Each atom's χ², up to a common factor."""
        atoms, score = self.effects.atoms, self._signatures.score(whites, self._ramp)
        return (score.astype(atoms.dtype) @ atoms).astype(float) ** 2 / self._signatures.atom_norms

    def _candidates(self) -> Array:
        """Each likely atom, at twice the size that would explain all that it can."""
        effects, fits, left = self.effects, self._first_fits, self._fits(self._left)
        others = [
            atoms[np.argsort(-fits[atoms])[:_OTHERS]] for atoms in (effects.shaft, effects.setpoint, effects.bias)
        ]
        others.append(effects.bias[np.argsort(-left[effects.bias])[:_OTHERS]])
        atoms = np.concatenate([self._atoms, *others])
        columns = np.c_[effects.atoms[:, atoms], effects.atoms[:, effects.mw[effects.load_nodes]] @ effects.load_share]
        score, information = self.fit(columns)
        # Too broad a prior lets the state stray where the sensors cannot see, until the network bends under it.
        largest = priors.LARGEST * self._scale * np.r_[effects.usual[atoms], effects.usual[effects.mw].sum()]
        sizes = np.minimum((2 * abs(score) + 3 * np.sqrt(information)) / information, largest)
        chi2 = score**2 / information
        share = chi2 / chi2.max()
        sizes = np.where(share > 0.9, np.maximum(sizes, 2 * abs(score) / information), sizes * np.sqrt(share))
        if self._ramp:  # a needless bias would seem to measure the amplitude, and so confirm itself
            sizes[:-1] *= (atoms < effects.bias[0]) | (share[:-1] > 0.98)
        columns = columns * sizes
        return np.hstack([columns, 2 * self._rest])


def basis_of(design: Design, signatures: Signatures, effect: Array, candidates: Array, breadth: int = 1) -> Basis:
    """The directions in which the candidates, and the errors of `effect`, leave the most in the innovations."""
    effects, count, dtype = design.effects, breadth * priors.DIRECTIONS, design.effects.atoms.dtype
    sigmas, together = effects.errors(effect)
    columns = np.c_[candidates, priors.ERRORS.max() * together]
    energy = np.r_[signatures.norms(columns), (priors.ERRORS.max() * sigmas) ** 2 * signatures.error_norms]
    best = np.argsort(-energy)[: min(3 * count, max(np.count_nonzero(energy > _FAINTEST / 10), 1))]
    wrong = best[best >= columns.shape[1]] - columns.shape[1]
    columns = np.c_[
        columns[:, best[best < columns.shape[1]]], priors.ERRORS.max() * effects.error_columns[:, wrong] * sigmas[wrong]
    ]
    weighted = signatures.gram @ columns
    energy, axes = np.linalg.eigh(columns.T @ weighted)
    kept = axes[:, energy >= min(max(_FAINTEST, 1e-11 * energy[-1]), energy[-1])][:, -count:]
    projection = (weighted @ kept / energy[-kept.shape[1] :].clip(1e-30)).T
    narrow = flushed(projection.astype(dtype))
    errors, atoms = np.c_[narrow @ effects.error_columns * sigmas, projection @ together], narrow @ effects.atoms
    columns = (columns @ kept).astype(design.system.dtype)
    return Basis(effects, columns, projection, atoms.astype(float), errors @ errors.T)
