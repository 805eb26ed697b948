"""Following the operating point through the day, so that the linear model stays that of the grid."""

import numpy as np

from ..._types import Array
from ...model import Physics
from ...model.operating_point import instrument_sigmas, operating_point, usable_channels
from .. import priors
from ..design import sizes
from ..hypotheses.hypothesis import Hypothesis
from ..intake.gate import Gate
from .redesign import at_rest_under


def refitted(quiet: Hypothesis, gate: Gate) -> Hypothesis | None:
    """Return a hypothesis under a model of where the grid stands, if that is far from its own model's point.

    The gate's offsets are moved with it, so that it predicts the same readings.
    """
    intact = quiet.design.intact
    physics = intact.physics
    shown = quiet.channels_at(quiet.gaussian.mean)
    readings = gate.readings(shown)
    if len(physics.grid.voltage) >= sizes.MOST_NODES_TO_REFIT or not _has_moved(physics, readings - gate.offset):
        return None
    point = operating_point(physics, readings, quiet.topology.circuit)
    moved = point and point.moved_physics()
    if not moved or moved.inputs != physics.inputs:
        return None
    after = at_rest_under(quiet, intact.moved_to(moved, while_watching=True))
    gate.offset = gate.offset + shown - after.channels_at(after.gaussian.mean)
    return after


def _has_moved(physics: Physics, change: Array) -> bool:
    """Tell whether this change in the channels is worth a new fit."""
    used = usable_channels(physics, change)
    if not used.any():
        return False
    kinds = physics.sensors.kind[used]
    change = change[used]
    is_angle = kinds == "va"
    if is_angle.any():
        change[is_angle] -= change[is_angle].mean()
    sigmas = instrument_sigmas(physics)[used]
    return bool(np.mean((change / sigmas) ** 2) > priors.MOVED_SIGMAS**2)
