"""How well a detector did on one run, judged against the truth."""

import math
from array import array
from typing import Any, NamedTuple

import numpy as np

from ..attacks import Action, LoadAttack, LoadChange, PacketAttack
from ..attacks.playback import victims
from ..model import Model
from ..monitor import Estimate, Event
from .simulation import Sample, Simulation

_GRACE = 2.0  # seconds after a cause has ended in which an alarm still belongs to it
_QUIET_SCORES = 200  # the highest that are kept of a run
_LARGEST_SCORE = 1e30  # scores are stored in single precision
_SMALLEST_BOTNET = 3  # buses
_RMSE_NAMES = ("rmse_angle_rad", "rmse_frequency_hz", "rmse_attack_mw")


class _Span(NamedTuple):
    """A stretch of time, in seconds."""

    start: float
    stop: float


class Scorecard:
    """Compares a detector's estimates with the truth frame by frame, and gives the run's metrics at the end.

    Errors are summed from the first frame after the detector has learnt the operating point.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._position_of_bus = {bus: position for position, bus in enumerate(model.load_buses)}
        self._learnt_at = 0.0  # the time of the last frame in which the detector was learning
        self._end = 0.0  # the time of the last frame
        self._frames = 0
        self._squared_errors = np.zeros(len(_RMSE_NAMES))
        self._largest_attack_mw = 0.0
        self._scores = array("f")

    def add(self, sample: Sample, estimate: Estimate) -> None:
        """Take in one frame."""
        self._end = sample.time
        if estimate.status == "learning":
            self._learnt_at = sample.time
            return
        angle_error = estimate.angles - sample.angles
        frequency_error = estimate.frequencies - sample.frequencies
        machines = len(angle_error)
        self._squared_errors += (
            angle_error @ angle_error / machines,
            frequency_error @ frequency_error / machines,
            self._squared_attack_error(sample, estimate),
        )
        self._frames += 1
        self._largest_attack_mw = max(self._largest_attack_mw, abs(sum(sample.attack_mw.values())))
        score = estimate.attack_probability if estimate.score is None else min(estimate.score, _LARGEST_SCORE)
        self._scores.append(score)

    def metrics(self, simulation: Simulation, events: list[Event]) -> dict[str, Any]:
        """Return the run's metrics. Whatever does not apply, or the detector does not estimate, is None."""
        attacks, disturbed = self._causes(simulation)
        detections = [event for event in events if _is_detection(event, attacks)]
        first_alarm = min((event.alarm for event in detections), default=math.inf)
        # Location is judged by the longest events, one for each attack.
        longest = sorted(detections, key=self._duration, reverse=True)[: len(attacks)]
        false_alarms = [event for event in events if _is_false_alarm(event, disturbed)]
        harm = simulation.harm
        responses = simulation.responses
        first_relay = harm["first_relay_s"]
        return {
            "detected": bool(detections) if attacks else None,
            "delay_s": first_alarm - min(attack.start for attack in attacks) if detections else None,
            "located": _located(longest, set(victims(attacks, self._model))),
            "false_alarms": len(false_alarms),
            "quiet_s": self._quiet_seconds(disturbed),
            **self._rms_errors(),
            "attack_mw": self._largest_attack_mw if attacks else None,
            **harm,
            "alarm_before_relay": None if first_relay is None else first_alarm < first_relay,
            "response_s": responses[0]["time"] if responses else None,
        }

    def scores(self, simulation: Simulation) -> dict[str, Any]:
        """Return the scores that a curve of detection against false alarms needs.

        "attack" is the highest score during the attacks, and "quiet" lists the highest of each quiet second.
        """
        attacks, disturbed = self._causes(simulation)
        scores = np.nan_to_num(self._scores)
        frames_before_end = np.arange(len(scores))[::-1]
        times = self._end - frames_before_end / self._model.rate

        is_attacked = np.zeros(len(times), bool)
        for attack in attacks:
            is_attacked |= (times > attack.start) & (times <= (attack.stop or math.inf))
        attack_score = float(scores[is_attacked].max()) if is_attacked.any() else None

        is_quiet = np.ones(len(times), bool)
        for span in disturbed:
            is_quiet &= (times <= span.start) | (times > span.stop)
        highest_by_second = np.zeros(int(self._end) + 1)
        np.maximum.at(highest_by_second, times[is_quiet].astype(int), scores[is_quiet])
        quiet_scores = np.sort(highest_by_second[highest_by_second > 0])[-_QUIET_SCORES:]
        return {"attack": attack_score, "quiet": quiet_scores.tolist()}

    def _squared_attack_error(self, sample: Sample, estimate: Estimate) -> float:
        """Sum the squared errors in MW over all buses. A detector estimates nothing at a bus that has no load."""
        error_mw = estimate.attack_mw.copy()
        at_other_buses = 0.0
        for bus, mw in sample.attack_mw.items():
            if bus in self._position_of_bus:
                error_mw[self._position_of_bus[bus]] -= mw
            else:
                at_other_buses += mw**2
        return error_mw @ error_mw + at_other_buses

    def _rms_errors(self) -> dict[str, float | None]:
        errors: dict[str, float | None] = {}
        for name, total in zip(_RMSE_NAMES, self._squared_errors, strict=True):
            was_estimated = self._frames > 0 and math.isfinite(total)
            errors[name] = math.sqrt(total / self._frames) if was_estimated else None
        return errors

    def _causes(self, simulation: Simulation) -> tuple[list[LoadAttack], list[_Span]]:
        """Return the load attacks that began, and the disturbed times, in which an alarm is not false."""
        scenario = simulation.scenario
        attacks = []
        disturbed = []
        for action in (*scenario.attacks, *scenario.disturbances, *simulation.trips):
            deserves_no_alarm = isinstance(action, PacketAttack | LoadChange)
            if deserves_no_alarm or action.start >= self._end:
                continue
            disturbed.append(_Span(action.start, min(_end_of_grace(action), self._end)))
            if isinstance(action, LoadAttack):
                attacks.append(action)
        return attacks, sorted(disturbed)

    def _quiet_seconds(self, disturbed: list[_Span]) -> float:
        """Return for how long the detector watched outside these spans, which are in order and may overlap."""
        quiet = 0.0
        reached = self._learnt_at
        for span in disturbed:
            quiet += max(span.start - reached, 0)
            reached = max(reached, span.stop)
        return quiet + max(self._end - reached, 0)

    def _duration(self, event: Event) -> float:
        return (event.stop or self._end) - event.start


