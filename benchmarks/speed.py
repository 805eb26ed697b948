"""The speed and the memory of the monitor and the commands. This is `make bench`; name parts to run only those.

Times differ between machines, so many are also given as multiples of a peer's time in the same run.
"""

import os
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from aftermath import aftermath
from common import in_fresh_process, peak_megabytes, report, run_parts, timed_command, times
from peers import detailed, filterpy_step, general, plant
from planning_cases import psse, texas
from research import dataset, worst
from threadpoolctl import threadpool_limits

import grid_hbf as hbf
from grid_hbf.monitor.design import design_for

AMBIENT = 0.01  # σ of each load's drift, as a share of it
ATTACK_START = 4  # s, in the runs with PMUs


@dataclass(frozen=True)
class Timing:
    """The monitor's times on one scenario, in seconds."""

    rate: int  # frames a second
    design: float
    frames: np.ndarray
    megabytes: float
    events: list[hbf.Event]

    @property
    def after_learning(self) -> np.ndarray:
        return self.frames[self.rate + 1 :]

    @property
    def quiet_frame(self) -> float:
        return np.median(self.frames[self.rate + 1 : ATTACK_START * self.rate])

    @property
    def frame_after_attack(self) -> float:
        """The mean over the three seconds after the attack starts."""
        return self.frames[ATTACK_START * self.rate : (ATTACK_START + 3) * self.rate].mean()

    @property
    def events_in_words(self) -> list[str]:
        return [str(event) for event in self.events]


def _time_monitor(scenario: hbf.Scenario) -> Timing:
    packets = [sample.packets for sample in hbf.Simulation(scenario)]
    began = time.perf_counter()
    monitor = hbf.Monitor(scenario.model)
    design = time.perf_counter() - began
    frames = times(monitor.step, packets)
    return Timing(int(scenario.rate), design, frames, peak_megabytes(), monitor.events)


def _reading_time(model: hbf.Model) -> float:
    """Return the time to multiply each matrix of a quiet step by a vector, which no step can beat."""
    design = design_for(model, AMBIENT)
    table = design.load_steps.table
    steady = design.filter()
    matrices = [table.reshape(-1, table.shape[2]), design.system.transition, design.system.measurement]
    matrices += [steady.whitener, steady.gain]
    pairs = [(matrix, np.ones(matrix.shape[1], matrix.dtype)) for matrix in matrices]
    return np.median(times(lambda _: [matrix @ vector for matrix, vector in pairs], range(100)))


