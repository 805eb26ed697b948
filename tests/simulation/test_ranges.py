"""Numbers that are drawn from the seed."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import grid_hbf as hbf


def uniform(low, high):
    return {"uniform": [low, high]}


def scenario(**keys):
    return hbf.Scenario("case14", duration=0.1, attacks=[{"kind": "step", "bus": 3, "mw": 1} | keys])


def drawn(scenario, seed):
    return hbf.Simulation(scenario.replace(seed=seed)).scenario


def test_draws_are_even_and_independent_and_whole_where_they_must_be():
    ranged = scenario(bus=uniform(3, 6), mw=uniform(5, 20), start=uniform(1, 2))
    attacks = [drawn(ranged, seed).attacks[0] for seed in range(150)]
    assert {attack.bus for attack in attacks} == {3, 4, 5, 6}
    sizes = [attack.mw for attack in attacks]
    assert stats.kstest(sizes, stats.uniform(5, 15).cdf).pvalue > 0.001
    assert stats.pearsonr(sizes, [attack.start for attack in attacks]).pvalue > 0.001


@settings(max_examples=20)
@given(seed=st.integers(0, 2**62), low=st.floats(-100, 100), width=st.floats(0, 100))
def test_a_draw_is_within_its_range_whatever_else_is_drawn(seed, low, width):
    mw = uniform(low, low + width)
    alone = drawn(scenario(mw=mw), seed).attacks[0].mw
    assert low <= alone <= low + width
    assert drawn(scenario(mw=mw, start=uniform(1, 2), bus="random"), seed).attacks[0].mw == alone


def test_a_saved_scenario_keeps_its_ranges_and_a_run_keeps_its_draws(tmp_path):
    profile = hbf.LoadProfile(bus=9, points=[[0, 0], [uniform(1, 2), uniform(3, 9)]], start=2)
    fault = hbf.Fault(bus=uniform(1, 14), start=2, stop=uniform(2.05, 2.1))
    botnet = hbf.LoadStep(bus=[uniform(2, 5), uniform(9, 14)], mw=5, start=2)
    ranged = hbf.Scenario("case14", duration=0.1, attacks=[profile, botnet], disturbances=[fault])
    ranged.save(tmp_path / "ranged.toml")
    assert "stop = { uniform = [2.05, 2.1] }" in (tmp_path / "ranged.toml").read_text()
    assert hbf.Scenario.load(tmp_path / "ranged.toml") == ranged
    ranged.run(seed=7).save(tmp_path / "run")
    assert "uniform = " not in (tmp_path / "run" / "scenario.toml").read_text()
    assert hbf.Scenario.load(tmp_path / "run") == drawn(ranged, 7)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"mw": uniform(20, 5)}, "mw: a range's lower end comes first"),
        ({"mw": {"normal": [5, 1]}}, "mw: a range is written as"),
        ({"mw": {"uniform": 5}}, "mw: a range is written as"),
        ({"mw": uniform(1, float("inf"))}, "mw: should be a finite number"),
        ({"start": uniform(-1, 1)}, "start: should be greater than or equal to 0"),
        ({"start": uniform(1, 3), "stop": uniform(2, 4)}, r"stop: should be later than start \(3 s\)"),
        ({"bus": uniform(3, 15)}, "bus: case14 has no bus 15"),
        ({"bus": uniform(3, 4.5)}, "bus: should be a bus number"),
    ],
)
def test_a_range_that_could_give_a_bad_draw_is_refused_for_every_seed(keys, words):
    with pytest.raises(hbf.InputError, match=words):
        scenario(**keys).check()


def test_every_whole_number_of_a_range_is_checked():
    trip = hbf.GeneratorTrip(bus=uniform(1, 6), start=2)
    with pytest.raises(hbf.InputError, match="no machine at bus 4"):
        hbf.Scenario("case14", duration=3, disturbances=[trip]).check()
