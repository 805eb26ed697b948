"""Checks that the first packets fit the case at all. Wrong units would otherwise show only as endless alarms."""

import warnings
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._types import Array
from ..model import Model, physics_of

_FREQUENCY_TOLERANCE = 0.08  # as a fraction of the nominal frequency
_MIN_GRID_HZ = 45  # between these two, readings may be another grid's, and not in another unit
_MAX_GRID_HZ = 65
_MIN_VOLTAGE = 0.3  # p.u.
_MAX_VOLTAGE = 2
_MAX_CURRENT_RATIO = 10  # to the case's largest sensed current
_MIN_LARGEST_CURRENT = 0.1  # p.u. that is assumed for it

# Degrees that are read as radians scatter too widely, and radians that are read as degrees too little.
_TOO_WIDE_RATIO = 3  # to the scatter of the case's angles
_MIN_MISFIT = 0.3  # radians by which wide angles must also miss the case's
_TOO_NARROW_RATIO = 0.1
_MIN_CASE_SCATTER = 0.01  # radians, below which narrow angles tell nothing
_BETTER_FIT_RATIO = 0.7  # of the misfit, below which the other unit must bring it
_SCATTER_QUANTILE = 0.1  # of the packets; it is low, so that false packets do not count


class _UnitMixUp(NamedTuple):
    """A kind of angle, the unit that it should be in, and the one that it may be in by mistake."""

    kind: str
    right_unit: str
    wrong_unit: str
    correction: float  # the factor from the wrong unit to the right one


_MIX_UPS = (
    _UnitMixUp("delta", "radians", "degrees", np.radians(1)),
    _UnitMixUp("va", "degrees", "radians", np.degrees(1)),
)


def check_units(model: Model, packets: Array, place: str) -> None:
    """Raise InputError if some kind of channel seems to be in another unit than its own. `place` names the source."""
    kinds = physics_of(model).sensors.kind
    # A kind may be absent. Its median is then NaN, with a warning, and passes each check.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        _check_frequencies(packets[:, kinds == "freq"], model.hz, place)
        _check_voltages(packets[:, kinds == "vm"], place)
        _check_currents(packets[:, kinds == "im"], model.operating_point[kinds == "im"], place)
        for mix_up in _MIX_UPS:
            _check_angles(model, packets, mix_up, place)


def _check_frequencies(readings: Array, hz: float, place: str) -> None:
    frequency = np.nanmedian(readings)
    if abs(frequency - hz) > _FREQUENCY_TOLERANCE * hz:
        if _MIN_GRID_HZ < frequency < _MAX_GRID_HZ:
            remedy = f"If it is a {frequency:.0f} Hz grid, pass --hz {frequency:.0f}."
        else:
            remedy = "State their unit with --map."
        raise InputError(
            f"{place}: the freq channels read about {frequency:.4g}, but the model is at {hz:g} Hz. {remedy}"
        )


def _check_voltages(readings: Array, place: str) -> None:
    voltage = np.nanmedian(readings)
    if voltage < _MIN_VOLTAGE or voltage > _MAX_VOLTAGE:
        raise _not_per_unit("vm", voltage, place)


def _check_currents(readings: Array, case_currents: Array, place: str) -> None:
    current = float(np.nanmedian(abs(readings)))
    if current > _MAX_CURRENT_RATIO * case_currents.max(initial=_MIN_LARGEST_CURRENT):
        raise _not_per_unit("im", current, place)


def _not_per_unit(kind: str, reading: float, place: str) -> InputError:
    return InputError(
        f"{place}: the {kind} channels read about {reading:.4g}, which is not per unit. State their unit with --map."
    )


def _check_angles(model: Model, packets: Array, mix_up: _UnitMixUp, place: str) -> None:
    """Refuse angles whose scatter is out of scale, if they fit the case better in the other unit."""
    sensors = physics_of(model).sensors
    chosen = sensors.kind == mix_up.kind
    readings = packets[:, chosen]
    case_angles = model.operating_point[chosen]
    per_radian = sensors.per_radian[chosen]

    scatter = _scatter(readings / per_radian)
    case_scatter = _scatter(case_angles[None] / per_radian)
    misfit = _scatter((readings - case_angles) / per_radian)
    corrected_misfit = _scatter((readings * mix_up.correction - case_angles) / per_radian)
    if mix_up.wrong_unit == "degrees":
        is_out_of_scale = scatter > _TOO_WIDE_RATIO * case_scatter and misfit > _MIN_MISFIT
    else:
        is_out_of_scale = scatter < _TOO_NARROW_RATIO * case_scatter and case_scatter > _MIN_CASE_SCATTER
    if is_out_of_scale and corrected_misfit < _BETTER_FIT_RATIO * misfit:
        example = model.channels[chosen.argmax()]
        raise InputError(
            f"{place}: the {mix_up.kind} channels look like {mix_up.wrong_unit}, where {mix_up.right_unit} belong. "
            f'Convert them, or state the unit in the headings, as in "{example} ({mix_up.wrong_unit})".'
        )


def _scatter(angles: Array) -> float:
    """Return the RMS distance of a packet's angles from their mean, for the packets that scatter least."""
    phasors = np.exp(1j * angles)
    mean_directions = np.nansum(phasors, axis=1, keepdims=True)
    distances = np.angle(phasors * mean_directions.conj())
    rms_distances = np.sqrt(np.nanmean(distances**2, axis=1))
    return float(np.nanquantile(rms_distances, _SCATTER_QUANTILE))
