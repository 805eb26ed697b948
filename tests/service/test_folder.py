"""The unattended monitor's folder, fed with frames and events by hand."""

import errno
import io
import json
import os
import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from grid_hbf.dashboards.programmes import Programme
from grid_hbf.dashboards.run import Run
from hypothesis import given
from hypothesis import strategies as st
from receiver import receiver
from support import wait_for

import grid_hbf as hbf
from grid_hbf.results import service_folder
from grid_hbf.results.journal import read_journal
from grid_hbf.results.lines import append_lines, last_line, lines_from
from grid_hbf.service import desk as desk_module
from grid_hbf.service import spool
from grid_hbf.service.bulletin import Bulletin, WarningLog
from grid_hbf.service.desk import Desk, Outlets
from grid_hbf.service.folder import ServiceFolder
from grid_hbf.service.frames import FrameStore
from grid_hbf.service.retention import delete_old_hours
from grid_hbf.service.webhook import Webhook
from grid_hbf.streams.news import Announcer

MODEL = hbf.build_model("case9", rate=10)
PACKET = MODEL.operating_point[None]
ESTIMATE = replace(hbf.ChiSquareDetector(MODEL).step(PACKET), status="watching")
ATTACK = hbf.Event(kind="load", start=2.0, alarm=2.1, buses={5: 20.0}, number=1)


class Service:
    """All of the service but its source and its monitor."""

    def __init__(self, path, url=None, show=None):
        self.shown, self.notes = [], []
        self.folder = ServiceFolder(path, MODEL.describe())
        outlets = Outlets(show or self.shown.append, self.notes.append)
        self.desk = Desk(outlets, self.folder, url and Webhook(url), keep_days=None)
        self.store = FrameStore(self.folder, MODEL, 3600)
        self.bulletin = Bulletin(self.desk)
        self.bulletin.start()

    def play(self, start, stop):
        for frame in range(round(10 * start), round(10 * stop)):
            self.store.add(self.folder.epoch + frame / 10, PACKET, ESTIMATE)
        self.desk.tend()

    def tell(self, update, event):
        self.store.follow(update, event)
        self.bulletin.event(event.stop or event.alarm, update, event)


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    monkeypatch.setattr(desk_module, "_WRITE_SECONDS", 0)
    monkeypatch.setattr(desk_module, "_RECOVERY_SECONDS", 0.2)


