"""The hybrid Bernoulli recursion: Theorems 1 to 5 and Propositions 1 to 3 of Forti et al.

The density is two mixtures, one over x (no attack) and one over [x; a] (attack). Their weights sum to 1 − r and
r, so the paper's formulas for r are what normalising the two together gives.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._types import Array
from .mixture import GaussianMixture, Reduction, cholesky, log_sum, symmetric
from .systems import Forecast, LinearSystem, NonlinearSystem

_MAX_UNREDUCED = 2_000_000  # components; without a reduction their number grows exponentially
_LARGEST_READING = 1e100  # a larger one counts as lost, like NaN, since its square could overflow


def _log(probability: float) -> float:
    return math.log(probability) if probability > 0 else -math.inf


def _check_probabilities(**named: float) -> None:
    for name, value in named.items():
        if not 0 <= value <= 1:
            raise InputError(f"{name} must be between 0 and 1, not {value}.")


class _LogFactors(NamedTuple):
    """What the packet channel contributes to the weight of each account of a frame, as logarithms."""

    none_real: float  # the weight of "no packet is real"
    one_real: float  # the factor on the likelihood ℓ(y), for "packet y is real"


@dataclass(frozen=True, kw_only=True)
class PacketChannel:
    """The way from the sensors to the filter, on which packets may be lost, replaced or joined by fakes.

    `p_deliver` is the probability of delivery (p_d), and `p_fake` that of substitution (p_f). Fakes are uniform on the
    box from `fake_low` to `fake_high`, with density κ.
    `mode="auto"` corrects for substitution when one packet arrives and for injection when several do.
    """

    p_deliver: float = 1.0
    p_fake: float = 0.0
    fake_low: ArrayLike = -1e3
    fake_high: ArrayLike = 1e3
    mode: Literal["auto", "substitution", "injection"] = "auto"

    def __post_init__(self) -> None:
        _check_probabilities(p_deliver=self.p_deliver, p_fake=self.p_fake)
        if self.mode not in ("auto", "substitution", "injection") or np.any(self._widths <= 0):
            raise InputError("mode must be auto, substitution or injection, and fake_high must exceed fake_low.")

    @cached_property
    def _widths(self) -> Array:
        return np.subtract(self.fake_high, self.fake_low)

    def _log_factors(self, count: int, present: Array) -> _LogFactors:
        """Return the factors for a frame of `count` packets, which have the channels that `present` marks."""
        log_widths = np.log(self._widths * np.ones(len(present)))
        log_kappa = -float(log_widths[present].sum())
        is_injection = self.mode == "injection" or (self.mode == "auto" and count > 1)
        if is_injection:
            return _LogFactors(none_real=_log(1 - self.p_deliver), one_real=_log(self.p_deliver / count) - log_kappa)
        if count > 1:
            raise InputError(f"{count} packets arrived in one frame, which substitution alone cannot explain.")
        return _LogFactors(none_real=_log(self.p_fake) + log_kappa, one_real=_log(1 - self.p_fake))


@dataclass(frozen=True, eq=False)
class FilterEstimate:
    """The posterior after one frame. Without feedthrough, the attack is that of the step before.

    `safe` and `attacked` are the two mixtures. `packet_probabilities` gives each packet's chance of being real.
    """

    attack_probability: float
    safe: GaussianMixture
    attacked: GaussianMixture
    packet_probabilities: Array

    @property
    def state_mean(self) -> Array:
        """The mean of the state, over both hypotheses."""
        return self._state_moments[0]

    @property
    def state_covariance(self) -> Array:
        """The covariance of the state, over both hypotheses."""
        return self._state_moments[1]

    @property
    def attack_mean(self) -> Array:
        """The mean of the attack, given that there is one. It is NaN if an attack is impossible."""
        return self._attack_moments[0]

    @property
    def attack_covariance(self) -> Array:
        """The covariance of the attack, given that there is one. It is NaN if an attack is impossible."""
        return self._attack_moments[1]

    @property
    def map_state(self) -> tuple[Array, Array]:
        """The mean and covariance of the heaviest component of the likelier hypothesis."""
        likelier = self.attacked if self.attack_probability > 0.5 else self.safe
        return likelier._marginal(slice(self._state_size)).peak()

    @property
    def map_attack(self) -> tuple[Array, Array]:
        """The attack and its covariance in the heaviest attacked component."""
        if not len(self.attacked):
            return self._attack_moments
        return self.attacked._marginal(slice(self._state_size, None)).peak()

    @property
    def _state_size(self) -> int:
        return self.safe.means.shape[1]

    @cached_property
    def _state_moments(self) -> tuple[Array, Array]:
        attacked_state = self.attacked._marginal(slice(self._state_size))
        return (self.safe + attacked_state).moments()

    @cached_property
    def _attack_moments(self) -> tuple[Array, Array]:
        if not len(self.attacked):
            size = self.attacked.means.shape[1] - self._state_size
            return np.full(size, np.nan), np.full((size, size), np.nan)
        return self.attacked._marginal(slice(self._state_size, None)).moments()


class _Branches(NamedTuple):
    """A mixture corrected with each packet in turn. Column 0 is "no packet is real"."""

    log_weights: Array  # (J, 1 + packets)
    means: Array  # (J, 1 + packets, n)
    covariances: Array  # (J, 2, n, n): without and with a correction, which is the same for every packet

    @classmethod
    def uncorrected(cls, mixture: GaussianMixture, packet_count: int) -> "_Branches":
        """Return the branches where there is nothing to correct: no packet, or no component."""
        log_weights = mixture.log_weights[:, None] + np.zeros(1 + packet_count)
        return cls(log_weights, mixture.means[:, None], mixture.covariances[:, None])


class HybridBernoulliFilter:
    """Joint attack detection and state estimation from packets that may be lost, replaced or fake.

    `state` and `attack_probability` are the predicted density at the first frame. Each step draws a new attack
    from `attack_prior`; with `persistent=True` a surviving attack keeps its value instead, and wanders with
    covariance `attack_drift`. `flat_prior=True` moves attacked components with the paper's Gillijns–De Moor gain
    rather than the exact one. `reduction=None` keeps every component.
    """

    def __init__(
        self,
        system: LinearSystem | NonlinearSystem,
        *,
        state: GaussianMixture,
        attack_prior: GaussianMixture,
        p_birth: float,
        p_survive: float,
        attack_probability: float = 0.0,
        channel: PacketChannel | None = None,
        persistent: bool = False,
        attack_drift: ArrayLike = 0.0,
        flat_prior: bool = False,
        reduction: Reduction | None = Reduction(),  # noqa: B008 (it is immutable)
    ) -> None:
        _check_probabilities(p_birth=p_birth, p_survive=p_survive, attack_probability=attack_probability)
        state_size = len(system.process_noise)
        if state.means.shape[1] != state_size:
            raise InputError(f"state has {state.means.shape[1]} entries, but the system has {state_size} states.")
        if flat_prior and (persistent or not system.feedthrough):
            raise InputError("The flat-prior gain needs direct feedthrough and an attack that is not persistent.")

        self._system = system
        self._state_size = state_size
        self._attack_prior = attack_prior
        self._channel = channel or PacketChannel()
        self._p_birth = p_birth
        self._p_survive = p_survive
        self._reduction = reduction
        self._persistent = persistent
        self._flat_prior = flat_prior
        self._drift = np.asarray(attack_drift)
        if self._drift.ndim < 2:  # one variance, or one for each entry of the attack
            self._drift = np.eye(attack_prior.means.shape[1]) * self._drift

        self._safe = state._scaled(_log(1 - attack_probability))
        self._attacked = state._joined(attack_prior)._scaled(_log(attack_probability))
        self._started = False

    def step(self, packets: ArrayLike) -> FilterEstimate:
        """Take one frame's packets, one to a row. No rows is a lost frame, and NaN a lost channel."""
        rows = np.asarray(packets, float)
        width = len(self._system.measurement_noise)
        if rows.size and (rows.ndim > 2 or rows.shape[-1:] != (width,)):
            raise InputError(f"Packets must have shape (packets, {width}), not {rows.shape}.")
        if self._started:
            self._predict()
        self._started = True
        packet_probabilities = self._correct(rows.reshape(-1, width))
        attack_probability = min(math.exp(log_sum(self._attacked.log_weights)), 1.0)
        return FilterEstimate(attack_probability, self._safe, self._attacked, packet_probabilities)

    def _predict(self) -> None:
        """Move on by one frame. With feedthrough the attack acts and then switches. Without, it switches first."""
        if len(self._safe) + len(self._attacked) > _MAX_UNREDUCED:
            raise InputError(f"The mixture has grown past {_MAX_UNREDUCED} components. Give the filter a Reduction.")
        advance = self._system._advance
        if self._system.feedthrough:
            safe, attacked = self._switch(advance(self._safe), advance(self._attacked))
        else:
            safe, attacked = self._switch(self._safe, self._attacked)
            safe = advance(safe)
            attacked = advance(attacked)
        self._safe = safe
        self._attacked = attacked

    def _switch(self, safe: GaussianMixture, attacked: GaussianMixture) -> tuple[GaussianMixture, GaussianMixture]:
        """Take one step of the Markov chain of the attack's existence: birth with p_b, survival with p_s."""
        attacked_state = attacked._marginal(slice(self._state_size))
        still_safe = safe._scaled(_log(1 - self._p_birth))
        ended = attacked_state._scaled(_log(1 - self._p_survive))
        born = safe._scaled(_log(self._p_birth))
        if self._persistent:
            surviving = self._drifted(attacked)._scaled(_log(self._p_survive))
            return still_safe + ended, born._joined(self._attack_prior) + surviving
        surviving = attacked_state._scaled(_log(self._p_survive))
        return still_safe + ended, (born + surviving)._joined(self._attack_prior)

    def _drifted(self, attacked: GaussianMixture) -> GaussianMixture:
        """Add one frame's drift to the covariance of a persistent attack."""
        covariances = attacked.covariances.copy()
        covariances[:, self._state_size :, self._state_size :] += self._drift
        return GaussianMixture(attacked.log_weights, attacked.means, covariances)

    def _correct(self, packets: Array) -> Array:
        """Correct both mixtures with a frame's packets, and return each packet's probability of being real."""
        packet_probabilities = np.zeros(len(packets))

        # A packet is usable if it has any channel, and a channel is present if every usable packet has it.
        is_finite = np.abs(packets) < _LARGEST_READING
        usable = is_finite.any(axis=1)
        present = np.asarray(is_finite[usable].all(axis=0))
        readings = packets[usable][:, present]
        if readings.size:
            factors = self._channel._log_factors(len(readings), present)
            safe = self._branch(self._safe, readings, present, factors)
            attacked = self._branch(self._attacked, readings, present, factors)
        else:
            safe = _Branches.uncorrected(self._safe, 0)
            attacked = _Branches.uncorrected(self._attacked, 0)

        # The peak is taken out first, or rounding would swallow the rest of a huge total.
        log_weights = np.concatenate([safe.log_weights, attacked.log_weights])
        peak = log_weights.max()
        log_weights -= peak
        safe = safe._replace(log_weights=safe.log_weights - peak)
        attacked = attacked._replace(log_weights=attacked.log_weights - peak)
        log_total = log_sum(log_weights)

        if readings.size:
            packet_probabilities[usable] = np.exp(log_weights[:, 1:] - log_total).sum(axis=0)
        self._safe = self._reduced(safe, log_total)
        self._attacked = self._reduced(attacked, log_total)
        return packet_probabilities

    def _branch(self, mixture: GaussianMixture, readings: Array, present: Array, factors: _LogFactors) -> _Branches:
        """Make the Kalman update of every component with every packet's readings of the channels that are present."""
        count = len(readings)
        if not len(mixture):
            return _Branches.uncorrected(mixture, count)
        forecast = self._system._forecast(mixture)
        if not present.all():
            forecast = forecast.of_channels(present)

        # One solve whitens both the residuals and the cross covariance, which makes it the gain for white residuals.
        root = cholesky(forecast.covariances)
        residuals = readings.T - forecast.means[:, :, None]
        whitened = np.linalg.solve(root, np.concatenate([residuals, forecast.cross], axis=2))
        white = whitened[..., :count]
        gain = whitened[..., count:]

        root_diagonals = np.einsum("jii->ji", root)
        log_normaliser = np.log(root_diagonals * math.sqrt(2 * math.pi)).sum(axis=1, keepdims=True)
        log_weights: Array = np.empty((len(mixture), 1 + count))
        log_weights[:, 0] = factors.none_real
        log_weights[:, 1:] = factors.one_real - 0.5 * (white**2).sum(axis=1) - log_normaliser

        prior = mixture.covariances
        is_attacked = mixture.means.shape[1] > self._state_size
        if self._flat_prior and is_attacked:
            shifts, posterior = _flat_prior_update(prior, forecast, residuals, self._state_size)
        else:
            shifts = white.mT @ gain
            posterior = prior - gain.mT @ gain
        means = np.repeat(mixture.means[:, None], 1 + count, axis=1)
        means[:, 1:] += shifts
        return _Branches(log_weights + mixture.log_weights[:, None], means, np.stack([prior, posterior], axis=1))

    def _reduced(self, branches: _Branches, log_total: float) -> GaussianMixture:
        """Normalise the branches and reduce them to a mixture, which keeps its hypothesis's probability.

        They are pruned before any covariance is copied.
        """
        log_weights = branches.log_weights.ravel() - log_total
        kept: Array = np.flatnonzero(log_weights > -np.inf)
        if self._reduction and len(kept):
            kept = kept[self._reduction._survivors(log_weights[kept])]
        component, column = np.divmod(kept, branches.log_weights.shape[1])
        covariance_column = np.minimum(column, 1)  # every packet shares the corrected covariance
        covariances = branches.covariances[component, covariance_column]
        mixture = GaussianMixture(log_weights[kept], branches.means[component, column], covariances)
        if not self._reduction or not len(kept):
            return mixture
        mixture = self._reduction._merged(mixture)
        return mixture._scaled(log_sum(log_weights) - log_sum(mixture.log_weights))


