"""Channels and streams that cannot be trusted. A frozen, erratic or unseen channel is benched until it recovers."""

import numpy as np

from ..._types import Array
from . import priors
from .baseline import Baseline
from .events import EventLog
from .recursion import Recursion

_IMPOSSIBLE = -13  # log10 of the chance at which a run of equal values counts as frozen
_RECOVERY_SWEEPS = 4
_BLIND_SECONDS = 0.75


class Health:
    def __init__(self, baseline: Baseline, recursion: Recursion, log: EventLog) -> None:
        self._recursion, self._gate, self._log = recursion, recursion.gate, log
        self._sensors, self._noise = recursion.design.physics.sensors, baseline.noise
        self._log_repeat, self._unseen = np.log10(baseline.repeat_chance), np.isnan(baseline.offset)
        self._faulty, self._good, self._worst = (np.zeros(len(self._noise), kind) for kind in (bool, int, float))
        self._sweep, self._blind = recursion.design.frames(priors.SWEEP), 0
        self._publish()

    def check(self, now: float) -> None:
        """Once a sweep."""
        self._watch_stream(now)
        if self._faulty.any() or self._unseen.any():
            self._recover(now)
        stuck, since = self._frozen()
        self._bench(stuck, self._log.time(since), now, "frozen")
        leader = self._recursion.leader
        if leader.frame - leader.changed > self._sweep:  # a change looks like spikes until it has been found
            erratic = np.flatnonzero(self._gate.spikes >= max(self._sweep / 5, 3))
            self._bench(erratic, now - priors.SWEEP, now, "erratic")
        self._gate.spikes[:] = 0
        self._publish()

    def _packets(self, sweeps: int) -> dict[int, Array]:
        last = self._recursion.leader.frame
        frames = (self._recursion.frames.get(number) for number in range(last - sweeps * self._sweep + 1, last + 1))
        return {frame.number: frame.packet for frame in frames if frame and frame.packet is not None and frame.credible}

    def _frozen(self) -> tuple[Array, int]:
        """The working channels that have just stuck, and the frame at which they did."""
        latest = list(self._packets(1).values())[-2:]
        if len(latest) < 2 or not np.any(latest[0] == latest[1]):
            return np.zeros(0, int), 0
        received = self._packets(4)
        packets = np.array(list(received.values()))
        run = np.cumprod(packets[::-1] == packets[-1], axis=0).sum(axis=0)
        is_open = np.isin(self._sensors.kind, ("ip", "iq", "im", "ia")) & (packets[-1] == 0)
        stuck = np.flatnonzero(
            ((run - 1) * self._log_repeat < _IMPOSSIBLE) & ~(self._faulty | self._unseen | is_open | self._idle)
        )
        return stuck, list(received)[-run[stuck].max(initial=1)]

    def _bench(self, channels: Array, start: float, alarm: float, detail: str) -> None:
        """Channels that fail together are one event."""
        if not len(channels):
            return
        self._faulty[channels], self._good[channels], self._worst[channels] = True, 0, 0
        names = [self._sensors.names[channel] for channel in channels]
        for event in self._log.going_on("sensor"):
            if event.channels and abs(start - event.start) < 1:
                self._log.amend(event.number, channels=tuple(dict.fromkeys([*event.channels, *names])))
                return
        self._log.open("sensor", start, alarm, channels=tuple(names), detail=detail)

    def _recover(self, now: float) -> None:
        """Compare the benched channels with the leading story's predictions."""
        received, leader = self._packets(1), self._recursion.leader
        if len(packets := list(received.values())) < 2:
            return
        residuals = self._gate.residual(np.array(packets), np.array([leader.at(frame).expected for frame in received]))
        arrived = np.isfinite(residuals).sum(axis=0) >= len(packets) / 2
        for channel in np.flatnonzero(self._unseen & arrived):
            self._gate.offset[channel] += np.nanmean(residuals[:, channel])
        self._unseen &= ~arrived
        misfit = np.sqrt(np.mean(np.nan_to_num(residuals / self._noise) ** 2, axis=0))
        self._worst = np.maximum(self._worst, misfit)
        moving = (packets[-1] != packets[0]) | (packets[-1] != packets[-2]) | (self._log_repeat > -0.3)
        self._good = (self._good + 1) * (arrived & moving & (misfit < np.clip(0.3 * self._worst, 1.7, 5)))
        self._faulty &= self._good < _RECOVERY_SWEEPS
        faulty = {self._sensors.names[channel] for channel in np.flatnonzero(self._faulty)}
        for event in self._log.going_on("sensor"):
            if event.channels and not faulty & set(event.channels):
                self._log.amend(event.number, stop=max(now - _RECOVERY_SWEEPS * priors.SWEEP, event.start))

    def _watch_stream(self, now: float) -> None:
        """Packets that keep coming, none of them credible, are an event, unless they are fakes that came before too."""
        gate, gap = self._gate, self._recursion.leader.gap
        replays, gate.replays = gate.replays, 0
        if not self._blind and gate.unheard > _BLIND_SECONDS * self._recursion.design.rate and gate.crowded < 0.2:
            kind, detail = (
                ("sensor", "the packets repeat earlier ones")
                if replays > 1
                else ("unexplained", "no packet fits the grid")
            )
            self._blind = self._log.open(kind, self._log.time(self._recursion.leader.frame - gap), now, detail=detail)
        elif self._blind and not gate.unheard:
            self._log.amend(self._blind, stop=now)
            self._blind = 0

    @property
    def _idle(self) -> Array:
        return self._sensors.idle(self._recursion.leader.design.physics.circuit.running)

    def _publish(self) -> None:
        benched = self._faulty | self._unseen | self._idle
        self._gate.benched = benched if benched.any() else None
