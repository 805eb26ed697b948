"""An attack written as a function, on your own pandapower net"""

from collections.abc import Mapping

import pandapower.networks

import grid_hbf as hbf


def when_weak(time: float, measurements: Mapping[str, float]) -> float:
    """Add 80 MW from the fourth second on, and half as much again while the frequency is low."""
    if time < 4:
        return 0.0
    frequency_is_low = measurements["freq_30"] < 59.97
    return 120.0 if frequency_is_low else 80.0


net = pandapower.networks.case39()
attack = hbf.LoadFunction(bus=20, function=when_weak, start=2)
result = hbf.run_hbf(net, duration=10, ambient=0.01, attacks=[attack])
for event in result.events:
    print(event)
print(net.res_load_hbf.nlargest(3, "probability"))
