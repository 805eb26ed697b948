"""The installation is checked again after a change: a sensor fault, something unexplained, or a PMU that has come."""

import numpy as np

from ..._types import Array
from .. import priors
from ..causes.readout import UNEXPLAINED
from ..installation import Survey, survey
from ..mixture import Tracker
from ..numerics import attempt
from ..report.log import EventLog


class InstallationHealth:
    """Keeps the corrections to the wiring, beginning with those of the `first` survey. `notes` tell of each."""

    def __init__(self, first: Survey, tracker: Tracker, log: EventLog) -> None:
        self.notes = first.notes
        self._wiring = first.wiring
        self._tracker = tracker
        self._log = log
        self._was_in_use = np.isfinite(first.measured)
        self._last_event = 0  # the number of the latest that has been looked at
        self._last_check = 0  # the frame

    def corrected(self, rows: Array) -> Array:
        """Return a frame's packets as they should be wired."""
        return self._wiring.applied(rows) if self._wiring else rows

    def check(self) -> None:
        leader = self._tracker.leader
        is_due = leader.frame - self._last_check > leader.design.frames(priors.EARLY_REVIEWS)
        if leader.episode or leader.gap or not is_due:
            return
        self._last_check = leader.frame
        gate = self._tracker.gate
        readings = gate.readings(leader.channels_at(leader.gaussian.mean))
        if not self._has_changed(np.isfinite(readings)):
            return
        found = attempt(survey, leader.design.intact.physics, readings, leader.topology.circuit)
        if found and found.wiring:
            self._wiring = found.wiring.after(self._wiring)
            gate.offset = gate.offset + np.nan_to_num(found.measured - readings)
            self.notes = [*self.notes, *found.notes][-priors.MOST_FLAWS :]

    def _has_changed(self, is_in_use: Array) -> bool:
        events = self._log.since(self._last_event)
        has_come = (is_in_use & ~self._was_in_use).any()
        self._was_in_use = is_in_use
        self._last_event = max((event.number for event in events), default=self._last_event)
        return bool(has_come) or any(event.kind in ("sensor", UNEXPLAINED) for event in events)
