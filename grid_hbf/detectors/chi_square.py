"""The classical detector that studies compare with: a Kalman filter, and a χ² test of each innovation."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from .._types import Array
from ..model import Model
from ..monitor import priors
from ..monitor.baseline import Baseline
from ..monitor.baseline.channels import without_wild, wrapped
from ..monitor.design import Design, design_for
from ..monitor.detector import BaseDetector
from ..monitor.results import Estimate, Event, status_after
from .alarms import ThresholdAlarms

_ABSURD = 50.0  # σ, as an RMS over the channels: a packet this far off counts as lost, until the status is stale
_SECONDS_PER_HOUR = 3600


class _Kalman:
    """The monitor's steady filter, fed the nearest packet of each frame. `gap` counts the frames without one."""

    def __init__(self, design: Design, baseline: Baseline) -> None:
        self.design = design
        self.mean = design.states.at_rest(baseline.frequency)
        self.gap = 0
        self._steady = design.filter()
        self._offset = baseline.offset

    def step(self, rows: Array) -> tuple[int | None, float]:
        """Predict and correct. Returns the row that was believed, and its χ²."""
        steady = self._steady
        self.mean = steady.system.advance(self.mean)
        residuals = without_wild(rows) - self._offset - steady.system.measure(self.mean)
        present = np.nan_to_num(wrapped(residuals, self.design.physics.sensors.per_radian))
        normalised = steady.whiten(present.T).T
        chi2 = np.where(np.isnan(residuals).all(axis=1), np.inf, (normalised**2).sum(axis=1))
        is_watching = status_after(self.gap, self.design.rate) == "watching"
        limit = _ABSURD**2 * len(self._offset) if is_watching else np.inf
        if not chi2.min(initial=np.inf) < limit:
            self.gap += 1
            return None, 0.0
        row = int(chi2.argmin())
        self.gap = 0
        self.mean = self.mean + steady.shift(normalised[row])
        return row, float(chi2[row])


class ChiSquareDetector(BaseDetector):
    """A χ² test with the monitor's noise model, on the nearest packet. It neither locates nor sizes an attack."""

    def __init__(self, model: Model, *, false_alarms_per_hour: float = 0.01, start_time: float = 0.0) -> None:
        super().__init__(model, start_time)
        self._threshold = chdtri(len(model.channels), false_alarms_per_hour / (_SECONDS_PER_HOUR * model.rate))
        self._alarms = ThresholdAlarms(model.load_buses)
        self._angles_at_rest = np.zeros(len(model.machines))
        self._kalman: _Kalman | None = None

    @property
    def events(self) -> list[Event]:
        """The events so far, oldest first."""
        return self._alarms.events

    def step(self, packets: ArrayLike) -> Estimate:
        """Take one frame: a (packets, channels) array. No rows is a lost frame, and NaN a lost channel."""
        rows = self._receive(packets)
        return self._track(self._kalman, rows) if self._kalman else self._learn(rows)

    def _begin(self, baseline: Baseline, frames: list[Array]) -> Estimate:
        self._angles_at_rest = self._rest_angles(baseline)
        self._kalman = _Kalman(design_for(self.model, priors.USUAL_DRIFT, baseline.noise), baseline)
        for rows in frames[:-1]:
            self._kalman.step(rows)
        return self._track(self._kalman, frames[-1])

    def _track(self, kalman: _Kalman, rows: Array) -> Estimate:
        row, chi2 = kalman.step(rows)
        design = kalman.design
        rotors = design.states.rotors(kalman.mean)
        sigmas = np.sqrt(design.rotor_variances(level=0, gap=0))
        angle_rows = self._watched.rotor_of_machine
        frequency_rows = design.machines + angle_rows
        unknown = np.full(len(self.model.load_buses), np.nan)
        estimate = Estimate(
            time=self._time,
            attack_probability=float(chi2 > self._threshold),
            angles=self._angles_at_rest + rotors[angle_rows],
            angles_std=sigmas[angle_rows],
            frequencies=self.model.hz + rotors[frequency_rows],
            frequencies_std=sigmas[frequency_rows],
            bus_probabilities=unknown,
            attack_mw=unknown,
            attack_mw_std=unknown,
            packet=row,
            score=chi2 / self._threshold,
            status=status_after(kalman.gap, self.model.rate),
        )
        self._alarms.update(estimate)
        return estimate
