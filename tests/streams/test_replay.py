"""Recordings served as streams. What arrives must be what the monitor reads from the file itself."""

import json

import numpy as np
import pandas as pd
import pytest
from support import address, run_command, running

import grid_hbf as hbf
from grid_hbf.cli.streaming import _is_scenario
from grid_hbf.streams import c37118 as codec
from grid_hbf.streams.feed import open_source
from grid_hbf.streams.replay import Replay

ATTACK = hbf.LoadStep(bus=5, mw=20, start=2)
STORY = hbf.Scenario("case9", duration=3, rate=30, sensors="pmu", attacks=[ATTACK], channel={"inject": 1, "loss": 0.1})


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    STORY.run().save(folder := tmp_path_factory.mktemp("replay") / "run")
    return folder


def as_capture(recording, path):
    """Write the frames that a server would send."""
    replay = Replay(str(recording))
    frames = replay.encoder.config_frames(codec.CFG2)
    for number, packets in replay:
        frames += [replay.encoder.data_frame(packet, 30 * 1_700_000_000 + number) for packet in packets]
    path.write_bytes(b"".join(frames))
    return path


def assert_same_feed(recording, capture, **options):
    feeds = [hbf.Feed("case9", source, **options) for source in (recording, capture)]
    order = [feeds[1].model.channels.index(channel) for channel in feeds[0].model.channels]
    direct, replayed = ({number: packets for number, packets in feed if len(packets)} for feed in feeds)
    assert list(direct) == list(replayed)
    for number, packets in direct.items():
        np.testing.assert_allclose(replayed[number][:, order], packets, atol=1e-4)


def foreign_table(run, folder):
    """The run under other names, in radians and kV, with a mark and a column of text. Returns it with its map."""
    table = pd.read_csv(run / "measurements.csv")
    columns, rows = {"time": table["time"], "remark": "fine"}, ["name,channel,unit,base"]
    for bus in range(1, 10):
        station = f"Umspannwerk Süd [Feld {bus}] Sammelschiene"
        columns[f"{station} Winkel"] = np.radians(table[f"va_{bus}"])
        columns[f"{station} Betrag (kV)"] = (230 * table[f"vm_{bus}"]).mask(table.index == 20, 999.99)
        rows += [f"{station} Winkel,va_{bus},rad,", f"{station} Betrag,vm_{bus},,230"]
    (folder / "map.csv").write_text("\n".join(rows), encoding="utf-8")
    return pd.DataFrame(columns), folder / "map.csv"


def test_a_run_folder_keeps_its_gaps_and_rival_packets(run, tmp_path):
    assert_same_feed(run, as_capture(run, tmp_path / "frames"))
    assert all(pmu.phasors for pmu in Replay(str(run)).encoder.config.pmus)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_a_recordings_own_map_fits_its_stream_and_a_capture_of_that(suffix, run, tmp_path):
    table, channel_map = foreign_table(run, tmp_path)
    getattr(table, f"to_{suffix}".replace("xlsx", "excel"))(path := tmp_path / f"data.{suffix}", index=False)
    capture = as_capture(path, tmp_path / "frames")
    assert_same_feed(path, capture, channel_map=channel_map)
    assert_same_feed(path, as_capture(capture, tmp_path / "again"), channel_map=channel_map, hz=50)


def test_many_long_names_are_sent_in_fragments(tmp_path):
    names = [f"{'signal of a station with a long name ' * 3}{number}" for number in range(1500)]
    pd.DataFrame(1.5, pd.Index(np.arange(30) / 30, name="time"), names).to_csv(tmp_path / "wide.csv")
    source = open_source(as_capture(tmp_path / "wide.csv", tmp_path / "frames"))
    assert [signal.name for signal in source.signals] == names


def test_a_rate_that_the_standard_cannot_state_is_refused(tmp_path):
    pd.DataFrame({"time": np.arange(100) / 12.5, "va_4": 1.0}).to_csv(tmp_path / "odd.csv", index=False)
    with pytest.raises(hbf.InputError, match="whole rate"):
        Replay(str(tmp_path / "odd.csv"))


def test_scenarios_stay_scenarios(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "story.txt").write_text('case = "case9"')
    for name in ("two-attacks", "misspelt", "story.txt", "none.toml", run / "scenario.toml"):
        assert _is_scenario(str(name), has_seed=False)
    assert _is_scenario(str(run), has_seed=True)
    assert not any(_is_scenario(str(name), has_seed=False) for name in (run, run / "measurements.csv"))


@pytest.mark.long
@pytest.mark.parametrize("options", ["", "?transport=udp"])
def test_the_commands_rehearse_with_the_users_map(options, run, tmp_path):
    table, channel_map = foreign_table(run, tmp_path)
    table.to_csv(tmp_path / "data.csv", index=False)
    with running("stream", tmp_path / "data.csv", "--port", 0) as server:
        url = address(server) + options
        done = run_command("monitor", "case9", url, "--map", channel_map, "--duration", 2.8, "--json")
        assert server.wait(60) == 0
    assert [event["buses"][0]["bus"] for event in json.loads(done.stdout)["events"]] == [5]
