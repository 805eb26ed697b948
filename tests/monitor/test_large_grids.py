"""What makes a large grid quick, tried on grids that are small enough to know the exact answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are, solve_triangular

import grid_hbf as hbf
from grid_hbf.filtering.products import solve_lower
from grid_hbf.filtering.riccati import strided_covariance
from grid_hbf.filtering.steps import StepResponses
from grid_hbf.model import physics_of
from grid_hbf.model.equivalent import grouped
from grid_hbf.monitor import design, priors
from grid_hbf.monitor.design import covariance, sizes
from grid_hbf.monitor.design.cache import Cache

STEP = hbf.Scenario("case39", duration=3, sensors="pmu", ambient=0.01, attacks=[hbf.LoadStep(bus=20, mw=150, start=2)])


def events_on_a_new_model(packets):
    monitor = hbf.Monitor(hbf.build_model("case39", sensors="pmu"))
    for rows in packets:
        monitor.step(rows)
    return [event.to_dict() for event in monitor.events]


def test_strides_give_scipys_innovation_variances():
    small = design.design_for(STEP.model, 0.01)
    system, process, fading = small.system, small.process_noise(), np.exp(-1 / (60 * priors.DRIFT_MEMORY))
    (transition := system.transition)[:, small.states.slow] *= fading
    exact = solve_discrete_are(transition.T, system.measurement.T, process, np.diag(small.noise**2))
    ours = strided_covariance(system, fading, process, small.noise, 0 * process, {64: 10, 16: 8, 4: 6, 1: 5})
    exact, ours = (np.diag(system.measurement @ p @ system.measurement.T) + small.noise**2 for p in (exact, ours))
    np.testing.assert_allclose(ours, exact, rtol=0.02)


@given(st.integers(1, 200), st.integers(0, 1000))
def test_a_triangular_system_is_solved_as_scipy_solves_it(size, seed):
    rng = np.random.default_rng(seed)
    square = rng.normal(size=(size, size))
    lower = np.linalg.cholesky(square @ square.T + np.eye(size))
    right = rng.normal(size=(size, 3))
    np.testing.assert_allclose(solve_lower(lower, right), solve_triangular(lower, right, lower=True), atol=1e-9)


def innovations_of_steps(steady, ages):
    """Filter each step frame by frame, with the textbook's equations."""
    system = steady.system
    inputs, channels = system.push.shape[1], len(steady.noise)
    pushes = np.pad(system.push, ((0, system.size - system.moving), (0, channels)))
    biases = np.eye(channels, inputs + channels, inputs)
    error = np.zeros_like(pushes)
    for _ in range(ages):
        error = system.transition @ error + pushes
        innovation = steady.whitener @ (system.measurement @ error + biases)
        error = error - steady.gain @ innovation
        yield innovation


@pytest.mark.parametrize("sensors", ["rotor", "pmu"])
@pytest.mark.parametrize(("rate", "level", "ages"), [(60, 0, 60), (10, 0, 10), (30, 2, 17), (120, 5, 100), (60, 3, 1)])
def test_signatures_from_a_few_ages_are_those_of_every_age(sensors, rate, level, ages):
    steady = design.design_for(hbf.build_model("case14", rate=rate, sensors=sensors), 0.01).filter(level)
    exact = np.array(list(innovations_of_steps(steady, ages)))
    responses = StepResponses(steady)
    np.testing.assert_allclose(responses.table(ages), exact, atol=1e-7 * abs(exact).max())
    weights, layers = responses.factored(ages, loss=1e-5)
    lost = ((np.tensordot(weights, layers, 1) - exact) ** 2).sum(axis=(0, 1)) / (exact**2).sum(axis=(0, 1))
    assert lost.mean() < 3e-5
    assert len(layers) <= 16
    assert not np.triu(weights, 1).any()


def packets_of_trip(trip):
    scenario = STEP.replace(duration=2.3, attacks=[], disturbances=[trip])
    return [sample.packets for sample in hbf.Simulation(scenario)]


def watch_as_a_large_grid(monkeypatch, packets):
    """Return the events at the end, and every kind of event that was reported on the way."""
    monkeypatch.setattr(sizes, "SIZE_CLASSES", (sizes.LARGE._replace(is_cached=False),))
    monitor = hbf.Monitor(hbf.build_model("case39", sensors="pmu"))
    kinds = set()
    for rows in packets:
        monitor.step(rows)
        kinds.update(event.kind for event in monitor.events)
    return monitor.events, kinds


