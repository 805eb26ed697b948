import math
import re
import struct
import subprocess

import dpkt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import damaged, peer, reference, run_command

import grid_hbf as hbf
from grid_hbf.streams import c37118 as codec
from grid_hbf.streams.alignment import Aligner
from grid_hbf.streams.encoders import Encoder
from grid_hbf.streams.phasor_source import PhasorSource
from grid_hbf.streams.pmu import POLAR, Pmu

SCENARIO = hbf.Scenario("case9", duration=0.3, sensors="rotor,pmu_5")
ENCODER = Encoder(SCENARIO.model)
PACKETS = [sample.packets[0] for sample in hbf.Simulation(SCENARIO)]
CONFIG = codec.Frame(codec.CFG2, 1, 1_700_000_000, 0, ENCODER.config.encode())
FRAMES = [CONFIG.encode(), *(ENCODER.data_frame(packet, 60 * 1_700_000_000 + k) for k, packet in enumerate(PACKETS))]


def dissect(capture, *options):
    command = [peer("tshark"), "-n", "-r", capture, "-O", "synphasor", "-Y", "synphasor", *options]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def phasors_of(text):
    return np.array(re.findall(r'Phasor #\d+: ".*?",\s*([-\d.]+)[VA]\s*∠\s*([-\d.]+)°', text), float)


def as_capture(frames, path, order=slice(None)):
    home, starts = bytes([127, 0, 0, 1]), np.cumsum([1, *map(len, frames)]).tolist()
    with path.open("wb") as file:
        writer = dpkt.pcap.Writer(file)
        for at in np.arange(len(frames))[order]:
            segment = dpkt.tcp.TCP(sport=4712, dport=40000, seq=starts[at], flags=dpkt.tcp.TH_ACK, data=frames[at])
            writer.writepkt(dpkt.ethernet.Ethernet(data=dpkt.ip.IP(src=home, dst=home, p=6, data=segment)), ts=0)
    return path


@pytest.mark.parametrize(("name", "count"), [("1PMU_TCP", 252), ("1PMU_UDP", 356), ("4in1PMU_TCP", 1342)])
@pytest.mark.reference
def test_record_decodes_the_captures_to_tsharks_values(name, count, tmp_path):
    capture = reference("field", "c37118", f"C37.118_{name}.pcap")
    run_command("record", capture.with_suffix(".stream1.bin"), "--out", tmp_path / "raw.csv")
    ours, text = pd.read_csv(tmp_path / "raw.csv"), dissect(capture)
    assert len(ours) == count
    magnitudes, angles = phasors_of(text).T
    np.testing.assert_allclose(ours.filter(like=".mag").to_numpy().ravel(), magnitudes, rtol=1e-6, atol=2e-3)
    assert abs((ours.filter(like=".ang").to_numpy().ravel() - angles + 180) % 360 - 180)[magnitudes > 0].max() < 2e-3
    frequencies = [
        float(a or b) for a, b in re.findall(r"actual frequency: ([\d.]+)|Actual frequency value: ([\d.]+)", text)
    ]
    np.testing.assert_allclose(ours.filter(like=".freq").to_numpy().ravel(), frequencies, atol=1e-3)
    np.testing.assert_allclose(
        [entry.row for entry in filter(None, PhasorSource(str(capture)).rows())], ours.iloc[:, 1:], rtol=1e-8
    )


def test_tshark_decodes_our_frames_without_complaint(tmp_path):
    text = dissect(as_capture(FRAMES, tmp_path / "ours.pcap"))
    assert text.count("[Checksum Status: Good]") == len(FRAMES)
    assert not re.search("Malformed|Expert Info|incorrect", text)
    np.testing.assert_allclose(
        phasors_of(text).reshape(-1, 12)[:, 6:], np.array(PACKETS)[:, [7, 6, 9, 8, 11, 10]], atol=1e-3
    )
    assert text.count("A ∠") == 2 * len(PACKETS)


@pytest.mark.reference
def test_another_protocol_is_refused_clearly():
    with pytest.raises(hbf.InputError, match="IEEE 1344"):
        hbf.Feed("case9", reference("field", "c37118", "Sample1344.PmuCapture"))


@pytest.mark.reference
def test_a_pmu_that_reports_zero_volts_counts_as_lost(tmp_path):
    capture = reference("field", "c37118", "C37.118_4in1PMU_TCP.stream1.bin")
    (tmp_path / "map.csv").write_text("name,channel\nPMU1.VA.ang,va_4\nPMU2.PMU2-PHS 1.ang,va_5\nPMU2.freq,freq_1\n")
    rows = np.vstack([rows for _, rows in hbf.Feed("case9", capture, channel_map=tmp_path / "map.csv", hz=50)])
    assert np.isfinite(rows).all(axis=0).tolist() == [True, False, False]


