"""The response, the protection and the worst attack, at the console and without a browser."""

import shutil
from contextlib import closing, contextmanager

import psutil
import pytest
from grid_hbf.dashboards import actions, defence, downloads, programmes, worst
from grid_hbf.dashboards.console import Console
from grid_hbf.dashboards.snapshot import Poll, snapshot
from support import ROOT, wait_for

import grid_hbf as hbf

pytestmark = pytest.mark.slow
STEP = hbf.Scenario("case9", duration=3, attacks=[hbf.LoadStep(bus=5, mw=20, start=1.5)])
# The relays open line 8–2, which leaves the machine at bus 2 without a load, so that it speeds up and trips.
CASCADE = STEP.replace(protection={"overload": 0.6, "overload_delay": 2, "generators": [57, 61]})


@contextmanager
def played(content):
    """A console that has played a scenario or a saved run to its end."""
    with closing(Console(programmes.Programme("test", lambda: content))) as console:
        console.run.speed = 10
        wait_for(lambda: console.run.paused or console.run.finished)
        assert not console.run.error
        yield console


def switch(console, *choices):
    for choice in choices:
        assert console.switch_defence(choice)
    return caught_up(console)


def caught_up(console):
    wait_for(lambda: console.run.finished or (console.run.player and not console.run.is_skipping))
    assert not console.run.error
    return snapshot(console, Poll())


def downloaded(console, folder):
    (folder / "scenario.toml").write_bytes(downloads.scenario_file(console))
    return hbf.Scenario.load(folder / "scenario.toml")


def test_a_response_plays_the_run_again_and_the_download_repeats_it(tmp_path):
    with played(STEP) as console:
        state = switch(console, defence.choose_response("isolate"))
        [response] = downloaded(console, tmp_path).run().responses
        assert (state["time"], state["paused"]) == (3, True)
        assert state["aftermath"]["log"] == [f"{response['time']:.2f} s: The operator isolated bus 5"]
        assert state["aftermath"]["marks"] == [["isolated", 5]]
        assert snapshot(console, Poll(at=1.2))["aftermath"]["log"] == []
        assert switch(console, defence.choose_response("none"))["aftermath"]["log"] == []


@pytest.mark.long
def test_choices_in_quick_succession_all_count_and_outlast_other_sensors():
    with played(STEP) as console:
        choices = defence.choose_response("offset"), defence.choose_storage_bus(4), defence.choose_storage_size(7)
        state = switch(console, *choices, defence.choose_protection(True))
        settings = {"response": "offset", "storage-bus": 4, "storage-mw": 7, "protection": ["on"]}
        assert (state["time"], state["setup"]["defence"]) == (3, settings)
        assert state["aftermath"]["log"][0].endswith("Storage at bus 4 gives 7 MW")
        assert not any(console.switch_defence(choice) for choice in choices)
        console.switch_sensors("pmu")
        assert caught_up(console)["setup"]["defence"] == settings
        console.reset()
        assert caught_up(console)["setup"]["defence"]["response"] == "none"


def test_bad_values_are_refused_and_the_run_goes_on():
    with played(STEP.replace(duration=0.1, response={"action": "offset", "bus": 4, "mw": 7})) as console:
        run = console.run
        for size in (None, 0, -1):
            with pytest.raises(hbf.InputError, match="more than 0 MW"):
                console.switch_defence(defence.choose_storage_size(size))
        with pytest.raises(hbf.InputError, match="no bus 44"):
            console.switch_defence(defence.choose_storage_bus(44))
        assert console.run is run


def test_protection_fits_the_grid_and_keeps_shedding_and_a_scenarios_own_settings():
    shedding = STEP.replace(hz=50, protection={"shedding": [[49, 0.1]]})
    switched_on = defence.choose_protection(True)(shedding, shedding)
    assert switched_on.protection == shedding.protection.replace(overload=1.2, generators=(47.5, 51.5))
    assert defence.choose_protection(False)(switched_on, shedding).protection == shedding.protection
    switched_off = defence.choose_protection(False)(CASCADE, CASCADE)
    assert not defence.is_protected(switched_off)
    assert defence.choose_protection(True)(switched_off, CASCADE).protection == CASCADE.protection


def test_a_grid_without_ratings_says_so_beside_the_switch():
    with played(hbf.Scenario("case14", duration=0.1)) as console:
        settings, warning = switch(console, defence.choose_protection(True))["defence_notes"]
    assert settings == "Relays trip lines above 120 % for 3 s and machines outside 57–61.8 Hz."
    assert "no branch a rating" in warning


