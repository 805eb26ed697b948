"""What an operator does about an alarm, and feedback attacks. The right values follow from the physics."""

import json

import numpy as np
import pytest

import grid_hbf as hbf

pytestmark = pytest.mark.slow
STEP = hbf.LoadStep(bus=9, mw=20, start=2)
ISOLATE = {"action": "isolate"}


def case14(duration, *attacks, **fields):
    return hbf.Scenario("case14", duration=duration, rate=30, attacks=attacks, **fields)


def saying(answer, since=2.5):
    """A detector that ignores its packets."""

    class Detector:
        def __init__(self, model):
            self.time = -1 / model.rate
            self.rate = model.rate

        def step(self, packets):
            self.time += 1 / self.rate
            return answer if self.time > since else {}

    return Detector


def test_isolating_ends_the_attack_for_good_and_the_monitor_sees_that(tmp_path):
    again = hbf.LoadStep(bus=9, mw=30, start=3.5)
    scenario = case14(4.5, STEP, again, response=ISOLATE | {"delay": 0.5})
    scenario.run().save(tmp_path / "run")
    result = hbf.Result.load(tmp_path / "run")
    (event,) = result.events
    acted = result.metrics["response_s"]
    assert (acted, event.stop) == pytest.approx((event.alarm + 0.5, acted), abs=0.04)
    assert result.responses == [{"time": acted, "action": "isolate", "bus": 9}]
    assert not result.actual.attack_mw[result.actual.time > acted + 0.01].any()
    assert result.scenario == scenario
    assert "isolated" in result.report()
    assert [sum(sample.attack_mw.values()) for sample in hbf.Simulation(scenario)] == result.actual.attack_mw.tolist()


def test_a_response_knows_only_what_the_detector_says():
    hidden = case14(3.5, STEP, hbf.SensorHide(channels="*", start=1.5), response=ISOLATE).run()
    assert (hidden.metrics["response_s"], hidden.actual.attack_mw.iloc[-1]) == (None, 20)
    misled = case14(3.5, STEP, response=ISOLATE).run(detector=saying({4: 0.9, 9: 0.1}))
    assert ([response["bus"] for response in misled.responses], misled.actual.attack_mw.iloc[-1]) == ([4], 20)


def test_in_a_study_each_detector_has_a_grid_of_its_own():
    detectors = {"right": saying({9: 1}), "wrong": saying({4: 1}), "silent": saying({})}
    runs = hbf.run_study(case14(5, STEP, response=ISOLATE), 1, detectors=detectors, workers=1).runs.set_index(
        "detector"
    )
    assert runs.response_s.notna().tolist() == [True, True, False]
    assert runs.nadir_hz["right"] > runs.nadir_hz["wrong"] == runs.nadir_hz["silent"]
    assert runs.located.tolist() == [True, False, None]


@pytest.mark.parametrize(("storage_mw", "left"), [(10, 0.5), (40, 0)])
def test_storage_takes_its_share_of_the_frequency_error_and_is_no_attack(storage_mw, left):
    def error(result):
        return (result.actual[result.actual.time > 6].filter(like="freq_") - 60).mean(axis=None)

    scenario = case14(8, STEP)
    result = scenario.replace(response={"action": "offset", "bus": 4, "mw": storage_mw}).run()
    assert error(result) / error(scenario.run()) == pytest.approx(left, abs=0.06)
    assert [event.buses for event in result.events] == [pytest.approx({9: 20}, rel=0.05)]
    assert result.actual.attack_mw.iloc[-1] == pytest.approx(20)


@pytest.mark.parametrize("delay", [0, 0.2])
def test_storage_that_cancels_an_attack_at_its_own_bus_does_not_hide_it(delay):
    response = {"action": "offset", "bus": 5, "mw": 60, "delay": delay}
    attack = hbf.LoadStep(bus=5, mw=15, start=2)
    result = hbf.Scenario("case9", duration=6, rate=30, ambient=0.01, attacks=[attack], response=response).run()
    (event,) = result.events
    assert (event.start, event.stop, event.buses) == (pytest.approx(2, abs=0.1), None, pytest.approx({5: 15}, rel=0.1))
    assert result.responses[-1]["mw"] == pytest.approx(15, rel=0.15)
    assert result.metrics["rmse_frequency_hz"] < 0.002  # the estimates are of the grid with its storage


def test_storage_on_a_dead_bus_gives_nothing():
    cut = [hbf.GeneratorTrip(bus=8, start=1), hbf.LineTrip(branch=(7, 8), start=1)]
    scenario = case14(3, STEP, disturbances=cut, response={"action": "offset", "bus": 8, "mw": 40})
    result = scenario.run()
    assert (result.metrics["detected"], result.responses) == (True, [])


