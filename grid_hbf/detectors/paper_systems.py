"""A grid as a system for the paper's filter, whose attack vector is the MW at some of the loads."""

import numpy as np

from .._types import Array
from ..filtering import LinearSystem, NonlinearSystem
from ..model import Model, physics_of
from ..model.circuit import CollapseError
from ..model.dynamics import Dynamics

_DRIFT = 0.03  # σ of each load in each frame, as a share: it is white, so it must be wider than the real drift
_LEAST_DRIFTING_LOAD = 0.01  # of the mean load
LEAST_MW = 1e-3  # keeps a σ from zero in a case without load
_LEAST_VARIANCE = 1e-10  # of each state, which keeps the process noise positive definite


def linear_system(model: Model, suspects: list[int], noise: Array) -> LinearSystem:
    """Return the linear model. `suspects` are places among the load buses, and `noise` is each channel's σ."""
    has_feedthrough = physics_of(model).sensors.on_bus.any()
    return LinearSystem(
        transition_matrix=model.transition_matrix,
        input_matrix=model.input_matrix[:, suspects],
        measurement_matrix=model.measurement_matrix,
        feedthrough_matrix=model.feedthrough_matrix[:, suspects] if has_feedthrough else None,
        process_noise=_process_noise(model),
        measurement_noise=np.diag(noise**2),
    )


def nonlinear_system(model: Model, suspects: list[int], noise: Array) -> NonlinearSystem:
    """Return the machines with the full AC network.

    A sigma point may ask for more load than the network can carry. The linear model stands in for it.
    """
    physics = physics_of(model)
    dynamics = Dynamics(physics)
    suspect_nodes = physics.nodes(model.load_buses)[suspects]
    to_nodes = np.eye(len(physics.grid.voltage))[:, suspect_nodes]

    def transition(state: Array, attack: Array) -> Array:
        try:
            return dynamics.advance(state, 0, 1 / model.rate, lambda *_: (to_nodes @ attack, 0.0))
        except CollapseError:
            return model.transition_matrix @ state + model.input_matrix[:, suspects] @ attack

    def measurement(state: Array, attack: Array) -> Array:
        try:
            return dynamics.channels(state, to_nodes @ attack) - model.operating_point
        except CollapseError:
            return model.measurement_matrix @ state + model.feedthrough_matrix[:, suspects] @ attack

    return NonlinearSystem(
        transition,
        measurement,
        attack_size=len(suspects),
        feedthrough=bool(physics.sensors.on_bus.any()),
        vectorised=False,
        process_noise=_process_noise(model),
        measurement_noise=np.diag(noise**2),
    )


def _process_noise(model: Model) -> Array:
    load = abs(model.load_mw)
    drift = model.input_matrix * _DRIFT * (load + _LEAST_DRIFTING_LOAD * load.mean() + LEAST_MW)
    return drift @ drift.T + _LEAST_VARIANCE * np.eye(len(drift))
