"""The benchmarks are scripts and no package, so their folder goes on the path."""

import sys

import pytest
from support import ROOT

sys.path.append(str(ROOT / "benchmarks"))


@pytest.fixture(autouse=True)
def _empty_scoreboard(tmp_path, monkeypatch):
    """Keep each test away from the developer's cache and verdicts, and from the reference data."""
    monkeypatch.setenv("GRID_HBF_SCOREBOARD", str(tmp_path / "scoreboard"))
    monkeypatch.setenv("GRID_HBF_REFERENCE", str(tmp_path / "no-reference"))
