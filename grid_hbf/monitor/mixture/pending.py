"""The children that one search proposes for a hypothesis. On a large grid they are made over the next frames."""

import math

from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.proposal import Proposal
from .refiltering import Refilter


class PendingChildren:
    """Makes a child for each proposal, in equal batches.

    They join the mixture together, after all `batches` even if some are empty, and so with the children of any other
    search of that frame. One that came first would be reported before its rivals had been weighed.
    """

    def __init__(self, proposals: list[Proposal], batches: int) -> None:
        self.children: dict[Hypothesis, Proposal] = {}
        self._waiting = proposals
        self._batches_left = batches
        self._batch_size = math.ceil(len(proposals) / batches)

    @property
    def is_complete(self) -> bool:
        return self._batches_left == 0

    def make_batch(self, parent: Hypothesis, refilter: Refilter) -> None:
        """Bring the children up to their parent's frame, and make the next batch.

        The last proposals are trips, which take longest. So they go first, when there are none to bring up.
        """
        earlier = self.children
        self.children = {refilter.carried_on(child): proposal for child, proposal in earlier.items()}
        for proposal in self._waiting[-self._batch_size :]:
            self.children[refilter.child(parent, proposal)] = proposal
        self._waiting = self._waiting[: -self._batch_size]
        self._batches_left -= 1
