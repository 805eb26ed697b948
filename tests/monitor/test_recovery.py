"""After an episode, an outage or a start amid an attack, the monitor is as good as after a clean start."""

import numpy as np
import pytest

import grid_hbf as hbf
from grid_hbf.monitor import priors
from grid_hbf.monitor.detector import skip_frames
from grid_hbf.monitor.search import search

pytestmark = pytest.mark.slow
UNLIKE_THE_MODEL = {"rate": 30, "ambient": 0.01, "mismatch": {"inertia": 0.08, "reactance": 0.015, "loading": 0.02}}
OUTAGE = {"kind": "dos", "start": 4, "stop": 7}
STEP = {"kind": "step", "bus": 16, "mw": 120}


def watched(duration, attacks=(), disturbances=(), case="case39", skipped=0, monitor=None, **fields):
    """The monitor after a run whose first `skipped` seconds it has not seen, and its last estimate and sample."""
    fields = UNLIKE_THE_MODEL | {"sensors": "pmu"} | fields
    scenario = hbf.Scenario(case, duration=duration, attacks=list(attacks), disturbances=list(disturbances), **fields)
    detector = hbf.Monitor(scenario.model, start_time=skipped, **(monitor or {}))
    for sample in hbf.Simulation(scenario):
        if sample.time >= skipped:
            estimate = detector.step(sample.packets)
    return detector, estimate, sample


def odd_buses(count):
    return [f"{kind}_{bus}" for bus in range(1, count + 1, 2) for kind in ("va", "vm")]


def is_on_the_quiet_path(monitor):
    (leader,) = monitor._stages.tracker.posterior().hypotheses
    return leader.episode is None and leader.gaussian.root is None and not leader.network.is_solved


@pytest.mark.parametrize(
    ("sensors", "attacks", "disturbances"),
    [
        ("pmu", [STEP | {"start": 2}], [{"kind": "line-trip", "branch": [4, 14], "start": 4}]),
        ("rotor", [], [{"kind": "generator-trip", "bus": 30, "start": 2}]),
    ],
)
def test_it_returns_to_the_quiet_path_and_keeps_what_goes_on(sensors, attacks, disturbances):
    monitor, estimate, _ = watched(30, attacks, disturbances, sensors=sensors)
    assert is_on_the_quiet_path(monitor)
    assert [event.stop for event in monitor.events] == [None] * len(attacks + disturbances)
    assert estimate.attack_mw.sum() == pytest.approx(120 * len(attacks), abs=15)
    assert (estimate.attack_probability > 0.5) == bool(attacks)


@pytest.mark.long
def test_an_attack_that_has_stood_through_a_recovery_is_seen_to_end():
    monitor, estimate, _ = watched(27, [STEP | {"start": 2, "stop": 25}])
    (event,) = monitor.events
    assert (event.start, event.stop, event.mw) == pytest.approx((2, 25, 120), rel=0.1)
    assert estimate.attack_probability < 0.01


@pytest.mark.parametrize("sensors", ["pmu", "rotor"])
def test_an_attack_that_ends_during_an_outage_keeps_its_size_and_is_closed(sensors):
    monitor, estimate, _ = watched(10, [STEP | {"start": 2, "stop": 5}, OUTAGE], sensors=sensors)
    (event,) = monitor.events
    assert event.mw == pytest.approx(120, rel=0.2)
    assert event.stop == pytest.approx(7, abs=0.2)
    assert "ended during the outage" in event.detail
    assert estimate.attack_probability < 0.01


def test_an_attack_that_begins_during_an_outage_is_found():
    monitor, _, _ = watched(9, [STEP | {"start": 5}, OUTAGE])
    (event,) = monitor.events
    assert event.buses == pytest.approx({16: 120}, rel=0.15)
    assert "began during the outage" in event.detail


def test_a_line_that_opens_during_an_outage_is_no_attack():
    monitor, _, _ = watched(9, [OUTAGE], [{"kind": "line-trip", "branch": [26, 29], "start": 5}])
    assert [(event.kind, event.branch) for event in monitor.events] == [("line-trip", (26, 29))]


