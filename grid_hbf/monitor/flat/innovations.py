"""A story's last innovations, correlated with the signatures of steps and ramps at every onset."""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Array
from . import priors
from .gate import Frame
from .readout import log_sum
from .story import Story
from .tracks import SCALES

_FREQUENCIES = 24  # that are tried for a sine, since its filter needs a near start


class Onset(NamedTuple):
    """The likeliest of a window's frames, its fit in nats, and the spread and log number of those that compete."""

    at: int
    fit: float
    spread: float
    log_count: float

    @classmethod
    def of(cls, fits: Array) -> "Onset":
        at = int(fits.argmax())
        weights = np.exp(fits - fits[at])
        spread = math.sqrt(weights @ (np.arange(len(fits)) - at) ** 2 / weights.sum())
        return cls(at, float(fits[at]), spread, log_sum(fits) - fits[at])


def fit(scores: Array, information: Array) -> Array:
    """The log likelihood ratio of a signature whose size is N(0, 1)."""
    return (scores**2 / (1 + information) - np.log1p(information)) / 2


class Innovations:
    """Up to `count` frames since the story's last change. `past` is the story at each, and `first` the oldest's number.

    They are filtered anew on `rung`, which by default allows for as much model error as earlier causes may have left.
    """

    def __init__(self, story: Story, frames: dict[int, Frame], count: int, rung: int | None = None) -> None:
        self.story, self.design, past = story, story.design, [story]
        while len(past) < count and (before := past[-1].before) and before.before:
            if not story.changed < before.frame == past[-1].frame - 1:
                break
            past.append(before)
        # A poor model errs as soon as a cause strains it, even one that began with these frames.
        is_poor = any(t.basis and t.is_cause and t.readout and t.readout.least_level > 1 for t in story.tracks)
        doubter = story if is_poor or self.design.least_level else past[-1].at(past[-1].frame - 1)
        self.rung = doubter.doubting_rung(story.proven) if rung is None else rung
        self.signatures = self.design.signatures(self.rung)
        self.past = past[: self.signatures.ages][::-1]
        self.first, self.whites = self.past[0].frame, self._refiltered(frames)
        steps = self.signatures.scores(self.whites)
        self._scores = steps, steps[::-1].cumsum(axis=0)[::-1] / self.design.rate

    def onsets(self) -> tuple[Onset, Onset]:
        """Roughly, of the best step and of the best smooth start."""
        probes, dtype = self.signatures.effects.probes, self.signatures.effects.probes.dtype
        steps, ramps = self.signatures.probes[:, : len(self.whites)][:, ::-1]
        slope = SCALES["swing"] / 2
        step = fit(self._scores[0].astype(dtype) @ probes, steps)
        smooth = fit(slope * self._scores[1].astype(dtype) @ probes, ramps * (slope / self.design.rate) ** 2)
        return Onset.of(step.max(axis=1)), Onset.of(smooth.max(axis=1))

    def along(self, effects: Array) -> tuple[Array, Array]:
        """For each onset, the scores of these effects' steps and then their ramps, and the Gram matrix of those."""
        count = len(self.whites)
        steps = self.signatures.of(effects, count).reshape(count, -1, effects.shape[1]).astype(float)
        seen = np.concatenate([steps, steps.cumsum(axis=0) / self.design.rate], axis=2)
        grams = (seen.transpose(0, 2, 1) @ seen).cumsum(axis=0)[::-1]
        return np.hstack([scores @ effects for scores in self._scores]), grams

    def swing(self, effect: Array) -> tuple[Onset, float, float]:
        """The onset of a sine with this effect for its first slope, and the mean and σ of its ω²."""
        count, (mean, sigma) = len(self.whites), priors.SWING
        ages, omega2 = np.arange(count), np.linspace(0, math.sqrt(mean + 4 * sigma), _FREQUENCIES) ** 2
        lags = (ages[:, None] - ages) / self.design.rate
        rises = np.cos(np.sqrt(omega2)[:, None, None] * lags) * (lags >= 0) / self.design.rate  # of a, frame by frame
        seen = rises @ self.signatures.of(effect[:, None], count).reshape(count, -1)
        fits = fit((self._scores[0] @ effect) @ rises, (seen**2).sum(axis=2).cumsum(axis=1)[:, ::-1])
        fits += (np.log(np.gradient(omega2)) - ((omega2 - mean) / sigma) ** 2 / 2)[:, None]
        weights = np.exp(fits - fits.max()).sum(axis=1)
        mean = np.average(omega2, weights=weights)
        spread = 2 * math.sqrt(np.average((omega2 - mean) ** 2, weights=weights)) + 0.2 * mean + 1
        return Onset.of(fits.max(axis=0)), mean, min(spread, sigma)

    def _refiltered(self, frames: dict[int, Frame]) -> Array:
        """A packet that may be real counts here, whether or not the story believed it."""
        system, steady = self.design.system, self.design.filter(self.rung)
        whites, shift = np.zeros((len(self.past), len(steady.noise))), None
        for at, (story, white) in enumerate(zip(self.past, self._usable(frames), strict=True)):
            shift = shift if shift is None else system.advance(shift)
            assert story.before
            if white is None:
                continue
            whites[at], own = white, story.before.design.filter(story.before.rung)
            if shift is None and own is steady and not story.gap and white is story.white:
                continue
            shift = np.zeros(system.size, system.dtype) if shift is None else shift
            whites[at] = steady.whiten(own.root.dot(white.astype(system.dtype)) - system.measure(shift))
            shift += steady.shift(whites[at]) - (0 if story.gap or story.white is None else own.shift(story.white))
        return whites

    def _usable(self, frames: dict[int, Frame]) -> list[Array | None]:
        """Signatures have no gaps. So amid a surprise, a frame without a credible packet repeats the last."""
        whites = [_white(story, frames[story.frame]) for story in self.past]
        large = [white is not None and bool(white @ white > 3 * len(white)) for white in whites]
        for at in range(1, len(whites)):
            if whites[at] is None and large[at - 1]:
                whites[at], large[at] = whites[at - 1] if self.past[at - 1].gap else None, True
        return whites


def _white(story: Story, frame: Frame) -> Array | None:
    if frame.restored and story.before and story.expected is not None and frame.values is not None:
        residual = (frame.values - story.expected) * (1 if frame.missing is None else ~frame.missing)
        return story.before.design.filter(story.before.rung).whiten(residual)
    return None if story.gap and not frame.credible else story.white


def rival_floor(best: float, share: float = priors.RIVAL) -> float:
    """The fit that a proposal needs beside the best one."""
    return max(share * best - priors.YOUNG / 2, priors.PROPOSE_CHANGE)
