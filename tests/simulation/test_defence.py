"""Botnets, relays, generation control, announcements and mismatch. The right values follow from the physics."""

import numpy as np
import pytest
from support import DATA

import grid_hbf as hbf
from grid_hbf.studies.sweep import varied

pytestmark = pytest.mark.slow
LOADS = {3: 94.2, 9: 29.5, 14: 14.9}  # MW in case14, whose demand is 259 MW


def step(**keys):
    return {"kind": "step", "start": 2.0} | keys


def played(case="case14", **fields):
    simulation = hbf.Simulation(hbf.Scenario(case, **fields))
    return list(simulation), simulation


@pytest.mark.parametrize("size", [{"mw": 13.86}, {"share": 0.1}, {"kind": "profile", "points": [(0, 13.86)]}])
def test_a_botnet_shares_its_size_in_proportion_to_load(size):
    samples, _ = played(duration=0.1, attacks=[step(bus=list(LOADS), start=0, **size)])
    assert samples[-1].attack_mw == pytest.approx({bus: mw / 10 for bus, mw in LOADS.items()})


def test_switching_off_more_than_a_bus_draws_is_warned_of():
    for mw, warned in ((-3.5, False), (-4, True)):
        assert ("bus 11" in " ".join(played(duration=2.1, attacks=[step(bus=11, mw=mw)])[1].warnings)) == warned


@pytest.mark.parametrize("plant", ["nonlinear", "linear"])
def test_relays_shed_after_their_delay_and_the_harm_is_measured(plant, tmp_path):
    protection = {"shedding": [[59.8, 0.1], [59.0, 0.1]]}
    result = hbf.Scenario(
        "case14", duration=5, plant=plant, sensors="pmu", protection=protection, attacks=[step(bus=4, mw=60)]
    ).run()
    actual, metrics, weights = result.actual, result.metrics, np.array(result.grid["inertia"])
    centre = actual.filter(like="freq_").to_numpy() @ weights / weights.sum()
    assert metrics["first_relay_s"] == pytest.approx(actual.time[centre < 59.8].iloc[0] + 0.15)
    assert (actual.shed_mw.iloc[-1], metrics["shed_mw"], metrics["alarm_before_relay"]) == pytest.approx(
        (25.9, 25.9, 1)
    )
    assert metrics["nadir_hz"] == pytest.approx(centre.min())
    assert metrics["rocof_hz_per_s"] == pytest.approx(60 * 60 / (2 * weights.sum()), rel=0.1)
    assert metrics["lowest_voltage_pu"] == pytest.approx(result.truth.filter(like="vm_").min(axis=None), abs=1e-4)
    assert [event.buses for event in result.events] == [pytest.approx({4: 60}, rel=0.1)]
    result.save(tmp_path / "run")
    assert len(hbf.monitor_source("case14", tmp_path / "run").events) == 1
    assert "25.9 MW of load were shed" in hbf.Result.load(tmp_path / "run").report()


@pytest.mark.parametrize("plant", ["nonlinear", "linear"])
def test_generation_control_takes_up_the_error_with_its_time_constant(plant):
    samples, _ = played(duration=32, rate=10, agc=20, plant=plant, attacks=[step(bus=4, mw=20)])
    early, late = (samples[at].frequencies.mean() - 60 for at in (120, 320))
    assert late / early == pytest.approx(np.exp(-1), rel=0.1)


@pytest.mark.parametrize(
    ("attacks", "told", "when", "found"),
    [
        ([], (3, 12, 2.9), 0, {}),
        ([], (3, 15, 2), 2.8, {}),
        ([step(bus=9, mw=8, start=3)], (3, 15, 2), 0, {9: 8}),
        ([step(bus=9, mw=8)], (3, 15, 2), 0, {9: 8}),
        ([step(bus=3, mw=25)], (3, 15, 2), 0, {3: 25}),
        ([], (3, 15, 9), 0, {3: 15}),
    ],
    ids=["roughly", "late", "attack later", "attack elsewhere at once", "attack beyond it", "another time"],
)
def test_only_what_goes_beyond_an_announcement_is_an_attack(attacks, told, when, found):
    samples, simulation = played(
        duration=4.5, ambient=0.01, attacks=attacks, disturbances=[hbf.LoadChange(bus=3, mw=15, start=2)]
    )
    monitor = hbf.Monitor(simulation.model)
    for sample in samples:
        if abs(sample.time - when) < 1e-6:
            monitor.announce(*told)
        monitor.step(sample.packets)
    assert [event.buses for event in monitor.events] == [pytest.approx(found, rel=0.15)] * bool(found)
    assert [entry for sample in samples for entry in sample.announced] == [(3, 15, 2)]


def test_a_mismatched_plant_rests_elsewhere_and_follows_its_seed():
    scenario = varied(
        hbf.Scenario(DATA / "cases" / "five_v33.raw", duration=0.5, sensors="all"), {"mismatch.reactance": 0.1}
    )
    scenario = varied(scenario, {"mismatch.loading": 0.1, "mismatch.inertia": 0.2})
    first, again, other = ([s.channels for s in hbf.Simulation(scenario.replace(seed=seed))] for seed in (1, 1, 2))
    np.testing.assert_allclose([first[-1], again[0]], [first[0]] * 2, atol=1e-6)
    assert min(abs(first[0] - other[0]).max(), abs(first[0] - scenario.model.operating_point).max()) > 0.1


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"protection": {"shedding": [[49.5, 0.1]]}}, "protection.shedding: .* under 60 Hz"),
        ({"protection": {"shedding": [[59.5, 10]]}}, "protection.shedding: each stage"),
        ({"mismatch": {"inertai": 0.1}}, "mismatch.inertai: .*'inertia'"),
        ({"agc": 0}, "agc: "),
        ({"attacks": [step(bus=[3, 99], mw=1)]}, r"attack\[1\].bus: case14 has no bus 99"),
        ({"attacks": [step(bus=[], mw=1)]}, "a list of them"),
    ],
)
def test_bad_values_are_named_by_their_key(fields, message):
    with pytest.raises(hbf.InputError, match=message):
        hbf.Scenario("case14", duration=1, **fields).check()
