"""The running filter, with enough history to filter the last seconds again once more is known about them."""

import math
from collections import deque
from itertools import islice

import numpy as np

from .._types import Array
from ..model import physics_of
from .bank import Bank
from .baseline import Baseline
from .design import Design
from .gate import Gate, Held
from .kalman import Belief
from .window import Frame, Window, filter_frame

_HISTORY_SECONDS = 2.5
_OUTAGE_SECONDS, _SILENCE_SECONDS = 0.15, 0.3
_REFILL_SECONDS = 0.2  # of refiltered frames that the bank sees again
_LOSS_DOUBT = 0.04  # a lost frame leaves the next innovations this much wider


class Tracker:
    def __init__(self, design: Design, baseline: Baseline, birth: float) -> None:
        self.design, self.bank = design, Bank(design, birth)
        self.gate = Gate(baseline, physics_of(design.model).sensors.per_radian)
        self.belief = Belief(design.turning_at(baseline.frequency))
        self.noise: Array | None = None  # columns of process noise beyond the steady filter's
        self.level = 1.0  # how much noisier than its model the grid has lately been
        self.window: Window | None = None  # an inquiry's, which is kept up to date
        self.whites: list[Array] = []  # the innovations since the last sweep
        self.frame = -1
        self.gap = self.unheard = 0  # frames since a packet was believed, and how many of them brought packets
        self.crowded = 0.0  # the share of recent frames in which fakes came with the real packet
        self.earliest = len(baseline.believed)  # no window may reach back before this frame
        self._history: deque[Frame] = deque(maxlen=design.frames(_HISTORY_SECONDS))
        self._spread, self._samples = 1.0, 0
        self._scores: deque[Array | None] = deque([None] * 3, maxlen=3)

    @property
    def slow(self) -> Array:
        return self.belief.mean[self.design.slow]

    def step(self, rows: Array) -> tuple[int | None, int | None]:
        """Returns the believed row, and the first frame of a surprise that later packets have borne out."""
        self.frame += 1
        steady, before = self.design.filter, self.belief
        prior = steady.predict(before, self.noise)
        scale = prior.doubt * self.level
        choice = self.gate.choose(rows, prior, steady, self.bank, self.frame, scale) if len(rows) else None
        gap = self.gap
        if choice is None:
            self._record(Frame(self.frame, before, None))
            self.belief = steady.compress(prior._replace(doubt=prior.doubt + _LOSS_DOUBT), self.frame)
            self.bank.update(None)
            self.gap, self.unheard = gap + 1, self.unheard + bool(len(rows))
            if self.gap - self.unheard > _SILENCE_SECONDS * self.design.rate:
                self.gate.forget_packets()
        else:
            self._record(Frame(self.frame, before, choice.values, rows[choice.row]))
            self.belief = steady.compress(choice.correction.apply(prior, choice.white), self.frame)
            white = choice.correction.residual(choice.white)
            self.whites.append(white if scale == 1 else white / math.sqrt(scale))
            self.bank.update(self.whites[-1])
            self.gap = self.unheard = 0
            self.crowded += 0.05 * ((len(rows) > 1) - self.crowded)
            self._resume(self.frame, gap)
        if self.gate.held and (path := self.gate.continued()):
            return path[-1].row, self._accept(path, gap)
        return choice and choice.row, None

    def since(self, number: int) -> list[Frame]:
        return list(islice(self._history, max(number - self._history[0].number, 0), None))

    def refilter(self, frames: list[Frame], start: Belief | None = None, benched: Array | None = None) -> None:
        """Filter the latest frames again with the present noise, without the gate's benched channels or `benched`."""
        belief, refill = start or frames[0].before, self.design.frames(_REFILL_SECONDS)
        masks = [mask for mask in (benched, self.gate.benched) if mask is not None]
        self.bank.reset()
        self.whites.clear()
        for frame in frames:
            if masks and frame.values is not None:
                frame = frame._replace(values=np.where(np.any(masks, axis=0), np.nan, frame.values))
            self._history[frame.number - self.frame - 1] = frame._replace(before=belief)
            filtered = filter_frame(self.design, belief, frame, self.noise)
            belief = filtered.after
            if self.frame - frame.number < refill:
                residual = filtered.residual
                self.bank.update(None if residual is None else residual / math.sqrt(belief.doubt * self.level))
        self.belief = belief

    def adapt_level(self, chi2: float) -> None:
        """If the grid is steadily noisier than the model says, raise the bar rather than the alarm rate."""
        self._scores.append(self.bank.standardised(self.design.frames(0.5)))
        older, _, newer = self._scores
        # Differences between half seconds, so that a ramp cannot talk the monitor into ignoring it.
        drift = 0.0 if older is None or newer is None else float(np.mean((newer - older) ** 2)) / 2
        if drift:
            self._samples += 1
            seen = min(max(drift, chi2) * self.level, 4 * self._spread)
            self._spread += max(0.02, 1 / (self._samples + 4)) * (seen - self._spread)
            self.level = max(1.0, 2 * self._spread - 2.2)

    def _accept(self, path: list[Held], gap: int) -> int | None:
        """Believe held packets after all. It is a surprise, unless an outage came before them."""
        path = [held for held in path if held.frame >= self._history[0].number]
        for held in path:
            self._amend(self._history[held.frame - self.frame - 1]._replace(values=held.values, packet=held.packet))
        first = path[0].frame
        self.gap = self.unheard = 0
        self.gate.spikes[:] = 0
        if self._resume(first, gap - (self.frame - first)):
            return None
        self.refilter(self.since(first))
        return first

    def _resume(self, first: int, gap: int) -> bool:
        """After an outage the grid may have gone anywhere, so the first packet finds a wide prior."""
        if gap <= _OUTAGE_SECONDS * self.design.rate:
            return False
        frame, spread = self._history[first - self.frame - 1], self.design.outage_spread(gap / self.design.rate)
        self._amend(frame._replace(jump=spread, before=frame.before._replace(doubt=1.0)))
        self.refilter(self.since(first))
        self.earliest = max(self.earliest, first)
        return True

    def _record(self, frame: Frame) -> None:
        self._history.append(frame)
        if self.window is not None:
            self.window.frames.append(frame)

    def _amend(self, frame: Frame) -> None:
        self._history[frame.number - self.frame - 1] = frame
        if self.window is not None:
            self.window.amend(frame)
