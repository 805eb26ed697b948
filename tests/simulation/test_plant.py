import numpy as np
import pytest
from support import SYSTEMS, recording, recordings, system_inputs

import grid_hbf as hbf


def play(scenario):
    return list(hbf.Simulation(scenario))


def as_in(system, name, **fields):
    names, table, truth = recording(system, name)
    case, machines = system_inputs(system)
    trips = [hbf.LineTrip(branch=(e["from_bus"], e["to_bus"]), start=e["start"]) for e in truth if "from_bus" in e]
    scenario = hbf.Scenario(
        case,
        machines=machines,
        duration=12,
        attacks=[e for e in truth if "bus" in e],
        disturbances=trips,
        sensors=names[1:],
        **fields,
    )
    return np.array([sample.channels for sample in play(scenario)]), table[:, 1:]


@pytest.mark.parametrize(
    ("system", "name"), recordings(SYSTEMS, ["step-a", "step-b", "step-c", "two-bus", "sine", "line-trip"])
)
def test_the_nonlinear_plant_matches_andes(system, name):
    ours, expected = (rows[:, rows.shape[1] // 2 :] - 60 for rows in as_in(system, name))
    assert np.linalg.norm(ours - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("plant", "name", "degrees"), [("nonlinear", "line-trip.pmu", 0.05), ("linear", "step-b.pmu", 1.0)]
)
def test_bus_phasors_match_andes(plant, name, degrees):
    ours, expected = as_in("case14-classical", name, plant=plant)
    assert abs((ours - expected + 180) % 360 - 180)[:, :14].max() < degrees
    assert abs(ours - expected)[:, 14:].max() < 5e-4


@pytest.mark.long
def test_feedback_destabilises_at_the_predicted_gain_and_is_caught_early():
    scenario = hbf.Scenario("case39", duration=30)
    gains = np.arange(50, 2000, 5.0)
    critical = next(gain for gain in gains if scenario.model.feedback_modes(20, gain).real.max() > 1e-6)
    for factor, grows in ((0.9, False), (1.1, True)):
        kick = hbf.LoadStep(bus=20, mw=5, start=0, stop=0.3)
        samples = play(scenario.replace(attacks=[kick, hbf.LoadFeedback(bus=20, gain=factor * critical)]))
        swing = np.array([sample.frequencies[4] for sample in samples])
        assert (swing[-300:].std() > swing[-900:-600].std()) == grows
    result = scenario.replace(ambient=0.01, attacks=[hbf.LoadFeedback(bus=20, gain=3 * critical, start=2)]).run()
    moved = (result.truth.filter(like="freq") - 60).abs().max(axis=1)
    assert result.events[0].alarm < result.truth.time[moved > 0.2].iloc[0]
    assert list(result.events[0].buses) == [20]


@pytest.mark.parametrize(
    ("fields", "outcome"),
    [
        ({"attacks": [hbf.LoadStep(bus=5, mw=900, start=1.5)]}, "voltage collapse"),
        (
            {"disturbances": [hbf.LineTrip(branch=(8, 9), start=1.5), hbf.LineTrip(branch=(4, 5), start=1.5)]},
            "completed",
        ),
        ({"disturbances": [hbf.GeneratorTrip(bus=bus, start=1.5) for bus in (1, 2, 3)]}, "blackout"),
        ({"attacks": [hbf.LoadFeedback(bus=7, gain=3000, mw=5, start=1.5)], "plant": "linear"}, "frequency runaway"),
    ],
)
@pytest.mark.slow
def test_a_failing_grid_ends_the_run_with_its_data(fields, outcome):
    result = hbf.Scenario("case9", duration=4, **fields).run()
    assert result.outcome == outcome
    assert len(result.truth) == result.frames > 90
    assert np.isfinite(result.truth).all(axis=None)


@pytest.mark.parametrize(
    ("attack", "expected"),
    [
        (hbf.LoadStep(bus=5, share=0.1, start=0.1, stop=0.7), [0, 9, 9, 0, 0]),
        (hbf.LoadRamp(bus=5, mw=8, rise=0.5), [0, 4, 8, 8, 8]),
        (hbf.LoadSwitching(bus=5, mw=3, period=0.6), [0, 3, 0, 3, 0]),
        (hbf.LoadSine(bus=5, mw=2, hz=1), [0, 2, 0, -2, 0]),
        (hbf.LoadProfile(bus=5, points=[(0, 0), (0.5, 4)], start=0.25), [0, 0, 2, 4, 4]),
        (hbf.LoadFunction(bus=5, function=lambda t, m: 7 * (t > 0.6) * (m["freq_1"] > 59)), [0, 0, 0, 7, 7]),
    ],
)
def test_load_attacks_have_their_shapes(attack, expected):
    samples = play(hbf.Scenario("case9", duration=1, attacks=[attack]))
    assert [sample.attack_mw[5] for sample in samples[::15]] == pytest.approx(expected, abs=1e-4)


def test_a_hidden_attack_leaves_the_packets_of_a_quiet_grid():
    quiet = hbf.Scenario("case9", duration=1, ambient=0.01)
    hidden = quiet.replace(attacks=[hbf.LoadStep(bus=5, mw=20, start=0.3), hbf.SensorHide(channels="*", start=0.3)])
    *_, (ours, innocent) = zip(play(hidden), play(quiet), strict=True)
    np.testing.assert_allclose(ours.packets, innocent.packets, atol=1e-6)
    assert abs(ours.channels - innocent.channels).max() > 0.05


def test_a_replay_loops_what_came_before():
    samples = play(hbf.Scenario("case9", duration=2, attacks=[hbf.SensorReplay(channels="freq_1", delay=0.5, start=1)]))
    values = [sample.packets[0, 3] for sample in samples]
    assert values[61:] == 2 * values[31:61]


def test_the_channel_has_its_rates():
    attacks = [hbf.DenialOfService(start=0, stop=1), hbf.PacketInjection(count=3, start=11)]
    samples = play(hbf.Scenario("case9", duration=21, plant="linear", channel={"loss": 0.2}, attacks=attacks))
    counts = np.array([len(sample.packets) for sample in samples])
    assert not counts[1:61].any()
    assert (counts[61:661].mean(), counts[661:].mean()) == (pytest.approx(0.8, abs=0.05), pytest.approx(3.8, abs=0.25))


def test_a_run_amended_on_the_way_replays_exactly():
    simulation, packets = hbf.Simulation(hbf.Scenario("case9", duration=2, ambient=0.01)), []
    for frame, sample in enumerate(simulation):
        packets.append(sample.packets)
        if frame == 31:
            added = [
                hbf.LoadRandom(bus=5, mw=9, hold=0.11, start=sample.time),
                hbf.PacketInjection(count=2, start=sample.time),
            ]
            simulation.amend(attacks=added, disturbances=[hbf.LineTrip(branch=(4, 5), start=sample.time)])
        if frame == 77:
            simulation.amend(attacks=[attack.replace(stop=sample.time) for attack in added])
    assert all(np.array_equal(a, b.packets) for a, b in zip(packets, play(simulation.scenario), strict=True))
    with pytest.raises(hbf.InputError, match="present time"):
        simulation.amend(attacks=[*simulation.scenario.attacks, hbf.LoadStep(bus=5, mw=1, start=0.5)])
