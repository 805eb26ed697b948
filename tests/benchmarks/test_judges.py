"""Each suite's rules, on events that are written by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scoreboard import breadth, installations, play, recordings, sequels, shifts, trials
from scoreboard.plant import Run

import grid_hbf as hbf

NEAR = {4: {4, 5}, 5: {4, 5, 6}, 6: {5, 6}}


def told(attack, **changes):
    """Return the event that tells an attack rightly, but for the changes."""
    bus = changes.pop("bus", attack["bus"])
    mw = changes.pop("mw", attack["mw"])
    times = {"start": attack["start"], "alarm": attack["start"] + 0.1, "stop": attack["stop"]}
    event = hbf.Event(kind="load", buses={bus: mw}, candidates={bus: 0.95}, mw=mw, interval=(mw, mw), **times)
    return replace(event, **changes)


def benign(kind, start, **fields):
    return hbf.Event(kind=kind, start=start, alarm=start + 0.05, **fields)


def following(attack, events, scale=1.0):
    """Return a run whose estimate is `scale` times the truth."""
    time = np.arange(0, 21, 0.1)
    is_on = (time > attack["start"]) & (time <= attack["stop"])
    true_mw = attack["mw"] * is_on
    return Run(time, true_mw, is_on.astype(float), scale * true_mw, np.ones(len(time)), events, [])


def first_words(faults):
    return [fault.split()[0] for fault in faults]


def test_free_play_wants_the_size_the_bus_the_trips_and_an_ending():
    attack = {"kind": "step", "bus": 4, "mw": 10, "start": 3.0, "stop": play.STOP}
    trip = {"kind": "generator-trip", "bus": 6, "start": 7.0}

    def faults(events, scale=1.0, trips=(), idle=()):
        return play.judge(following(attack, events, scale), [attack], list(trips), set(idle)).faults

    assert faults([told(attack)]) == []
    assert faults([told(attack)], scale=0.7) == ["size 30%", "interval 0%"]
    assert faults([told(attack, bus=5, stop=None)]) == ["blame [5]", "not closed"]
    assert faults([told(attack), benign("line-trip", 7.0)]) == ["phantom ['line-trip'], 0 unreported"]
    assert faults([told(attack)], trips=[trip]) == ["phantom [], 1 unreported"]
    assert faults([told(attack)], trips=[trip], idle=[6]) == []


def test_breadth_allows_a_look_alike_and_a_slow_waveform_its_time():
    attack = {"kind": "step", "bus": 4, "mw": 10, "start": breadth.START, "stop": breadth.STOP}

    def faults(events, shape="step"):
        return first_words(breadth.judge(following(attack, events), shape, [attack], [[4, 5]]).faults)

    assert faults([told(attack, bus=5, candidates={5: 0.6})]) == []
    assert faults([told(attack, bus=6, candidates={6: 0.6})]) == ["place"]
    assert faults([told(attack, alarm=6.0)]) == ["alarm"]
    assert faults([told(attack, alarm=6.0)], shape="ramp") == []
    assert faults([told(attack), told(attack)]) == ["events"]
    assert faults([]) == ["missed"]


def test_sequels_judge_the_first_event_and_the_sequel_apart():
    drawn = sequels.draw(0)
    trip = benign("line-trip", sequels.FIRST, branch=tuple(drawn.line))
    accusation = told(drawn.first_attack | {"start": sequels.FIRST, "stop": None})

    def faults(*events):
        return first_words(sequels.judge(list(events), "line-trip", drawn).faults)

    assert faults(trip, told(drawn.sequel)) == []
    assert faults(accusation, told(drawn.sequel)) == ["first"]
    assert faults(trip, told(drawn.sequel, stop=None)) == ["sequel"]


STEP = {"kind": "load", "shape": "step", "bus": 4, "mw": 10, "start": 30.0, "stop": 34.0}
FAULT = {"kind": "fault", "bus": 4, "start": 30.0}


@pytest.mark.parametrize(
    ("causes", "events", "finding"),
    [
        ([STEP], [told(STEP)], "right"),
        ([STEP], [told(STEP, bus=5, candidates={5: 0.8, 4: 0.2})], "right"),
        ([STEP], [told(STEP, bus=5)], "wrong: buses [5], not [4]"),
        ([STEP], [told(STEP, mw=7.5)], "wrong: 7.5 MW, not 10.0"),
        ([STEP], [told(STEP, alarm=30.3)], "wrong: alarm after 0.30 s"),
        ([STEP], [told(STEP, stop=None)], "wrong: ended at None, not 34.0"),
        ([STEP], [told(STEP), benign("sensor", 31.0)], "wrong: also sensor"),
        ([STEP], [], "missed"),
        ([FAULT], [benign("fault", 30.0, bus=5)], "named"),
        ([FAULT], [benign("fault", 30.0, bus=6)], "cleared: ['fault']"),
        ([FAULT], [told(STEP)], "accused: [(4, 10)]"),
        ([], [], "quiet"),
        ([], [told(STEP)], "false alarm: load at 30.1 s, and 0 more"),
    ],
)
def test_a_trial_is_judged(causes, events, finding):
    assert str(trials.judge(causes, events, NEAR)) == finding


def test_a_recording_is_judged_with_its_systems_tolerance():
    step = STEP | {"kind": "step"}
    trip = {"kind": "line-trip", "from_bus": 4, "to_bus": 5, "start": 30.0}
    assert recordings.fault_of([step], [told(step, mw=8.5)], tolerance=0.25) is None
    assert recordings.fault_of([step], [told(step, mw=8.5)], tolerance=0.1) == "8.5 MW, not 10.0"
    assert recordings.fault_of([trip], [benign("line-trip", 30.0, branch=(5, 4))], 0.1) is None
    assert recordings.fault_of([trip], [told(step)], 0.1) == "trip read as an attack"


def test_a_miswired_pmu_must_be_named_and_no_other():
    def outcome(flaw, events=(), warnings=()):
        return installations.judge_blame(flaw, [4], list(events), list(warnings)).outcome

    assert outcome("other-phase") == "unnamed"
    assert outcome("other-phase", warnings=["va_4 is 120° off."]) == "named"
    assert outcome("other-phase", events=[benign("sensor", 6.0, channels=("va_4",))]) == "named"
    assert outcome("other-phase", warnings=["The PMU at bus 5 is off."]) == "blames"
    assert outcome("half-rate") == "named"


def test_a_shift_allows_one_event_for_a_tap_and_counts_the_rest():
    causes = [{"kind": "tap", "start": 10.0}, STEP]
    events = [benign("unexplained", 10.0), told(STEP)]
    assert shifts.judge(causes, events).holds
    verdict = shifts.judge(causes, [*events, benign("reactive", 11.0), told(STEP, start=50.0, alarm=50.1)])
    assert verdict.counts == {"attacks": 1, "right": 1, "accusations": 1, "noise": 1}
    assert verdict.badness == 2
