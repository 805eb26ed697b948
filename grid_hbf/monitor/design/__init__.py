"""What is computed once for a model and never changed: effects, drift, steady filters and signatures."""

from .design import Design
from .sharing import design_for, watched

__all__ = ["Design", "design_for", "watched"]
