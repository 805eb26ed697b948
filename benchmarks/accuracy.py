"""False alarms, calibration, delay and endurance of the monitor. Name parts to run only those."""

import sys
import time

import numpy as np
import pandas as pd
import psutil
from common import in_parallel, report, times

import grid_hbf as hbf
from grid_hbf.monitor.design import design_for

HOSTILE = hbf.Channel(loss=0.05, inject=5)


def _quiet_run(seed: int, seconds: float, per_hour: float) -> int:
    """On the linear plant, which is twice as quick and the same at 1 % drift."""
    scenario = hbf.Scenario("case39", duration=seconds, seed=seed, ambient=0.01, channel=HOSTILE, plant="linear")
    monitor = hbf.Monitor(scenario.model, false_alarms_per_hour=per_hour)
    for sample in hbf.Simulation(scenario):
        monitor.step(sample.packets)
    return len(monitor.events)


def quiet() -> None:
    alarms = sum(in_parallel(_quiet_run, range(10), [3600] * 10, [0.01] * 10))
    report("False alarms in ten hours of case39", str(alarms), "none", alarms == 0)


def rate() -> None:
    alarms = sum(in_parallel(_quiet_run, range(100, 104), [900] * 4, [60] * 4))
    report("False alarms in an hour, set to 60", str(alarms), "20 to 180", 20 <= alarms <= 180)


def cusum_delay(model: hbf.Model, packets: list[np.ndarray], bus: int, mw: float, onset: int) -> int:
    """Frames until Page's test alarms, told the bus, the size and the exact operating point.

    It takes the greatest log likelihood ratio over onsets, from the innovations of a Kalman filter with the same
    noise model. The threshold log(frames between false alarms) is lowered by the overshoot (Siegmund), so that its
    false-alarm rate equals the monitor's 0.01 an hour rather than merely staying below it.
    """
    design = design_for(model, 0.01)
    steady, system, effects = design.filter(), design.system, design.effects
    effect = mw * effects.atoms[:, effects.mw[design.physics.nodes([bus])]]
    signature = design.signatures().of(effect, design.signatures().ages).reshape(-1, len(model.channels))
    energy = (signature**2).sum(axis=1)
    threshold = np.log(3600 * model.rate / 0.01)
    stride = np.sqrt(energy[min(np.searchsorted(energy.cumsum() / 2, threshold), len(energy) - 1)])
    threshold += np.log(max(np.exp(-0.583 * stride), min(2 / stride**2, np.exp(-1.75))))
    state, ratios = np.zeros(system.size), np.full(len(energy), -np.inf)
    for frame, rows in enumerate(packets):
        state = system.advance(state)
        white = steady.whitener @ (rows[0] - model.operating_point - system.measurement @ state)
        state += steady.gain @ white
        ratios = np.r_[0, ratios[:-1]] + signature @ white - energy / 2
        if frame >= onset and ratios.max() > threshold:
            return frame - onset + 1
    return len(packets) - onset


def random_attack(case: str, seed: int) -> tuple[bool, bool, bool, float, float]:
    """One step at a random load bus, of 2 to 10 times the smallest detectable there, a quarter of them downwards."""
    random, quiet_run = np.random.default_rng([seed, 7]), hbf.Scenario(case, duration=4.2, ambient=0.01, seed=seed)
    model, limits = quiet_run.model, hbf.detectability(quiet_run.model)
    victim = limits[random.integers(len(limits))]
    mw = victim.smallest_mw * 2 * 5 ** random.random() * random.choice([1, 1, 1, -1])
    start = random.uniform(2, 2.5)
    simulation = hbf.Simulation(quiet_run.replace(attacks=[hbf.LoadStep(bus=victim.bus, mw=mw, start=start)]))
    packets, monitor, onset = [sample.packets for sample in simulation], hbf.Monitor(model), int(start * 60) + 1
    for rows in packets:
        monitor.step(rows)
    oracle = cusum_delay(model, packets, victim.bus, mw, onset)
    if not (events := [event for event in monitor.events if event.kind == "load"]):
        return False, False, False, np.inf, oracle
    event = events[0]
    credible = list(event.candidates)[: np.searchsorted(np.cumsum(list(event.candidates.values())), 0.9) + 1]
    low, high = event.intervals.get(victim.bus) or next(iter(event.intervals.values()))
    named = list(event.buses) == [victim.bus]
    return victim.bus in credible, low <= mw <= high, named, round(event.alarm * 60) - onset + 1, oracle


