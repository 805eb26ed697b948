"""The command `monitor --unattended`, on sources that go away, come back and misbehave."""

import json
import signal
import socket
import threading
import time
from contextlib import contextmanager
from datetime import datetime

import numpy as np
import pytest
from receiver import receiver
from support import run_command, running, wait_for

import grid_hbf as hbf
from grid_hbf.results.journal import read_journal
from grid_hbf.streams.encoders import Encoder
from grid_hbf.streams.server import PmuServer
from grid_hbf.streams.stretch import StretchFeed

pytestmark = [pytest.mark.slow, pytest.mark.long]
STORY = hbf.Scenario("case14", duration=600, rate=30, sensors="pmu", attacks=[hbf.LoadStep(bus=9, mw=15, start=2)])


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def unattended(port, *words, options=""):
    return running("monitor", "case14", f"c37118://127.0.0.1:{port}{options}", "--unattended", *words)


def frames_of(scenario, factor=1):
    return enumerate(factor * sample.packets for sample in hbf.Simulation(scenario))


@contextmanager
def serving(port, frames=None, encoder=None):
    done = threading.Event()
    server = PmuServer(encoder or Encoder(STORY.model), frames or frames_of(STORY), port)
    thread = threading.Thread(target=server.serve, args=(1, done.is_set))
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def told(folder, **wanted):
    return [news for news in read_journal(folder) if wanted.items() <= news.items()]


def wait_for_attack(folder, number):
    wait_for(lambda: any(news["buses"][0]["bus"] == 9 for news in told(folder, number=number, kind="load")))


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_an_absent_source_is_news_once_and_a_signal_ends_the_wait(how, port):
    with receiver() as hook, unattended(port, "--notify", hook.url, "--jsonl") as monitor:
        wait_for(lambda: len(hook.taken) == 2)
        monitor.send_signal(how)
        out, err = monitor.communicate(timeout=60)
    assert (monitor.returncode, err) == (0, "")
    assert [news["status"] for news in hook.taken] == ["learning", "stale", "stopped"]
    assert [json.loads(line) for line in out.splitlines()] == hook.taken
    for news in hook.taken:
        assert datetime.fromisoformat(news["clock"]).timestamp() == pytest.approx(
            news["epoch"] + news["time"], abs=0.01
        )


@pytest.mark.parametrize("options", ["", "?transport=udp"])
def test_a_source_that_begins_again_gives_its_own_events_and_no_other(options, port, tmp_path):
    other = STORY.replace(sensors="pmu-machines,pmu_9", rate=60)
    with unattended(port, "--out", tmp_path, options=options):
        for number, story in enumerate([STORY, STORY, other], 1):
            with serving(port, frames_of(story), Encoder(story.model)):
                wait_for_attack(tmp_path, number)
        wait_for(lambda: len(told(tmp_path, update="interrupted")) == 3)
    result = hbf.Result.load(tmp_path)
    assert [(event.number, list(event.buses)) for event in result.events] == [(1, [9]), (2, [9]), (3, [9])]
    assert (np.diff([event.start for event in result.events]) > 2).all()
    assert list(hbf.monitor_source("case14", min((tmp_path / "events").iterdir())).events[0].buses) == [9]
    assert "its end is not known" in result.report()


@pytest.mark.parametrize(("jump", "words"), [(-86_400, "gone back"), (86_400 * 400, "jumped ahead")])
def test_a_clock_that_jumps_moves_no_event_and_deletes_nothing(jump, words, port, tmp_path):
    class Jumping(Encoder):
        first_tick = None

        def data_frame(self, packet, tick):
            self.first_tick = self.first_tick or tick
            return super().data_frame(packet, tick + 30 * jump * (tick > self.first_tick + 60))

    late = STORY.replace(attacks=[hbf.LoadStep(bus=9, mw=15, start=12)])
    with serving(port, frames_of(late), Jumping(STORY.model)), unattended(port, "--out", tmp_path, "--keep-days", 1):
        wait_for_attack(tmp_path, 1)
    assert words in told(tmp_path, status="stale")[-1]["summary"]
    result = hbf.Result.load(tmp_path)
    assert 12 < result.events[0].start < 100
    assert any("this computer's" in warning for warning in result.warnings)
    assert len(list((tmp_path / "hours").iterdir())) >= 4


def test_a_restart_is_noticed_even_if_the_monitor_was_busy_meanwhile(port):
    with serving(port):
        feed = StretchFeed("case14", f"c37118://127.0.0.1:{port}", stopped=lambda: False)
        frames = iter(feed)
        next(packets for _, packets in frames if len(packets))
    with serving(port, frames_of(STORY.replace(duration=5), factor=2)):
        time.sleep(3)  # longer than a connection may be silent
        voltages = [packets[0, feed.model.channels.index("vm_1")] for _, packets in frames if len(packets)]
    feed.close()
    assert "has gone" in feed.stretch.ending and max(voltages) < 1.5


