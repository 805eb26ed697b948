"""The classical detector that studies compare with: a Kalman filter, and a χ² test of each innovation."""

import numpy as np
from scipy.special import chdtri

from .._types import Array
from ..model import Model
from ..monitor.flat.baseline import Baseline, wrapped
from ..monitor.flat.design import design_for
from ..monitor.flat.detector import LearningDetector
from ..monitor.results import Estimate, Event
from .alarms import ThresholdAlarms

_ABSURD = 50.0  # σ, as an RMS over the channels: a packet this far off counts as lost, for up to half a second


class ChiSquareDetector(LearningDetector):
    """Has the monitor's noise model and believes the nearest packet. It neither locates nor sizes an attack."""

    def __init__(self, model: Model, *, false_alarms_per_hour: float = 0.01, start_time: float = 0.0) -> None:
        super().__init__(model, start_time)
        self._threshold = chdtri(len(model.channels), false_alarms_per_hour / (3600 * model.rate))
        self._alarms, self._gap = ThresholdAlarms(model.load_buses), 0

    @property
    def events(self) -> list[Event]:
        return self._alarms.events

    def _begin(self, baseline: Baseline, lessons: list[Array]) -> Estimate:
        design = self._design = design_for(self.model, 0.01, baseline.noise)
        self._steady, self._offset, self._mean = design.filter(), baseline.offset, design.at_rest(baseline.frequency)
        for lesson in lessons[:-1]:
            self._correct(lesson)
        return self._track(lessons[-1])

    def _correct(self, rows: Array) -> tuple[int | None, float]:
        steady = self._steady
        self._mean = steady.system.advance(self._mean)
        residuals = np.where(abs(rows) < 1e9, rows, np.nan) - self._offset - steady.system.measure(self._mean)
        white = steady.whiten(np.nan_to_num(wrapped(residuals, self._physics.sensors.per_radian)).T).T
        chi2 = np.where(np.isnan(residuals).all(axis=1), np.inf, (white**2).sum(axis=1))
        limit = _ABSURD**2 * self._channels if self._status(self._gap) == "watching" else np.inf
        if not chi2.min(initial=np.inf) < limit:
            self._gap += 1
            return None, 0.0
        row, self._gap = int(chi2.argmin()), 0
        self._mean = self._mean + steady.shift(white[row])
        return row, float(chi2[row])

    def _track(self, rows: Array) -> Estimate:
        (row, chi2), angle, speed = self._correct(rows), self._group, self._physics.machines + self._group
        unknown, spread = np.full(len(self.model.load_buses), np.nan), np.sqrt(self._design.rotor_variances(0, 0))
        rotors = self._design.rotors(self._mean)
        estimate = Estimate(
            time=self._time,
            attack_probability=float(chi2 > self._threshold),
            angles=self._rest + rotors[angle],
            angles_std=spread[angle],
            frequencies=self.model.hz + rotors[speed],
            frequencies_std=spread[speed],
            bus_probabilities=unknown,
            attack_mw=unknown,
            attack_mw_std=unknown,
            packet=row,
            score=chi2 / self._threshold,
            status=self._status(self._gap),
        )
        self._alarms.update(estimate)
        return estimate
