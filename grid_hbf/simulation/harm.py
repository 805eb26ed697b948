"""What a run did to the grid."""

from collections import deque

from .plant import Plant

_ROCOF_WINDOW = 0.1  # s


class Harm:
    """Frequencies are those of a centre of inertia, at the frames. Of several islands the worst counts."""

    def __init__(self, plant: Plant, rate: float) -> None:
        self._plant, frames = plant, max(round(_ROCOF_WINDOW * rate), 1)
        self._recent, self._window = deque([plant.frequencies] * frames, maxlen=frames), frames / rate
        self._nadir, self._fastest, self._lowest = 0.0, 0.0, plant.lowest_voltage
        self.shed_mw, self.first_relay = 0.0, None  # type: float, float | None

    def follow(self) -> None:
        frequencies = self._plant.frequencies
        self._nadir, self._lowest = min(self._nadir, frequencies.min()), min(self._lowest, self._plant.lowest_voltage)
        self._fastest = max(self._fastest, abs(frequencies - self._recent[0]).max())
        self._recent.append(frequencies)

    def figures(self) -> dict[str, float | None]:
        return {
            "nadir_hz": float(self._plant.physics.hz + self._nadir),
            "rocof_hz_per_s": float(self._fastest / self._window),
            "lowest_voltage_pu": self._lowest,
            "shed_mw": self.shed_mw,
            "first_relay_s": self.first_relay,
        }
