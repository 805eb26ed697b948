"""The detectors that the monitor is compared with: the paper's own filter, and a χ² test."""

from .chi_square import ChiSquareDetector
from .paper import PaperFilter

__all__ = ["ChiSquareDetector", "PaperFilter"]
