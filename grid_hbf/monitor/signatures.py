"""The whitened innovations that an effect leaves in a steady filter, tabulated by their age."""

from functools import cached_property

import numpy as np

from .._types import Array
from ..filtering.steady import SteadyFilter, flushed
from .effects import Effects

_TABLE_BYTES = 400e6
_MOST_AGES = 120


class Signatures:
    """`table[age, channel, row]` follows a unit step in one row of an effect. A ramp's is its running sum."""

    def __init__(self, steady: SteadyFilter, effects: Effects, ages: int) -> None:
        system, channels, self.effects = steady.system, len(steady.noise), effects
        self.ages = int(np.clip(_TABLE_BYTES / (4 * channels * effects.size), min(8, ages), min(ages, _MOST_AGES)))
        self.table = np.empty((self.ages, channels, effects.size), system.dtype)
        inputs, direct = np.split(np.eye(effects.size, dtype=system.dtype), [effects.inputs])
        error = np.zeros((system.size, effects.size), system.dtype)
        for age in range(self.ages):
            error = flushed(system.advance(error, inputs))
            self.table[age] = flushed(steady.wide_whitener @ flushed(system.wide_measurement @ error + direct))
            error = flushed(error - steady.wide_gain @ self.table[age])

    def of(self, effects: Array, ages: int, ramp: bool = False) -> Array:
        """The signatures of columns of effects, as (ages × channels, columns). A ramp rises by one each frame."""
        table = self.table[:ages]
        signatures = table.reshape(-1, table.shape[2]) @ effects.astype(table.dtype)
        return signatures.reshape(ages, -1).cumsum(axis=0).reshape(signatures.shape) if ramp else signatures

    def scores(self, whites: Array) -> Array:
        """For a step at each of these frames, Σ gᵀe over the frames since: (frames, rows of an effect)."""
        count, scores = len(whites), np.zeros((len(whites), self.table.shape[2]))
        whites = whites.astype(self.table.dtype)
        for age in range(count):
            scores[: count - age] += whites[age:] @ self.table[age]
        return scores

    def score(self, whites: Array, ramp: bool) -> Array:
        """The same for one onset, which is the first of these frames."""
        whites = whites[::-1].cumsum(axis=0)[::-1] if ramp else whites
        return whites.ravel().astype(self.table.dtype) @ self.table[: len(whites)].reshape(whites.size, -1)

    @cached_property
    def gram(self) -> Array:
        """Σ gᵀg over half the table, by which effects are told apart."""
        flat = self.table[: (self.ages + 1) // 2].reshape(-1, self.table.shape[2])
        return (flat.T @ flat).astype(float)

    @cached_property
    def any_effect(self) -> Array:
        """From scores to the effect that gives them, roughly, with a broad prior for every row."""
        effects = self.effects
        prior = effects.typical_mw**2 * effects.roughness.astype(float) @ effects.roughness.T
        prior[effects.inputs :, effects.inputs :] += np.diag((10 * effects.noise) ** 2)
        return np.linalg.solve(np.eye(len(prior)) + prior @ self.gram, prior)

    def norms(self, effects: Array) -> Array:
        return (effects * (self.gram.astype(effects.dtype) @ effects)).sum(axis=0).clip(1e-30)

    @cached_property
    def atom_norms(self) -> Array:
        return self.norms(self.effects.atoms)

    @cached_property
    def probes(self) -> tuple[Array, Array]:
        """Effects of a likely size that together notice any cause, and their Σ gᵀg as (step or ramp, age, probe)."""
        e, loads = self.effects, self.effects.load_nodes
        probes = [e.atoms[:, at[loads]] * e.sizes[loads] for at in (e.mw, e.mvar)[: 1 + e.physics.sensors.on_bus.any()]]
        probes += [e.atoms[:, e.mw[loads]] @ e.load_mw[:, None] * 0.02, e.atoms[:, e.shaft] * e.typical_mw]
        probes += [e.atoms[:, e.setpoint] * 0.02, e.atoms[:, e.bias] * e.noise * 10]
        columns = np.hstack(probes).astype(self.table.dtype)
        information, ramp = np.empty((2, self.ages, columns.shape[1])), np.zeros(1, columns.dtype)
        for age, signatures in enumerate(self.table):
            step = flushed(signatures @ columns)
            ramp = ramp + step
            information[:, age] = [np.einsum("ij,ij->j", shape, shape) for shape in (step, ramp)]
        return columns, information.cumsum(axis=1)