@pytest.mark.long
def test_trips_are_shown_alike_in_a_simulation_and_in_its_saved_run(tmp_path):
    CASCADE.run().save(tmp_path / "run")
    with played(CASCADE) as console, played(hbf.Result.load(tmp_path / "run")) as replay:
        states = [snapshot(each, Poll()) for each in (console, replay)]
        with pytest.raises(hbf.InputError, match="A relay has opened"):
            actions.toggle_line("8-2", console.simulation().trips)
        assert not replay.switch_defence(defence.choose_protection(False))
    assert states[0]["aftermath"] == states[1]["aftermath"]
    for state in states:
        assert state["aftermath"]["marks"] == [["relay", 2]]
        assert [8, 2] in state["tripped"]
        assert state["view"]["columns"]["true_frequency_2"][-1] is None


def test_a_blackout_loses_all_the_load(tmp_path):
    scenario = STEP.replace(protection={"generators": [59.99, 61]})
    scenario.run().save(tmp_path / "run")
    for content in (scenario, hbf.Result.load(tmp_path / "run")):
        with played(content) as console:
            aftermath = snapshot(console, Poll())["aftermath"]
        assert (aftermath["lost_mw"], len(aftermath["log"])) == (pytest.approx(315), 3)


def test_a_run_folder_from_before_relays_still_plays(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "data" / "formats" / "1" / "run", tmp_path / "run")
    with played(hbf.Result.load(folder)) as console:
        assert snapshot(console, Poll())["aftermath"]["log"] == []


def test_ranges_are_shown_and_downloaded_as_drawn(tmp_path):
    (tmp_path / "ranges.toml").write_text("""
        case = "case9"
        duration = 3
        response = { action = "offset", bus = 4, mw = 7, delay = 0.4 }
        protection = { overload = 1.5, overload_delay = 1, generators = [58, 62] }
        [[attack]]
        kind = "step"
        bus = "random"
        mw = { uniform = [10, 20] }
        start = { uniform = [1.3, 1.6] }
        stop = { uniform = [4, 5] }
        [[attack]]
        kind = "loss"
        probability = { uniform = [0.1, 0.2] }
        start = { uniform = [1, 2] }
    """)
    scenario = hbf.Scenario.load(tmp_path / "ranges.toml", confined=True)
    drawn = hbf.Simulation(scenario).scenario
    with played(scenario) as console:
        state = switch(console, defence.choose_response("isolate"), defence.choose_response("offset"))
        assert downloaded(console, tmp_path) == drawn
    assert state["setup"]["defence"] == {"response": "offset", "storage-bus": 4, "storage-mw": 7, "protection": ["on"]}
    assert state["channel"]["loss"] == pytest.approx(100 * drawn.attacks[1].probability, abs=1e-5)
    assert state["victims"] == [drawn.attacks[0].bus]


def test_the_worst_attack_starts_at_the_present_and_can_be_stopped():
    with played(STEP.replace(attacks=[], duration=1.5)) as console:
        console.launch_worst(worst.read_request("worst", [16, 10]))
        wait_for(lambda: not console.search.is_busy)
        assert snapshot(console, Poll())["doing"] == ["Worst attack, ±16 MW at 3 buses"]
        assert {(attack.start, attack.stop) for attack in console.scenario.attacks} == {(1.5, 11.5)}
        wait_for(lambda: console.run.events)
        console.stop_attacks()
        wait_for(lambda: not snapshot(console, Poll())["doing"])


@pytest.mark.parametrize("kind", worst.WORST_KINDS)
def test_a_worst_attack_that_is_refused_is_explained_once(kind):
    for values in ([None, 10], [-1, 10], [5, 0], [5, 301]):
        with pytest.raises(hbf.InputError):
            worst.read_request(kind, values)
    with played(STEP.replace(duration=0.1)) as console:
        console.launch_worst(worst.read_request(kind, [5, 0.001]))
        assert "one frame" in wait_for(lambda: snapshot(console, Poll())["refusal"])
        assert snapshot(console, Poll())["refusal"] == ""


@pytest.mark.parametrize("call_off", [Console.stop_attacks, Console.reset, Console.close])
def test_one_search_runs_at_a_time_and_can_be_called_off(call_off):
    request = worst.read_request("worst-unseen", [16, 300])
    others = set(psutil.Process().children())
    with played(STEP.replace(attacks=[], duration=0.1)) as console:
        console.launch_worst(request)
        assert snapshot(console, Poll())["searching"].startswith("Working out the worst unseen attack")
        with pytest.raises(hbf.InputError, match="still being worked out"):
            console.launch_worst(request)
        call_off(console)
        wait_for(lambda: not console.search.is_busy, seconds=20)
        assert (console.search.attacks, console.search.refusal) == ([], "")
    assert set(psutil.Process().children()) <= others
