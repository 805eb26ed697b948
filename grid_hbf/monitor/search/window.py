"""The window: a hypothesis's last innovations, correlated with the signatures of steps and ramps at every onset."""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import priors
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.waveform import SCALES
from ..intake.frame import Frame
from .onsets import Onset, fit_of


class Correlation(NamedTuple):
    """For each onset, how some effects match the innovations: first each one as a step, then each one as a ramp."""

    scores: Array  # (onset, 2 × effects)
    grams: Array  # (onset, 2 × effects, 2 × effects), with each one's information on the diagonal


class SwingFit(NamedTuple):
    """The onset of a sine, and a prior for its ω² that is narrow enough for its filter to start from."""

    onset: Onset
    omega2_mean: float
    omega2_sigma: float


class Window:
    """Up to `count` frames since the hypothesis's last change.

    `past` has the hypothesis at each of them, and `first` is the number of the oldest. Their `innovations` are
    filtered anew at the process-noise `level`, which by default allows for the model error of earlier causes.
    """

    def __init__(self, hypothesis: Hypothesis, frames: dict[int, Frame], count: int, level: int | None = None) -> None:
        self.hypothesis = hypothesis
        self.design = hypothesis.design
        self.frames = frames
        newest_first = _unbroken_past(hypothesis, count)
        self.level = _level_of_doubt(hypothesis, newest_first[-1]) if level is None else level
        self.signatures = self.design.signatures(self.level)
        self.past = newest_first[: self.signatures.ages][::-1]
        self.first = self.past[0].frame
        self.innovations = self._refiltered()
        self._step_scores = self.signatures.scores(self.innovations)
        self._ramp_scores = self._step_scores[::-1].cumsum(axis=0)[::-1] / self.design.rate

    def before(self, at: int) -> Hypothesis:
        """Return the hypothesis as it was just before an onset in the window."""
        return self.hypothesis.at(self.first + at - 1)

    def rough_onsets(self) -> tuple[Onset, Onset]:
        """Return the onset of the best step and that of the best smooth start, among the probes."""
        probes = self.signatures.effects.probes
        step_information, ramp_information = self.signatures.probe_information[:, : len(self.past)][:, ::-1]
        step_fits = fit_of(self._step_scores.astype(probes.dtype) @ probes, step_information)
        slope = priors.PROBE_SLOPE * SCALES["swing"]
        ramp_scores = slope * self._ramp_scores.astype(probes.dtype) @ probes
        ramp_fits = fit_of(ramp_scores, ramp_information * (slope / self.design.rate) ** 2)
        return Onset.best_of(step_fits.max(axis=1)), Onset.best_of(ramp_fits.max(axis=1))

    def correlate(self, effects: Array) -> Correlation:
        """Correlate these columns with the innovations."""
        count = len(self.past)
        steps = self.signatures.of(effects, count).reshape(count, -1, effects.shape[1]).astype(float)
        ramps = steps.cumsum(axis=0) / self.design.rate
        signatures = np.concatenate([steps, ramps], axis=2)
        grams = (signatures.transpose(0, 2, 1) @ signatures).cumsum(axis=0)[::-1]
        return Correlation(np.hstack([self._step_scores @ effects, self._ramp_scores @ effects]), grams)

    def fit_swing(self, effect: Array) -> SwingFit:
        """Fit sines of several frequencies whose first slope has this effect."""
        count = len(self.past)
        rate = self.design.rate
        highest = math.sqrt(priors.OMEGA2_MEAN + priors.TRIED_OMEGA2_SIGMAS * priors.OMEGA2_SIGMA)
        omega2 = np.linspace(0, highest, priors.TRIED_FREQUENCIES) ** 2

        # A sine is a sum of steps, one in each frame. These are their sizes, as (frequency, frame, onset).
        frames = np.arange(count)
        ages = (frames[:, None] - frames) / rate
        rises = np.cos(np.sqrt(omega2)[:, None, None] * ages) * (ages >= 0) / rate
        signatures = rises @ self.signatures.of(effect[:, None], count).reshape(count, -1)
        information = (signatures**2).sum(axis=2).cumsum(axis=1)[:, ::-1]
        fits = fit_of((self._step_scores @ effect) @ rises, information)
        log_prior = np.log(np.gradient(omega2)) - ((omega2 - priors.OMEGA2_MEAN) / priors.OMEGA2_SIGMA) ** 2 / 2
        fits += (log_prior - log_prior.max())[:, None]

        weights = np.exp(fits - fits.max()).sum(axis=1)
        mean = np.average(omega2, weights=weights)
        sigma = math.sqrt(np.average((omega2 - mean) ** 2, weights=weights))
        generous_sigma = 2 * sigma + priors.OMEGA2_SLACK * mean + priors.SLOWEST_OMEGA2
        return SwingFit(Onset.best_of(fits.max(axis=0)), mean, min(generous_sigma, priors.OMEGA2_SIGMA))

    def _refiltered(self) -> Array:
        """Return the innovations of this level's filter, had it believed every packet that may be real."""
        system = self.design.system
        steady = self.design.filter(self.level)
        innovations = np.zeros((len(self.past), len(steady.noise)))
        difference = None  # that filter's state less the hypothesis's, once they have parted
        for at, normalised in enumerate(self._usable()):
            then = self.past[at]
            assert then.previous
            if difference is not None:
                difference = system.advance(difference)
            if normalised is None:
                continue
            own = then.previous.design.filter(then.previous.level)
            believed = None if then.gap else then.innovation.normalised
            if difference is None:
                if own is steady and normalised is believed:
                    innovations[at] = normalised
                    continue
                difference = np.zeros(system.size, system.dtype)
            residual = own.root.dot(normalised.astype(system.dtype))
            innovations[at] = steady.whiten(residual - system.measure(difference))
            own_shift = 0 if believed is None else own.shift(believed)
            difference += steady.shift(innovations[at]) - own_shift
        return innovations

    def _usable(self) -> list[Array | None]:
        """Return each frame's credible innovation.

        Signatures have no gaps. So after a large innovation that was not believed, a frame without one repeats it.
        """
        usable: list[Array | None] = []
        was_large = False
        for at, then in enumerate(self.past):
            normalised = _credible_innovation(then, self.frames[then.frame])
            if normalised is not None:
                was_large = bool(normalised @ normalised > priors.LARGE_INNOVATION * len(normalised))
            elif was_large and self.past[at - 1].gap:
                normalised = usable[-1]
            usable.append(normalised)
        return usable


