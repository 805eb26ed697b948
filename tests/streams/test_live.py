import json
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from support import address, interrupt, run_command, running, wait_for

import grid_hbf as hbf
from grid_hbf.streams import c37118 as codec
from grid_hbf.streams.client import _ChangeWatch
from grid_hbf.streams.encoders import Encoder
from grid_hbf.streams.phasor_source import PhasorSource

pytestmark = pytest.mark.slow
PEER = """
import collections, collections.abc, sys, time
collections.Sequence = collections.abc.Sequence
from synchrophasor.pmu import Pmu
pmu = Pmu(ip="127.0.0.1", port=int(sys.argv[1]))
pmu.set_configuration()
pmu.set_header()
pmu.run()
while True:
    pmu.send(pmu.ieee_data_sample)
    time.sleep(0.02)
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def scenario_file(folder, duration=600, start=3):
    attack = hbf.LoadStep(bus=3, mw=15, start=start)
    hbf.Scenario("case14", duration=duration, ambient=0.01, attacks=[attack], channel={"inject": 1}).save(
        path := folder / f"{start}.toml"
    )
    return path


def news(process, **wanted):
    return next(entry for entry in map(json.loads, process.stdout) if wanted.items() <= entry.items())


@pytest.mark.parametrize("options", ["", "?transport=udp"])
def test_stream_into_monitor_names_the_bus(options, tmp_path):
    with running("stream", scenario_file(tmp_path), "--port", 0, "--speed", 2) as server:
        done = run_command("monitor", "case14", address(server) + options, "--duration", 4.5, "--json")
        interrupt(server)
    (event,) = json.loads(done.stdout)["events"]
    assert [(entry["bus"], round(entry["mw"])) for entry in event["buses"]] == [(3, 15)]
    assert server.returncode == 0


@pytest.mark.long
def test_a_monitor_that_is_busy_for_seconds_loses_no_frame(tmp_path):
    numbers = []
    with running("stream", scenario_file(tmp_path), "--port", 0) as server:
        feed = hbf.Feed("case14", address(server))
        for number, packets in islice(feed, 300):
            if len(packets):
                numbers.append(number)
            if number == 30:
                time.sleep(3)
        feed.close()
    assert numbers == list(range(300))


@pytest.mark.long
def test_the_monitor_says_stale_reconnects_and_can_be_killed(tmp_path):
    with running("stream", scenario_file(tmp_path, start=500), "--port", 0) as first:
        url = address(first)
        with running("monitor", "case14", url, "--jsonl", "--duration", 60, "--out", tmp_path / "out") as monitor:
            news(monitor, status="watching")
            first.kill()
            news(monitor, status="stale")
            with running("stream", scenario_file(tmp_path), "--port", url.rpartition(":")[2]):
                news(monitor, status="watching")
                event = news(monitor, kind="load")
                wait_for(lambda: '"load"' in (tmp_path / "out" / "events.json").read_text())
            monitor.send_signal(signal.SIGKILL)
    assert [entry["bus"] for entry in event["buses"]] == [3]
    result = hbf.Result.load(tmp_path / "out")
    assert (result.outcome, result.events[0].kind) == ("interrupted", "load")
    assert len(result.estimates) > 200


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.long
def test_a_stopped_record_leaves_a_recording_of_what_was_sent(how, tmp_path):
    path, out = scenario_file(tmp_path), tmp_path / "r.csv"
    with (
        running("stream", path, "--port", 0, "--speed", 5) as server,
        running("record", address(server), "--out", out) as recorder,
    ):
        wait_for(lambda: out.exists() and out.read_text().count("\n") > 700)
        recorder.send_signal(how)
        assert recorder.wait(30) == (0 if how == signal.SIGINT else -how)
    scenario = hbf.Scenario.load(path)
    sent = np.vstack([sample.packets for sample in islice(hbf.Simulation(scenario), 200)])
    np.testing.assert_allclose(pd.read_csv(out)[scenario.model.channels][: len(sent)], sent, atol=1e-5)
    assert list(hbf.monitor_source("case14", out).events[0].buses) == [3]


def test_the_client_reads_the_synchrophasor_packages_server():
    with running("-c", PEER, port := free_port(), command=[sys.executable]):
        source = PhasorSource(f"c37118://127.0.0.1:{port}?id=7734")
        row = next(entry.row for entry in islice(source.rows(), 600) if entry)
        source.close()
    values = dict(zip((signal.name for signal in source.signals), row, strict=True))
    # The example of the standard's annex: 14635 counts of 9.15527 V, 120° apart, 2.5 Hz above nominal.
    assert values["Station A.VA.mag"] == pytest.approx(133987, abs=1)
    assert (values["Station A.VB.ang"], values["Station A.freq"]) == (pytest.approx(-120, abs=0.01), 62.5)


def test_a_busy_port_and_a_bad_address_are_explained(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert (
            "--port"
            in run_command("stream", scenario_file(tmp_path), "--port", taken.getsockname()[1], status=2).stderr
        )
    with pytest.raises(hbf.InputError, match="expected c37118://HOST:PORT"):
        hbf.Feed("case9", "c37118://127.0.0.1:port")


def test_the_client_follows_a_change_of_configuration():
    """The PMU sends its new configuration only when asked."""
    old, new = (Encoder(hbf.build_model("case9", sensors=sensors)) for sensors in ("rotor", "va_4,vm_4,rotor"))

    def pmu(listener):
        for _ in range(2):
            with listener.accept()[0] as link, suppress(OSError):
                link.settimeout(0.02)
                splitter, tick = codec.Splitter(), 0
                while True:
                    encoder, width = (old, 6) if tick < 20 else (new, 8)
                    with suppress(TimeoutError):
                        if not (data := link.recv(99)):
                            break
                        if any(frame.body[1] == codec.SEND_CFG2 for frame in splitter.feed(data)):
                            link.sendall(encoder.config_frame(codec.CFG2))
                    link.sendall(encoder.data_frame(np.full(width, 1 + (tick >= 20)), tick := tick + 1))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=pmu, args=(listener,), daemon=True).start()
        source = PhasorSource(f"c37118://127.0.0.1:{listener.getsockname()[1]}")
        assert any(entry and entry.row[:6].tolist() == [2] * 6 for entry in islice(source.rows(), 200))
        source.close()


def test_several_addresses_make_one_source(tmp_path):
    for bus in (4, 5):
        hbf.Scenario("case9", duration=600, sensors=[f"va_{bus}", f"vm_{bus}"]).save(tmp_path / f"{bus}.toml")
    with (
        running("stream", tmp_path / "4.toml", "--port", 0) as first,
        running("stream", tmp_path / "5.toml", "--port", 0) as second,
    ):
        feed = hbf.Feed("case9", f"{address(first)},{address(second)}?wait=0.5")
        assert any(len(rows) and np.isfinite(rows).all() for _, rows in islice(feed, 600))
        feed.close()
    assert sorted(feed.model.channels) == ["va_4", "va_5", "vm_4", "vm_5"]


def test_a_change_that_a_later_pmu_flags_is_asked_for():
    encoder, watch = Encoder(hbf.build_model("case9")), _ChangeWatch()
    config, plain = codec.Splitter().feed(encoder.config_frame(codec.CFG2) + encoder.data_frame(np.ones(6), 0))
    at, outdated = encoder.config.offsets[2], []
    for frame in (config, plain, plain._replace(body=plain.body[:at] + b"\x04\x00" + plain.body[at + 2 :]), config):
        watch.take(frame)
        outdated.append(watch.is_outdated)
    assert outdated == [False, False, True, False]
