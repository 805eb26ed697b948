"""The monitor on runs that ANDES simulated, with noise and an angle offset added."""

import numpy as np
import pytest
from support import recording, system_inputs, watch

import grid_hbf as hbf
from grid_hbf.model import physics_of


def events_of(system, name, change=lambda model, rows: rows):
    names, table, truth = recording(system, name)
    model = hbf.build_model(*system_inputs(system), sensors=names[1:])
    rows = table[:, 1:] + model.noise * np.random.default_rng(0).normal(size=table[:, 1:].shape)
    rows = physics_of(model).sensors.wrap(change(model, rows) + 2.9 * physics_of(model).sensors.per_radian)
    return watch(model, rows)[1], truth


@pytest.mark.parametrize(
    ("system", "name"),
    [
        ("case14-classical", "two-bus"),
        ("case14-classical", "step-b"),
        ("case14-classical", "step-b.pmu"),
        ("case39-governed", "step-b"),
    ],
)
def test_steps_are_found_sized_and_timed(system, name):
    (event,), truth = events_of(system, name)
    assert len(event.buses) == len(truth)
    assert all(event.candidates[attack["bus"]] > 0.1 for attack in truth)
    assert sorted(event.buses.values()) == pytest.approx(sorted(attack["mw"] for attack in truth), rel=0.1)
    assert 0 < event.alarm - truth[0]["start"] < 0.25
    assert (event.start, event.stop) == pytest.approx((truth[0]["start"], truth[0]["stop"]), abs=0.05)


@pytest.mark.slow
def test_an_oscillation_has_its_frequency_and_amplitude():
    (event,), (truth,) = events_of("case14-classical", "sine")
    assert event.hz == pytest.approx(truth["hz"], rel=0.02)
    assert event.mw == pytest.approx(truth["mw"], rel=0.1)
    assert event.candidates[truth["bus"]] > 0.1


@pytest.mark.parametrize(
    ("system", "name"),
    [("case14-classical", "line-trip"), ("case14-classical", "line-trip.pmu"), ("case39-governed", "line-trip")],
)
@pytest.mark.slow
def test_a_trip_is_a_trip(system, name):
    (event,), (truth,) = events_of(system, name)
    assert (event.kind, event.branch) == ("line-trip", (truth["from_bus"], truth["to_bus"]))


@pytest.mark.parametrize(("name", "kinds"), [("ambient", []), ("step-b", ["load"]), ("line-trip.pmu", ["line-trip"])])
@pytest.mark.slow
def test_data_without_noise_are_not_taken_for_frozen_or_replayed(name, kinds):
    names, table, _ = recording("case14-classical", name)
    model = hbf.build_model(*system_inputs("case14-classical"), sensors=names[1:])
    assert [event.kind for event in watch(model, table[:, 1:].round(4))[1]] == kinds


def off_nominal(model, rows):
    turning = 2 * np.pi * np.arange(len(rows))[:, None] / 60 * physics_of(model).sensors.per_radian
    return rows + 0.08 * (turning + (physics_of(model).sensors.kind == "freq"))


def other_operating_point(model, rows):
    return rows + np.linspace(-0.2, 0.2, len(model.channels)) * physics_of(model).sensors.per_radian


def noisier(model, rows):
    return rows + 3 * model.noise * np.random.default_rng(1).normal(size=rows.shape)


def gappy(model, rows):
    rows = np.where(np.random.default_rng(2).random(rows.shape) < 0.1, np.nan, rows)
    rows[:200, 1] = rows[400:, 7] = np.nan
    return rows


def spiky(model, rows):
    return rows + (np.random.default_rng(3).random(rows.shape) < 0.002)


@pytest.mark.parametrize("change", [off_nominal, other_operating_point, noisier, gappy, spiky])
@pytest.mark.slow
def test_ordinary_flaws_raise_no_alarm_and_hide_no_attack(change):
    assert events_of("case14-classical", "ambient", change)[0] == []
    (event,), _ = events_of("case14-classical", "step-b", change)
    assert event.candidates[9] > 0.1
    assert sum(event.buses.values()) == pytest.approx(6.5, rel=0.15)


@pytest.mark.parametrize("name", ["step-b", "line-trip", "ambient"])
@pytest.mark.reference
def test_a_detailed_machine_model_raises_no_burst_of_alarms(name):
    from support import reference

    folder = reference("recordings", "ieee39-detailed")
    model, table = (
        hbf.build_model(folder / "case.m", folder / "machines.csv"),
        np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1),
    )
    events = watch(model, table[:, 1:] + np.random.default_rng(4).normal(0, 0.002, table[:, 1:].shape))[1]
    kinds = [event.kind for event in events if event.kind != "reactive"]  # the exciters, which this model lacks
    assert kinds == {"step-b": ["load"], "line-trip": ["line-trip"], "ambient": []}[name]
    assert len(events) <= 2 * len(kinds)
