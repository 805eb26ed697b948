"""Everything that the monitor computes once for a model: its noise model, steady filter and signatures.

The filter's state is the model's, followed by a slow state z: the effect (see `model.reduction`) of all that is
not in the case, be it load drift, model error or an attack. A cause is a jump in z.
"""

import copy
import math
from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from .._errors import InputError
from .._types import Array
from ..model import Model, physics_of
from ..model.reduction import AcReduction
from .kalman import SteadyFilter, flushed, steady_covariance

DRIFT_MEMORY = 30.0  # seconds
MAX_STATES = 4000
_FORCE_ERROR = 0.1  # on each machine, relative to the drift that it feels
_CHANNEL_DRIFT = 0.5  # of a bus channel's offset, relative to its noise
_EMF_DRIFT = 0.05  # of each EMF's magnitude, relative to the loads' drift
_TABLE_BYTES = 400e6
_GRAM_AGES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_designs: WeakKeyDictionary[Model, dict[tuple[float, bytes], "Design"]] = WeakKeyDictionary()


def design_for(model: Model, ambient: float, noise: Array) -> "Design":
    """Monitors of one model share their design, which takes seconds on a large grid."""
    known, key = _designs.setdefault(model, {}), (ambient, noise.tobytes())
    if key not in known:
        if len(known) > 1:
            known.popitem()
        known[key] = Design(replace(model), ambient, noise)  # a copy, or the entry would keep its own key alive
    return known[key]


