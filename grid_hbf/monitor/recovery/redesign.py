"""A hypothesis goes on under another design. It loses its past, which belongs to the old one."""

from collections.abc import Callable

import numpy as np

from ..._types import Array
from ...model import Physics
from .. import priors
from ..design import Design
from ..design.drift import Liveliness
from ..hypotheses.gaussian import Gaussian
from ..hypotheses.hypothesis import Episode, Hypothesis
from ..hypotheses.topology import Topology


def with_model(hypothesis: Hypothesis, design: Design) -> Hypothesis:
    """Return a hypothesis without trips, in the same state under another model of the same grid."""
    twin = _without_past(hypothesis, design, Topology.of(design))
    if twin.network.is_solved:
        twin.relinearise(design, twin.topology.rest)
    return twin


def with_liveliness(hypothesis: Hypothesis, liveliness: Liveliness) -> Hypothesis | None:
    """Return it in the same state, with another drift."""
    return _redesigned(hypothesis, liveliness, hypothesis.design.noise)


def with_noise(hypothesis: Hypothesis, noise: Array) -> Hypothesis | None:
    """Return it in the same state, with another σ for each channel."""
    return _redesigned(hypothesis, hypothesis.design.liveliness, noise)


def with_inertia(hypothesis: Hypothesis, factors: Array) -> Hypothesis | None:
    """Return it in the same state, with each machine's inertia multiplied by its factor."""
    design = hypothesis.design
    return _redesigned(hypothesis, design.liveliness, design.noise, lambda physics: physics.with_inertia(factors))


def _redesigned(
    hypothesis: Hypothesis,
    liveliness: Liveliness,
    noise: Array,
    changed: Callable[[Physics], Physics] = lambda physics: physics,
) -> Hypothesis | None:
    """Make the design of the intact grid anew, and that of the grid with the hypothesis's trips."""
    old = hypothesis.design
    intact = Design(changed(old.intact.physics), liveliness, noise)
    intact.prepare()
    topology = Topology.of(intact).switched(hypothesis.topology.circuit)
    if topology is None:
        return None
    design = intact if old is old.intact else Design(changed(old.physics), liveliness, noise, intact=intact)
    if hypothesis.topology.design is old:
        topology.design = design
    return _without_past(hypothesis, design, topology)


def at_rest_under(hypothesis: Hypothesis, design: Design) -> Hypothesis:
    """Return a hypothesis between episodes, at rest under a model that was made where the grid now stands.

    It keeps its common angle and frequency, and its causes. What the channels show of it is not the same.
    """
    states = design.states
    angles, frequencies = np.split(hypothesis.design.states.rotors(hypothesis.gaussian.mean), 2)
    running = design.physics.circuit.running
    state = states.at_rest(np.full(design.machines, frequencies[running].mean()))
    state[: design.machines] = angles[running].mean()
    parameters = hypothesis.gaussian.mean[hypothesis.design.system.size :]

    twin = _without_past(hypothesis, design, Topology.of(design))
    twin.gaussian = Gaussian(np.r_[state, parameters])
    twin.claimed = 0.0
    twin.lull = Episode(twin.frame, twin.unclaimed)
    twin.widen(states.spread_of_outage(priors.ROUTINE_INTERVAL, design.drift))
    twin.redirect_tracks()
    return twin


def _without_past(hypothesis: Hypothesis, design: Design, topology: Topology) -> Hypothesis:
    twin = hypothesis.copy()
    twin.design = design
    twin.network = twin.network.with_topology(topology)
    twin.history = twin.history.settled()
    twin.previous = None
    return twin
