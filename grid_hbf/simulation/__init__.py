"""What a scenario says, and the plant, sensors and relays that play it."""

from .scenario import Script
from .settings import MonitorSettings
from .simulation import Sample, Simulation

__all__ = ["MonitorSettings", "Sample", "Script", "Simulation"]
