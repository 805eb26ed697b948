"""The design of a monitor: a steady Kalman filter and its signatures for each process-noise level."""

from functools import cached_property

import numpy as np

from ..._errors import InputError
from ..._progress import tell
from ..._types import Array
from ...filtering.products import Product
from ...filtering.steady import SteadyFilter
from ...model import Physics
from ...network.grid import USUAL_LOADS
from .. import priors
from ..numerics import attempt, without_warnings
from . import covariance, sizes
from .cache import Cache, Stored, computed
from .drift import Drift, Liveliness
from .effect_errors import EffectErrors
from .effects import Effects
from .load_steps import LoadSteps, load_steps
from .signatures import Signatures
from .states import States
from .steady_state import SteadyState, steady_state


class Design:
    """Everything that the monitor computes once for a linear model. Slow parts are made when first asked for.

    `intact` is the design of the same grid before any trip. `donor` is a design whose gains are near enough to
    borrow. A design that `may_recur` in another run is worth keeping on disk.
    """

    def __init__(
        self,
        physics: Physics,
        liveliness: Liveliness,
        noise: Array,
        *,
        intact: "Design | None" = None,
        donor: "Design | None" = None,
        may_recur: bool = False,
    ) -> None:
        self.physics = physics
        self.liveliness = liveliness
        self.noise = noise
        self.intact = intact or self
        self.rate = physics.rate
        self.machines = physics.machines
        self.inputs = physics.inputs
        self.window_frames = self.frames(priors.WINDOW)
        self.routine_frames = self.frames(priors.ROUTINE_INTERVAL)
        self.smoothing = min(1 / (priors.SMOOTHING * self.rate), priors.FASTEST_SMOOTHING)  # a frame's share in a mean

        self.states = States(physics, self.intact.physics)
        self.size_class = _size_class(self.states.size, physics.grid.name)
        self.system = self.states.system()
        self.effects = Effects(physics, noise)
        self.errors = EffectErrors(self.effects)
        self.drift = Drift(self.effects, self.errors, liveliness, self.states.slow_rows)
        self.is_coarse = bool((physics.grid.buses[physics.circuit.nodes] < 0).any())  # its machines are groups
        self.least_grade = priors.POOR_GRADE if self.is_coarse else 0  # of `priors.EFFECT_ERRORS`

        self._donor = intact if intact and self.size_class.keeps_gains_after_trip else donor
        self._may_recur = may_recur
        self._filters: dict[int, SteadyFilter] = {}
        self._signatures: dict[int, Signatures] = {}
        self._rotor_variances: dict[int, tuple[Array, Array]] = {}

    def frames(self, seconds: float) -> int:
        """Return the number of frames in this time, and at least one."""
        return max(round(seconds * self.rate), 1)

    def horizon(self, frame: int) -> int:
        """Return the earliest frame that may still be filtered again. In the first minutes, all may."""
        if frame <= self.frames(priors.PROBATION + priors.EARLY_REVIEWS):
            return 0
        return frame - self.frames(priors.KEPT_SECONDS)

    def prepare(self) -> None:
        """Compute what a first alarm needs, before packets flow. The other levels are made when they are needed."""
        is_made_ahead = self.size_class.is_made_ahead
        levels = self._levels_of_every_alarm() if is_made_ahead else [0]
        for done, level in enumerate(levels):
            tell(done / len(levels), "Designing the monitor")
            self.filter(level)
            tell((done + 0.5) / len(levels), "Designing the monitor")
            self.signatures(level).prepare()
        if is_made_ahead:
            _ = self.effects.probes, self.effects.nearest_load, self.effect_of_state, self.ramp_filters
            steady = self.filter()
            (steady.future,) = self._cache("future", lambda: (steady.future,))

    def filter(self, level: int = 0) -> SteadyFilter:
        """Return the steady filter of a process-noise level."""
        if level not in self._filters:
            self._filters[level] = self._new_filter(level)
        return self._filters[level]

    def signatures(self, level: int = 0) -> Signatures:
        """Return the innovations that effects leave in that filter."""
        if self._donor:
            return self._donor.signatures(level)
        level = self.size_class.filter_of_level[level]
        if level not in self._signatures:
            ages = self.frames(self.size_class.signature_seconds[level])
            stored = self._cache_of_level(level)
            self._signatures[level] = Signatures.of_filter(self.filter(level), self.effects, self.errors, ages, stored)
        return self._signatures[level]

    def process_noise(self, level: int = 0) -> Array:
        """Return Q at a process-noise level."""
        return self.states.process_noise(self.system, self.drift.growth(level))

    @cached_property
    def load_steps(self) -> LoadSteps:
        """The signatures of steps at the loads."""
        if self._donor:
            return self._donor.load_steps
        return load_steps(self.effects, self.signatures(), self.states.slow_rows)

    @cached_property
    def ramp_filters(self) -> tuple[Array, ...]:
        """The matched filters that find slow ramps in z."""
        if self._donor:
            return self._donor.ramp_filters
        slow = self.states.slow
        return self._cache("drift", lambda: self.drift.matched_filters(self.filter().covariance[slow, slow]))

    @cached_property
    def effect_of_state(self) -> Product:
        """The linear map from the model's own states to their effect through the network."""
        return Product(self.effects.on_all_channels(self.physics.by_state))

    @cached_property
    def steady_state(self) -> SteadyState:
        """Where the machines and the channels settle under an effect that lasts."""
        return steady_state(self.physics)

    def rotor_variances(self, level: int, gap: int) -> Array:
        """Return the steady filter's variances of angles and frequencies, `gap` frames after its last packet."""
        if level not in self._rotor_variances:
            self._rotor_variances[level] = self._steady_rotor_variances(level)
        variances, gained_each_frame = self._rotor_variances[level]
        if not gap:
            return variances
        seconds = gap / self.rate
        angle, speed = np.split(gap * gained_each_frame, 2)
        speed = speed * (1 + priors.GAP_GROWTH * min(seconds, priors.GAP_GROWTH_SECONDS))
        angle = angle + (2 * np.pi * seconds) ** 2 * speed / 3  # the integral of a random walk
        return variances + np.concatenate([angle, speed])

    def moved_to(self, physics: Physics, while_watching: bool = False) -> "Design":
        """Return the design for the same sensors at another operating point."""
        size_class = self.size_class
        keeps_gains = size_class.keeps_gains_after_trip if while_watching else size_class.keeps_gains_when_moved
        may_borrow = keeps_gains and physics.swing.size == self.physics.swing.size
        return Design(physics, self.liveliness, self.noise, donor=(self._donor or self) if may_borrow else None)

    @property
    def may_have_other_loads(self) -> bool:
        """Whether the loads are of constant power, and the sensors could show otherwise."""
        physics = self.physics
        is_constant_power = not physics.grid.demand[:2].any()
        is_quick = len(physics.grid.voltage) < sizes.MOST_NODES_TO_REFIT
        return bool(
            physics.sensors.on_bus.any()
            and physics.circuit.running.all()
            and is_constant_power
            and physics.is_ac
            and is_quick
        )

    @cached_property
    def with_usual_loads(self) -> "Design":
        """The design of the same grid with the loads that stability studies usually assume."""
        return self.moved_to(self.physics.standing_at(self.physics.grid.with_load_shares(**USUAL_LOADS)))

    def _levels_of_every_alarm(self) -> list[int]:
        if self.is_coarse:  # it errs in any event, by as much as the event is large
            return sorted(set(self.size_class.filter_of_level))
        if self.size_class.searches_through_transients:  # that search allows for the model's error
            return [0, priors.POOR_LEVEL]
        return [0]

    def _new_filter(self, level: int) -> SteadyFilter:
        """Share or borrow a filter, or else solve for one. If that fails, a near gain will do."""
        serving_level = self.size_class.filter_of_level[level]
        if serving_level != level:
            return self.filter(serving_level)
        if self._donor:
            return self._donor.filter(level).on(self.system)
        solved = attempt(self._solved_filter, level)
        if solved:
            return solved
        if level:
            return self._filter_below(level)
        if self.intact is not self:
            return self.intact.filter().on(self.system)
        raise InputError(f"{self.physics.grid.name} has an unstable mode that these sensors cannot see.")

    @without_warnings
    def _solved_filter(self, level: int) -> SteadyFilter | None:
        stored = self._cache_of_level(level)
        (steady,) = stored("covariance", lambda: (self._steady_covariance(level),))
        if not covariance.is_sound(steady):
            return None
        return SteadyFilter(self.system, self.noise, steady, self.frames(priors.COMPRESSION_HORIZON))

    def _steady_covariance(self, level: int) -> Array:
        if not self.size_class.uses_strides:
            process_noise = self.process_noise(level)
            return covariance.by_doubling(self.system, self.states, process_noise, self.noise, self.rate, level)
        below = self._filter_below(level).covariance if level else None
        process_noise = self.process_noise(level)
        return covariance.by_strides(self.system, self.states, process_noise, self.noise, self.physics, below)

    def _filter_below(self, level: int) -> SteadyFilter:
        lower_levels = [other for other in self.size_class.filter_of_level[:level] if other < level]
        return self.filter(max(lower_levels))

    def _steady_rotor_variances(self, level: int) -> tuple[Array, Array]:
        """Return the variances after a correction, and what that took off, which each prediction adds again."""
        steady = self.filter(level)
        rotors = self.states.rotors
        taken_off = (rotors(steady.gain.astype(float)) ** 2).sum(axis=1)
        predicted = rotors(rotors(steady.covariance.astype(float)).T).diagonal()
        least = priors.LEAST_VARIANCE_SHARE * abs(predicted) + priors.LEAST_VARIANCE
        return np.maximum(predicted - taken_off, least), taken_off

    @cached_property
    def _cache(self) -> Stored:
        if not (self._may_recur and self.size_class.is_cached):
            return computed
        return Cache(
            np.array([self.rate]),
            self.noise,
            self.system.transition,
            self.system.measurement,
            self.effects.unit_effects.T,
            self.effects.usual_sigma,
            self.drift.covariance,
        )

    def _cache_of_level(self, level: int) -> Stored:
        return lambda name, compute: self._cache(f"{name}-{level}", compute)


def _size_class(states: int, grid_name: str) -> sizes.SizeClass:
    size_class = sizes.size_class_of(states)
    if size_class is None:
        raise InputError(
            f"{grid_name} with these sensors needs {states} filter states; the limit is {sizes.HUGE.most_states}. "
            "Watch it with PMUs at up to a thousand buses, and no rotor sensors."
        )
    return size_class
