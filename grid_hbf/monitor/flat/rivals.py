"""The next best explanation of a cause, in words, and the odds against it."""

import math
from collections import defaultdict
from functools import lru_cache

import numpy as np

from .causes import Widespread
from .effects import Effects
from .readout import Readout, Weighed
from .story import Incident
from .tracks import Track

_WORDS = {
    "generator-trip": "a generator's trip at bus",
    "reactive": "a change of reactive power at bus",
    "forced-oscillation": "a forced oscillation at bus",
}
UNKNOWN, NOTHING = "something that no cause explains", "nothing but noise, drift or a known cause"


def in_words(entry: Track | Incident | None, effects: Effects) -> str:
    physics = effects.physics
    if isinstance(entry, Track) and entry.readout:
        return _ranked(entry.readout)[0][0]
    if isinstance(entry, Incident) and entry.branch is not None:
        return "a trip of line {}–{}".format(*physics.grid.branch_buses[entry.branch])
    if isinstance(entry, Incident) and entry.machine is not None:
        return f"{_WORDS[entry.kind]} {physics.bus_of_machine(entry.machine)}"
    return UNKNOWN if entry else NOTHING


def within(readout: Readout) -> tuple[str, float]:
    """Among the causes that may have its effect: the runner-up, and the log of the odds against that."""
    (_, best), (words, second) = _ranked(readout)[:2]
    return words, best - second


@lru_cache(maxsize=16)
def _ranked(readout: Readout) -> list[tuple[str, float]]:
    """The leading explanations with their log weights. The first is the one that its event tells."""
    weights: dict[str, float] = defaultdict(lambda: -math.inf, {UNKNOWN: readout.log_unexplained})
    for entry in readout.weighed:
        totals = np.logaddexp.reduce(entry.log_weights, axis=0)
        for at in np.argsort(-totals)[:4]:
            words = _hypothesis(entry, int(at), readout.effects)
            weights[words] = float(np.logaddexp(weights[words], totals[at]))
    told = UNKNOWN if readout.kind == "unexplained" else _hypothesis(*readout.best(readout.kind)[:2], readout.effects)
    return sorted(weights.items(), key=lambda item: (item[0] != told, -item[1]))


def _hypothesis(entry: Weighed, at: int, effects: Effects) -> str:
    kind, atoms = entry.cause.kind, entry.hypotheses.atoms[at]
    if kind == "sensor":
        return "a sensor fault"
    if isinstance(entry.cause, Widespread):
        return "a widespread attack"
    if kind != "load":
        return f"{_WORDS[kind]} {effects.bus_of(int(atoms[0]))}"
    buses = sorted(effects.bus_of(int(effects.nearest_load[atom])) for atom in atoms if atom < len(effects.mw))
    return f"an attack on bus{'es' * (len(buses) > 1)} {' and '.join(map(str, buses))}"
