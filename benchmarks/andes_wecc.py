"""Times ANDES on a load step in its own WECC 179 case. It runs in ANDES's own environment, and prints JSON."""

import json
import time

import andes

andes.config_logger(50)
raw, dyr, seconds = andes.get_case("wecc/wecc.raw"), andes.get_case("wecc/wecc_full.dyr"), {}
for steps in (30, 60):
    system = andes.load(raw, addfile=dyr, setup=False, no_output=True, default_config=True)
    load = system.PQ.idx.v[system.PQ.bus.v.index(33)]
    system.add("Alter", {"model": "PQ", "dev": load, "src": "Req", "attr": "v", "method": "+", "t": 1.0, "amount": 2})
    system.setup()
    system.PFlow.run()
    system.TDS.config.tf, system.TDS.config.tstep, system.TDS.config.no_tqdm = 15, 1 / steps, 1
    system.TDS.init()
    began = time.perf_counter()
    if not system.TDS.run():
        raise SystemExit("ANDES did not finish the run.")
    seconds[steps] = time.perf_counter() - began
print("\n" + json.dumps({"raw": raw, "dyr": dyr, "seconds": seconds}))
