"""Figures and pages."""

from .layout import network_layout

__all__ = ["network_layout"]
