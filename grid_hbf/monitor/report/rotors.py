"""The mixture's mean and σ of the rotors' angles and frequencies."""

import numpy as np

from ..._types import Array
from .. import priors
from ..hypotheses.gaussian import Gaussian
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.tracks import coefficient_rows, with_rows


def rotor_moments(hypotheses: list[Hypothesis], weights: Array) -> tuple[Array, Array]:
    """Return the mean and the σ of every angle and then every frequency, as deviations from rest."""
    if len(hypotheses) == 1:
        mean, variances = _mean_and_variances(hypotheses[0])
        return mean, np.sqrt(variances)
    kept = np.flatnonzero(weights > priors.NEGLIGIBLE_WEIGHT)
    means, variances = np.array([_mean_and_variances(hypotheses[at]) for at in kept]).transpose(1, 0, 2)
    mean = weights[kept] @ means / weights[kept].sum()
    return mean, np.sqrt(weights[kept] @ (variances + (means - mean) ** 2))


def _mean_and_variances(hypothesis: Hypothesis) -> tuple[Array, Array]:
    design = hypothesis.design
    states = design.states
    steady_variances = design.rotor_variances(hypothesis.level, hypothesis.gap)
    mean, root = hypothesis.gaussian
    if root is None:
        return states.rotors(mean), steady_variances

    count = len(steady_variances)
    rotors_and_tracks = Gaussian(
        np.r_[states.rotors(mean), mean[states.size :]],
        np.vstack([states.rotors(root), root[states.size :]]),
    )
    if not states.sees_every_angle:  # a rotor that no sensor sees is known only through the best explanation
        for track, rows in with_rows(hypothesis.tracks, count):
            readout = track.readout
            if track.basis and readout and readout.certainty > 0.5 and readout.posterior:
                rotors_and_tracks = rotors_and_tracks.given(coefficient_rows(rows), *readout.posterior)
    mean, root = rotors_and_tracks
    assert root is not None
    return mean[:count], steady_variances + (root[:count] ** 2).sum(axis=1)
