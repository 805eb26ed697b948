"""Breadth: one attack at a time, across everything that a user can choose: grid, sensors, rate, noise and waveform.

Each story draws one of each, on the project's own plant with drifting loads. The size is at least eight times the
smallest step that `detectability` promises at the victims, and no more than their own load. A story holds if
  alarm     the first load event comes after the start and within a second (slow waveforms: three);
  events    there is nothing but load events, and no more of them than victims;
  place     each victim is named or has a probability of 0.1 or more, unless a look-alike of it or a widespread attack
            is named, and no innocent bus gets 0.9;
  size      the RMS error of the total is within 25 % of its peak, not counting 0.4 s after a jump;
  verdict   the attack probability is above one half in 90 % of the frames in which a quarter of that peak is drawn;
  closed    no event is still open at the end, four seconds after the attack.

Since `detectability` asks the monitor, a changed monitor would draw slightly different stories. So a story is drawn
once and kept until the plant or this file changes, or `--redraw` is given.
"""

import json
import shutil
from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import ClassVar, Self

import numpy as np

import grid_hbf as hbf

from . import cache
from .plant import Grid, Run, play_scenario, voltage_channels
from .story import LIKELY, SURE, Selection, Story, Verdict, as_reported, candidates_from, load_events

START = 4.0  # s
STOP = 12.0  # s
END = 16.0  # s

CASES = ("case9", "case14", "case24_ieee_rts", "case30", "case_ieee30", "ieee33", "case39", "case57", "kundur")
CASES += ("ieee68", "rts96", "case118", "case145")
SENSORS = ("rotor", "speeds", "pmu", "pmu-machines", "few-pmus", "substations")
RATES = (10, 25, 30, 50, 60, 120)  # frames a second
NOISE_FACTORS = (0.2, 1, 1, 3)
USUAL_NOISE = {"delta": 0.002, "freq": 0.002, "va": 0.05, "vm": 0.001, "ia": 0.1, "im": 0.002}
SHAPES = ("step", "drop", "ramp", "sine", "slow-sine", "chirp", "triangle", "switching", "fast-switching", "random")
SHAPES += ("stairs", "feedback", "shift", "trio")
STEP_SIGNS = {"step": [1], "drop": [-1], "shift": [1, -1], "trio": [1, 1, 1]}  # one for each victim
SLOW_SHAPES = ("ramp", "slow-sine", "triangle", "feedback", "chirp")
SMOOTH_SHAPES = ("sine", "chirp")  # however far they move in a frame, that is no jump
RESTLESS_SHAPES = ("fast-switching", "random")  # they jump too often for the usual grace
DETECTABLE_MULTIPLE = 8
MOST_TRIES = 50

MOST_SIZE_ERROR = 0.25
LEAST_AGREEMENT = 0.9


@dataclass(frozen=True)
class Drawn:
    """A story as it was drawn, in the form that JSON holds."""

    fields: dict  # of its scenario
    sensors: str
    noise_factor: float
    look_alikes: list[list[int]]  # each victim, followed by the buses that cannot be told from it


