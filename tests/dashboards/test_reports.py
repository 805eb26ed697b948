"""The table of harm, and the map that the report shares with the dashboard."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from support import run_command

import grid_hbf as hbf
from grid_hbf.reports.network_figure import network_figure
from grid_hbf.reports.wording import harm

SLIPPING = hbf.Scenario("case9", duration=3, disturbances=[hbf.Fault(bus=8, start=1.5, stop=2, reactance=0.001)])
MILD = {"nadir_hz": 59.99, "rocof_hz_per_s": 0.1, "lowest_voltage_pu": 0.9, "shed_mw": 0.0, "first_relay_s": None}


def test_a_loss_of_synchrony_comes_first_in_the_report(tmp_path):
    result = SLIPPING.run()
    result.save(tmp_path / "run")
    assert result.metrics["nadir_hz"] > 59.9
    table = re.search("<h2>Harm</h2>(.*?)</table>", (tmp_path / "run" / "report.html").read_text())[1]
    assert re.search("<td>(.*?)</td>", table)[1] == "Loss of synchrony"


@pytest.mark.long
def test_the_terminal_says_the_same(tmp_path):
    SLIPPING.save(tmp_path / "s.toml")
    said = run_command("run", tmp_path / "s.toml", "--out", tmp_path / "run").stdout
    assert re.search("Loss of synchrony: .* Hz at the centre of inertia.* Hz/s at the centre of inertia", said)


def test_both_frequencies_of_a_sound_run_are_the_centre_of_inertias():
    rows = dict(harm(MILD, "completed"))
    assert rows["Synchrony"] == "kept"
    assert rows["Lowest frequency"] == "59.990 Hz at the centre of inertia"
    assert rows["Fastest change of frequency"] == "0.100 Hz/s at the centre of inertia"
    assert harm({}, "completed") == []


@pytest.mark.parametrize("outcome", ["loss of synchrony", "voltage collapse", "frequency runaway", "blackout"])
def test_no_failure_reads_as_harmless_even_in_a_run_of_an_older_release(outcome):
    rows = dict(harm(MILD, outcome))
    assert next(iter(rows)).lower() == outcome
    assert "Synchrony" not in rows
    assert rows["Lowest frequency"].endswith("before the failure")
    assert rows["Load lost in all"].startswith("not known")
    assert [label.lower() for label, _ in harm({}, outcome)] == [outcome]


@pytest.mark.slow
@pytest.mark.parametrize("case", ["case39", "case57", "ieee68", "case118", "case145", "case300"])
def test_no_two_buses_overlap_in_the_report(case):
    grid = hbf.build_model(case).describe()
    layer = re.search('<g fill="#e8edf4".*?</g>', network_figure(grid, [], [], []))[0]
    dots = np.array(re.findall(r'x="([\d.]+)" y="([\d.]+)" width="([\d.]+)"', layer), float)
    assert len(dots) == len(grid["buses"])
    assert 5 < dots[:, 2].max() < pdist(dots[:, :2], "chebyshev").min()


def positions_for(coordinates):
    buses = list(range(1, len(coordinates) + 1))
    by_bus = {str(bus): list(point) for bus, point in zip(buses, coordinates, strict=True)}
    return hbf.network_layout({"buses": buses, "branches": [], "coordinates": by_bus})["positions"]


def test_a_cases_own_coordinates_stay_if_they_have_room():
    corners = [[10, 50], [12, 50], [10, 53], [12, 53]]
    assert positions_for(corners) == corners


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 1000)), min_size=2, max_size=40))
def test_crowded_coordinates_are_parted(coordinates):
    points = np.array(positions_for(coordinates), float)
    in_square = points / np.maximum(np.ptp(points, axis=0), 1e-9)
    assert pdist(in_square).min() > 0.7 / np.sqrt(len(points))
