"""What a run did to the grid."""

from collections import deque

import numpy as np

from .plant import BLACKOUT, Plant

_ROCOF_WINDOW = 0.1  # s over which the rate of change of frequency is measured


class Harm:
    """Keeps the worst frequency and voltage that a plant has had so far, and how much load it has lost.

    Frequencies are those of a centre of inertia, at the frames. Of several islands the worst counts.
    """

    def __init__(self, plant: Plant, rate: float) -> None:
        window_frames = max(round(_ROCOF_WINDOW * rate), 1)
        self.shed_mw = 0.0
        self._lost_mw = 0.0  # the most at any time
        self._is_loss_known = True
        self._first_relay_s: float | None = None
        self._plant = plant
        self._window_s = window_frames / rate
        self._recent_frequencies = deque([plant.frequencies] * window_frames, maxlen=window_frames)
        self._lowest_deviation_hz = 0.0
        self._largest_change_hz = 0.0  # from one end of the window to the other
        self._lowest_voltage = plant.lowest_voltage

    def add_frame(self) -> None:
        """Take in the plant's latest frame."""
        frequencies = np.where(self._plant.circuit.live, self._plant.frequencies, np.nan)  # a dead node has none
        change_hz = np.nan_to_num(abs(frequencies - self._recent_frequencies[0])).max()
        self._recent_frequencies.append(frequencies)
        self._lowest_deviation_hz = min(self._lowest_deviation_hz, np.nanmin(frequencies))
        self._largest_change_hz = max(self._largest_change_hz, change_hz)
        self._lowest_voltage = min(self._lowest_voltage, self._plant.lowest_voltage)
        self._lost_mw = max(self._lost_mw, self._plant.lost_mw)

    def add_failure(self, outcome: str) -> None:
        """Take in that the run has ended early. A blackout loses all the load, and other failures an unknown part."""
        if outcome == BLACKOUT:
            self._lost_mw = float(self._plant.physics.grid.demand_mw.clip(0).sum())
        else:
            self._is_loss_known = False

    def add_relays(self, time: float) -> None:
        """Take in that relays have just shed some of the plant's load, or tripped a branch or a machine."""
        self.shed_mw = float(self._plant.shed_shares @ self._plant.physics.grid.demand_mw)
        if self._first_relay_s is None:
            self._first_relay_s = time

    def figures(self) -> dict[str, float | None]:
        """Return the harm under its names in a run's metrics."""
        return {
            "nadir_hz": float(self._plant.physics.hz + self._lowest_deviation_hz),
            "rocof_hz_per_s": float(self._largest_change_hz / self._window_s),
            "lowest_voltage_pu": self._lowest_voltage,
            "shed_mw": self.shed_mw,
            "lost_mw": max(self._lost_mw, self.shed_mw) if self._is_loss_known else None,
            "first_relay_s": self._first_relay_s,
        }
