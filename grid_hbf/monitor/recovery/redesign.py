"""A hypothesis goes on under another design. It loses its past, which belongs to the old one."""

from ..design import Design
from ..design.drift import Liveliness
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.topology import Topology


def with_model(hypothesis: Hypothesis, design: Design) -> Hypothesis:
    """Return a hypothesis without trips, in the same state under another model of the same grid."""
    twin = _without_past(hypothesis, design, Topology.of(design))
    if twin.network.is_solved:
        twin.relinearise(design, twin.topology.rest)
    return twin


def with_liveliness(hypothesis: Hypothesis, liveliness: Liveliness) -> Hypothesis | None:
    """Return it in the same state and with the same trips, with another drift."""
    old = hypothesis.design
    intact = old.intact.as_lively_as(liveliness)
    intact.prepare()
    topology = Topology.of(intact).switched(hypothesis.topology.circuit)
    if topology is None:
        return None
    design = intact if old is old.intact else old.as_lively_as(liveliness, intact)
    if hypothesis.topology.design is old:
        topology.design = design
    return _without_past(hypothesis, design, topology)


def _without_past(hypothesis: Hypothesis, design: Design, topology: Topology) -> Hypothesis:
    twin = hypothesis.copy()
    twin.design = design
    twin.network = twin.network.with_topology(topology)
    twin.history = twin.history.settled()
    twin.previous = None
    return twin
