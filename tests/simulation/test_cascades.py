"""Relays that open branches and trip machines. The right values follow from the physics, or from the script."""

import numpy as np
import pytest

import grid_hbf as hbf

pytestmark = pytest.mark.slow
LOAD_AT_21 = 17.5  # MW in case30


def played(scenario):
    simulation = hbf.Simulation(scenario)
    return list(simulation), simulation


@pytest.fixture(scope="module")
def cascade():
    return hbf.Scenario.load("cascade").replace(rate=20, duration=8.5)


def test_a_cascade_is_in_the_result_its_folder_its_plot_and_its_report(cascade, tmp_path):
    cascade.run().save(tmp_path / "run")
    result = hbf.Result.load(tmp_path / "run")
    assert [(trip.kind, trip.branch) for trip in result.trips] == [("line-trip", (21, 22)), ("line-trip", (10, 21))]
    assert [trip.start for trip in result.trips] == pytest.approx([5.05, 8.1])
    last = result.actual.iloc[-1]
    assert (result.metrics["lost_mw"], last.lost_mw, last.attack_mw) == pytest.approx((LOAD_AT_21, LOAD_AT_21, 0))
    assert result.metrics["rocof_hz_per_s"] < 1.5  # the dead bus has no frequency that could jump
    assert (result.metrics["false_alarms"], result.metrics["alarm_before_relay"]) == (0, True)
    assert any("relays split the grid" in warning for warning in result.warnings)
    assert [note.text for note in result.plot().layout.annotations] == ["Line 21–22", "Line 10–21 +1"]
    assert "Branch 10–21 opened on overload" in result.report()
    assert "17.5 MW of load were cut off" in result.report()
    assert result.to_dict()["trips"][0]["branch"] == [21, 22]


def test_the_trips_played_as_disturbances_give_the_same_run(cascade):
    samples, simulation = played(cascade)
    scripted, _ = played(cascade.replace(protection=None, disturbances=simulation.trips))
    np.testing.assert_allclose(samples[-1].channels, scripted[-1].channels)
    assert not any(sample.announced for sample in samples)


@pytest.mark.parametrize("plant", ["nonlinear", "linear"])
def test_an_overload_must_last_without_a_break(cascade, plant):
    def trips(**keys):
        scenario = cascade.replace(plant=plant, duration=7, attacks=[hbf.LoadSwitching(bus=21, mw=25, start=2, **keys)])
        return [trip.branch for trip in played(scenario)[1].trips]

    assert (trips(period=3, duty=0.9), trips(period=4, duty=0.9)) == ([], [(21, 22)])


def test_a_machine_trips_once_its_own_frequency_has_been_outside_for_the_delay():
    protection = {"generators": [57, 60.2], "delay": 0.1}
    scenario = hbf.Scenario("case14", duration=3, attacks=[hbf.LoadStep(bus=3, mw=-80, start=2)])
    samples, simulation = played(scenario.replace(protection=protection))
    first = next(sample for sample in samples if sample.frequencies.max() > 60.2)
    trip = simulation.trips[0]
    assert (trip.kind, trip.bus, trip.start) == ("generator-trip", 3, pytest.approx(first.time + 0.1))


def test_a_blackout_loses_all_the_load():
    attack = hbf.LoadStep(bus=18, mw=0.3, start=1.5)
    result = hbf.Scenario("ieee33", duration=9, attacks=[attack], protection={"generators": [59.99, 61]}).run()
    assert (result.outcome, result.metrics["lost_mw"]) == ("blackout", pytest.approx(3.715))
    assert "tripped on its frequency" in result.report()


def test_after_a_collapse_the_lost_load_is_not_known():
    result = hbf.Scenario("case14", duration=2, attacks=[hbf.LoadStep(bus=14, mw=900, start=1.2)]).run()
    assert (result.outcome, result.metrics["lost_mw"]) == ("voltage collapse", None)
    assert "not known, since the grid failed" in result.report()


@pytest.mark.parametrize(
    ("protection", "words"),
    [
        ({"overload": 120}, "Write 120 % as 1.2"),
        ({"overload": 0}, "protection.overload: should be greater than 0"),
        ({"overload_delay": -1}, "protection.overload_delay"),
        ({"generators": [61.8, 57]}, "a lowest and a highest"),
        ({"generators": [57]}, "a lowest and a highest"),
        ({"generators": [47.5, 51.5]}, "60 Hz must lie between"),
    ],
)
def test_bad_settings_are_named(protection, words):
    with pytest.raises(hbf.InputError, match=words):
        hbf.Scenario("case9", duration=1, protection=protection).check()