@pytest.mark.slow
@pytest.mark.parametrize(
    "trip", [hbf.LineTrip(branch=(16, 17), start=2), hbf.GeneratorTrip(bus=32, start=2)], ids=["line", "machine"]
)
def test_a_trip_is_never_an_attack_while_its_search_is_spread_over_frames(monkeypatch, trip):
    events, kinds = watch_as_a_large_grid(monkeypatch, packets_of_trip(trip))
    assert kinds == {trip.kind}
    assert 2.03 < events[0].alarm < 2.06


@pytest.mark.slow
@pytest.mark.parametrize(
    "trip", [hbf.LineTrip(branch=(21, 22), start=2), hbf.GeneratorTrip(bus=32, start=2)], ids=["line", "machine"]
)
def test_a_search_that_saw_only_the_trace_ahead_of_a_trip_is_made_again(monkeypatch, trip):
    packets = packets_of_trip(trip)
    last_before = 120
    packets[last_before] = 0.96 * packets[last_before] + 0.04 * packets[last_before + 1]  # as a PMU's filter does
    _, kinds = watch_as_a_large_grid(monkeypatch, packets)
    assert kinds == {trip.kind}


@pytest.mark.slow
def test_a_large_design_is_cached_and_a_damaged_cache_changes_nothing(monkeypatch, tmp_path):
    monkeypatch.setenv("GRID_HBF_CACHE", str(tmp_path))
    monkeypatch.setattr(sizes, "SIZE_CLASSES", (sizes.LARGE,))
    packets = [sample.packets for sample in hbf.Simulation(STEP)]
    (event,) = cold = events_on_a_new_model(packets)
    assert (event["buses"][0]["bus"], event["mw"]) == (20, pytest.approx(150, rel=0.05))
    with monkeypatch.context() as patch:
        patch.delattr(covariance, "strided_covariance")
        assert events_on_a_new_model(packets) == cold
    cut, flipped = sorted(tmp_path.glob("*/covariance*.npz"))[:2]
    swapped, other = sorted(tmp_path.glob("*/layers*.npz"))[:2]
    cut.write_bytes(cut.read_bytes()[:500])
    flipped.write_bytes((whole := flipped.read_bytes())[:2000] + b"12345678" + whole[2008:])
    swapped.write_bytes(other.read_bytes())
    assert events_on_a_new_model(packets) == cold


def test_the_cache_is_by_content_runs_no_code_and_may_be_unwritable(monkeypatch, tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    monkeypatch.setenv("GRID_HBF_CACHE", str(tmp_path))
    assert Cache(np.ones(2))("x", lambda: (np.array(1),)) == Cache(np.ones(2))("x", lambda: (np.array(2),)) == (1,)
    np.savez(next(tmp_path.glob("*/x.npz")), np.array([Trap()]))
    assert Cache(np.ones(2))("x", lambda: (np.array(3),)) == (3,)
    assert not (tmp_path / "sprung").exists()
    assert Cache(np.zeros(2))("x", lambda: (np.array(4),)) == (4,)
    monkeypatch.setenv("GRID_HBF_CACHE", str(next(tmp_path.glob("*/x.npz"))))
    assert Cache(np.ones(2))("x", lambda: (np.array(5),)) == (5,)


def test_machines_in_groups_keep_the_inertia_and_what_a_load_does_at_once():
    physics = physics_of(STEP.model)
    joined, group = grouped(physics, STEP.model.machines, 6)
    np.testing.assert_allclose(joined.swing.inertia, np.bincount(group, physics.swing.inertia))
    whole, few = (each.reduction.by_load(physics.load_nodes, False) for each in (physics, joined))
    np.testing.assert_allclose(few[6:], whole[10:], atol=2e-3 * abs(whole[10:]).max())
    np.testing.assert_allclose(few[:6], np.eye(6)[:, group] @ whole[:10], atol=2e-3)


@pytest.mark.long
def test_a_monitor_of_grouped_machines_says_so_and_finds_the_attack_alone(monkeypatch):
    monkeypatch.setattr(sizes, "MOST_MACHINES", 40)
    attack = hbf.LoadStep(bus=60, mw=40, start=1.5)
    result = hbf.Scenario("case118", duration=3.2, rate=30, sensors="pmu", ambient=0.01, attacks=[attack]).run()
    (event,) = result.events
    assert event.buses == {60: pytest.approx(40, rel=0.15)}
    assert any("40 groups" in warning for warning in result.warnings)
