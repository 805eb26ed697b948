"""Which families of proposals one window of innovations calls for."""

import math

from .. import priors
from ..hypotheses.proposal import Proposal
from .announced import fulfilments
from .births import abrupt_births, abrupt_trips, smooth_births
from .edits import edits
from .faults import deep_fault, distant_fault, trips_at_clearing, trips_like
from .onsets import Onset, needed_beside
from .window import Window


def proposals(window: Window) -> list[Proposal]:
    """Propose edits of the known causes, announced changes, and new causes if those two leave something to explain."""
    step, smooth = window.rough_onsets()
    fault = deep_fault(window)
    if fault and window.hypothesis.frame - fault.onset < window.design.frames(priors.LONGEST_FAULT):
        # No linear cause could be right about such a dip, but one with a free direction would fit it for a while.
        return [fault, *trips_like(window, step), *trips_at_clearing(window)]
    best_fit = max(step.fit, smooth.fit)
    is_expectant = window.hypothesis.episode or window.hypothesis.awaits_announced_change
    if not is_expectant and best_fit < priors.PROPOSE_CHANGE:
        return []
    needed_for_birth = _needed_for_birth(window)
    is_clear_step = step.fit > needed_for_birth
    edited = edits(window, best_fit, step if is_clear_step else None)
    found = edited.proposals + fulfilments(window) + trips_at_clearing(window)
    fault = fault or distant_fault(window)
    if fault:
        found.append(fault)

    is_explained_by_edit = edited.best_fit > priors.EDIT_SUFFICES * best_fit - priors.PROPOSE_CHANGE
    if is_explained_by_edit:
        # A jump of any size also mimics a trip beside its bus.
        needs_free_size = edited.best_fit > edited.best_known_fit + priors.PROPOSE_BIRTH
        if is_clear_step and needs_free_size:
            found += abrupt_trips(window, step)
        return found
    if step.fit > max(needed_for_birth, needed_beside(best_fit)):
        found += abrupt_births(window, step)
    if smooth.fit > max(needed_for_birth, needed_beside(best_fit, priors.SMOOTH_RIVAL_SHARE)):
        found += smooth_births(window, smooth)
    return found


def jumps(window: Window) -> list[Proposal]:
    """Propose only what jumps. That is worth a try however poor the model may be, since its errors grow smoothly."""
    step, smooth = window.rough_onsets()
    if step.fit < max(priors.SMOOTH_RIVAL_SHARE * smooth.fit, priors.PROPOSE_BIRTH):
        return []
    design = window.design
    oldest = window.past[0]
    is_long_after_change = window.first - oldest.last_onset > design.frames(priors.VALIDATION)
    has_fitted_well = oldest.level == 0 and window.first - oldest.noise.since > design.window_frames
    is_out_of_calm = is_long_after_change and has_fitted_well
    if step.fit > priors.CLEAR_JUMP and (is_out_of_calm or _is_jump_of_phasors(window, step, smooth)):
        return proposals(window)
    if not is_long_after_change:
        return []
    return [proposal for proposal in edits(window, step.fit, None).proposals if proposal.jump is not None]


def _needed_for_birth(window: Window) -> float:
    """Return the fit that outweighs a birth's prior. With no model error to allow for, it is tried well before."""
    needed = -math.log(window.hypothesis.birth / len(window.design.effects.load_nodes))
    if window.level == 0:
        needed -= priors.PROPOSE_BIRTH
    return max(needed, priors.PROPOSE_CHANGE)


def _is_jump_of_phasors(window: Window, step: Onset, smooth: Onset) -> bool:
    """Tell whether bus phasors have just jumped, which no error in the machines could make them do."""
    is_fresh = len(window.past) - step.at <= max(len(priors.SMEAR), window.hypothesis.gap) + 1
    is_abrupt = priors.SMOOTH_RIVAL_SHARE * step.fit > smooth.fit
    return bool(window.design.physics.sensors.on_bus.any()) and is_fresh and is_abrupt
