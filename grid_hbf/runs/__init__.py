"""Whole runs: a scenario is played, watched, recorded and reported."""

from .interface import Result, Scenario
from .plugin import run_hbf

__all__ = ["Result", "Scenario", "run_hbf"]
