"""The operator, who answers an attack as a scenario's `response` says, and knows only what the detector tells."""

from collections import deque
from typing import Any

import numpy as np

from .._notes import Caution
from ..attacks.base import TICK
from ..monitor import Estimate, Event
from .plant import Plant
from .settings import Response

# A benign change of load that a detector may be told of: its bus, its MW and its time.
Announcement = tuple[int, float, float]

_SECOND_LOOK = 1.0  # s, at least, for which an action is left to show its effect before the next is decided
_DEADBAND = 0.05  # of the storage's largest output so far; a smaller change is made only to switch it off
# Storage that chased a swinging attack would come late, and add to it. So it offsets only the lasting part: the MW that
# the estimate has reached for this share of the last so many seconds.
_LASTING_SHARE = 0.75
_LASTING_SECONDS = 2.0


class Operator:
    """An operator hears the detector after each frame, and acts on the plant before the next.

    The first action comes the response's `delay` after an alarm. Further ones follow while an event stays open.
    """

    def __init__(self, response: Response, plant: Plant) -> None:
        self.log: list[dict[str, Any]] = []
        self.warnings: list[str] = []
        self._response = response
        self._plant = plant
        self._next_look = 0.0  # s
        self._attacks: list[Event] = []  # the open load events that are due for an answer
        self._recent_mw: deque[float] = deque(maxlen=round(_LASTING_SECONDS * plant.physics.rate))  # estimated
        self._storage_mw = 0.0  # given
        self._largest_mw = 0.0

    def hear(self, time: float, estimate: Estimate, events: list[Event]) -> None:
        """Take in the detector's conclusions at this time."""
        open_attacks = [event for event in events if event.kind == "load" and event.stop is None]
        self._attacks = [event for event in open_attacks if time > event.alarm + self._response.delay - TICK]
        if self._attacks and not self.warnings:
            self._check_answerable(estimate)
        self._recent_mw.append(float(np.nansum(estimate.attack_mw)) if open_attacks else 0.0)

    def act(self, time: float) -> list[Announcement]:
        """Do what is due at this time, and return the steps of the storage."""
        has_work = self._attacks or self._storage_mw
        if not has_work or time < self._next_look - TICK:
            return []
        if self._response.action == "isolate":
            self._isolate(time)
            return []
        return self._offset(time)

    def _check_answerable(self, estimate: Estimate) -> None:
        if self._response.action == "isolate" and not any(event.buses for event in self._attacks):
            self.warnings.append(Caution("response: the detector's alarm named no bus, so none could be isolated."))
        if self._response.action == "offset" and np.isnan(estimate.attack_mw).all():
            self.warnings.append(Caution("response: the detector's alarm gave no MW, so nothing could be offset."))

    def _isolate(self, time: float) -> None:
        """Cut off the devices at the named buses. The detector must see for itself whether the attack ends."""
        plant = self._plant
        for event in self._attacks:
            for bus in event.buses:
                node = plant.physics.grid.node(bus)
                if not plant.is_isolated[node]:
                    plant.isolate(node)
                    self._note(time, bus=bus)

    def _offset(self, time: float) -> list[Announcement]:
        """Set the storage to the lasting part of the estimated attack. On a dead bus it can give nothing."""
        bus = self._response.bus
        size_mw = self._response.mw
        assert bus is not None and size_mw is not None
        node = self._plant.physics.grid.node(bus)
        wanted_mw = min(max(self._lasting_mw(time), -size_mw), size_mw)
        if not self._plant.circuit.live[node]:
            wanted_mw = 0.0
        change_mw = wanted_mw - self._storage_mw
        switches_off = self._storage_mw != 0 and wanted_mw == 0
        if not switches_off and abs(change_mw) <= _DEADBAND * self._largest_mw:
            return []
        self._largest_mw = max(self._largest_mw, abs(wanted_mw))
        self._storage_mw = wanted_mw
        self._plant.dispatch_storage(node, -change_mw)
        self._note(time, bus=bus, mw=wanted_mw)
        return [(bus, -change_mw, time)]

    def _lasting_mw(self, time: float) -> float:
        """Return the lasting part of the estimates. Those from before the alarm do not count."""
        first_alarm = min((event.alarm for event in self._attacks), default=0.0)
        frames = round((time - first_alarm) * self._plant.physics.rate) + 1
        estimates = list(self._recent_mw)[-frames:]
        low, high = np.quantile(estimates, [1 - _LASTING_SHARE, _LASTING_SHARE], method="nearest")
        return float(np.clip(0, low, high))

    def _note(self, time: float, **facts: float) -> None:
        self.log.append({"time": time, "action": self._response.action, **facts})
        self._next_look = time + max(self._response.delay, _SECOND_LOOK)
