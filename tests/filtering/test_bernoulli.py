import json

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from support import DATA

from grid_hbf import InputError
from grid_hbf.filtering import (
    GaussianMixture,
    HybridBernoulliFilter,
    LinearSystem,
    NonlinearSystem,
    PacketChannel,
    Reduction,
)
from grid_hbf.studies.paper import benchmark

PROBLEMS = json.loads((DATA / "exact-posteriors.json").read_text())
MOMENTS = ("attack_probability", "state_mean", "state_covariance", "attack_mean")


def linear(p):
    return LinearSystem(
        transition_matrix=p["A"],
        input_matrix=p["G"],
        measurement_matrix=p["C"],
        feedthrough_matrix=p["H"] if p["feedthrough"] else None,
        process_noise=p["Q"],
        measurement_noise=p["R"],
    )


def unscented(p):
    a, g, c, h = (np.array(p[name]) for name in "AGCH")
    return NonlinearSystem(
        lambda x, u: a @ x + g @ u,
        lambda x, u: c @ x + p["feedthrough"] * h @ u,
        attack_size=g.shape[1],
        process_noise=p["Q"],
        measurement_noise=p["R"],
        feedthrough=p["feedthrough"],
    )


def build(p, system=linear, mode=None, **changes):
    fakes = {name: p[name] for name in ("p_deliver", "p_fake", "fake_low", "fake_high") if name in p}
    settings = {
        "state": GaussianMixture.of(p["x0"], p["P0"]),
        "attack_prior": GaussianMixture.of(p["attack_means"], p["attack_covariances"], p["attack_weights"]),
        "attack_probability": p["r0"],
        "p_birth": p["p_birth"],
        "p_survive": p["p_survive"],
        "channel": PacketChannel(mode=mode or p["channel"], **fakes),
        "reduction": None,
    }
    return HybridBernoulliFilter(system(p), **settings | changes)


@pytest.mark.parametrize("system", [linear, unscented])
@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda p: f"{p['channel']}-feedthrough-{p['feedthrough']}")
def test_exact_posteriors_are_reproduced(problem, system):
    bayes = build(problem, system)
    for packets, expected in zip(problem["packets"], problem["expected"], strict=True):
        estimate = bayes.step(packets)
        for name in MOMENTS:
            np.testing.assert_allclose(getattr(estimate, name), expected[name], rtol=0, atol=1e-9)


@given(st.integers(0, 2**32), st.sampled_from(PROBLEMS))
def test_without_births_or_fakes_it_is_filterpys_kalman_filter(seed, p):
    bayes = build(p, p_birth=0, attack_probability=0, channel=PacketChannel(), reduction=Reduction())
    kalman = KalmanFilter(3, 3)
    kalman.F, kalman.H, kalman.Q, kalman.R, kalman.x, kalman.P = (
        np.array(p[k]) for k in ("A", "C", "Q", "R", "x0", "P0")
    )
    for reading in np.random.default_rng(seed).normal(0, 3, (8, 3)):
        lost = reading[0] > 3
        estimate = bayes.step([] if lost else [reading])
        kalman.update(None if lost else reading)
        np.testing.assert_allclose(estimate.state_mean, kalman.x, atol=1e-10)
        np.testing.assert_allclose(estimate.state_covariance, kalman.P, atol=1e-10)
        assert estimate.attack_probability == 0
        kalman.predict()


def test_a_sure_persistent_attack_is_a_kalman_filter_on_the_joint_state():
    p, prior = PROBLEMS[0], GaussianMixture.of([1, -1], np.eye(2))
    options = {"attack_probability": 1, "p_survive": 1, "persistent": True, "attack_drift": 0.01}
    bayes, kalman = build(p, attack_prior=prior, channel=PacketChannel(), **options), KalmanFilter(5, 3)
    kalman.F[:3], kalman.H, kalman.R = np.c_[p["A"], p["G"]], np.c_[p["C"], p["H"]], np.array(p["R"])
    kalman.x, kalman.P[:3, :3], kalman.Q = np.r_[p["x0"], 1, -1], p["P0"], 0.01 * np.eye(5)
    kalman.Q[:3, :3] = p["Q"]
    for reading in np.random.default_rng(0).normal(size=(6, 3)):
        kalman.update(reading)
        mean, covariance = bayes.step(reading).map_attack
        np.testing.assert_allclose(mean, kalman.x[3:])
        np.testing.assert_allclose(covariance, kalman.P[3:, 3:])
        kalman.predict()


def test_the_flat_prior_gain_is_the_limit_of_an_ever_wider_prior():
    p, sure = PROBLEMS[0], {"attack_probability": 1, "p_survive": 1, "channel": PacketChannel()}
    flat = build(p, flat_prior=True, attack_prior=GaussianMixture.of([3, 4], np.eye(2)), **sure)
    wide = build(p, attack_prior=GaussianMixture.of([3, 4], 1e8 * np.eye(2)), **sure)
    for reading in np.random.default_rng(1).normal(size=(4, 3)):
        ours, limit = flat.step(reading), wide.step(reading)
        for name in ("state_mean", "state_covariance", "attack_mean", "attack_covariance"):
            np.testing.assert_allclose(getattr(ours, name), getattr(limit, name), atol=1e-4)


@pytest.mark.parametrize(("count", "mode"), [(1, "substitution"), (3, "injection")])
def test_the_correction_follows_the_number_of_packets(count, mode):
    packets = np.random.default_rng(2).normal(size=(count, 3))
    automatic, fixed = (build(PROBLEMS[0], mode=name).step(packets) for name in ("auto", mode))
    assert automatic.attack_probability == fixed.attack_probability


@given(st.integers(0, 2**32), st.sampled_from(PROBLEMS), st.sampled_from([1, 1e3, 1e9]))
def test_wild_packets_leave_a_proper_bounded_density(seed, problem, scale):
    random, bayes = np.random.default_rng(seed), build(problem, mode="auto", reduction=Reduction(1e-6, 1, cap=5))
    for _ in range(8):
        packets = random.normal(0, scale, (random.integers(4), 3))
        estimate = bayes.step(np.where(random.random(packets.shape) < 0.1, np.nan, packets))
        weights = np.exp(np.r_[estimate.safe.log_weights, estimate.attacked.log_weights])
        assert weights.sum() == pytest.approx(1, abs=1e-6)
        assert max(len(estimate.safe), len(estimate.attacked)) <= 5
        assert np.linalg.eigvalsh(estimate.state_covariance).min() > 0


@given(st.integers(0, 2**32))
def test_merging_keeps_the_mean_and_covariance(seed):
    random = np.random.default_rng(seed)
    mixture = GaussianMixture.of(random.normal(size=(12, 2)), [np.eye(2)] * 12, np.sort(random.random(12))[::-1])
    merged = Reduction()._merged(mixture)
    assert len(merged) < 12
    for ours, whole in zip(merged.moments(), mixture.moments(), strict=True):
        np.testing.assert_allclose(ours, whole, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_benchmark_is_decided_rightly(seed):
    run = benchmark().run(seed)
    assert np.mean((run["probability"] > 0.5) == run["attacks"].any(axis=1)) >= 0.99


def test_packets_of_the_wrong_width_are_refused():
    with pytest.raises(InputError, match=r"\(packets, 3\)"):
        build(PROBLEMS[0]).step([[1, 2]])
