"""How far the grid stood from its case in the first second. An attack that was already on is a part of that."""

import copy

import numpy as np

from ..._types import Array
from ...model import Physics
from ...model.operating_point import LEVEL_SIGMA, LOAD_SIGMA, OUTPUT_SIGMA, SETPOINT_SIGMA, instrument_sigmas
from .. import priors
from ..design import Design
from ..numerics import log_sum
from .channels import wrapped_together


class FromCase:
    """The channels' `offsets` less their values in the `case`, with a Gaussian for what that is without an attack.

    How well a case suits its grid varies widely, and so do instruments. Each has a few scales, which are summed over.
    """

    def __init__(self, design: Design, case: Physics, offsets: Array) -> None:
        sensors = case.sensors
        steady = design.steady_state
        self._design = design
        sigmas = np.where(sensors.kind == "delta", priors.ROTOR_ANGLE_OFFSET, instrument_sigmas(case))
        used = np.isfinite(sigmas + offsets) & (sensors.branch < 0)  # currents depend too much on the branches' data
        sigmas = sigmas[used]
        difference = wrapped_together(offsets - case.operating_point, sensors.per_radian)[used] / sigmas
        shown = steady.channels[used] / sigmas[:, None]

        # The axes in which the instruments' errors and the operating point's are both independent, without the turn
        turns = steady.unknown[used] / sigmas[:, None]
        axes, lengths, _ = np.linalg.svd(turns)
        across = axes[:, np.count_nonzero(lengths) :]
        by_day = across.T @ shown @ _operating_points(design)
        self._variances, rotation = np.linalg.eigh(by_day @ by_day.T)
        self._difference = difference @ across @ rotation
        self._shown = (across @ rotation).T @ shown
        self._hz = 0.0
        self._hz_by_input = design.effects.inertia_share @ steady.state[design.machines : 2 * design.machines]

    def as_filtered(self, unclaimed: Array, mean: Array) -> "FromCase":
        """Return it with what a hypothesis has made of that second, which tells where the grid was heading.

        Later frames tell nothing of the start: their drift and their model errors would only pass for an attack.
        """
        design = self._design
        filtered = copy.copy(self)
        filtered._difference = self._difference + self._shown[:, design.states.slow_rows] @ unclaimed
        filtered._hz = mean[design.states.offsets].mean() + self._hz_by_input @ unclaimed[: design.inputs]
        return filtered

    def moved_by(self, effect: Array) -> "FromCase":
        """Return it after an effect that lasts."""
        moved = copy.copy(self)
        moved._difference = self._difference + self._shown @ effect
        moved._hz = self._hz + self._hz_by_input @ effect[: self._design.inputs]
        return moved

    def log_odds_of_return(self, effect: Array) -> float:
        """Return the log likelihood ratio of an effect's bringing the grid back to its case, against taking it away."""
        return self.moved_by(effect)._log_likelihood() - self._log_likelihood()

    def _log_likelihood(self) -> float:
        scales = priors.CASE_SCALES**2
        variances = scales[:, None, None] * self._variances.clip(0) + scales[:, None]
        of_channels = -(self._difference**2 / variances + np.log(variances)).sum(axis=2) / 2
        sigmas = priors.OFF_NOMINAL * priors.CASE_SCALES
        return log_sum(of_channels) + log_sum(-((self._hz / sigmas) ** 2) / 2 - np.log(sigmas))


def _operating_points(design: Design) -> Array:
    """Return columns of covariance for the effect by which a day's loads, dispatch and setpoints differ from a case."""
    effects = design.effects
    grid = design.physics.grid
    mvar = grid.base_mva * grid.demand.sum(axis=0).imag[effects.load_nodes]
    loads = effects.of_load_mw * effects.load_mw + effects.of_load_mvar * mvar
    outputs = effects.unit_effects[:, effects.shaft] * design.physics.reduction.value[: design.machines]
    # All loads move together through the day. The dispatch follows a part of that, and the governors take the rest.
    left_to_governors = loads.sum(axis=1)
    dispatched = left_to_governors - outputs.sum(axis=1)
    levels = np.c_[dispatched, left_to_governors]
    setpoints = effects.unit_effects[:, effects.setpoint]
    return np.c_[LOAD_SIGMA * loads, OUTPUT_SIGMA * outputs, LEVEL_SIGMA * levels, SETPOINT_SIGMA * setpoints]