def test_an_alarm_that_cannot_be_answered_is_warned_of():
    scenario = case14(3, STEP, response={"action": "offset", "bus": 4, "mw": 40})
    simulation = hbf.Simulation(scenario)
    list(simulation.watch(saying({9: 1})(simulation.model)))
    assert "gave no MW" in simulation.warnings[0]
    assert simulation.warnings[0].startswith("response: ")  # by which the dashboard puts it beside that control
    study = hbf.run_study(scenario, 1, detectors={"buses only": saying({9: 1})}, workers=1)
    assert "'buses only' got no response" in study.warnings[0]


@pytest.mark.parametrize("attack", [STEP.replace(stop=4), hbf.LoadSine(bus=9, mw=10, hz=0.8, start=2)])
@pytest.mark.long
def test_storage_comes_to_rest_after_an_attack_and_does_not_chase_a_swing(attack):
    result = case14(7, attack, response={"action": "offset", "bus": 4, "mw": 40}).run()
    assert result.responses[0]["mw"] > 0
    assert (result.responses[-1]["mw"], len(result.events)) == (0, 1)
    assert result.responses[-1]["time"] < 5.5


@pytest.mark.parametrize(
    ("response", "words"),
    [
        ({}, "response.action: this key is required"),
        ({"action": "shed"}, "'isolate' or 'offset'"),
        ({"action": "offset", "bus": 4}, "needs the storage's bus and its size"),
        ({"action": "offset", "bus": 99, "mw": 5}, "response.bus: case14 has no bus 99"),
        ({"action": "offset", "bus": 4, "mw": -5}, "response.mw"),
        (ISOLATE | {"bus": 4}, "acts where the monitor says"),
        (ISOLATE | {"delay": -1}, "response.delay"),
    ],
)
def test_a_bad_response_is_named(response, words):
    with pytest.raises(hbf.InputError, match=words):
        case14(1, response=response).check()


def test_a_detector_that_gives_only_buses_has_events_without_sizes(tmp_path):
    case14(3, STEP).run(detector=saying({9: 0.8, 10: 0.2})).save(tmp_path / "run")
    (event,) = hbf.Result.load(tmp_path / "run").events
    assert str(event).startswith("Attack on bus 9 since 2.5")
    assert event.candidates == {9: 0.8, 10: 0.2}
    assert json.loads((tmp_path / "run" / "events.json").read_text())[0]["buses"][0]["mw"] is None


@pytest.mark.parametrize(
    ("answer", "words"), [({1: 0.5}, "bus 1, which"), ({9: 80}, "0 to 1"), ("yes", "no probability")]
)
def test_a_detectors_bad_answer_is_named(answer, words):
    with pytest.raises(hbf.InputError, match=words):
        case14(0.2).run(detector=saying(answer, since=0))


def swinging(*attacks, **fields):
    """Samples of case39 after a kick at bus 4."""
    kick = hbf.LoadStep(bus=4, mw=50, stop=0.2)
    return list(hbf.Simulation(hbf.Scenario("case39", attacks=[kick, *attacks], **fields)))


@pytest.mark.parametrize("frames", [1, 12])
def test_late_feedback_follows_the_frequency_of_that_long_ago(frames):
    samples = swinging(hbf.LoadFeedback(bus=20, gain=300, sensor=34, delay=frames / 60, start=0.5), duration=3)
    mw = np.array([sample.attack_mw[20] for sample in samples])
    expected = np.array([-300 * (sample.frequencies[4] - 60) for sample in samples])
    assert not mw[: 31 + frames].any()
    np.testing.assert_allclose(mw[31 + frames :], expected[31:-frames], atol=0.005 * abs(expected).max())


@pytest.mark.parametrize("disturbances", [[], [hbf.GeneratorTrip(bus=34, start=0.3)]], ids=["whole", "tripped"])
def test_a_load_bus_has_the_frequency_at_which_its_voltage_turns(disturbances):
    attack = hbf.LoadFeedback(bus=20, gain=1e-3, sensor=20)
    samples = swinging(attack, duration=3, sensors=["va_20"], disturbances=disturbances)[30:]
    turning_hz = np.gradient(np.unwrap([sample.channels[0] for sample in samples], period=360)) * 60 / 360
    sensed_hz = np.array([sample.attack_mw[20] / -1e-3 for sample in samples])
    np.testing.assert_allclose(sensed_hz[1:-1], turning_hz[1:-1], atol=0.05 * abs(turning_hz).max())


def test_the_modes_of_feedback_on_several_buses_give_its_growth():
    keys = {"bus": [20, 29], "gain": 1500, "sensor": 20}
    samples = swinging(hbf.LoadFeedback(**keys), duration=30, rate=20, plant="linear")
    mw = np.array([sample.attack_mw[20] for sample in samples])
    growth = np.log(mw[500:600].std() / mw[400:500].std()) / 5
    assert growth == pytest.approx(hbf.build_model("case39").feedback_modes(**keys).real.max(), rel=0.1)
    assert growth > 0.02
