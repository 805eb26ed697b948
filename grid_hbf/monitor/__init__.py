"""The hybrid Bernoulli filter, made to fit a grid. `monitor.py` is the place to start reading."""

import sys
from importlib import import_module
from typing import Any

from .monitor import Monitor
from .results import Detector, Estimate, Event

# Released programs, and their pickles, may look for these names here or in these modules of this package.
_MOVED_NAMES = {
    "ChiSquareDetector": "detectors",
    "PaperFilter": "detectors",
    "Detectability": "planning",
    "Placement": "planning",
    "detectability": "planning",
    "place_sensors": "planning",
}
_MOVED_MODULES = ("chi_square", "paper", "limits", "placement")

__all__ = ["Detector", "Estimate", "Event", "Monitor"]
__all__ += _MOVED_NAMES

for _module in _MOVED_MODULES:
    sys.modules[f"{__name__}.{_module}"] = sys.modules[__name__]


def __getattr__(name: str) -> Any:
    """Find a name that has moved. Its new package builds on this one, so it is imported only when asked for."""
    if name in _MOVED_MODULES:
        return sys.modules[__name__]
    if name in _MOVED_NAMES:
        return getattr(import_module(f"..{_MOVED_NAMES[name]}", __name__), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