@pytest.fixture
def deaf_from_six_seconds(monkeypatch):
    """A search that proposes nothing from then on, so that only the audit can tell what happens later."""
    proposals = search.Search.proposals
    monkeypatch.setattr(search.Search, "proposals", lambda *given: proposals(*given) if given[1].frame < 180 else [])


@pytest.mark.long
def test_the_audit_closes_an_attack_whose_end_was_missed(deaf_from_six_seconds):
    monitor, estimate, _ = watched(32, [STEP | {"start": 2, "stop": 7}])
    (event,) = (event for event in monitor.events if event.kind == "load")
    assert (event.mw, event.stop) == (pytest.approx(120, rel=0.1), pytest.approx(7, abs=1))
    assert "its end was not seen" in event.detail
    assert estimate.attack_probability < 0.01


@pytest.mark.long
@pytest.mark.parametrize(
    ("attacks", "disturbances", "found"),
    [
        ([STEP | {"mw": 250, "start": 7}], [], ("load", None, [16])),
        ([], [{"kind": "line-trip", "branch": [26, 29], "start": 7}], ("line-trip", (26, 29), [])),
    ],
)
def test_the_audit_finds_what_was_missed(deaf_from_six_seconds, attacks, disturbances, found):
    first = {"kind": "step", "bus": 4, "mw": 60, "start": 2, "stop": 4}
    monitor, _, _ = watched(40, [first, *attacks], disturbances)
    (event,) = (event for event in monitor.events if event.stop is None)
    assert (event.kind, event.branch, list(event.buses)) == found
    assert "found once the grid had settled" in event.detail


@pytest.mark.parametrize("sensors", ["pmu", "rotor"])
def test_the_end_of_an_attack_that_was_on_from_the_start_is_no_attack_the_other_way(sensors):
    monitor, estimate, _ = watched(21, [STEP | {"start": 0, "stop": 19}], skipped=15, sensors=sensors)
    (event,) = monitor.events
    assert (event.start, event.stop, event.mw) == pytest.approx((15, 19, 120), rel=0.15)
    assert "on when the monitor started" in event.detail
    assert estimate.attack_probability < 0.01


@pytest.mark.parametrize("bus", [4, 16])
def test_a_step_on_a_grid_that_is_busier_than_its_case_is_no_ending(bus):
    case = hbf.build_model("case39").describe()
    growth = [
        {"kind": "step", "bus": load_bus, "mw": 0.06 * mw, "start": 0}
        for load_bus, mw in zip(case["load_buses"], case["load_mw"], strict=True)
    ]
    step = {"kind": "step", "bus": bus, "mw": -100, "start": 42}
    monitor, estimate, _ = watched(44, [*growth, step], skipped=40, sensors=odd_buses(39), agc=5)
    (event,) = monitor.events
    assert (event.start, event.mw) == pytest.approx((42, -100), rel=0.1)
    assert estimate.attack_probability > 0.99


def test_load_that_is_shifted_along_a_line_is_said_to_look_like_its_switching():
    shift = [{"kind": "step", "bus": bus, "mw": mw, "start": 2} for bus, mw in ((3, -60), (18, 60))]
    monitor, _, _ = watched(3.5, shift)
    (event,) = monitor.events
    assert event.buses == pytest.approx({3: -60, 18: 60}, rel=0.2)
    assert "line 3–18" in event.detail


def test_an_oscillation_that_was_on_from_the_start_is_found():
    monitor, _, _ = watched(12, [STEP | {"kind": "sine", "mw": 60, "hz": 0.45, "start": 0}], skipped=16 / 3)
    (event,) = monitor.events
    assert (event.buses, event.hz) == (pytest.approx({16: 60}, rel=0.2), pytest.approx(0.45, rel=0.1))


