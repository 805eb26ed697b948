"""The whitened innovations that an effect leaves in a steady filter, by their age."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._types import Array
from ...filtering.products import flushed
from ...filtering.steady import SteadyFilter
from .cache import Stored
from .effects import Effects

_TABLE_BYTES, _WHOLE_BYTES = 400e6, 8e6  # the most that is computed, and that is kept without compression
_MOST_AGES = 120
_LOST = 1e-5  # the share of the signatures' energy that compression may lose


def _tabulated(steady: SteadyFilter, effects: Effects, ages: int) -> Array:
    """(age, channel, row): what follows a unit step in one row of an effect."""
    system, channels = steady.system, np.arange(len(steady.noise))
    table = np.empty((ages, len(channels), effects.size), system.dtype)
    inputs = np.eye(effects.inputs, effects.size, dtype=system.dtype)
    error = np.zeros((system.size, effects.size), system.dtype)
    for age in range(ages):
        seen = system.measure(error := flushed(system.advance(error, inputs)))
        seen[channels, effects.inputs + channels] += 1
        table[age] = flushed(steady.whitener @ flushed(seen))
        error -= steady.gain @ table[age]
    return table


def _compressed(table: Array) -> tuple[Array, Array]:
    """Signatures are smooth in their age, so a few layers hold them all. The first k ages need only k layers."""
    if table.nbytes <= _WHOLE_BYTES:
        return np.eye(len(table), dtype=table.dtype), table
    scaled = (table / np.sqrt(np.einsum("acr,acr->r", table, table) + 1e-30)).reshape(len(table), -1)
    energy, axes = np.linalg.eigh((scaled @ scaled.T).astype(float))
    weights = np.linalg.qr(axes[:, energy.cumsum() > _LOST * energy.sum()].T)[1].T.astype(table.dtype)
    return weights, flushed(np.tensordot(weights.T, table, 1))


class Signatures:
    """A step's signature at an age is `weights`[age] · `layers`, as (channel, row). A ramp's is its running sum."""

    def __init__(self, steady: SteadyFilter, effects: Effects, ages: int, stored: Stored) -> None:
        self.effects, self._stored, each = effects, stored, 4 * len(steady.noise) * effects.size
        self.ages = int(np.clip(_TABLE_BYTES / each, min(8, ages), min(ages, _MOST_AGES)))
        self.weights, self.layers = stored("layers", lambda: _compressed(_tabulated(steady, effects, self.ages)))
        self.is_whole = len(self.layers) == self.ages and self.layers.nbytes <= _WHOLE_BYTES

    def prepare(self) -> None:
        _ = self.probes, self.atom_norms, self.error_norms, self.any_effect

    def of(self, effects: Array, ages: int, ramp: bool = False) -> Array:
        """The signatures of columns of effects, as (ages × channels, columns). A ramp rises by one each frame."""
        weights, layers = self._first(ages, ramp)
        seen = layers @ effects.astype(layers.dtype)
        if self.is_whole and not ramp:
            return seen
        return (weights @ seen.reshape(weights.shape[1], -1)).reshape(-1, effects.shape[1])

    def scores(self, whites: Array) -> Array:
        """For a step at each of these frames, Σ gᵀe over the frames since: (frames, rows of an effect)."""
        count, (weights, layers) = len(whites), self._first(len(whites))
        padded = np.zeros((2 * count - 1, whites.shape[1]), layers.dtype)
        padded[:count] = whites
        since = sliding_window_view(padded, count, axis=0).transpose(0, 2, 1)
        return ((since if self.is_whole else weights.T @ since).reshape(count, -1) @ layers).astype(float)

    def score(self, whites: Array, ramp: bool) -> Array:
        """The same for one onset, which is the first of these frames."""
        weights, layers = self._first(len(whites), ramp)
        return (weights.T @ whites.astype(layers.dtype)).ravel() @ layers

    def gram_over(self, ages: int) -> Array:
        """Σ gᵀg over these ages."""
        weights, layers = self._first(ages)
        flat = (np.linalg.qr(weights, "r") @ layers.reshape(weights.shape[1], -1)).reshape(layers.shape)
        return flushed(flat.T @ flat)

    @cached_property
    def gram(self) -> Array:
        """That over half the ages, by which effects are told apart."""
        return self._narrow_gram.astype(float)

    @cached_property
    def any_effect(self) -> Array:
        """From scores to the effect that gives them, roughly, with a broad prior for every row."""

        def solved() -> tuple[Array]:
            effects = self.effects
            prior = effects.typical_mw**2 * effects.roughness_covariance
            prior[effects.inputs :, effects.inputs :] += np.diag((10 * effects.noise) ** 2)
            return (np.linalg.solve(np.eye(len(prior)) + prior @ self.gram, prior),)

        return self._stored("any-effect", solved)[0]

    def norms(self, effects: Array) -> Array:
        gram = self.gram if effects.dtype == float else self._narrow_gram
        return np.einsum("ij,ij->j", effects, gram @ effects).clip(1e-30)

    @cached_property
    def atom_norms(self) -> Array:
        return self._stored("atoms", lambda: (self.norms(self.effects.atoms),))[0]

    @cached_property
    def error_norms(self) -> Array:
        return self._stored("errors", lambda: (self.norms(self.effects.error_columns),))[0]

    @cached_property
    def probes(self) -> Array:
        """Σ gᵀg of the effects' `probes`, as (step or ramp, age, probe)."""

        def summed() -> tuple[Array]:
            shapes, parts = np.array([self.weights, self.weights.cumsum(axis=0)], float), []
            for probes in np.array_split(self.effects.probes.T, 1 + self.effects.probes.shape[1] // 500):
                seen = flushed(probes.astype(self.layers.dtype) @ self._first(self.ages)[1].T)
                seen = seen.reshape(len(probes), *self.layers.shape[:2])
                grams = (seen @ seen.transpose(0, 2, 1))[:, None]
                parts.append(((shapes @ grams) * shapes).sum(axis=3).clip(0).cumsum(axis=2))
            return (np.ascontiguousarray(np.concatenate(parts).transpose(1, 2, 0)),)

        return self._stored("probes", summed)[0]

    @cached_property
    def _narrow_gram(self) -> Array:
        return self._stored("gram", lambda: (self.gram_over((self.ages + 1) // 2),))[0]

    def _first(self, ages: int, ramp: bool = False) -> tuple[Array, Array]:
        """The weights for these ages, and the layers that they need, one under the other."""
        weights = self.weights[:ages, :ages]
        return weights.cumsum(axis=0) if ramp else weights, self.layers[:ages].reshape(-1, self.layers.shape[2])