def _unbroken_past(hypothesis: Hypothesis, count: int) -> list[Hypothesis]:
    """Return it at successive frames after its last change or outage, newest first."""
    last_break = max(hypothesis.last_onset, hypothesis.history.returned_at)
    past = [hypothesis]
    while len(past) < count:
        earlier = past[-1].previous
        if not (earlier and earlier.previous):
            break
        if earlier.frame != past[-1].frame - 1 or earlier.frame <= last_break:
            break
        past.append(earlier)
    return past


def _level_of_doubt(hypothesis: Hypothesis, oldest: Hypothesis) -> int:
    """Allow for the excitation before the window. A poor model errs at once, so for it the window's own counts too."""
    readouts = [track.readout for track in hypothesis.unconfirmed_causes if track.readout]
    is_poor = hypothesis.design.is_coarse or any(readout.least_grade >= priors.POOR_GRADE for readout in readouts)
    excited = hypothesis if is_poor else oldest.at(oldest.frame - 1)
    return excited.level_of_doubt(hypothesis.model_error.bound)


def _credible_innovation(hypothesis: Hypothesis, frame: Frame) -> Array | None:
    """Return its normalised innovation if the packet may be real.

    A packet that it has refused, or a reading that was wrongly dropped, has not been accounted for by U, and is whole.
    """
    if hypothesis.gap and not frame.is_credible:
        return None
    previous = hypothesis.previous
    expected = hypothesis.innovation.expected
    if (hypothesis.gap or frame.is_restored) and previous and expected is not None and frame.values is not None:
        return previous.design.filter(previous.level).whiten(np.nan_to_num(frame.residual(expected)))
    return hypothesis.innovation.normalised
