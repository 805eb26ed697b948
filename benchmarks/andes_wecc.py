"""Times ANDES on a load step in its own WECC 179 case. It runs in ANDES's own environment, and prints JSON."""

import json
import time

import andes

ONLY_CRITICAL = 50  # the level of logging


def seconds_taken(raw: str, dyr: str, steps: int) -> float:
    """Return the time that ANDES takes for 15 s with 200 MW more at bus 33, at so many steps a second."""
    system = andes.load(raw, addfile=dyr, setup=False, no_output=True, default_config=True)
    load = system.PQ.idx.v[system.PQ.bus.v.index(33)]
    system.add("Alter", {"model": "PQ", "dev": load, "src": "Req", "attr": "v", "method": "+", "t": 1.0, "amount": 2})
    system.setup()
    system.PFlow.run()
    system.TDS.config.tf = 15
    system.TDS.config.tstep = 1 / steps
    system.TDS.config.no_tqdm = 1
    system.TDS.init()
    began = time.perf_counter()
    if not system.TDS.run():
        raise SystemExit("ANDES did not finish the run.")
    return time.perf_counter() - began


if __name__ == "__main__":
    andes.config_logger(ONLY_CRITICAL)
    raw = andes.get_case("wecc/wecc.raw")
    dyr = andes.get_case("wecc/wecc_full.dyr")
    seconds = {steps: seconds_taken(raw, dyr, steps) for steps in (30, 60)}
    print("\n" + json.dumps({"raw": raw, "dyr": dyr, "seconds": seconds}))
