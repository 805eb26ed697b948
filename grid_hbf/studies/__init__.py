"""Monte Carlo studies of a scenario, data sets, and the paper's experiments."""

from .dataset import make_dataset
from .study import Study, run_study

__all__ = ["Study", "make_dataset", "run_study"]
