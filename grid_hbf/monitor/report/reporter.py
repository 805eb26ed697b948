"""The reporter turns each frame's posterior into an estimate, and keeps the events up to date."""

from dataclasses import replace

import numpy as np

from ..._types import Array
from .. import priors
from ..design import Design
from ..hypotheses.tracks import Track
from ..mixture.tracker import Posterior
from ..results import Estimate, Event, status_after
from .attacks import AttackMoments, tracked_moments, with_unborn
from .log import EventLog
from .rotors import rotor_moments


class Reporter:
    """Reports on the case's machines, which stand at `rest_angles` and are the design's `rotor_of_machine`."""

    def __init__(self, design: Design, start_time: float, rest_angles: Array, rotor_of_machine: Array) -> None:
        self.log = EventLog(design, start_time)
        self._hz = design.physics.hz
        self._rate = design.rate
        self._rest_angles = rest_angles
        self._angle_rows = rotor_of_machine
        self._frequency_rows = design.machines + rotor_of_machine
        self._attack_probability = 0.0
        self._tracks: tuple[Track, ...] | None = None  # of the last frame, if it had one hypothesis
        self._moments: AttackMoments | None = None  # of that frame

    def report(self, posterior: Posterior, time: float, packet: int | None) -> Estimate:
        """Update the events, and return this frame's estimate. `packet` is the row that was believed."""
        self.log.follow(posterior.reported, time)
        self.log.weigh(posterior)
        rotors, sigmas = rotor_moments(posterior.hypotheses, posterior.weights)
        attack = with_unborn(self._tracked_moments(posterior), posterior)
        self._attack_probability = attack.probability
        return Estimate(
            time=time,
            attack_probability=attack.probability,
            angles=self._rest_angles + rotors[self._angle_rows],
            angles_std=sigmas[self._angle_rows],
            frequencies=self._hz + rotors[self._frequency_rows],
            frequencies_std=sigmas[self._frequency_rows],
            bus_probabilities=attack.victims,
            attack_mw=attack.mw,
            attack_mw_std=attack.sigmas,
            attack_total_std=attack.total_sigma,
            packet=packet,
            status=status_after(posterior.hypotheses[0].gap, self._rate),
        )

    def stand_at(self, rest_angles: Array) -> None:
        """Go on from a model that is at rest at other angles. They are known but for whole turns."""
        self._rest_angles = self._rest_angles + np.angle(np.exp(1j * (rest_angles - self._rest_angles)))

    def _tracked_moments(self, posterior: Posterior) -> AttackMoments:
        """Between episodes the tracks stay the same from frame to frame, and so do their moments."""
        tracks = posterior.reported.tracks if len(posterior.hypotheses) == 1 else None
        if self._moments is None or tracks is None or tracks is not self._tracks:
            self._moments = tracked_moments(posterior)
        self._tracks = tracks
        return self._moments

    @property
    def events(self) -> list[Event]:
        """The events so far. If only others are going on and an attack is still likely, the latest says so."""
        events = self.log.events
        if not self._attack_probability > priors.WORTH_SAYING:
            return events
        going_on = [event for event in events[-priors.RECENT_EVENTS :] if event.stop is None]
        if going_on and not any(event.kind == "load" for event in going_on):
            latest = going_on[-1]
            events[events.index(latest)] = _with_doubt(latest, self._attack_probability)
        return events


def _with_doubt(event: Event, attack_probability: float) -> Event:
    tenths = round(10 * attack_probability)
    doubt = f"or else an attack, at {10 * tenths} %"
    return replace(event, detail=f"{event.detail}, {doubt}" if event.detail else doubt)
