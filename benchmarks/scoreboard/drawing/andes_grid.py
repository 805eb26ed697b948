"""A grid in ANDES that differs from its files: how it is loaded, driven, measured and stored.

ANDES is GPL, so this folder's scripts run only in its own environment, and nothing else imports them.
"""

import argparse
import json
import logging
import math
import multiprocessing
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import andes
import numpy as np
from scipy.signal import lfilter

LEAD_IN = 30.0  # s of drift before anything happens
RATE = 60  # frames a second
STEP = 1 / 64  # s; the integration step of a trial
DRIFT = 0.01  # σ of each load, as a share of it
DRIFT_MEMORY = 30  # s
SETPOINT_STEP = 0.02  # p.u.
TIME_TOLERANCE = 1e-9  # s

# A load has three terms: constant power, current and impedance. ANDES is told to weigh each by a third.
TERMS = 3
CONFIG = [
    *(f"PQ.{weight}={1 / TERMS!r}" for weight in ("p2p", "p2i", "p2z", "q2q", "q2i", "q2z")),
    "PQ.pq2z=0",
    "TDS.criteria=0",
    "TDS.tol=1e-6",
    "TDS.no_tqdm=1",
    f"TDS.tstep={STEP}",
    f"TDS.tf={LEAD_IN}",
]


def argument_parser(description: str) -> argparse.ArgumentParser:
    """Return a parser of the arguments that both drawing tools take."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path, help="the folder to write")
    parser.add_argument("raw", type=Path, help="a PSS/E case; its file name is part of the seed")
    parser.add_argument("dyr", type=Path, help="its dynamic data")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--code", type=Path, help="where ANDES keeps its generated code; by default in ~/.andes")
    return parser


def random_streams(seed: int, raw: Path) -> list[np.random.Generator]:
    """Return separate generators for the causes, the grid's errors and the loads."""
    return np.random.default_rng([seed, *raw.name.encode()]).spawn(3)


def in_fork(function: Callable, *arguments: object):
    """Call a function in a copy of this process, so that whatever it changes stays as it is here."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(function(*arguments)))
    child.start()
    sender.close()
    result = receiver.recv()
    child.join()
    return result


def _generate_code(folder: Path) -> None:
    """Have ANDES generate its models' code. The folder appears whole, since another draw may be waiting for it."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        draft = Path(scratch, folder.name)
        system = andes.System(default_config=True, no_undill=True, options={"pycode_path": str(draft)})
        system.prepare(quick=True, nomp=True)
        with suppress(OSError):  # the other draw was first
            draft.rename(folder)


def load(raw: Path, dyr: Path, code: Path | None) -> andes.System:
    """Read a case, without setting it up, and disable the switchings that its files hold."""
    logging.basicConfig(level=logging.ERROR)
    settings = {"no_output": True, "default_config": True, "config_option": CONFIG}
    if code:
        if not code.exists():
            in_fork(_generate_code, code)  # or ANDES would go on looking for the code in its draft
        settings["pycode_path"] = str(code)
    system = andes.load(str(raw), addfile=str(dyr), setup=False, **settings)
    system.Toggle.u.v[:] = [0] * system.Toggle.n
    system.Toggle.t.v[:] = [1e4] * system.Toggle.n
    return system


def _scale(parameter, factors: float | np.ndarray) -> None:
    parameter.v[:] = (np.array(parameter.v, float) * factors).tolist()


def perturb(system: andes.System, rng: np.random.Generator) -> None:
    """Move the operating point and the parameters away from the files, before set-up."""
    loads = system.PQ
    total_before = sum(loads.p0.v)
    level = rng.uniform(0.94, 0.98)
    own_levels = np.clip(rng.normal(1, 0.03, loads.n), 0.94, 1.06)
    factors = np.where(np.array(loads.p0.v) > 0, level * own_levels, level)
    _scale(loads.p0, factors)
    _scale(loads.q0, factors)
    _scale(system.PV.p0, sum(loads.p0.v) / total_before)
    _scale(system.Line.x, rng.normal(1, 0.02, system.Line.n))
    # A lighter load would otherwise start some valves below their stops.
    _scale(system.TGOV1.VMIN, 0.5)
    _scale(system.IEEEG1.PMIN, 0.5)
    for machines in (system.GENROU, system.GENCLS):
        _scale(machines.M, rng.uniform(0.85, 1.15, machines.n))


def solve_power_flow(system: andes.System) -> None:
    system.setup()
    if not system.PFlow.run():
        raise SystemExit("The power flow has no solution at this operating point: try another seed.")


def _waveform(cause: dict, time: float) -> float:
    """Return the share of its full size that a cause has at this time."""
    age = time - cause["start"]
    stop = cause.get("stop") or math.inf
    if age <= TIME_TOLERANCE or time > stop + TIME_TOLERANCE:
        return 0.0
    if "hz" in cause:
        return math.sin(2 * math.pi * cause["hz"] * age)
    if "rise" in cause:
        return min(age / cause["rise"], 1)
    return 1.0


