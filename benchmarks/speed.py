"""Speed and memory against peers, measured in the same run. Name parts to run only those."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import ROOT, in_fresh_process, peak_megabytes, report, timed_command, times
from filterpy.kalman import KalmanFilter
from threadpoolctl import threadpool_limits

import grid_hbf as hbf
from grid_hbf.monitor.bank import load_steps
from grid_hbf.monitor.design import design_for
from grid_hbf.studies.paper import benchmark

ANDES = ROOT / ".venv-andes" / "bin" / "python"


def _filterpy_step(machines: int, channels: int, threads: tuple[int | None, ...] = (1, None)) -> float:
    """The median predict and update, with whichever number of threads suits it best."""
    random, medians = np.random.default_rng(0), []
    for count in threads:
        kalman = KalmanFilter(3 * machines, channels)
        kalman.F = 0.95 * np.linalg.qr(random.normal(size=kalman.F.shape))[0]
        kalman.H = random.normal(size=kalman.H.shape)
        readings = random.normal(size=(max(10, 80_000 // channels**2 * 10), channels))
        with threadpool_limits(count):
            medians.append(np.median(times(lambda z, kalman=kalman: (kalman.predict(), kalman.update(z)), readings)))
    return min(medians)


def _victim(model: hbf.Model, start: float) -> hbf.LoadStep:
    at = int(np.argsort(model.load_mw)[-len(model.load_mw) // 10])
    return hbf.LoadStep(bus=model.load_buses[at], mw=0.4 * model.load_mw[at], start=start)


def _monitor_steps(case: str, hostile: bool, rate: int, seconds: float) -> dict:
    model = hbf.Scenario(case, duration=1, rate=rate).model
    trouble = {"channel": hbf.Channel(loss=0.05, inject=5), "attacks": _victim(model, start=3)}
    scenario = hbf.Scenario(case, duration=seconds, rate=rate, ambient=0.01, **(trouble if hostile else {}))
    packets = [sample.packets for sample in hbf.Simulation(scenario)]
    began = time.perf_counter()
    monitor = hbf.Monitor(model)
    design_seconds = time.perf_counter() - began
    taken = times(monitor.step, packets)[rate + 1 :]
    design = design_for(model, 0.01)
    table, steady = load_steps(design).table, design.filter()
    matrices = [table.reshape(-1, table.shape[2]), design.system.transition, design.system.measurement]
    matrices += [steady.whitener, steady.gain]
    vectors = [np.ones(matrix.shape[1], matrix.dtype) for matrix in matrices]
    floor = np.median(times(lambda _: [m @ v for m, v in zip(matrices, vectors, strict=True)], range(100)))
    return {
        "machines": len(model.machines),
        "taken": taken,
        "floor": floor,
        "design": design_seconds,
        "megabytes": peak_megabytes(),
        "events": [str(event) for event in monitor.events],
    }


def step() -> None:
    for case, target in (("case39", 2), ("case118", 0.25), ("case300", 0.25), ("case1354pegase", 0.05)):
        run = in_fresh_process(_monitor_steps, case, False, 60, 20)
        ours, theirs = np.median(run["taken"]), _filterpy_step(run["machines"], 2 * run["machines"])
        figure = (
            f"{1e3 * ours:.3f} ms, {ours / theirs:.3f} × FilterPy's {1e3 * theirs:.3f} ms; "
            f"{ours / run['floor']:.1f} × reading its matrices; design {run['design']:.2f} s; {run['megabytes']:.0f} MB"
        )
        report(f"Step, {case} ({run['machines']} machines)", figure, f"{target} ×", ours <= target * theirs)


def large() -> None:
    for case, rate, megabytes in (("case1354pegase", 60, 1000), ("case2869pegase", 30, 3000)):
        for hostile in (False, True):
            run = in_fresh_process(_monitor_steps, case, hostile, rate, 30)
            taken = run["taken"]
            on_time, busy = np.mean(taken <= 1 / rate), taken.mean() * rate
            figure = (
                f"{on_time:.2%} of frames within 1/{rate} s; median {1e3 * np.median(taken):.1f} ms "
                f"({np.median(taken) / run['floor']:.1f} × reading), longest {taken.max():.2f} s, {busy:.0%} busy; "
                f"design {run['design']:.1f} s; {run['megabytes']:.0f} MB; {run['events']}"
            )
            met = (on_time >= 0.99 if rate == 60 else busy < 1) and run["megabytes"] < megabytes
            report(f"{case}, {'loss, fakes and an attack' if hostile else 'quiet'}", figure, "real time", met)


def _voltages(buses: list[int]) -> list[str]:
    return [f"{kind}_{bus}" for bus in buses for kind in ("va", "vm")]


def _through_an_alarm(case: str, fields: dict) -> dict:
    """On one thread, in a process of its own. The attack starts at 4 s."""
    threadpool_limits(1)
    scenario = hbf.Scenario(case, ambient=0.01, **fields)
    packets, began = [sample.packets for sample in hbf.Simulation(scenario)], time.perf_counter()
    monitor, rate = hbf.Monitor(scenario.model), int(scenario.rate)
    design, taken = time.perf_counter() - began, times(monitor.step, packets)
    figures = design, np.median(taken[rate + 1 : 4 * rate]), taken[4 * rate : 7 * rate].mean(), taken[rate + 1 :].max()
    return {"figures": np.array(figures), "taken": taken, "megabytes": peak_megabytes(), "events": monitor.events}


def pmus() -> None:
    for case, stride, targets in (("case300", 1, (80, 0.04, 0.2, 2)), ("case1354pegase", 3, (60, 0.02, 0.05, 0.5))):
        model = hbf.build_model(case)
        sensors, victim = _voltages(sorted(model.describe()["buses"])[::stride]), _victim(model, start=4)
        run = in_fresh_process(_through_an_alarm, case, {"duration": 7, "sensors": sensors, "attacks": victim})
        unit = _filterpy_step(len(model.machines), len(sensors), (1,))
        report(f"{case}, {len(sensors) // 2} PMUs", f"FilterPy takes {1e3 * unit:.0f} ms; {[*map(str, run['events'])]}")
        names = "design", "quiet frame", "mean of the 3 s after the attack", "worst frame"
        for name, seconds, target in zip(names, run["figures"], targets, strict=True):
            report(
                f"  {name}", f"{1e3 * seconds:.1f} ms, {seconds / unit:.3g} ×", f"{target} ×", seconds <= target * unit
            )


def largest() -> None:
    model = hbf.build_model("case9241pegase", rate=30)
    buses = sorted(model.describe()["buses"])[::30][:300]
    _, victim = max((mw, bus) for mw, bus in zip(model.load_mw, model.load_buses, strict=True) if bus in buses)
    attack = hbf.LoadStep(bus=victim, mw=300, start=4)
    fields = {"duration": 30, "rate": 30, "sensors": _voltages(buses), "attacks": attack}
    run = in_fresh_process(_through_an_alarm, "case9241pegase", fields)
    (design, quiet, after, worst), behind = run["figures"], [0.0]
    for seconds in run["taken"]:
        behind.append(max(behind[-1] + seconds - 1 / 30, 0))
    figure = (
        f"design {design:.0f} s; quiet frame {1e3 * quiet:.1f} ms, {1e3 * after:.0f} ms in the 3 s after the attack, "
        f"worst {worst:.2f} s; {run['taken'].mean() * 30:.0%} busy, {max(behind):.1f} s behind at most and "
        f"{behind[-1]:.1f} s at the end; {run['megabytes']:.0f} MB; {[*map(str, run['events'])]}"
    )
    met = behind[-1] < 1 and run["megabytes"] < 6000 and [[*event.buses] for event in run["events"]] == [[victim]]
    report(f"case9241pegase, 300 PMUs, 300 MW at bus {victim}", figure, "real time, 6 GB", met)


def placement() -> None:
    def hardest(buses: list[int]) -> float:
        return max(row.smallest_mw for row in hbf.detectability(model.with_sensors(_voltages(buses))))

    model, random, began = hbf.build_model("case118"), np.random.default_rng(2026), time.perf_counter()
    buses, seconds = hbf.place_sensors(model, 20).buses, time.perf_counter() - began
    ours, others = hardest(buses), np.array([hardest(random.choice(118, 20, replace=False) + 1) for _ in range(20)])
    figure = (
        f"{seconds:.0f} s; the hardest attack is {ours:.1f} MW, which beats {np.sum(ours < others)} of 20 random "
        f"placements ({others.min():.1f} to {others.max():.1f} MW)"
    )
    report("20 PMUs on case118", figure, "a minute, 19", seconds < 60 and np.sum(ours < others) >= 19)


def start() -> None:
    seconds = min(timed_command("--help") for _ in range(5))
    report("--help", f"{seconds:.2f} s", "0.3 s", seconds < 0.3)
    with tempfile.TemporaryDirectory() as folder:
        for case, target in (("case118", 5), ("case1354pegase", 30)):
            (scenario := Path(folder, "first.toml")).write_text(f'case = "{case}"\nduration = 0.02')
            seconds = timed_command("run", scenario)
            report(f"Command to first frame, {case}", f"{seconds:.1f} s", f"{target} s", seconds < target)


def plant() -> None:
    """Both simulators are judged against ANDES at a tiny step. ANDES gets the largest step that is as accurate."""
    if not ANDES.exists():
        report("Plant against ANDES", "skipped; 'make bench' installs ANDES in an environment of its own")
        return
    for case, bus, mw in (("case39", 16, 120), ("case118", 59, 60)):
        scenario = hbf.Scenario(case, duration=10, attacks=[hbf.LoadStep(bus=bus, mw=mw, start=1)])
        simulation, began = hbf.Simulation(scenario), time.perf_counter()
        ours = np.array([sample.frequencies - 60 for sample in simulation])
        seconds = time.perf_counter() - began
        job = {
            "case": str(ROOT / "cases" / "networks" / f"{case}.m"),
            "machines": [vars(machine) for machine in scenario.model.machines],
            "bus": bus,
            "mw": mw,
            "steps": [1920, 60, 120, 240, 480],
        }
        peer = [ANDES, Path(__file__).with_name("andes_peer.py")]
        done = subprocess.run(peer, input=json.dumps(job), capture_output=True, text=True, check=True)
        exact, *runs = json.loads(done.stdout.splitlines()[-1])
        scale = np.linalg.norm(exact["hz"])
        error = np.linalg.norm(ours - exact["hz"]) / scale
        errors = [np.linalg.norm(np.subtract(run["hz"], exact["hz"])) / scale for run in runs]
        fair = next((at for at, theirs in enumerate(errors) if theirs <= max(error, 1e-3)), -1)
        ratio = runs[fair]["seconds"] / seconds
        figure = (
            f"{seconds:.2f} s at error {error:.1e}; ANDES {runs[fair]['seconds']:.1f} s at {errors[fair]:.1e} "
            f"(step 1/{runs[fair]['steps']} s): {ratio:.1f} × faster. At 1/60 s it takes {runs[0]['seconds']:.1f} s "
            f"with error {errors[0]:.1e}"
        )
        report(f"Plant, {case}, 10 s", figure, "10 ×", ratio >= 10)


def detailed() -> None:
    """WECC 179 with its own .dyr file, from ANDES's package. The bar is ANDES at one step a frame."""
    if not ANDES.exists():
        report("Detailed plant against ANDES", "skipped; 'make bench' installs ANDES in an environment of its own")
        return
    done = subprocess.run(
        [ANDES, Path(__file__).with_name("andes_wecc.py")], capture_output=True, text=True, check=True
    )
    theirs = json.loads(done.stdout.splitlines()[-1])
    loads, step = {"p": [1, 0, 0], "q": [1, 0, 0]}, hbf.LoadStep(bus=33, mw=200, start=1)
    scenario = hbf.Scenario(theirs["raw"], machines=theirs["dyr"], duration=15, loads=loads, attacks=[step])
    simulation, began = hbf.Simulation(scenario), time.perf_counter()
    with threadpool_limits(1):
        frames = sum(1 for _ in simulation)
    seconds = time.perf_counter() - began
    ratios = {steps: taken / seconds for steps, taken in theirs["seconds"].items()}
    figure = f"{seconds:.2f} s for {frames} frames; " + ", ".join(
        f"{r:.1f} × ANDES at 1/{s} s" for s, r in ratios.items()
    )
    report("Detailed plant, WECC 179, 15 s", figure, "real time, 3 ×", seconds < 15 and ratios["60"] >= 3)


