"""The worst that an attacker can do to a model, seen or unseen."""

from .worst import worst_attack

__all__ = ["worst_attack"]
