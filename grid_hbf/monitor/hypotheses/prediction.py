"""The prediction step of one hypothesis.

    x⁺ = A x + Γ (z + Σ a w + r)        y = C x⁺ + z + Σ a w + r

The machines feel each track's a w and the network's remainder r as they are in the middle of the frame, and the
channels show them as they are at its end. U goes with the Jacobian.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import priors
from .gaussian import Gaussian
from .hypothesis import Hypothesis
from .network import NetworkState, total_demand
from .tracks import coefficient_rows
from .waveform import FREE, OVER, PARAMETERS, motion


class Wander(NamedTuple):
    """The two columns that a free amplitude has just added to U, and the factor by which a leap would widen them."""

    columns: slice
    leap_factor: float


class Prediction(NamedTuple):
    """A hypothesis one frame on, before it has seen the packet."""

    gaussian: Gaussian
    network: NetworkState
    expected: Array  # the channels
    expected_root: Array | None = None  # what they show of U
    log_weight: float = 0.0  # the penalty for a network without a solution
    effect: Array | None = None  # all that the state and the causes do, if the network is solved
    wanders: tuple[Wander, ...] = ()


class _TrackEffects:
    """The sum Σ a w over the tracks at one instant, with its columns of covariance."""

    def __init__(self, size: int, rank: int, dtype: np.dtype) -> None:
        self.mean = np.zeros(size)
        self.root = np.zeros((size, rank), dtype)

    def add(self, amplitude: float, amplitude_root: Array, direction: Array, direction_root: Array | None) -> None:
        self.mean += amplitude * direction
        if amplitude_root.any():
            self.root += direction.astype(self.root.dtype)[:, None] * amplitude_root
        if direction_root is not None:
            self.root += float(amplitude) * direction_root


def predict(hypothesis: Hypothesis) -> Prediction:
    """Predict the state and the channels of the next frame."""
    system = hypothesis.design.system
    inputs = hypothesis.design.inputs
    network = hypothesis.network
    if hypothesis.episode is None:
        return _predicted_quietly(hypothesis)

    (mean, root), in_mid_frame, at_end, wanders = _moved_tracks(hypothesis)
    expected_root = None
    if root is not None:
        root = system.advance(root, in_mid_frame.root[:inputs])
        expected_root = system.measure(root[: system.size]) + at_end.root[inputs:]

    log_weight = 0.0
    effect = None
    if network.remainder is None:
        mean = system.advance(mean, in_mid_frame.mean[:inputs])
        shown = at_end.mean[inputs:]
    else:
        old_remainder = network.remainder
        mean = system.advance(mean, in_mid_frame.mean[:inputs] + old_remainder[:inputs])
        demand = total_demand(hypothesis.tracks_with_rows(), mean)
        solved = network.solved(hypothesis.design, _credible_state(hypothesis, Gaussian(mean, root)), demand)
        if solved is None:
            log_weight = -priors.COLLAPSE_PENALTY
        network = solved or network.without_solver()
        assert network.solution and network.remainder is not None
        mean[: system.moving] += system.push @ (network.remainder - old_remainder)[:inputs] / 2
        shown = at_end.mean[inputs:] + network.remainder[inputs:]
        effect = network.solution.effect - demand.linear_effect + at_end.mean

    expected = hypothesis.channels_at(mean) + shown
    return Prediction(Gaussian(mean, root), network, expected, expected_root, log_weight, effect, wanders)


def _predicted_quietly(hypothesis: Hypothesis) -> Prediction:
    """Between episodes z holds all effects. U is only what lost channels or an outage have left."""
    system = hypothesis.design.system
    mean, root = hypothesis.gaussian
    mean = system.advance(mean)
    expected = hypothesis.channels_at(mean)
    if root is None:
        return Prediction(Gaussian(mean), hypothesis.network, expected)
    root = system.advance(root)
    return Prediction(Gaussian(mean, root), hypothesis.network, expected, system.measure(root[: system.size]))


def _credible_state(hypothesis: Hypothesis, gaussian: Gaussian) -> Array:
    """Return the state at which to solve the network.

    Under a new track's broad prior, rotors that no sensor sees stray with the noise, until the network bends under
    them. So what the sensors have hardly seen of its direction is taken from its likely demand.
    """
    mean, root = gaussian
    if root is None or hypothesis.design.states.sees_every_angle:
        return mean
    for track, rows in hypothesis.tracks_with_rows():
        if track.basis and track.is_cause:
            coefficients = coefficient_rows(rows)
            likely = track.basis.projection @ track.demand.linear_effect if track.demand else 0
            own_root = root[coefficients].astype(float)
            covariance = own_root @ own_root.T + priors.HARDLY_SEEN**2 * np.eye(len(own_root))
            mean = mean + root @ (np.linalg.solve(covariance, likely - mean[coefficients]) @ own_root)
    return mean


def _moved_tracks(hypothesis: Hypothesis) -> tuple[Gaussian, _TrackEffects, _TrackEffects, tuple[Wander, ...]]:
    """Move the tracks' parameters on by a frame.

    Also returns their effects in mid-frame and at its end, and the columns that the free ones have added.
    """
    design = hypothesis.design
    dtype = design.system.dtype
    gaussian = hypothesis.gaussian
    moving_tracks = sum(track.shape not in ("step", OVER) for track in hypothesis.tracks)
    rank = gaussian.rank + 2 * moving_tracks  # each adds two columns of process noise
    mean = gaussian.mean.copy()
    root = np.zeros((len(mean), rank), dtype)
    if gaussian.root is not None:
        root[:, : gaussian.rank] = gaussian.root

    in_mid_frame = _TrackEffects(design.effects.size, rank, dtype)
    at_end = _TrackEffects(design.effects.size, rank, dtype)
    column = gaussian.rank
    wanders = []
    for track, rows in hypothesis.tracks_with_rows():
        if track.is_over:
            continue
        row = rows.start  # of its amplitude
        old_amplitude = mean[row]
        old_root = root[row].copy()
        if track.shape != "step":
            waveform = slice(row, row + PARAMETERS)
            moved = motion(track.shape, mean[rows], track.amplitude.peak, track.amplitude.wander, 1 / design.rate)
            mean[waveform] = moved.parameters
            root[waveform] = moved.jacobian @ root[waveform]
            root[waveform, column : column + 2] = moved.noise
            if track.shape == FREE:  # it may have moved at any moment of the frame
                old_root[column + 1] = priors.ONSET_SIGMA * root[row, column]
                leap_factor = priors.LEAP * track.amplitude.peak / root[row, column]
                wanders.append(Wander(slice(column, column + 2), leap_factor))
            column += 2
        direction = track.direction(mean[rows])
        direction_root = track.basis.columns @ root[coefficient_rows(rows)] if track.basis else None
        in_mid_frame.add((old_amplitude + mean[row]) / 2, (old_root + root[row]) / 2, direction, direction_root)
        at_end.add(mean[row], root[row], direction, direction_root)
    return Gaussian(mean, root if rank else None), in_mid_frame, at_end, tuple(wanders)
