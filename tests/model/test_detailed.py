"""Machines and controls from a .dyr file, against transfer functions worked out by hand and against ANDES."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, reference

import grid_hbf as hbf
from grid_hbf.model import physics_of
from grid_hbf.model.diagram import Diagram, Program

RAW = """0, 100.0, 33, 0, 0, 60.0
Two machines and a load
.
1,'A', 230.0, 3, 1, 1, 1, 1.04, 0.0
2,'B', 230.0, 2, 1, 1, 1, 1.03, 0.0
3,'C', 230.0, 1
0 / end of buses
3,'1',1,1,1, 300.0, 60.0
0 / end of loads
0 / end of shunts
1,'1', 160.0, 0.0, 999.0, -999.0, 1.04, 0, 300.0, 0.0, 0.3
2,'1', 140.0, 0.0, 999.0, -999.0, 1.03, 0, 200.0, 0.0, 0.3
0 / end of generators
1, 3,'1', 0.01, 0.1, 0.0
2, 3,'1', 0.01, 0.12, 0.0
0 / end of branches
0 / end of transformers
Q
"""
FIRST = "1 GENCLS 1 5 4 /\n1 TGOV1 1 0.05 0.3 1.5 0 1 1 0 /\n"
ROUND, SALIENT = "GENROU 1 6 .04 .5 .05 4 2 1.8 1.7 .3 .55 .25 .1 .1 .4", "GENSAL 1 6 .04 .06 4 2 1 .7 .3 .25 .1 .1 .3"
SEXS = "SEXS 1 0.2 10 50 0.1 -4 5"
DC = "1 .02 40 .05 2 1 8 -8 1 .5 .06 1 0 0 0 0 0"


def dc(s):
    forward = 40 * (1 + s) / (1 + 2 * s) / (1 + 0.05 * s) / (1 + 0.5 * s)
    return forward / (1 + forward * 0.06 * s / (1 + s))


def static(s):
    forward = 80 * (1 + s) / (1 + 5 * s) / (1 + 0.02 * s)
    return forward / (1 + forward * 0.01 * s / (1 + s))


# Each record with its transfer function, from the setpoint to the field voltage or from the speed to the torque.
EXCITERS = {
    SEXS: lambda s: 50 * (1 + 2 * s) / (1 + 10 * s) / (1 + 0.1 * s),
    "SCRX 1 0.2 10 50 0.1 -4 5 1 0": lambda s: 50 * (1 + 2 * s) / (1 + 10 * s) / (1 + 0.1 * s),
    "IEEET1 1 0 40 .05 8 -8 1 .5 .06 1 0 0 0 0 0": lambda s: (
        1 / ((1 + 0.05 * s) * (1 + 0.5 * s) / 40 + 0.06 * s / (1 + s))
    ),
    **{f"{name} {DC}": dc for name in ("IEEEX1", "EXDC2", "ESDC1A", "ESDC2A")},
    "EXST1 1 .02 9 -9 1 5 80 .02 7 -7 0 .01 1": static,
    "ESST1A 1 1 1 .02 9 -9 1 5 0 0 80 .02 9 -9 7 -7 0 .01 1 0 0": static,
    "ESST3A 1 .02 9 -9 8 1 5 20 0 99 -99 1 4 0 99 0 0 99 0 .4 99 0": lambda s: (
        20 * (1 + s) / (1 + 5 * s) * 8 * 4.12 / (1 + 0.4 * s + 8 * 4.12)
    ),
    "ESST4B 1 0 4 3 1 -1 .02 1 0 1 -1 0 6 0 8 0 0 0": lambda s: (4 + 3 / s) / (1 + 0.02 * s) * 6 * 1.03,
}
GOVERNORS = {
    "TGOV1 1 .05 .4 1 0 2 6 .3": lambda s: 20 * (1 + 2 * s) / (1 + 0.4 * s) / (1 + 6 * s) + 0.3,
    "GAST 1 .05 .4 .1 3 1 2 1 0 0": lambda s: 20 / (1 + 0.4 * s) / (1 + 0.1 * s),
    "IEESGO 1 .1 .05 .2 .3 6 .4 20 .7 .4 1 0": lambda s: (
        (20 * (1 + 0.05 * s) / (1 + 0.1 * s) / (1 + 0.2 * s) / (1 + 0.3 * s))
        * (0.3 + 0.7 / (1 + 6 * s) * (0.6 + 0.4 / (1 + 0.4 * s)))
    ),
    "IEEEG1 1 0 0 20 .1 0 .2 1 -1 1 0 .3 .3 0 7 .7 0 0 0 0 0 0 0": lambda s: (
        20 / (1 + 0.1 * s) / (1 + 0.2 * s) / (1 + 0.3 * s) * (0.3 + 0.7 / (1 + 7 * s))
    ),
    # The gate rests at 0.7 / 1.25 + 0.08 = 0.64, and the water's starting time goes with it.
    "HYGOV 1 .05 .4 5 .05 .3 .2 1 0 1 1.25 0 .08": lambda s: (
        1.25 * (1 - 0.56 * s) / (1 + 0.32 * s) / (1 + 0.3 * s) / (0.05 + 2 * s * (1 + 0.05 * s) / (1 + 5 * s))
    ),
    "GGOV1 1 -2 0 .04 1 .05 -.05 10 2 0 1 1 .1 .5 1.5 .2 .1 0 0" + " 0" * 5 + " .1 -.1" + " 0" * 10: lambda s: (
        1.5 / (1 + 0.1 * s) / (0.04 + (1 + 0.5 * s) / (10 + 2 / s))
    ),
}
STABILISERS = [
    "IEEEST 1 1 0 .05 .001 0 0 0 0 .2 .05 .2 .05 5 5 4 .1 -.1 1.2 .8",
    "ST2CUT 1 1 0 3 0 5 -.1 .03 .03 5 5 .2 .05 0 0 0 0 .1 -.1 0 0",
]


def files(folder, *records, raw=RAW):
    (folder / "c.raw").write_text(raw)
    (folder / "c.dyr").write_text(FIRST + "".join(f"2 {record} /\n" for record in records))
    return {"case": folder / "c.raw", "machines": folder / "c.dyr"}


def speeds(scenario):
    return np.array([sample.frequencies - 60 for sample in hbf.Simulation(scenario)])


@pytest.mark.parametrize("record", EXCITERS, ids=lambda record: record.split()[0])
def test_an_exciter_has_the_transfer_function_of_its_diagram(record, tmp_path):
    """With the bus held the field winding is the same under every exciter, so two responses differ by the exciters'."""

    def response(record, s):
        swing = physics_of(hbf.build_model(**files(tmp_path, ROUND, record))).swing
        inner = slice(len(swing.classical), None)
        states = np.linalg.solve(s * np.eye(swing.units.size) - swing.dynamics[inner, inner], swing.forcing[inner, -1])
        return swing.units.emf_by_state.toarray()[1].real @ states

    for s in (0.3j, 2j, 9j):
        assert response(record, s) / response(SEXS, s) == pytest.approx(EXCITERS[record](s) / EXCITERS[SEXS](s), 1e-3)


