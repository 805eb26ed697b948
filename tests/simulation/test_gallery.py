import re
import runpy

import pytest

import grid_hbf as hbf

pytestmark = pytest.mark.slow
SCENARIOS = [name for name, example in hbf.gallery().items() if not example.is_script]


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_scenario_starts(name):
    assert next(iter(hbf.Simulation(hbf.Scenario.load(name)))).time == 0


@pytest.mark.long
@pytest.mark.parametrize("name", SCENARIOS)
def test_each_scenario_is_detected_without_a_false_alarm(name):
    result = hbf.Scenario.load(name).run()
    victims = {attack.bus for attack in result.scenario.attacks if hasattr(attack, "bus")}
    assert ("all" in victims) == any(event.widespread for event in result.events)
    assert victims - {"all"} <= {
        bus for event in result.events for bus, chance in event.candidates.items() if chance > 0.1
    }
    assert result.metrics["false_alarms"] == 0


def output_of(name, capsys):
    runpy.run_path(str(hbf.gallery()[name].path), run_name="__main__")
    return capsys.readouterr().out


def test_the_script_with_its_own_attack(capsys):
    assert "Attack on bus 20" in output_of("own_attack", capsys)


@pytest.mark.long
def test_the_script_with_its_own_detector(capsys):
    assert re.search(r"2 +monitor +1.0.*\n.*2 +relay +0.0", output_of("own_detector", capsys))


@pytest.mark.long
def test_the_script_from_a_net_to_a_report(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert re.search(r"5.0 +monitor +1.0", output_of("placed_study", capsys))
    assert "Detection against false alarms" in next(tmp_path.glob("*/report.html")).read_text()


@pytest.mark.long
def test_the_unscented_filter_follows_a_swing_that_the_linear_one_loses(capsys):
    linear, unscented = map(float, re.findall(r"RMSE (\S+)", output_of("large_swing", capsys)))
    assert unscented < 0.002 < linear / 5
