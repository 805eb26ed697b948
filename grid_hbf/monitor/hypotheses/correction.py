"""The correction step of one hypothesis. It takes the packet for real or for a fake, whichever it finds likelier."""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...filtering.steady import Correction
from .. import priors
from ..causes.readout import UNEXPLAINED
from ..intake.frame import Frame
from ..numerics import attempt, require_bounded
from .adaptation import adapt
from .faulted import conclude, follow_by_phasors, follow_by_speeds
from .gaussian import Gaussian
from .history import LOST, History, Incident
from .hypothesis import Hypothesis
from .leaps import with_leaps
from .prediction import Prediction


def correct(hypothesis: Hypothesis, prediction: Prediction, frame: Frame, is_leader: bool = False) -> Hypothesis:
    """Return the hypothesis one frame on. If it has left every grid far behind, it has no weight."""
    return attempt(_corrected, hypothesis, prediction, frame, is_leader) or _dead(hypothesis, frame.number)


def correct_quietly(hypothesis: Hypothesis, prediction: Prediction, frame: Frame) -> Hypothesis | None:
    """The fast path: what `correct` gives, if nothing is going on and the packet is an ordinary one. Else None."""
    if frame.values is None or frame.missing is not None or not _is_quiet(hypothesis):
        return None
    design = hypothesis.design
    steady = design.filter()
    whitened = steady.whiten(frame.values - prediction.expected)
    chi2 = float(whitened.dot(whitened)) / frame.variance_factor
    if chi2 > priors.SUSPECT_SIGMAS**2:
        may_have_spike = not abs(whitened).max() < priors.SUSPECT_SIGMAS
        if may_have_spike or not frame.is_real(chi2):
            return None
    after = hypothesis.copy()
    after.previous = hypothesis
    after.frame = frame.number
    after.gaussian = prediction.gaussian.shifted(slice(design.system.size), steady.shift(whitened))
    after.log_weight += hypothesis.log_stay - chi2 / 2 - steady.log_width
    normalised = _normalised(whitened, frame)
    after.innovation = hypothesis.innovation.averaged(prediction.expected, normalised, frame, design.smoothing)
    return after


def _is_quiet(hypothesis: Hypothesis) -> bool:
    """Tell whether it is the plain steady filter."""
    reception = hypothesis.reception
    return not (hypothesis.episode or reception.gap or reception.smear) and hypothesis.gaussian.root is None


def _normalised(whitened: Array, frame: Frame) -> Array:
    return whitened if frame.variance_factor == 1 else whitened / math.sqrt(frame.variance_factor)


def _corrected(hypothesis: Hypothesis, prediction: Prediction, frame: Frame, is_leader: bool) -> Hypothesis:
    design = hypothesis.design
    prediction = with_leaps(prediction, design, hypothesis.level, frame)
    after = hypothesis.copy()
    after.previous = hypothesis.unchanged or hypothesis
    after.unchanged = None
    after.frame = frame.number
    after.gaussian = prediction.gaussian
    after.network = prediction.network
    after.log_weight += prediction.log_weight + hypothesis.log_stay
    if frame.skipped:
        after.reception = after.reception.after_skipping(frame.skipped)
        after.tracks = tuple(track._replace(skipped=track.skipped + frame.skipped) for track in after.tracks)

    fault = after.short_circuit
    if fault and fault.by_speeds:
        prediction = follow_by_speeds(after, prediction, frame)
    effect = prediction.effect
    if fault and not fault.by_speeds:
        effect = effect + follow_by_phasors(after, prediction, frame)
    elif frame.values is None:
        after.reception = after.reception.missed(is_continuous=False)
        after.innovation = after.innovation.next(prediction.expected, None)
    else:
        normalised = _take_packet(after, prediction, frame, is_leader)
        if after.gap and not frame.is_continuous:  # a fake says nothing of how well the hypothesis fits
            after.innovation = after.innovation.next(prediction.expected, normalised)
        else:
            after.innovation = after.innovation.averaged(prediction.expected, normalised, frame, design.smoothing)

    require_bounded(after.gaussian.mean)
    if after.gaussian.root is not None:
        after.gaussian = after.gaussian.compressed(design.filter(), frame.number)
    if after.episode:
        _follow_tracks(after)
        adapt(after, frame, effect)
    if fault:
        conclude(after)
    return after


class _Update(NamedTuple):
    """A Kalman update that is worked out and not yet applied."""

    correction: Correction
    whitened: Array  # with the steady covariance alone
    normalised: Array  # less what U accounts for
    chi2: float


def _take_packet(hypothesis: Hypothesis, prediction: Prediction, frame: Frame, is_leader: bool) -> Array:
    """Believe the packet, start afresh from it, or take it for a fake. Returns the normalised innovation."""
    design = hypothesis.design
    assert frame.values is not None
    residual = frame.values - prediction.expected
    if frame.missing is not None:
        residual[frame.missing] = 0
    spread = _with_smear(hypothesis, prediction.expected_root, frame)
    update = _update(hypothesis, residual, spread, frame)

    is_prediction_stale = hypothesis.gap >= design.frames(priors.LONG_OUTAGE)
    if is_prediction_stale or not frame.is_real(update.chi2):
        patience = design.frames(priors.OUTAGE)
        gap = hypothesis.gap + 1
        was_blind = gap - hypothesis.reception.continuous > patience + 2  # two packets must come before a third fits
        is_lost = is_leader and hypothesis.reception.continuous >= patience
        if not (frame.is_continuous and (was_blind or is_lost)):
            hypothesis.reception = hypothesis.reception.missed(frame.is_continuous)
            hypothesis.log_weight += frame.log_likelihood_of_fake(residual, design.noise)
            return update.normalised
        spread = _start_afresh(hypothesis, residual, spread, gap, is_lost)
        update = _update(hypothesis, residual, spread, frame)

    hypothesis.gaussian = Gaussian(*update.correction.apply(hypothesis.gaussian.mean, update.whitened))
    hypothesis.log_weight -= update.chi2 / 2 + update.correction.log_width
    hypothesis.reception = hypothesis.reception.believed()
    return update.normalised


