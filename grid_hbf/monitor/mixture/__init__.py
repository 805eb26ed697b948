"""The mixture of hypotheses from frame to frame: associate a packet, correct, branch and prune."""

from .reviews import Outcome
from .tracker import Tracker

__all__ = ["Outcome", "Tracker"]