def general() -> None:
    """FilterPy predicts each component and updates it with each packet; it is spared the pruning and merging."""
    experiment = benchmark()
    packets, bayes, m = experiment.simulate(0)[2], experiment.build_filter(), experiment.matrices
    ours = min(times(experiment.build_filter().step, packets).sum() for _ in range(3))
    plain, joint = KalmanFilter(5, 5), KalmanFilter(7, 5)
    plain.F, plain.H, plain.Q = m["transition_matrix"], m["measurement_matrix"], m["process_noise"]
    joint.F[:5], joint.Q = np.hstack([plain.F, m["input_matrix"]]), np.pad(plain.Q, (0, 2))
    joint.H = np.hstack([plain.H, m["feedthrough_matrix"]])
    plain.R = joint.R = m["measurement_noise"]
    theirs = 0.0
    for estimate, rows in zip(map(bayes.step, packets), packets[1:], strict=False):
        began = time.perf_counter()
        for mixture in (estimate.safe, estimate.attacked):
            for mean, covariance in zip(mixture.means, mixture.covariances, strict=True):
                for kalman in (plain, joint):  # each component has a child under either hypothesis
                    extra = kalman.dim_x - 5
                    kalman.x, kalman.P = np.pad(mean[:5], (0, extra)), np.pad(covariance[:5, :5], (0, extra))
                    kalman.P[5:, 5:] = 50 * np.eye(extra)
                    kalman.predict()
                    for packet in rows:
                        kalman.x, kalman.P = kalman.x_prior, kalman.P_prior
                        kalman.update(packet)
                        _ = kalman.log_likelihood
        theirs += time.perf_counter() - began
    figure = f"{1e3 * ours / len(packets):.2f} ms a step, {theirs / ours:.1f} × faster than FilterPy in a loop"
    report("General filter, ten fakes a frame", figure, "5 ×", theirs >= 5 * ours)


