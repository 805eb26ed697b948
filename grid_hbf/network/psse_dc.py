"""What the converters of PSS/E's DC lines give to the AC network, at their scheduled flow."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .psse_records import Record

BusVoltage = Callable[[str], float]  # the stored voltage, in p.u., of the bus that a field of the record names

# The letters with which the fields of a line-commutated line's two ends finish.
_RECTIFIER = "r"
_INVERTER = "i"
_CURRENT_CONTROL = 2  # the MDC with which SETVL is in amperes, rather than in MW
_POWER_FACTOR_CONTROL = 2  # the MODE with which ACSET is a power factor, rather than a voltage
_NEGLIGIBLE_OVERLAP = 1e-6  # radians


class Converter(NamedTuple):
    """One end of a DC line, as the AC network sees it."""

    field: str  # the one that names its bus in the record
    power: complex  # MVA into the network
    voltage: float | None = None  # p.u., if it holds one


def _current(mw: float, kv: float, ohms: float) -> float:
    """Return the kA for which mw = (kv + ohms · kA) · kA."""
    return 2 * mw / (kv + math.sqrt(kv * kv + 4 * ohms * mw))


def line_commutated(line: Record, bus_voltage: BusVoltage) -> list[Converter]:
    """Return the converters of a two-terminal DC line, or none if no current flows.

    The inverter holds the scheduled voltage, and the rectifier a current, or the power at one end: its own if SETVL
    is positive, and otherwise the inverter's.
    """
    line_ohms = line.number("rdc")
    setpoint = line.number("setvl")
    scheduled_kv = line.number("vschd")
    compounding_ohms = line.number("rcomp", 0)  # the voltage is held this far along the line from the inverter
    rectifier_ohms = line_ohms - compounding_ohms
    if line.number("mdc") == _CURRENT_CONTROL:
        ka = abs(setpoint) / 1000
    elif setpoint > 0:
        ka = _current(setpoint, scheduled_kv, rectifier_ohms)
    else:
        ka = _current(abs(setpoint), scheduled_kv, -compounding_ohms)
    if not ka:
        return []

    def converter(end: str, dc_kv: float, direction: int) -> Converter:
        field = f"ip{end}"
        mvar_per_mw = _mvar_per_mw(line, end, dc_kv, ka, bus_voltage(field))
        return Converter(field, dc_kv * ka * complex(direction, -mvar_per_mw))

    rectifier = converter(_RECTIFIER, scheduled_kv + rectifier_ohms * ka, direction=-1)
    inverter = converter(_INVERTER, scheduled_kv - compounding_ohms * ka, direction=1)
    return [rectifier, inverter]


def _mvar_per_mw(line: Record, end: str, dc_kv: float, ka: float, ac_voltage: float) -> float:
    """Return the reactive power that a converter draws for each MW, by the bridge equations.

    Where the file's tap would put the firing or extinction angle beyond a limit, the tap is taken to move.
    """
    bridges = line.number(f"nb{end}")
    secondary_kv = ac_voltage * line.number(f"ebas{end}") * line.number(f"tr{end}", 1) / line.number(f"tap{end}", 1)
    no_load_kv = bridges * 3 * math.sqrt(2) / math.pi * secondary_kv
    commutation_drop_kv = bridges * 3 / math.pi * line.number(f"xc{end}") * ka
    least_angle = math.radians(line.number(f"anmn{end}"))
    greatest_angle = max(math.radians(line.number(f"anmx{end}")), least_angle)

    angle = math.acos(min((dc_kv + commutation_drop_kv) / no_load_kv, 1))
    angle = min(max(angle, least_angle), greatest_angle)
    end_angle = math.acos(math.cos(angle) * (dc_kv - commutation_drop_kv) / (dc_kv + commutation_drop_kv))
    overlap = end_angle - angle  # how long commutation lasts
    if overlap < _NEGLIGIBLE_OVERLAP:
        return math.tan(angle)
    reactive = 2 * overlap + math.sin(2 * angle) - math.sin(2 * end_angle)
    active = math.cos(2 * angle) - math.cos(2 * end_angle)
    return reactive / active


def voltage_sourced(line: Record, bus_voltage: BusVoltage) -> list[Converter]:
    """Return the converters of a VSC DC line, or none if one of them is out of service.

    One holds the DC voltage, and the other its MW. Each holds an AC voltage or a power factor.
    """
    # TYPE is 0 out of service, 1 at the end that holds the DC voltage, and 2 at the one that holds its MW.
    voltage_end, power_end = sorted(("1", "2"), key=lambda end: line.number(f"type{end}"))
    if not line.number(f"type{voltage_end}"):
        return []
    mw = line.number(f"dcset{power_end}")
    kv = line.number(f"dcset{voltage_end}")
    dc_mw = mw + _loss_mw(line, power_end, mw / kv)
    ka = _current(dc_mw, kv, -line.number("rdc"))
    voltage_end_mw = -kv * ka - _loss_mw(line, voltage_end, ka)
    return [
        _sourced_converter(line, voltage_end, voltage_end_mw, bus_voltage),
        _sourced_converter(line, power_end, mw, bus_voltage),
    ]


def _loss_mw(line: Record, end: str, ka: float) -> float:
    """Return what a voltage-sourced converter loses at this current."""
    fixed_kw = line.number(f"aloss{end}", 0)
    kw_per_ampere = line.number(f"bloss{end}", 0)
    least_kw = line.number(f"minloss{end}", 0)
    return max(fixed_kw + kw_per_ampere * 1000 * abs(ka), least_kw) / 1000


def _sourced_converter(line: Record, end: str, mw: float, bus_voltage: BusVoltage) -> Converter:
    """Add its AC control to a converter's MW. One that regulates another bus keeps the stored voltage at its own."""
    field = f"ibus{end}"
    setpoint = line.number(f"acset{end}", 1)
    if line.number(f"mode{end}", 1) == _POWER_FACTOR_CONTROL:
        mvar = abs(mw) * math.tan(math.acos(setpoint))
        return Converter(field, complex(mw, mvar))
    regulates_another_bus = line.number(f"vsreg{end}", 0) not in (0, line.number(field))
    return Converter(field, mw, bus_voltage(field) if regulates_another_bus else setpoint)
