"""Which packet of a frame may be real, and how likely a fake is in its place: the paper's correction weights.

Fakes may be anywhere from just beside the truth to far away, so their density κ is uniform in the logarithm of the
distance from the prediction. Each story then takes the packet for real or for a fake.
"""

import math
from collections import OrderedDict, deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from ..._types import Array
from ...filtering.steady import UNKNOWN, Correction, SteadyFilter
from ...model.sensors import Sensors
from . import priors
from .baseline import Baseline, wrapped

_REMEMBERED = 16_384  # packets, to recognise replays
_RIVALS = 8
_WILD = 1e9  # no sensor reads this much
_SPIKE = 5.0  # σ
_RECENT = 6  # frames, since one was believed, within which packets can continue each other
_LOSS_DOUBT = 0.04  # a lost frame leaves the next innovations this much wider


@dataclass(slots=True)
class Frame:
    """`values` is the packet less the offsets, or None. It is `credible` unless it is likely a fake whatever happened.

    `scale` is a factor on the innovations' variance. `usual` bounds the χ² of their running mean while the model
    fits, and `calm` is the share of that bound that is typical.
    """

    number: int
    scale: float = 1.0
    usual: float = 1.0
    calm: float = 1.0
    values: Array | None = None
    missing: Array | None = None
    packet: Array | None = None
    row: int | None = None
    count: int = 0  # of its channels
    log_fakes: float = 0.0  # the prior odds of a fake
    credible: bool = True
    continued: bool = True  # it lies on a smooth path with the two packets before
    restored: bool = False  # a sensor that was first dropped as a spike is back in it

    def is_real(self, chi2: float) -> bool:
        return chi2 < self.count or log_real_over_fake(chi2, self.count) > self.log_fakes

    def log_fake(self, residual: Array, noise: Array) -> float:
        """The log of those odds times κ, on the scale of a story's log likelihood."""
        count = self.count
        half = max(float(((residual / noise) ** 2).sum()), count) / 2
        log_density = math.lgamma(count / 2) - count / 2 * math.log(half) - math.log(priors.FAKE_RANGE)
        return self.log_fakes + log_density - float(np.log(noise).sum()) - (len(noise) - count) * math.log(UNKNOWN)


class _Spike(NamedTuple):
    """With what its frame lacked and had, before the sensor was dropped."""

    frame: Frame
    device: int
    missing: Array | None
    present: int


def log_real_over_fake(chi2: float, dof: int) -> float:
    """log ℓ/κ. Nothing is suspicious about a packet that is closer than expected."""
    half = max(chi2, dof) / 2
    return dof / 2 * math.log(half) - half - math.lgamma(dof / 2) + math.log(priors.FAKE_RANGE)


