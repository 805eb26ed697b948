"""What takes the place of the Kalman update while a hypothesis has a deep short circuit."""

import numpy as np

from ..._types import Array
from .. import priors
from ..causes.faults import FAULT
from ..intake.frame import Frame
from .history import CLEARED, Incident
from .hypothesis import Hypothesis
from .prediction import Prediction


def follow_short_circuit(hypothesis: Hypothesis, prediction: Prediction, frame: Frame) -> Array:
    """Take a predicted hypothesis through the frame, in place. Returns the short circuit's effect."""
    fault = hypothesis.short_circuit
    solution = hypothesis.network.solution
    assert fault and solution
    design = hypothesis.design
    on_bus = design.physics.sensors.on_bus
    push = np.zeros(design.inputs) + fault.push
    residual = frame.residual(prediction.expected)
    dip = hypothesis.topology.fit_dip(fault.places, solution, residual)
    if dip:
        fault = fault.fitted(dip, frame.number)
        push = hypothesis.topology.push_of(solution, dip.change(fault.place))

    # The fault comes and goes between frames, so the machines feel the mean of this frame's push and the last one's.
    shift = design.system.advance(np.zeros(design.system.size), (push + fault.push) / 2)
    hypothesis.gaussian = hypothesis.gaussian.shifted(slice(design.system.size), shift)
    hypothesis.widen(priors.ONSET_SIGMA * design.system.push @ (push - fault.push)[:, None])
    fault = fault.pushed(design, push)

    if frame.values is not None:
        left = np.nan_to_num(residual - design.system.measure(shift))
        if dip:
            left[on_bus] = dip.left(fault.place)
        # The scale of the model's error is unknown, like that of a fake.
        hypothesis.log_weight += frame.log_likelihood_of_fake(left, design.noise)
    hypothesis.reception = hypothesis.reception.believed()
    hypothesis.innovation = hypothesis.innovation.next(prediction.expected, None)

    is_over = fault.is_over(design, frame.number)
    stop = (fault.stop or frame.number) if is_over else fault.stop
    places = fault.chances(int(on_bus.sum())) if np.ndim(fault.chi2) else None
    hypothesis.history = hypothesis.history.with_revised(Incident(FAULT, fault.start, stop, places=places))
    hypothesis.short_circuit = None if is_over else fault
    if is_over:
        assert fault.spread is not None
        hypothesis.widen(fault.spread)
        level = design.drift.level_for(priors.EFFECT_ERRORS[priors.POOR_GRADE] * hypothesis.model_error.excitation)
        noise = hypothesis.noise.moved_to(max(level, hypothesis.level), frame.number)
        hypothesis.noise = noise.held(frame.number + design.frames(priors.VALIDATION))
        hypothesis.history = hypothesis.history.with_change(CLEARED, frame.number)
    return np.r_[push, np.nan_to_num(residual)]