class Driver:
    """Sets the loads and setpoints before every step of ANDES: the loads drift, and `causes` act on top of that."""

    def __init__(
        self, system: andes.System, rng: np.random.Generator, seconds: float, step: float, is_ideal: bool = False
    ) -> None:
        loads = system.PQ
        self.causes: list[dict] = []
        self.step = step
        self.load_at = {int(bus): position for position, bus in enumerate(loads.bus.v)}
        self.setpoints_at_rest: dict[str, np.ndarray] = {}

        active_mix = rng.dirichlet([3, 4, 3], loads.n).T
        reactive_mix = rng.dirichlet([1.5, 2.5, 6], loads.n).T
        if is_ideal:
            active_mix = reactive_mix = np.array([[1.0], [0], [0]])
        self.terms = (loads.Ppf, loads.Ipeq, loads.Req, loads.Qpf, loads.Iqeq, loads.Xeq)
        shares = [*active_mix, *reactive_mix]
        self.terms_at_rest = [TERMS * share * term.v for share, term in zip(shares, self.terms, strict=True)]

        keep = math.exp(-step / DRIFT_MEMORY)
        kicks = rng.standard_normal((round((seconds + 1) / step), loads.n))
        drift = lfilter([0, DRIFT * math.sqrt(1 - keep**2)], [1, -keep], kicks, axis=0)
        self.drift = drift * (loads.p0.v > 0)  # (steps, loads)

    def __call__(self, time: float, system: andes.System) -> None:
        time = float(time)
        steps, fraction = divmod(time / self.step, 1)
        level = 1 + (1 - fraction) * self.drift[int(steps)] + fraction * self.drift[int(steps) + 1]
        for term, at_rest in zip(self.terms, self.terms_at_rest, strict=True):
            term.v[:] = at_rest * level
        for cause in self.causes:
            self._apply(cause, _waveform(cause, time), system)

    def _apply(self, cause: dict, wave: float, system: andes.System) -> None:
        """Apply a cause that is a signal. Trips and faults are ANDES's own devices."""
        base = system.config.mva
        if cause["kind"] == "load":
            load = self.load_at[cause["bus"]]
            system.PQ.Ppf.v[load] += TERMS * wave * cause["mw"] / base
            system.PQ.Qpf.v[load] += TERMS * wave * cause["mvar"] / base
        elif cause["kind"] == "shunt":
            system.PQ.Xeq.v[self.load_at[cause["bus"]]] -= TERMS * wave * cause["mvar"] / base
        elif cause["kind"] == "setpoint":
            references = getattr(system, cause["model"]).vref0.v
            at_rest = self.setpoints_at_rest.setdefault(cause["model"], references.copy())
            references[cause["device"]] = at_rest[cause["device"]] + SETPOINT_STEP * wave
        elif cause["kind"] == "forced-oscillation":
            torques = system.GENROU.tm0.v
            at_rest = self.setpoints_at_rest.setdefault("torque", torques.copy())
            torques[cause["device"]] = at_rest[cause["device"]] + wave * cause["mw"] / base


def phasors(system: andes.System, first: float, last: float) -> np.ndarray:
    """Return bus angles (0.0001°) and magnitudes (1e-6 p.u.) as a P-class PMU filters them, for first <= t < last.

    The filter is a triangle that reaches one cycle to either side.
    """
    series = system.dae.ts
    angles = 1e4 * np.degrees(series.y[:, system.Bus.a.a])
    magnitudes = 1e6 * series.y[:, system.Bus.v.a]
    sample_rate = 16 * RATE
    reach = round(sample_rate / system.config.freq)
    offsets = np.arange(-reach, reach + 1)
    weights = 1 - abs(offsets) / reach
    frame_times = np.arange(round(first * RATE), round(last * RATE)) / RATE
    sample_times = frame_times[:, None] + offsets / sample_rate
    signals = np.hstack([angles, magnitudes]).T
    filtered = [np.interp(sample_times, series.t, signal) @ weights / weights.sum() for signal in signals]
    return np.column_stack(filtered).round()


def describe(system: andes.System, args: argparse.Namespace, step: float) -> dict:
    """Return what truth.json says of the simulated grid."""
    line = system.Line
    columns = (line.bus1, line.bus2, line.r, line.x, line.b, line.tap, line.phi)
    return {
        "simulator": f"ANDES {andes.__version__}, trapezoidal rule, step 1/{1 / step:g} s",
        "source": [args.raw.name, args.dyr.name],
        "rate": RATE,
        "buses": [int(bus) for bus in system.Bus.idx.v],
        "branch_columns": ["from", "to", "r", "x", "b", "tap", "shift"],
        "branches": np.column_stack([np.array(column.v, float) for column in columns]).round(8).tolist(),
    }


def _second_differences(values: np.ndarray) -> np.ndarray:
    """Second differences in time compress well. Two cumulative sums undo them."""
    return np.diff(values, 2, axis=0, prepend=np.zeros((2, values.shape[1]))).astype(np.int32).T


def write(args: argparse.Namespace, truth: dict, recorded: dict[str, np.ndarray]) -> None:
    """Write a draw's folder: the unchanged case files, the phasors and the truth."""
    args.out.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(args.raw, args.out / "case.raw")
    shutil.copyfile(args.dyr, args.out / "case.dyr")
    arrays = {name: _second_differences(values) for name, values in recorded.items()}
    np.savez_compressed(args.out / "phasors.npz", **arrays)
    (args.out / "truth.json").write_text(json.dumps(truth) + "\n")
