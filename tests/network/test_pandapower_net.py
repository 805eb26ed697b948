import json

import numpy as np
import pandapower
import pandapower.networks
import pytest
from support import DATA

import grid_hbf as hbf


@pytest.fixture(scope="module")
def multivoltage():
    """Switches, a three-winding transformer, static generators, wards, and a line out of service."""
    net = pandapower.networks.example_multivoltage()
    net.line.loc[3, "in_service"] = False
    return net


def test_voltages_are_pandapowers_own_and_the_net_is_untouched(multivoltage):
    before = pandapower.to_json(multivoltage)
    voltages = hbf.build_model(multivoltage).voltages
    assert pandapower.to_json(multivoltage) == before
    pandapower.runpp(solved := pandapower.from_json_string(before), numba=False)
    results = solved.res_bus.dropna()
    expected = results.vm_pu * np.exp(1j * np.radians(results.va_degree))
    np.testing.assert_allclose([voltages[bus] for bus in results.index], expected, atol=1e-6)


def test_a_json_file_gives_the_same_model_as_its_net(multivoltage, tmp_path):
    pandapower.to_json(multivoltage, str(tmp_path / "net.json"))
    np.testing.assert_allclose(
        hbf.build_model(tmp_path / "net.json").modes, hbf.build_model(multivoltage).modes, atol=1e-6
    )


def test_a_json_file_builds_no_objects(tmp_path):
    saved = json.loads(pandapower.to_json(pandapower.networks.case9()))
    saved["_object"]["extra"] = {"_module": "os", "_class": "mkdir", "_object": str(tmp_path / "made")}
    (tmp_path / "net.json").write_text(json.dumps(saved))
    assert len(hbf.build_model(tmp_path / "net.json").machines) == 3
    assert not (tmp_path / "made").exists()


def test_pandapowers_case14_has_the_dynamics_of_ours():
    np.testing.assert_allclose(
        hbf.build_model(pandapower.networks.case14()).modes, hbf.build_model("case14").modes, atol=1e-3
    )


@pytest.mark.parametrize("name", ["case33bw", "case89pegase"])
def test_built_in_networks_have_matpowers_bus_numbers(name):
    expected = np.loadtxt(DATA / "powerflow" / f"{name}.csv", delimiter=",", skiprows=1)[:, 0]
    assert sorted(hbf.build_model(name).voltages) == sorted(expected)


def test_columns_on_the_net_give_machine_data():
    net = pandapower.networks.case9()
    net.gen["h"], net.gen["sn_mva"], net.gen["xd_prime"] = [7.0, np.nan], [250.0, np.nan], [0.25, np.nan]
    first, second, third = hbf.build_model(net).machines
    assert (second.h, second.mva, second.xd_prime, second.source) == (7, 250, 0.25, "net columns")
    assert first.source == third.source == "Anderson and Fouad"


@pytest.mark.slow
def test_the_plugin_leaves_tables_that_survive_json():
    net = pandapower.networks.case14()
    hbf.run_hbf(net, duration=3, attacks=[hbf.LoadStep(bus=3, mw=15, start=2)])
    again = pandapower.from_json_string(pandapower.to_json(net))
    victim = again.res_load_hbf.loc[again.res_load_hbf.probability.idxmax()]
    assert victim.bus_number == 3
    assert victim.attack_mw == pytest.approx(15, rel=0.05)
    assert list(again.res_gen_hbf.index) == list(net.gen.index)
    assert (again.res_gen_hbf.f_hz < 59.99).all()
