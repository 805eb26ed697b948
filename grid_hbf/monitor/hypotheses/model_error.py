"""What a hypothesis has learnt about how wrong the model is.

A model errs in proportion to how hard it is driven, which is its *excitation*. So in the *transient* after a change,
a new cause must stand out from what the model may be getting wrong. That allowance, the *error bound*, shrinks as
the model follows swings without needing more process noise.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..._types import Array
from .. import priors
from ..design import Design
from ..numerics import TINY_PROBABILITY
from .history import NEVER


class ModelError(NamedTuple):
    """Times are frames, and process noise is in MW/√s."""

    grade_odds: Array = priors.GRADE_ODDS  # of each of `priors.EFFECT_ERRORS`, for the next cause's effect
    last_disturbed: int = NEVER  # the last frame with a change, a track or a raised level
    mean_effect: Array | float = 0.0  # the running mean of all that the state and the causes do
    excitation: float = 0.0  # MW by which the effect has lately strayed from that mean
    recent_noise: float = 0.0  # the process noise that has lately been needed
    bound: float = priors.UNVALIDATED_BOUND  # the most process noise that one MW of excitation may bring

    @property
    def is_validated(self) -> bool:
        return self.bound < priors.UNVALIDATED_BOUND

    def is_in_transient(self, design: Design, frame: int) -> bool:
        return frame - self.last_disturbed <= priors.TRANSIENT * design.rate

    def has_been_poor(self, design: Design) -> bool:
        """Tell whether it has lately needed as much process noise as a poor model does."""
        return design.drift.level_for(self.recent_noise) >= priors.POOR_LEVEL

    def unneeded_level(self, design: Design) -> int:
        """Return the lowest process-noise level that it has not needed lately."""
        return min(design.drift.level_for(self.recent_noise) + 1, priors.TOP_LEVEL)

    def level_of_doubt(self, design: Design, frame: int, bound: float) -> int:
        """Return the level at which a new cause must still stand out, if the model may be as wrong as `bound`."""
        if not self.is_in_transient(design, frame):
            return 0
        return max(design.drift.level_for(bound * self.excitation), self.unneeded_level(design))

    def grade_prior(self, design: Design) -> Array:
        """Return the probabilities of the grades, without those that are too good for this design."""
        odds = self.grade_odds.copy()
        odds[: design.least_grade] = 0
        odds += TINY_PROBABILITY
        return odds / odds.sum()

    def disturbed(self, frame: int) -> "ModelError":
        return self._replace(last_disturbed=frame)

    def calmed(self) -> "ModelError":
        """Return it after an episode. The next may excite other modes, so the bound must be earned again."""
        return ModelError(self.grade_odds)

    def at_rest_with(self, effect: Array) -> "ModelError":
        """Return it with this effect as the one that excites nothing."""
        return self._replace(mean_effect=effect)

    def having_needed(self, noise: float) -> "ModelError":
        return self._replace(recent_noise=max(self.recent_noise, noise))

    def graded(self, posterior: Array) -> "ModelError":
        """Return it with the grades that one cause has shown, as the prior for the next."""
        return self._replace(grade_odds=posterior @ priors.GRADE_TRANSITION)

    def excited(self, design: Design, effect: Array, level: int) -> "ModelError":
        """Take in one frame's whole effect, and the process-noise level that the frame needed."""
        deviation = effect - self.mean_effect
        moved_mw = deviation * design.errors.excitation_weights
        fading = math.exp(-1 / (priors.TRANSIENT_FADING * design.rate))
        return self._replace(
            mean_effect=self.mean_effect + deviation / design.window_frames,
            excitation=max(self.excitation * fading, math.sqrt(moved_mw.dot(moved_mw))),
            recent_noise=max(self.recent_noise * fading, design.drift.noise_of(level)),
        )

    def validated(self, design: Design, excitation_ago: Callable[[float], float]) -> "ModelError":
        """Tighten the bound: the excitation of so many seconds ago has brought less than the unneeded level."""
        unneeded_noise = design.drift.noise_of(self.unneeded_level(design))
        bound = self.bound
        for seconds, discount in priors.VALIDATIONS.items():
            excitation = excitation_ago(seconds)
            if excitation:
                bound = min(bound, discount * unneeded_noise / excitation)
        return self._replace(bound=bound)
