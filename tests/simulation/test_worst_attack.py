"""The worst attack, against a linear programme and against the monitor on runs that it was not tried on."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from support import run_command

import grid_hbf as hbf

pytestmark = pytest.mark.slow
CASE9 = hbf.Scenario("case9", duration=3.5, rate=20, plant="linear")


def played(base, attacks):
    """The largest deviation of any machine's frequency, and the most MW that are drawn in all."""
    samples = list(hbf.Simulation(base.replace(attacks=attacks)))
    most_mw = max(sum(map(abs, sample.attack_mw.values())) for sample in samples)
    return max(abs(sample.frequencies - 60).max() for sample in samples), most_mw


def optimum(model, mw, frames, columns):
    """The largest deviation at the end, over all attacks that are constant within a frame."""
    deviations = []
    for machine in range(3):
        powers = [np.linalg.matrix_power(model.transition_matrix, lag) for lag in range(frames)]
        weights = np.concatenate([(power @ model.input_matrix)[3 + machine, columns] for power in powers])
        in_each_frame = np.kron(np.eye(frames), np.ones(len(columns)))
        solution = linprog(np.r_[weights, -weights], np.hstack([in_each_frame] * 2), np.full(frames, mw))
        deviations.append(-solution.fun)
    return max(deviations)


@pytest.mark.parametrize(("buses", "columns"), [(None, [0, 1, 2]), ([9, 5], [0, 2]), (7, [1])])
def test_it_reaches_the_optimum_of_a_linear_programme(buses, columns):
    attacks = hbf.worst_attack(CASE9.model, 10, start=1, stop=3, buses=buses)
    assert {attack.bus for attack in attacks} <= {CASE9.model.load_buses[column] for column in columns}
    assert played(CASE9, attacks) == pytest.approx((optimum(CASE9.model, 10, 40, columns), 10), rel=1e-3)


@settings(max_examples=10)
@given(start=st.floats(0.1, 1), seconds=st.floats(0.06, 2), bus=st.sampled_from([5, 7, 9]), period=st.floats(0.2, 2))
def test_it_keeps_its_bound_and_beats_any_square_wave_between_the_same_times(start, seconds, bus, period):
    times = {"start": start, "stop": start + seconds}
    worst_hz, most_mw = played(CASE9, hbf.worst_attack(CASE9.model, 10, **times))
    rival_hz, _ = played(CASE9, [hbf.LoadSwitching(bus=bus, mw=10, period=period, **times)])
    assert most_mw <= 10 + 1e-9
    assert worst_hz > 0.97 * rival_hz  # frames may miss the very peak


@pytest.mark.long
def test_the_unseen_one_is_unseen_and_a_larger_one_is_not():
    base = hbf.Scenario("case14", duration=14, rate=30, ambient=0.01)
    attacks = hbf.worst_attack(base.model, 50, start=2, stop=12, unseen=True)
    tripled = [attack.replace(points=np.multiply(attack.points, (1, 3)).tolist()) for attack in attacks]
    assert sum(bool(base.replace(attacks=attacks).run(seed).events) for seed in range(6)) <= 1
    assert sum(bool(base.replace(attacks=tripled).run(seed).events) for seed in range(6)) >= 4
    least_seen = max(hbf.detectability(base.model), key=lambda row: row.smallest_mw)
    step = hbf.LoadStep(bus=least_seen.bus, mw=0.7 * least_seen.smallest_mw, start=2)
    still = base.replace(ambient=0)
    assert played(still, attacks)[0] > played(still, [step])[0]


def test_an_attacker_too_small_to_be_seen_need_not_hide():
    arguments = {"model": CASE9.model, "mw": 0.01, "start": 1.5, "stop": 2.5}
    assert hbf.worst_attack(**arguments, unseen=True) == hbf.worst_attack(**arguments)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mw": 0}, "mw: should be greater than 0"),
        ({"mw": float("nan")}, "mw: should be a finite number"),
        ({"start": -1}, "start: should be greater"),
        ({"stop": 1}, "between one frame and 300 s"),
        ({"stop": 1e6}, "between one frame and 300 s"),
        ({"buses": [99]}, "no bus 99"),
        ({"buses": []}, "buses: "),
    ],
)
def test_bad_arguments_are_named(changes, words):
    with pytest.raises(hbf.InputError, match=words):
        hbf.worst_attack(CASE9.model, **{"mw": 10, "start": 2, "stop": 3} | changes)


@pytest.mark.long
def test_the_command_saves_the_scenario_that_it_played(tmp_path):
    words = ("worst-attack", "case9", "--mw", 10, "--stop", 3, "--buses", 5, "--out", tmp_path / "worst.toml")
    facts = json.loads(run_command(*words, "--json").stdout)
    saved = hbf.Scenario.load(tmp_path / "worst.toml")
    assert (facts["buses"], facts["outcome"]) == ([5], "completed")
    assert abs(facts["deviation_hz"]) == pytest.approx(played(saved, saved.attacks)[0])
    assert "already exists" in run_command(*words, status=2).stderr
