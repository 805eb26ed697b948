"""A free amplitude mostly wanders, but may leap. Each frame's packet shows which of the two it has done."""

import math

import numpy as np

from ...filtering.steady import Correction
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
    correction = Correction(steady, root, shown, frame.missing)
    left = correction.residual(steady.whiten(np.nan_to_num(frame.residual(prediction.expected))))
    log_chance = math.log(min(priors.LEAP_RATE / design.rate, 0.5))
    factors = np.ones(root.shape[1], root.dtype)
    log_weight = prediction.log_weight
    for columns, leap_factor in prediction.wanders:
        leap = leap_factor * steady.whiten(shown[:, columns.start])
        information = max(float(leap @ correction.residual(leap)), 0.0)
        fit = ((leap @ left) ** 2 / (1 + information) - math.log1p(information)) / 2
        if fit + log_chance > 0:
            factors[columns] = math.hypot(1, leap_factor)
            log_weight += log_chance
    gaussian = Gaussian(mean, root * factors)
    return prediction._replace(gaussian=gaussian, expected_root=shown * factors, log_weight=log_weight)
