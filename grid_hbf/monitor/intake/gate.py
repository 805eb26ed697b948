"""The gate chooses one packet in each frame, by the weights of the paper's correction."""

import math
from collections import deque

import numpy as np

from ..._types import Array
from ...filtering.steady import Correction, SteadyFilter
from ...model.sensors import Sensors
from .. import priors
from ..baseline import Baseline
from ..baseline.channels import without_wild, wrapped_together
from .continuity import continued_pair
from .frame import Frame, log_real_over_fake
from .replays import Replays
from .spikes import Spikes


class Gate:
    """Chooses each frame's packet, and learns how often packets are fakes."""

    def __init__(self, baseline: Baseline, sensors: Sensors, rate: float) -> None:
        self.offset = np.nan_to_num(baseline.offset)
        self.noise = baseline.noise
        self.excluded: Array | None = None  # channels that are not to be used
        self.idle: Array | None = None  # channels of machines that are long gone, which are taken to read as predicted
        self.replays = Replays(baseline.repeat_chance)
        self.spikes = Spikes(sensors)
        self.replayed_frames = 0  # that had only replays, since the count was last taken
        self.rejected_frames = 0  # that had packets, since one was believed
        self.crowding = 0.0  # the share of recent frames in which several packets came
        self.variance_factor = 1.0  # on the next innovations, which are wider after lost frames
        self._per_radian = sensors.per_radian
        self._rate = rate
        self._silent_frames = 0  # since any packet came
        self._fake_rate = max(baseline.believed.count(None) / len(baseline.believed), priors.FEWEST_FAKES)
        self._unbelieved: deque[Frame] = deque(maxlen=priors.CONTINUITY_FRAMES)

    def choose(self, frame: Frame, rows: Array, predictions: list[Array], steady: SteadyFilter) -> None:
        """Fill in the frame with the packet that is nearest to any of these predictions of the channels."""
        if not len(rows):
            self._note_silence()
            return
        self._silent_frames = 0
        frame.log_fake_odds = math.log(priors.FAKE_MARGIN * self._fake_rate * len(rows))
        is_crowded = len(rows) > 1
        self.crowding += priors.CROWDING_RATE * (is_crowded - self.crowding)
        if self.excluded is None and self._take_obvious(frame, rows, predictions[0]):
            return
        is_fresh = np.array([not self.replays.is_replay(row) for row in rows])
        if not is_fresh.any():
            self.replayed_frames += 1
        self.replays.remember(rows)
        self._take_likeliest(frame, rows, is_fresh, predictions, steady)

    def reconsider(self, frame: Frame) -> None:
        """Judge a packet that the leading hypothesis does not believe, by the packets before it."""
        if frame.values is None:
            return
        pair = continued_pair(self._unbelieved, frame, self.noise)
        is_clean_stream = self.crowding < priors.CLEAN_CROWDING and self._fake_rate < priors.CLEAN_FAKES
        frame.is_continuous = pair is not None
        frame.is_credible = frame.is_continuous or is_clean_stream
        for earlier in pair or ():
            earlier.is_credible = True

    def conclude(self, frame: Frame, is_believed: bool) -> None:
        """Take note of whether the leading hypothesis has believed this frame's packet."""
        if is_believed:
            self._unbelieved.clear()
            self.rejected_frames = 0
            if self.variance_factor != 1:
                self._fade_variance(0.0)
            return
        self._unbelieved.append(frame)
        if not self._silent_frames:
            self.rejected_frames += 1
        self._fade_variance(priors.LOSS_VARIANCE)

    def expect_fakes(self, share: float) -> None:
        """Go on from this share of frames whose packet is a fake."""
        self._fake_rate = max(share, priors.FEWEST_FAKES)

    def learn_fake_rate(self, frame: Frame, is_believed: bool) -> None:
        """Learn from a frame that is old enough for the verdict on it to stand."""
        if frame.values is None:
            return
        is_fake = not is_believed and not frame.is_continuous
        seen = 1.0 if is_fake else priors.FEWEST_FAKES
        self._fake_rate += priors.FAKE_LEARNING_RATE * (seen - self._fake_rate)

    def residual(self, packets: Array, expected: Array) -> Array:
        """Return the packets less the offsets and a prediction, without whole turns."""
        return wrapped_together(without_wild(packets) - self.offset - expected, self._per_radian)

    def readings(self, expected: Array) -> Array:
        """Return what the channels would read at a prediction, with NaN for those that are not in use."""
        readings = self.offset + expected
        return readings if self.excluded is None else np.where(self.excluded, np.nan, readings)

    def _note_silence(self) -> None:
        self._silent_frames += 1
        if self._silent_frames > priors.RESTART_SILENCE * self._rate:
            self.replays.forget()  # the source may have started afresh, and a simulator then sends the same again

    def _fade_variance(self, added: float) -> None:
        """Let the factor return to one. It is rounded down, so that it gets there."""
        fading = math.exp(-1 / (priors.LOSS_MEMORY * self._rate))
        factor = 1 + (self.variance_factor - 1) * fading + added
        self.variance_factor = max(round(factor - priors.LOSS_ROUNDING, priors.LOSS_DECIMALS), 1.0)

    def _take_obvious(self, frame: Frame, rows: Array, expected: Array) -> bool:
        """Deal quickly with the usual frame, in which one whole packet is near and any others are nowhere near."""
        values = rows - self.offset
        if self.idle is not None:
            values[:, self.idle] = expected[self.idle]
        misses = (values - expected) / self.noise
        if len(rows) == 1:
            row = 0
            nearest = float(misses[0].dot(misses[0]))
            runner_up = math.inf
        else:
            distances = np.einsum("ij,ij->i", misses, misses)
            row, second = distances.argsort()[:2].tolist()
            nearest = distances[row]
            runner_up = distances[second]
        is_near = nearest < priors.NEAR_CHI2 * len(expected) + priors.OBVIOUS_MARGIN
        is_alone = runner_up > priors.OBVIOUS_RATIO * nearest + priors.OBVIOUS_MARGIN
        packet = rows[row]
        if not (is_near and is_alone) or self.replays.is_replay(packet):
            return False
        frame.row = row
        frame.packet = packet
        frame.values = values[row]
        frame.channel_count = len(expected)
        self.replays.remember([packet])
        return True

    def _take_likeliest(
        self, frame: Frame, rows: Array, is_fresh: Array, predictions: list[Array], steady: SteadyFilter
    ) -> None:
        """Take the weighted mean of the packets that may be real."""
        by_prediction = np.array([self.residual(rows, expected) for expected in predictions])
        is_present = np.isfinite(by_prediction[0]) & is_fresh[:, None]
        if self.excluded is not None:
            is_present &= ~self.excluded
        counts = is_present.sum(axis=1)
        if not counts.any():
            return
        by_prediction = np.where(is_present, by_prediction, 0)
        if self.idle is not None:
            by_prediction[..., self.idle] = 0
        mean_chi2 = ((by_prediction / self.noise) ** 2).sum(axis=2) / np.maximum(counts, 1)
        mean_chi2 = np.where(counts > 0, mean_chi2, np.inf)
        nearest = int(mean_chi2.min(axis=1).argmin())
        residuals = by_prediction[nearest]
        distances = mean_chi2[nearest]
        expected = predictions[nearest]

        used, contenders = _contenders(is_present, distances)
        frame.channel_count = int(used.sum())
        frame.missing = None if used.all() else ~used
        weights = _packet_weights(frame, residuals[contenders], steady)
        row = int(contenders[weights.argmax()])
        frame.row = row
        frame.packet = rows[row]
        frame.values = expected + weights @ residuals[contenders] / weights.sum()
        if distances[row] < priors.NEAR_CHI2:  # follow the angles' whole turns
            self.offset = np.where(used, rows[row] - expected - residuals[row], self.offset)


