"""A detector of your own, compared with the monitor in a study"""

import numpy as np

import grid_hbf as hbf


class FrequencyRelay:
    """Alarms while the machines' mean frequency is more than 20 mHz off nominal."""

    def __init__(self, model: hbf.Model) -> None:
        self.nominal_hz = model.hz
        self.is_frequency = [name.startswith("freq") for name in model.channels]

    def step(self, packets: np.ndarray) -> float:
        """Return the probability of an attack, given one frame's packets."""
        if len(packets) == 0:
            return 0.0
        mean_hz = packets[0, self.is_frequency].mean()
        is_off_nominal = abs(mean_hz - self.nominal_hz) > 0.02
        return 1.0 if is_off_nominal else 0.0


study = hbf.run_study(
    hbf.Scenario.load("random-victim"),
    runs=4,
    sweep={"attack.mw": [2, 10]},
    detectors={"monitor": None, "relay": FrequencyRelay},
)
print(study.table[["attack.mw", "detector", "detection_rate", "delay_s"]])
