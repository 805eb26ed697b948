"""Whether the monitor decays over hours of a hard day, in accuracy, time or memory.

The plant differs from the monitor's model, its loads drift twice as much as the monitor is told, and they grow by a
tenth. Every two minutes there is a benign event, and half a minute later an attack.
"""

import time
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import psutil
from common import MEGABYTE, report
from scoreboard.plant import Grid, voltage_channels
from scoreboard.sequels import MOST_SIZE_ERROR, UNLIKE_THE_MODEL

import grid_hbf as hbf

CASE = "case39"
HOURS = 3
HOUR = 3600  # s
CYCLE = 120  # s
BENIGN_AT = 20  # s into a cycle
ATTACK_AT = 50
ATTACK_LASTS = 10
UNDONE_AT = 90  # when a line is closed again, or a tap or a capacitor goes back
BENIGN_KINDS = ("fault", "line-trip", "tap", "outage", "fault-and-trip", "shunt")
LINES = ((4, 14), (16, 17), (26, 27), (5, 6), (3, 18), (22, 23))
TRANSFORMERS = ((12, 11), (19, 20), (6, 31))
VICTIMS = (16, 20, 29, 21, 25, 4, 8)
GROWTH = 0.1  # of every load, over the whole run
_YARDSTICK = np.ones((100, 100))


class Hour(NamedTuple):
    """How the monitor ran in one hour."""

    step: float  # the median, in seconds
    mean_step: float
    yardstick: float  # the median time of a fixed task between the steps, since the machine's own speed varies
    megabytes: float  # at its end
    is_sound: bool  # every estimate was finite, with a positive spread


class Score(NamedTuple):
    """How the attacks of one hour were told."""

    right: int
    attacks: int
    accusations: int  # load events that were no attack's
    delay: float  # the median, in seconds


def _attack(cycle: int, rng: np.random.Generator) -> dict:
    start = CYCLE * cycle + ATTACK_AT
    attack = {"kind": "step", "bus": VICTIMS[cycle % len(VICTIMS)], "start": start, "stop": start + ATTACK_LASTS}
    mw = round(rng.uniform(70, 130))
    if rng.random() < 0.5:
        return attack | {"kind": "sine", "mw": mw / 2, "hz": round(rng.uniform(0.4, 1.2), 2)}
    return attack | {"mw": mw * int(rng.choice([-1, 1]))}


def _benign(cycle: int, rng: np.random.Generator) -> list[dict]:
    span = {"start": CYCLE * cycle + BENIGN_AT, "stop": CYCLE * cycle + UNDONE_AT}
    line = LINES[rng.integers(len(LINES))]
    fault = {"kind": "fault", "bus": line[0], "reactance": 0.02, "start": span["start"], "stop": span["start"] + 0.08}
    trip = span | {"kind": "line-trip", "branch": line}
    by_kind = {
        "fault": [fault],
        "line-trip": [trip],
        "tap": [span | {"kind": "tap", "branch": TRANSFORMERS[rng.integers(len(TRANSFORMERS))], "by": 0.0125}],
        "outage": [span | {"kind": "dos", "stop": span["start"] + round(rng.uniform(1, 20))}],
        "fault-and-trip": [fault, trip | {"start": fault["stop"]}],
        "shunt": [span | {"kind": "shunt", "bus": line[1], "mvar": 60}],
    }
    return by_kind[BENIGN_KINDS[cycle % len(BENIGN_KINDS)]]


def scenario_and_attacks(hours: float, seed: int) -> tuple[hbf.Scenario, list[dict]]:
    """Return the day, and the attacks in it."""
    rng = np.random.default_rng(seed)
    cycles = range(round(hours * HOUR / CYCLE))
    attacks = [_attack(cycle, rng) for cycle in cycles]
    benign = [action for cycle in cycles for action in _benign(cycle, rng)]
    outages = [action for action in benign if action["kind"] == "dos"]
    grid = Grid(CASE)
    described = hbf.build_model(CASE).describe()
    growth = [
        {"kind": "ramp", "bus": bus, "mw": GROWTH * mw, "start": 0, "rise": hours * HOUR}
        for bus, mw in zip(described["load_buses"], described["load_mw"], strict=True)
    ]
    fields = UNLIKE_THE_MODEL | {
        "ambient": 0.02,
        "agc": 60,
        "seed": seed,
        "sensors": voltage_channels(sorted(grid.graph)[::2]),
        "channel": {"loss": 0.01},
        "attacks": [*attacks, *outages, *growth],
        "disturbances": [action for action in benign if action not in outages],
    }
    return hbf.Scenario(CASE, duration=hours * HOUR, **fields), attacks


