"""What a `.dyr` file says of one unit, and its datasheet: inertia, damping, reactance, droop and one lag."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from .psse_records import number

# Positions of H, D and x'd among a model's parameters. GENCLS takes its reactance from the power-flow file.
_ROUND, _SALIENT = {"h": 4, "d": 5, "xd_prime": 8}, {"h": 3, "d": 4, "xd_prime": 7}
MACHINES = {
    "GENCLS": {"h": 0, "d": 1},
    "GENTRA": {"h": 1, "d": 2, "xd_prime": 5},
    **dict.fromkeys(("GENROU", "GENROE", "GENTPJ", "GENTPJ1", "GENTPJU1", "GENTPF"), _ROUND),
    **dict.fromkeys(("GENSAL", "GENSAE"), _SALIENT),
}


def _steam(p: Callable[[int], float]) -> tuple[float, float]:
    """IEEEG1: each turbine stage delivers its share of the power after the lags before it."""
    elapsed = delay = shares = 0.0
    for stage in (10, 13, 16, 19):
        elapsed += p(stage)
        shares += p(stage + 1) + p(stage + 2)
        delay += elapsed * (p(stage + 1) + p(stage + 2))
    return 1 / p(2), p(3) - p(4) + p(5) + delay / shares


# Droop, and the mean delay of the governor's step response, which a single lag then matches.
_GOVERNORS: dict[str, Callable[[Callable[[int], float]], tuple[float, float]]] = {
    "TGOV1": lambda p: (p(0), p(1) + p(5) - p(4)),
    "GAST": lambda p: (p(0), p(1) + p(2)),
    "HYGOV": lambda p: (p(0) / p(9), p(2) * p(1) / p(0) + p(4) + 1.5 * p(8)),
    "IEESGO": lambda p: (1 / p(6), p(0) - p(1) + p(2) + p(3) + p(7) * (p(4) + p(8) * p(5))),
    "GGOV1": lambda p: (
        p(2) * (p(0) != 0) / (1 if p(0) == 1 else p(13)),
        1 / (p(2) * p(7) * p(13)) + p(12) + p(15) - p(16),
    ),
    "IEEEG1": _steam,
    "WSIEG1": _steam,
}
_INJECTIONS = re.compile(r"REGC|WT\dG|W4G|PVGU|GEWTG|DERA|CSVGN|CSTAT|CSTCNT|CBEST|SVSMO")  # inverters and SVCs
_GGOV1_RATING = 29  # Trate, the turbine's own base
_SHORTEST_LAG = 0.05
INFINITE_BUS_INERTIA = 1e4


@dataclass
class Equipment:
    """`models` has each record's place and values, by its model's name."""

    models: dict[str, tuple[str, list[str]]] = field(default_factory=dict)

    @property
    def machine(self) -> str | None:
        return next((name for name in reversed(self.models) if name in MACHINES), None)

    @property
    def is_injection(self) -> bool:
        return not self.machine and any(_INJECTIONS.match(name) for name in self.models)

    @property
    def is_infinite(self) -> bool:
        return bool(self.machine and not self.values(self.machine)[MACHINES[self.machine]["h"]])

    def values(self, model: str) -> list[float]:
        place, texts = self.models[model]
        return [number(text or "0", place, f"value {count} of {model}") for count, text in enumerate(texts, 1)]

    def datasheet(self, mva: float) -> tuple[dict[str, float], list[str]]:
        """The unit as a classical machine with one lag for a governor, and the models that this leaves out."""
        machine = self.machine or ""
        row = {name: self.values(machine)[at] for name, at in MACHINES[machine].items()}
        row["h"], skipped = row["h"] or INFINITE_BUS_INERTIA, []
        for name in [name for name in self.models if name != machine]:
            if name not in _GOVERNORS:
                skipped.append(name)
                continue
            values = self.values(name)
            try:
                droop, lag = _GOVERNORS[name](values.__getitem__)
            except ZeroDivisionError:
                droop = lag = 0
            if name == "GGOV1" and values[_GGOV1_RATING] > 0 < mva:
                droop *= mva / values[_GGOV1_RATING]
            if name == "TGOV1":
                row["d"] += values[6]
            if 0 < droop <= 1:
                row |= {"droop": droop, "t_gov": max(lag, _SHORTEST_LAG)}
            else:
                skipped.append(f"{name} with no effective droop")
        return row, skipped