@pytest.mark.parametrize("record", GOVERNORS, ids=lambda record: record.split()[0])
def test_a_governor_has_the_transfer_function_of_its_diagram(record, tmp_path):
    matrix = physics_of(hbf.build_model(**files(tmp_path, "GENCLS 1 4 0", record))).swing.dynamics
    for s in (0.1j, 1j, 6j):
        inner = np.linalg.solve(s * np.eye(len(matrix) - 4) - matrix[4:, 4:], matrix[4:, 3])
        assert -2 * 4 * (matrix[3, 3] + matrix[3, 4:] @ inner) == pytest.approx(GOVERNORS[record](s), rel=1e-3)


@pytest.mark.parametrize(
    "records",
    [
        *((ROUND, exciter, governor) for exciter, governor in zip(EXCITERS, [*GOVERNORS] * 2, strict=False)),
        *((SALIENT, SEXS, stabiliser) for stabiliser in STABILISERS),
    ],
    ids=lambda records: "-".join(record.split()[0] for record in records),
)
def test_the_plant_rests_and_the_linear_model_equals_it_for_a_small_step(records, tmp_path):
    step = hbf.LoadStep(bus=3, mw=0.1, mvar=0.05, start=0.5)
    scenario = hbf.Scenario(**files(tmp_path, *records), duration=2.5, attacks=[step], rate=30)
    exact, linear = speeds(scenario), speeds(scenario.replace(plant="linear"))
    assert "skipped" not in " ".join(scenario.model.warnings)
    assert abs(exact[:15]).max() < 1e-8
    assert np.linalg.norm(exact - linear) < 0.003 * np.linalg.norm(exact)


def test_a_valve_stops_at_its_limit(tmp_path):
    """The second unit can give 2 MW more. The first gives the other 28, by droop and damping: 300 MVA · (20 + 4)."""
    grid = files(tmp_path, "GENCLS 1 4 0", "TGOV1 1 .05 .3 .71 0 1 1 0", raw=RAW.replace(" 0.01, ", " 0.0, "))
    step, loads = hbf.LoadStep(bus=3, mw=30), {"p": [0, 0, 1]}
    scenario = hbf.Scenario(**grid, duration=12, rate=10, attacks=[step], loads=loads)
    assert speeds(scenario)[-20:].mean() == pytest.approx(-60 * 28 / (300 * 24), rel=0.01)


