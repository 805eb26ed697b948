"""Whether the monitor decays over a million frames, in accuracy, time or memory."""

import time
from itertools import islice
from typing import NamedTuple

import numpy as np
import psutil
from common import MEGABYTE, report, times

import grid_hbf as hbf

BLOCKS = 10
BLOCK_FRAMES = 100_000
CYCLE = 100  # s; each has an attack, a trip with reclosing, and an outage
CYCLES = 167
VICTIMS = (16, 20, 29, 21, 25)
LINES = ((4, 14), (16, 17), (26, 27), (5, 6))


class Block(NamedTuple):
    """How the monitor ran over a tenth of the frames."""

    step_ms: float  # the median
    megabytes: float  # at its end
    is_sound: bool  # every estimate was finite, with a positive spread


def _line_of(cycle: int) -> tuple[int, int]:
    return LINES[cycle % len(LINES)]


def _scenario() -> hbf.Scenario:
    attacks = []
    outages = []
    trips = []
    for cycle in range(CYCLES):
        begin = CYCLE * cycle
        attacks.append(hbf.LoadStep(bus=VICTIMS[cycle % len(VICTIMS)], mw=100, start=begin + 10, stop=begin + 20))
        trips.append(hbf.LineTrip(branch=_line_of(cycle), start=begin + 40, stop=begin + 60))
        outages.append(hbf.DenialOfService(start=begin + 85, stop=begin + 88))
    return hbf.Scenario(
        "case39",
        duration=BLOCKS * BLOCK_FRAMES / 60,
        ambient=0.01,
        channel=hbf.Channel(loss=0.05, inject=1),
        attacks=attacks + outages,
        disturbances=trips,
    )


def _run_block(monitor: hbf.Monitor, simulation: hbf.Simulation) -> Block:
    is_sound = True

    def step(packets: np.ndarray) -> None:
        nonlocal is_sound
        estimate = monitor.step(packets)
        spreads = np.concatenate([estimate.angles_std, estimate.frequencies_std])
        is_sound &= bool(np.isfinite(estimate.angles.sum() + estimate.attack_probability) and spreads.min() > 0)

    packets = (sample.packets for sample in islice(simulation, BLOCK_FRAMES))
    taken = times(step, packets, time.thread_time)
    return Block(1e3 * np.median(taken), psutil.Process().memory_info().rss / MEGABYTE, is_sound)


def _event_of(attack: hbf.LoadStep, events: list[hbf.Event]) -> hbf.Event | None:
    """Return the event that names the attack's bus within a second."""
    for event in events:
        if event.kind == "load" and 0 < event.alarm - attack.start < 1 and attack.bus in event.buses:
            return event
    return None


def endurance() -> None:
    """Run a million frames of case39, and compare their end with their beginning."""
    scenario = _scenario()
    monitor = hbf.Monitor(scenario.model)
    simulation = hbf.Simulation(scenario)
    blocks = [_run_block(monitor, simulation) for _ in range(BLOCKS)]
    early = blocks[1]  # the first has the warming up
    late = blocks[-1]
    is_sound = all(block.is_sound for block in blocks)

    events = monitor.events
    attacks = scenario.attacks[:CYCLES]
    told = [_event_of(attack, events) for attack in attacks]
    delays_ms = []
    for attack, event in zip(attacks, told, strict=True):
        delays_ms.append(1e3 * (event.alarm - attack.start) if event else np.inf)
    early_delay = np.median(delays_ms[:20])
    late_delay = np.median(delays_ms[-20:])
    attacks_named = sum(event is not None for event in told)
    trips = [event for event in events if event.kind == "line-trip"]
    trips_named = sum(set(event.branch) == set(_line_of(int(event.start // CYCLE))) for event in trips)
    other_events = len(events) - attacks_named - trips_named

    figure = (
        f"finite and definite: {is_sound}; step {early.step_ms:.2f} → {late.step_ms:.2f} ms; "
        f"memory {early.megabytes:.0f} → {late.megabytes:.0f} MB; {attacks_named} of {CYCLES} attacks and "
        f"{trips_named} of {CYCLES} trips named, {other_events} other events; "
        f"median delay {early_delay:.0f} → {late_delay:.0f} ms, from the first twenty attacks to the last twenty"
    )
    is_steady = late.step_ms < 1.3 * early.step_ms and late.megabytes < 1.1 * early.megabytes
    is_as_accurate = late_delay < early_delay + 20 and attacks_named == CYCLES
    report("A million frames", figure, "no decay", is_sound and is_steady and is_as_accurate)
