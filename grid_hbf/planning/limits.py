"""What the monitor can and cannot see on a model, worked out from its signatures."""

from dataclasses import dataclass

import numpy as np

from ..model import Model, physics_of
from ..model.margins import critical_gains
from ..monitor.flat.bank import Bank, birth_probability, load_steps
from ..monitor.flat.design import design_for

TELLS_APART = 3.0  # nats: odds of twenty to one


@dataclass(frozen=True)
class Detectability:
    """`smallest_mw` is the step that is expected to raise an alarm within one second, which half of them do.

    `confused_with` lists the buses that a step of twice that size cannot be told from, closest first.
    `critical_gain` is the least feedback gain there, in MW/Hz, that makes the grid unstable, or None.
    """

    bus: int
    load_mw: float
    smallest_mw: float
    confused_with: list[int]
    critical_gain: float | None = None


def detectability(model: Model, *, false_alarms_per_hour: float = 0.01, ambient: float = 0.01) -> list[Detectability]:
    """For each load bus, the smallest attack that the monitor detects, and the buses that look like it."""
    design = design_for(model, ambient)
    steps, signatures, effects = load_steps(design), design.signatures(), design.effects
    information = np.maximum(steps.information, 1e-30)
    hurdle = -Bank(design, birth_probability(design, false_alarms_per_hour)).log_prior
    loads = effects.atoms[:, effects.mw[effects.load_nodes]]
    gram = loads.T @ signatures.gram_over(signatures.ages).astype(float) @ loads
    own = np.maximum(gram.diagonal(), 1e-30)
    likeness = gram * abs(gram) / own / own[:, None]
    # Look-alike buses and neighbouring onsets all add to the odds, which lowers the hurdle for each.
    company = np.log(3 * np.exp(-hurdle.min(axis=0)[:, None] * (1 - likeness)).sum(axis=1).clip(1))
    smallest = np.sqrt(2 * (hurdle - company).clip(1) * (information + steps.sigma**-2) / information**2).min(axis=0)
    separation = (2 * smallest[:, None]) ** 2 * own[:, None] * (1 - likeness) / 2
    buses, gains = model.load_buses, critical_gains(physics_of(model))
    return [
        Detectability(
            bus,
            float(model.load_mw[i]),
            float(smallest[i]),
            [buses[j] for j in np.argsort(separation[i])[: np.sum(separation[i] < TELLS_APART)] if j != i],
            float(gains[i]) if np.isfinite(gains[i]) else None,
        )
        for i, bus in enumerate(buses)
    ]
