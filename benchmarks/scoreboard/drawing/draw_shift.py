"""Draw a shift: five minutes of a grid in ordinary operation, with three attacks late in them, simulated by ANDES.

The grid differs from its files as in draw_trials.py, and the folder has the same form, with the one story `shift`.
All the time the load rises by 15 % an hour, and generation control sends a pulse every four seconds. One unit ramps
up against another, taps move and a capacitor is switched. With --lively the loads drift by 3 % in place of 1 %, and
gusts move the infeed at one bus by 1 % of the grid's load.
"""

import andes
import andes_grid
import numpy as np
from andes_grid import LEAD_IN, TERMS, Driver
from causes import draw_stories
from scipy.signal import lfilter

LENGTH = 300.0  # s
STEP = 1 / 32  # s

CAPACITOR_START = 100.2  # s
TAP_STARTS = (50.3, 130.4, 215.1)  # s
TAP_STEP = 0.0125
ATTACK_STARTS = {"step-up": 180.3, "sine": 240.2, "step-down": 275.4}  # s
ATTACK_SECONDS = 12

LOAD_GROWTH = 0.15  # share an hour
LIVELY_DRIFT = 3  # times the usual drift
GUST_SIZE = 0.01  # σ, as a share of the grid's load
GUST_LAGS = np.array([40, 2])  # s

REDISPATCH = 0.02  # share of the grid's load
REDISPATCH_START = 60  # s
REDISPATCH_SECONDS = 90

PULSE_PERIOD = 4  # s between the pulses of generation control
CONTROL_SECONDS = 30  # in which it would remove an error of frequency
FREQUENCY_BIAS = 25  # p.u. of the load for one p.u. of frequency
PULSE_LAG = 3  # s in which the turbines follow a pulse


def draw_causes(system: andes.System, rng: np.random.Generator) -> list[dict]:
    stories = draw_stories(system, rng)
    line = system.Line
    causes = [stories["capacitor"][0] | {"start": CAPACITOR_START}]
    transformers = rng.choice(np.flatnonzero(line.trans.v), len(TAP_STARTS)).tolist()
    for start, transformer in zip(TAP_STARTS, transformers, strict=True):
        buses = [int(line.bus1.v[transformer]), int(line.bus2.v[transformer])]
        change = TAP_STEP * rng.choice([-1, 1])
        causes.append({"kind": "tap", "start": start, "buses": buses, "transformer": transformer, "by": change})
    for name, start in ATTACK_STARTS.items():
        causes.append(stories[name][0] | {"start": start, "stop": start + ATTACK_SECONDS})
    return causes


class Operator(Driver):
    """A driver that also moves the turbines, the taps and the infeed of a wind farm."""

    def __init__(self, system: andes.System, rng: np.random.Generator, causes: list[dict], is_lively: bool) -> None:
        super().__init__(system, rng, LENGTH, STEP)
        self.causes = causes
        self.taps_to_come = [cause for cause in causes if cause["kind"] == "tap"]
        self.total_load = system.PQ.p0.v.sum()

        times = np.arange(len(self.drift)) * STEP
        growth = LOAD_GROWTH * times[:, None] / 3600 * (system.PQ.p0.v > 0)
        self.drift = self.drift * (LIVELY_DRIFT if is_lively else 1) + growth

        gusts = lfilter([1], np.poly(np.exp(-STEP / GUST_LAGS)), rng.standard_normal(len(times)))
        gust_size = GUST_SIZE if is_lively else 0.0
        self.gusts = gust_size * self.total_load * gusts / gusts.std()
        self.wind_farm = int(rng.integers(system.PQ.n))

        self.torques = system.GENROU.tm0.v.copy()
        self.control_shares = self.torques.clip(0) / self.torques.clip(0).sum()
        rising_and_falling = rng.permutation(np.argsort(-self.torques)[:3])[:2]
        self.redispatch = np.zeros(system.GENROU.n)
        self.redispatch[rising_and_falling] = REDISPATCH * self.total_load * np.array([1, -1])

        self.power_wanted = 0.0  # by generation control, in p.u.
        self.power_given = 0.0
        self.last_time = 0.0

    def __call__(self, time: float, system: andes.System) -> None:
        super().__call__(time, system)
        time = float(time)
        system.PQ.Ppf.v[self.wind_farm] += TERMS * self.gusts[int(time / STEP)]
        self._move_turbines(time, system.GENROU)
        self._move_taps(time, system.Line)

    def _move_turbines(self, time: float, machines) -> None:
        if time // PULSE_PERIOD > self.last_time // PULSE_PERIOD:
            speed_error = np.average(machines.omega.v, weights=machines.M.v) - 1
            self.power_wanted -= PULSE_PERIOD / CONTROL_SECONDS * FREQUENCY_BIAS * self.total_load * speed_error
        self.power_given += (time - self.last_time) / PULSE_LAG * (self.power_wanted - self.power_given)
        self.last_time = time
        progress = np.clip((time - REDISPATCH_START) / REDISPATCH_SECONDS, 0, 1)
        machines.tm0.v[:] = self.torques + self.power_given * self.control_shares + progress * self.redispatch

    def _move_taps(self, time: float, line) -> None:
        while self.taps_to_come and self.taps_to_come[0]["start"] < time:
            tap = self.taps_to_come.pop(0)
            transformer = tap["transformer"]
            line.tap.v[transformer] *= 1 + tap["by"]
            line.itap.v[transformer] = 1 / line.tap.v[transformer]
            line.itap2.v[transformer] = line.tap.v[transformer] ** -2


def main() -> None:
    parser = andes_grid.argument_parser(__doc__)
    parser.add_argument("--lively", action="store_true", help="more drift, and a gusty infeed")
    args = parser.parse_args()
    story_rng, grid_rng, load_rng = andes_grid.random_streams(args.seed, args.raw)

    system = andes_grid.load(args.raw, args.dyr, args.code)
    causes = draw_causes(system, story_rng)
    andes_grid.perturb(system, grid_rng)
    andes_grid.solve_power_flow(system)
    system.TDS.config.tstep = STEP
    system.TDS.config.tf = LENGTH + 0.05  # the PMU's filter looks ahead
    system.TDS.init()
    truth = andes_grid.describe(system, args, STEP)  # before the taps move
    truth["stories"] = {"shift": causes}

    system.TDS.callpert = Operator(system, load_rng, causes, args.lively)
    if not system.TDS.run(no_summary=True):
        raise SystemExit("The run did not finish: try another seed.")
    recorded = {"lead-in": andes_grid.phasors(system, 0, LEAD_IN), "shift": andes_grid.phasors(system, LEAD_IN, LENGTH)}
    andes_grid.write(args, truth, recorded)


if __name__ == "__main__":
    main()