def _draw_sensors(kind: str, grid: Grid, rng: np.random.Generator) -> str | list[str]:
    few = sorted(rng.choice(grid.buses, max(3, len(grid.buses) // 6), replace=False).tolist())
    if kind == "speeds":
        return [f"freq_{bus}" for bus in grid.machines]
    if kind == "few-pmus":
        return voltage_channels(few)
    if kind == "substations":
        return [f"pmu_{bus}" for bus in few]
    return kind


def _profile(times: np.ndarray | list[float], mw: np.ndarray) -> dict:
    return {"kind": "profile", "points": np.column_stack([times, mw]).round(4).tolist()}


def _draw_waveform(shape: str, mw: float, rng: np.random.Generator) -> dict:
    """Return the kind and the parameters of an attack on one bus."""
    ages = np.arange(0, STOP - START, 0.02)
    match shape:
        case "ramp":
            return {"kind": "ramp", "mw": mw, "rise": 4.0}
        case "sine":
            return {"kind": "sine", "mw": mw, "hz": round(rng.uniform(0.3, 2.0), 2)}
        case "slow-sine":
            return {"kind": "sine", "mw": mw, "hz": 0.125}
        case "switching":
            period = round(rng.uniform(1.5, 3), 2)
            return {"kind": "switching", "mw": mw, "period": period, "duty": round(rng.uniform(0.3, 0.7), 2)}
        case "fast-switching":
            return {"kind": "switching", "mw": mw, "period": round(rng.uniform(0.5, 1), 2)}
        case "random":
            return {"kind": "random", "mw": mw, "hold": round(rng.uniform(0.3, 1), 2)}
        case "chirp":
            return _profile(ages, mw * np.sin(2 * np.pi * (0.2 * ages + 0.075 * ages**2)))
        case "triangle":
            return _profile(ages, mw * (1 - abs(ages / 2 % 2 - 1)))
        case "stairs":
            return _profile([0, 2, 4, 6], mw * np.array([0.5, 0.75, 1, 1.25])) | {"hold": True}
        case "feedback":
            return {"kind": "feedback", "mw": mw / 2, "limit": 2 * mw, "gain": -round(5 * mw, 1)}
    raise ValueError(f"There is no waveform named {shape}.")


def _draw_attacks(shape: str, victims: list[int], mw: float, rng: np.random.Generator) -> list[dict]:
    if shape in STEP_SIGNS:
        waveforms = [{"kind": "step", "mw": mw * sign} for sign in STEP_SIGNS[shape]]
    else:
        waveforms = [_draw_waveform(shape, mw, rng)]
    # A grid may have fewer loads than the shape has steps.
    return [wave | {"bus": bus, "start": START, "stop": STOP} for bus, wave in zip(victims, waveforms, strict=False)]


def _try_to_draw(shape: str, seed: int, rng: np.random.Generator) -> Drawn | None:
    """Return a story, or None if the sensors that were drawn could not see such an attack."""
    case = str(rng.choice(CASES))
    sensors = str(rng.choice(SENSORS))
    grid = Grid(case)
    rate = int(rng.choice(RATES))
    options = {"rate": rate, "sensors": _draw_sensors(sensors, grid, rng)}
    noise_factor = float(rng.choice(NOISE_FACTORS))
    if noise_factor != 1:
        kinds = {channel.split("_")[0] for channel in hbf.build_model(case, **options).channels}
        options["noise"] = {kind: noise_factor * USUAL_NOISE[kind] for kind in sorted(kinds)}
    limits = {limit.bus: limit for limit in hbf.detectability(hbf.build_model(case, **options))}

    loads = grid.smallest_loads_first
    targets = loads[len(loads) // 2 :] if len(loads) > 5 else loads
    victim_count = len(STEP_SIGNS[shape]) if shape in STEP_SIGNS else 1
    victims = rng.permutation(targets).tolist()[:victim_count]
    least_load = min(grid.demand[bus] for bus in victims)
    detectable_mw = DETECTABLE_MULTIPLE * max(limits[bus].smallest_mw for bus in victims)
    mw = max(detectable_mw, min(0.01 * grid.total_mw, least_load / 2))
    if mw > least_load:
        return None
    if shape == "shift" and victims[1] in limits[victims[0]].confused_with:
        return None

    attacks = _draw_attacks(shape, victims, float(f"{mw:.3g}"), rng)
    fields = {"case": case, "duration": END, "seed": seed, "ambient": 0.01, "attacks": attacks} | options
    return Drawn(fields, sensors, noise_factor, [[bus, *limits[bus].confused_with] for bus in victims])


def draw(shape: str, seed: int) -> Drawn:
    rng = np.random.default_rng([seed, 3])
    for _ in range(MOST_TRIES):
        drawn = _try_to_draw(shape, seed, rng)
        if drawn:
            return drawn
    raise RuntimeError(f"None of {MOST_TRIES} draws gave an attack that the sensors can see.")


def _kept_stories() -> Path:
    return cache.plant_folder() / "breadth"


def draw_once(shape: str, seed: int) -> Drawn:
    """Return the story as it was first drawn, so that each version of the monitor is judged on the same one."""
    path = _kept_stories() / cache.key_of_files([Path(__file__)]) / f"{shape}-{seed}.json"
    if not path.exists():
        with cache.written_whole(path) as draft:
            draft.write_text(json.dumps(asdict(draw(shape, seed))))
    return Drawn(**json.loads(path.read_text()))


def forget_stories() -> None:
    shutil.rmtree(_kept_stories(), ignore_errors=True)


def _place_faults(loads: list[hbf.Event], look_alikes: list[list[int]]) -> list[str]:
    victims = {buses[0] for buses in look_alikes}
    named = {bus for event in loads for bus in event.buses}
    likely = candidates_from(LIKELY, loads)
    sure = candidates_from(SURE, loads)
    is_widespread = any(event.widespread for event in loads)
    are_all_found = all(buses[0] in likely or named.intersection(buses) for buses in look_alikes)
    if (are_all_found or is_widespread) and sure <= victims:
        return []
    return [f"place {sorted(named)[:5]}, sure of {sorted(sure)}, for {sorted(victims)}"]


def _tracking_faults(run: Run, shape: str, attacks: list[dict], alarm: float) -> list[str]:
    """Judge the size and the attack probability, frame by frame."""
    peak = max(abs(run.true_mw).max(), *(abs(attack.get("mw", 0)) for attack in attacks))
    jumps = [START, STOP]
    if shape not in SMOOTH_SHAPES:
        jumps.extend(run.jumps_over(0.2 * peak))
    grace = 0.2 if shape in RESTLESS_SHAPES else 0.4
    steady = (run.time > START) & (run.time <= STOP)
    for jump in jumps:
        steady &= (run.time < jump) | (run.time > jump + grace)

    faults = []
    error = run.rms_error(steady) / peak
    if error > MOST_SIZE_ERROR:
        faults.append(f"size {error:.0%}")
    is_drawing = steady & (run.time > alarm)
    if shape != "shift":  # whose total is zero throughout
        is_drawing &= abs(run.true_mw) > peak / 4
    if is_drawing.any():
        agreement = (run.probability[is_drawing] > 0.5).mean()
        if agreement < LEAST_AGREEMENT:
            faults.append(f"verdict {agreement:.0%}")
    return faults


def judge(run: Run, shape: str, attacks: list[dict], look_alikes: list[list[int]]) -> Verdict:
    events = as_reported(run.events)
    loads = load_events(events)
    if not loads:
        return Verdict(faults=[f"missed {[event.kind for event in events]}"], penalty=7)  # worse than all six faults
    faults = []
    delay = loads[0].alarm - START
    if not 0 <= delay <= (3 if shape in SLOW_SHAPES else 1):
        faults.append(f"alarm {delay:.2f} s")
    if len(events) > len(loads) or len(loads) > len(look_alikes):
        faults.append(f"events {dict(Counter(event.kind for event in events))}")
    faults += _place_faults(loads, look_alikes)
    faults += _tracking_faults(run, shape, attacks, loads[0].alarm)
    if any(event.stop is None for event in events):
        faults.append("not closed")
    return Verdict(faults=faults)


@dataclass(frozen=True)
class Breadth(Story):
    """A story with one waveform. Its seed chooses the rest."""

    suite = "breadth"
    choices: ClassVar = {"shape": SHAPES}

    shape: str
    seed: int

    @classmethod
    def select(cls, selection: Selection) -> list[Self]:
        seeds = selection.seeds(quick=len(SHAPES), full=6 * len(SHAPES))
        return [cls(SHAPES[seed % len(SHAPES)], seed) for seed in seeds]

    @property
    def groups(self) -> list[str]:
        return [self.shape]

    def play(self, folder: Path) -> Verdict:
        drawn = draw_once(self.shape, self.seed)
        fields = drawn.fields
        verdict = play_scenario(
            fields, lambda run: judge(run, self.shape, fields["attacks"], drawn.look_alikes), folder
        )
        setting = f"{fields['case']}, {drawn.sensors}, {fields['rate']} frames/s, {drawn.noise_factor:g} × the noise"
        verdict.causes.insert(0, setting)
        verdict.groups.append(f"with {drawn.sensors}")
        return verdict
