"""After each correction, a hypothesis adapts to how wrong the model has shown itself.

Innovations that are not white during a transient mean model error, and raise the process-noise level. Outside a
transient they are left for the search to explain.
"""

from ..._types import Array
from .. import priors
from ..intake.frame import Frame
from .hypothesis import Hypothesis


def adapt(hypothesis: Hypothesis, frame: Frame, effect: Array | None) -> None:
    """Adapt in place. `effect` is all that the state and the causes do, if the network is being solved."""
    if _is_disturbed(hypothesis):
        hypothesis.model_error = hypothesis.model_error.disturbed(frame.number)
    if hypothesis.level or hypothesis.model_error.is_in_transient(hypothesis.design, frame.number):
        _adapt_level(hypothesis, frame)
    if effect is not None:
        if frame.number <= hypothesis.history.returned_at + 1:  # it is only the estimate that has jumped
            hypothesis.model_error = hypothesis.model_error.at_rest_with(effect)
        hypothesis.model_error = hypothesis.model_error.excited(hypothesis.design, effect, hypothesis.level)
        _validate(hypothesis)


def _is_disturbed(hypothesis: Hypothesis) -> bool:
    is_tracking = any(track.moved.frame == hypothesis.frame for track in hypothesis.tracks)
    return hypothesis.level >= priors.POOR_LEVEL or is_tracking


def _adapt_level(hypothesis: Hypothesis, frame: Frame) -> None:
    design = hypothesis.design
    noise = hypothesis.noise
    has_packet = hypothesis.innovation.normalised is not None
    if hypothesis.misfit > 1 and has_packet:
        if noise.may_rise(design, frame.number, hypothesis.misfit):
            hypothesis.raise_level(noise.level + 1, frame.number)
            hypothesis.innovation = hypothesis.innovation.excused()
    elif noise.may_fall(design, frame.number) and hypothesis.misfit < frame.calm_misfit:
        hypothesis.noise = noise.moved_to(noise.level - 1, frame.number)


def _validate(hypothesis: Hypothesis) -> None:
    """Tighten the error bound from time to time. A model that is known to be coarse is never validated.

    Nor is any just after an outage, when the filter knows so little of the rotors that it would follow anything.
    """
    design = hypothesis.design
    is_catching_on = hypothesis.frame - hypothesis.history.returned_at < design.frames(priors.VALIDATION)
    if design.is_coarse or is_catching_on or hypothesis.frame % design.routine_frames:
        return

    def excitation_ago(seconds: float) -> float:
        return hypothesis.at(hypothesis.frame - design.frames(seconds)).model_error.excitation

    hypothesis.model_error = hypothesis.model_error.validated(design, excitation_ago)
