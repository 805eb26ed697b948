"""The parts of `make bench` that time other programs: FilterPy's Kalman filter, and ANDES."""

import json
import subprocess
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
from common import ANDES, ROOT, report, times
from filterpy.kalman import KalmanFilter
from threadpoolctl import threadpool_limits

import grid_hbf as hbf
from grid_hbf.studies.paper import benchmark

NO_ANDES = "skipped; 'make bench' installs ANDES in an environment of its own"
EXACT_STEPS = 1920  # a second; ANDES's answer at this step stands for the truth
ACCURATE_ENOUGH = 1e-3  # relative RMS error; ANDES is never asked for less

# The paper's benchmark.
STATES = 5
ATTACK_INPUTS = 2
ATTACK_VARIANCE = 50


def filterpy_step(machines: int, channels: int, threads: tuple[int | None, ...] = (1, None)) -> float:
    """Return the median seconds of one predict and update, with whichever number of threads suits FilterPy best."""
    rng = np.random.default_rng(0)
    medians = []
    for count in threads:
        kalman = KalmanFilter(3 * machines, channels)
        kalman.F = 0.95 * np.linalg.qr(rng.normal(size=kalman.F.shape))[0]
        kalman.H = rng.normal(size=kalman.H.shape)
        repeats = max(10, 80_000 // channels**2 * 10)
        with threadpool_limits(count):
            medians.append(_median_step(kalman, rng.normal(size=(repeats, channels))))
    return min(medians)


def _median_step(kalman: KalmanFilter, readings: np.ndarray) -> float:
    def step(reading: np.ndarray) -> None:
        kalman.predict()
        kalman.update(reading)

    return np.median(times(step, readings))


def _ask_andes(script: str, job: dict | None = None):
    """Run a script in ANDES's environment, and return the JSON of its last line."""
    command = [ANDES, Path(__file__).with_name(script)]
    done = subprocess.run(command, input=json.dumps(job), capture_output=True, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def _relative_error(hz: np.ndarray | list, exact: list) -> float:
    return np.linalg.norm(np.subtract(hz, exact)) / np.linalg.norm(exact)


def plant() -> None:
    """Time the plant against ANDES, which gets the largest step that is as accurate.

    Both are judged against ANDES at a tiny step.
    """
    if not ANDES.exists():
        report("Plant against ANDES", NO_ANDES)
        return
    for case, bus, mw in (("case39", 16, 120), ("case118", 59, 60)):
        scenario = hbf.Scenario(case, duration=10, attacks=[hbf.LoadStep(bus=bus, mw=mw, start=1)])
        simulation = hbf.Simulation(scenario)
        began = time.perf_counter()
        hz = np.array([sample.frequencies - 60 for sample in simulation])
        seconds = time.perf_counter() - began

        job = {
            "case": str(ROOT / "cases" / "networks" / f"{case}.m"),
            "machines": [vars(machine) for machine in scenario.model.machines],
            "bus": bus,
            "mw": mw,
            "steps": [EXACT_STEPS, 60, 120, 240, 480],
        }
        exact, *runs = _ask_andes("andes_peer.py", job)
        error = _relative_error(hz, exact["hz"])
        for run in runs:
            run["error"] = _relative_error(run["hz"], exact["hz"])
        coarsest = runs[0]
        fair = next((run for run in runs if run["error"] <= max(error, ACCURATE_ENOUGH)), runs[-1])
        ratio = fair["seconds"] / seconds
        figure = (
            f"{seconds:.2f} s at error {error:.1e}; ANDES {fair['seconds']:.1f} s at {fair['error']:.1e} "
            f"(step 1/{fair['steps']} s): {ratio:.1f} × faster. At 1/60 s it takes {coarsest['seconds']:.1f} s "
            f"with error {coarsest['error']:.1e}"
        )
        report(f"Plant, {case}, 10 s", figure, "10 ×", ratio >= 10)


def detailed() -> None:
    """Time the plant on WECC 179 with its own .dyr file, from ANDES's package. The bar is ANDES at one step a frame."""
    if not ANDES.exists():
        report("Detailed plant against ANDES", NO_ANDES)
        return
    theirs = _ask_andes("andes_wecc.py")
    impedances = {"p": [1, 0, 0], "q": [1, 0, 0]}
    attack = hbf.LoadStep(bus=33, mw=200, start=1)
    scenario = hbf.Scenario(theirs["raw"], machines=theirs["dyr"], duration=15, loads=impedances, attacks=[attack])
    simulation = hbf.Simulation(scenario)
    began = time.perf_counter()
    with threadpool_limits(1):
        frames = sum(1 for _ in simulation)
    seconds = time.perf_counter() - began
    ratios = {steps: taken / seconds for steps, taken in theirs["seconds"].items()}
    comparison = ", ".join(f"{ratio:.1f} × ANDES at 1/{steps} s" for steps, ratio in ratios.items())
    figure = f"{seconds:.2f} s for {frames} frames; {comparison}"
    report("Detailed plant, WECC 179, 15 s", figure, "real time, 3 ×", seconds < 15 and ratios["60"] >= 3)


def _filterpy_pair(matrices: dict[str, np.ndarray]) -> tuple[KalmanFilter, KalmanFilter]:
    """Return a filter of the state alone, and one of the state and the attack."""
    safe = KalmanFilter(STATES, STATES)
    safe.F = matrices["transition_matrix"]
    safe.H = matrices["measurement_matrix"]
    safe.Q = matrices["process_noise"]
    safe.R = matrices["measurement_noise"]
    attacked = KalmanFilter(STATES + ATTACK_INPUTS, STATES)
    attacked.F[:STATES] = np.hstack([safe.F, matrices["input_matrix"]])
    attacked.H = np.hstack([safe.H, matrices["feedthrough_matrix"]])
    attacked.Q = np.pad(safe.Q, (0, ATTACK_INPUTS))
    attacked.R = safe.R
    return safe, attacked


def _update_component(kalman: KalmanFilter, mean: np.ndarray, covariance: np.ndarray, packets: np.ndarray) -> None:
    """Predict one component of the mixture, and update it with each packet in turn."""
    inputs = kalman.dim_x - STATES
    kalman.x = np.pad(mean[:STATES], (0, inputs))
    kalman.P = np.pad(covariance[:STATES, :STATES], (0, inputs))
    kalman.P[STATES:, STATES:] = ATTACK_VARIANCE * np.eye(inputs)
    kalman.predict()
    for packet in packets:
        kalman.x = kalman.x_prior
        kalman.P = kalman.P_prior
        kalman.update(packet)
        _ = kalman.log_likelihood  # FilterPy computes it on demand


def general() -> None:
    """Time the general filter against FilterPy's filters in a loop, which are spared the pruning and merging."""
    experiment = benchmark()
    frames = experiment.simulate(0)[2]
    ours = min(times(experiment.build_filter().step, frames).sum() for _ in range(3))

    bernoulli = experiment.build_filter()
    kalmans = _filterpy_pair(experiment.matrices)
    theirs = 0.0
    for packets, next_packets in pairwise(frames):
        estimate = bernoulli.step(packets)
        began = time.perf_counter()
        for mixture in (estimate.safe, estimate.attacked):
            for mean, covariance in zip(mixture.means, mixture.covariances, strict=True):
                for kalman in kalmans:  # each component has a child under either hypothesis
                    _update_component(kalman, mean, covariance, next_packets)
        theirs += time.perf_counter() - began
    figure = f"{1e3 * ours / len(frames):.2f} ms a step, {theirs / ours:.1f} × faster than FilterPy in a loop"
    report("General filter, ten fakes a frame", figure, "5 ×", theirs >= 5 * ours)
