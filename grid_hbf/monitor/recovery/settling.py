"""The end of an episode: the leader becomes the plain steady filter of the grid as it now is."""

import numpy as np

from .. import priors
from ..design.shifts import Shifts
from ..hypotheses.hypothesis import Episode, Hypothesis
from ..hypotheses.maintenance import halt_tracks, stop_following
from ..hypotheses.unclaimed import error_of_move
from ..numerics import attempt
from .audit import audit, check_sizes


def has_calmed(hypothesis: Hypothesis) -> bool:
    """Tell whether its episode is over: nothing has changed or moved for a while, and the packets fit."""
    if hypothesis.episode is None or hypothesis.model_error.is_in_transient(hypothesis.design, hypothesis.frame):
        return False
    is_followed = any(not track.is_confirmed or track.stop is not None for track in hypothesis.tracks)
    return not (is_followed or hypothesis.level or hypothesis.gap or hypothesis.misfit > 1)


def settled(hypothesis: Hypothesis) -> Hypothesis:
    """Return it between episodes. After a trip it gets a linear model of the network as that has settled."""
    after = hypothesis.copy()
    halt_tracks(after)
    if after.episode and after.episode.is_anchored:
        attempt(audit, after)
    _relinearise(after)
    after.end_episode()
    after.lull = Episode(after.frame, after.unclaimed)
    after.history = after.history.settled()
    return after


def with_causes_checked(hypothesis: Hypothesis) -> Hypothesis | None:
    """Check the causes that stand between episodes. Returns None if all are still there, and worth following.

    An attacker may withdraw so slowly that no change is seen. So the time since the last episode is audited too.
    """
    if not hypothesis.tracks:
        return None
    after = hypothesis.copy()
    after.disturb(after.frame)
    assert after.episode
    if after.lull:
        after.episode = after.lull._replace(remainder=after.episode.remainder)
        check_sizes(after)
    for index in reversed(range(len(after.tracks))):
        if _is_stale(after, index):
            stop_following(after, index)
    if after.tracks is hypothesis.tracks:
        return None
    after.end_episode()
    return after


def _is_stale(hypothesis: Hypothesis, index: int) -> bool:
    """An attack or a bias is followed until the drift could hide its going, and another cause for a fixed time."""
    design = hypothesis.design
    track = hypothesis.tracks[index]
    seconds = (hypothesis.frame - track.start + track.skipped) / design.rate
    if seconds < (priors.FOLLOWED_FOR if track.is_sudden else priors.FOLLOWED_IF_GRADUAL):
        return False
    if track.kind not in ("load", "sensor"):
        return True
    shifts = Shifts(design, error_of_move(hypothesis, seconds))
    return bool(np.linalg.norm(shifts.of(hypothesis.effect_of(index))) < priors.HIDDEN_SIGMAS)


def _relinearise(hypothesis: Hypothesis) -> None:
    design = hypothesis.design
    solution = hypothesis.network.solution
    has_trips = hypothesis.topology.design is not design.intact
    if solution and has_trips and not design.size_class.keeps_gains_after_trip:
        hypothesis.relinearise(hypothesis.topology.linearised_anew(solution, hypothesis.demand().by_node))
