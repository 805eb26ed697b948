"""The paper's own filter on a grid, with the settings of its 14-bus study."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, listing
from .._types import Array
from ..filtering import FilterEstimate, GaussianMixture, HybridBernoulliFilter, PacketChannel, Reduction
from ..model import Model, physics_of
from ..model.sensors import FAKE_REACH
from ..monitor.baseline import Baseline
from ..monitor.baseline.channels import without_wild, wrapped
from ..monitor.detector import BaseDetector
from ..monitor.results import Estimate, Event, status_after
from .alarms import ThresholdAlarms
from .paper_systems import LEAST_MW, linear_system, nonlinear_system

_MOST_MACHINES = 100  # every component costs the cube of the state
_MOST_NONLINEAR_MACHINES = 12  # every sigma point costs a power flow
_MOST_COMPONENTS = 8
_FEWER_COMPONENTS = 2  # with the nonlinear system, or with more than `_MANY_MACHINES`
_MANY_MACHINES = 20
_FIRST_VARIANCE = 1e-5  # of each state
_OWN_SHARE = 0.3  # of a bus's load, in the σ of an attack there
_MEAN_SHARE = 0.1  # of the mean load, likewise


class PaperFilter(BaseDetector):
    """The filter as published: one attack vector on `buses` (by default all loads), drawn afresh every frame.

    With `nonlinear=True` its components are unscented, and move through the full AC network.
    """

    def __init__(
        self, model: Model, buses: Sequence[int] | None = None, *, nonlinear: bool = False, start_time: float = 0.0
    ) -> None:
        most_machines = _MOST_NONLINEAR_MACHINES if nonlinear else _MOST_MACHINES
        if len(model.machines) > most_machines:
            raise InputError(
                f"The paper's filter takes up to {most_machines} machines, and {model.name} has "
                f"{len(model.machines)}. Use the monitor."
            )
        unloaded = sorted(set(buses or ()) - set(model.load_buses))
        if unloaded:
            raise InputError(f"{model.name} has no load at bus {listing(unloaded)}, so it cannot be a suspect.")
        super().__init__(model, start_time, takes_model_as_given=True)
        self._suspects = [model.load_buses.index(bus) for bus in dict.fromkeys(buses or model.load_buses)]
        self._is_nonlinear = nonlinear
        self._alarms = ThresholdAlarms(model.load_buses)
        self._gap = 0  # frames since a packet was believed
        self._state = np.zeros(len(model.transition_matrix))
        self._offset = model.operating_point
        self._angles_at_rest = np.zeros(len(model.machines))
        self._filter: HybridBernoulliFilter | None = None

    @property
    def events(self) -> list[Event]:
        """The events so far, oldest first."""
        return self._alarms.events

    def step(self, packets: ArrayLike) -> Estimate:
        """Take one frame: a (packets, channels) array. No rows is a lost frame, and NaN a lost channel."""
        rows = self._receive(packets)
        return self._track(self._filter, rows) if self._filter else self._learn(rows)

    def _begin(self, baseline: Baseline, frames: list[Array]) -> Estimate:
        machines = len(self.model.machines)
        self._state[machines : 2 * machines] = baseline.frequency
        self._offset = baseline.offset
        self._angles_at_rest = self._rest_angles(baseline)
        self._filter = self._new_filter(baseline.noise)
        for rows in frames[:-1]:
            self._filter_frame(self._filter, rows)
        return self._track(self._filter, frames[-1])

    def _new_filter(self, noise: Array) -> HybridBernoulliFilter:
        model = self.model
        system_of = nonlinear_system if self._is_nonlinear else linear_system
        load = abs(model.load_mw)
        sigmas = _OWN_SHARE * load[self._suspects] + _MEAN_SHARE * load.mean() + LEAST_MW
        reach = FAKE_REACH * model.noise
        is_slow = self._is_nonlinear or len(model.machines) > _MANY_MACHINES
        return HybridBernoulliFilter(
            system_of(model, self._suspects, noise),
            state=GaussianMixture.of(self._state, _FIRST_VARIANCE * np.eye(len(self._state))),
            attack_prior=GaussianMixture.of(0 * sigmas, np.diag(sigmas**2)),
            p_birth=0.05,
            p_survive=0.95,
            channel=PacketChannel(p_deliver=0.95, p_fake=0.05, fake_low=-reach, fake_high=reach),
            reduction=Reduction(prune=1e-2, merge=3.0, cap=_FEWER_COMPONENTS if is_slow else _MOST_COMPONENTS),
        )

    def _track(self, bayes: HybridBernoulliFilter, rows: Array) -> Estimate:
        estimate = self._estimate(self._filter_frame(bayes, rows))
        self._alarms.update(estimate)
        return estimate

    def _filter_frame(self, bayes: HybridBernoulliFilter, rows: Array) -> FilterEstimate:
        """Step the filter with the packets less their offsets, and with their angles on the expected turn."""
        model = self.model
        expected = model.measurement_matrix @ (model.transition_matrix @ self._state)
        residuals = wrapped(without_wild(rows) - self._offset - expected, physics_of(model).sensors.per_radian)
        found = bayes.step(expected + residuals)
        self._state = found.state_mean
        is_believed = found.packet_probabilities.sum() > 0.5
        self._gap = 0 if is_believed else self._gap + 1
        return found

    def _estimate(self, found: FilterEstimate) -> Estimate:
        model = self.model
        angles = slice(0, len(model.machines))
        speeds = slice(len(model.machines), 2 * len(model.machines))
        sigmas = np.sqrt(found.state_covariance.diagonal())
        chances, mw, mw_std = np.zeros((3, len(model.load_buses)))
        chances[self._suspects] = found.attack_probability
        if found.attack_probability > 0.5:
            mw[self._suspects] = found.attack_mean
            mw_std[self._suspects] = np.sqrt(found.attack_covariance.diagonal())
        return Estimate(
            time=self._time,
            attack_probability=found.attack_probability,
            angles=self._angles_at_rest + found.state_mean[angles],
            angles_std=sigmas[angles],
            frequencies=model.hz + found.state_mean[speeds],
            frequencies_std=sigmas[speeds],
            bus_probabilities=chances,
            attack_mw=mw,
            attack_mw_std=mw_std,
            packet=None if self._gap else int(found.packet_probabilities.argmax()),
            status=status_after(self._gap, model.rate),
        )
