"""A stream whose packets keep coming, and none of them credible."""

from .. import priors
from ..causes.readout import UNEXPLAINED
from ..mixture import Tracker
from ..report.log import EventLog


class StreamHealth:
    """Such a stream is an event, unless the packets are fakes that came beside the real ones too."""

    def __init__(self, tracker: Tracker, log: EventLog) -> None:
        self._tracker = tracker
        self._log = log
        self._open_event: int | None = None

    def check(self, now: float) -> None:
        gate = self._tracker.gate
        is_replayed = gate.replayed_frames > 1
        gate.replayed_frames = 0
        if self._open_event is None:
            is_blind = gate.rejected_frames > priors.BLIND_SECONDS * self._tracker.design.rate
            if is_blind and gate.crowding < priors.BLIND_CROWDING:
                self._open_event = self._report(now, is_replayed)
        elif not gate.rejected_frames:
            self._log.amend(self._open_event, stop=now)
            self._open_event = None

    def _report(self, now: float, is_replayed: bool) -> int:
        leader = self._tracker.leader
        start = self._log.clock.time(leader.frame - leader.gap)
        if is_replayed:
            return self._log.add("sensor", start, now, detail="the packets repeat earlier ones")
        return self._log.add(UNEXPLAINED, start, now, detail="no packet fits the grid")
