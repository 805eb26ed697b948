"""The audit of an episode: its claims are checked against the steady state, and corrected to match.

While the grid swings, process noise lets z take over whatever a hypothesis has wrong or has missed. Once it has
settled, z should be back where the loads' drift can have taken it. Everything here works in place, and only moves
effects between z and the claims, so that no prediction changes.
"""

import math
from itertools import combinations

from .. import priors, wording
from ..design.shifts import Shifts
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.maintenance import retire
from ..hypotheses.unclaimed import shifts_of_episode
from .missed import add_missed, frame_of_move


def audit(hypothesis: Hypothesis) -> None:
    """Audit a hypothesis whose episode has calmed down, and whose tracks have been halted."""
    shifts = check_sizes(hypothesis)
    _close_withdrawn(hypothesis, shifts)
    add_missed(hypothesis, shifts)


def check_sizes(hypothesis: Hypothesis) -> Shifts:
    """Check each cause against the episode's shift. Returns what that shift was weighed with."""
    shifts = shifts_of_episode(hypothesis)
    for index in reversed(range(len(hypothesis.tracks))):
        _check_size(hypothesis, index, shifts)
    return shifts


def _close_withdrawn(hypothesis: Hypothesis, shifts: Shifts) -> None:
    """A ramp that has halted where it undoes an earlier attack was that attack's slow withdrawal."""
    attacks = [index for index, track in enumerate(hypothesis.tracks) if track.kind == "load"]
    for earlier, later in combinations(attacks, 2):
        withdrawal = hypothesis.tracks[later]
        shown = shifts.of(hypothesis.effect_of(earlier))
        left = shown + shifts.of(hypothesis.effect_of(later))
        if not withdrawal.began_as_step and left @ left < priors.UNDONE**2 * (shown @ shown):
            ended = hypothesis.tracks[earlier].ended(max(withdrawal.moved.frame, withdrawal.start))
            retire(hypothesis, later, withdrawal._replace(is_precursor=True))
            retire(hypothesis, earlier, ended._replace(remark=wording.END_NOT_SEEN))
            return


def _check_size(hypothesis: Hypothesis, index: int, shifts: Shifts) -> None:
    """Close a cause that the steady state does not have, and correct the size of one that it has otherwise."""
    track, rows = hypothesis.tracks_with_rows()[index]
    effect = hypothesis.effect_of(index)
    shown = shifts.of(effect)
    information = shown @ shown
    score = shown @ shifts.of_move(hypothesis.unclaimed_move)
    if not score**2 > 2 * priors.AUDIT_MARGIN * information:
        return
    change = score / information  # as a share of its size
    remaining = 1 + change
    if remaining < max(priors.LEAST_CHANGE, 2 / math.sqrt(information)):
        stop = max(frame_of_move(hypothesis, shifts, -effect), track.start + 1)
        retire(hypothesis, index, track.ended(stop)._replace(remark=wording.END_NOT_SEEN))
    elif abs(change) > priors.LEAST_CHANGE:
        amplitude = remaining * hypothesis.gaussian.mean[rows.start]
        hypothesis.gaussian = hypothesis.gaussian.with_known(rows.start, amplitude)
        hypothesis.replace_track(index, track._replace(amplitude=track.amplitude.corrected(amplitude)))
        hypothesis.leave_to_slow_state(-change * effect)
        hypothesis.resolve_network()