def _contenders(is_present: Array, distances: Array) -> tuple[Array, Array]:
    """Return the channels to use, and the rows of the nearest packets that have just those.

    Among plausible packets the fullest sets the channels, so that a fake cannot blind some by omitting them.
    """
    counts = is_present.sum(axis=1)
    plausible = np.flatnonzero(distances <= priors.PLAUSIBLE_RATIO * max(distances.min(), 1))
    fullest = plausible[np.lexsort((distances[plausible], -counts[plausible]))[0]]
    used = is_present[fullest]
    alike = np.flatnonzero((is_present == used).all(axis=1))
    return used, alike[np.argsort(distances[alike])[: priors.WEIGHED_PACKETS]]


def _packet_weights(frame: Frame, residuals: Array, steady: SteadyFilter) -> Array:
    """Return ℓ/κ of each packet, relative to the largest."""
    if len(residuals) == 1:
        return np.ones(1)
    normalised = steady.whiten(residuals.T)
    correction = Correction(steady, None, None, frame.missing)
    chi2 = (normalised * correction.residual(normalised)).sum(axis=0) / frame.variance_factor
    log_weights = np.array([log_real_over_fake(value, frame.channel_count) for value in chi2])
    log_weights -= priors.NEARER_PACKET * chi2
    return np.exp(log_weights - log_weights.max())
