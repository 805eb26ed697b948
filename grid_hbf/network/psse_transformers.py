"""The ratios and impedances of a PSS/E transformer, from whichever units its record states them in."""

import math

from .psse_records import Record

# CW says how a winding's ratio is stated.
_RATIO_OF_BUS_BASE = 1
_RATIO_IN_KV = 2
_RATIO_OF_NOMINAL_KV = 3
# CZ says how an impedance is stated, and CM the magnetising admittance. All but the first are on the winding's base.
_ON_SYSTEM_BASE = 1
_LOSS_AND_MAGNITUDE = 3
_WATTS_PER_MW = 1e6


def turns_ratio(transformer: Record, winding: int, bus_kv: float) -> float:
    """Return the ratio of winding 1, 2 or 3 on its bus's voltage base."""
    code = transformer.number("cw", _RATIO_OF_BUS_BASE)
    nominal_kv = transformer.number(f"nomv{winding}", 0)  # zero means that of the bus
    if code == _RATIO_IN_KV:
        return transformer.number(f"windv{winding}", bus_kv) / bus_kv
    ratio = transformer.number(f"windv{winding}", 1)
    if code == _RATIO_OF_NOMINAL_KV and nominal_kv:
        return ratio * (nominal_kv / bus_kv)
    return ratio


def pair_impedance(transformer: Record, pair: str, system_mva: float) -> complex:
    """Return the impedance between a pair of windings, such as "1_2", on the system base.

    It is stated on that base, on the winding's, or as load loss (W) and magnitude.
    """
    resistance = transformer.number(f"r{pair}", 0)
    reactance = transformer.number(f"x{pair}")
    code = transformer.number("cz", _ON_SYSTEM_BASE)
    winding_mva = transformer.number(f"sbase{pair}", system_mva)
    if code == _LOSS_AND_MAGNITUDE:
        resistance /= _WATTS_PER_MW * winding_mva
        reactance = _imaginary_part(magnitude=reactance, real_part=resistance)
    to_system_base = 1 if code == _ON_SYSTEM_BASE else system_mva / winding_mva
    return complex(resistance, reactance) * to_system_base


def star_impedances(transformer: Record, system_mva: float) -> list[complex]:
    """Return the impedance from each of three windings to their star point, on the system base."""
    z12 = pair_impedance(transformer, "1_2", system_mva)
    z23 = pair_impedance(transformer, "2_3", system_mva)
    z31 = pair_impedance(transformer, "3_1", system_mva)
    return [(z12 + z31 - z23) / 2, (z23 + z12 - z31) / 2, (z31 + z23 - z12) / 2]


def magnetising_admittance(transformer: Record, bus_kv: float, system_mva: float) -> complex:
    """Return the admittance at the first winding's bus, on the system base.

    It is stated on that base, or as no-load loss (W) and exciting current (p.u. of the winding).
    """
    stated = transformer.pair("mag1", "mag2")
    if transformer.number("cm", _ON_SYSTEM_BASE) == _ON_SYSTEM_BASE:
        return stated
    mw = stated.real / _WATTS_PER_MW
    mva = stated.imag * transformer.number("sbase1_2", system_mva)
    nominal_kv = transformer.number("nomv1", 0)
    to_bus_base = (bus_kv / nominal_kv) ** 2 if nominal_kv else 1
    mvar = _imaginary_part(magnitude=mva, real_part=mw)
    return complex(mw, -mvar) * to_bus_base / system_mva


def _imaginary_part(magnitude: float, real_part: float) -> float:
    return math.sqrt(max(magnitude**2 - real_part**2, 0))
