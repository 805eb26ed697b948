"""How well a detector did on one run, judged against the truth."""

import math
from typing import Any

import numpy as np

from ..attacks import LoadAttack, PacketAttack
from ..model import Model, physics_of
from ..monitor import Estimate, Event
from .scenario import Scenario
from .simulation import Sample

_GRACE = 2.0  # seconds after a cause has ended in which an alarm still belongs to it


class Scorecard:
    """Errors are summed from the first frame after the detector has learnt the operating point."""

    def __init__(self, model: Model) -> None:
        self._position = {bus: position for position, bus in enumerate(model.load_buses)}
        self._model, self._frames, self._squares = model, 0, np.zeros(3)
        self._first = self._last = 0.0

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
        self._frames += 1

    def metrics(self, scenario: Scenario, events: list[Event]) -> dict[str, Any]:
        """Whatever does not apply, or the detector does not estimate, is None."""
        causes = [
            a
            for a in (*scenario.attacks, *scenario.disturbances)
            if not isinstance(a, PacketAttack) and a.start < self._last
        ]
        spans = sorted((cause.start, min((cause.stop or math.inf) + _GRACE, self._last)) for cause in causes)
        attacks = [cause for cause in causes if isinstance(cause, LoadAttack)]
        found = [
            event
            for event in events
            if event.kind == "load" and any(a.start <= event.alarm <= (a.stop or math.inf) + _GRACE for a in attacks)
        ]
        quiet, reached = 0.0, self._first
        for start, stop in [*spans, (self._last, self._last)]:
            quiet, reached = quiet + max(start - reached, 0), max(reached, stop)
        victims = {
            int(physics_of(self._model).grid.buses[physics_of(self._model).grid.node(int(attack.bus))])
            for attack in attacks
        }
        longest = sorted(found, key=lambda event: event.start - (event.stop or self._last))[: len(attacks)]
        named = {bus for event in longest for bus in event.buses}
        rmse = [
            math.sqrt(total / self._frames) if self._frames and math.isfinite(total) else None
            for total in self._squares
        ]
        return {
            "detected": bool(found) if attacks else None,
            "delay_s": min(event.alarm for event in found) - min(attack.start for attack in attacks) if found else None,
            "located": named == victims if named else None,
            "false_alarms": sum(not any(start <= event.alarm <= stop for start, stop in spans) for event in events),
            "quiet_s": quiet,
        } | dict(zip(("rmse_angle_rad", "rmse_frequency_hz", "rmse_attack_mw"), rmse, strict=True))
