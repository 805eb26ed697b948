import numpy as np
import pytest
from hypothesis import given
from scipy.io import savemat
from support import DATA, ROOT, damaged, matpower_file

import grid_hbf as hbf
from grid_hbf.network.catalog import load_grid
from grid_hbf.network.matpower import read_m

CASE9 = (ROOT / "cases" / "networks" / "case9.m").read_text()


def assert_matches_matpower(grid, name):
    buses, magnitudes, angles = np.loadtxt(DATA / "powerflow" / f"{name}.csv", delimiter=",", skiprows=1).T
    voltages = grid.voltage[[grid.nodes[bus] for bus in buses]]
    np.testing.assert_allclose(abs(voltages), magnitudes, rtol=0, atol=1e-5)
    np.testing.assert_allclose(np.angle(voltages, deg=True), angles, rtol=0, atol=1e-3)


@pytest.mark.parametrize("name", [name for name in hbf.named_cases() if name.startswith("case")] + ["ieee33"])
def test_named_cases_give_matpowers_voltages(name):
    assert_matches_matpower(load_grid(name), name.replace("ieee33", "case33bw"))


@pytest.mark.parametrize("name", sorted(path.stem for path in (DATA / "powerflow").iterdir()))
def test_matpowers_own_files_give_its_voltages(name):
    assert_matches_matpower(load_grid(matpower_file(name)), name)


def test_a_mat_file_gives_the_same(tmp_path):
    case = read_m(matpower_file("case300"))
    savemat(
        tmp_path / "c.mat", {"mpc": {"baseMVA": case.base_mva, "bus": case.bus, "gen": case.gen, "branch": case.branch}}
    )
    assert_matches_matpower(load_grid(tmp_path / "c.mat"), "case300")


@pytest.mark.parametrize(
    ("word", "name"), [(14, "case14"), ("IEEE14", "case14"), ("ieee30", "case_ieee30"), ("24", "case24_ieee_rts")]
)
def test_short_names(word, name):
    assert load_grid(word).name == name


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(hbf.InputError, match="Did you mean 'case118'"):
        load_grid("csae118")


@pytest.mark.parametrize(
    "text",
    [
        CASE9.replace("\n", "\r\n"),
        CASE9.replace("mpc", "grid"),
        CASE9.replace(" 90 30 ", " 45 30 ") + "k = 2, mpc.bus(5, 3) = mpc.bus(5, 3) * k;",
        CASE9.replace("100;", "200 / 2; % it's [odd\n%{\nmpc.bus = [];\n%}", 1),
        CASE9.replace(" 90 30 ", " 9e1, ...\n 3*10 "),
        CASE9 + "mpc.bus_name = {'a;]'; 'b%'};\nmpc.gencost(:, 1) = magic(3);",
        CASE9
        + "define_constants;\nmpc.bus(:, [PD QD]) = mpc.bus(:, [PD, QD]) .* 2; mpc.bus(:, 3:4) = mpc.bus(:, 3:4) / 2;",
    ],
)
def test_other_spellings_of_a_case_give_the_same(text, tmp_path):
    (tmp_path / "c.m").write_text(text, newline="")
    assert_matches_matpower(load_grid(tmp_path / "c.m"), "case9")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CASE9 + "mpc = scale_load(2, mpc);", r"line \d+: cannot apply 'mpc = scale_load"),
        (CASE9 + "x = system('ls');\nmpc.bus(1, 3) = x;", "cannot apply 'mpc.bus"),
        (CASE9 + "if 1\nmpc.bus(1, 3) = 5;\nend", "cannot apply 'if 1'"),
        (CASE9.replace(" 90 30 ", " 90 "), "line 14: 12 columns"),
        (CASE9.replace(" 90 30 ", " 9O 30 "), "line 14: '9O'"),
        (CASE9.replace(" 90 30 ", " 9000 30 "), "does not converge"),
        (CASE9.replace("  8 9 ", "  8 19 "), "names bus 19"),
        (CASE9[:-40], "cut short"),
        ("", "does not define"),
    ],
)
def test_faults_are_named(text, message, tmp_path):
    (tmp_path / "c.m").write_text(text)
    with pytest.raises(hbf.InputError, match=message):
        load_grid(tmp_path / "c.m")


def test_what_is_left_out_or_too_much_is_said():
    assert "DC lines" in load_grid(matpower_file("case_RTS_GMLC")).warnings[0]
    assert load_grid(matpower_file("case89pegase")).hz == 50
    for name, message in (("case16am", "does not converge"), ("case13659pegase", "the limit is")):
        with pytest.raises(hbf.InputError, match=message):
            load_grid(matpower_file(name))


@given(damaged((CASE9 + "k = 2;\nmpc.bus(:, [3 4]) = mpc.bus(:, [3, 4]) / sqrt(k^2);\n").encode()))
def test_a_damaged_case_gives_a_model_or_a_clear_error(tmp_path_factory, content):
    (path := tmp_path_factory.getbasetemp() / "damaged.m").write_bytes(content)
    try:
        assert np.isfinite(hbf.build_model(path).modes).all()
    except hbf.InputError as error:
        assert "damaged.m" in str(error) or "machine at bus" in str(error)
