"""Learning the machines' inertias from the grid's free swings.

An inertia that is a few percent off puts every mode at a wrong frequency. A filter then takes the difference for small
causes, or needs much process noise for as long as the grid swings. If a machine's inertia is (1 + θ) M, it feels
a further force θ M f′. That is an effect of known shape and unknown size θ, with a score and an information like any.
"""

import numpy as np

from ..._types import Array
from .. import priors
from ..hypotheses.hypothesis import Hypothesis


class InertiaFit:
    """The running least-squares fit of θ to the innovations of a leader that swings freely."""

    def __init__(self, machines: int) -> None:
        self._errors: Array | None = None  # what each θ has done to the filter's error in the state, as columns
        self._scores = np.zeros(machines)
        self._information = np.zeros((machines, machines))
        self._frames = 0  # in those two
        self._known = np.zeros((machines, machines))  # what is kept of the information of earlier fits

    def observe(self, leader: Hypothesis) -> None:
        """Take in one frame of an episode."""
        before = leader.previous
        normalised = leader.innovation.normalised
        if before is None or before.design is not leader.design or not _swings_freely(leader):
            self._errors = None
            return
        design = leader.design
        system = design.system
        steady = design.filter(before.level)
        is_corrected = normalised is not None and not leader.gap

        # The acceleration as it was predicted, since this frame's noise must not be in both factors of the score
        change = leader.gaussian.mean[: system.size] - before.gaussian.mean[: system.size]
        if normalised is not None and is_corrected:
            change = change - steady.shift(normalised)
        forces = design.physics.swing.inertia * design.rate * change[design.machines : 2 * design.machines]
        errors = np.zeros((system.size, design.machines)) if self._errors is None else self._errors
        errors = system.advance(errors, np.eye(design.inputs, design.machines) * forces)
        if normalised is not None and is_corrected:
            signatures = steady.whiten(system.measure(errors))
            errors = errors - steady.shift(signatures)
            self._scores += normalised @ signatures
            self._information += signatures.T @ signatures
            self._frames += 1
        self._errors = errors

    def factors(self, leader: Hypothesis) -> Array | None:
        """Return the factors on the leader's inertias, as soon as the swings clearly call for any.

        Waiting for more of them would let a small false cause explain them first.
        """
        design = leader.design
        if self._frames < design.routine_frames or leader.gap:
            return None
        so_far = design.physics.inertia_factors
        corrected = 0 * self._scores if so_far is None else np.log(so_far)
        prior = self._known + np.eye(design.machines) / priors.INERTIA_SIGMA**2
        precision = prior + self._information
        changes = np.linalg.solve(precision, self._scores)
        log_odds = (changes @ self._scores - np.linalg.slogdet(precision)[1] + np.linalg.slogdet(prior)[1]) / 2
        is_clear = log_odds > priors.AUDIT_MARGIN
        if is_clear or self._frames >= design.frames(priors.INERTIA_SECONDS):
            self._start_anew()
        if not is_clear:
            return None
        limit = 2 * priors.INERTIA_SIGMA
        return np.exp(np.clip(corrected + changes, -limit, limit) - corrected)

    def _start_anew(self) -> None:
        self._known = priors.INERTIA_MEMORY * (self._known + self._information)
        self._scores = 0 * self._scores
        self._information = 0 * self._information
        self._frames = 0


def _swings_freely(leader: Hypothesis) -> bool:
    """Tell whether nothing whose size is in doubt drives the swings."""
    design = leader.design
    recent = leader.frame - design.window_frames
    is_driven = any(not track.is_confirmed or track.moved.frame > recent for track in leader.tracks)
    has_changed = bool(leader.history.proposals) and leader.history.proposals[-1].onset > recent
    return not (is_driven or has_changed or leader.short_circuit)
