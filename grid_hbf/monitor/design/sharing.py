"""Monitors of one model share their design, which takes seconds on a large grid."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..._progress import tell
from ..._types import Array
from ...model import Model, Physics, physics_of
from ...model.equivalent import grouped
from . import sizes
from .currents import Currents
from .design import Design
from .drift import Liveliness


class Watched(NamedTuple):
    """A model as the monitor takes it: with derived current channels, and perhaps with its machines in groups."""

    physics: Physics
    rotor_of_machine: Array  # for each of the case's machines, its place among those of `physics`


_watched: WeakKeyDictionary[Model, Watched] = WeakKeyDictionary()
_designs: WeakKeyDictionary[Model, dict[tuple[float, bytes], Design]] = WeakKeyDictionary()


def watched(model: Model) -> Watched:
    """Return the model as the monitor takes it."""
    if model not in _watched:
        physics = Currents(physics_of(model)).physics
        if _needs_groups(physics):
            tell(0, "Grouping the machines")
            _watched[model] = Watched(*grouped(physics, model.machines, sizes.MOST_MACHINES))
        else:
            _watched[model] = Watched(physics, np.arange(physics.machines))
    return _watched[model]


def _needs_groups(physics: Physics) -> bool:
    """Only classical machines that no sensor sees one by one can be joined."""
    can_be_grouped = physics.sensors.on_bus.all() and physics.is_ac and not physics.swing.units
    return bool(physics.machines > sizes.MOST_MACHINES and can_be_grouped)


def design_for(model: Model, ambient: float, noise: Array | None = None) -> Design:
    """Return the design for a model, by default with its stated noise. A model keeps its first and its latest."""
    known = _designs.setdefault(model, {})
    physics = watched(model).physics
    if noise is None:
        noise = physics.sensors.noise
    key = (ambient, noise.tobytes())
    if key not in known:
        if len(known) > 1:
            known.popitem()
        has_stated_noise = np.array_equal(noise, physics.sensors.noise)
        known[key] = Design(physics, Liveliness(ambient), noise, may_recur=has_stated_noise)
    return known[key]
