"""What a frame costs a minute after the last of several events, against the same frame of a grid that had none."""

import time

import numpy as np
from common import report
from scoreboard.sequels import UNLIKE_THE_MODEL
from threadpoolctl import threadpool_limits

import grid_hbf as hbf

LAST_EVENT = 18  # s
TIMED_FROM = LAST_EVENT + 60
TIMED_FOR = 30
MOST_RATIO = 1.5
# The case, its sensors, an attack's bus and MW, and a line
GRIDS = (
    ("case14", "pmu", 9, 10, (2, 4)),
    ("case39", "rotor", 16, 120, (4, 14)),
    ("case39", "pmu", 16, 120, (4, 14)),
    ("case118", "pmu", 59, 80, (23, 32)),
)


def _with_events(quiet: hbf.Scenario, bus: int, mw: float, line: tuple[int, int]) -> hbf.Scenario:
    """Add an oscillation, a short circuit, a line that stays open, an outage and an attack that goes on."""
    attacks = [
        {"kind": "sine", "bus": bus, "mw": mw / 2, "hz": 0.6, "start": 3, "stop": 6},
        {"kind": "dos", "start": 13, "stop": 15},
        {"kind": "step", "bus": bus, "mw": mw, "start": LAST_EVENT},
    ]
    disturbances = [
        {"kind": "fault", "bus": line[0], "reactance": 0.05, "start": 9, "stop": 9.08},
        {"kind": "line-trip", "branch": line, "start": 9.08},
    ]
    return quiet.replace(attacks=attacks, disturbances=disturbances)


def _late_frames(scenarios: list[hbf.Scenario]) -> np.ndarray:
    """Return the seconds of each late frame in each scenario. They take turns, since the machine's speed varies."""
    monitors = [hbf.Monitor(scenario.model) for scenario in scenarios]
    late = []
    for samples in zip(*map(hbf.Simulation, scenarios), strict=True):
        seconds = []
        for monitor, sample in zip(monitors, samples, strict=True):
            began = time.thread_time()
            monitor.step(sample.packets)
            _ = monitor.events  # as the command and the dashboard ask in every frame
            seconds.append(time.thread_time() - began)
        if samples[0].time >= TIMED_FROM:
            late.append(seconds)
    return np.array(late)


@threadpool_limits.wrap(1)
def aftermath() -> None:
    """Check that the monitor is as quick after events as before them."""
    for case, sensors, *events in GRIDS:
        quiet = hbf.Scenario(case, duration=TIMED_FROM + TIMED_FOR, sensors=sensors, seed=1, **UNLIKE_THE_MODEL)
        frames = _late_frames([quiet, _with_events(quiet, *events)])
        medians = 1e3 * np.median(frames, axis=0)
        means = 1e3 * frames.mean(axis=0)
        figure = f"median {medians[0]:.3f} → {medians[1]:.3f} ms, mean {means[0]:.3f} → {means[1]:.3f} ms"
        met = medians[1] <= MOST_RATIO * medians[0] and means[1] <= MOST_RATIO * means[0]
        report(f"A frame of {case} ({sensors}), without and after events", figure, f"{MOST_RATIO} ×", met)