def test_wrong_inertias_are_no_small_attack_in_the_wake_of_a_trip():
    trip = {"kind": "line-trip", "branch": [4, 9], "start": 2, "stop": 6}
    loads = {"p": [0.3, 0.4, 0.3], "q": [0.7, 0.2, 0.1]}
    monitor, _, _ = watched(9, disturbances=[trip], case="case14", seed=484, loads=loads, sensors=odd_buses(14))
    assert [event.kind for event in monitor.events] == ["line-trip"]


@pytest.mark.long
def test_wrong_inertias_are_learnt_from_the_swings(tmp_path):
    fault = {"kind": "fault", "bus": 4, "reactance": 0.05, "start": 2, "stop": 2.08}
    factors = np.array([1.0, 1.15, 0.9, 1.1, 0.88])
    rows = ["bus,mva,h,d,xd_prime,droop,t_gov"]
    for machine, factor in zip(hbf.build_model("case14").machines, factors, strict=True):
        cells = (
            machine.bus,
            machine.mva,
            machine.h * factor,
            machine.d,
            machine.xd_prime,
            machine.droop,
            machine.t_gov,
        )
        rows.append(",".join("" if cell is None else str(cell) for cell in cells))
    (tmp_path / "real.csv").write_text("\n".join(rows))
    fields = {"rate": 30, "ambient": 0.01, "machines": tmp_path / "real.csv"}
    scenario = hbf.Scenario("case14", duration=15, disturbances=[fault], **fields)
    monitor = hbf.Monitor(hbf.build_model("case14", rate=30))
    for sample in hbf.Simulation(scenario):
        monitor.step(sample.packets)
    learnt = monitor._stages.tracker.leader.design.physics.inertia_factors
    assert learnt == pytest.approx(factors, abs=0.04)
    assert any("adjusted the inertias" in warning for warning in monitor.warnings)


@pytest.mark.long
def test_a_grid_that_is_livelier_than_its_setting_is_learnt_and_keeps_no_false_alarm():
    attack = {"kind": "step", "bus": 4, "mw": 12, "start": 62, "stop": 64}
    monitor, _, _ = watched(65, [attack], case="case14", ambient=0.05, plant="linear")
    assert [list(event.buses) for event in monitor.events] == [[4]]
    assert 0.035 < monitor._stages.tracker.leader.design.liveliness.ambient < 0.08
    assert any("livelier than the setting" in warning for warning in monitor.warnings)


@pytest.mark.long
def test_a_ramp_in_the_first_minute_is_not_taken_for_liveliness():
    ramp = {"kind": "ramp", "bus": 4, "mw": 12, "start": 4, "rise": 6}
    monitor, estimate, _ = watched(45, [ramp], case="case14", plant="linear")
    assert [list(event.buses) for event in monitor.events] == [[4]]
    assert estimate.attack_probability > 0.9
    assert not any("livelier" in warning for warning in monitor.warnings)


@pytest.mark.long
def test_after_the_first_minutes_an_attacker_can_teach_it_only_slowly():
    rng = np.random.default_rng(0)
    points = [[time, 8 * rng.normal()] for time in range(0, 70, 3)]
    wandering = {"kind": "profile", "bus": 9, "start": 130, "points": points}
    monitor, _, _ = watched(200, [wandering], case="case14", plant="linear")
    assert any(event.kind == "load" and event.alarm < 135 for event in monitor.events)
    # Left unbounded, the fit would allow for several MW at once.
    ambient, own_mw = monitor._stages.tracker.leader.design.liveliness
    assert ambient < 0.03
    assert all(mw < 2 for _, mw in own_mw)


