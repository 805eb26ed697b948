"""What happens to a track with age: its place is read out, its direction settles, and in the end it is put away."""

import math
from contextlib import suppress

import numpy as np

from ...filtering.steady import conditioned
from ...model.circuit import CollapseError
from . import priors
from .causes import Leftover
from .readout import Readout
from .story import Incident, Story
from .tracks import OVER, OWN, Track

_MOST_TRACKS = 8
_READ_EVERY = 0.1  # s at most; a young track is read as its age grows by half


def tend(story: Story, catching_up: bool) -> None:
    """In place, on a story that has just been stepped."""
    try:
        _tend(story, catching_up)
    except (np.linalg.LinAlgError, OverflowError):
        story.log_weight = -math.inf


def _tend(story: Story, catching_up: bool) -> None:
    frames, now = story.design.frames, story.frame
    for at in reversed(range(len(story.tracks))):
        track = story.tracks[at]
        if track.basis is None and track.stop is None and _is_outgrown(story, track):
            story.tracks = _with(story, at, track._replace(causes=(Leftover(0),)))
            _put_away(story, at)
            story.past += (Incident("unexplained", track.start),)
        elif track.basis and track.causes:
            ripe = now >= _ripe_at(story, track)
            wait = min((now - track.start) // 3, frames(_READ_EVERY)) * (4 if catching_up or story.design.huge else 1)
            if ripe or (now - track.read_at > wait and (track.is_cause or not catching_up)):
                _read(story, at)
            if ripe:
                _settle(story, at)
        elif track.stop is not None:
            if now - track.stop > frames(priors.RESUMES_WITHIN):
                _put_away(story, at)
        elif track.faint_since and now - track.faint_since > frames(priors.WINDOW):
            _fold(story, at)  # an attack of nearly nothing and an ending are the same story
            stop = story.changed if 0 <= track.faint_since - story.changed < frames(priors.SWEEP) else track.faint_since
            stop = max(stop, track.start + 1)
            story.tracks = _with(story, at, track._replace(shape=OVER, stop=stop, edges=track.switched(stop)))
        elif not track.is_cause and now - track.start > frames(priors.SETTLING[1]):
            _take_as_given(story, at)
        elif at == 0 and len(story.tracks) > _MOST_TRACKS:
            _put_away(story, at)
    if story.past and now % frames(1.0) == 0:
        story.past = tuple(
            _closed(story, e) for e in story.past if e.stop is None or now - e.stop < frames(priors.LAGS[-1] + 5)
        )


def read_all(story: Story) -> None:
    """A story that has caught up must have a weight that is up to date."""
    for at, track in enumerate(story.tracks):
        if track.basis and track.causes and (track.readout is None or track.read_at < story.frame):
            _read(story, at)


def _is_outgrown(story: Story, track: Track) -> bool:
    """A size that the grid could not draw is no explanation."""
    assert track.effect is not None
    effects, largest = story.design.effects, track.peak * abs(track.effect[: story.design.machines]).max()
    return bool(largest > abs(effects.load_mw).sum() + effects.typical_mw)


def _ripe_at(story: Story, track: Track) -> int:
    frames = story.design.frames
    if not track.is_cause:
        return track.start + frames(priors.WINDOW)
    smooth, clear = track.scale != 1, track.readout is not None and track.readout.certainty > priors.CLEAR
    ripe = track.start + frames(priors.WINDOW * (1 + smooth) if clear or story.rung > 1 else priors.SETTLING[smooth])
    return ripe if track.stop is None else min(ripe, track.stop + frames(priors.WINDOW))


def _closed(story: Story, entry: Track | Incident) -> Track | Incident:
    """What could not be explained is over once the model fits again."""
    if isinstance(entry, Incident) and entry.kind == "unexplained" and entry.stop is None and not story.rung:
        return entry._replace(stop=story.rung_since)
    return entry


def _with(story: Story, at: int, *tracks: Track) -> tuple[Track, ...]:
    return (*story.tracks[:at], *tracks, *story.tracks[at + 1 :])


def _read(story: Story, at: int) -> None:
    track, rows = list(story.slots())[at]
    assert track.basis and story.root is not None
    own, root = story.mean[rows][OWN:], story.root[rows][OWN:].astype(float)
    odds = story.error_odds * (np.arange(len(priors.ERRORS)) >= story.design.least_level) + 1e-300
    odds /= odds.sum()
    readout = Readout(track.basis, own, root @ root.T, list(track.causes), track.scale, track.log_birth, odds)
    alone = track.scale == 1 and not (story.past or sum(other.is_cause for other in story.tracks) > 1)
    alone = alone and not (readout.attack and readout.attack.victims.sum() > 1.5)
    error = max(readout.error_odds @ priors.ERRORS, priors.ERRORS[2] * (story.rung > 1), priors.OVERLAP * (not alone))
    error = max(error, priors.RAMP_ERROR * (track.shape == "ramp"))
    demand = linear = None
    if readout.kind == "load" and readout.attack:
        demand, linear = readout.attack.demand, track.basis.effects.of_demand(readout.attack.demand)
    story.tracks = _with(
        story, at, track._replace(readout=readout, read_at=story.frame, error=error, demand=demand, linear=linear)
    )


def _settle(story: Story, at: int) -> None:
    """Give c its posterior under the best explanation. Its spread along itself goes to a and v, and the rest to z."""
    track, rows = list(story.slots())[at]
    assert track.basis and track.readout and story.root is not None
    own, design = slice(rows.start + OWN, rows.stop), story.design
    mean, root = story.mean.copy(), story.root.copy()
    if posterior := track.readout.posterior:
        mean, root = conditioned(mean, root, own, *posterior)
    along = track.readout.along(mean[own]) @ root[own]
    root[design.slow] += (
        mean[rows.start] * (track.basis.columns @ (root[own] - np.outer(mean[own], along)))[design.slow_rows]
    )
    root[rows.start : rows.start + 2] += np.outer(mean[rows.start : rows.start + 2], along)
    story.log_weight += track.readout.log_weight
    story.error_odds = track.readout.error_odds @ priors.ERROR_CHANGE
    effect = track.direction(mean[rows])
    least = math.sqrt(2 * priors.FAINTEST / design.signatures().norms(effect[:, None])[0]) * track.is_cause
    story.tracks = _with(story, at, track._replace(basis=None, effect=effect, least=least))
    story.mean, story.root = np.delete(mean, own), np.delete(root, own, axis=0)
    if not track.is_cause:
        _put_away(story, at)


def _fold(story: Story, at: int) -> None:
    """Leave what a settled track does to z, and set its amplitude to zero."""
    track, rows = list(story.slots())[at]
    assert track.effect is not None
    story.absorb(story.mean[rows.start] * track.effect)
    story.mean[rows] = 0
    if story.root is not None:
        story.root = story.root.copy()
        story.root[story.design.slow] += np.outer(track.effect[story.design.slow_rows], story.root[rows.start])
        story.root[rows] = 0


def _take_as_given(story: Story, at: int) -> None:
    """An announced change becomes part of z, with what the network does beyond its linear effect."""
    _put_away(story, at)
    story.folded = story.frame
    if story.solution and (before := story.remainder) is not None:
        with suppress(CollapseError):
            story.solution, story.remainder = story.solved(story.mean, story.solution)
            story.absorb(before - story.remainder)


def _put_away(story: Story, at: int) -> None:
    _fold(story, at)
    track, rows = list(story.slots())[at]
    story.mean, story.tracks = np.delete(story.mean, rows), _with(story, at)
    story.root = None if story.root is None else np.delete(story.root, rows, axis=0)
    story.past += (track,) * bool(track.kind)