class Gate:
    def __init__(self, baseline: Baseline, sensors: Sensors, rate: float) -> None:
        per_radian = sensors.per_radian
        self._device = np.where(sensors.on_bus, sensors.place, -1 - np.arange(len(per_radian)))
        self.offset = np.nan_to_num(baseline.offset)
        self.benched: Array | None = None  # channels that are not to be used
        self.spikes = np.zeros(len(per_radian), int)  # how often each channel alone spoilt a packet
        self.replays = self.silence = 0  # frames of only replays, and frames since any packet came
        self.unheard = 0  # frames with packets since one was believed
        self.crowded = 0.0  # the share of recent frames in which several packets came
        self.doubt = 1.0
        self._per_radian, self._noise, self._rate = per_radian, baseline.noise, rate
        self._fake_rate = max(baseline.believed.count(None) / len(baseline.believed), priors.FEWEST_FAKES)
        self._remembers = np.log10(baseline.repeat_chance).sum() < -9  # else equal packets occur by chance
        self._seen: OrderedDict[int, None] = OrderedDict()
        self._recent: deque[Frame] = deque(maxlen=_RECENT)
        self._spiked: _Spike | None = None

    def choose(self, frame: Frame, rows: Array, expected: list[Array], steady: SteadyFilter) -> None:
        """Fill in the frame with the packet that is nearest to any of these predictions."""
        self.silence = 0 if len(rows) else self.silence + 1
        if self.silence > 2 * priors.OUTAGE * self._rate:
            self._seen.clear()  # the source may have started afresh, and a simulator then sends the same again
        if not len(rows):
            return
        frame.log_fakes = math.log(2 * self._fake_rate * len(rows))
        self.crowded += 0.05 * ((len(rows) > 1) - self.crowded)
        if self.benched is None and self._obvious(frame, rows, expected[0]):
            self.remember([frame.packet])
            return
        fresh = np.array([not self._is_replay(row) for row in rows])
        self.replays += not fresh.any()
        self.remember(rows)
        self._weigh(frame, rows, fresh, expected, steady)

    def reconsider(self, frame: Frame) -> None:
        """The leading story does not believe the packet. It may still continue earlier ones."""
        if frame.values is None:
            return
        earlier = [other for other in self._recent if other.values is not None]
        path = next(
            (pair for pair in zip(earlier[-2::-1], earlier[:0:-1], strict=False) if self._continues(*pair, frame)), None
        )
        frame.continued = path is not None
        frame.credible = frame.continued or (self.crowded < 0.1 and self._fake_rate < 10 * priors.FEWEST_FAKES)
        for other in path or ():
            other.credible = True

    def conclude(self, frame: Frame, believed: bool) -> None:
        if believed:
            self._recent.clear()
        else:
            self._recent.append(frame)
        self.unheard = 0 if believed else self.unheard + (not self.silence)
        if self.doubt != 1 or not believed:
            fading = math.exp(-1 / (2 * priors.OUTAGE * self._rate))
            self.doubt = round(1 + (self.doubt - 1) * fading + _LOSS_DOUBT * (not believed) - 5e-4, 3)
            self.doubt = max(self.doubt, 1.0)

    def count(self, frame: Frame, believed: bool) -> None:
        """Learn the rate of fakes from a frame that is old enough for its story to be known."""
        if frame.values is not None:
            self._fake_rate += 0.01 * (max(not believed and not frame.continued, priors.FEWEST_FAKES) - self._fake_rate)

    def residual(self, packets: Array, expected: Array) -> Array:
        return wrapped(np.where(abs(packets) < _WILD, packets, np.nan) - self.offset - expected, self._per_radian)

    def remember(self, rows: Iterable[Any]) -> None:
        for row in rows if self._remembers else ():
            self._seen[hash(row.tobytes())] = None
            if len(self._seen) > _REMEMBERED:
                self._seen.popitem(last=False)

    def _is_replay(self, row: Array) -> bool:
        return hash(row.tobytes()) in self._seen and np.isfinite(row).sum() >= 4

    def _obvious(self, frame: Frame, rows: Array, expected: Array) -> bool:
        """The usual frame, dealt with quickly: one whole packet is near, and any others are nowhere near."""
        values = rows - self.offset
        misses = (values - expected) / self._noise
        if len(rows) == 1:
            row, nearest, runner_up = 0, float(misses[0].dot(misses[0])), math.inf
        else:
            distances = np.einsum("ij,ij->i", misses, misses)
            row, second = distances.argsort()[:2].tolist()
            nearest, runner_up = distances[row], distances[second]
        if not (nearest < 9 * len(expected) + 60 and runner_up > 4 * nearest + 60) or self._is_replay(rows[row]):
            return False
        frame.values, frame.packet, frame.row, frame.count = values[row], rows[row], row, len(expected)
        return True

    def _weigh(self, frame: Frame, rows: Array, fresh: Array, predictions: list[Array], steady: SteadyFilter) -> None:
        options = np.array([self.residual(rows, expected) for expected in predictions])
        present = np.isfinite(options[0]) & fresh[:, None] & (True if self.benched is None else ~self.benched)
        options, dof = np.where(present, options, 0), present.sum(axis=1)
        if not dof.any():
            return
        roughs = np.where(dof > 0, ((options / self._noise) ** 2).sum(axis=2) / np.maximum(dof, 1), np.inf)
        nearest = int(roughs.min(axis=1).argmin())
        residuals, rough, expected = options[nearest], roughs[nearest], predictions[nearest]
        # Among plausible packets the fullest sets the pattern, so a fake cannot blind channels by omitting them.
        plausible = np.flatnonzero(rough <= 3 * max(rough.min(), 1))
        pattern = present[plausible[np.lexsort((rough[plausible], -dof[plausible]))[0]]]
        rivals = np.flatnonzero((present == pattern).all(axis=1))
        rivals = rivals[np.argsort(rough[rivals])[:_RIVALS]]
        frame.count, frame.missing, shares = int(pattern.sum()), None if pattern.all() else ~pattern, np.ones(1)
        if len(rivals) > 1:
            white = steady.whiten(residuals[rivals].T)
            chi2 = (white * Correction(steady, None, None, frame.missing).residual(white)).sum(axis=0) / frame.scale
            log_weights = np.array([log_real_over_fake(value, frame.count) for value in chi2]) - 1e-3 * chi2
            shares = np.exp(log_weights - log_weights.max())
        frame.row = row = int(rivals[shares.argmax()])
        frame.values, frame.packet = expected + shares @ residuals[rivals] / shares.sum(), rows[row]
        if rough[row] < 9:  # follow the angles' whole turns
            self.offset = np.where(pattern, rows[row] - expected - residuals[row], self.offset)

    def drop_spike(self, frame: Frame, residual: Array, steady: SteadyFilter) -> None:
        """One wild sensor should neither cost the packet nor look like a cause. If it stays wild, it is no spike."""
        if not abs(residual / self._noise).max() > _SPIKE:
            return
        missing = np.zeros(len(residual), bool) if frame.missing is None else frame.missing
        residual = np.where(missing, 0, residual)
        white = Correction(steady, None, None, frame.missing).residual(steady.whiten(residual))
        alone = abs(white.astype(steady.whitener.dtype) @ steady.whitener) * steady.alone * ~missing
        if alone[worst := int(alone.argmax())] < _SPIKE * math.sqrt(frame.scale):
            return
        missing = missing | (self._device == self._device[worst])
        white, count = steady.whiten(np.where(missing, 0, residual)), int(np.sum(~missing))
        if (
            count < 4
            or white @ Correction(steady, None, None, missing).residual(white) > chdtri(count, 0.02) * frame.scale
        ):
            return
        last, self._spiked = self._spiked, _Spike(frame, self._device[worst], frame.missing, frame.count)
        if not (last and last.frame.number == frame.number - 1 and last.device == self._device[worst]):
            self.spikes[worst] += 1
            frame.missing, frame.count = missing, count
        elif last.frame.count != last.present:  # that reading was a cause's beginning, and tells its onset
            last.frame.missing, last.frame.count, last.frame.restored = last.missing, last.present, True

    def _continues(self, *frames: Frame) -> bool:
        """Whether three packets bend no more than noise and a swing would make them."""
        usable = ~np.any(
            [np.zeros(len(self._noise), bool), *(f.missing for f in frames if f.missing is not None)], axis=0
        )
        a, b, c = (frame.values[usable] / self._noise[usable] for frame in frames)  # type: ignore[index]
        reach = (frames[2].number - frames[1].number) / (frames[1].number - frames[0].number)
        bend = c - b - reach * (b - a)
        allowed = (1 + (1 + reach) ** 2 + reach**2) * chdtri(max(len(c), 1), 1e-4) + (0.3 * reach) ** 2 * (
            (b - a) @ (b - a)
        )
        return bool(len(c) and bend @ bend < allowed)