def _run_hour(monitor: hbf.Monitor, samples: Iterator) -> Hour:
    steps = []
    yardsticks = []
    is_sound = True
    for sample in islice(samples, round(HOUR * monitor.model.rate)):
        began = time.thread_time()
        estimate = monitor.step(sample.packets)
        _ = monitor.events  # as the command and the dashboard ask in every frame
        stepped = time.thread_time()
        _YARDSTICK.dot(_YARDSTICK)
        steps.append(stepped - began)
        yardsticks.append(time.thread_time() - stepped)
        spreads = np.concatenate([estimate.angles_std, estimate.frequencies_std])
        is_sound &= bool(np.isfinite(estimate.angles.sum() + estimate.attack_probability) and spreads.min() > 0)
    megabytes = psutil.Process().memory_info().rss / MEGABYTE
    return Hour(np.median(steps), np.mean(steps), np.median(yardsticks), megabytes, is_sound)


def events_of(attack: dict, events: list[hbf.Event]) -> list[hbf.Event]:
    """Return the load events that were raised while an attack lasted."""
    return [event for event in events if event.kind == "load" and attack["start"] <= event.alarm <= attack["stop"]]


def is_right(attack: dict, events: list[hbf.Event]) -> bool:
    """Tell whether it has one event: within a second, with the victim among three, of its size, and closed in time."""
    if len(events) != 1:
        return False
    (event,) = events
    is_in_time = event.alarm < attack["start"] + 1 and event.stop is not None and abs(event.stop - attack["stop"]) < 1
    is_placed = attack["bus"] in list(event.candidates)[:3]
    return is_in_time and is_placed and abs(event.mw / attack["mw"] - 1) < MOST_SIZE_ERROR


def _score(hour: int, attacks: list[dict], events: list[hbf.Event]) -> Score:
    attacks = [attack for attack in attacks if attack["start"] // HOUR == hour]
    loads = [event for event in events if event.kind == "load" and event.alarm // HOUR == hour]
    told = [events_of(attack, loads) for attack in attacks]
    delays = [own[0].alarm - attack["start"] if own else np.inf for attack, own in zip(attacks, told, strict=True)]
    return Score(sum(map(is_right, attacks, told)), len(attacks), len(loads) - sum(map(len, told)), np.median(delays))


def endurance(seed: int = 21000) -> None:
    """Run three hard hours of case39, and compare the last with the first."""
    scenario, attacks = scenario_and_attacks(HOURS, seed)
    monitor = hbf.Monitor(scenario.model)
    samples = iter(hbf.Simulation(scenario))
    hours = [_run_hour(monitor, samples) for _ in range(HOURS)]
    scores = [_score(hour, attacks, monitor.events) for hour in range(HOURS)]
    for number, (hour, score) in enumerate(zip(hours, scores, strict=True), start=1):
        figure = (
            f"{score.right} of {score.attacks} attacks right, {score.accusations} accusations, median delay "
            f"{1e3 * score.delay:.0f} ms; a step takes {1e3 * hour.step:.2f} ms ({hour.step / hour.yardstick:.1f} "
            f"yardsticks), and {1e3 * hour.mean_step:.2f} ms on average; {hour.megabytes:.0f} MB"
        )
        report(f"Hour {number}", figure)

    first, last = hours[0], hours[-1]
    is_as_fast = last.step / last.yardstick < 1.2 * first.step / first.yardstick
    is_as_small = last.megabytes < 1.1 * first.megabytes
    # One more miss in thirty is chance.
    is_as_accurate = scores[-1].right >= scores[0].right - 1 and scores[-1].accusations <= scores[0].accusations + 1
    is_sound = all(hour.is_sound for hour in hours)
    figure = f"as fast: {is_as_fast}; as small: {is_as_small}; as accurate: {is_as_accurate}; finite: {is_sound}"
    report(
        "The last hour against the first",
        figure,
        "no decay",
        is_as_fast and is_as_small and is_as_accurate and is_sound,
    )
