"""The hybrid Bernoulli filter made to fit a grid, and the detectors that it is compared with."""

from .chi_square import ChiSquareDetector
from .limits import Detectability, detectability
from .monitor import Monitor
from .paper import PaperFilter
from .placement import Placement, place_sensors
from .results import Detector, Estimate, Event

__all__ = [
    "ChiSquareDetector",
    "Detectability",
    "Detector",
    "Estimate",
    "Event",
    "Monitor",
    "PaperFilter",
    "Placement",
    "detectability",
    "place_sensors",
]
