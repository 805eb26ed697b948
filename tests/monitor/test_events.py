"""The monitor on the nonlinear plant: one cause is one event, of the right kind."""

import re
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, reference, watch

import grid_hbf as hbf
from grid_hbf.monitor.mixture import association

pytestmark = pytest.mark.slow
STEP = hbf.LoadStep(bus=16, mw=120, start=2)


def run(*actions, duration=7, case="case39", **fields):
    trips = [action for action in actions if action.kind.endswith(("trip", "fault", "shunt", "oscillation"))]
    attacks = [action for action in actions if action not in trips]
    return hbf.Scenario(case, duration=duration, ambient=0.01, attacks=attacks, disturbances=trips, **fields).run(
        seed=1
    )


@pytest.mark.parametrize("sensors", ["rotor", "pmu-machines", "all", "va_16,va_2,va_39,vm_16,freq_33,freq_35"])
def test_the_state_stays_right_and_honest_through_an_attack(sensors):
    result = run(STEP.replace(stop=4.5), sensors=sensors)
    (event,) = result.events
    assert event.buses == pytest.approx({16: 120}, rel=0.08)
    assert event.stop == pytest.approx(4.5, abs=0.05)
    estimates, actual = result.estimates[70:], result.actual[70:]
    assert ((estimates.attack_probability > 0.5) == (actual.attack_mw > 0)).mean() > 0.95
    errors = (estimates.freq_35 - actual.freq_35) / estimates.freq_std_35
    assert 0.2 < errors.abs().median() < 1
    assert (errors.abs() < 3).mean() > 0.95
    assert result.metrics["rmse_frequency_hz"] < 0.002


@pytest.mark.parametrize("start", [2.3, 4])
def test_a_second_attack_is_its_own_event(start):
    first, second = run(STEP, hbf.LoadStep(bus=29, mw=-70, start=start, stop=5.5)).events
    assert (first.buses, second.buses) == (pytest.approx({16: 120}, rel=0.05), pytest.approx({29: -70}, rel=0.1))
    assert (first.stop, second.stop) == (None, pytest.approx(5.5, abs=0.1))


@pytest.mark.parametrize(
    "attack",
    [
        hbf.LoadSwitching(bus=20, mw=100, period=2, start=2),
        hbf.LoadSwitching(bus=20, mw=100, period=0.5, start=2),
        hbf.LoadRandom(bus=20, mw=100, start=2),
        hbf.LoadRamp(bus=20, mw=120, rise=6, start=2),
        hbf.LoadSine(bus=20, mw=40, hz=1.1, start=2, stop=6),
        hbf.LoadStep(bus=20, mw=100, start=2, stop=2.3),
    ],
    ids=lambda attack: attack.kind,
)
def test_a_varying_attack_is_one_located_event(attack):
    (event,) = run(attack, duration=9).events
    assert list(event.buses) == [20]
    assert event.stop == pytest.approx(attack.stop, abs=0.4)


@pytest.mark.parametrize("case", ["case9", "case39"])
def test_it_carries_on_after_a_trip_and_sees_the_reclosing(case):
    branch, bus, mw = {"case9": ((6, 7), 5, 12), "case39": ((16, 17), 20, 100)}[case]
    actions = hbf.LineTrip(branch=branch, start=2, stop=9), hbf.LoadStep(bus=bus, mw=mw, start=6)
    trip, attack = run(*actions, case=case, duration=10.5).events
    assert (trip.kind, trip.branch, trip.stop) == ("line-trip", branch, pytest.approx(9, abs=0.1))
    assert attack.buses == pytest.approx({bus: mw}, rel=0.1)


@pytest.mark.parametrize("sensors", ["rotor", "pmu"])
def test_a_step_at_a_bus_without_load_goes_whole_to_a_neighbour(sensors):
    (event,) = run(hbf.LoadStep(bus=14, mw=100, start=2, stop=4), sensors=sensors, duration=5).events
    assert (event.buses, event.stop) == (pytest.approx({4: 100}, rel=0.05), pytest.approx(4, abs=0.05))
    assert "bus 14" in str(event)