def test_two_halves_of_a_unit_are_that_unit_and_keep_their_own_controls(tmp_path):
    unit = "2,'1', 140.0, 0.0, 999.0, -999.0, 1.03, 0, 200.0, 0.0, 0.3\n"
    half = unit.replace("140.0", "70.0").replace("200.0", "100.0")
    raw, records = RAW.replace(unit, half + half.replace("'1'", "'2'")), [ROUND, SEXS, next(iter(GOVERNORS))]
    second = [record.replace(" 1 ", " 2 ", 1) for record in records]
    whole = hbf.build_model(**files(tmp_path, *records))
    halves = hbf.build_model(**files(tmp_path, *records, *second, raw=raw))
    assert [machine.mva for machine in halves.machines] == [300, 200]
    assert abs(whole.modes[:, None] - halves.modes).min(axis=1).max() < 1e-5
    assert hbf.build_model(**files(tmp_path, *records, *second[:2], raw=raw)).machines[1].droop == pytest.approx(0.1)


@pytest.mark.parametrize("record", ["ESAC8B 1 1 2 3", "SEXS 1 0.2 10 0 0.1 -4 5", "SEXS 1 0.2 10"])
def test_an_exciter_that_cannot_be_used_is_named_and_its_unit_is_classical(record, tmp_path):
    model, classical = (hbf.build_model(**files(tmp_path, ROUND, record), dynamics=d) for d in (None, "classical"))
    assert f"{record.split()[0]} (1)" in model.warnings[0]
    np.testing.assert_allclose(model.modes, classical.modes, atol=1e-6)


def test_an_inverter_is_an_injection(tmp_path):
    model = hbf.build_model(**files(tmp_path, "REGCA1 1 1 0.02 10"))
    assert [machine.bus for machine in model.machines] == [1]
    assert abs(model.voltages[2]) == pytest.approx(1.03)
    assert "injections of constant power, at buses 2" in model.warnings[0]


@given(st.lists(st.floats(0.01, 5), min_size=4, max_size=4), st.floats(0.1, 20))
def test_a_biquad_is_its_ratio_of_polynomials(coefficients, omega):
    diagram = Diagram()
    signal = diagram.variable(0.7)
    program = Program(diagram, [signal], [diagram.biquad(signal, coefficients[:2], coefficients[2:])])
    (a, b), (c, d) = (
        np.hsplit(part, [2]) for part in np.vsplit(np.array([program(v[:2], v[2:]) for v in np.eye(3)]).T, [2])
    )
    (b1, b2, a1, a2), s = coefficients, 1j * omega
    found = (c @ np.linalg.solve(s * np.eye(2) - a, b) + d).item()
    assert found == pytest.approx((1 + b1 * s + b2 * s * s) / (1 + a1 * s + a2 * s * s))


def with_valve_rates_as_andes_reads_them(scenario, folder):
    """ANDES 2.0.0 takes IEEEG1's Uo and Uc on the system base, and not on the unit's."""
    ratings = {machine.bus: machine.mva for machine in scenario.model.machines}

    def rebased(record):
        fields = record[0].split()
        fields[9:11] = [str(float(rate) * 100 / ratings[int(fields[0])]) for rate in fields[9:11]]
        return " ".join(fields)

    (folder / "c.dyr").write_text(re.sub(r"\d+ 'IEEEG1'[^/]*", rebased, scenario.machines.read_text()))
    return scenario.replace(machines=folder / "c.dyr")


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        *((f"classical-{name}", 0.001) for name in ("fault-and-trip", "shunt", "zip-step")),
        *((f"detailed-{name}", 0.04) for name in ("ieee14", "kundur", "wecc")),
    ],
)
@pytest.mark.reference
def test_the_plant_follows_andes(name, tolerance, tmp_path):
    theirs = pd.read_csv(reference("physics", f"{name}.csv"))
    scenario = with_valve_rates_as_andes_reads_them(hbf.Scenario.load(reference("physics", f"{name}.toml")), tmp_path)
    ours = pd.DataFrame([sample.channels for sample in hbf.Simulation(scenario)][::6], columns=scenario.model.channels)
    for expected in (theirs.filter(like="freq_"), theirs.filter(like="vm_")):
        error = ours[expected.columns][: len(expected)] - expected
        assert np.linalg.norm(error) < tolerance * np.linalg.norm(expected - expected.iloc[0])


@pytest.mark.parametrize("system", ["ieee14", "kundur", "wecc"])
@pytest.mark.reference
def test_the_swings_are_those_of_andes(system):
    table = pd.read_csv(DATA / "detailed-modes.csv").query("system == @system")
    expected, folder = (table.real + 1j * table.imag).to_numpy(), reference("trials", system)
    loads = {"p": [0.3, 0.4, 0.3], "q": [0.6, 0.25, 0.15]}
    modes = hbf.build_model(folder / "case.raw", folder / "case.dyr", loads=loads).modes
    nearest = modes[abs(modes[:, None] - expected).argmin(axis=0)]
    np.testing.assert_allclose(nearest.imag, expected.imag, rtol=0.005)
    np.testing.assert_allclose(nearest.real / abs(nearest), expected.real / abs(expected), atol=0.003)
