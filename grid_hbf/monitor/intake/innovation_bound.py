"""How large the running mean of the innovations usually is. Real sensors have coloured noise, so this is learnt."""

import math

from .. import priors
from ..design import Design
from .frame import Frame


class InnovationBound:
    """Learns the usual χ² of that running mean from quiet frames, and gives each new frame a bound on it."""

    def __init__(self, design: Design) -> None:
        self._channels = len(design.noise)
        self._settling_frames = 2 / design.smoothing  # which the running mean needs to fill
        self._slowest_learning = 1 / (priors.DRIFT_MEMORY * design.rate)
        self._usual = float(self._channels)
        self._samples = 0

    def new_frame(self, number: int, variance_factor: float) -> Frame:
        """Return a frame that has the bound, and no packet yet."""
        usual = self._usual
        per_channel = max(usual / self._channels, priors.LEAST_CHI2_PER_CHANNEL)
        bound = usual + priors.MISFIT_SIGMAS * (1 + math.sqrt(2 * usual * per_channel))
        halfway = (usual / bound + 1) / 2
        return Frame(number, variance_factor, bound, halfway)

    def learn(self, frame: Frame, misfit: float) -> None:
        """Learn from a frame in which that χ² was `misfit` times its bound."""
        if frame.number > self._settling_frames:
            self._samples += 1
            share = max(self._slowest_learning, 1 / (self._samples + self._settling_frames))
            self._usual += share * (misfit * frame.chi2_bound - self._usual)