def study() -> None:
    one, two = (timed_command("study", "random-victim", "--runs", 120, "--workers", count) for count in (1, 2))
    report(
        "Study of 120 runs",
        f"{one:.1f} s on one worker, {two:.1f} s on two: {one / two:.2f} ×",
        "1.7 ×",
        one >= 1.7 * two,
    )


def _monitor_file(path: Path) -> tuple[float, float]:
    from grid_hbf.streams.monitoring import follow

    began = time.perf_counter()
    follow(hbf.Feed("case39", path), hbf.MonitorSettings(), thin=True)
    return time.perf_counter() - began, peak_megabytes()


def recording() -> None:
    with tempfile.TemporaryDirectory() as folder:
        figures = []
        for seconds in (120, 1200):
            scenario = hbf.Scenario("case39", duration=seconds, ambient=0.01, plant="linear")
            rows = [[sample.time, *sample.packets[0]] for sample in hbf.Simulation(scenario)]
            header = ",".join(["time", *scenario.model.channels])
            np.savetxt(path := Path(folder, f"{seconds}.csv"), rows, "%.7f", ",", header=header, comments="")
            figures.append(in_fresh_process(_monitor_file, path))
    (short, little), (long, much) = figures
    figure = f"2 min in {short:.1f} s and {little:.0f} MB; 20 min in {long:.1f} s and {much:.0f} MB"
    report("Recording of case39", figure, "linear time, flat memory", long < 11 * short and much < 1.2 * little)


if __name__ == "__main__":
    os.environ["GRID_HBF_CACHE"] = os.devnull  # every design is timed from nothing
    for part in (step, large, pmus, largest, placement, start, plant, detailed, general, study, recording):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
