"""How well a detector did on one run, judged against the truth."""

import math
from array import array
from typing import Any

import numpy as np

from ..attacks import LoadAttack, LoadChange, PacketAttack
from ..attacks.playback import victims
from ..model import Model
from ..monitor import Estimate, Event
from .simulation import Sample, Simulation

_GRACE = 2.0  # seconds after a cause has ended in which an alarm still belongs to it
_QUIET_SCORES = 200  # the highest that are kept of a run


class Scorecard:
    """Errors are summed from the first frame after the detector has learnt the operating point."""

    def __init__(self, model: Model) -> None:
        self._position = {bus: position for position, bus in enumerate(model.load_buses)}
        self._model, self._frames, self._squares = model, 0, np.zeros(3)
        self._first = self._last = self._largest = 0.0
        self._scores = array("f")

    def add(self, sample: Sample, estimate: Estimate) -> None:
        self._last = sample.time
        if estimate.status == "learning":
            self._first = sample.time
            return
        angle, frequency = estimate.angles - sample.angles, estimate.frequencies - sample.frequencies
        attack, elsewhere = estimate.attack_mw.copy(), 0.0
        for bus, mw in sample.attack_mw.items():
            if bus in self._position:
                attack[self._position[bus]] -= mw
            else:
                elsewhere += mw**2
        self._squares += angle @ angle / len(angle), frequency @ frequency / len(angle), attack @ attack + elsewhere
        self._frames, self._largest = self._frames + 1, max(self._largest, abs(sum(sample.attack_mw.values())))
        self._scores.append(estimate.attack_probability if estimate.score is None else min(estimate.score, 1e30))

    def metrics(self, simulation: Simulation, events: list[Event]) -> dict[str, Any]:
        """Whatever does not apply, or the detector does not estimate, is None."""
        attacks, spans = self._causes(simulation)
        found = [
            event
            for event in events
            if event.kind == "load" and any(a.start <= event.alarm <= (a.stop or math.inf) + _GRACE for a in attacks)
        ]
        quiet, reached = 0.0, self._first
        for start, stop in [*spans, (self._last, self._last)]:
            quiet, reached = quiet + max(start - reached, 0), max(reached, stop)
        longest = sorted(found, key=lambda event: event.start - (event.stop or self._last))[: len(attacks)]
        alarm, harm = min((event.alarm for event in found), default=math.inf), simulation.harm
        rmse = [math.sqrt(s / self._frames) if self._frames and math.isfinite(s) else None for s in self._squares]
        return {
            "detected": bool(found) if attacks else None,
            "delay_s": alarm - min(attack.start for attack in attacks) if found else None,
            "located": _located(longest, set(victims(attacks, self._model))),
            "false_alarms": sum(not any(start <= event.alarm <= stop for start, stop in spans) for event in events),
            "quiet_s": quiet,
            **dict(zip(("rmse_angle_rad", "rmse_frequency_hz", "rmse_attack_mw"), rmse, strict=True)),
            "attack_mw": self._largest if attacks else None,
            **harm,
            "alarm_before_relay": None if harm["first_relay_s"] is None else alarm < harm["first_relay_s"],
        }

    def scores(self, simulation: Simulation) -> dict[str, Any]:
        """For a curve of detection against false alarms: the highest in the attacks, and those of quiet seconds."""
        (attacks, spans), scores = self._causes(simulation), np.nan_to_num(self._scores)
        times = self._last - np.arange(len(scores))[::-1] / self._model.rate
        attacked, quiet = np.zeros(len(times), bool), np.ones(len(times), bool)
        for attack in attacks:
            attacked |= (times > attack.start) & (times <= (attack.stop or math.inf))
        for start, stop in spans:
            quiet &= (times <= start) | (times > stop)
        seconds = np.zeros(int(self._last) + 1)
        np.maximum.at(seconds, times[quiet].astype(int), scores[quiet])
        highest = np.sort(seconds[seconds > 0])[-_QUIET_SCORES:]
        return {"attack": float(scores[attacked].max()) if attacked.any() else None, "quiet": highest.tolist()}

    def _causes(self, simulation: Simulation) -> tuple[list[LoadAttack], list[tuple[float, float]]]:
        """The load attacks, and the times in which an alarm is not false."""
        actions = *simulation.scenario.attacks, *simulation.scenario.disturbances
        causes = [a for a in actions if not isinstance(a, PacketAttack | LoadChange) and a.start < self._last]
        spans = sorted((cause.start, min((cause.stop or math.inf) + _GRACE, self._last)) for cause in causes)
        return [cause for cause in causes if isinstance(cause, LoadAttack)], spans


def _located(events: list[Event], attacked: set[int]) -> bool | None:
    """The victims are named exactly. For a botnet it is enough that two thirds of the MW are put on them."""
    named = [(bus, abs(mw)) for event in events for bus, mw in event.buses.items()]
    if len(attacked) > 2 and any(event.widespread for event in events):
        return 3 * sum(mw for bus, mw in named if bus in attacked) >= 2 * sum(mw for _, mw in named)
    return {bus for bus, _ in named} == attacked if named else None