@contextmanager
def largest_file(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@given(st.lists(st.integers(0, 999), max_size=30), st.integers(-1, 1000), st.sampled_from([b"", b"5"]))
def test_lines_are_found_as_a_plain_search_finds_them(numbers, wanted, torn):
    lines = [b"%d\n" % number for number in sorted(numbers)]
    file = io.BytesIO(b"header\n" + b"".join(lines) + torn)
    assert list(lines_from(file, lambda line: int(line) < wanted)) == [line for line in lines if int(line) >= wanted]
    assert last_line(file) == [b"header\n", *lines][-1]


def test_lines_that_do_not_fit_leave_no_trace(tmp_path):
    append_lines(tmp_path / "file", b"1\n", b"head\n")
    with pytest.raises(OSError, match="too large"), largest_file(10):
        append_lines(tmp_path / "file", b"22\n33\n", b"head\n")
    assert (tmp_path / "file").read_bytes() == b"head\n1\n"


def test_news_are_in_the_journal_before_they_are_shown(tmp_path):
    was_stored = []
    Service(tmp_path, show=lambda news: was_stored.append(news in read_journal(tmp_path))).tell("new", ATTACK)
    assert was_stored == [True, True]


def test_a_restart_mends_the_journal_closes_open_events_and_never_reuses_a_number(tmp_path):
    first = Service(tmp_path)
    first.bulletin.watching(1, is_new_monitor=True)
    first.tell("new", ATTACK)
    first.tell("new", replace(ATTACK, number=2))
    first.tell("withdrawn", replace(ATTACK, number=2))
    first.play(0, 8)
    first.folder.close()
    for path in tmp_path.glob("**/*.[cj]s[vo]*"):
        if path.name != "run.json":
            path.write_bytes(path.read_bytes() + b'{"torn')
    assert hbf.Result.load(tmp_path).events[0].stop is None

    second = Service(tmp_path)
    started, interrupted = second.shown
    assert "as normal" in started["summary"]
    assert (interrupted["update"], interrupted["stop"]) == ("interrupted", None)
    assert (interrupted["last_seen"], second.bulletin.last_number) == (pytest.approx(7.9), 2)
    lines = (tmp_path / "events.jsonl").read_text().splitlines()
    assert [json.loads(line)["sequence"] for line in lines] == list(range(1, 8))
    assert not any(b"torn" in path.read_bytes() for path in tmp_path.glob("*/*.csv"))
    (event,) = hbf.Result.load(tmp_path).events
    assert event.stop == pytest.approx(7.9) and "its end is not known" in str(event)


def test_damaged_lines_in_the_journal_are_named_and_cost_no_others(tmp_path):
    service = Service(tmp_path)
    for number in (1, 2, 3):
        service.tell("new", replace(ATTACK, number=number))
    lines = (tmp_path / "events.jsonl").read_bytes().splitlines()
    lines[1] = b"\0\xff" + lines[1]
    lines[2] = lines[2].replace(b'"stop"', b'"stob"')
    (tmp_path / "events.jsonl").write_bytes(b"\r\n".join([*lines, b""]))
    result = hbf.Result.load(tmp_path)
    assert [event.number for event in result.events] == [3]
    assert any("2 piece(s) of news are missing" in warning for warning in result.warnings)


def test_a_folder_of_others_is_refused_and_left_alone(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "notes.txt").write_text("mine")
    for name in ("mine", "mine/notes.txt"):
        with pytest.raises(hbf.InputError, match=r"no unattended monitor's folder|Cannot write"):
            Service(tmp_path / name)
    assert [path.name for path in (tmp_path / "mine").iterdir()] == ["notes.txt"]
    running = Service(tmp_path / "log")
    with pytest.raises(hbf.InputError, match="Another monitor"):
        Service(tmp_path / "log")
    running.desk.close()
    with pytest.raises(hbf.InputError, match="events of case9"):
        ServiceFolder(tmp_path / "log", hbf.build_model("case14").describe())


@pytest.mark.parametrize("is_full_at_start", [False, True])
def test_a_full_disk_is_told_once_and_made_up_for(is_full_at_start, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    service = None if is_full_at_start else Service(tmp_path)
    with monkeypatch.context() as full:
        full.setattr(spool, "append_lines", fail)
        for name in ("write_text", "locked"):
            full.setattr(f"grid_hbf.service.folder.{name}", fail)
        full.setattr(desk_module, "_RECOVERY_SECONDS", 60)
        service = service or Service(tmp_path)
        service.play(0, 2)
        service.tell("new", ATTACK)
        service.play(2, 5)
    wait_for(lambda: service.desk.tend() or service.shown[-1].get("failing") is False)
    assert [news["failing"] for news in service.shown if news["update"] == "storage"] == [True, False]
    assert list(read_journal(tmp_path)) == service.shown
    result = hbf.Result.load(tmp_path)
    assert (len(result.events), len(result.measurements)) == (1, 50)


def test_a_failing_output_is_news_for_the_webhook(tmp_path):
    def broken(_):
        raise BrokenPipeError(errno.EPIPE, "Broken pipe")

    with receiver() as hook:
        service = Service(tmp_path, hook.url, show=broken)
        service.tell("new", ATTACK)
        service.desk.close()
    assert [news["update"] for news in hook.taken] == ["status", "output", "new"]


def test_undelivered_news_are_sent_by_the_next_start_but_a_new_webhook_gets_no_past(tmp_path, monkeypatch):
    Service(tmp_path).desk.close()
    with receiver(lambda _: 503) as down, monkeypatch.context() as hurried:
        hurried.setattr(desk_module, "_LAST_POSTS_SECONDS", 0)
        service = Service(tmp_path, down.url)
        service.tell("new", replace(ATTACK, stop=3.0))
        service.desk.close()
    with receiver() as hook:
        for _ in range(2):
            Service(tmp_path, hook.url).desk.close()
    assert hook.taken == list(read_journal(tmp_path))[1:]
    assert len({news["id"] for news in hook.taken}) == 4


def test_only_its_own_old_hours_are_deleted(tmp_path):
    service = Service(log := tmp_path / "log")
    service.tell("new", ATTACK)
    service.play(0, 3)
    hours, mark = sorted((log / "hours").iterdir()), service.folder.mark
    (outside := tmp_path / "outside.csv").write_text("mine")
    for name in ("notes.csv", f"copy of {hours[0].name}", hours[0].name.replace(mark, "0" * 8)):
        (log / "hours" / name).write_text("mine")
    (log / "hours" / f"1999{hours[0].name[4:]}").symlink_to(outside)
    everything = set(tmp_path.rglob("*"))
    delete_old_hours(log, mark, 1)
    for path in everything:
        os.utime(path, (time.time() - 2 * 86_400,) * 2, follow_symlinks=False)

    (log / "hours").rename(tmp_path / "moved")
    (log / "hours").symlink_to(tmp_path / "moved")
    with pytest.raises(OSError, match="link"):
        delete_old_hours(log, mark, 1)
    (log / "hours").unlink()
    (tmp_path / "moved").rename(log / "hours")
    assert set(tmp_path.rglob("*")) == everything

    delete_old_hours(log, mark, 1)
    assert everything - set(tmp_path.rglob("*")) == set(hours)
    result = hbf.Result.load(log)
    assert result.estimates["time"].max() > result.events[0].alarm - 1e-6  # so that a replay reaches it


def test_a_clip_holds_ten_seconds_on_either_side(tmp_path):
    service, event = Service(tmp_path), replace(ATTACK, start=30.0, alarm=31.0)
    service.play(0, 31)
    service.tell("new", event)
    service.play(31, 50)
    service.tell("changed", replace(event, stop=50.0))
    service.play(50, 90)
    (clip,) = (tmp_path / "events").iterdir()
    times = np.loadtxt(clip, delimiter=",", skiprows=1)[:, 0] - service.folder.epoch
    assert (times[0], times[-1]) == (pytest.approx(20, abs=0.6), pytest.approx(60, abs=0.6))
    np.testing.assert_allclose(np.diff(times), 0.1, atol=1e-5)


def test_a_large_folder_opens_as_an_overview(tmp_path, monkeypatch):
    monkeypatch.setattr(service_folder, "_WHOLE_FRAMES", 100)
    monkeypatch.setattr(service_folder, "_OVERVIEW_FRAMES", 250)
    service = Service(tmp_path)
    service.tell("new", ATTACK)
    service.play(0, 500)
    result = hbf.Result.load(tmp_path)
    frames = np.rint(10 * result.measurements["time"])
    assert set(frames) >= {*range(1, 81), *range(4850, 5000)}  # around the alarm, and at the end
    assert np.diff(frames).max() == 20 and len(frames) < 500
    assert result.estimates["packets"].sum() == len(frames)
    assert any("overview" in warning for warning in result.warnings)


@pytest.mark.slow
def test_the_dashboard_opens_a_folder_at_its_end(tmp_path):
    service = Service(tmp_path)
    service.play(0, 200)
    service.tell("new", replace(ATTACK, start=150.0, alarm=150.1, stop=160.0))
    run = Run(Programme("log", lambda: hbf.Result.load(tmp_path)))
    wait_for(lambda: run.finished)
    assert (run.error, [event.number for event in run.events]) == ("", [1])


def test_an_old_event_is_followed_to_its_end_and_none_is_new_twice():
    announcer = Announcer()
    events = [ATTACK]
    list(announcer.updates(events))
    for number in range(2, 150):
        events.append(replace(ATTACK, number=number, stop=3.0))
        assert list(announcer.updates(events)) == [("new", events[-1])]
    assert list(announcer.updates(events[:-1])) == [("withdrawn", events[-1])]
    ended = replace(ATTACK, stop=9.0)
    assert list(announcer.updates([ended, *events[1:-1]])) == [("changed", ended)]


def test_warnings_that_count_are_told_once_and_few_are_kept():
    log = WarningLog()
    assert log.add([], ["3 packets of va_4 are lost"]) == ["3 packets of va_4 are lost"]
    assert log.add([], ["40 packets of va_4 are lost", "1 packets of va_5 are lost"]) == ["1 packets of va_5 are lost"]
    for number in range(1000):
        log.add([f"warning {number}"])
    assert len(log.warnings) < 300
