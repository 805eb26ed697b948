import numpy as np
import pandapower
import pytest
from hypothesis import given
from support import damaged, reference

import grid_hbf as hbf

RAW = """0, 100.0, 33, 0, 1, 50.0 / a comment
first title
second title
1,'A, B/C', 220.0, 3, 1, 1, 1, 1.02, 0.0
2,'MID', 220.0, 1
3,'LOW', 110.0, 1
4,'TER', 20.0, 1
0 / end of buses
3,'1',1,1,1, 60.0, 20.0
4,'1',1,1,1, 10.0, 5.0
4,'2',0,1,1, 99.0, 5.0
0 / end of loads
0 / end of shunts
1,'C ', 70.0, 0.0, 999.0, -999.0, 1.02, 0, 150.0, 0.0, 0.27
0 / end of generators
1, -2,'1', 0.01, 0.08, 0.0
0 / end of branches
2, 3, 4,'1', 2, 2, 1, 0.0, 0.0, 2,'T3', 1
0.004, 0.12, 120.0, 0.005, 0.07, 40.0, 0.006, 0.09, 40.0, 1.0, 0.0
220.0, 0.0, 0.0
110.0, 0.0, 0.0
20.0, 0.0, 0.0
0 / end of transformers
Q
"""
DYR = """// 1 'GENCLS' C 99 0 /
1, GENSAL, 'C ', 7.0, 0.03, 0.035,
   3.5, 1.0, 1.2, 0.8, 0.22, 0.2, 0.16, 0.05, 0.3 / H is 3.5
1 'TGOV1' C 0.04 0.5 1.0 0.0 2.0 6.0 0.0 /
1 'SEXS' C 0.1 10 100 0.1 0 5 /
"""


def build(folder, raw=RAW, dyr=DYR):
    (folder / "c.raw").write_bytes(raw if isinstance(raw, bytes) else raw.encode())
    (folder / "c.dyr").write_bytes(dyr if isinstance(dyr, bytes) else dyr.encode())
    return hbf.build_model(folder / "c.raw", folder / "c.dyr")


def test_a_three_winding_transformer_matches_pandapowers(tmp_path):
    net = pandapower.create_empty_network(sn_mva=100)
    buses = [pandapower.create_bus(net, kv) for kv in (220, 220, 110, 20)]
    pandapower.create_ext_grid(net, buses[0], 1.02)
    pandapower.create_loads(net, buses[2:], [60, 10], [20, 5])
    pandapower.create_impedance(net, *buses[:2], 0.01, 0.08, 100)
    pairs = np.array([0.4 + 12j, 0.5 + 7j, 0.6 + 9j])
    pandapower.create_transformer3w_from_parameters(
        net, *buses[1:], 220, 110, 20, 120, 120, 40, *abs(pairs), *pairs.real, 0, 0
    )
    pandapower.runpp(net, numba=False)
    expected = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
    np.testing.assert_allclose(list(build(tmp_path).voltages.values()), expected, atol=1e-6)


def test_machines_and_governors_are_read_and_the_rest_is_named(tmp_path):
    model = build(tmp_path)
    (machine,) = model.machines
    assert (machine.mva, machine.h, machine.d, machine.xd_prime, machine.droop, machine.t_gov) == (
        150,
        3.5,
        1,
        0.22,
        0.04,
        4.5,
    )
    assert model.hz == 50
    assert "skipped" not in " ".join(model.warnings)
    assert "SEXS (1)" in hbf.build_model(tmp_path / "c.raw", tmp_path / "c.dyr", dynamics="classical").warnings[0]
    assert build(tmp_path, dyr="1 'GENCLS' 'C' 4 0 /").machines[0].xd_prime == 0.27


@pytest.mark.reference
def test_kundur_gives_the_voltages_of_andes():
    model = hbf.build_model(reference("field", "dyr", "andes_kundur.raw"))
    buses, magnitudes, angles = np.loadtxt(reference("powerflow", "andes_kundur.csv"), delimiter=",", skiprows=1).T
    voltages = np.array([model.voltages[bus] for bus in buses])
    np.testing.assert_allclose(abs(voltages), magnitudes, atol=1e-5, rtol=0)
    np.testing.assert_allclose(np.angle(voltages, deg=True), angles, atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    ("case", "dyr", "inertia", "note"),
    [
        ("andes_ieee14.raw", "andes_ieee14", 4, "ESST3A"),
        ("andes_kundur.raw", "andes_kundur_full", 6.5, "EXDC2"),
        ("andes_kundur.raw", "andes_kundur_gencls", 13, ""),
        ("emthub_IEEE39.raw", "emthub_IEEE39", None, "TGOV1 with no effective droop"),
        ("case14", "gridpack_ieee14_classic", None, "has machines at buses 4, 5"),
        ("case39", "gridpack_ieee39", 3, "EXDC1"),
        ("case39", "gridpack_ieee39_pss", None, "PSSSIM"),
        *[("case14", f"pcases_ieee14_{kind}", 4, "SEXS") for kind in ("genrou", "gensal", "gentpj1")],
        ("case14", "pcases_ieee14", 5, "No xd_prime"),
    ],
)
@pytest.mark.reference
def test_field_files_load(case, dyr, inertia, note):
    folder = reference("field", "dyr")
    inputs = folder / case if "." in case else case, folder / f"{dyr}.dyr"
    model = hbf.build_model(*inputs, dynamics="classical")
    assert hbf.build_model(*inputs).machines == model.machines
    assert inertia in (None, model.machines[0].h)
    assert note in " ".join(model.warnings)
    assert model.machines[1].source == f"{dyr}.dyr"


@pytest.mark.reference
def test_field_files_that_cannot_work_say_why():
    folder = reference("field", "dyr")
    with pytest.raises(hbf.InputError, match="Slack bus 69 has no generator"):
        hbf.build_model(folder / "emthub_IEEE118.raw")
    for name in ("gridpack_wecc240.dyr", "emthub_IEEE118.dyr"):
        with pytest.raises(hbf.InputError, match="where case118 has none"):
            hbf.build_model("case118", folder / name)


@given(damaged(RAW.encode()).map(lambda raw: (raw, DYR)) | damaged(DYR.encode()).map(lambda dyr: (RAW, dyr)))
def test_damaged_files_give_a_model_or_a_clear_error(tmp_path_factory, files):
    try:
        assert np.isfinite(build(tmp_path_factory.getbasetemp(), *files).modes).all()
    except hbf.InputError as error:
        assert "c.raw" in str(error) or "c.dyr" in str(error)


def test_step_up_reactances_user_models_and_wrong_lengths(tmp_path):
    assert build(tmp_path, RAW.replace("0.0, 0.27", "0.0, 0.27, 0.0, 0.15")).machines[0].xd_prime == pytest.approx(0.37)
    wrapped = "1 'USRMDL' C 'GENTPJU1' 1 1 0 16 6 0  6 .06 .2 .05 4.5 0 1.8 1.7 .3 .8 .2 .2 .15 .1 .4 0 /"
    assert build(tmp_path, dyr=wrapped).machines[0].h == 4.5
    for dyr in (DYR.replace("7.0, ", ""), DYR.replace("0.3 / H is 3.5", "0.3")):
        with pytest.raises(hbf.InputError, match="line 2: GENSAL takes 12 values"):
            build(tmp_path, dyr=dyr)
