"""Data sets, against single runs of the same seeds."""

import numpy as np
import pandas as pd
import pytest
from support import run_command

import grid_hbf as hbf

pytestmark = pytest.mark.slow
STEP = {"kind": "step", "bus": "random", "mw": {"uniform": [5, 20]}, "start": {"uniform": [0.2, 0.6]}}
SCENARIO = hbf.Scenario("case14", duration=1, rate=30, seed=5, sensors="pmu", ambient=0.01, attacks=[STEP])


def test_the_command_on_two_workers_writes_what_one_worker_returns(tmp_path):
    SCENARIO.save(tmp_path / "s.toml")
    done = run_command("dataset", tmp_path / "s.toml", "--runs", 6, "--workers", 2, "--out", tmp_path / "set")
    assert "6 run(s) of 31 frames, with 28 channels and 11 load buses, takes 0.058 MB" in done.stderr
    data = hbf.make_dataset(SCENARIO, 6, workers=1)
    np.testing.assert_equal(dict(np.load(tmp_path / "set" / "data.npz")), data)
    assert hbf.Scenario.load(tmp_path / "set") == SCENARIO

    for run, row in pd.read_csv(tmp_path / "set" / "runs.csv").iterrows():
        is_attacked = np.outer(data["time"] > row["attack[1].start"], data["load_buses"] == row["attack[1].bus"])
        np.testing.assert_allclose(data["attack_mw"][run], row["attack[1].mw"] * is_attacked)
        alone = hbf.Simulation(SCENARIO.replace(seed=row.seed))
        np.testing.assert_array_equal(data["readings"][run], [sample.packets[0] for sample in alone])


def test_lost_packets_are_empty_and_injected_ones_are_left_out():
    (clean,) = hbf.make_dataset(SCENARIO, 1, workers=1)["readings"]
    (hostile,) = hbf.make_dataset(SCENARIO.replace(channel={"loss": 0.3, "inject": 4}), 1, workers=1)["readings"]
    is_lost = np.isnan(hostile).all(axis=1)
    assert 2 < is_lost.sum() < 20
    np.testing.assert_array_equal(hostile[~is_lost], clean[~is_lost])


def test_a_grid_that_fails_leaves_its_last_frames_empty(tmp_path):
    scenario = SCENARIO.replace(duration=2, attacks=[hbf.LoadStep(bus=14, mw=900, start=0.5)])
    data = hbf.make_dataset(scenario, 1, out=tmp_path / "set", workers=1)
    (row,) = pd.read_csv(tmp_path / "set" / "runs.csv").itertuples()
    assert row.outcome != "completed"
    assert np.isnan(data["attack_mw"][0]).all(axis=1).tolist() == (data["time"] > row.end_s + 1e-9).tolist()


def test_a_victim_without_load_gets_a_label_too():
    data = hbf.make_dataset(SCENARIO.replace(attacks=[STEP | {"bus": 7, "mw": 5}]), 1, workers=1)
    assert data["load_buses"][data["attack_mw"][0, -1] > 1].tolist() == [7]


@pytest.mark.parametrize(
    ("duration", "runs", "words"),
    [(86_400, 1_000_000, "GB, but the free memory"), (1, 0, "between 1 and"), (1, 2.5, "between 1 and")],
)
def test_what_cannot_be_made_is_refused_before_any_run(duration, runs, words, tmp_path):
    with pytest.raises(hbf.InputError, match=words):
        hbf.make_dataset(SCENARIO.replace(duration=duration), runs, out=tmp_path / "set")
    assert list(tmp_path.iterdir()) == []


def test_a_full_disk_and_a_used_folder_are_refused(tmp_path, monkeypatch):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(hbf.InputError, match="not empty"):
        hbf.make_dataset(SCENARIO, 1, out=tmp_path)
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": 100}))
    with pytest.raises(hbf.InputError, match="the disk of"):
        hbf.make_dataset(SCENARIO, 1, out=tmp_path / "set")
