"""Signatures: the normalised innovations that an effect leaves in a steady filter, by the frames since its onset.

With g a signature and e the innovations, the *score* Σ gᵀe and the *information* Σ gᵀg say how well an effect fits.
"""

from functools import cached_property

import numpy as np

from ..._types import Array
from ...filtering.products import flushed
from ...filtering.steady import SteadyFilter
from ...filtering.steps import StepResponses
from .. import priors
from ..numerics import TINY
from . import sizes
from .cache import Stored, computed
from .effect_errors import EffectErrors
from .effects import Effects


class Signatures:
    """The signatures of all effects in one filter.

    A step's at an age is `weights`[age] · `layers`, as (channel, row of the effect). A ramp's is the running sum.
    """

    def __init__(
        self, weights: Array, layers: Array, effects: Effects, errors: EffectErrors, stored: Stored = computed
    ) -> None:
        self.weights = weights
        self.layers = layers
        self.effects = effects
        self.ages = len(weights)
        self.is_uncompressed = len(layers) == self.ages and layers.nbytes <= sizes.MOST_UNCOMPRESSED_BYTES
        self._errors = errors
        self._stored = stored

    @classmethod
    def of_filter(
        cls, steady: SteadyFilter, effects: Effects, errors: EffectErrors, ages: int, stored: Stored
    ) -> "Signatures":
        """Return those of a steady filter, for as many of these ages as fit into memory."""
        bytes_per_age = np.dtype(np.float32).itemsize * len(steady.noise) * effects.size
        affordable_ages = sizes.MOST_SIGNATURE_BYTES / bytes_per_age
        ages = int(np.clip(affordable_ages, min(priors.FEWEST_AGES, ages), min(ages, priors.MOST_AGES)))
        entries = ages * len(steady.noise) * effects.size
        is_small = entries * steady.system.dtype.itemsize <= sizes.MOST_UNCOMPRESSED_BYTES
        weights, layers = stored("layers", lambda: _weights_and_layers(steady, ages, is_small))
        return cls(weights, layers, effects, errors, stored)

    def prepare(self) -> None:
        """Compute the tables that a search needs."""
        _ = self.probe_information, self.unit_information, self.error_information, self.effect_of_score

    def of(self, effects: Array, ages: int, is_ramp: bool = False) -> Array:
        """Return the signatures of columns of effects, as (ages × channels, columns). A ramp rises by one a frame."""
        weights, layers = self._first(ages, is_ramp)
        by_layer = layers @ effects.astype(layers.dtype)
        if self.is_uncompressed and not is_ramp:
            return by_layer
        by_age = weights @ by_layer.reshape(weights.shape[1], -1)
        return by_age.reshape(-1, effects.shape[1])

    def scores(self, innovations: Array) -> Array:
        """Return the score of a step at each of these frames, as (onset, row of an effect)."""
        count, channels = innovations.shape
        weights, layers = self._first(count)
        frames = np.arange(count)
        if self.is_uncompressed:
            padded = np.zeros((2 * count - 1, channels), layers.dtype)
            padded[:count] = innovations
            by_layer = padded[frames[:, None] + frames]  # (onset, age, channel)
        else:
            ages = frames - frames[:, None]  # (onset, frame)
            has_begun = ages >= 0
            frame_weights = np.where(has_begun[:, :, None], weights[ages], 0)
            by_layer = frame_weights.transpose(0, 2, 1) @ innovations.astype(layers.dtype)
        return (by_layer.reshape(count, -1) @ layers).astype(float)

    def score(self, innovations: Array, is_ramp: bool) -> Array:
        """Return the score of each row of an effect, for an onset at the first of these frames."""
        weights, layers = self._first(len(innovations), is_ramp)
        return (weights.T @ innovations.astype(layers.dtype)).ravel() @ layers

    def gram_over(self, ages: int) -> Array:
        """Return Σ gᵀg over these ages, as a matrix over the rows of an effect."""
        weights, layers = self._first(ages)
        root = np.linalg.qr(weights, "r") @ layers.reshape(weights.shape[1], -1)
        root = root.reshape(layers.shape)
        return flushed(root.T @ root)

    @cached_property
    def gram(self) -> Array:
        """Σ gᵀg over half the ages: the metric by which effects are told apart."""
        return self._narrow_gram.astype(float)

    def information(self, effects: Array) -> Array:
        """Return the information of each column, in that metric."""
        gram = self.gram if effects.dtype == float else self._narrow_gram
        return np.einsum("ij,ij->j", effects, gram @ effects).clip(TINY)

    @cached_property
    def unit_information(self) -> Array:
        """The information of each unit effect."""
        return self._stored("units", lambda: (self.information(self.effects.unit_effects),))[0]

    @cached_property
    def error_information(self) -> Array:
        """The information of each direction of model error."""
        return self._stored("errors", lambda: (self.information(self._errors.columns),))[0]

    @cached_property
    def probe_information(self) -> Array:
        """The information of the effects' `probes`, as (step or ramp, age, probe)."""
        return self._stored("probes", lambda: (self._summed_probes(),))[0]

    @cached_property
    def effect_of_score(self) -> Array:
        """The matrix from a score to the effect that gives it, roughly, with a broad prior for every row."""
        return self._stored("effect-of-score", lambda: (self._broad_posterior(),))[0]

    def _broad_posterior(self) -> Array:
        effects = self.effects
        prior = effects.typical_mw**2 * self._errors.covariance
        prior[effects.inputs :, effects.inputs :] += np.diag((priors.PROBE_BIAS * effects.noise) ** 2)
        return np.linalg.solve(np.eye(len(prior)) + prior @ self.gram, prior)

    def _summed_probes(self) -> Array:
        step_and_ramp = np.array([self.weights, self.weights.cumsum(axis=0)], float)
        _, layers = self._first(self.ages)
        batches = 1 + self.effects.probes.shape[1] // sizes.PROBES_AT_A_TIME
        parts = []
        for probes in np.array_split(self.effects.probes.T, batches):
            by_layer = flushed(probes.astype(layers.dtype) @ layers.T)
            by_layer = by_layer.reshape(len(probes), *self.layers.shape[:2])
            grams = (by_layer @ by_layer.transpose(0, 2, 1))[:, None]
            by_age = ((step_and_ramp @ grams) * step_and_ramp).sum(axis=3)
            parts.append(by_age.clip(0).cumsum(axis=2))
        return np.ascontiguousarray(np.concatenate(parts).transpose(1, 2, 0))

    @cached_property
    def _narrow_gram(self) -> Array:
        """`gram` in the precision of the layers."""
        return self._stored("gram", lambda: (self.gram_over((self.ages + 1) // 2),))[0]

    def _first(self, ages: int, is_ramp: bool = False) -> tuple[Array, Array]:
        """Return the weights for the first ages, and the layers that they need, one under the other."""
        weights = self.weights[:ages, :ages]
        if is_ramp:
            weights = weights.cumsum(axis=0)
        return weights, self.layers[:ages].reshape(-1, self.layers.shape[2])


def _weights_and_layers(steady: SteadyFilter, ages: int, is_small: bool) -> tuple[Array, Array]:
    """A small table has a layer for each age. A large one is held in a few, since signatures are smooth."""
    responses = StepResponses(steady)
    if is_small:
        return np.eye(ages, dtype=steady.system.dtype), responses.table(ages)
    return responses.factored(ages, priors.SIGNATURE_LOSS)
