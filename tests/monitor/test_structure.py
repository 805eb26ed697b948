"""The structured monitor against the general filter, and its low-rank algebra against a plain Kalman filter."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are
from scipy.special import softmax
from scipy.stats import multivariate_normal

import grid_hbf as hbf
from grid_hbf.filtering import GaussianMixture, HybridBernoulliFilter, LinearSystem
from grid_hbf.filtering.evidence import Observation
from grid_hbf.filtering.steady import Correction
from grid_hbf.monitor import priors
from grid_hbf.monitor.design import design_for
from grid_hbf.monitor.hypotheses.changes import Change, Ending
from grid_hbf.monitor.hypotheses.correction import correct
from grid_hbf.monitor.hypotheses.hypothesis import Expectations, Hypothesis
from grid_hbf.monitor.hypotheses.prediction import predict
from grid_hbf.monitor.hypotheses.proposal import Proposal
from grid_hbf.monitor.hypotheses.tracks import Track
from grid_hbf.monitor.intake.frame import Frame
from grid_hbf.monitor.search.bank import Bank

MODEL = hbf.build_model("case9", network="dc")  # which is linear, as the general filter is
DESIGN = design_for(MODEL, 0.01)
STEADY, SYSTEM, EFFECTS = DESIGN.filter(), DESIGN.system, DESIGN.effects
LOADS = EFFECTS.of_load_mw


def general_filter(loads, attack_prior, **probabilities):
    system = LinearSystem(
        transition_matrix=SYSTEM.transition,
        input_matrix=np.pad(SYSTEM.push @ loads[: DESIGN.inputs], ((0, SYSTEM.size - SYSTEM.moving), (0, 0))),
        measurement_matrix=SYSTEM.measurement,
        process_noise=DESIGN.process_noise(),
        measurement_noise=np.diag(MODEL.noise**2),
    )
    state = GaussianMixture.of(np.zeros(SYSTEM.size), STEADY.covariance)
    return HybridBernoulliFilter(
        system, state=state, attack_prior=attack_prior, persistent=True, reduction=None, **probabilities
    )


def readings(duration, **attack):
    attacks = [hbf.LoadStep(bus=7, **attack)]
    scenario = hbf.Scenario("case9", network="dc", duration=duration, plant="linear", attacks=attacks)
    return [sample.packets[0] - MODEL.operating_point for sample in hbf.Simulation(scenario)]


def test_every_unit_effect_knows_its_bus():
    model = hbf.build_model("case14", sensors="freq_8,vm_9,delta_2,pmu_4")
    effects = design_for(model, 0.01).effects
    channels = [int(name.split("_")[1]) for name in model.channels]
    expected = 2 * list(range(1, 15)) + 2 * [1, 2, 3, 6, 8] + [7, 9, 6, 8, 9] + channels
    assert [effects.bus_of(index) for index in range(effects.unit_effects.shape[1])] == expected


def test_the_steady_covariance_is_scipys():
    noise = np.diag(MODEL.noise**2)
    seen = np.delete(np.arange(SYSTEM.size), DESIGN.states.offsets)  # with rotor sensors these are constant
    transition, process = (matrix[np.ix_(seen, seen)] for matrix in (SYSTEM.transition, DESIGN.process_noise()))
    expected = solve_discrete_are(transition.T, SYSTEM.measurement[:, seen].T, process, noise)
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    np.testing.assert_allclose(STEADY.covariance[np.ix_(seen, seen)] / scale, expected / scale, atol=1e-6)


class KnownBirth(Change):
    """A step at bus 7, of N(0, 30²) MW."""

    def apply(self, hypothesis, frame):
        hypothesis.add_track(Track(frame, "step", effect=LOADS[:, 1]), np.zeros(4), np.array([30, 0, 0, 0]))
        return np.log(hypothesis.expectations.birth)


def test_the_hypotheses_equal_the_general_filter_through_a_birth_and_an_ending(monkeypatch):
    """With the direction known, and every history kept."""
    monkeypatch.setattr(priors, "COMPRESS_EVERY", 10**9)
    survival = 1 - priors.CHANGE_RATE / MODEL.rate
    general = general_filter(LOADS[:, [1]], GaussianMixture.of([0], [[900]]), p_birth=1e-3, p_survive=survival)
    hypotheses = [Hypothesis.at_state(DESIGN, Expectations(birth=1e-3), np.zeros(SYSTEM.size))]
    hypotheses[0].frame = 0
    probabilities = []

    def is_attacked(hypothesis):
        return bool(hypothesis.tracks) and not hypothesis.tracks[-1].is_over

    def changed(hypothesis, onset):
        change = Ending((hypothesis.tracks[-1].start,)) if is_attacked(hypothesis) else KnownBirth()
        return Proposal(onset, (change,)).applied(hypothesis)

    for number, reading in enumerate(readings(9 / 60, mw=60, start=2 / 60, stop=5 / 60), 1):
        if number > 1:
            hypotheses += [changed(hypothesis, number) for hypothesis in hypotheses]
        frame = Frame(number, chi2_bound=np.inf, values=reading, channel_count=len(reading), log_fake_odds=-np.inf)
        hypotheses = [correct(hypothesis, predict(hypothesis), frame) for hypothesis in hypotheses]
        expected = general.step(reading)

        weights = softmax([hypothesis.weight for hypothesis in hypotheses])
        means = [hypothesis.gaussian.mean for hypothesis in hypotheses]
        attacked = weights * [is_attacked(hypothesis) for hypothesis in hypotheses]
        probabilities.append(attacked.sum())
        assert probabilities[-1] == pytest.approx(expected.attack_probability, abs=1e-8)
        np.testing.assert_allclose(weights @ [mean[: SYSTEM.size] for mean in means], expected.state_mean, atol=1e-7)
        if attacked.any():
            size = attacked @ [mean[-4] for mean in means] / attacked.sum()
            assert size == pytest.approx(expected.attack_mean[0], abs=1e-6)
    assert max(probabilities[1], probabilities[-1]) < 0.1 < 0.99 < probabilities[5]


def test_the_bank_equals_the_general_filter_given_the_same_hypotheses():
    """One persistent attack on one of the load buses."""
    buses, birth = len(MODEL.load_buses), 1e-3
    sizes = [np.diag(row) for row in np.diag(DESIGN.load_steps.sigma**2)]
    general = general_filter(LOADS, GaussianMixture.of(np.zeros((buses, buses)), sizes), p_birth=birth, p_survive=1)
    bank, mean, probabilities = Bank(DESIGN.load_steps, birth), np.zeros(SYSTEM.size), []
    for frame, reading in enumerate(readings(0.5, mw=1.5, start=0.2)):
        mean = SYSTEM.advance(mean)
        white = STEADY.whitener @ (reading - SYSTEM.measurement @ mean)
        mean, expected = mean + STEADY.gain @ white, general.step(reading)
        if frame:
            bank.update(white)
            probabilities.append(bank.total / (1 + bank.total))
            assert probabilities[-1] == pytest.approx(expected.attack_probability, rel=1e-7)
            victim = expected.attacked.covariances[:, -buses:, -buses:].diagonal(axis1=1, axis2=2).argmax(axis=1)
            np.testing.assert_allclose(
                bank.odds / (1 + bank.total), np.bincount(victim, np.exp(expected.attacked.log_weights)), rtol=1e-6
            )
    assert probabilities[5] < 0.01 < 0.99 < probabilities[-1]


@given(st.integers(0, 2**32))
def test_extra_noise_and_lost_channels_are_handled_exactly(seed):
    random, mean, root = np.random.default_rng(seed), np.zeros(SYSTEM.size), np.zeros((SYSTEM.size, 0))
    kalman = KalmanFilter(SYSTEM.size, 6)
    kalman.F, kalman.H, kalman.x = SYSTEM.transition, SYSTEM.measurement, mean
    kalman.P = STEADY.covariance - STEADY.gain @ STEADY.gain.T
    for _ in range(6):
        extra = random.normal(size=(SYSTEM.size, 1)) * np.sqrt(STEADY.covariance.diagonal())[:, None]
        reading, missing = random.normal(0, 0.003, 6), random.random(6) < 0.3
        mean, root = SYSTEM.advance(mean), np.hstack([SYSTEM.advance(root), extra])
        white = STEADY.whitener @ np.where(missing, 0, reading - SYSTEM.measurement @ mean)
        mean, root = Correction(STEADY, root, SYSTEM.measurement @ root, missing).apply(mean, white)
        kalman.predict(Q=DESIGN.process_noise() + extra @ extra.T)
        kalman.update(reading, R=np.diag(np.where(missing, 1e6, MODEL.noise**2)))
        np.testing.assert_allclose(mean, kalman.x, rtol=1e-4, atol=1e-5)


@given(st.integers(0, 2**32))
def test_a_narrow_hypothesis_read_out_of_the_broad_posterior_has_its_own_evidence(seed):
    """Against the two marginal likelihoods, each worked out from the data."""
    random = np.random.default_rng(seed)
    design, narrow, errors, centre = (random.normal(size=shape) for shape in ((9, 4), (4, 2), (4, 3), 4))
    data, level = design @ random.normal(size=4) + random.normal(size=9), 0.3
    covariance = np.linalg.inv(np.eye(4) + design.T @ design)
    observation = Observation(covariance @ design.T @ data, covariance, errors @ errors.T, np.array([0, level]))
    fits = observation.weigh((observation.view @ narrow)[None], (observation.view @ centre)[None])

    def evidence(mean, prior):
        return multivariate_normal.logpdf(data, design @ mean, design @ prior @ design.T + np.eye(9))

    expected = evidence(centre, narrow @ narrow.T + level**2 * errors @ errors.T) - evidence(0 * centre, np.eye(4))
    assert fits.log_evidence[1, 0] == pytest.approx(expected, abs=1e-6)