@pytest.mark.long
def test_the_model_follows_the_days_load(monkeypatch):
    monkeypatch.setattr(priors, "REFITS", 150.0)
    grid = hbf.build_model("case39").describe()
    growth = [
        {"kind": "ramp", "bus": bus, "mw": -0.2 * mw, "start": 0, "rise": 900}
        for bus, mw in zip(grid["load_buses"], grid["load_mw"], strict=True)
    ]
    attack = STEP | {"start": 920, "stop": 925}
    monitor, estimate, sample = watched(930, [*growth, attack], agc=30, rate=15)
    (event,) = monitor.events
    assert event.buses == pytest.approx({16: 120}, rel=0.1)
    load_mw = monitor._stages.tracker.leader.design.physics.grid.demand_mw.sum()
    assert 0.78 < load_mw / sum(grid["load_mw"]) < 0.92  # it lags, and cannot see the load at a machine's own bus
    errors = estimate.angles - sample.angles
    assert abs(errors - errors.mean()).max() < 0.03


@pytest.mark.long
def test_a_cause_that_the_drift_could_hide_is_closed_with_that_doubt():
    small = STEP | {"mw": 30, "start": 2}
    large = {"kind": "step", "bus": 29, "mw": 200, "start": 30}
    monitor, _, _ = watched(660, [small, large], plant="linear", rate=15)
    first, second = monitor.events
    assert first.stop > priors.FOLLOWED_FOR and "may go on" in first.detail
    assert second.stop is None


def after_an_hour_without_packets(attacks, seed):
    """The monitor of case39, whose loads have changed by some percent during an outage that a recording skips."""
    grid = hbf.build_model("case39").describe()
    rng = np.random.default_rng(seed)
    changes = [
        {"kind": "ramp", "bus": bus, "mw": rng.normal(0.05, 0.04) * mw, "start": 5, "rise": 10}
        for bus, mw in zip(grid["load_buses"], grid["load_mw"], strict=True)
    ]
    actions = [*changes, OUTAGE | {"stop": 45}, *attacks]
    fields = UNLIKE_THE_MODEL | {"sensors": "pmu", "agc": 10, "plant": "linear", "seed": seed}
    scenario = hbf.Scenario("case39", duration=75, attacks=actions, **fields)
    monitor = hbf.Monitor(scenario.model)
    for frame, sample in enumerate(hbf.Simulation(scenario)):
        if frame == 40 * 30:
            skip_frames(monitor, 3600 * 30)
        monitor.step(sample.packets)
    return monitor


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 1])
def test_what_the_loads_do_in_a_long_outage_is_no_attack(seed):
    (event,) = after_an_hour_without_packets([STEP | {"start": 72}], seed).events
    assert event.start == pytest.approx(3672, abs=0.1)
    assert event.buses == pytest.approx({16: 120}, rel=0.15)


@pytest.mark.long
def test_an_attack_that_a_long_outage_could_hide_is_closed_with_that_doubt():
    (event,) = after_an_hour_without_packets([STEP | {"mw": 60, "start": 2}], seed=0).events
    assert event.mw == pytest.approx(60, rel=0.15)
    assert event.stop > 3645 and "may go on" in event.detail


def with_noisier_sensors(factor, start, stop, duration):
    """The monitor of case14 after a spell of more noise, and an attack in the last second."""
    attack = {"kind": "step", "bus": 9, "mw": 8, "start": duration - 1}
    scenario = hbf.Scenario("case14", duration=duration, sensors="pmu", attacks=[attack], **UNLIKE_THE_MODEL)
    further_noise = np.sqrt(factor**2 - 1) * scenario.model.noise
    rng = np.random.default_rng(0)
    monitor = hbf.Monitor(scenario.model)
    for sample in hbf.Simulation(scenario):
        monitor.step(sample.packets + rng.normal(0, further_noise) * (start < sample.time < stop))
    return monitor


@pytest.mark.long
@pytest.mark.parametrize("factor", [2, 4])
def test_sensors_that_grow_noisier_leave_it_neither_blind_nor_with_a_false_attack(factor):
    monitor = with_noisier_sensors(factor, start=3, stop=99, duration=11)
    (attack,) = (event for event in monitor.events if event.stop is None or event.kind == "load")
    assert attack.buses == pytest.approx({9: 8}, rel=0.15)
    assert any("noise has changed" in warning for warning in monitor.warnings)


