"""What the monitor can see on a grid, worked out before any data: weak buses, and where PMUs should go."""

from .limits import Detectability, detectability
from .placement import Placement, place_sensors

__all__ = ["Detectability", "Placement", "detectability", "place_sensors"]
