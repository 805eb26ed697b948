"""Where a grid settles under an effect that lasts.

A filter cannot tell every part of z from a shift of the rotors that makes up for it. What it does know is where the
channels will settle. So effects that last are compared by that.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...model import Physics
from .. import priors


class SteadyState(NamedTuple):
    """The linear maps from an effect to the settled state of the model, and to the settled channels."""

    state: Array  # (model's states, inputs)
    channels: Array  # (channels, rows of an effect)
    unknown: Array  # columns of covariance for what the channels do by themselves: turn, and follow the frequency


def steady_state(physics: Physics) -> SteadyState:
    """Average the step response over the first seconds. Unlike its limit, that exists with any controls or none."""
    machines = physics.machines
    sensors = physics.sensors
    fading = np.eye(physics.swing.size) / priors.SETTLING
    state = np.linalg.solve(fading - physics.state_matrix, physics.swing.forcing)

    island = physics.circuit.island[physics.circuit.nodes]
    members = 1.0 * (island[:, None] == np.unique(island))
    state[:machines] -= members @ (members.T @ state[:machines] / members.sum(axis=0)[:, None])

    unknown = physics.measurement[:, :machines] @ members
    if (sensors.kind == "va").any():  # the frequency wanders
        unknown = np.c_[unknown, sensors.kind == "freq"]
    return SteadyState(state, np.hstack([physics.measurement @ state, np.eye(len(sensors.kind))]), unknown)
