"""One monitor for all viewers of a live source, and /health."""

import json
import queue
import socket
import threading
import time
import urllib.request
from types import SimpleNamespace

import numpy as np
import pytest
from grid_hbf.dashboards import downloads, health, programmes, run, wording
from grid_hbf.dashboards.app import create_app
from grid_hbf.dashboards.live import LiveFeed, RelearningDetector
from grid_hbf.dashboards.visitors import Visitors
from support import address, interrupt, run_command, running, wait_for

import grid_hbf as hbf

pytestmark = pytest.mark.slow
STORY = hbf.Scenario("case9", duration=5, rate=30, sensors="pmu", attacks=[hbf.LoadStep(bus=5, mw=10, start=2, stop=3)])


class HandFed(hbf.Feed):
    """A live feed that gives what is put into its queue: packets, or an exception to raise."""

    live = True

    def __iter__(self):
        for number, item in enumerate(iter(self.queue.get, "end")):
            if isinstance(item, Exception):
                raise item
            yield number, item[0]


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("live") / "run"
    STORY.run().save(folder)
    return folder


@pytest.fixture
def service(recording, monkeypatch):
    """A server whose source is away until `arrived` is set. Its clock makes nothing stale, unless a test says so."""
    monkeypatch.setattr(health, "_STALE_AFTER", 1000)
    feed = HandFed("case9", recording)
    feed.queue = queue.Queue()
    arrived = threading.Event()

    def open_feed(wait):
        while not arrived.wait(0.02):
            if not wait("Nobody answers."):
                raise hbf.InputError("Nobody answered.")
        return feed

    visitors = Visitors(programmes.Programme("live", open_feed, is_live=True), places=1, idle_seconds=0)
    client = create_app(visitors, "127.0.0.1", "secret").test_client(use_cookies=False)
    frames = [packets for _, packets in hbf.Feed("case9", recording)]

    def send(frames):
        arrived.set()
        for packets in frames:
            feed.queue.put([packets])

    yield SimpleNamespace(
        visitors=visitors,
        run=visitors.shared.run,
        client=client,
        queue=feed.queue,
        frames=frames,
        lost=[frames[0][:0]],
        send=send,
        health=lambda: client.get("/health").json,
        poll=lambda query="": client.get(f"/poll?token=secret&{query}").json,
    )
    visitors.expire(everyone=True)
    feed.queue.put("end")
    wait_for(lambda: visitors.shared.run.finished)


def test_health_without_a_live_source_needs_nothing_and_makes_no_visitor():
    visitors = Visitors(programmes.from_menu("case9"))
    answer = create_app(visitors, "0.0.0.0", "secret").test_client().get("/health")
    assert (answer.status_code, answer.json) == (200, {"status": "ready", "frames": 0, "events": 0})
    assert (len(visitors), "Set-Cookie" in answer.headers) == (0, False)


def test_health_follows_the_source_and_a_late_viewer_sees_the_past(service):
    wait_for(lambda: service.health() == {"status": "waiting", "frames": 0, "events": 0})
    assert "Nobody answers." in service.poll()["banner"]
    service.send(service.frames)
    count = len(service.frames)
    wait_for(lambda: service.health() == {"status": "watching", "frames": count, "events": 1})
    service.visitors.expire()
    service.send(service.lost * 90)
    wait_for(lambda: service.health() == {"status": "stale", "frames": count, "events": 1})
    assert service.client.get("/health").status_code == 200

    past = service.poll("at=2.5")
    assert (past["level"], past["past"]["level"]) == ("warning", "attack")
    present = service.poll()
    assert (present["past"], len(present["events"]), len(service.visitors)) == (None, 1, 0)


