"""A free amplitude mostly wanders, but may leap. Each frame's packet shows which of the two it has done."""

import math

import numpy as np

from .. import priors
from ..design import Design
from ..intake.frame import Frame
from .gaussian import Gaussian
from .prediction import Prediction


def with_leaps(prediction: Prediction, design: Design, level: int, frame: Frame) -> Prediction:
    """Return the prediction with a wider prior for each free amplitude that has likelier leapt than wandered."""
    if not prediction.wanders or frame.values is None:
        return prediction
    mean, root = prediction.gaussian
    shown = prediction.expected_root
    assert root is not None and shown is not None
    steady = design.filter(level)
    residual = steady.whiten(np.nan_to_num(frame.residual(prediction.expected)))
    log_chance = math.log(min(priors.LEAP_RATE / design.rate, 0.5))
    factors = np.ones(root.shape[1], root.dtype)
    log_weight = prediction.log_weight
    for columns, widening in prediction.wanders:
        wander = steady.whiten(shown[:, columns.start])
        if _fit(residual, widening * wander) + log_chance > _fit(residual, wander):
            factors[columns] = widening
            log_weight += log_chance
    gaussian = Gaussian(mean, root * factors)
    return prediction._replace(gaussian=gaussian, expected_root=shown * factors, log_weight=log_weight)


def _fit(residual, column) -> float:
    information = column @ column
    return ((residual @ column) ** 2 / (1 + information) - math.log1p(information)) / 2
