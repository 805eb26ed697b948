"""The time and memory of a data set, and what the worst attacks do. These are parts of `make bench`."""

import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from common import COMMAND, MEGABYTE, in_parallel, report

import grid_hbf as hbf

DATASET_RUNS = 1000
UNSEEN_SEEDS = range(1000, 1040)  # `worst_attack` has tried none of these
# Each is a case, its sensors and the attacker's MW, which are about a twentieth of the load.
TARGETS = [("case14", "rotor", 13), ("case14", "pmu", 13), ("case39", "rotor", 300), ("case39", "pmu", 300)]
TIMES = {"start": 2, "stop": 30}


def dataset() -> None:
    """Make a data set of case14 with the command, on one worker and on two."""
    with tempfile.TemporaryDirectory() as folder:
        for workers in (1, 2):
            out = Path(folder, str(workers))
            seconds, megabytes = _measured(
                "dataset", "drawn-attacks", "--runs", DATASET_RUNS, "--workers", workers, "--out", out
            )
            stored = (out / "data.npz").stat().st_size / MEGABYTE
            figure = f"{seconds:.0f} s, {megabytes:.0f} MB in all processes, {stored:.0f} MB stored"
            report(f"{DATASET_RUNS} runs of case14 on {workers} worker(s)", figure)
        one, two = (np.load(Path(folder, name, "data.npz")) for name in "12")
        is_same = all(np.array_equal(one[name], two[name]) for name in one)
        report("The two data sets", "are the same" if is_same else "differ", "the same data", is_same)


def _measured(*words: object) -> tuple[float, float]:
    """Run `grid-hbf`. Return its seconds, and the most memory that it and its workers held together."""
    began = time.perf_counter()
    command = psutil.Popen([*COMMAND, *map(str, words)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    most_bytes = 0
    while command.poll() is None:
        with suppress(psutil.NoSuchProcess):
            processes = [command, *command.children(recursive=True)]
            most_bytes = max(most_bytes, sum(process.memory_info().rss for process in processes))
        time.sleep(0.1)
    if command.returncode:
        raise RuntimeError(f"grid-hbf {words[0]} failed.")
    return time.perf_counter() - began, most_bytes / MEGABYTE


def worst() -> None:
    """Set the worst unseen attack beside the worst of all, and count how often the monitor notices it after all."""
    for target, figure in zip(TARGETS, in_parallel(_worst_figures, TARGETS), strict=True):
        report("The worst attacks on {} with {} sensors, {} MW".format(*target), figure)


def _worst_figures(target: tuple[str, str, float]) -> str:
    case, sensors, mw = target
    base = hbf.Scenario(case, duration=TIMES["stop"] + 2, rate=30, sensors=sensors)
    bounded = base.replace(plant="linear", attacks=hbf.worst_attack(base.model, mw, **TIMES))
    began = time.perf_counter()
    unseen = base.replace(attacks=hbf.worst_attack(base.model, mw, **TIMES, unseen=True))
    seconds = time.perf_counter() - began

    peak_mw = max(sum(sample.attack_mw.values()) for sample in hbf.Simulation(unseen))
    noticed = sum(bool(unseen.replace(ambient=0.01).run(seed).events) for seed in UNSEEN_SEEDS)
    return (
        f"unseen, {peak_mw:.3g} MW ({peak_mw / base.model.load_mw.sum():.1%} of the load) move a frequency by "
        f"{_deviation_mhz(unseen):.0f} mHz, and are noticed in {noticed} of {len(UNSEEN_SEEDS)} runs; that took "
        f"{seconds:.0f} s to work out. Seen, on the linear plant: {_deviation_mhz(bounded):.0f} mHz"
    )


def _deviation_mhz(scenario: hbf.Scenario) -> float:
    return 1000 * max(abs(sample.frequencies - scenario.model.hz).max() for sample in hbf.Simulation(scenario))