def _flat_prior_update(prior: Array, forecast: Forecast, residuals: Array, n: int) -> tuple[Array, Array]:
    """Return Proposition 1's shifts and covariances, in which a is fitted to the packet by weighted least squares.

    `prior` holds the covariances of [x; a], whose first `n` entries are x.
    """
    # x and a are independent, so the cross covariance is [C Pₓ, H Pₐ].
    state_cross = forecast.cross[:, :, :n]
    attack_cross = forecast.cross[:, :, n:]
    h: Array = np.linalg.solve(prior[:, n:, n:], attack_cross.mT).mT
    attack_size = h.shape[2]
    if (np.linalg.matrix_rank(h) < attack_size).any():
        raise InputError("The flat-prior gain needs a feedthrough matrix of full column rank.")

    # Whiten with C Pₓ Cᵀ + R, the innovation's covariance for a known attack.
    root = cholesky(forecast.covariances - h @ attack_cross.mT)
    white = np.linalg.solve(root, residuals)
    white_h = np.linalg.solve(root, h)
    gain = np.linalg.solve(root, state_cross)

    attack_covariance = np.linalg.inv(white_h.mT @ white_h)
    attack_shifts = attack_covariance @ white_h.mT @ white
    state_shifts = gain.mT @ (white - white_h @ attack_shifts)
    shifts = np.concatenate([state_shifts, attack_shifts], axis=1).mT

    # An error in the fitted attack carries over to [x; a] through this sensitivity.
    identity = np.broadcast_to(np.eye(attack_size), attack_covariance.shape)
    sensitivity = np.concatenate([-gain.mT @ white_h, identity], axis=1)
    posterior = sensitivity @ attack_covariance @ sensitivity.mT
    posterior[:, :n, :n] += prior[:, :n, :n] - gain.mT @ gain
    return shifts, symmetric(posterior)
