"""The unscented filter follows a swing that is too large for the linear one"""

import grid_hbf as hbf

attack = hbf.LoadSine(bus=7, mw=90, hz=1.4, start=1.2)
swing = hbf.Scenario("case9", duration=3.5, rate=30, attacks=[attack])
for detector in ("paper", "unscented"):
    result = swing.replace(monitor={"detector": detector, "buses": [7]}).run()
    print(f"{detector}: angle RMSE {result.metrics['rmse_angle_rad']:.4f} rad, {result.outcome}")
