"""The paper's own filter on a grid, with the settings of its 14-bus study."""

from collections.abc import Sequence

import numpy as np

from .._errors import InputError, listing
from .._types import Array
from ..filtering import GaussianMixture, HybridBernoulliFilter, LinearSystem, NonlinearSystem, PacketChannel, Reduction
from ..model import Model, physics_of
from ..model.circuit import CollapseError
from ..model.dynamics import Dynamics
from ..model.sensors import FAKE_REACH
from ..monitor.flat.baseline import Baseline, wrapped
from ..monitor.flat.detector import LearningDetector
from ..monitor.results import Estimate, Event
from .alarms import ThresholdAlarms

_MOST_MACHINES = {False: 100, True: 12}  # every component costs the cube of the state, or a power flow per sigma point


class PaperFilter(LearningDetector):
    """The filter as published: one attack vector on `buses` (by default all loads), drawn afresh every frame.

    With `nonlinear=True` its components are unscented, and move through the full AC network.
    """

    _derives_currents = False

    def __init__(
        self, model: Model, buses: Sequence[int] | None = None, *, nonlinear: bool = False, start_time: float = 0.0
    ) -> None:
        if len(model.machines) > _MOST_MACHINES[nonlinear]:
            raise InputError(
                f"The paper's filter takes up to {_MOST_MACHINES[nonlinear]} machines, and {model.name} has "
                f"{len(model.machines)}. Use the monitor."
            )
        if strangers := sorted(set(buses or ()) - set(model.load_buses)):
            raise InputError(f"{model.name} has no load at bus {listing(strangers)}, so it cannot be a suspect.")
        super().__init__(model, start_time)
        self._victims = [model.load_buses.index(bus) for bus in dict.fromkeys(buses or model.load_buses)]
        self._nonlinear, self._alarms, self._gap = nonlinear, ThresholdAlarms(model.load_buses), 0

    @property
    def events(self) -> list[Event]:
        return self._alarms.events

    def _begin(self, baseline: Baseline, lessons: list[Array]) -> Estimate:
        model, states = self.model, len(self.model.transition_matrix)
        self._offset, self._state = baseline.offset, np.zeros(states)
        n, load = len(model.machines), abs(model.load_mw)
        self._state[n : 2 * n] = baseline.frequency
        drift = model.input_matrix * 0.03 * (load + 0.01 * load.mean() + 1e-3)  # white, so wider than the real drift
        noise = {
            "process_noise": drift @ drift.T + 1e-10 * np.eye(states),
            "measurement_noise": np.diag(baseline.noise**2),
        }
        sizes, reach = 0.3 * load[self._victims] + 0.1 * load.mean() + 1e-3, FAKE_REACH * model.noise
        self._filter = HybridBernoulliFilter(
            self._unscented(noise) if self._nonlinear else self._linear(noise),
            state=GaussianMixture.of(self._state, 1e-5 * np.eye(states)),
            attack_prior=GaussianMixture.of(0 * sizes, np.diag(sizes**2)),
            p_birth=0.05,
            p_survive=0.95,
            channel=PacketChannel(p_deliver=0.95, p_fake=0.05, fake_low=-reach, fake_high=reach),
            reduction=Reduction(prune=1e-2, merge=3.0, cap=2 if self._nonlinear or n > 20 else 8),
        )
        for lesson in lessons[:-1]:
            self._filter_frame(lesson)
        return self._track(lessons[-1])

    def _linear(self, noise: dict[str, Array]) -> LinearSystem:
        model = self.model
        return LinearSystem(
            transition_matrix=model.transition_matrix,
            input_matrix=model.input_matrix[:, self._victims],
            measurement_matrix=model.measurement_matrix,
            feedthrough_matrix=model.feedthrough_matrix[:, self._victims]
            if physics_of(model).sensors.on_bus.any()
            else None,
            **noise,
        )

    def _unscented(self, noise: dict[str, Array]) -> NonlinearSystem:
        model, dynamics = self.model, Dynamics(physics_of(self.model))
        spread = np.eye(len(physics_of(model).grid.voltage))[
            :, physics_of(model).nodes(model.load_buses)[self._victims]
        ]

        # A sigma point may ask for more load than the network can carry. The linear model stands in for it.
        def f(x: Array, a: Array) -> Array:
            try:
                return dynamics.advance(x, 0, 1 / model.rate, lambda *_: (spread @ a, 0.0))
            except CollapseError:
                return model.transition_matrix @ x + model.input_matrix[:, self._victims] @ a

        def h(x: Array, a: Array) -> Array:
            try:
                return dynamics.channels(x, spread @ a) - model.operating_point
            except CollapseError:
                return model.measurement_matrix @ x + model.feedthrough_matrix[:, self._victims] @ a

        feedthrough = bool(physics_of(model).sensors.on_bus.any())
        return NonlinearSystem(f, h, attack_size=len(self._victims), feedthrough=feedthrough, vectorised=False, **noise)

    def _track(self, rows: Array) -> Estimate:
        estimate = self._filter_frame(rows)
        self._alarms.update(estimate)
        return estimate

    def _filter_frame(self, rows: Array) -> Estimate:
        model, n = self.model, len(self._rest)
        expected = model.measurement_matrix @ (model.transition_matrix @ self._state)
        finite = np.where(abs(rows) < 1e9, rows, np.nan)
        found = self._filter.step(
            expected + wrapped(finite - self._offset - expected, physics_of(model).sensors.per_radian)
        )
        self._state, spread = found.state_mean, np.sqrt(found.state_covariance.diagonal())
        chance, mw, mw_std = np.zeros((3, len(model.load_buses)))
        chance[self._victims] = found.attack_probability
        if found.attack_probability > 0.5:
            mw[self._victims], mw_std[self._victims] = found.attack_mean, np.sqrt(found.attack_covariance.diagonal())
        believed = found.packet_probabilities.sum() > 0.5
        self._gap = 0 if believed else self._gap + 1
        return Estimate(
            time=self._time,
            attack_probability=found.attack_probability,
            angles=self._rest + self._state[:n],
            angles_std=spread[:n],
            frequencies=model.hz + self._state[n : 2 * n],
            frequencies_std=spread[n : 2 * n],
            bus_probabilities=chance,
            attack_mw=mw,
            attack_mw_std=mw_std,
            packet=int(found.packet_probabilities.argmax()) if believed else None,
            status=self._status(self._gap),
        )
