"""Detect, locate and size load-altering attacks on power grids with the hybrid Bernoulli filter."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._api import *  # noqa: F403

__version__ = "1.2.0"

# `from grid_hbf import cli` asks `__getattr__` before it imports the package. That must not load the whole library.
_PACKAGES = {
    "adversary",
    "attacks",
    "cases",
    "cli",
    "dashboards",
    "detectors",
    "filtering",
    "model",
    "monitor",
    "network",
    "planning",
    "reports",
    "results",
    "runs",
    "service",
    "simulation",
    "streams",
    "studies",
}


def __getattr__(name: str) -> Any:
    """Load the public names on first use, so that `grid-hbf --help` need not wait for NumPy."""
    if name == "filtering":
        return import_module(".filtering", __name__)
    if name == "__all__":
        return import_module("._api", __name__).__all__
    may_be_public = not name.startswith("_") and name not in _PACKAGES
    if may_be_public:
        api = import_module("._api", __name__)
        if name in api.__all__:
            return getattr(api, name)
    raise AttributeError(f"module 'grid_hbf' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "filtering"]