def calibration() -> None:
    for case in ("case14", "case39", "case118"):
        runs = np.array(in_parallel(random_attack, [case] * 200, range(200)), float)
        (credible, covered, named), (ours, oracle) = runs[:, :3].mean(axis=0), np.median(runs[:, 3:], axis=0)
        figure = (
            f"in the 90 % set {credible:.1%}, interval covers {covered:.1%}, named first {named:.1%}, "
            f"median delay {ours:g} frames against CUSUM's {oracle:g}"
        )
        met = credible >= 0.85 and covered >= 0.9 and ours <= 1.5 * oracle + 1
        report(f"200 random attacks on {case}", figure, "85 %, 90 %, 1.5 × + 1", met)


def mismatch() -> None:
    """Steps of 10 to 160 MW at a random bus of a grid that is not the model, seen by 13 placed PMUs."""
    scenario = hbf.Scenario(
        "case39",
        duration=8,
        seed=1000,
        ambient=0.01,
        sensors=hbf.place_sensors(hbf.build_model("case39"), 13).sensors,
        mismatch={"inertia": 0.15, "reactance": 0.03, "loading": 0.03},
        attacks=[hbf.LoadStep(bus="random", mw=1, start=5)],
    )
    sizes = 10, 20, 40, 80, 160  # each with seeds of its own
    studies = [
        hbf.run_study(scenario.replace(seed=1000 + 20 * k, attacks=scenario.attacks[0].replace(mw=mw)), runs=20)
        for k, mw in enumerate(sizes)
    ]
    for name, runs in pd.concat(study.runs for study in studies).groupby("detector", sort=False):
        by_size = runs.groupby(runs["attack_mw"].round())["detected"].sum().to_dict()
        figure = (
            f"detected {runs['detected'].sum()} ({by_size} of 20 by MW), located {runs['located'].eq(True).sum()}, "
            f"median delay {1e3 * runs['delay_s'].dropna().median():.0f} ms, "
            f"{runs['false_alarms'].sum()} false alarms in {runs['quiet_s'].sum():.0f} quiet s"
        )
        report(f"100 steps under model error, {name}", figure)


def endurance() -> None:
    """A million frames of case39: every 100 s an attack, a trip with reclosing, and an outage."""
    cycles, lines = range(167), [(4, 14), (16, 17), (26, 27), (5, 6)]
    buses = [16, 20, 29, 21, 25]
    attacks = [hbf.LoadStep(bus=buses[k % 5], mw=100, start=100 * k + 10, stop=100 * k + 20) for k in cycles]
    scenario = hbf.Scenario(
        "case39",
        duration=1_000_000 / 60,
        ambient=0.01,
        channel=hbf.Channel(loss=0.05, inject=1),
        attacks=attacks + [hbf.DenialOfService(start=100 * k + 85, stop=100 * k + 88) for k in cycles],
        disturbances=[hbf.LineTrip(branch=lines[k % 4], start=100 * k + 40, stop=100 * k + 60) for k in cycles],
    )
    monitor, simulation, blocks, sound = hbf.Monitor(scenario.model), hbf.Simulation(scenario), [], []

    def step(packets: np.ndarray) -> None:
        estimate = monitor.step(packets)
        spreads = np.concatenate([estimate.angles_std, estimate.frequencies_std])
        sound[-1] &= bool(np.isfinite(estimate.angles.sum() + estimate.attack_probability) and spreads.min() > 0)

    for _ in range(10):
        sound.append(True)
        taken = times(
            step, (sample.packets for _, sample in zip(range(100_000), simulation, strict=False)), time.thread_time
        )
        blocks.append((1e3 * np.median(taken), psutil.Process().memory_info().rss / 2**20))
    found = [
        next((e for e in monitor.events if e.kind == "load" and 0 < e.alarm - a.start < 1 and a.bus in e.buses), None)
        for a in attacks
    ]
    trips = [event for event in monitor.events if event.kind == "line-trip"]
    right = sum(set(event.branch) == set(lines[int(event.start // 100) % 4]) for event in trips)
    delays = [1e3 * (event.alarm - a.start) if event else np.inf for event, a in zip(found, attacks, strict=True)]
    early, late = np.median(delays[:20]), np.median(delays[-20:])
    others = sum(e.kind != "line-trip" and e not in found for e in monitor.events)
    figure = (
        f"finite and definite: {all(sound)}; step {blocks[1][0]:.2f} → {blocks[-1][0]:.2f} ms; "
        f"memory {blocks[1][1]:.0f} → {blocks[-1][1]:.0f} MB; {sum(map(bool, found))} of {len(found)} attacks and "
        f"{right} of {len(cycles)} trips named, {others + len(trips) - right} other events; "
        f"median delay {early:.0f} → {late:.0f} ms, from the first twenty attacks to the last twenty"
    )
    steady = blocks[-1][0] < 1.3 * blocks[1][0] and blocks[-1][1] < 1.1 * blocks[1][1]
    report("A million frames", figure, "no decay", all(sound) and steady and late < early + 20 and all(found))


if __name__ == "__main__":
    for part in (calibration, rate, quiet, mismatch, endurance):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