def _update(hypothesis: Hypothesis, residual: Array, spread: Array | None, frame: Frame) -> _Update:
    """`spread` is what the channels show of U, followed by any columns of further measurement noise."""
    steady = hypothesis.design.filter(hypothesis.level)
    correction = Correction(steady, hypothesis.gaussian.root, spread, frame.missing)
    whitened = steady.whiten(residual)
    left = correction.residual(whitened)
    chi2 = float(whitened.dot(left)) / frame.variance_factor
    return _Update(correction, whitened, _normalised(left, frame), chi2)


def _with_smear(hypothesis: Hypothesis, expected_root: Array | None, frame: Frame) -> Array | None:
    """Append the measurement noise of a jump that a PMU's filter spreads over this frame."""
    if not hypothesis.reception.smear:
        return expected_root
    design = hypothesis.design
    smear = hypothesis.reception.smear[0]
    if frame.log_fake_odds > 0:  # just after a change, a near fake cannot be told from the real packet
        smear = np.c_[smear, np.diag(priors.NEAR_FAKE_SIGMAS * design.noise)]
    parts = [smear] if expected_root is None else [expected_root, smear]
    return np.hstack(parts, dtype=design.system.dtype)


def _start_afresh(hypothesis: Hypothesis, residual: Array, spread: Array | None, gap: int, is_lost: bool) -> Array:
    """Widen a hypothesis until the packet fits: after an outage, or if it is lost among real packets.

    Returns `spread` with what the channels show of the new columns.
    """
    design = hypothesis.design
    columns = design.states.spread_of_outage(gap / design.rate, design.drift)
    if is_lost:
        columns = np.hstack([columns, _jump_towards(hypothesis, residual)])
        _admit_unexplained(hypothesis, gap)
    elif gap > design.frames(priors.LONG_OUTAGE):
        hypothesis.history = hypothesis.history.returned(hypothesis.frame)
        hypothesis.disturb(hypothesis.frame, unseen_frames=gap)
    old_rank = hypothesis.gaussian.rank
    hypothesis.widen(columns)
    shown = design.system.measure(columns)
    parts = [shown] if spread is None else [spread[:, :old_rank], shown, spread[:, old_rank:]]
    return np.hstack(parts, dtype=design.system.dtype)


def _jump_towards(hypothesis: Hypothesis, residual: Array) -> Array:
    """Return a column of covariance along a change of the state that would give this residual."""
    design = hypothesis.design
    on_bus = design.physics.sensors.on_bus
    jump = np.zeros((design.system.size, 1))
    jump[design.states.first_channel :, 0] = residual[on_bus]
    jump[: design.states.offsets.start, 0] = (residual * ~on_bus) @ design.physics.measurement
    return jump


def _admit_unexplained(hypothesis: Hypothesis, gap: int) -> None:
    """Record that something happened `gap` frames ago. Just after another change, it counts as a part of that."""
    now = hypothesis.frame
    was_poor = hypothesis.has_changed_lately and hypothesis.at(now - gap).model_error.has_been_poor(hypothesis.design)
    hypothesis.noise = hypothesis.noise.moved_to(priors.TOP_LEVEL, now)
    hypothesis.log_weight += math.log(hypothesis.expectations.birth * priors.RATES[UNEXPLAINED])
    is_just_after_change = now - hypothesis.last_onset <= hypothesis.design.frames(priors.PART_OF_CHANGE)
    if not (is_just_after_change or was_poor):
        hypothesis.history = hypothesis.history.with_past(Incident(UNEXPLAINED, now - gap + 1))
    hypothesis.history = hypothesis.history.with_change(LOST, now)
    hypothesis.disturb(now)


def _follow_tracks(hypothesis: Hypothesis) -> None:
    dt = 1 / hypothesis.design.rate
    mean, root = hypothesis.gaussian
    for index, (track, rows) in enumerate(hypothesis.tracks_with_rows()):
        if not track.is_over:
            sigma = 0.0 if root is None else float(np.linalg.norm(root[rows.start]))
            hypothesis.replace_track(index, track.followed(mean[rows], sigma, hypothesis.frame, dt))


def _dead(hypothesis: Hypothesis, frame: int) -> Hypothesis:
    """Return what is left of a hypothesis that has failed numerically: no weight, and its past."""
    return Hypothesis(
        hypothesis.design,
        hypothesis.expectations,
        Gaussian(np.zeros(hypothesis.design.system.size)),
        hypothesis.network.unsolved(),
        frame=frame,
        log_weight=-math.inf,
        history=History(past=hypothesis.history.past),
    )
