"""What the user is told of a grid that is livelier than its setting."""

import numpy as np

from ..._types import Array
from .. import priors, wording
from ..design import Design
from ..numerics import TINY


def notes_on_liveliness(design: Design, stated_ambient: float, stated_information: Array) -> list[str]:
    """Say what has been learnt, and what it costs. `stated_information` is that of each load's step without it."""
    effects = design.effects
    ambient, own_mw = design.liveliness
    found = []
    if ambient > stated_ambient:
        found.append(f"the loads drift by up to {100 * ambient:.1f} %, not {100 * stated_ambient:g} %")
    for index, mw in own_mw:
        what = "load" if index < effects.shaft[0] else "machine"
        found.append(f"the {what} at bus {effects.bus_of(index)} wanders by up to {mw:.2g} MW")
    if not found:
        return []

    note = f"The grid is livelier than the setting `ambient`: {wording.listed(found)}. The monitor allows for that."
    factors = np.sqrt(stated_information / (design.load_steps.information[-1] + TINY))
    if factors.max() > priors.LESS_SENSITIVE:
        bus = effects.bus_of(int(effects.load_nodes[factors.argmax()]))
        note += f" So a step at bus {bus} must be {factors.max():.1f} times as large to be seen, and elsewhere less so."
    return [f"{note} Slow attacks within that wandering go unseen."]