def test_integer_phasors_in_both_notations():
    def read(form, *values):
        return Pmu("P", 1, form, ("V",), (915527,), 50).decode(struct.pack(">Hhhhh", 0, *values), 0)

    rectangular, polar = read(0, 3000, -4000, -25, 150), read(POLAR, 5000, -9273, -25, 150)
    for reading in (rectangular, polar):
        assert reading.phasors[0] == pytest.approx((45776.35, math.atan2(-4, 3)), abs=1e-4)
        assert (reading.frequency, reading.rocof) == (49.975, 1.5)
    assert math.isnan(read(0, -0x8000, -0x8000, 0, 0).phasors[0][0])


def test_a_file_of_frames_is_a_source_with_rivals_and_flags(tmp_path):
    (flagged,) = codec.Splitter().feed(FRAMES[3])
    flagged = flagged._replace(body=b"\x80\x00" + flagged.body[2:]).encode()
    rival = ENCODER.data_frame(PACKETS[0] + 0.01, 60 * 1_700_000_000)
    frames = [*FRAMES[:2], rival, FRAMES[2], flagged, FRAMES[5], FRAMES[4], FRAMES[0], *FRAMES[7:]]
    (tmp_path / "raw.bin").write_bytes(b"\xaa\x01junk".join(frames))
    for path in (tmp_path / "raw.bin", as_capture(frames, tmp_path / "c.pcap")):
        opened = hbf.Feed("case9", path)
        got, order = dict(opened), [opened.model.channels.index(name) for name in SCENARIO.model.channels]
        assert (len(got[0]), 5 in got, np.isnan(got[2]).sum()) == (2, False, 2)
        np.testing.assert_allclose([got[k][0, order] for k in (3, 4, 6)], [PACKETS[k] for k in (3, 4, 6)], atol=1e-5)


@given(st.lists(st.integers(1, 200), min_size=1), st.binary(max_size=40))
def test_frames_survive_any_pieces_and_any_noise_between_them(sizes, noise):
    data, splitter, found = (b"\xaa\x01\xff\xff" + noise).join(FRAMES), codec.Splitter(), []
    for size in sizes * len(data):
        found += splitter.feed(data[:size])
        if not (data := data[size:]):
            break
    assert [frame.encode() for frame in found] == FRAMES


@given(
    damaged(b"".join(FRAMES))
    | damaged(CONFIG.body).map(lambda body: CONFIG._replace(body=body).encode() + b"".join(FRAMES[1:]))
)
def test_damaged_frames_give_packets_or_a_clear_error(tmp_path_factory, content):
    (path := tmp_path_factory.getbasetemp() / "damaged.bin").write_bytes(content)
    try:
        assert sum(len(rows) for _, rows in hbf.Feed("case9", path)) <= len(PACKETS)
    except hbf.InputError as error:
        assert "damaged.bin" in str(error)


@given(st.data())
def test_a_damaged_capture_gives_packets_or_a_clear_error(tmp_path_factory, data):
    path = as_capture(FRAMES, tmp_path_factory.getbasetemp() / "damaged.pcap")
    path.write_bytes(data.draw(damaged(path.read_bytes())))
    try:
        assert sum(len(rows) for _, rows in hbf.Feed("case9", path)) <= len(PACKETS)
    except hbf.InputError as error:
        assert "damaged.pcap" in str(error)


def test_late_and_falsely_dated_packets_do_not_derail_the_clock():
    aligner, out = Aligner(50, 1), []
    for count, frame in enumerate([*range(10), 5000, 2, *range(10, 20), *range(100, 110)]):
        out += aligner.add(frame / 50, np.array([frame]), count / 50)
    out += aligner.give_up(0)
    assert [(number, rows.tolist()) for number, rows in out] == [(k, [[k]]) for k in [*range(20), *range(100, 110)]]
    assert aligner.lost.total() == 1


def test_tcp_segments_out_of_order_or_sent_twice_are_put_right(tmp_path):
    capture = as_capture(FRAMES, tmp_path / "c.pcap", [0, 1, 3, 2, 2, 4, 6, 7, 5, 3])
    times = [entry.time for entry in filter(None, PhasorSource(str(capture)).rows())]
    assert [round(60 * (time - times[0])) for time in times] == list(range(7))