def _end_of_grace(cause: Action) -> float:
    return (cause.stop or math.inf) + _GRACE


def _is_detection(event: Event, attacks: list[LoadAttack]) -> bool:
    return event.kind == "load" and any(_tells_of(event, attack) for attack in attacks)


def _tells_of(event: Event, attack: LoadAttack) -> bool:
    """An alarm just after a brief attack counts if it tells of that attack's beginning, and not of its ending."""
    if attack.stop is None or event.alarm <= attack.stop:
        return attack.start <= event.alarm
    is_prompt = event.alarm <= attack.start + _GRACE
    return is_prompt and event.start < (attack.start + attack.stop) / 2


def _is_false_alarm(event: Event, disturbed: list[_Span]) -> bool:
    return not any(span.start <= event.alarm <= span.stop for span in disturbed)


def _located(events: list[Event], attacked: set[int]) -> bool | None:
    """Return whether the events name exactly the attacked buses, or None if they name none.

    For a botnet it is enough that two thirds of the MW are put on them.
    """
    named: list[tuple[int, float]] = []
    for event in events:
        named += event.buses.items()
    if len(attacked) >= _SMALLEST_BOTNET and any(event.widespread for event in events):
        total_mw = sum(abs(mw) for _, mw in named)
        rightly_placed_mw = sum(abs(mw) for bus, mw in named if bus in attacked)
        return 3 * rightly_placed_mw >= 2 * total_mw
    if not named:
        return None
    return {bus for bus, _ in named} == attacked