def test_a_source_that_connects_and_sends_no_values_is_stale(service, monkeypatch):
    service.send([np.full_like(service.frames[0], np.nan), *service.lost * 10])
    wait_for(lambda: service.run.time > 0.3)
    assert service.health() == {"status": "learning", "frames": 0, "events": 0}
    monkeypatch.setattr(health, "_STALE_AFTER", 0)
    assert service.health()["status"] == "stale"
    assert service.poll()["banner"].startswith("Data are stale")


def test_a_monitor_that_hangs_is_stale_and_then_stalled(service, monkeypatch):
    service.send(service.frames)
    wait_for(lambda: service.health()["frames"] == len(service.frames))
    monkeypatch.setattr(health, "_STALE_AFTER", 0)
    assert service.health()["status"] == "stale"
    service.run.active_at -= 61
    answer = service.client.get("/health")
    assert (answer.status_code, answer.json["status"], service.poll()["level"]) == (503, "stalled", "error")


def test_health_answers_during_a_design_and_gives_that_more_time(service, monkeypatch):
    designing, done = threading.Event(), threading.Event()
    build = hbf.MonitorSettings.build

    def slow_build(*arguments):
        designing.set()
        done.wait(60)
        return build(*arguments)

    monkeypatch.setattr(hbf.MonitorSettings, "build", slow_build)
    service.send([])
    assert designing.wait(60)
    service.run.active_at -= 300
    assert service.health()["status"] == "starting"
    service.run.active_at -= 301
    assert service.health()["status"] == "stalled"
    done.set()


@pytest.mark.parametrize("error", [hbf.InputError("It has another rate."), ZeroDivisionError()])
def test_a_monitor_that_has_died_says_so_and_keeps_its_events(service, error):
    service.send(service.frames)
    service.queue.put(error)
    wait_for(lambda: service.run.finished)
    answer = service.client.get("/health")
    assert (answer.status_code, answer.json) == (503, {"status": "failed", "frames": len(service.frames), "events": 1})
    state = service.poll()
    assert (state["banner"].startswith("The monitor has stopped"), len(state["events"])) == (True, 1)


def test_no_control_that_changes_the_monitor_reaches_the_server(service):
    callbacks = service.client.get("/_dash-dependencies?token=secret").json
    on_server = {one["inputs"][0]["id"] for one in callbacks if not one["clientside_function"]}
    assert on_server == {"acknowledged", "get-events", "get-data"}


def test_all_events_are_counted_while_few_are_kept(service, monkeypatch):
    monkeypatch.setattr(run, "_LISTED_EVENTS", 2)
    events = [hbf.Event(kind="load", start=0, alarm=0, number=1)]
    monkeypatch.setattr(hbf.Monitor, "events", property(lambda _: events))
    for count in range(2, 9):
        events.append(hbf.Event(kind="tap", start=count, alarm=count, stop=count, number=2 * count))
        del events[1:-4]  # as a detector forgets old ones
        service.send(service.lost * 2)
        wait_for(lambda count=count: service.health()["events"] == count and service.run.events[-1] == events[-1])
        service.run.acknowledge(range(100))
    assert service.run.acknowledged == {event.number for event in service.run.events} == {1, 14, 16}


def test_an_event_of_an_earlier_day_says_so():
    event = hbf.Event(kind="fault", bus=4, start=10, alarm=10, stop=11)
    late_evening = 86_400 - 60
    texts = [wording.dated_event(event, now, late_evening) for now in (59, 61, 61 + 86_400)]
    assert [text.partition("Short circuit")[0] for text in texts] == ["", "Yesterday: ", "2 days ago: "]


def test_the_downloaded_events_have_their_date(service, monkeypatch):
    monkeypatch.setattr(HandFed, "epoch", 1_800_000_000)
    service.send(service.frames)
    wait_for(lambda: service.run.events)
    assert b",2027-01-15T08:00:02." in downloads.events_file(service.visitors.shared)


