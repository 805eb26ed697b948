import shutil

import numpy as np
import pytest
from hypothesis import given
from support import DATA, ROOT, damaged

import grid_hbf as hbf

FAULTY = """case = "case14"
duraton = 5
rate = 1e9
[channel]
inject = 1e7
los = 0.1
[[attack]]
kind = "step"
bus = 99
mw = 5
[[attack]]
kind = "stpe"
[[attack]]
kind = "sine"
bus = 98
mw = 1
start = 3
stop = 2
[[disturbance]]
kind = "line-trip"
branch = [1, 14]
"""


def test_every_error_is_reported_at_once_with_its_key(tmp_path):
    (tmp_path / "s.toml").write_text(FAULTY)
    with pytest.raises(hbf.InputError) as caught:
        hbf.Scenario.load(tmp_path / "s.toml")
    keys = {line.split(":")[0].strip() for line in str(caught.value).splitlines()[1:]}
    attack_keys = {"attack[1].bus", "attack[2].kind", "attack[3].hz", "attack[3].stop", "attack[3].bus"}
    assert keys == {
        "duraton",
        "duration",
        "rate",
        "channel.inject",
        "channel.los",
        "disturbance[1].branch",
        *attack_keys,
    }
    assert "Did you mean 'duration'" in str(caught.value)


@pytest.mark.parametrize(
    "fields",
    [{"duration": 1e12}, {"duration": float("nan")}, {"rate": 1e6}, {"channel": {"inject": 1e9}}, {"seed": True}],
)
def test_absurd_values_are_refused_before_any_work(fields):
    with pytest.raises(hbf.InputError, match=next(iter(fields))):
        hbf.Scenario("no such case", **{"duration": 1} | fields)


def test_the_same_seed_gives_the_same_run():
    scenario = hbf.Scenario(
        "case9", duration=1.5, ambient=0.01, channel={"inject": 2}, attacks=[hbf.LoadRandom(bus="random", mw=5)]
    )
    first, again, other = (scenario.run(seed) for seed in (4, 4, 5))
    assert first.estimates.equals(again.estimates)
    assert not first.measurements.equals(other.measurements)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    home = tmp_path_factory.mktemp("run")
    shutil.copy(ROOT / "cases" / "networks" / "case14.m", case := home / "mine.m")
    shutil.copy(DATA / "recordings" / "case14-classical" / "machines.csv", machines := home / "m.csv")
    attack = hbf.LoadFunction(bus=9, function=lambda t, _: 8 + np.sin(t), start=2.005)
    fields = {
        "duration": 4,
        "ambient": 0.01,
        "channel": {"loss": 0.1, "inject": 2},
        "description": "<script>alert(1)</script>",
    }
    result = hbf.Scenario(case, machines=machines, attacks=[attack], **fields).run(3)
    result.save(home / "out")
    case.unlink(), machines.unlink()
    return result, (home / "out").rename(home / "moved")


@pytest.mark.slow
def test_a_run_folder_stands_alone_and_loads_back(saved):
    result, folder = saved
    loaded = hbf.Result.load(folder)
    assert [event.to_dict() for event in loaded.events] == [event.to_dict() for event in result.events]
    np.testing.assert_allclose(loaded.estimates, result.estimates, rtol=1e-5, atol=1e-6)
    assert loaded.truth.attrs["units"]["freq_1"] == "Hz"
    assert list(loaded.truth) == ["time", *loaded.scenario.model.channels]
    np.testing.assert_allclose(loaded.scenario.run().measurements, result.measurements, atol=2e-7)


def test_monitoring_the_measurements_repeats_the_events(saved):
    result, folder = saved
    again = hbf.monitor_source(
        folder / "inputs" / "mine.m", folder / "measurements.csv", machines=folder / "inputs" / "m.csv"
    )
    assert again.events == result.events != []


def test_the_report_needs_no_network_and_keeps_text_as_text(saved):
    result, folder = saved
    page = (folder / "report.html").read_text()
    assert "<script>alert(1)" not in page
    assert "<script src=" not in page
    assert result.plot().layout.xaxis4.title.text == "Time (s)"
    assert result.event_table.bus.tolist() == list(result.events[0].buses)


def test_a_run_never_replaces_another_or_leaves_half_a_folder(saved, monkeypatch, tmp_path):
    result, folder = hbf.Result.load(saved[1]), saved[1]
    with pytest.raises(hbf.InputError, match="already exists"):
        result.save(folder)
    monkeypatch.setattr(hbf.Result, "report", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        result.save(tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_confined_scenario_cannot_name_other_files(tmp_path):
    (tmp_path / "s.toml").write_text(f"case = '{ROOT / 'cases' / 'networks' / 'case9.m'}'\nduration = 1")
    assert hbf.Scenario.load(tmp_path / "s.toml").model.name == "case9.m"
    with pytest.raises(hbf.InputError, match="no such file"):
        hbf.Scenario.load(tmp_path / "s.toml", confined=True)


def test_a_profile_is_read_from_beside_the_scenario(tmp_path):
    (tmp_path / "p.csv").write_text("Time (s);MW\n0;0\n1,5;2,5\n")
    (tmp_path / "s.toml").write_text(
        'case = 9\nduration = 1\n[[attack]]\nkind = "profile"\nbus = 5\nfile = "p.csv"', "utf-16"
    )
    assert hbf.Scenario.load(tmp_path / "s.toml").attacks[0].points == ((0, 0), (1.5, 2.5))


@given(damaged(hbf.gallery()["hostile-network"].path.read_bytes()))
def test_a_damaged_scenario_loads_or_gives_a_clear_error(tmp_path_factory, content):
    (path := tmp_path_factory.getbasetemp() / "damaged.toml").write_bytes(content)
    try:
        assert hbf.Scenario.load(path).duration > 0
    except hbf.InputError as error:
        assert "damaged.toml" in str(error)