class Design:
    def __init__(self, model: Model, ambient: float, noise: Array) -> None:
        self.ambient, self.rate, self.machines = ambient, model.rate, len(model.machines)
        sensors = physics_of(model).sensors
        states = len(physics_of(model).swing.dynamics) + physics_of(model).inputs + int(sensors.on_bus.sum())
        if states > MAX_STATES:
            raise InputError(
                f"{model.name} with these sensors needs {states} filter states; the limit is {MAX_STATES}."
            )
        transition, measurement = self._adopt(model)
        typical = max(abs(model.load_mw).mean(), 1e-3 * physics_of(model).swing.inertia.sum() / len(model.load_mw))
        self.load_mw = model.load_mw
        self.size_prior = 0.3 * abs(model.load_mw) + 0.5 * typical
        self.drift = self._drift_covariance(noise, np.maximum(abs(model.load_mw), 0.01 * typical))

        # z walks at random. Only where the sensors cannot see all of it must its memory bound the covariance.
        leaky = transition.copy()
        if sensors.on_bus.any() or len(set(sensors.place[sensors.kind == "delta"])) < self.machines:
            leaky[:, self.slow] *= math.exp(-1 / (DRIFT_MEMORY * self.rate))
        self.process_noise = flushed(self.entry @ (2 / (DRIFT_MEMORY * self.rate) * self.drift) @ self.entry.T)
        with np.errstate(all="ignore"):
            covariance = steady_covariance(leaky, self.process_noise, flushed(measurement / noise[:, None]))
        if not np.abs(covariance).max() < 1e20:
            raise InputError(f"{model.name} has an unstable mode that these sensors cannot see.")
        self.filter = SteadyFilter(transition, measurement, noise, covariance, self.rate)
        self._tabulate()

    def frames(self, seconds: float) -> int:
        return max(round(seconds * self.rate), 1)

    def switched(self, reduction: AcReduction) -> "Design":
        """The design after a trip. A large grid keeps its gain and signatures, which would take seconds to redo."""
        model = replace(self.model, _physics=replace(physics_of(self.model), reduction=reduction))
        if not self.filter.large:
            return Design(model, self.ambient, self.filter.noise)
        design = copy.copy(self)
        design.filter = copy.copy(self.filter)
        design.filter.set_matrices(*design._adopt(model))
        return design

    def drift_over(self, seconds: float) -> Array:
        """The covariance of a change in the estimate of z, when nothing but drift is at work."""
        return 2 * (-math.expm1(-seconds / DRIFT_MEMORY) * self.drift + self.filter.covariance[self.slow, self.slow])

    def is_absurd(self, buses: list[int], mw: Array) -> bool:
        """Victims that cancel each other at far more than their loads are a sign of something else."""
        cancel = len(buses) > 1 and abs(mw.sum()) < 0.3 * abs(mw).sum()
        return bool(cancel and (-mw > abs(self.load_mw[buses]) + 1.5 * self.size_prior[buses]).any())

    def turning_at(self, frequency: Array) -> Array:
        """The state one frame before the first, for rotors that turn steadily at an off-nominal frequency."""
        n, swing = self.machines, physics_of(self.model).swing
        state = np.r_[-2 * np.pi * frequency / self.rate, frequency, np.zeros(swing.size - 2 * n)]
        return np.r_[state, swing.inertia * (swing.dynamics @ state)[n : 2 * n], np.zeros(len(self.loads) - n)]

    def coasting_variances(self, frames: int) -> Array:
        """Roughly how much less is known of each angle and frequency after frames without a packet."""
        angle, speed = np.split(frames * self._learnt_in_a_frame, 2)
        seconds = frames / self.rate
        speed = speed * (1 + 3 * min(seconds, 3.0))
        return np.concatenate([angle + (2 * np.pi * seconds) ** 2 * speed / 3, speed])

    @cached_property
    def _learnt_in_a_frame(self) -> Array:
        return (self.filter.gain[: 2 * self.machines] ** 2).sum(axis=1)

    def outage_spread(self, seconds: float) -> Array:
        """Columns of covariance for what may have happened unseen: drift, and swings far beyond it."""
        n, swing, extent = self.machines, physics_of(self.model).swing, min(seconds, 1.0)
        governors = -np.linalg.lstsq(swing.dynamics[2 * n :, 2 * n :], swing.dynamics[2 * n :, n : 2 * n].sum(1))[0]
        own = np.diag(np.r_[np.full(n, 0.05), np.full(n, 0.05), 0.003 * governors])
        together = np.zeros((len(own), 3))
        together[:n, 0], together[n : 2 * n, 1], together[2 * n :, 1:] = 3.0, 0.3, governors[:, None] * [0.3, 0.01]
        swings = np.pad(extent * np.hstack([own, together]), ((0, len(self.drift)), (0, 0)))
        return np.hstack([swings, math.sqrt(-2 * math.expm1(-seconds / DRIFT_MEMORY)) * self._drift_root])

    @cached_property
    def _drift_root(self) -> Array:
        return self.entry @ np.linalg.cholesky(self.drift)

    def _adopt(self, model: Model) -> tuple[Array, Array]:
        self.model, self.loads = model, physics_of(model).load_effects
        (step, push), width = (physics_of(model).step, physics_of(model).push), len(self.loads)
        self.slow = slice(len(step), None)
        self.entry = np.vstack([np.pad(push, ((0, 0), (0, width - push.shape[1]))), np.eye(width)])
        transition = np.hstack([np.pad(step, ((0, width), (0, 0))), self.entry])
        return transition, np.hstack([model.measurement_matrix, physics_of(model).on_channels(np.eye(width))])

    def _drift_covariance(self, noise: Array, load_mw: Array) -> Array:
        """The stationary covariance of z: every load drifts, and the model is a little wrong everywhere."""
        n, on_bus, inertia = self.machines, physics_of(self.model).sensors.on_bus, physics_of(self.model).swing.inertia
        sources = self.loads * (self.ambient * load_mw)
        felt = np.linalg.norm(sources[:n], axis=1)
        own = np.r_[
            _FORCE_ERROR * (felt + 0.1 * inertia * felt.sum() / inertia.sum()),
            np.full(physics_of(self.model).inputs - n, 1e-5),
            _CHANNEL_DRIFT * noise[on_bus],
        ]
        if on_bus.any():
            sources = np.hstack([sources, _EMF_DRIFT * self.ambient * physics_of(self.model).reduction.by_magnitude])
        return sources @ sources.T + np.diag(own**2)

    def _tabulate(self) -> None:
        """The whitened innovations that follow a unit jump in z, at each age, and their running Gram matrices."""
        steady, (width, buses) = self.filter, self.loads.shape
        channels, columns = len(steady.noise), min(width, buses)
        ages = int(np.clip(_TABLE_BYTES / (4 * channels * columns), 8, min(self.frames(1.0), 120)))
        dtype = np.float64 if ages * channels * columns < 100_000 else np.float32
        loads, error = self.loads.astype(steady.dtype), self.entry.astype(steady.dtype)
        self.mixing = self.loads.astype(dtype) if width < buses else None  # from the table's columns to the buses
        table, gram = np.empty((ages, columns, channels), dtype), np.zeros((width, width))
        self.grams, self.information = {}, np.empty((ages, buses))
        for age in range(ages):
            signature = flushed(steady.wide_view @ flushed(error))
            error = steady.wide_transition @ flushed(error - steady.wide_gain @ signature)
            by_bus = flushed(signature @ loads)
            table[age] = (by_bus if self.mixing is None else signature).T
            self.information[age] = np.einsum("ij,ij->j", by_bus, by_bus)
            gram += signature.T @ signature
            if age + 1 in _GRAM_AGES:
                self.grams[age + 1] = gram.astype(steady.dtype)
        self.table, self.information, self.gram = flushed(table), self.information.cumsum(axis=0), gram