def test_switching_on_and_off_is_not_worded_as_a_swing_both_ways():
    (event,) = run(hbf.LoadSwitching(bus=4, mw=15, period=2, start=2), case="case14", duration=8).events
    assert (event.detail, event.hz) == ("on and off", pytest.approx(0.5, rel=0.1))
    assert "±" not in str(event)


def test_a_run_says_when_the_monitor_was_blind():
    outages = hbf.DenialOfService(start=2, stop=3), hbf.DenialOfService(start=4)
    assert run(*outages, case="case9", duration=5).warnings[0].endswith("2.52 s to 3.05 s, from 4.52 s to the end.")


def test_a_trip_during_an_attack_is_judged_by_the_flows_under_that_attack():
    attack, trip = run(
        hbf.LoadStep(bus=8, mw=135, start=2), hbf.LineTrip(branch=(9, 39), start=5), sensors="pmu"
    ).events
    assert (attack.buses, trip.branch) == (pytest.approx({8: 135}, rel=0.05), (9, 39))


@pytest.mark.long
def test_a_step_that_bends_the_voltages_of_a_weak_bus_is_no_sensor_fault():
    (event,) = run(hbf.LoadStep(bus=30, mw=18, start=2, stop=4), case="case57", sensors="pmu", duration=5).events
    assert (event.buses, event.stop) == (pytest.approx({30: 18}, rel=0.05), pytest.approx(4, abs=0.05))


@pytest.mark.parametrize(
    "fault",
    [
        hbf.SensorBias(channels="freq_32", value=0.02, start=2, stop=5),
        hbf.SensorBias(channels="delta_32", value=1, start=2, stop=5),
        hbf.SensorFreeze(channels="delta_35", start=2, stop=5),
        hbf.SensorScale(channels="freq_30", factor=1.001, start=2, stop=5),
    ],
    ids=lambda fault: fault.kind,
)
def test_a_faulty_channel_is_named_and_hides_no_attack(fault):
    sensor, attack = run(fault, STEP.replace(start=4)).events
    assert (sensor.kind, sensor.channels, sensor.stop) == ("sensor", fault.channels, pytest.approx(5, abs=0.6))
    assert list(attack.buses) == [16]


