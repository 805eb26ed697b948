"""Miswired PMUs and wrong line statuses are named and corrected, and nothing else is blamed."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import matpower_file

import grid_hbf as hbf
from grid_hbf.monitor.installation import Wiring

pytestmark = pytest.mark.slow
FIELDS = {"rate": 30, "ambient": 0.01, "mismatch": {"inertia": 0.08, "reactance": 0.015, "loading": 0.03}}
SUBSTATIONS = [f"pmu_{bus}" for bus in (2, 6, 10, 14, 17, 19, 22, 26, 29, 39)]


def played(spoil, sensors="pmu", start=2, since=0):
    """The monitor after an attack on bus 16, seen through channels that `spoil` changes by name from `since` on."""
    attack = hbf.LoadStep(bus=16, mw=120, start=start)
    scenario = hbf.Scenario("case39", duration=start + 1.5, sensors=sensors, attacks=[attack], **FIELDS)
    monitor = hbf.Monitor(scenario.model)
    for sample in hbf.Simulation(scenario):
        values = dict(zip(scenario.model.channels, sample.packets[0], strict=True))
        changed = values | spoil(values, sample.time) if sample.time >= since else values
        monitor.step(list(changed.values()))
    return monitor


def flaws_of(monitor):
    return [warning for warning in monitor.warnings if warning.startswith("Installation: ")]


def swapped(values, _time):
    return {f"{kind}_{one}": values[f"{kind}_{other}"] for kind in ("va", "vm") for one, other in ((15, 29), (29, 15))}


@pytest.mark.parametrize(
    ("spoil", "sensors", "said"),
    [
        (lambda values, _: {"va_21": values["va_21"] - 120}, "pmu", "va_21 is −120° off, as on another phase"),
        (lambda values, _: {"va_21": values["va_21"] + 47}, "pmu", "That PMU is set aside"),
        (lambda values, _: {"vm_4": values["vm_4"] * 1.05}, "pmu", "vm_4 reads 1.05 times"),
        (swapped, "pmu", "buses 15 and 29 seem to be swapped"),
        (lambda values, _: {"ia_17_16": values["ia_17_16"] + 180}, SUBSTATIONS, "reversed: ia_17_16"),
        (lambda values, _: {"im_19_16": values["im_19_16"] * 2}, SUBSTATIONS, "times its true size: ia_19_16"),
    ],
)
def test_a_flaw_is_named_and_the_next_attack_is_told_rightly(spoil, sensors, said):
    monitor = played(spoil, sensors)
    (flaw,) = flaws_of(monitor)
    assert said in flaw
    (event,) = monitor.events
    assert event.buses == pytest.approx({16: 120}, rel=0.1)


@pytest.mark.parametrize("sensors", ["pmu", "pmu-machines", SUBSTATIONS])
def test_a_sound_installation_is_not_blamed(sensors):
    assert flaws_of(played(lambda *_: {}, sensors)) == []


@pytest.mark.long
def test_a_swap_while_it_watches_is_a_sensor_fault_and_is_then_corrected():
    monitor = played(swapped, start=32, since=3)
    (flaw,) = flaws_of(monitor)
    assert "buses 15 and 29 seem to be swapped" in flaw
    assert monitor.events[0].kind == "sensor"
    assert monitor.events[-1].buses == pytest.approx({16: 120}, rel=0.1)


def test_a_pmu_that_joins_late_is_checked_too():
    def late(values, time):
        return {"va_21": values["va_21"] + 120 if time > 3 else np.nan}

    (flaw,) = flaws_of(played(late, start=11))
    assert "va_21 is +120° off" in flaw


@pytest.fixture
def without_line(tmp_path):
    """MATPOWER's case39, with the line from bus 26 to bus 29 out of service."""
    rows = matpower_file("case39").read_text().splitlines()
    at = next(at for at, row in enumerate(rows) if row.split()[:2] == ["26", "29"])
    cells = rows[at].split()
    cells[10] = "0"
    rows[at] = "\t".join(cells)
    path = tmp_path / "case39.m"
    path.write_text("\n".join(rows))
    return path


@pytest.mark.parametrize("truth", ["open", "closed"])
def test_a_line_whose_status_differs_from_the_case_is_found(without_line, truth):
    real, stated = (without_line, matpower_file("case39"))[:: 1 if truth == "open" else -1]
    attack = hbf.LoadStep(bus=28, mw=80, start=2)
    monitor = hbf.Monitor(hbf.build_model(stated, sensors="pmu", rate=30))
    for sample in hbf.Simulation(hbf.Scenario(real, duration=4, sensors="pmu", attacks=[attack], **FIELDS)):
        monitor.step(sample.packets)
    (flaw,) = flaws_of(monitor)
    assert f"Line 26–29 seems to be {truth}" in flaw
    (event,) = monitor.events
    assert event.buses == pytest.approx({28: 80}, rel=0.1)


@pytest.mark.long
def test_a_line_that_pandapower_has_out_of_service_is_known_as_it_would_be_in_service():
    import pandapower.networks

    from grid_hbf.network.pandapower_net import from_net

    net = pandapower.networks.case9()
    whole = from_net(net)
    net.line.loc[2, "in_service"] = False
    broken = from_net(net)
    (idle,) = broken.idle_branches
    assert broken.with_branch(idle).admittance.toarray() == pytest.approx(whole.admittance.toarray())


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3), st.floats(-2, 2), st.floats(-180, 180)), max_size=4))
def test_corrections_that_are_joined_do_what_they_do_one_after_another(corrections):
    packets = np.arange(8.0).reshape(2, 4)
    joined = Wiring.of(4)
    one_by_one = packets
    for channel, source, factor, shift in corrections:
        wiring = Wiring.of(4, {channel: {source: factor}}, {source: shift})
        joined = wiring.after(joined)
        one_by_one = wiring.applied(one_by_one)
    assert joined.applied(packets) == pytest.approx(one_by_one, abs=1e-9)
