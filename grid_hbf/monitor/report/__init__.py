"""Estimates and events, read from the mixture."""

from .reporter import Reporter

__all__ = ["Reporter"]
