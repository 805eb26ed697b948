"""Whether the PMUs are wired as the user says, and the lines switched as the case says."""

from .survey import Survey, survey
from .wiring import Wiring

__all__ = ["Survey", "Wiring", "survey"]
