"""Captures of several PMUs, built byte by byte from IEEE C37.118.2. A phasor's magnitude counts its frames."""

import struct
from binascii import crc_hqx

import dpkt
import numpy as np
import pytest

import grid_hbf as hbf
from grid_hbf.streams.alignment import Aligner
from grid_hbf.streams.archive import record
from grid_hbf.streams.phasor_source import PhasorSource

RATE, FRAMES, MIDNIGHT = 30, 120, 1_483_228_800
DATA, CFG2, CFG3 = 0x01, 0x31, 0x52


def frame(kind, idcode, tick, body, flags=0):
    second, part = divmod(tick, RATE)
    head = struct.pack(">BBHHII", 0xAA, kind, len(body) + 16, idcode, MIDNIGHT + second, flags << 24 | part * 1000)
    return head + body + crc_hqx(head + body, 0xFFFF).to_bytes(2)


def cfg2(*buses, form=15):
    pmus = [struct.pack(">16s5H16sIHH", b"S%d" % bus, bus, form, 1, 0, 0, b"v_%d" % bus, 10, 0, 0) for bus in buses]
    return struct.pack(">IH", 1000 * RATE, len(buses)) + b"".join(pmus) + struct.pack(">h", RATE)


def data(tick):
    return struct.pack(">H4f", 0, 1 + tick / 1e4, -0.07, 60, 0)


def stream(bus, idcode=None, delay=0.0, configured=-9.0, flags=lambda tick: 0, stamp=lambda tick: tick):
    packets = [(configured, bus, frame(CFG2, idcode or bus, 0, cfg2(bus)))]
    return packets + [
        (tick / RATE + delay, bus, frame(DATA, idcode or bus, stamp(tick), data(tick), flags(tick)))
        for tick in range(FRAMES)
    ]


def captured(packets, path):
    with path.open("wb") as file:
        writer = dpkt.pcap.Writer(file)
        for _, host, payload in sorted(packets, key=lambda packet: packet[0]):
            datagram = dpkt.udp.UDP(sport=4713, dport=4713, ulen=8 + len(payload), data=payload)
            ip = dpkt.ip.IP(src=(host + 2**30).to_bytes(4), dst=bytes(4), p=17, data=datagram)
            writer.writepkt(dpkt.ethernet.Ethernet(data=ip), ts=0)
    feed = hbf.Feed("case9", path)
    frames = list(feed)
    assert [(number, len(rows)) for number, rows in frames] == [(tick, 1) for tick in range(FRAMES)]
    return dict(zip(feed.model.channels, np.vstack([rows for _, rows in frames]).T, strict=True)), " ".join(
        feed.warnings
    )


def leap_flags(tick):
    return 0x10 * (tick < 2 * RATE) | 0x20 * (tick >= RATE)


LEAP = {"flags": leap_flags, "stamp": lambda tick: tick - RATE * (tick >= RATE)}
CAPTURES = {
    "late": stream(4) + stream(5, delay=0.7),
    "early": stream(4) + stream(5, delay=-0.7),
    "one after the other": stream(4) + stream(5, delay=100),
    "one IDCODE": stream(4, idcode=1) + stream(5, idcode=1),
    "configured late": stream(4) + stream(5, configured=3.5),
    "leap second": stream(4, **LEAP) + stream(5, delay=0.2, **LEAP),
    "other traffic": [(-99, 100 + host, b"all is well") for host in range(5000)] + stream(4) + stream(5),
}


@pytest.mark.parametrize("name", CAPTURES)
def test_the_way_that_the_frames_travel_changes_nothing(name, tmp_path):
    channels, _ = captured(CAPTURES[name], tmp_path / "c.pcap")
    np.testing.assert_allclose([channels["vm_4"], channels["vm_5"]], [1 + np.arange(FRAMES) / 1e4] * 2, atol=1e-6)


def test_a_failed_clock_loses_its_angles_and_is_named(tmp_path):
    channels, warnings = captured(stream(4) + stream(5, flags=lambda tick: 15 * (50 <= tick < 60)), tmp_path / "c.pcap")
    assert np.flatnonzero(np.isnan(channels["va_5"])).tolist() == list(range(50, 60))
    assert np.isfinite(channels["vm_5"]).all()
    assert "10 frames came from a failed or unlocked clock, so their angles are lost: S5" in warnings


def recorded(content, folder):
    (folder / "raw").write_bytes(content)
    record(PhasorSource(str(folder / "raw")), folder / "r.csv", np.inf, lambda: False, print)
    return np.genfromtxt(folder / "r.csv", delimiter=",", names=True, deletechars="")


def test_a_pmu_that_a_new_configuration_adds_is_used(tmp_path):
    parts = [(CFG2, cfg2(4)), (DATA, data(0)), (CFG2, cfg2(4, 5)), (DATA, data(1) + data(7))]
    rows = recorded(b"".join(frame(kind, 1, tick, body) for tick, (kind, body) in enumerate(parts)), tmp_path)
    np.testing.assert_allclose([rows["vm_4"], rows["vm_5"]], [[1, 1.0001], [np.nan, 1.0007]], atol=1e-6)


def test_a_cfg3_in_fragments_scales_and_turns_its_phasors_and_absent_integers_are_empty(tmp_path):
    pmu = b"\x04West" + struct.pack(">H16s4H", 1, bytes(16), 1, 1, 0, 0) + b"\x02V1"
    pmu += struct.pack(">HBBff3fciiHH", 0, 1, 0, 2.5, 0.25, 0, 0, 0, b"P", 0, 0, 0, 0)
    body = struct.pack(">IH", 1000 * RATE, 1) + pmu + struct.pack(">h", RATE)
    content = frame(CFG3, 1, 0, b"\x00\x01" + body[:20]) + frame(CFG3, 1, 0, b"\xff\xff" + body[20:])
    rows = recorded(content + 2 * frame(DATA, 1, 0, struct.pack(">HH3h", 0, 1000, 7500, 20, -0x8000)), tmp_path)
    assert rows[0].tolist()[2:] == pytest.approx((2500, np.degrees(0.5), 60.02, np.nan), nan_ok=True)


@pytest.mark.parametrize(("wait", "lag", "lost"), [(None, 15, 13), (0.0, 15, 200), (None, -5000, 0)])
def test_live_frames_wait_for_a_lagging_sender_unless_told_not_to(wait, lag, lost):
    """With a lag of −5000 frames, one sender's clock is far ahead. It must not shut the others out."""
    aligner, whole = Aligner(RATE, 1, wait), 0
    for tick in range(200):
        for name, own in (("a", tick), ("b", tick), ("c", tick - lag)):
            whole += sum(len(rows) == 3 for _, rows in aligner.add(own / RATE, np.zeros(1), tick / RATE, name))
    assert set(aligner.lost) <= {"c"}
    assert aligner.lost["c"] == pytest.approx(lost, abs=15) if wait == 0 else aligner.lost["c"] <= lost
    assert (whole > 150) == (wait is None and lag > 0)
