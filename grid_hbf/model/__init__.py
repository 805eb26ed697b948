"""The machines' equations, the network and its Kron reduction, and the sensors."""

from .model import Model, build_model, physics_of
from .physics import Physics

__all__ = ["Model", "Physics", "build_model", "physics_of"]
