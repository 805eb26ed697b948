import os
import tempfile

# The tests run side by side, so each keeps to one core. This must be set before NumPy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", max_examples=60, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("long", settings.get_profile("quick"), max_examples=1000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))
_cache = tempfile.TemporaryDirectory()
os.environ["GRID_HBF_CACHE"] = _cache.name


@pytest.fixture(autouse=True)
def _allow_reference_data(request, monkeypatch):
    """Tell `support.reference` whether this test is marked, so that `make test` never skips for want of data."""
    if request.node.get_closest_marker("reference"):
        monkeypatch.setenv("GRID_HBF_TEST_IS_REFERENCE", "1")
