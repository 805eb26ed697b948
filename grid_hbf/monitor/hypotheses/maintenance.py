"""Track maintenance: a young track's cause is read out, then its direction is confirmed, and in the end it is deleted.

Everything here works in place, on a hypothesis that has just been corrected.
"""

import math

import numpy as np

from .. import priors, wording
from ..causes.cause import Leftover
from ..causes.faults import FAULT
from ..causes.readout import UNEXPLAINED, Readout
from ..numerics import attempt
from .gaussian import Gaussian
from .history import Incident
from .hypothesis import Hypothesis
from .tracks import FIRST_FRAME, Reading, Track, coefficient_rows
from .waveform import AMPLITUDE, CENTRE, OMEGA2, OVER, SLOPE


def maintain(hypothesis: Hypothesis, is_catching_up: bool) -> None:
    """Maintain its tracks and its past. One that `is_catching_up` on old frames is read out less often."""
    if attempt(_maintained, hypothesis, is_catching_up) is None:
        hypothesis.log_weight = -math.inf


def read_out_all(hypothesis: Hypothesis) -> None:
    """Bring the read-outs, and so the weight, of a hypothesis that has caught up to date."""
    for index, track in enumerate(hypothesis.tracks):
        is_stale = track.readout is None or track.reading.frame < hypothesis.frame
        if not track.is_confirmed and is_stale:
            _read_out(hypothesis, index)


def halt_tracks(hypothesis: Hypothesis) -> None:
    """Make each track a step that stands where it is. One that has no event is left to z."""
    for index in reversed(range(len(hypothesis.tracks))):
        track, rows = hypothesis.tracks_with_rows()[index]
        assert hypothesis.episode
        if track.kind and not (hypothesis.episode.is_anchored or track.is_sudden):
            # It was measured from a baseline that was itself moving, so only its moves were real.
            _hand_over(hypothesis, index, track.ended(max(track.moved.frame, track.start + 1)))
        elif track.kind:
            hypothesis.gaussian = hypothesis.gaussian.with_known(rows.start + np.array([SLOPE, OMEGA2, CENTRE]), 0)
            hypothesis.replace_track(index, track._replace(shape="step", faint_since=None))
        else:
            retire(hypothesis, index, track)


def _maintained(hypothesis: Hypothesis, is_catching_up: bool) -> Hypothesis:
    followed = len(hypothesis.tracks) if hypothesis.episode else 0
    for index in reversed(range(followed)):
        if hypothesis.tracks[index].is_confirmed:
            _maintain_confirmed(hypothesis, index)
        else:
            _maintain_unconfirmed(hypothesis, index, is_catching_up)
    if hypothesis.history.past and hypothesis.frame % hypothesis.design.frames(priors.PAST_INTERVAL) == 0:
        _maintain_past(hypothesis)
    return hypothesis


def _maintain_unconfirmed(hypothesis: Hypothesis, index: int, is_catching_up: bool) -> None:
    track = hypothesis.tracks[index]
    if hypothesis.frame >= _confirmation_frame(hypothesis, track):
        _read_out(hypothesis, index)
        _confirm(hypothesis, index)
    elif _is_reading_due(hypothesis, track, is_catching_up):
        _read_out(hypothesis, index)


def _maintain_confirmed(hypothesis: Hypothesis, index: int) -> None:
    track = hypothesis.tracks[index]
    design = hypothesis.design
    now = hypothesis.frame
    if track.kind == FAULT and track.course(now, design.rate).has_kept_returning:
        _rule_out_fault(hypothesis, index)
    elif track.stop is not None:
        if now - track.stop > design.frames(priors.RESUMES_WITHIN):
            _delete(hypothesis, index)
    elif _is_impossibly_large(hypothesis, track):
        _give_up(hypothesis, index)
    elif track.faint_since and now - track.faint_since > design.frames(track.fading_seconds):
        _end_faint(hypothesis, index)
    elif track.is_routine and now - track.start > design.frames(priors.ROUTINE_TRACKED):
        _absorb_routine(hypothesis, index)
    elif len(hypothesis.tracks) > priors.MOST_TRACKS and index == _least_needed(hypothesis):
        stop_following(hypothesis, index)


