"""A record of how the grid wanders when nothing sudden happens to it."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import priors
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.tracks import Track


class Moves(NamedTuple):
    """Moves of z as rows, and for each whether no gradual cause had a part in it."""

    rows: Array
    is_unclaimed: Array


class _Sample(NamedTuple):
    """The smoothed effect at one moment, and the last frames before it at which it was in doubt."""

    frame: int
    effect: Array  # in the rows of z
    last_shaken: int  # by something sudden, by swings or by an outage
    last_claimed: int  # by a gradual cause that moved


class Wandering:
    """It follows z together with the gradual causes, since those may be no more than a load that is lively."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._samples: deque[_Sample] = deque(maxlen=round(priors.WANDER_RECORD / priors.WANDER_SAMPLING))
        self._stages: list[Array] = []  # of smoothing, which takes the swings out
        self._last_shaken = -1
        self._last_claimed = -1

    def observe(self, leader: Hypothesis) -> None:
        """Take note of the leader. This is to be called at routine intervals."""
        design = leader.design
        effect = leader.unclaimed
        for index, track in enumerate(leader.tracks):
            if _is_gradual(track, leader):
                effect = effect + leader.effect_of(index)[design.states.slow_rows]
                self._last_claimed = max(self._last_claimed, track.moved.frame + design.frames(priors.WANDER_SAMPLING))
        if _is_shaken(leader) or not self._stages:
            self._last_shaken = leader.frame
            self._stages = [effect, effect]
        share = design.routine_frames / self._rate / priors.WANDER_SMOOTHING
        first = self._stages[0] + share * (effect - self._stages[0])
        self._stages = [first, self._stages[1] + share * (first - self._stages[1])]
        if not self._samples or leader.frame - self._samples[-1].frame >= design.frames(priors.WANDER_SAMPLING):
            self._samples.append(_Sample(leader.frame, self._stages[1], self._last_shaken, self._last_claimed))

    def interrupt(self) -> None:
        """Count no move across this moment, at which z is given another meaning."""
        self._stages = []

    def moves(self, with_gradual_causes: bool) -> Moves:
        """Return the moves over `priors.WANDER_LAG` during which nothing was shaken."""
        samples = list(self._samples)
        lag = round(priors.WANDER_LAG / priors.WANDER_SAMPLING)
        rows = []
        is_unclaimed = []
        for then, now in zip(samples, samples[lag:], strict=False):
            is_free = now.last_claimed <= then.frame
            if now.last_shaken <= then.frame and (is_free or with_gradual_causes):
                rows.append(now.effect - then.effect)
                is_unclaimed.append(is_free)
        return Moves(np.array(rows), np.array(is_unclaimed, bool))


def _is_gradual(track: Track, leader: Hypothesis) -> bool:
    """Tell whether a track may be a load's own wandering: it neither began with a jump nor has kept a rhythm."""
    if track.is_sudden or not track.is_cause or track.kind == "sensor":
        return False
    cycles = (track.amplitude.hz or 0) * (leader.frame - track.start) / leader.design.rate
    return cycles < priors.FEWEST_CYCLES and track.rhythm.period is None


def _is_shaken(leader: Hypothesis) -> bool:
    """Tell whether z moves for another reason than drift: the model's error after a change, or an outage."""
    if leader.episode is None:
        return leader.gap > leader.design.routine_frames
    recent = leader.frame - leader.design.frames(priors.WANDER_SAMPLING)
    moments = [leader.history.returned_at]
    for cause in (*leader.history.past, *leader.tracks):
        if not isinstance(cause, Track):
            moments += [cause.start, cause.stop or recent]
        elif not _is_gradual(cause, leader):
            moments += [cause.start, cause.moved.frame, cause.stop or recent]
    return max(moments) > recent or leader.level >= priors.SWINGING_LEVEL or leader.gap > leader.design.routine_frames
