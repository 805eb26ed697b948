"""The scoreboard's cache, its comparison of verdicts, and what it does with a crash or a missing input."""

import numpy as np
import pytest
from scoreboard import cache, command, history, packets, plant, runner
from scoreboard.sequels import Control
from scoreboard.story import Selection, Verdict
from scoreboard.suites import SUITES, story_named
from support import ROOT

import grid_hbf as hbf

FIELDS = {
    "case": "case9",
    "duration": 2,
    "rate": 20,
    "channel": {"loss": 0.1, "inject": 1},
    "attacks": [{"kind": "step", "bus": 5, "mw": 20, "start": 1.7}],
    "disturbances": [{"kind": "load-change", "bus": 7, "mw": 20, "start": 1.3}],
}


def test_cached_packets_give_what_the_scenario_gives(monkeypatch):
    packets.simulated(FIELDS)
    monkeypatch.delattr(packets, "simulate")
    scenario = hbf.Scenario(**FIELDS)
    cached = packets.simulated(FIELDS)
    run = plant.watch(scenario, cached)
    result = scenario.run()
    assert len(cached.announced) == 1
    assert run.events == result.events
    assert np.array_equal(run.true_mw, result.actual.attack_mw)
    assert np.array_equal(run.mw + run.mw_reach, result.estimates.attack_mw_high)


def test_another_scenario_or_a_damaged_file_is_simulated():
    short = {"case": "case9", "duration": 0.1}
    first = packets.simulated(short)
    (path,) = cache.plant_folder().glob("*.npz")
    path.write_bytes(path.read_bytes()[:100])
    assert np.array_equal(packets.simulated(short).packets, first.packets)
    assert not np.array_equal(packets.simulated(short | {"seed": 1}).packets, first.packets)


@pytest.mark.parametrize(
    ("name", "is_plant"),
    [
        ("grid_hbf/simulation/plant.py", True),
        ("grid_hbf/a_new_package/deep/module.py", True),
        ("cases/machines/case39.csv", True),
        ("grid_hbf/monitor/search/shortlist.py", False),
    ],
)
def test_the_key_follows_the_plants_files_and_not_the_monitors(name, is_plant, tmp_path):
    path = tmp_path / name
    path.parent.mkdir(parents=True)
    keys = set()
    for text in ("before", "after"):
        path.write_text(text)
        keys.add(cache.key_of_files(cache.plant_files(tmp_path)))
    assert len(keys) == (2 if is_plant else 1)


def test_the_key_has_the_monitors_constants_that_the_plant_uses():
    names = {name.partition(".")[2] for name in cache.plant_constants()}
    assert {"DRIFT_MEMORY", "MAX_PACKETS"} <= names


def test_the_plant_does_not_use_the_filters_that_its_key_leaves_out():
    sources = [path for path in cache.plant_files(ROOT) if path.suffix == ".py"]
    assert [path for path in sources if "from ..filtering" in path.read_text()] == []


def test_stories_are_won_lost_better_or_worse():
    holds = Verdict()
    fails = Verdict(faults=["size"])
    crashes = Verdict(faults=["CRASHED"], traceback="Traceback")
    pairs = {
        "won": (fails, holds),
        "lost": (holds, fails),
        "better": (Verdict(faults=["size", "place"]), fails),
        "worse": (fails, crashes),
        "same": (Verdict(causes=["10 MW"]), Verdict(causes=["11 MW"])),
        "collapsed": (holds, Verdict(left_out="blackout")),
    }
    for name, (old, _) in pairs.items():
        history.store("before", {name: old})
    after = {name: new for name, (_, new) in pairs.items()} | {"new": fails}
    expected = history.Comparison(["won"], ["lost"], ["better"], ["worse"], same=["same"], redrawn=["same"])
    assert history.compare(history.load("before"), after) == expected


def test_every_story_is_found_by_its_name():
    for suite in SUITES.values():
        stories = suite.select(Selection())
        assert [story_named(story.name) for story in stories] == stories
    with pytest.raises(ValueError, match="play/CASE/SENSORS/SEED"):
        story_named("play/case14")


def test_a_crash_loses_its_story_and_shows_in_the_exit_status(monkeypatch, tmp_path, capsys):
    def play_here(stories, _):
        return [(story, runner.play_story(story, tmp_path)) for story in stories]

    def crash_on_seed_1(story, _):
        return Verdict(counts={"ratio": 1 / (story.seed - 1)})

    monkeypatch.setattr(runner, "play_all", play_here)
    monkeypatch.setattr(Control, "play", lambda *_: Verdict())
    assert command.main({}, ["controls", "--stories", "3", "--save", "sound"]) == 0
    monkeypatch.setattr(Control, "play", crash_on_seed_1)
    assert command.main({}, ["controls", "--stories", "3", "--against", "sound"]) == 1
    printed = capsys.readouterr().out
    assert "2 of 3 hold, 1 CRASHED" in printed
    assert "lost controls/1\n      was: holds\n      now: CRASHED: ZeroDivisionError" in printed


def test_what_cannot_be_had_is_left_out_with_a_sentence(capsys):
    assert command.main({}, ["shifts", "recordings/case9-classical/rotor/sine/0", "--quick", "--no-andes"]) == 1
    printed = capsys.readouterr().out
    assert "Left out 1 of the shifts: draw 1 of the shifts on ieee14 could not be had." in printed
    assert "Left out 1 of the recordings" in printed