def test_a_configuration_that_changes_in_mid_stream_gets_a_new_monitor(port, tmp_path):
    other = STORY.replace(sensors="pmu-machines,pmu_9", attacks=[hbf.LoadStep(bus=9, mw=15, start=8)])

    class Changing(Encoder):
        def data_frame(self, packet, tick):
            if len(packet) != len(self._channels):
                self.__init__(other.model)
            return super().data_frame(packet, tick)

    pairs = zip(frames_of(STORY.replace(attacks=[])), frames_of(other), strict=True)
    frames = (old if old[0] < 60 else new for old, new in pairs)
    with serving(port, frames, Changing(STORY.model)), unattended(port, "--out", tmp_path):
        wait_for_attack(tmp_path, 1)
    assert "configuration has changed" in told(tmp_path, status="stale")[-1]["summary"]


def test_an_attack_that_begins_in_a_short_silence_is_found_by_the_same_monitor(port, tmp_path):
    story = STORY.replace(attacks=[hbf.LoadStep(bus=9, mw=15, start=4)])
    frames = ((number, packets) for number, packets in frames_of(story) if not 90 < number < 190)
    with serving(port, frames), unattended(port, "--out", tmp_path):
        wait_for_attack(tmp_path, 1)
    assert [news["status"] for news in told(tmp_path, update="status")][-3:] == ["watching", "stale", "watching"]


def test_unusable_data_are_news_and_no_reason_to_give_up(port, tmp_path):
    with unattended(port, "--out", tmp_path):
        with serving(port, frames_of(STORY, factor=100)):
            wait_for(lambda: any("not per unit" in news["summary"] for news in told(tmp_path, status="stale")))
        with serving(port, [(10**6, np.empty((0, 28)))]):
            wait_for(lambda: any("has not sent" in news["summary"] for news in told(tmp_path, status="stale")))
        with serving(port):
            wait_for_attack(tmp_path, 1)


def test_a_kill_releases_the_folder_and_loses_nothing(port, tmp_path):
    with serving(port), unattended(port, "--out", tmp_path, "--jsonl") as monitor:
        printed = next(news for news in map(json.loads, monitor.stdout) if "number" in news)
        second = ("monitor", "case14", f"c37118://127.0.0.1:{port}", "--unattended", "--out", tmp_path)
        assert "Another monitor" in run_command(*second, status=2).stderr
    assert printed in told(tmp_path)
    assert hbf.Result.load(tmp_path).outcome == "interrupted"
    assert "Event 1, interrupted" in run_command(*second, "--duration", 0.1).stdout


def test_old_hours_go_while_it_runs_even_without_a_reader_of_its_output(port, tmp_path):
    with serving(port), unattended(port, "--out", tmp_path, "--keep-days", 5 / 86_400) as monitor:
        monitor.stdout.close()
        first = wait_for(lambda: min((tmp_path / "hours").glob("*"), default=None))
        wait_for(lambda: not first.exists())
        monitor.terminate()
        assert monitor.wait(60) == 0
        monitor.stdout = None
    assert len(told(tmp_path, update="output")) == 1
    assert list(hbf.monitor_source("case14", min((tmp_path / "events").iterdir())).events[0].buses) == [9]


@pytest.mark.parametrize(
    ("case", "source", "words", "message"),
    [
        ("case1400", "c37118://127.0.0.1:{}", ["--unattended"], "Unknown case"),
        ("case14", "c37118://127.0.0.1:{}?idd=2", ["--unattended"], "expected c37118://"),
        ("case14", "c37118://127.0.0.1:{}", ["--unattended", "--map", "none.csv"], "no such file"),
        ("case14", "recording.csv", ["--unattended"], "live source"),
        ("case14", "c37118://127.0.0.1:{}", ["--keep-days", 1], "needs --unattended"),
        ("case14", "c37118://127.0.0.1:{}", ["--unattended", "--keep-days", 0], "above zero"),
    ],
)
def test_mistakes_are_refused_at_once(case, source, words, message, port, tmp_path):
    done = run_command("monitor", case, source.format(port), "--out", tmp_path / "log", *words, status=2)
    assert message in done.stderr
    assert not (tmp_path / "log").exists()


def test_a_feed_waits_for_as_long_as_it_is_told_to(port, tmp_path):
    url, problems = f"c37118://127.0.0.1:{port}", []
    (tmp_path / "map.csv").write_text("name,channel\nWest.V.ang,va_99\n")
    with pytest.raises(hbf.InputError, match=r"map\.csv.*99"):
        hbf.Feed("case14", url, channel_map=tmp_path / "map.csv", wait=problems.append)
    assert problems == []
    with pytest.raises(hbf.InputError, match="no configuration"):
        hbf.Feed("case14", url, wait=lambda problem: problems.append(problem) or len(problems) < 3)
    assert len(problems) == 3 and "refused" in problems[0]
