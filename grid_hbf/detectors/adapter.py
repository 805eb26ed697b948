"""What makes a whole detector of a user's own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, listing
from .._types import Array
from ..model import Model
from ..monitor import Estimate, Event
from .alarms import ThresholdAlarms

_ROUNDING = 1e-6  # by which a probability in single precision may pass one


class Adapter:
    """Completes a user's detector, which need not keep events.

    Its `step` may return just a probability, or a dictionary from bus to probability.
    """

    def __init__(self, model: Model, detector: Any, first_frame: int = 0) -> None:
        self._model = model
        self._detector = detector
        self._position_of_bus = {bus: position for position, bus in enumerate(model.load_buses)}
        self._frame = first_frame - 1  # the last one that was stepped
        self._alarms = None if hasattr(detector, "events") else ThresholdAlarms(model.load_buses)

    @property
    def events(self) -> list[Event]:
        """The detector's own events, or else the alarms that its estimates have raised."""
        source = self._alarms or self._detector
        return list(source.events)

    def announce(self, bus: int, mw: float, time: float) -> None:
        """Tell the detector of a benign change of load, if it can be told."""
        if hasattr(self._detector, "announce"):
            self._detector.announce(bus, mw, time)

    def step(self, packets: ArrayLike) -> Estimate:
        """Give the detector one frame, and return its answer as a whole estimate."""
        answer = self._detector.step(packets)
        self._frame += 1
        estimate = answer if isinstance(answer, Estimate) else self._completed(answer)
        if self._alarms:
            self._alarms.update(estimate)
        return estimate

    def _completed(self, answer: Any) -> Estimate:
        """Make an estimate of one probability, of each bus's, or of an object with some of an estimate's fields.

        The other fields are NaN.
        """
        unknown_by_machine = np.full(len(self._model.machines), np.nan)
        unknown_by_bus = np.full(len(self._model.load_buses), np.nan)
        if isinstance(answer, Mapping):
            bus_probabilities = self._by_load_bus(answer)
            attack_probability = float(bus_probabilities.max())
        else:
            bus_probabilities = getattr(answer, "bus_probabilities", unknown_by_bus)
            attack_probability = _as_number(getattr(answer, "attack_probability", answer))
        return Estimate(
            time=self._frame / self._model.rate,
            score=getattr(answer, "score", None),
            attack_probability=attack_probability,
            angles=getattr(answer, "angles", unknown_by_machine),
            angles_std=getattr(answer, "angles_std", unknown_by_machine),
            frequencies=getattr(answer, "frequencies", unknown_by_machine),
            frequencies_std=getattr(answer, "frequencies_std", unknown_by_machine),
            bus_probabilities=bus_probabilities,
            attack_mw=getattr(answer, "attack_mw", unknown_by_bus),
            attack_mw_std=getattr(answer, "attack_mw_std", unknown_by_bus),
        )

    def _by_load_bus(self, answer: Mapping[Any, Any]) -> Array:
        """Return the probability of each load bus. One that the answer leaves out has none."""
        probabilities = np.zeros(len(self._position_of_bus))
        for bus, answered in answer.items():
            if bus not in self._position_of_bus:
                raise InputError(
                    f"The detector named bus {bus!r:.40}, which has no load. "
                    f"It may name those of model.load_buses: {listing(self._model.load_buses)}."
                )
            probability = _as_number(answered)
            if not 0 <= probability <= 1 + _ROUNDING:
                raise InputError(f"The detector gave bus {bus} the probability {probability:g}; it must be 0 to 1.")
            probabilities[self._position_of_bus[bus]] = probability
        return probabilities


def _as_number(answer: Any) -> float:
    try:
        return float(answer)
    except (TypeError, ValueError):
        raise InputError(
            f"The detector's step returned {answer!r:.40}, which is no probability. "
            "It may return one, a dictionary from bus to probability, or an Estimate."
        ) from None
