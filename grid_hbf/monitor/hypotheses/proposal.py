"""A proposal: changes that happen together at one onset, as the search hands them to the mixture."""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import priors
from ..design import Design
from .changes import Birth, Change, Ending, Fault, Trip
from .hypothesis import Hypothesis
from .waveform import AMPLITUDE


class Proposal(NamedTuple):
    """The `changes` happen just before the frame `onset`."""

    onset: int
    changes: tuple[Change, ...]
    jump: Array | None = None  # a guess of the effect that comes at once, if any does
    onset_sigma: float = 0.0  # in frames
    log_onsets: float = 0.0  # the log of how many onsets this one stands for
    fitted_jump: Array | None = None  # that effect as the data have it
    level: int = 0  # of process noise, which the change brings with it

    @property
    def label(self) -> str:
        return "+".join(change.label for change in self.changes)

    @property
    def is_new_cause(self) -> bool:
        return isinstance(self.changes[0], Birth | Trip | Fault)

    def smear(self, design: Design) -> tuple[Array, ...]:
        """Return columns of measurement noise for the frames before, at and after the onset.

        A PMU's filter spreads a jump over those. It smooths the phasors before angles and the currents' parts are
        taken, so each channel also strays a little by itself.
        """
        if self.jump is None or not design.physics.sensors.on_bus.any():
            return ()
        jump = self.jump[design.inputs :]
        largest = np.argsort(-abs(jump / design.noise))[: priors.STRAYING_CHANNELS]
        strays = priors.STRAY * np.eye(len(jump))[:, largest] * jump[largest]
        columns = np.c_[jump, strays]
        if self.fitted_jump is not None:
            columns = np.c_[columns, self.fitted_jump[design.inputs :] - jump]
        return tuple(share * columns for share in priors.SMEAR)

    def applied(self, parent: Hypothesis) -> Hypothesis:
        """Return a copy of `parent`, which is at the frame before the onset, with the changes made and paid for."""
        design = parent.design
        changed = parent.copy()
        changed.unchanged = parent
        changed.disturb(self.onset)
        self._mark_precursor(changed)
        log_priors = [change.apply(changed, self.onset) for change in self.changes]
        changed.log_weight += self.log_onsets + sum(log_priors)
        changed.log_weight -= changed.log_stay  # which the next correction adds, although something has changed
        changed.history = changed.history.with_proposal(self)
        if self.level > changed.level:
            changed.raise_level(self.level, self.onset)
            changed.noise = changed.noise.held(self.onset + design.frames(priors.VALIDATION))
        changed.reception = changed.reception.smeared(self.smear(changed.design)[1:])
        if self.jump is not None:  # the true onset lies between frames, and may be a frame or two off
            frames_off = math.hypot(priors.ONSET_SIGMA, self.onset_sigma)
            changed.widen(frames_off * design.system.push @ self.jump[: design.inputs, None])
        return changed

    def _mark_precursor(self, hypothesis: Hypothesis) -> None:
        """A PMU shows a little of a jump one frame early. If that was taken for a cause of its own, it is no event."""
        design = hypothesis.design
        if not (self.is_new_cause and design.physics.sensors.on_bus.any()):
            return

        def sigmas_shown(effect: Array) -> float:
            return float(np.linalg.norm(effect[design.inputs :] / design.noise))

        for index, (track, rows) in enumerate(hypothesis.tracks_with_rows()):
            if track.start != self.onset - 1:
                continue
            parameters = hypothesis.gaussian.mean[rows]
            early = sigmas_shown(parameters[AMPLITUDE] * track.direction(parameters))
            is_dwarfed = self.jump is not None and early < sigmas_shown(self.jump) / 2
            is_fault = isinstance(self.changes[0], Fault)
            if is_dwarfed or is_fault:
                hypothesis.replace_track(index, track._replace(is_precursor=True))
            if is_fault:  # which is fitted to all that the packets show
                Ending((track.start,)).apply(hypothesis, self.onset)
