"""What a scenario says, and the plant, sensors and relays that play it."""

from .scenario import MonitorSettings, Script
from .simulation import Sample, Simulation

__all__ = ["MonitorSettings", "Sample", "Script", "Simulation"]
