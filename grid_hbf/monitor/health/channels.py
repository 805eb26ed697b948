"""Channels that are frozen, erratic or not yet seen are excluded until they recover."""

import numpy as np

from ..._types import Array
from .. import priors
from ..baseline import Baseline
from ..mixture import Tracker
from ..report.log import EventLog

_CURRENTS = ("ip", "iq", "im", "ia")


class ChannelHealth:
    """Tells the gate which channels to exclude. A steady bias is no matter for it, but a cause in a hypothesis."""

    def __init__(self, baseline: Baseline, tracker: Tracker, log: EventLog) -> None:
        self._tracker = tracker
        self._gate = tracker.gate
        self._log = log
        self._sensors = tracker.design.physics.sensors
        self._interval = tracker.design.routine_frames
        self._log10_repeat = np.log10(baseline.repeat_chance)
        self._is_unseen = np.isnan(baseline.offset)
        self._is_faulty = np.zeros(len(baseline.noise), bool)
        self._good_checks = np.zeros(len(baseline.noise), int)  # in a row, since each was excluded
        self._worst_misfit = np.zeros(len(baseline.noise))  # in σ, since then
        self._tell_gate()

    def check(self, now: float) -> None:
        if self._is_faulty.any() or self._is_unseen.any():
            self._check_excluded(now)
        self._exclude_frozen(now)
        self._exclude_erratic(now)
        self._tell_gate()

    def _exclude_frozen(self, now: float) -> None:
        """Exclude the working channels that have repeated one value more often than chance allows."""
        latest = list(self._credible_packets(intervals=1).values())[-2:]
        if len(latest) < 2 or not np.any(latest[0] == latest[1]):
            return
        received = self._credible_packets(priors.FROZEN_INTERVALS)
        packets = np.array(list(received.values()))
        run = np.cumprod(packets[::-1] == packets[-1], axis=0).sum(axis=0)  # of equal values, up to now
        is_too_long = (run - 1) * self._log10_repeat < priors.LOG10_FROZEN_BY_CHANCE
        is_open_branch = np.isin(self._sensors.kind, _CURRENTS) & (packets[-1] == 0)
        frozen = np.flatnonzero(is_too_long & ~is_open_branch & ~self._excluded())
        if len(frozen):
            first_frame = list(received)[-run[frozen].max()]
            self._exclude(frozen, self._log.clock.time(first_frame), now, "frozen")

    def _exclude_erratic(self, now: float) -> None:
        """Exclude the channels that have had many spikes. A change looks like spikes until it has been found."""
        leader = self._tracker.leader
        spikes = self._gate.spikes.counts
        erratic = np.flatnonzero(spikes >= max(self._interval / priors.FRAMES_PER_SPIKE, priors.FEWEST_SPIKES))
        if len(erratic) and leader.frame - leader.last_onset > self._interval:
            self._exclude(erratic, now - priors.ROUTINE_INTERVAL, now, "erratic")
        spikes[:] = 0

    def _exclude(self, channels: Array, start: float, alarm: float, detail: str) -> None:
        """Exclude channels and report them. Those that fail together are one event."""
        self._is_faulty[channels] = True
        self._good_checks[channels] = 0
        self._worst_misfit[channels] = 0
        names = [self._sensors.names[channel] for channel in channels]
        for event in self._log.going_on("sensor"):
            if event.channels and abs(start - event.start) < priors.SAME_EVENT:
                self._log.amend(event.number, channels=tuple(dict.fromkeys([*event.channels, *names])))
                return
        self._log.add("sensor", start, alarm, channels=tuple(names), detail=detail)

    def _check_excluded(self, now: float) -> None:
        """Compare the excluded channels with the leader's predictions, and take back those that work."""
        received = self._credible_packets(intervals=1)
        predictions = {frame: self._tracker.leader.at(frame).innovation.expected for frame in received}
        predicted = [frame for frame in received if predictions[frame] is not None]  # not so before a restart
        if len(predicted) < 2:
            return
        packets = np.array([received[frame] for frame in predicted])
        expected = np.array([predictions[frame] for frame in predicted])
        residuals = self._gate.residual(packets, expected)
        has_arrived = np.isfinite(residuals).sum(axis=0) >= len(packets) / 2
        for channel in np.flatnonzero(self._is_unseen & has_arrived):
            self._gate.offset[channel] += np.nanmean(residuals[:, channel])
        self._is_unseen &= ~has_arrived

        misfit = np.sqrt(np.mean(np.nan_to_num(residuals / self._gate.noise) ** 2, axis=0))
        self._worst_misfit = np.maximum(self._worst_misfit, misfit)
        allowed = np.clip(priors.RECOVERED_SHARE * self._worst_misfit, *priors.RECOVERED_SIGMAS)
        has_moved = (packets[-1] != packets[0]) | (packets[-1] != packets[-2])
        may_stand_still = self._log10_repeat > priors.LOG10_OFTEN_STILL
        is_good = has_arrived & (has_moved | may_stand_still) & (misfit < allowed)
        self._good_checks = np.where(is_good, self._good_checks + 1, 0)
        self._is_faulty &= self._good_checks < priors.RECOVERY_CHECKS
        self._close_events(now)

    def _close_events(self, now: float) -> None:
        faulty = {self._sensors.names[channel] for channel in np.flatnonzero(self._is_faulty)}
        good_since = now - priors.RECOVERY_CHECKS * priors.ROUTINE_INTERVAL
        for event in self._log.going_on("sensor"):
            if event.channels and faulty.isdisjoint(event.channels):
                self._log.amend(event.number, stop=max(good_since, event.start))

    def _credible_packets(self, intervals: int) -> dict[int, Array]:
        """Return those of the last few routine intervals, by frame."""
        now = self._tracker.leader.frame
        packets = {}
        for number in range(now - intervals * self._interval + 1, now + 1):
            frame = self._tracker.frames.get(number)
            if frame and frame.packet is not None and frame.is_credible:
                packets[number] = frame.packet
        return packets

    def _excluded(self) -> Array:
        """Tell for each channel whether it is faulty, unseen, or on a machine that has dropped out."""
        return self._is_faulty | self._is_unseen | self._idle()

    def _idle(self) -> Array:
        return self._sensors.idle(self._tracker.leader.design.physics.circuit.running)

    def _tell_gate(self) -> None:
        """Once a machine's trip is final its channels say nothing of the rest, and need not slow every frame down."""
        gate = self._gate
        if self._tracker.leader.episode is None and self._idle().any():
            gate.idle = self._idle()
        excluded = self._excluded() if gate.idle is None else self._excluded() & ~gate.idle
        gate.excluded = excluded if excluded.any() else None
