"""The step of a hypothesis while it has a deep short circuit, which phasors or else the speeds show."""

import math

import numpy as np

from ..._types import Array
from .. import priors, wording
from ..causes.faults import FAULT
from ..design import Design
from ..intake.frame import Frame
from .dip import Dip
from .history import CLEARED, Incident
from .hypothesis import Hypothesis
from .prediction import Prediction
from .short_circuit import ShortCircuit, errors_of_push


def follow_by_phasors(hypothesis: Hypothesis, prediction: Prediction, frame: Frame) -> Array:
    """Take a predicted hypothesis through the frame without a Kalman update. Returns the short circuit's effect."""
    design = hypothesis.design
    system = design.system
    residual = frame.residual(prediction.expected)
    fault, dip, push = _fitted(hypothesis, residual)

    # The fault comes and goes between frames, so the machines feel the mean of this frame's push and the last one's.
    shift = _moved_by(design, (push + fault.push) / 2)
    hypothesis.gaussian = hypothesis.gaussian.shifted(slice(system.size), shift)
    hypothesis.widen(priors.ONSET_SIGMA * system.push @ (push - fault.push)[:, None])

    if frame.values is not None:
        left = np.nan_to_num(residual - system.measure(shift))
        if dip:
            left[design.physics.sensors.on_bus] = dip.left(fault.place)
        # The scale of the model's error is unknown, like that of a fake.
        hypothesis.log_weight += frame.log_likelihood_of_fake(left, design.noise)
    hypothesis.reception = hypothesis.reception.believed()
    hypothesis.innovation = hypothesis.innovation.next(prediction.expected, None)
    hypothesis.short_circuit = fault.pushed(design, push)
    return np.r_[push, np.nan_to_num(residual)]


def follow_by_speeds(hypothesis: Hypothesis, prediction: Prediction, frame: Frame) -> Prediction:
    """Add the short circuit's push to a predicted hypothesis and to its prediction, which can then be corrected."""
    design = hypothesis.design
    system = design.system
    residual = frame.residual(prediction.expected)
    fault, _, push = _fitted(hypothesis, residual)
    hypothesis.short_circuit = fault._replace(push=push)

    shift = _moved_by(design, push)
    hypothesis.gaussian = hypothesis.gaussian.shifted(slice(system.size), shift)

    # The push was fitted to this very frame, so its size counts as unknown. So does its moment, which moves the angles.
    by_moment = np.where(np.arange(system.size) < design.machines, shift, 0)
    by_errors = _moved_by(design, errors_of_push(design, push + priors.LEAST_CHANGE * fault.push))
    spread = np.c_[shift, by_errors, by_moment]
    hypothesis.widen(spread)
    ignored_bus_channels = np.diag(np.nan_to_num(residual))[:, design.physics.sensors.on_bus]
    shown = [system.measure(spread), ignored_bus_channels]
    if prediction.expected_root is not None:
        shown.insert(0, prediction.expected_root)
    assert prediction.effect is not None
    return prediction._replace(
        expected=prediction.expected + system.measure(shift),
        expected_root=np.hstack(shown, dtype=system.dtype),
        effect=prediction.effect + np.pad(push, (0, len(residual))),
    )


def conclude(hypothesis: Hypothesis) -> None:
    """Bring the short circuit's incident up to date. After its last frame, allow for the swings that it leaves."""
    fault = hypothesis.short_circuit
    assert fault
    design = hypothesis.design
    now = hypothesis.frame
    is_overdue = fault.is_overdue(design, now)
    if is_overdue and fault.deepest < priors.DEEPEST_LOAD_DIP:  # then it is a load, and a track can follow it
        hypothesis.log_weight = -math.inf
        return
    is_over = fault.is_over(design, now)
    stop = (fault.stop or now) if is_over else fault.stop
    remark = wording.NOT_CLEARED if is_overdue else ""
    incident = Incident(FAULT, fault.start, stop, places=fault.chances(), remark=remark)
    hypothesis.history = hypothesis.history.with_revised(incident)
    if not is_over:
        return
    hypothesis.short_circuit = None
    hypothesis.history = hypothesis.history.with_change(CLEARED, now)
    if fault.spread is not None:
        hypothesis.widen(fault.spread)
    level = design.drift.level_for(priors.EFFECT_ERRORS[priors.POOR_GRADE] * hypothesis.model_error.excitation)
    noise = hypothesis.noise.moved_to(max(level, hypothesis.level), now)
    hypothesis.noise = noise.held(now + design.frames(priors.VALIDATION))


def _moved_by(design: Design, push: Array) -> Array:
    """Return what one frame of a push, or of columns of pushes, does to the state."""
    at_rest = np.zeros((design.system.size, *push.shape[1:]))
    return design.system.advance(at_rest, push)


def _fitted(hypothesis: Hypothesis, residual: Array) -> tuple[ShortCircuit, Dip | None, Array]:
    """Return the short circuit with this frame's fit, that fit, and its push. A lost frame repeats the last push."""
    fault = hypothesis.short_circuit
    solution = hypothesis.network.solution
    assert fault and solution
    dip = hypothesis.topology.fit_dip(fault.places, solution, residual, fault.by_speeds)
    if dip is None:
        return fault, None, np.zeros(hypothesis.design.inputs) + fault.push
    fault = fault.fitted(dip, hypothesis.frame)
    return fault, dip, hypothesis.topology.push_of(solution, dip.change(fault.place))