@pytest.mark.parametrize(
    ("cause", "sensors", "kind"),
    [
        (hbf.GeneratorTrip(bus=32, start=2), "rotor", "generator-trip"),
        (hbf.Fault(bus=16, reactance=0.05, start=2, stop=2.08), "pmu", "fault"),
        (hbf.Shunt(bus=4, mvar=100, start=2), "pmu", "reactive"),
        (hbf.ForcedOscillation(bus=35, mw=40, hz=0.7, start=2), "pmu", "forced-oscillation"),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_a_benign_cause_is_named_and_is_no_attack(cause, sensors, kind):
    result = run(cause, sensors=sensors, duration=4.5)
    assert [(event.kind, event.bus) for event in result.events] == [(kind, cause.bus)]
    assert result.estimates.query("time > 2.5").attack_probability.max() < 0.1


def test_a_botnet_is_widespread_with_its_total_and_blames_no_bus():
    bots = [hbf.LoadStep(bus=bus, mw=25, start=2) for bus in (3, 4, 8, 15, 20, 21, 25, 27, 29)]
    (event,) = run(*bots, duration=3.5).events
    assert event.widespread
    assert event.interval[0] < 225 < event.interval[1] < 260
    assert max(event.candidates.values()) < 0.9


def test_a_resonant_sine_keeps_its_size_through_a_trip_and_ends():
    sine = hbf.LoadSine(bus=29, mw=120, hz=1, start=2, stop=9)
    attack, trip = run(sine, hbf.GeneratorTrip(bus=30, start=6), duration=10.5).events
    assert (attack.buses, attack.stop) == (pytest.approx({29: 120}, rel=0.1), pytest.approx(9, abs=0.3))
    assert (trip.kind, trip.bus) == ("generator-trip", 30)


def test_loads_that_depend_on_their_voltage_unlike_the_cases_are_found_out():
    loads, step = {"p": [0, 1, 0], "q": [1, 0, 0]}, hbf.LoadStep(bus=20, mw=150, mvar=40, start=2)
    scenario = hbf.Scenario("case39", sensors="pmu", loads=loads, duration=5.5, ambient=0.01, attacks=[step])
    monitor = hbf.Monitor(hbf.build_model("case39", sensors="pmu"))
    for sample in hbf.Simulation(scenario):
        monitor.step(sample.packets)
    assert [event.buses for event in monitor.events] == [pytest.approx({20: 150}, rel=0.05)]
    assert "constant current for P" in monitor.warnings[-1]


def test_the_model_moves_to_the_operating_point_that_the_phasors_show():
    import pandapower.networks

    net = pandapower.networks.case39()
    model = hbf.build_model(net, sensors="pmu")
    net.load[["p_mw", "q_mvar"]] *= 0.85
    net.gen["p_mw"] *= 0.85
    lighter, monitor = hbf.build_model(net, sensors="pmu"), hbf.Monitor(model)
    for noise in np.random.default_rng(0).normal(size=(70, len(model.channels))):
        monitor.step(lighter.operating_point + model.noise * noise)
    assert re.search(r"operating point, with 8[4-7]% of the load", monitor.warnings[0])


def test_the_short_path_for_quiet_frames_changes_nothing(monkeypatch):
    quick = run(STEP, duration=2.5).estimates
    monkeypatch.setattr(association, "correct_quietly", lambda *_: None)
    np.testing.assert_allclose(run(STEP, duration=2.5).estimates, quick, atol=1e-6)


@pytest.mark.long
def test_what_no_cause_explains_is_never_pinned_on_a_bus():
    result = run(hbf.SensorBias(channels="freq_*", value=0.05, start=2), duration=3.5)
    assert {event.kind for event in result.events} == {"unexplained"}
    assert result.estimates.attack_probability.iloc[-1] < 0.5


@pytest.mark.parametrize("sensors", ["rotor", "pmu-machines"])
@pytest.mark.parametrize("fakes", ["uniform", "near", "replay"])
def test_lost_replaced_and_fake_packets_change_nothing(fakes, sensors):
    channel = hbf.Channel(loss=0.05, inject=5, substitute=0.2 * (fakes != "replay"), fakes=fakes, spread=3)
    (event,) = run(STEP.replace(start=4), channel=channel, sensors=sensors, duration=5.5).events
    assert event.buses == pytest.approx({16: 120}, rel=0.08)


def test_an_outage_is_stale_and_an_attack_during_it_is_found_after():
    assert run(hbf.DenialOfService(start=2, stop=6), duration=9).events == []
    result = run(hbf.DenialOfService(start=2, stop=6), hbf.LoadStep(bus=20, mw=150, start=4), duration=9)
    assert set(result.estimates.query("3 < time < 6").status) == {2}
    assert [list(event.buses) for event in result.events] == [[20]]


def test_look_alike_buses_share_the_probability_as_the_model_foretells():
    limits = {entry.bus: entry for entry in hbf.detectability(hbf.build_model("case14"))}
    assert 13 in limits[12].confused_with
    assert not limits[3].confused_with
    (event,) = run(hbf.LoadStep(bus=12, mw=3 * limits[12].smallest_mw, start=2), case="case14", duration=4).events
    assert min(event.candidates[12], event.candidates[13]) > 0.05
    assert run(hbf.LoadStep(bus=12, mw=limits[12].smallest_mw / 3, start=2), case="case14", duration=4).events == []


@pytest.mark.long
def test_random_attacks_are_located_sized_and_timely():
    """The short form of the calibration benchmark."""
    sys.path.append(str(ROOT / "benchmarks"))
    from accuracy import random_attack

    runs = np.array([random_attack("case14", seed) for seed in range(10)], float)
    assert runs[:, :2].mean(axis=0).min() >= 0.85
    assert np.median(runs[:, 3]) <= 1.5 * np.median(runs[:, 4]) + 1


@pytest.mark.long
def test_a_quiet_minute_is_quiet_unless_the_setting_asks_for_alarms():
    channel = hbf.Channel(loss=0.05, inject=5)
    scenario = hbf.Scenario("case39", duration=60, ambient=0.01, plant="linear", channel=channel)
    packets = [sample.packets for sample in hbf.Simulation(scenario)]
    assert watch(scenario.model, packets)[1] == []
    assert watch(scenario.model, packets[:700], false_alarms_per_hour=1800)[1]


def test_an_estimate_never_depends_on_later_frames():
    scenario = hbf.Scenario("case9", duration=3, attacks=[hbf.LoadStep(bus=5, mw=9, start=2)])
    packets = [sample.packets for sample in hbf.Simulation(scenario)]
    (short, _), (long, _) = watch(scenario.model, packets[:130]), watch(scenario.model, packets)
    assert [(e.attack_probability, *e.attack_mw, *e.angles) for e in short] == [
        (e.attack_probability, *e.attack_mw, *e.angles) for e in long[:130]
    ]


@pytest.mark.long
@settings(max_examples=settings().max_examples // 6)
@given(st.integers(0, 2**32), st.sampled_from(["rotor", "pmu", "freq_1", "vm_5,va_7"]))
def test_no_packets_can_break_it(seed, sensors):
    random, model = np.random.default_rng(seed), hbf.build_model("case9", rate=20, sensors=sensors)
    monitor, width, shift = hbf.Monitor(model), len(model.channels), 0.0
    for frame in range(120):
        if frame > 25 and random.random() < 0.04:
            shift = (
                random.choice([0, 5, 100, 1e5, 1e8, 1e11])
                * random.normal(size=width)
                * (random.random(width) < random.random())
            )
        packets = model.operating_point + model.noise * (
            shift + random.normal(size=(random.choice([0, 1, 1, 1, 3]), width))
        )
        packets[random.random(packets.shape) < 0.03] = random.choice([np.nan, np.inf, 1e300])
        estimate = monitor.step(packets)
        assert 0 <= estimate.attack_probability <= 1
        assert np.isfinite(
            [*estimate.angles, *estimate.frequencies_std, *estimate.attack_mw, *estimate.bus_probabilities]
        ).all()


def test_the_papers_filter_gives_the_same_kind_of_estimate():
    attacks = hbf.LoadStep(bus=3, mw=20, start=2), hbf.LoadStep(bus=9, mw=10, start=2)
    estimates = run(*attacks, case="case14", duration=4, monitor={"detector": "paper", "buses": [3, 9]}).estimates
    assert estimates.query("1 < time < 2").attack_probability.mean() < 0.1
    assert estimates.query("time > 2.2")[["mw_3", "mw_9"]].mean().tolist() == pytest.approx([20, 10], rel=0.15)


@pytest.mark.reference
def test_an_attack_that_shows_in_one_channel_first_is_no_spike_and_keeps_its_onset():
    folder, attack = reference("trials", "wecc"), hbf.LoadStep(bus=33, mw=600, start=1.2)
    (event,) = (
        hbf.Scenario(folder / "case.raw", machines=folder / "case.dyr", duration=1.8, attacks=attack).run().events
    )
    assert (event.start, event.mw) == (pytest.approx(1.2, abs=0.01), pytest.approx(600, rel=0.07))


def test_a_generators_trip_beside_an_attack_is_no_jump_of_that_attack():
    attack, trip = hbf.LoadStep(bus=20, mw=90, start=1.2), hbf.GeneratorTrip(bus=34, start=3.4)
    events = hbf.Scenario("case39", duration=3.8, sensors="pmu", attacks=attack, disturbances=trip).run().events
    assert [(e.kind, e.mw) for e in events] == [("load", pytest.approx(90, rel=0.1)), ("generator-trip", None)]
