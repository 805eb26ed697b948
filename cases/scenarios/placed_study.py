"""From a pandapower net to placed PMUs, an attack on a grid unlike its model, and a study's report"""

import tempfile

import pandapower.networks

import grid_hbf as hbf

net = pandapower.networks.case14()
placement = hbf.place_sensors(hbf.build_model(net), count=4)
worst_mw = placement.steps[-1]["worst_mw"]
print(f"PMUs at buses {placement.buses} see {worst_mw:.2f} MW anywhere.")

scenario = hbf.Scenario(
    net,
    duration=3,
    rate=30,
    ambient=0.01,
    sensors=placement.sensors,
    mismatch={"inertia": 0.15, "reactance": 0.03, "loading": 0.03},
    attacks=[hbf.LoadStep(bus="random", mw=5, start=2)],
)
folder = tempfile.mkdtemp(prefix="placed-study-")
study = hbf.run_study(scenario, runs=3, sweep={"attack.mw": [0.5, 5]}, workers=1, out=folder)
print(study.table[["attack.mw", "detector", "detection_rate", "location_accuracy"]])
print(f"The report is {folder}/report.html")
