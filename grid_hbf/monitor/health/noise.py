"""Sensors may grow noisier, and quieter again. A filter that expects too little noise sees causes in it, or fakes."""

import numpy as np

from ..._types import Array
from .. import priors
from ..baseline import Baseline, statistics
from ..baseline.noise import Noise, noise_in
from ..intake.frame import Frame
from ..mixture import Tracker
from ..numerics import attempt


class NoiseHealth:
    """Gives the tracker the noise of the last seconds, if that is far from its own. It is never below the first."""

    def __init__(self, baseline: Baseline, tracker: Tracker) -> None:
        self.notes: list[str] = []
        self._tracker = tracker
        self._least = baseline.noise
        self._frames: list[Array] = []
        self._believed: list[tuple[Frame, Array]] = []  # each frame that was, with the channels that were expected

    def observe(self, rows: Array) -> None:
        """Take a frame that the tracker has just seen."""
        self._frames.append(rows)
        leader = self._tracker.leader
        expected = leader.innovation.expected
        if expected is not None and not leader.gap:
            self._believed.append((self._tracker.frames[leader.frame], expected))

    def check(self) -> bool:
        """Tell whether the last seconds have been filtered again, so that some alarms may be gone."""
        design = self._tracker.leader.design
        frames = self._frames
        if len(frames) < design.frames(priors.NOISE_SECONDS):
            return False
        is_raised = bool((design.noise > self._least).any())
        is_worth_measuring = is_raised or self._has_rough_channel()
        is_misleading = self._has_moving_attack() or self._has_real_packets_among_fakes()
        self._frames = []
        self._believed = []
        if is_misleading or not is_worth_measuring:
            return False
        measured = attempt(noise_in, design.intact.physics, frames)
        return measured is not None and self._take_on(measured, len(frames))

    def _take_on(self, measured: Noise, count: int) -> bool:
        leader = self._tracker.leader
        noise = np.maximum(measured.sigmas, self._least)
        excluded = self._tracker.gate.excluded
        if excluded is not None:
            noise = np.where(excluded, leader.design.noise, noise)
        if (noise > priors.MOST_NOISE * self._least).any():
            return False
        ratios = noise / leader.design.noise
        if ratios.max() > priors.NOISE_CHANGE:
            since = leader.frame - 2 * count  # it may have risen late in the frames before, and gone unnoticed there
        elif ratios.min() < 1 / priors.NOISE_CHANGE:
            since = leader.frame
        else:
            return False
        if not self._tracker.use_noise(noise, since):
            return False
        self.notes = [f"The sensors' noise has changed. {note}" for note in measured.notes]
        return since < leader.frame

    def _has_rough_channel(self) -> bool:
        """Tell quickly whether any channel's steps are larger than its noise explains, and not just a few."""
        leader = self._tracker.leader
        frames = [self._tracker.frames[leader.frame - age] for age in range(len(self._frames))]
        values = np.array([frame.values for frame in frames if frame.values is not None])
        if len(values) < priors.FEWEST_AGREEING:
            return False
        steps = np.diff(values, axis=0)
        limit = priors.NOISE_CHANGE * leader.design.noise
        if not (steps.std(axis=0) / np.sqrt(2) > limit).any():
            return False
        # A fake in a lost frame raises that σ, but not a median.
        measured = statistics.measured_noise(np.nan_to_num(steps))
        counts = np.isfinite(steps).sum(axis=0)
        noise, _ = statistics.noise_to_use(leader.design.intact.physics, measured, counts)
        return bool((noise > limit).any())

    def _has_moving_attack(self) -> bool:
        """An attack that varies from frame to frame must not be learnt as noise. A steady one is found again."""
        leader = self._tracker.leader
        attacks = [track for track in leader.tracks if track.kind == "load"]
        moving = [track for track in attacks if track.shape != "step" or track.rhythm.edges]
        return any(track.moved.frame > leader.frame - len(self._frames) for track in moving)

    def _has_real_packets_among_fakes(self) -> bool:
        """If most packets are refused and the others are as good as ever, the refused ones are fakes.

        They are measured against the sensors' noise alone, since a filter with much process noise excuses any packet.
        """
        received = [rows for rows in self._frames if len(rows)]
        if not 0 < len(self._believed) < len(received) / 2:
            return False
        noise = self._tracker.leader.design.noise
        residuals = np.array([frame.residual(expected) for frame, expected in self._believed])
        sizes = np.sqrt(np.mean(np.nan_to_num(residuals / noise) ** 2, axis=1))
        return bool(np.median(sizes) < priors.NOISE_CHANGE)
