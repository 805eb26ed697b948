import json
import shutil
import sys

import numpy as np
import pytest
from scipy import stats
from support import DATA, interrupt, run_command, running, wait_for

import grid_hbf as hbf
from grid_hbf.studies import statistics
from grid_hbf.studies.sweep import parse_values, varied

pytestmark = pytest.mark.slow
RUNS = 4
SWEEP = {"attack.mw": [0.1, 12]}
OPTIONS = {"sweep": SWEEP, "detectors": ["monitor", "chi-square"]}


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    machines = shutil.copy(DATA / "recordings" / "case9-classical" / "machines.csv", tmp_path_factory.mktemp("inputs"))
    attack = hbf.LoadStep(bus="random", mw=5, start=1.5)
    return hbf.Scenario("case9", machines=machines, duration=2.3, rate=30, ambient=0.01, attacks=[attack])


@pytest.fixture(scope="module")
def alone(scenario):
    return hbf.run_study(scenario, RUNS, workers=1, **OPTIONS)


def test_a_sweep_shows_what_is_detectable(alone):
    table = alone.table.set_index(["detector", "attack.mw"])
    assert table.loc["monitor"].detection_rate.tolist() == [0, 1]
    assert table.loc[("monitor", 12)].delay_s <= table.loc[("chi-square", 12)].delay_s
    assert len({victims[0] for victims in alone.runs.victims}) > 1
    assert len(alone.plot().data) > 5


def test_curves_trade_false_alarms_for_detections_and_rise_with_the_size(alone):
    for _, curve in alone.roc.groupby("detector"):
        assert curve.false_alarms_per_hour.is_monotonic_increasing and curve.detection_rate.is_monotonic_increasing
        assert (curve.false_alarms_per_hour.iloc[0], curve.detection_rate.iloc[0] >= 0.5) == (0, True)
        assert curve.detection_rate.iloc[-1] == 1
    assert alone.by_size.query("detector == 'monitor'")[["attack_mw", "detection_rate"]].to_numpy().tolist() == [
        [0.1, 0],
        [12, 1],
    ]
    assert len(alone.plot_curves().data) == 6


def test_an_empty_choice_of_detectors_means_the_usual_ones(scenario):
    study = hbf.run_study(scenario, 1, detectors={}, workers=1)
    assert {"monitor", "chi-square"} <= set(study.table.detector)


@pytest.mark.long
def test_two_workers_give_the_metrics_of_one(scenario, alone):
    assert hbf.run_study(scenario, RUNS, workers=2, **OPTIONS).metrics == alone.metrics


@pytest.mark.long
def test_a_dask_cluster_gives_the_same_although_a_worker_dies(scenario, alone, tmp_path):
    dask, quiet = (
        [sys.executable, "-m", "dask"],
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    with running("scheduler", "--port", 0, "--scheduler-file", tmp_path / "s.json", *quiet, command=dask):
        where = json.loads(wait_for(lambda: (tmp_path / "s.json").exists() and (tmp_path / "s.json").read_text()))[
            "address"
        ]
        worker = ("worker", where, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path, *quiet)
        with running(*worker, command=dask) as doomed, running(*worker, command=dask):
            import distributed

            with distributed.Client(where) as client:
                client.wait_for_workers(2, timeout=60)
            hidden = scenario.machines.with_suffix(".hidden")

            def midway(share):
                if share > 0.2 and doomed.poll() is None:
                    doomed.kill()
                    doomed.wait()
                    scenario.machines.rename(hidden)  # the workers must not need our disk

            try:
                metrics = hbf.run_study(scenario, RUNS, scheduler=where, progress=midway, **OPTIONS).metrics
            finally:
                hidden.rename(scenario.machines)
    assert metrics == alone.metrics


@pytest.mark.long
def test_an_interrupted_study_keeps_its_runs_and_resumes(scenario, alone, tmp_path):
    scenario.save(path := tmp_path / "s.toml")
    words = (
        "study",
        path,
        "--sweep",
        "attack.mw=0.1,12",
        "--detectors",
        "monitor,chi-square",
        "--out",
        (out := tmp_path / "out"),
    )
    with running(*words, "--runs", 500, "--workers", 2) as process:
        wait_for(lambda: (out / "runs.jsonl").exists() and (out / "runs.jsonl").read_text().count("\n") > 2)
        interrupt(process)
    with (out / "runs.jsonl").open("a") as file:
        file.write('{"point": 0, "ru')
    resumed = json.loads(run_command(*words, "--runs", RUNS, "--workers", 1, "--json").stdout)
    assert resumed["timing"]["resumed_runs"] > 2
    assert resumed["metrics"] == alone.metrics
    assert (out / "report.html").exists()
    with pytest.raises(hbf.InputError, match="another study"):
        hbf.run_study(scenario.replace(ambient=0), 1, out=out, **OPTIONS)


def test_any_key_can_be_swept(scenario):
    changed = varied(scenario, {"channel.loss": 0.2, "attack[1].share": 0.1, "monitor.ambient": 0.02, "sensors": "pmu"})
    assert (changed.channel.loss, changed.attacks[0].mw, changed.monitor.ambient, changed.sensors) == (
        0.2,
        None,
        0.02,
        "pmu",
    )
    assert parse_values("0.5,linear,3") == [0.5, "linear", 3]
    with pytest.raises(hbf.InputError, match="Did you mean 'loss'"):
        varied(scenario, {"channel.los": 0.2})


def test_intervals_are_scipys():
    wilson = stats.binomtest(7, 20).proportion_ci(method="wilson")
    assert list(statistics.proportion([1] * 7 + [0] * 13).values()) == pytest.approx([0.35, *wilson])
    values = np.random.default_rng(0).random(41)
    assert list(statistics.median(list(values)).values())[1:] == pytest.approx(
        stats.quantile_test(values).confidence_interval()
    )
    assert list(statistics.rate(3, 2).values())[1:] == pytest.approx(stats.chi2.ppf([0.025, 0.975], [6, 8]) / 4)


@pytest.mark.long
def test_the_papers_experiments_are_redrawn(tmp_path):
    printed = run_command("paper", "--runs", 3, "--workers", 1, "--out", tmp_path / "paper").stdout
    results = json.loads((tmp_path / "paper" / "results.json").read_text())
    assert results["claims"][0][1] == "yes"
    assert results["claims"][0][0] in printed
    assert len(results["means"]) == 10
    assert np.mean(results["means"]["injection"]["probability"][60:]) > 2 * np.mean(
        results["means"]["injection"]["probability"][:50]
    )