def test_a_clock_that_leaps_ahead_gives_way_to_the_computers(recording, monkeypatch):
    packets = np.ones((1, 18))
    monkeypatch.setattr(hbf.Feed, "__iter__", lambda _: ((number, packets) for number in (0, 3, 10**10, 10**10 + 1)))
    monkeypatch.setattr(time, "time", lambda: 1_800_000_000.0)
    feed = LiveFeed("case9", recording)
    assert [(number, len(rows)) for number, rows in feed] == [(0, 1), (1, 0), (2, 0), (3, 1), (4, 1), (5, 1)]
    assert feed.time_of_day == pytest.approx(8 * 3600 - 4 / 30, abs=1e-3)
    assert "this computer's" in feed.warnings[0]


@pytest.mark.long
@pytest.mark.parametrize(("outage", "buses"), [(5, [5, 7]), (60, [5, 9])])
def test_a_change_of_demand_is_an_attack_after_a_short_outage_but_not_after_a_long_one(outage, buses):
    back = 5 + outage
    attacks = [
        hbf.LoadStep(bus=5, mw=10, start=2, stop=3),
        hbf.DenialOfService(start=5, stop=back),
        hbf.LoadStep(bus=7, mw=15, start=6),
    ]
    if outage > 30:
        attacks.append(hbf.LoadStep(bus=9, mw=10, start=back + 3))
    scenario = STORY.replace(duration=back + 5, rate=10, attacks=attacks, plant="linear")
    detector = RelearningDetector(hbf.MonitorSettings(), scenario.model, 0)
    for sample in hbf.Simulation(scenario):
        assert detector.step(sample.packets).time == pytest.approx(sample.time)
    assert [(event.number, *event.buses) for event in detector.events] == list(enumerate(buses, 1))
    assert any("afresh" in warning for warning in detector.warnings) == (outage > 30)


@pytest.mark.long
def test_an_attack_that_a_long_outage_cuts_off_is_not_said_to_be_over():
    scenario = STORY.replace(duration=4, rate=10, attacks=[hbf.LoadStep(bus=5, mw=10, start=2)])
    frames = [sample.packets for sample in hbf.Simulation(scenario)]
    detector = RelearningDetector(hbf.MonitorSettings(), scenario.model, 0)
    for packets in [*frames, *[frames[0][:0]] * 600, frames[-1]]:
        detector.step(packets)
    (event,) = detector.events
    assert (event.stop, "it may go on" in str(event)) == (pytest.approx(4), True)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.mark.long
def test_the_command_waits_for_its_source_and_goes_on_when_it_returns(tmp_path):
    STORY.replace(duration=600, attacks=[hbf.LoadStep(bus=5, mw=10, start=5, stop=6)]).save(tmp_path / "s.toml")
    port = free_port()
    with running("dashboard", "case9", "--source", f"c37118://127.0.0.1:{port}", "--port", 0, "--no-browser") as server:
        url = address(server)

        def ask(route="health"):
            with urllib.request.urlopen(url + route) as answer:
                return json.load(answer)

        def past_attacks():
            return sum(event["over"] and "Attack on bus 5" in event["text"] for event in ask("poll").get("events", []))

        assert ask() == {"status": "waiting", "frames": 0, "events": 0}
        for count in (1, 2):
            with running("stream", tmp_path / "s.toml", "--port", port):
                wait_for(lambda count=count: past_attacks() == count and ask()["status"] == "watching")
            wait_for(lambda: ask()["status"] == "stale")
        assert ask()["events"] == 2
        interrupt(server)
    assert server.returncode == 0


@pytest.mark.long
@pytest.mark.parametrize(("case", "query", "named"), [("case999", "", "case999"), ("case9", "?speed=2", "expected")])
def test_a_mistake_ends_the_command_although_the_source_is_away(case, query, named):
    source = f"c37118://127.0.0.1:{free_port()}{query}"
    done = run_command("dashboard", case, "--source", source, "--port", 0, "--no-browser", status=2)
    assert (named in done.stderr, done.stdout) == (True, "")
