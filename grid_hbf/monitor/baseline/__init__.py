"""Where the grid stands, and what each channel's offset and noise are, learnt from the first second of packets."""

from .baseline import Baseline, FirstFrames, learn

__all__ = ["Baseline", "FirstFrames", "learn"]
