"""Plays one load step in ANDES at several step sizes. It runs in ANDES's own environment, and talks JSON."""

import json
import sys
import time

import andes
import numpy as np

SECONDS = 10
RATE = 60  # frames a second
NOMINAL_HZ = 60
BASE_MVA = 100
ONLY_CRITICAL = 50  # the level of logging


def add_machines(system: andes.System, machines: list[dict]) -> None:
    """Add classical machines, each with a governor of one lag and no limits."""
    generator_at = {}
    for group in (system.PV, system.Slack):
        generator_at.update(zip(group.bus.v, group.idx.v, strict=True))
    for number, machine in enumerate(machines):
        bus = machine["bus"]
        place = {"idx": number, "bus": bus, "gen": generator_at[bus]}
        rating = {"Sn": machine["mva"], "Vn": system.Bus.get("Vn", bus)}
        dynamics = {"M": 2 * machine["h"], "D": machine["d"], "xd1": machine["xd_prime"], "ra": 0}
        system.add("GENCLS", place | rating | dynamics)
        lags = {"T1": machine["t_gov"], "T2": 1, "T3": 1, "VMAX": 999, "VMIN": -999}
        system.add("TGOV1", {"syn": number, "R": machine["droop"]} | lags)


def add_load_step(system: andes.System, bus: int, mw: float) -> None:
    load = system.PQ.idx.v[system.PQ.bus.v.index(bus)]
    change = {"model": "PQ", "dev": load, "src": "Ppf", "attr": "v", "method": "+"}
    system.add("Alter", change | {"t": 1.0, "amount": mw / BASE_MVA})


def use_constant_power_loads(system: andes.System) -> None:
    config = system.PQ.config
    config.p2p = config.q2q = 1
    config.p2z = config.q2z = config.pq2z = 0


def play(job: dict, steps: int) -> dict:
    """Return the time that ANDES takes at so many steps a second, and each machine's frequency deviation."""
    system = andes.load(job["case"], setup=False, no_output=True, default_config=True)
    add_machines(system, job["machines"])
    add_load_step(system, job["bus"], job["mw"])
    system.setup()
    use_constant_power_loads(system)
    system.PFlow.run()
    config = system.TDS.config
    config.tf = SECONDS
    config.tstep = 1 / steps
    config.no_tqdm = 1
    config.tol = 1e-7
    system.TDS.init()

    began = time.perf_counter()
    system.TDS.run()
    seconds = time.perf_counter() - began

    series = system.dae.ts
    frame_times = np.arange(SECONDS * RATE + 1) / RATE
    hz = [np.interp(frame_times, series.t, NOMINAL_HZ * (series.x[:, speed] - 1)) for speed in system.GENCLS.omega.a]
    return {"steps": steps, "seconds": seconds, "hz": np.transpose(hz).tolist()}


if __name__ == "__main__":
    andes.config_logger(ONLY_CRITICAL)
    job = json.load(sys.stdin)
    runs = [play(job, steps) for steps in job["steps"]]
    print("\n" + json.dumps(runs))
