"""Which changes are worth trying. A poor proposal costs time and nothing else, since the likelihood judges it."""

from .search import Search

__all__ = ["Search"]
