"""Tries an attack on the monitor itself, to find how large it can be and go unnoticed."""

import math

import numpy as np

from .._progress import listening, tell
from .._types import Array
from ..model import Model, physics_of
from ..model.response import LinearResponse
from ..monitor import Monitor
from ..monitor.priors import DRIFT_MEMORY, USUAL_DRIFT

_TRIALS = 20  # in none of which the attack may be noticed
_TRIAL_SEED = (0, 1000)  # with a trial's number. No scenario's run has a stream 1000
_LONGEST_LEAD = 10.0  # s for which a trial runs before the attack
_AFTERMATH = 2.0  # s for which it goes on afterwards
_CUT = 0.9  # of its size, that an attack keeps whenever it is noticed, and once more for the runs that were not tried


class Trials:
    """Seeded runs of the linear model, with noisy sensors and loads that drift as the monitor expects."""

    def __init__(self, model: Model, response: LinearResponse, start: float, mw: float) -> None:
        """`start` is the time at which the attack begins, and `mw` its bound."""
        self._model = model
        self._response = response
        self._mw = mw
        self._lead_frames = round(min(start, _LONGEST_LEAD) * model.rate) + 1
        self._aftermath_frames = round(_AFTERMATH * model.rate)
        self._response_to_drift = LinearResponse(model, physics_of(model).load_nodes)

    def unnoticed(self, course: Array, to_beat_hz: float = 0.0) -> Array:
        """Return the course within the bound, and scaled down until no trial raises any event.

        The search is given up once the course moves no frequency by more than `to_beat_hz`.
        """
        scale = 1.0

        def is_too_large(quiet: Array, factor: float) -> bool:
            attack = self._within_bound(factor * course)
            return self._response.largest_deviation_hz(attack) > to_beat_hz and self._is_noticed(quiet, attack)

        for trial in range(_TRIALS):
            tell(trial / _TRIALS, "Trying the monitor")
            quiet = self._quiet_packets(trial, len(course))
            if not is_too_large(quiet, scale):
                continue
            is_false_alarm = self._is_noticed(quiet, 0 * course)
            if is_false_alarm:
                continue
            while is_too_large(quiet, scale / 2):
                scale /= 2
            scale *= _CUT
            while is_too_large(quiet, scale):
                scale *= _CUT
        if scale == 1:
            return self._within_bound(course)
        return _CUT * self._within_bound(scale * course)

    def _within_bound(self, course: Array) -> Array:
        total_mw = abs(course).sum(axis=1, keepdims=True)
        return course * (self._mw / np.maximum(total_mw, self._mw))

    def _quiet_packets(self, trial: int, attack_frames: int) -> Array:
        model = self._model
        frames = self._lead_frames + attack_frames + self._aftermath_frames
        random = np.random.default_rng([*_TRIAL_SEED, trial])
        decay = math.exp(-1 / (model.rate * DRIFT_MEMORY))
        step_std = USUAL_DRIFT * math.sqrt(1 - decay**2) * model.load_mw
        drift_mw = step_std * random.standard_normal((frames, len(step_std)))
        for frame in range(1, frames):
            drift_mw[frame] += decay * drift_mw[frame - 1]
        noise = model.noise * random.standard_normal((frames, len(model.noise)))
        return model.operating_point + np.array(list(self._response_to_drift.channel_changes(drift_mw))) + noise

    def _is_noticed(self, quiet: Array, course: Array) -> bool:
        sensors = physics_of(self._model).sensors
        with listening(lambda *_: None):  # its design would report progress of its own, each time
            monitor = Monitor(self._model)
        padded = np.pad(course, ((self._lead_frames, self._aftermath_frames), (0, 0)))
        for packet, change in zip(quiet, self._response.channel_changes(padded), strict=True):
            monitor.step(sensors.wrap(packet + change)[None])
            if monitor.events:
                return True
        return False
