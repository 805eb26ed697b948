"""Proposals that an announced change has come true, perhaps with an attack behind it."""

import numpy as np

from .. import priors
from ..hypotheses.changes import Birth, Change, Fulfilment
from ..hypotheses.proposal import Proposal
from ..intake.announcements import Announcement
from .abrupt import at_onset, effect_error
from .onsets import Onset, fit_of
from .shortlist import Shortlist
from .window import Window


def fulfilments(window: Window) -> list[Proposal]:
    """Propose each awaited announcement that the innovations bear out."""
    design = window.design
    onsets = window.first + np.arange(len(window.past))
    proposals = []
    for announcement in _awaited(window):
        effect = announcement.effect(design.effects)
        correlation = window.correlate(effect[:, None])
        scores = correlation.scores[:, 0]
        information = correlation.grams[:, 0, 0]
        fit_as_told = scores - information / 2
        fit_of_error = fit_of(priors.ANNOUNCED_ERROR * (scores - information), priors.ANNOUNCED_ERROR**2 * information)
        onset = Onset.best_of(fit_as_told + fit_of_error + announcement.log_odds(onsets, design.rate))
        if onset.fit > 0:
            proposals.append(at_onset(window, onset, _coming_true(window, announcement, False), effect))
    return proposals


def hidden_births(window: Window, onset: Onset, shortlist: Shortlist) -> list[Proposal]:
    """Propose a new cause for what goes beyond an announced change at the same onset."""
    design = window.design
    proposals = []
    for announcement in _awaited(window):
        if not announcement.log_odds(window.first + onset.at, design.rate) > -priors.YOUNG_MARGIN:
            continue
        signature = shortlist.signature(announcement.effect(design.effects)[:, None])
        left = shortlist.innovations - signature.reshape(shortlist.innovations.shape)
        beyond = Shortlist(design, window.signatures, left, "step")
        if beyond.fit > priors.PROPOSE_BIRTH:
            changes = (*_coming_true(window, announcement, True), Birth("step", beyond.basis(), beyond.demand()))
            proposals.append(at_onset(window, onset, changes, shortlist.effect))
    return proposals


def _awaited(window: Window) -> list[Announcement]:
    """Return the nearest few announcements that may come true in this window."""
    hypothesis = window.hypothesis
    reach = window.design.frames(priors.ANNOUNCED_WITHIN)
    awaited = []
    for announcement in hypothesis.expectations.announcements:
        is_near = window.first - reach <= announcement.onset <= hypothesis.frame + reach
        if is_near and announcement not in hypothesis.history.fulfilled:
            awaited.append(announcement)
    awaited.sort(key=lambda announcement: abs(announcement.onset - hypothesis.frame))
    return awaited[: priors.TRIED_ANNOUNCEMENTS]


def _coming_true(window: Window, announcement: Announcement, hides_attack: bool) -> tuple[Change, ...]:
    effects = window.design.effects
    error = effect_error(
        window.design, window.signatures, announcement.effect(effects), announcement.uncertainty(effects)
    )
    return Fulfilment(announcement, hides_attack), error
