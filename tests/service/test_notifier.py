"""Delivery to a webhook."""

import base64
import json
import threading

import pytest
from receiver import receiver
from support import run_command, wait_for

import grid_hbf as hbf
from grid_hbf.results.journal import as_line
from grid_hbf.service import notifier
from grid_hbf.service.notifier import Notifier
from grid_hbf.service.webhook import Webhook


@pytest.fixture(autouse=True)
def _short_pauses(monkeypatch):
    monkeypatch.setattr(notifier, "_FIRST_PAUSE_SECONDS", 0.001)


def item(sequence):
    return {"time": 0, "update": "status", "sequence": sequence}


def sequences(hook):
    return [news["sequence"] for news in hook.taken]


def send_all(hook, count, notes, url=""):
    sender = Notifier(Webhook(url or hook.url), notes.append)
    for sequence in range(1, count + 1):
        sender.send(item(sequence))
    sender.close(60)


def test_news_arrive_in_order_through_failures_that_are_told_once():
    statuses, notes = iter([503, 503, 503, 503, 204, 204, 204]), []
    with receiver(lambda _: next(statuses)) as hook:
        send_all(hook, 3, notes)
    assert sequences(hook) == [1, 2, 3]
    assert ["HTTP 503" in notes[0], "again" in notes[1], len(notes)] == [True, True, 2]


@pytest.mark.parametrize("status", [400, 404, 301, 302, 307])
def test_a_refusal_or_a_redirect_costs_only_that_piece(status):
    notes = []
    with receiver(lambda news: status if news["sequence"] == 2 else 200) as hook:
        send_all(hook, 3, notes)
    assert sequences(hook) == [1, 3]
    assert {(request.command, request.path) for request in hook.requests} == {("POST", "/")}
    assert f"HTTP {status}" in notes[0] and "1 piece(s)" in notes[-1]


def test_too_many_requests_is_no_refusal():
    statuses = iter([429] * 5 + [200])
    with receiver(lambda _: next(statuses)) as hook:
        send_all(hook, 1, [])
    assert sequences(hook) == [1]


@pytest.mark.parametrize("has_journal", [True, False])
def test_a_hung_receiver_holds_up_nobody_and_the_queue_is_bounded(has_journal, tmp_path, monkeypatch):
    monkeypatch.setattr(notifier, "_MAX_WAITING", 5)
    (tmp_path / "events.jsonl").write_bytes(b"".join(as_line(item(sequence)) for sequence in range(1, 31)))
    release, notes = threading.Event(), []
    with receiver(lambda _: release.wait(60) and 200) as hook:
        sender = Notifier(Webhook(hook.url), notes.append, tmp_path if has_journal else None)
        sender.send(item(1))
        wait_for(lambda: hook.requests)
        for sequence in range(2, 31):
            sender.send(item(sequence))
        assert hook.taken == []
        release.set()
        sender.close(60)
    assert sequences(hook) == (list(range(1, 31)) if has_journal else [1, 26, 27, 28, 29, 30])
    assert any("24 piece(s)" in note for note in notes) != has_journal


def test_what_is_left_at_the_end_is_named():
    notes = []
    with receiver(lambda _: 500) as hook:
        sender = Notifier(Webhook(hook.url), notes.append)
        sender.send(item(1))
        sender.close(0.05)
    assert "1 piece(s) of news, from sequence number 1 on, were not delivered" in notes[-1]


def test_secrets_are_sent_but_never_shown_and_loopback_has_no_proxy(monkeypatch):
    statuses, notes = iter([500, 200]), []
    with receiver() as proxy, receiver(lambda _: next(statuses)) as hook:
        monkeypatch.setenv("http_proxy", proxy.url)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        send_all(hook, 1, notes, hook.url.replace("//", "//me:secret%21@") + "/secret é?token=secret")
    assert (proxy.requests, hook.requests[-1].path) == ([], "/secret%20%C3%A9?token=secret")
    assert hook.requests[-1].headers["Authorization"] == "Basic " + base64.b64encode(b"me:secret!").decode()
    assert notes and "secret" not in " ".join(notes)


@pytest.mark.parametrize("url", ["", "secret", "file:///secret", "ftp://x/secret", "http:///secret", "http://x:secret"])
def test_only_sound_http_addresses_are_taken(url):
    with pytest.raises(hbf.InputError, match="http://") as refusal:
        Webhook(url)
    assert "secret" not in str(refusal.value)


@pytest.mark.long
def test_a_recordings_news_are_posted_as_they_are_printed(tmp_path):
    hbf.Scenario("case9", duration=4, attacks=[hbf.LoadStep(bus=5, mw=20, start=2)]).run().save(tmp_path / "run")
    with receiver() as hook:
        done = run_command("monitor", "case9", tmp_path / "run", "--jsonl", "--notify", hook.url)
    assert hook.taken == [json.loads(line) for line in done.stdout.splitlines()]
    assert hook.taken[-1]["buses"][0]["bus"] == 5
