"""A short circuit that is going on, with a dip too deep for the linear model.

It is fitted anew in each frame (`dip`), which allows for a PMU's smear and for an arc that changes.
The fit pushes the machines, tells the place, and shows when the fault has been cleared.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import priors
from ..design import Design
from ..numerics import log_sum
from .dip import Dip, Places


def errors_of_push(design: Design, push: Array) -> Array:
    """Return columns of covariance for a short circuit's push. What exciters make of such a dip is hardly known."""
    forces = abs(push[: design.machines])
    shared = priors.SHARED_MACHINE_ERROR * forces.sum() * design.effects.inertia_share
    return np.diag(np.r_[priors.EFFECT_ERRORS[-1] * (forces + shared), abs(push[design.machines :])])


class ShortCircuit(NamedTuple):
    """Times are frames. `chi2` has a sum over its frames for each of the `places`."""

    start: int
    places: Places
    by_speeds: bool  # it is seen in the machines' speeds, and not in bus phasors
    chi2: Array | float = 0.0
    errors: int = 0  # how many independent ones those are of
    deepest: float = 0.0  # the largest size of its depth
    stop: int | None = None  # the first frame without it
    push: Array | float = 0.0  # on the machines, at the last frame
    spread: Array | None = None  # columns of covariance for what the errors of its pushes have done to the state

    @property
    def place(self) -> int:
        """The position of the likeliest among its places."""
        return int(np.argmin(self.chi2))

    def chances(self) -> dict[int, float]:
        """Return the probability of each node. The scale of the errors is unknown, and few are independent."""
        chi2 = np.zeros(len(self.places.nodes)) + self.chi2
        log_weights = -self.errors / 2 * np.log(chi2 + max(self.errors, 1))
        chances = np.exp(log_weights - log_sum(log_weights))
        return dict(zip(self.places.nodes.tolist(), chances.tolist(), strict=True))

    def fitted(self, dip: Dip, frame: int) -> "ShortCircuit":
        """Take in the fit of one more frame."""
        if self.stop is not None:
            return self
        beyond_depth = max(dip.channel_count - 2, 1)
        going_on = self._replace(chi2=self.chi2 + dip.chi2, errors=min(beyond_depth, priors.DIP_ERRORS))
        depth = abs(dip.depths[going_on.place])
        if depth < priors.CLEARED_DEPTH * self.deepest:
            return self._replace(stop=frame)
        return going_on._replace(deepest=max(self.deepest, depth))

    def pushed(self, design: Design, push: Array) -> "ShortCircuit":
        """Take in one more frame's push. The model's error in it is the same share in every frame."""
        system = design.system
        spread = np.zeros((system.size, design.inputs)) if self.spread is None else self.spread
        return self._replace(push=push, spread=system.advance(spread, errors_of_push(design, push)))

    def is_overdue(self, design: Design, frame: int) -> bool:
        """Tell whether it goes on although protection should have cleared it."""
        return self.stop is None and frame - self.start >= design.frames(priors.LONGEST_FAULT)

    def is_over(self, design: Design, frame: int) -> bool:
        """Tell whether its last frame has come: a PMU's smear of the clearing has passed, or it has lasted too long."""
        if self.stop is None:
            return frame - self.start >= design.frames(priors.LONGEST_DIP)
        return frame - self.stop >= priors.CLEARING_FRAMES - 1