@pytest.mark.parametrize(("start", "noisy_from"), [(4.3, 6.2), pytest.param(3.5, 5, marks=pytest.mark.long)])
def test_an_announced_change_stays_benign_when_the_noise_rises_soon_after(start, noisy_from):
    change = {"kind": "step", "bus": 9, "mw": 8, "start": start}
    scenario = hbf.Scenario("case14", duration=10, sensors="pmu", attacks=[change], **UNLIKE_THE_MODEL)
    rng = np.random.default_rng(0)
    monitor = hbf.Monitor(scenario.model)
    monitor.announce(9, 8, start)
    for sample in hbf.Simulation(scenario):
        monitor.step(sample.packets + rng.normal(0, 2 * scenario.model.noise) * (sample.time > noisy_from))
    assert any("noise has changed" in warning for warning in monitor.warnings)
    assert not any(event.kind == "load" for event in monitor.events)


@pytest.mark.long
def test_it_is_as_sensitive_as_before_once_the_noise_is_gone():
    monitor = with_noisier_sensors(3, start=2, stop=7, duration=12)
    assert monitor._stages.tracker.leader.design.noise == pytest.approx(monitor.model.noise)
    assert not any("noise" in warning for warning in monitor.warnings)


@pytest.mark.long
@pytest.mark.parametrize(("probability", "fakes"), [(0.8, "near"), (1.0, "uniform")])
def test_fakes_are_not_learnt_as_noise(probability, fakes):
    substitution = {"kind": "substitute", "probability": probability, "fakes": fakes, "start": 2}
    monitor, _, _ = watched(9, [substitution], case="case14")
    assert not any("noise" in warning for warning in monitor.warnings)


@pytest.mark.long
@pytest.mark.parametrize(("seconds", "duration"), [(50, 250), (300, 770)], ids=["seen as a ramp", "too slow for that"])
def test_an_attack_that_is_withdrawn_slowly_is_closed(seconds, duration):
    points = [[0, 15], [30, 15], [30 + seconds, 0], [999, 0]]
    fading = {"kind": "profile", "bus": 9, "start": 135, "points": points}
    monitor, estimate, _ = watched(duration, [fading], case="case14", plant="linear", agc=30)
    (event,) = monitor.events
    assert (event.start, event.mw) == (pytest.approx(135, abs=0.2), pytest.approx(15, rel=0.15))
    assert event.stop > 165 + seconds / 2
    assert "its end was not seen" in event.detail or "no longer followed" in event.detail
    assert estimate.attack_probability < 0.01


@pytest.mark.parametrize("frame", range(60, 68))
def test_a_restart_in_any_frame_is_survived_while_a_channel_is_silent(frame):
    scenario = hbf.Scenario("case9", duration=3, rate=30)
    monitor = hbf.Monitor(scenario.model)
    for number, sample in enumerate(hbf.Simulation(scenario)):
        if number == frame:
            monitor._stages.tracker.leader.log_weight = -np.inf
        estimate = monitor.step(np.r_[np.nan, sample.packets[0, 1:]])
    assert [event.kind for event in monitor.events] == ["unexplained"]
    assert estimate.packet == 0


@pytest.mark.long
def test_a_start_amid_dying_swings_brings_no_event():
    """An unattended monitor starts whenever its source returns, which may be seconds after an attack."""
    attacks = [hbf.LoadStep(bus=9, mw=20, start=10, stop=15), hbf.LoadStep(bus=4, mw=20, start=30, stop=35)]
    scenario = hbf.Scenario("case14", duration=48, rate=30, sensors="pmu", ambient=0.01, attacks=attacks, seed=1)
    packets = [sample.packets for sample in hbf.Simulation(scenario)]
    for first in range(39 * 30, 43 * 30, 9):
        monitor = hbf.Monitor(scenario.model)
        for rows in packets[first : first + 150]:
            monitor.step(rows)
        assert monitor.events == [], first
