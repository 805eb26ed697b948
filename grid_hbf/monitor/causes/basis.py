"""The few directions in which a new effect is estimated."""

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...filtering.products import flushed
from .. import priors
from ..design import Design
from ..design.effects import Effects
from ..design.signatures import Signatures
from ..numerics import TINY

_WORST_ERROR = priors.EFFECT_ERRORS.max()


@dataclass(frozen=True, eq=False)
class Basis:
    """A new effect is `columns` · c, with the broad prior c ~ N(0, I).

    Any other effect stands for its `projection` on those columns. `unit_effects` has the projections of the unit
    effects, and `errors` the covariance in c of a 100 % error of the model in this effect.
    """

    effects: Effects
    columns: Array
    projection: Array
    unit_effects: Array
    errors: Array

    @property
    def width(self) -> int:
        return self.columns.shape[1]


def basis_of(design: Design, signatures: Signatures, effect: Array, likely: Array, breadth: int = 1) -> Basis:
    """Return the directions in which the `likely` effects, and the errors of `effect`, leave most in the innovations.

    There are up to `breadth` times the usual number of them.
    """
    count = breadth * priors.DIRECTIONS
    error_sigmas, all_loads = design.errors.sizes(effect)
    columns = _strongest(design, signatures, np.c_[likely, _WORST_ERROR * all_loads], error_sigmas, count)

    # The principal axes of those columns, in the metric of the innovations that they leave
    weighted = signatures.gram @ columns
    information, axes = np.linalg.eigh(columns.T @ weighted)
    strongest = information[-1]
    least = min(max(priors.FAINTEST_DIRECTION, priors.DIRECTION_ROUNDING * strongest), strongest)
    kept = axes[:, information >= least][:, -count:]
    projection = (weighted @ kept / information[-kept.shape[1] :].clip(TINY)).T

    unit_effects = design.effects.unit_effects
    narrow_projection = flushed(projection.astype(unit_effects.dtype))
    errors = np.c_[narrow_projection @ design.errors.columns * error_sigmas, projection @ all_loads]
    return Basis(
        effects=design.effects,
        columns=(columns @ kept).astype(design.system.dtype),
        projection=projection,
        unit_effects=(narrow_projection @ unit_effects).astype(float),
        errors=errors @ errors.T,
    )


def _strongest(design: Design, signatures: Signatures, likely: Array, error_sigmas: Array, count: int) -> Array:
    """Return those of the likely effects, and of the model's worst errors, that the sensors see best."""
    of_errors = (_WORST_ERROR * error_sigmas) ** 2 * signatures.error_information
    information = np.r_[signatures.information(likely), of_errors]
    visible = max(np.count_nonzero(information > priors.FAINTEST_COLUMN), 1)
    best = np.argsort(-information)[: min(priors.COLUMNS_PER_DIRECTION * count, visible)]
    is_likely = best < likely.shape[1]
    errors = best[~is_likely] - likely.shape[1]
    return np.c_[likely[:, best[is_likely]], _WORST_ERROR * design.errors.columns[:, errors] * error_sigmas[errors]]
