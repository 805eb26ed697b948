"""How accurate the monitor is: the scoreboard, false alarms, calibration, model error, routine events and endurance.

This is `make bench-accuracy`. With `ARGS=--help` it lists what can be chosen.
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import in_parallel, report
from endurance import endurance
from routine import faults, taps
from scoreboard import command

import grid_hbf as hbf
from grid_hbf.monitor.design import design_for

HOSTILE = hbf.Channel(loss=0.05, inject=5)
AMBIENT = 0.01  # σ of each load's drift, as a share of it
FALSE_ALARMS_PER_HOUR = 0.01  # the monitor's default
RATE = 60  # frames a second


def _false_alarms(seed: int, seconds: float, per_hour: float) -> int:
    """Count the events of a quiet run. The linear plant is twice as quick, and the same at 1 % drift."""
    scenario = hbf.Scenario("case39", duration=seconds, seed=seed, ambient=AMBIENT, channel=HOSTILE, plant="linear")
    monitor = hbf.Monitor(scenario.model, false_alarms_per_hour=per_hour)
    for sample in hbf.Simulation(scenario):
        monitor.step(sample.packets)
    return len(monitor.events)


def quiet() -> None:
    """Count the false alarms in ten hours, at the default setting."""
    alarms = sum(in_parallel(_false_alarms, range(10), [3600] * 10, [FALSE_ALARMS_PER_HOUR] * 10))
    report("False alarms in ten hours of case39", str(alarms), "none", alarms == 0)


def rate() -> None:
    """Check that the setting of false alarms an hour means what it says."""
    alarms = sum(in_parallel(_false_alarms, range(100, 104), [900] * 4, [60] * 4))
    report("False alarms in an hour, set to 60", str(alarms), "20 to 180", 20 <= alarms <= 180)


def _cusum_threshold(energy: np.ndarray, frame_rate: float) -> float:
    """Return the threshold at which Page's test has the monitor's false-alarm rate, rather than merely less.

    It is log(frames between false alarms), lowered by Siegmund's correction for the overshoot. `energy` is the
    squared size of the attack's signature in each frame after the onset.
    """
    threshold = np.log(3600 * frame_rate / FALSE_ALARMS_PER_HOUR)
    crossing = min(np.searchsorted(energy.cumsum() / 2, threshold), len(energy) - 1)
    stride = np.sqrt(energy[crossing])
    for_small_strides = np.exp(-0.583 * stride)
    for_large_strides = min(2 / stride**2, np.exp(-1.75))
    return threshold + np.log(max(for_small_strides, for_large_strides))


def cusum_delay(model: hbf.Model, packets: list[np.ndarray], bus: int, mw: float, onset: int) -> int:
    """Return the frames until Page's test alarms, told the bus, the size and the exact operating point.

    It takes the greatest log likelihood ratio over onsets, from the innovations of a Kalman filter with the same
    noise model as the monitor's.
    """
    design = design_for(model, AMBIENT)
    steady = design.filter()
    system = design.system
    effect = mw * design.effects.unit_effects[:, design.effects.mw[design.physics.nodes([bus])]]
    signature = design.signatures().of(effect, design.signatures().ages).reshape(-1, len(model.channels))
    energy = (signature**2).sum(axis=1)
    threshold = _cusum_threshold(energy, model.rate)

    state = np.zeros(system.size)
    ratios = np.full(len(energy), -np.inf)  # by the age of the onset
    for frame, rows in enumerate(packets):
        state = system.advance(state)
        innovation = steady.whitener @ (rows[0] - model.operating_point - system.measurement @ state)
        state += steady.gain @ innovation
        ratios = np.r_[0, ratios[:-1]] + signature @ innovation - energy / 2
        if frame >= onset and ratios.max() > threshold:
            return frame - onset + 1
    return len(packets) - onset


class AttackScore(NamedTuple):
    """How the monitor told one attack. The delays are in frames."""

    is_in_credible_set: bool
    is_covered: bool
    is_named: bool
    delay: float
    cusum_delay: float


def _credible_set(event: hbf.Event) -> list[int]:
    """Return the leading candidates that hold 90 % of the probability."""
    cumulative = np.cumsum(list(event.candidates.values()))
    return list(event.candidates)[: np.searchsorted(cumulative, 0.9) + 1]


def random_attack(case: str, seed: int) -> AttackScore:
    """Score a step at a random load bus, of 2 to 10 times the smallest detectable there. A quarter go downwards."""
    rng = np.random.default_rng([seed, 7])
    quiet_run = hbf.Scenario(case, duration=4.2, ambient=AMBIENT, seed=seed)
    model = quiet_run.model
    limits = hbf.detectability(model)
    victim = limits[rng.integers(len(limits))]
    mw = victim.smallest_mw * 2 * 5 ** rng.random() * rng.choice([1, 1, 1, -1])
    start = rng.uniform(2, 2.5)
    onset = int(start * RATE) + 1

    scenario = quiet_run.replace(attacks=[hbf.LoadStep(bus=victim.bus, mw=mw, start=start)])
    packets = [sample.packets for sample in hbf.Simulation(scenario)]
    monitor = hbf.Monitor(model)
    for rows in packets:
        monitor.step(rows)
    best_delay = cusum_delay(model, packets, victim.bus, mw, onset)

    event = next((event for event in monitor.events if event.kind == "load"), None)
    if event is None:
        return AttackScore(False, False, False, np.inf, best_delay)
    low, high = event.intervals.get(victim.bus) or next(iter(event.intervals.values()))
    return AttackScore(
        is_in_credible_set=victim.bus in _credible_set(event),
        is_covered=low <= mw <= high,
        is_named=list(event.buses) == [victim.bus],
        delay=round(event.alarm * RATE) - onset + 1,
        cusum_delay=best_delay,
    )


def calibration() -> None:
    """Check that the probabilities and intervals are honest, and the alarm about as early as it can be."""
    for case in ("case14", "case39", "case118"):
        scores = pd.DataFrame(in_parallel(random_attack, [case] * 200, range(200)))
        credible = scores["is_in_credible_set"].mean()
        covered = scores["is_covered"].mean()
        named = scores["is_named"].mean()
        delay = scores["delay"].median()
        best_delay = scores["cusum_delay"].median()
        figure = (
            f"in the 90 % set {credible:.1%}, interval covers {covered:.1%}, named first {named:.1%}, "
            f"median delay {delay:g} frames against CUSUM's {best_delay:g}"
        )
        met = credible >= 0.85 and covered >= 0.9 and delay <= 1.5 * best_delay + 1
        report(f"200 random attacks on {case}", figure, "85 %, 90 %, 1.5 × + 1", met)


def mismatch() -> None:
    """Compare the detectors on steps of 10 to 160 MW, on a grid that is not the model, seen by 13 placed PMUs."""
    scenario = hbf.Scenario(
        "case39",
        duration=8,
        ambient=AMBIENT,
        sensors=hbf.place_sensors(hbf.build_model("case39"), 13).sensors,
        mismatch={"inertia": 0.15, "reactance": 0.03, "loading": 0.03},
    )
    tables = []
    for number, mw in enumerate((10, 20, 40, 80, 160)):
        attack = hbf.LoadStep(bus="random", mw=mw, start=5)
        first_seed = 1000 + 20 * number  # each size has seeds of its own
        tables.append(hbf.run_study(scenario.replace(seed=first_seed, attacks=attack), runs=20).runs)
    for name, runs in pd.concat(tables).groupby("detector", sort=False):
        by_size = runs.groupby(runs["attack_mw"].round())["detected"].sum().to_dict()
        figure = (
            f"detected {runs['detected'].sum()} ({by_size} of 20 by MW), located {runs['located'].eq(True).sum()}, "
            f"median delay {1e3 * runs['delay_s'].dropna().median():.0f} ms, "
            f"{runs['false_alarms'].sum()} false alarms in {runs['quiet_s'].sum():.0f} quiet s"
        )
        report(f"100 steps under model error, {name}", figure)


if __name__ == "__main__":
    parts = (calibration, rate, quiet, mismatch, faults, taps, endurance)
    sys.exit(command.main({part.__name__: part for part in parts}))
