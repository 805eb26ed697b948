"""The closer look that follows a trigger: when did it begin, what shape has it, and which causes are worth weighing?"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..model import physics_of
from .causes import ModelErrors, Switching, Switchings
from .diagnosis import Candidates, Context, Explanation, Variant, diagnose
from .evidence import Regression
from .window import Columns, Window

LOOKS = (0.0, 0.05, 0.15, 0.3, 0.6)  # seconds after the trigger; the last look is final
_ONSET_SETTLED = 0.16  # later data would move the onset to suit the model's errors
_BENT = 20.0  # the χ² by which a linear effect must be off before the exact one is tried
_RAMP_EDGES = (0.0, 0.1, 0.25, 0.45, 0.75, 1.2, 2.0)


class _Shape(NamedTuple):
    """The waveform of the leading cause, with a peak of one, and the step size of its random walk."""

    waveform: Array
    peak: float
    roughness: float


class Inquiry:
    """Positions count frames from the start of the window."""

    def __init__(
        self, window: Window, onset: int, switchings: Switchings, context: Context, lead: Array | None = None
    ) -> None:
        self.window, self.onset, self.context = window, onset, context
        self.trigger = len(window.frames) - 1
        self._design, self._switchings = window.design, switchings
        self._due = sorted({self.trigger + round(delay * self._design.rate) for delay in LOOKS})
        self._onset_spread = 0.0
        self._lead = lead  # the effect of the best explanation so far
        self._clear: Explanation | None = None  # the last step that left no doubt

    @property
    def is_due(self) -> bool:
        return len(self.window.frames) - 1 in self._due

    @property
    def is_final(self) -> bool:
        return len(self.window.frames) > self._due[-1]

    def look(self, count: int) -> Explanation:
        """Explain the first `count` frames."""
        channels, biases = self._suspect_channels(count)
        lead = self._lead if self._lead is not None and self._lead.any() else self._shortlist(count, paths=False)[2]
        if count - self.trigger <= self._design.frames(_ONSET_SETTLED) + 1 and not self.context.review:
            self._find_onset(count, lead, int(channels[0]))
        buses, switchings, _ = self._shortlist(count)
        shape = self._shape(count, lead)
        lead = lead * shape.peak
        seconds = (np.arange(count) - self.onset + 1) / self._design.rate
        ramps = [np.clip((seconds - a) / (b - a), 0, 1) for a, b in pairwise(_RAMP_EDGES) if a < seconds[-1]]
        sensors, n = physics_of(self._design.model).sensors, self._design.machines
        troubled = (int(abs(lead[:n]).argmax()), *sensors.place[channels[~sensors.on_bus[channels]]].tolist())
        candidates = Candidates(
            onset=self.onset,
            onset_spread=self._onset_spread,
            bases=np.column_stack([seconds > 0, *ramps]),
            waveform=shape.waveform,
            roughness=shape.roughness,
            lead=lead,
            buses=buses,
            variants=[] if self.context.review else self._secants(count, buses, lead) + self._unloaded(count, buses),
            switchings=switchings,
            channels=channels,
            biases=biases,
            errors=ModelErrors(self._design, abs(lead[:n]) + self.context.strain, troubled),
            troubled=troubled,
        )
        found = diagnose(self.window, candidates, self.context)
        if found.kind == "step" and found.error < 0.07 and found.probability > 0.999 and count > self.trigger + 1:
            self._clear = found
        elif self._clear is not None and found.kind in ("sensor", "switching", "unexplained") and found.error > 0.2:
            # The rotors have since swung beyond the linear model. That does not undo what the first frames showed.
            found = replace(self._clear, error=0.25)
        self._lead = found.effect if found.kind in ("step", "varying", "ending", "switching") else None
        return found

    def _steps_at_every_frame(self, count: int, effect: Array, channel: int = -1) -> Regression:
        columns = Columns(np.repeat(effect[:, None], count, axis=1), np.tri(count), np.full(count, channel))
        return Regression(*self.window.regress(columns))

    def _find_onset(self, count: int, lead: Array, channel: int) -> None:
        onsets = np.arange(min(self.trigger + 1, count))[:, None]
        as_effect = self._steps_at_every_frame(count, lead).fit(onsets, 3.0).log_evidence
        noise = self._design.filter.noise[channel]
        as_bias = self._steps_at_every_frame(count, 0 * lead, channel).fit(onsets, 100 * noise).log_evidence
        evidence = as_bias if as_bias.max() > as_effect.max() + 5 else as_effect
        self.onset = int(evidence.argmax())
        weights = np.exp(evidence - evidence.max())
        self._onset_spread = math.sqrt(weights @ (onsets[:, 0] - self.onset) ** 2 / weights.sum())

    def _shape(self, count: int, lead: Array) -> _Shape:
        """Fit a step plus a random walk along the leading cause."""
        regression, everything = self._steps_at_every_frame(count, lead), np.arange(count)[None]
        roughness = np.array([0.02, 0.08, 0.3]) * math.sqrt(60 / self._design.rate)
        fits = [regression.fit(everything, np.where(everything == self.onset, 1.5, step)) for step in roughness]
        best = int(np.argmax([fit.log_evidence[0] for fit in fits]))
        waveform = fits[best].means[0].cumsum()
        peak = waveform[abs(waveform).argmax()] or 1.0
        return _Shape(waveform / peak, float(peak), max(roughness[best] / abs(peak), roughness[0]))

    def _secants(self, count: int, buses: Array, lead: Array) -> list[Variant]:
        """The exact effects of the favourites, if the linear ones would not do."""
        design = self._design
        if design.filter.large and len(lead) == design.machines:  # the rotors' shares bend too little for the cost
            return []
        gram, angles = self._gram(count)[1], self.window.frames[self.onset].before.mean[: design.machines]
        secants = []
        for at, bus in enumerate(buses[: 3 if design.filter.large else 6]):
            effect = design.loads[:, bus]
            for _ in range(2):
                mw = (effect @ gram @ lead) / (effect @ gram @ effect + 1e-30) or 1.0
                tries = (self._switchings.secant(bus, share * mw, angles) for share in (1.0, 0.7))
                effect = next((secant for secant in tries if secant is not None), effect)
            bend = mw * (effect - design.loads[:, bus])
            if bend @ gram @ bend > _BENT:
                secants.append(Variant(at, effect))
            elif not at:
                break
        return secants

    def _unloaded(self, count: int, buses: Array) -> list[Variant]:
        """The best buses without load. Several suspects could only mimic one of these, with sizes that cancel."""
        if self._design.filter.large:
            return []
        (age, gram), (numbers, effects) = self._gram(count), self._switchings.unloaded
        scores, loads = self.window.scores(self.onset, self.onset + age), self._design.loads[:, buses]
        fit = (scores @ effects) ** 2 / ((effects * (gram @ effects)).sum(axis=0) + 1e-30)
        lengths = np.sqrt((loads * (gram @ loads)).sum(axis=0)) + 1e-30
        return [
            Variant(int((effects[:, at] @ gram @ loads / lengths).argmax()), effects[:, at], numbers[at])
            for at in np.argsort(-fit)[:3]
        ]

    def _gram(self, count: int) -> tuple[int, Array]:
        """The tabulated age nearest to that of the onset, and the Gram matrix of jumps in z at that age."""
        age = max(age for age in self._design.grams if age <= count - self.onset)
        return age, self._design.grams[age]

    def _suspect_channels(self, count: int) -> tuple[Array, Array]:
        """The four channels that disagree most with the rest, and by how much."""
        steady = self._design.filter
        misfit = self.window.residuals(count)[self.onset :] @ steady.whitener * steady.noise
        channels = np.argsort(-(misfit**2).sum(axis=0) - misfit.sum(axis=0) ** 2 / len(misfit))[:4]
        return channels, np.maximum(abs(misfit[:, channels]).max(axis=0), 5) * steady.noise[channels]

    def _shortlist(self, count: int, paths: bool = True) -> tuple[Array, dict[Switching, Array], Array]:
        """Rank every bus and switching by tabulated signatures; return the best of each, and the leading effect.

        A switching comes with its effect at each frame or, without `paths`, only with that at the onset.
        """
        design = self._design
        age, gram = self._gram(count)
        scores = self.window.scores(self.onset, self.onset + age)
        loads = design.loads.astype(gram.dtype)
        weighted, bus_scores = gram @ loads, scores @ loads
        precision = (loads * weighted).sum(axis=0) + design.size_prior**-2
        fit = bus_scores**2 / precision
        best = int(fit.argmax())
        lead = design.loads[:, best] * bus_scores[best] / precision[best]

        # Matching pursuit: after each round's favourites, look at what its best bus leaves unexplained.
        picked = list(np.flatnonzero(self.context.favoured > 0.05)[:12])
        taken: list[int] = []
        remainder = fit
        for many in (28, 10, 6) if design.filter.large else (80, 25, 15):
            remainder[picked] = remainder[picked] if not taken else -1
            picked += list(np.argsort(-remainder)[:many])
            taken.append(int(remainder.argmax()))
            overlap = weighted[:, taken].T @ loads
            shares = np.linalg.lstsq(overlap[:, taken], overlap, rcond=None)[0]
            left = np.maximum(precision - (overlap * shares).sum(axis=0), design.size_prior**-2)
            remainder = (bus_scores - bus_scores[taken] @ shares) ** 2 / left
        buses = np.arange(len(fit)) if len(fit) <= 120 else np.array(list(dict.fromkeys(picked)))
        buses = buses[np.argsort(-fit[buses])]

        names, effects = self._switchings.rough
        rough_scores = np.maximum(scores @ effects, 0)
        rough = rough_scores**2 / ((effects * (gram @ effects)).sum(axis=0) + 1e-3)
        # Solving a switched network takes a while, so the first look, on which the alarm waits, tries few.
        many, bar = (4, fit[best] - 3) if count <= self.trigger + 1 else (12, 0.7 * fit[best] - 10)
        wanted = [
            names[i] for i in np.argsort(-rough)[: min(many, 6) if design.filter.large else many] if rough[i] > bar
        ]
        if self.context.endings and count > self.trigger + 1:  # attacks have changed the flows that `rough` assumes
            wanted += self._switchings.around(best)[:5]
        knots = np.unique(np.r_[self.onset : count : design.frames(1 / 15), count - 1]) if paths else [self.onset]
        angles = np.array([self.window.frames[knot].before.mean[: design.machines] for knot in knots])
        switchings = {}
        for name in dict.fromkeys(self._switchings.reclosings[:8] + wanted) if not self.context.review else ():
            if (path := self._switchings.path(name, angles)) is None:
                continue
            # A frame's `before` is half a frame behind the middle of its step; the knots are moved to match.
            spread = [np.interp(np.arange(count) + 0.5, knots, unit) for unit in np.eye(len(knots))]
            switchings[name], effect = path @ np.array(spread), path[:, 0]
            along, energy = scores @ effect, effect @ gram @ effect
            # After a disturbance the filter is quicker than the tabulated one, so sizes do not compare.
            score = along * abs(along) / (energy + 1e-3) if self.context.strain.any() else 2 * along - energy
            if score > fit[best]:
                lead, fit[best] = effect, score
        return buses, switchings, lead
