"""A hypothesis's process-noise level: how much model error its filter allows for.

Each level has its own steady filter (`priors.NOISE_LEVELS`). Level 0 allows for the drift of the loads alone.
"""

from typing import NamedTuple

from .. import priors
from ..design import Design


class NoiseLevel(NamedTuple):
    """The level, the frame at which it was last changed, and the frame up to which it is not lowered."""

    level: int = 0
    since: int = 0
    held_until: int = 0

    def moved_to(self, level: int, frame: int) -> "NoiseLevel":
        return NoiseLevel(level, frame, self.held_until)

    def held(self, until: int) -> "NoiseLevel":
        return self._replace(held_until=until)

    def may_rise(self, design: Design, frame: int, misfit: float) -> bool:
        """Tell whether this level has had time to show its effect. The worse the misfit, the less it gets."""
        has_had_time = frame - self.since > design.frames(priors.SMOOTHING) / misfit
        return self.level < priors.TOP_LEVEL and has_had_time

    def may_fall(self, design: Design, frame: int) -> bool:
        return self.level > 0 and frame > max(self.since + design.frames(priors.LOWERING_WAIT), self.held_until)
