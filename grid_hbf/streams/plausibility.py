"""Do the first packets fit the case at all? Wrong units would otherwise show only as endless alarms."""

import warnings

import numpy as np

from .._errors import InputError
from .._types import Array
from ..model import Model, physics_of


def check_units(model: Model, packets: Array, place: str) -> None:
    kinds = physics_of(model).sensors.kind
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a kind may be absent
        frequency, magnitude = (np.nanmedian(packets[:, kinds == kind]) for kind in ("freq", "vm"))
        if abs(frequency - model.hz) > 0.08 * model.hz:
            remedy = (
                f"If it is a {frequency:.0f} Hz grid, pass --hz {frequency:.0f}."
                if 45 < frequency < 65
                else "State their unit with --map."
            )
            raise InputError(
                f"{place}: the freq channels read about {frequency:.4g}, but the model is at {model.hz:g} Hz. {remedy}"
            )
        if magnitude < 0.3 or magnitude > 2:
            raise InputError(
                f"{place}: the vm channels read about {magnitude:.4g}, which is not per unit. "
                "State their unit with --map."
            )
        currents = np.nanmedian(abs(packets[:, kinds == "im"]))
        if currents > 10 * model.operating_point[kinds == "im"].max(initial=0.1):
            raise InputError(
                f"{place}: the im channels read about {currents:.4g}, which is not per unit. "
                "State their unit with --map."
            )
        for kind, unit, other, factor in (
            ("delta", "radians", "degrees", np.radians(1)),
            ("va", "degrees", "radians", np.degrees(1)),
        ):
            values, chosen = packets[:, kinds == kind], kinds == kind
            per_radian, rest = physics_of(model).sensors.per_radian[chosen], model.operating_point[chosen]
            as_stated, as_other = (_scatter((values * scale - rest) / per_radian) for scale in (1, factor))
            spread, usual = _scatter(values / per_radian), _scatter(rest[None] / per_radian)
            out_of_scale = (
                spread > 3 * usual and as_stated > 0.3 if kind == "delta" else spread < 0.1 * usual and usual > 0.01
            )
            if out_of_scale and as_other < 0.7 * as_stated:
                raise InputError(
                    f"{place}: the {kind} channels look like {other}, where {unit} belong. "
                    f'Convert them, or state the unit in the headings, as in "{model.channels[chosen.argmax()]} '
                    f'({other})".'
                )


def _scatter(angles: Array) -> float:
    """The RMS distance of a packet's angles from their mean, for the packets that scatter least."""
    turns = np.exp(1j * angles)
    away = np.angle(turns * np.nansum(turns, axis=1, keepdims=True).conj())
    return float(np.nanquantile(np.sqrt(np.nanmean(away**2, axis=1)), 0.1))
