"""What the converters of PSS/E's DC lines give to the AC network, at their scheduled flow."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .psse_records import Record


class Converter(NamedTuple):
    """`field` names its bus in the record. `power` is in MVA into the network, and it may hold a `voltage`."""

    field: str
    power: complex
    voltage: float | None = None


def _current(mw: float, kv: float, ohms: float) -> float:
    """The kA for which mw = (kv + ohms · kA) · kA."""
    return 2 * mw / (kv + math.sqrt(kv * kv + 4 * ohms * mw))


def line_commutated(r: Record, voltage: Callable[[str], float]) -> list[Converter]:
    """The inverter holds the scheduled voltage, and the rectifier a current, or the power at one end."""
    resistance, demand, kv, compound = r.number("rdc"), r.number("setvl"), r.number("vschd"), r.number("rcomp", 0)
    ohms = resistance * (demand > 0) - compound
    ka = abs(demand) / 1000 if r.number("mdc") == 2 else _current(abs(demand), kv, ohms)
    ends = ("r", -1, kv + (resistance - compound) * ka), ("i", 1, kv - compound * ka)
    return [
        Converter(f"ip{end}", dc * ka * complex(sign, -_mvar_per_mw(r, end, dc, ka, voltage(f"ip{end}"))))
        for end, sign, dc in ends
        if ka
    ]


def _mvar_per_mw(r: Record, end: str, kv: float, ka: float, voltage: float) -> float:
    """By the bridge equations. Where the file's tap would put the angle beyond a limit, the tap is taken to move."""
    bridges = r.number(f"nb{end}")
    secondary = voltage * r.number(f"ebas{end}") * r.number(f"tr{end}", 1) / r.number(f"tap{end}", 1)
    ideal, drop = bridges * 3 * math.sqrt(2) / math.pi * secondary, bridges * 3 / math.pi * r.number(f"xc{end}") * ka
    least, most = (math.radians(r.number(f"anm{limit}{end}")) for limit in "nx")
    angle = min(max(math.acos(min((kv + drop) / ideal, 1)), least), max(most, least))
    cleared = math.acos(math.cos(angle) * (kv - drop) / (kv + drop))  # the angle at which commutation ends
    if cleared - angle < 1e-6:
        return math.tan(angle)
    swept = 2 * (cleared - angle) + math.sin(2 * angle) - math.sin(2 * cleared)
    return swept / (math.cos(2 * angle) - math.cos(2 * cleared))


def voltage_sourced(r: Record, voltage: Callable[[str], float]) -> list[Converter]:
    """One converter holds the DC voltage, and the other its MW. Each holds an AC voltage or a power factor."""
    holder, follower = sorted("12", key=lambda end: r.number(f"type{end}"))
    if not r.number(f"type{holder}"):
        return []

    def loss(end: str, ka: float) -> float:
        fixed, per_ampere, least = (r.number(f"{part}loss{end}", 0) for part in ("a", "b", "min"))
        return max(fixed + per_ampere * 1000 * abs(ka), least) / 1000

    mw, kv = r.number(f"dcset{follower}"), r.number(f"dcset{holder}")
    ka = _current(mw + loss(follower, mw / kv), kv, -r.number("rdc"))
    converters = []
    for end, power in ((holder, -kv * ka - loss(holder, ka)), (follower, mw)):
        field, setpoint = f"ibus{end}", r.number(f"acset{end}", 1)
        if r.number(f"mode{end}", 1) == 2:
            converters.append(Converter(field, complex(power, abs(power) * math.tan(math.acos(setpoint)))))
        else:
            remote = r.number(f"vsreg{end}", 0) not in (0, r.number(field))
            converters.append(Converter(field, power, voltage(field) if remote else setpoint))
    return converters
