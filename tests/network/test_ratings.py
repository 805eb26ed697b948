"""Branch ratings and flows, as the warning of an overload at rest shows them."""

import re

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from support import DATA

import grid_hbf as hbf

# In the five-bus network, line 1-3 gets a rating of 50 MVA, and the transformer one of 40.
RAW = [("0.09, 0.12, 0.0,", "0.09, 0.12, 50,"), ("0.975, 0.0, 0.0, 0.0,", "0.975, 0.0, 0.0, 40,")]
EDITS = {
    "five_v30.raw": RAW,
    "five_v33.raw": [*RAW, ("0.08, 0.1, 0.0,", "0.08, 0.1, Inf,")],
    "five_v36.raw": [("0.09, 0.12, '', 0.0,", "0.09, 0.12, '', 50,"), RAW[1]],
    "five.cdf": [("0.1200     0", "0.1200    50"), ("0.10000    0.0000     0", "0.10000    0.0000    40")],
    "five.m": [("0.09 0.12 0", "0.09 0.12 50"), ("0.003 0.1 0 0", "0.003 0.1 0 40")],
}


def loading_at_rest(case, overload):
    warnings = hbf.Scenario(case, duration=1, protection={"overload": overload}).check()
    found = re.findall(r"(\d+)-(\d+) \((\d+)%\)", " ".join(warnings))
    return [(int(first), int(second), int(percent)) for first, second, percent in found]


@pytest.mark.parametrize("name", EDITS)
def test_each_format_gives_its_ratings(name, tmp_path):
    text = (DATA / "cases" / name).read_text()
    for old, new in EDITS[name]:
        assert text.count(old) == 1
        text = text.replace(old, new)
    (tmp_path / name).write_text(text)
    loading = loading_at_rest(tmp_path / name, 1.0)
    assert [(first, second) for first, second, _ in loading] == [(1, 3), (4, 5)]
    if name != "five.m":  # which has a DC line besides
        north, mill = 1.03, 0.99475 * np.exp(1j * np.radians(-5.499))  # by ANDES
        mva = 100 * abs(north * ((north - mill) / (0.012 + 0.09j) + 0.06j * north))
        assert loading[0][2] == pytest.approx(100 * mva / 50, abs=1)


def test_a_case_without_ratings_is_warned_of():
    (warning,) = hbf.Scenario("case14", duration=1, protection={"overload": 1.2}).check()
    assert "no branch a rating" in warning


@pytest.mark.slow
def test_a_nets_loading_is_pandapowers_for_each_parallel_circuit():
    net = pandapower.networks.simple_four_bus_system()
    net.line.loc[0, ["parallel", "df"]] = (2, 0.5)
    net.line.loc[1, "max_i_ka"] = np.nan
    net.load.p_mw *= 2
    pp.runpp(net)
    line_percent = net.res_line.loading_percent[0] * net.res_bus.vm_pu[1]  # pandapower's is of the current
    transformer_percent = net.res_trafo.loading_percent[0]
    expected = [(1, 2, line_percent), (0, 1, transformer_percent), (1, 2, line_percent)]
    np.testing.assert_allclose(loading_at_rest(net, 0.01), expected, rtol=0.03)
