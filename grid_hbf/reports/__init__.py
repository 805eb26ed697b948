"""The figures and pages that show a run."""

from .layout import network_layout

__all__ = ["network_layout"]