def _large_step(model: hbf.Model, start: float) -> hbf.LoadStep:
    """Return a step of 40 % in the smallest load of the largest tenth."""
    load = int(np.argsort(model.load_mw)[-len(model.load_mw) // 10])
    return hbf.LoadStep(bus=model.load_buses[load], mw=0.4 * model.load_mw[load], start=start)


def _time_with_rotors(case: str, is_hostile: bool, rate: int, seconds: float) -> tuple[Timing, float, int]:
    """Return the timing, the time to read the step's matrices, and the number of machines."""
    scenario = hbf.Scenario(case, duration=seconds, rate=rate, ambient=AMBIENT)
    model = scenario.model
    if is_hostile:
        scenario = scenario.replace(channel=hbf.Channel(loss=0.05, inject=5), attacks=_large_step(model, start=3))
    return _time_monitor(scenario), _reading_time(model), len(model.machines)


def step() -> None:
    """Time a quiet frame with rotor sensors, against FilterPy."""
    for case, target in (("case39", 2), ("case118", 0.25), ("case300", 0.25), ("case1354pegase", 0.05)):
        timing, reading, machines = in_fresh_process(_time_with_rotors, case, False, 60, 20)
        ours = np.median(timing.after_learning)
        theirs = filterpy_step(machines, 2 * machines)
        figure = (
            f"{1e3 * ours:.3f} ms, {ours / theirs:.3f} × FilterPy's {1e3 * theirs:.3f} ms; "
            f"{ours / reading:.1f} × reading its matrices; design {timing.design:.2f} s; {timing.megabytes:.0f} MB"
        )
        report(f"Step, {case} ({machines} machines)", figure, f"{target} ×", ours <= target * theirs)


def large() -> None:
    """Check that large grids with rotor sensors keep real time."""
    for case, rate, most_megabytes in (("case1354pegase", 60, 1000), ("case2869pegase", 30, 3000)):
        for is_hostile, setting in ((False, "quiet"), (True, "loss, fakes and an attack")):
            timing, reading, _ = in_fresh_process(_time_with_rotors, case, is_hostile, rate, 30)
            frames = timing.after_learning
            on_time = np.mean(frames <= 1 / rate)
            busy = frames.mean() * rate
            figure = (
                f"{on_time:.2%} of frames within 1/{rate} s; median {1e3 * np.median(frames):.1f} ms "
                f"({np.median(frames) / reading:.1f} × reading), longest {frames.max():.2f} s, {busy:.0%} busy; "
                f"design {timing.design:.1f} s; {timing.megabytes:.0f} MB; {timing.events_in_words}"
            )
            keeps_up = on_time >= 0.99 if rate == 60 else busy < 1
            report(f"{case}, {setting}", figure, "real time", keeps_up and timing.megabytes < most_megabytes)


def _voltages(buses: list[int]) -> list[str]:
    return [f"{kind}_{bus}" for bus in buses for kind in ("va", "vm")]


def _time_on_one_thread(case: str, fields: dict) -> Timing:
    threadpool_limits(1)
    return _time_monitor(hbf.Scenario(case, ambient=AMBIENT, **fields))


def pmus() -> None:
    """Time the design and the frames around an alarm with PMUs. The targets are multiples of FilterPy's step."""
    for case, stride, targets in (("case300", 1, (80, 0.04, 0.2, 2)), ("case1354pegase", 3, (60, 0.02, 0.05, 0.5))):
        model = hbf.build_model(case)
        buses = sorted(model.describe()["buses"])[::stride]
        sensors = _voltages(buses)
        fields = {"duration": 7, "sensors": sensors, "attacks": _large_step(model, ATTACK_START)}
        timing = in_fresh_process(_time_on_one_thread, case, fields)
        theirs = filterpy_step(len(model.machines), len(sensors), threads=(1,))
        report(f"{case}, {len(buses)} PMUs", f"FilterPy takes {1e3 * theirs:.0f} ms; {timing.events_in_words}")
        figures = {
            "design": timing.design,
            "quiet frame": timing.quiet_frame,
            "mean of the 3 s after the attack": timing.frame_after_attack,
            "worst frame": timing.after_learning.max(),
        }
        for (name, seconds), target in zip(figures.items(), targets, strict=True):
            figure = f"{1e3 * seconds:.1f} ms, {seconds / theirs:.3g} ×"
            report(f"  {name}", figure, f"{target} ×", seconds <= target * theirs)


def _backlog(timing: Timing) -> list[float]:
    """Return the seconds by which the monitor would be behind a live stream, after each frame."""
    behind = [0.0]
    for seconds in timing.frames:
        behind.append(max(behind[-1] + seconds - 1 / timing.rate, 0))
    return behind


def largest() -> None:
    """Check that 9,241 buses with 300 PMUs keep real time, and that an attack there is named."""
    model = hbf.build_model("case9241pegase", rate=30)
    buses = sorted(model.describe()["buses"])[::30][:300]
    _, victim = max((mw, bus) for mw, bus in zip(model.load_mw, model.load_buses, strict=True) if bus in buses)
    attack = hbf.LoadStep(bus=victim, mw=300, start=ATTACK_START)
    fields = {"duration": 30, "rate": 30, "sensors": _voltages(buses), "attacks": attack}
    timing = in_fresh_process(_time_on_one_thread, "case9241pegase", fields)
    behind = _backlog(timing)
    figure = (
        f"design {timing.design:.0f} s; quiet frame {1e3 * timing.quiet_frame:.1f} ms, "
        f"{1e3 * timing.frame_after_attack:.0f} ms in the 3 s after the attack, "
        f"worst {timing.after_learning.max():.2f} s; {timing.frames.mean() * timing.rate:.0%} busy, "
        f"{max(behind):.1f} s behind at most and {behind[-1]:.1f} s at the end; "
        f"{timing.megabytes:.0f} MB; {timing.events_in_words}"
    )
    is_named = [list(event.buses) for event in timing.events] == [[victim]]
    met = behind[-1] < 1 and timing.megabytes < 6000 and is_named
    report(f"case9241pegase, 300 PMUs, 300 MW at bus {victim}", figure, "real time, 6 GB", met)


def _hardest_attack(model: hbf.Model, buses: list[int]) -> float:
    """Return the MW that PMUs at these buses need to see an attack wherever it is."""
    return max(limit.smallest_mw for limit in hbf.detectability(model.with_sensors(_voltages(buses))))


def placement() -> None:
    """Time the placing of 20 PMUs, and compare it with 20 random placements."""
    model = hbf.build_model("case118")
    began = time.perf_counter()
    buses = hbf.place_sensors(model, 20).buses
    seconds = time.perf_counter() - began
    ours = _hardest_attack(model, buses)
    rng = np.random.default_rng(2026)
    others = np.array([_hardest_attack(model, rng.choice(118, 20, replace=False) + 1) for _ in range(20)])
    beaten = np.sum(ours < others)
    figure = (
        f"{seconds:.0f} s; the hardest attack is {ours:.1f} MW, which beats {beaten} of 20 random "
        f"placements ({others.min():.1f} to {others.max():.1f} MW)"
    )
    report("20 PMUs on case118", figure, "a minute, 19", seconds < 60 and beaten >= 19)


def start() -> None:
    """Time the command from its start to its first frame."""
    seconds = min(timed_command("--help") for _ in range(5))
    report("--help", f"{seconds:.2f} s", "0.3 s", seconds < 0.3)
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder, "first.toml")
        for case, target in (("case118", 5), ("case1354pegase", 30)):
            scenario.write_text(f'case = "{case}"\nduration = 0.02')
            seconds = timed_command("run", scenario)
            report(f"Command to first frame, {case}", f"{seconds:.1f} s", f"{target} s", seconds < target)


def study() -> None:
    """Time a study on one worker and on two."""
    one = timed_command("study", "random-victim", "--runs", 120, "--workers", 1)
    two = timed_command("study", "random-victim", "--runs", 120, "--workers", 2)
    figure = f"{one:.1f} s on one worker, {two:.1f} s on two: {one / two:.2f} ×"
    report("Study of 120 runs", figure, "1.7 ×", one >= 1.7 * two)


def _monitor_file(path: Path) -> tuple[float, float]:
    """Return the seconds and the megabytes that the command's way through a recording takes."""
    from grid_hbf.streams.monitoring import follow  # only here, so that the other parts' memory is without it

    began = time.perf_counter()
    follow(hbf.Feed("case39", path), hbf.MonitorSettings(), thin=True)
    return time.perf_counter() - began, peak_megabytes()


def _time_recording(seconds: int) -> tuple[float, float]:
    scenario = hbf.Scenario("case39", duration=seconds, ambient=AMBIENT, plant="linear")
    rows = [[sample.time, *sample.packets[0]] for sample in hbf.Simulation(scenario)]
    header = ",".join(["time", *scenario.model.channels])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "recording.csv")
        np.savetxt(path, rows, "%.7f", ",", header=header, comments="")
        return in_fresh_process(_monitor_file, path)


def recording() -> None:
    """Check that a recording ten times as long takes ten times as long, in the same memory."""
    short_seconds, short_mb = _time_recording(120)
    long_seconds, long_mb = _time_recording(1200)
    figure = f"2 min in {short_seconds:.1f} s and {short_mb:.0f} MB; "
    figure += f"20 min in {long_seconds:.1f} s and {long_mb:.0f} MB"
    met = long_seconds < 11 * short_seconds and long_mb < 1.2 * short_mb
    report("Recording of case39", figure, "linear time, flat memory", met)


if __name__ == "__main__":
    os.environ["GRID_HBF_CACHE"] = os.devnull  # every design is timed from nothing
    monitor_parts = (step, aftermath, large, pmus, largest, placement, start)
    run_parts(*monitor_parts, plant, detailed, psse, texas, general, study, recording, dataset, worst)