def _maintain_past(hypothesis: Hypothesis) -> None:
    """Forget what ended long ago. What could not be explained is over once the model fits again."""
    design = hypothesis.design
    history = hypothesis.history.without_ended_by(design.horizon(hypothesis.frame - design.frames(priors.KEPT_PAST)))
    if hypothesis.level == 0:
        history = history.with_unexplained_ended(hypothesis.noise.since)
    hypothesis.history = history


# Reading out


def _is_reading_due(hypothesis: Hypothesis, track: Track, is_catching_up: bool) -> bool:
    """A young track is read as its age grows by half, and an older one at a steady interval."""
    if is_catching_up and not track.is_cause:
        return False
    design = hypothesis.design
    age = hypothesis.frame - track.start
    interval = min(age // priors.READINGS_PER_AGE, design.frames(priors.READING_INTERVAL))
    if is_catching_up or design.size_class.reads_out_seldom:
        interval *= priors.SELDOM_READING
    return hypothesis.frame - track.reading.frame > interval


def _read_out(hypothesis: Hypothesis, index: int) -> None:
    """Weigh the causes of an unconfirmed track."""
    track, rows = hypothesis.tracks_with_rows()[index]
    mean, root = hypothesis.gaussian
    assert track.basis and root is not None
    coefficients = coefficient_rows(rows)
    own_root = root[coefficients].astype(float)
    grade_prior = hypothesis.model_error.grade_prior(hypothesis.design)
    course = track.course(hypothesis.frame, hypothesis.design.rate)
    readout = Readout(track.basis, mean[coefficients], own_root @ own_root.T, track.prior, grade_prior, course)
    reading = Reading(hypothesis.frame, readout, _size_error(hypothesis, track, readout))
    track = track.with_reading(reading)
    hypothesis.replace_track(index, track)
    if track.undoing_by and track.demand and _opposite_of(hypothesis, index) is None:
        undoing = track.undoing_by(track.demand.linear_effect)
        hypothesis.replace_track(index, track._replace(reading=reading._replace(undoing=undoing)))


def _rule_out_fault(hypothesis: Hypothesis, index: int) -> None:
    """A short circuit that keeps coming back is none, so its track gets the next best explanation."""
    track = hypothesis.tracks[index]
    assert track.readout
    reading = track.reading._replace(readout=track.readout.without(FAULT))
    hypothesis.replace_track(index, track.with_reading(reading))


def _size_error(hypothesis: Hypothesis, track: Track, readout: Readout) -> float:
    """Return the σ of a track's size, as a share, that comes of the model: the largest of several reasons for one."""
    errors = [readout.grade_odds @ priors.EFFECT_ERRORS]
    if hypothesis.level >= priors.POOR_LEVEL:
        errors.append(priors.EFFECT_ERRORS[priors.POOR_GRADE])
    has_company = bool(hypothesis.history.past) or sum(other.is_cause for other in hypothesis.tracks) > 1
    has_several_victims = readout.attack is not None and readout.attack.has_several_victims
    if has_company or has_several_victims or not track.began_as_step:
        errors.append(priors.OVERLAP_ERROR)
    if track.shape == "ramp":
        errors.append(priors.RAMP_ERROR)
    return max(errors)


# Confirming


def _confirmation_frame(hypothesis: Hypothesis, track: Track) -> int:
    """Confirm early if the place is clear, or if the model is so poor that waiting would teach nothing."""
    design = hypothesis.design
    if not track.is_cause:
        return track.start + design.window_frames
    is_clear = track.readout is not None and track.readout.certainty > priors.CLEAR_PLACE
    awaits_clearing = track.kind == FAULT and not track.rhythm.edges
    if (is_clear or hypothesis.level >= priors.POOR_LEVEL) and not awaits_clearing:
        seconds = priors.CONFIRM_STEP_EARLY if track.began_as_step else priors.CONFIRM_SMOOTH_EARLY
    else:
        seconds = priors.CONFIRM_STEP if track.began_as_step else priors.CONFIRM_SMOOTH
    frame = track.start + design.frames(seconds)
    return frame if track.stop is None else min(frame, track.stop + design.window_frames)


def _confirm(hypothesis: Hypothesis, index: int) -> None:
    """Fix a track's direction under its best explanation. From here on only its amplitude is estimated."""
    track, rows = hypothesis.tracks_with_rows()[index]
    readout = track.readout
    assert readout
    gaussian = hypothesis.gaussian
    if readout.posterior:
        gaussian = gaussian.given(coefficient_rows(rows), *readout.posterior)
    effect = track.direction(gaussian.mean[rows])
    hypothesis.gaussian = _without_coefficients(hypothesis, gaussian, track, rows)
    hypothesis.log_weight += readout.log_weight
    hypothesis.model_error = hypothesis.model_error.graded(readout.grade_odds)

    track = track._replace(basis=None, undoing_by=None, effect=effect)
    hypothesis.replace_track(index, track)
    if not track.is_cause:
        _delete(hypothesis, index)
        return
    opposite = _opposite_of(hypothesis, index)
    if opposite is not None:
        _end_opposite(hypothesis, opposite, index)
    elif track.is_ending:
        _end_missed(hypothesis, index)


def _end_missed(hypothesis: Hypothesis, index: int) -> None:
    """Delete a step that ends a missed attack. It either undoes what z took over, or what the baseline did."""
    ended = hypothesis.tracks[index].as_attack_that_ended()
    if ended.start != FIRST_FRAME:
        retire(hypothesis, index, ended)
        return
    assert hypothesis.from_case
    hypothesis.from_case = hypothesis.from_case.moved_by(hypothesis.effect_of(index))
    _hand_over(hypothesis, index, ended)


def _opposite_of(hypothesis: Hypothesis, index: int) -> int | None:
    """Return the position of an earlier attack at the same place that this step undoes, if there is one."""
    track, rows = hypothesis.tracks_with_rows()[index]
    attack = track.readout and track.readout.attack
    if not attack or track.kind != "load" or track.shape != "step":
        return None
    mean = hypothesis.gaussian.mean
    for position, (earlier, earlier_rows) in enumerate(hypothesis.tracks_with_rows()[:index]):
        other = earlier.readout and earlier.readout.attack
        if not (other and earlier.is_confirmed and earlier.stop is None and not earlier.amplitude.omega2):
            continue
        earlier_mw = mean[earlier_rows.start] * other.mw
        is_undone = abs(earlier_mw + mean[rows.start] * attack.mw) < priors.UNDONE * abs(earlier_mw)
        is_alike = other.has_several_victims == attack.has_several_victims
        if is_undone and is_alike and other.may_be_at_place_of(attack, len(hypothesis.design.effects.load_nodes)):
            return position
    return None


def _end_opposite(hypothesis: Hypothesis, earlier: int, later: int) -> None:
    """Take the later of two tracks for the ending of the earlier. What is left of the two goes to z."""
    step = hypothesis.tracks[later]
    retire(hypothesis, later, step._replace(is_precursor=True))
    _absorb(hypothesis, earlier)
    hypothesis.replace_track(earlier, hypothesis.tracks[earlier].ended(step.start)._replace(shape=OVER))
    hypothesis.resolve_network()


def _without_coefficients(hypothesis: Hypothesis, gaussian: Gaussian, track: Track, rows: slice) -> Gaussian:
    """Take c out of the Gaussian. Its uncertainty along itself goes to a, v and b, and the rest goes to z."""
    assert track.basis and track.readout and gaussian.root is not None
    states = hypothesis.design.states
    coefficients = coefficient_rows(rows)
    scaled = rows.start + np.array([AMPLITUDE, SLOPE, CENTRE])
    mean = gaussian.mean
    root = gaussian.root.copy()
    along = track.readout.factor_along(mean[coefficients]) @ root[coefficients]
    across = track.basis.columns @ (root[coefficients] - np.outer(mean[coefficients], along))
    root[states.slow] += mean[rows.start] * across[states.slow_rows]
    root[scaled] += np.outer(mean[scaled], along)
    return Gaussian(mean, root).without(coefficients)


# Ending and deleting


def _is_impossibly_large(hypothesis: Hypothesis, track: Track) -> bool:
    """A size that the grid could not draw is no explanation."""
    assert track.effect is not None
    effects = hypothesis.design.effects
    largest_force = track.amplitude.peak * abs(track.effect[: hypothesis.design.machines]).max()
    return bool(largest_force > abs(effects.load_mw).sum() + effects.typical_mw)


def _give_up(hypothesis: Hypothesis, index: int) -> None:
    """Leave a track's effect unexplained. If it was sound until a moment ago, its event ends there."""
    track = hypothesis.tracks[index]
    then = hypothesis.at(hypothesis.frame - 2 * hypothesis.design.window_frames)
    sound = [earlier for earlier in then.tracks if earlier.start == track.start and earlier.is_confirmed]
    if sound:
        hypothesis.replace_track(index, sound[0].ended(then.frame))
    else:
        hypothesis.replace_track(index, track._replace(prior=track.prior._replace(causes=(Leftover(0),))))
    _delete(hypothesis, index)
    hypothesis.history = hypothesis.history.with_past(Incident(UNEXPLAINED, then.frame if sound else track.start))


def _end_faint(hypothesis: Hypothesis, index: int) -> None:
    """End a track that has faded away, since an attack of nearly nothing and an ending are the same hypothesis."""
    track = hypothesis.tracks[index]
    assert track.faint_since
    faded_by_last_change = 0 <= track.faint_since - hypothesis.last_onset < hypothesis.design.routine_frames
    stop = hypothesis.last_onset if faded_by_last_change else track.faint_since
    stop = max(stop, track.start + 1)
    ended = track.ended(stop)
    if track.shape == "step" and not track.has_jumped:
        _absorb(hypothesis, index)
        hypothesis.replace_track(index, ended._replace(shape=OVER))
    else:
        hypothesis.replace_track(index, ended)
        hypothesis.release(index)


def _absorb_routine(hypothesis: Hypothesis, index: int) -> None:
    """Make a routine change a part of z."""
    track = hypothesis.tracks[index]
    hypothesis.claimed = hypothesis.claimed + hypothesis.effect_of(index)[hypothesis.design.states.slow_rows]
    hypothesis.replace_track(index, track._replace(stop=track.start))
    _delete(hypothesis, index)
    hypothesis.resolve_network()


def stop_following(hypothesis: Hypothesis, index: int) -> None:
    """Close the event of a cause that may well go on, and say so. z holds its effect from here on."""
    track = hypothesis.tracks[index]
    _hand_over(hypothesis, index, track.ended(hypothesis.frame)._replace(remark=wording.NO_LONGER_FOLLOWED))


def _hand_over(hypothesis: Hypothesis, index: int, told: Track) -> None:
    """Delete the track of an effect that is real, and let z hold that. Its event is to be as `told`."""
    hypothesis.absorb(hypothesis.effect_of(index))
    _remove(hypothesis, index, told)
    hypothesis.resolve_network()


def _least_needed(hypothesis: Hypothesis) -> int:
    """Return the position of its oldest track that is no attack, or else of the oldest."""
    return min(range(len(hypothesis.tracks)), key=lambda index: hypothesis.tracks[index].kind == "load")


def retire(hypothesis: Hypothesis, index: int, told: Track) -> None:
    """Delete the track of a cause that is not there, and leave its effect to z. Its event is to be as `told`."""
    hypothesis.leave_to_slow_state(hypothesis.effect_of(index))
    _remove(hypothesis, index, told)
    hypothesis.resolve_network()


def _absorb(hypothesis: Hypothesis, index: int) -> None:
    """Leave what a confirmed track does to z, and set its amplitude to zero."""
    track, rows = hypothesis.tracks_with_rows()[index]
    assert track.effect is not None
    states = hypothesis.design.states
    gaussian = hypothesis.gaussian.with_multiple_added(states.slow, track.effect[states.slow_rows], rows.start)
    hypothesis.gaussian = gaussian.with_known(rows, 0)


def _delete(hypothesis: Hypothesis, index: int) -> None:
    """Take a confirmed track out of the filter. If it has an event, the history keeps it."""
    _absorb(hypothesis, index)
    _remove(hypothesis, index, hypothesis.tracks[index])


def _remove(hypothesis: Hypothesis, index: int, told: Track) -> None:
    _, rows = hypothesis.tracks_with_rows()[index]
    hypothesis.gaussian = hypothesis.gaussian.without(rows)
    hypothesis.tracks = hypothesis.tracks[:index] + hypothesis.tracks[index + 1 :]
    if told.kind:
        hypothesis.history = hypothesis.history.with_past(told)
