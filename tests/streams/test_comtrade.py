"""COMTRADE records in each format. A sample's magnitude counts the frames, so that its time can be checked."""

import struct

import numpy as np
import pytest
from hypothesis import given
from support import damaged

import grid_hbf as hbf
from grid_hbf.streams.c37118 import CFG3
from grid_hbf.streams.feed import open_source
from grid_hbf.streams.replay import Replay

PACKING = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}
MISSING = {"ASCII": "", "BINARY": -(2**15), "BINARY32": -(2**31), "FLOAT32": np.nan}
FORMATS = list(MISSING)
STATUSES = ["West:SYNC", "West:SORT", "West 2:DTVLD", "TQ_CNT3", "Breaker"]


def configuration(form="ASCII", unit="kV", rates="1\n30,40", start="17/05/2024,13:45:00", tail="1\n-5h30,x\n0,0"):
    analogs = [
        f"1,West:vm_5,Pm,,{unit},0.5,1,0,-99999,99998,200,100,S",
        "2,West:va_5,Pa,,Rads,0.001,,0,-99999,99998,200,100,S",
        "3,West 2:vm_7,Pm,,pu,0.001,0,0,-99999,99998,200,100,S",
    ]
    statuses = [f"{number},{name},,,0" for number, name in enumerate(STATUSES, 1)]
    return "\n".join(["GRID,PDC,2013", "8,3A,5D", *analogs, *statuses, "60", rates, start, start, form, tail, ""])


def samples(form="ASCII", frames=range(40), stamp=lambda frame: round(frame * 1e6 / 30), flags=None, lost=()):
    """`flags` has the status channel that is set in some frames."""
    parts = []
    for number, frame in enumerate(frames, 1):
        values = [frame, MISSING[form] if frame in lost else 100, 1000]
        bits = [int((flags or {}).get(frame) == name) for name in STATUSES]
        if form == "ASCII":
            parts.append(",".join(map(str, [number, stamp(frame), *values, *bits])).encode() + b"\r\n")
        else:
            word = sum(bit << place for place, bit in enumerate(bits))
            parts.append(struct.pack(f"<II3{PACKING[form]}H", number, stamp(frame), *values, word))
    return b"".join(parts)


def opened(folder, text, data):
    (folder / "r.cfg").write_text(text)
    (folder / "r.dat").write_bytes(data)
    return open_source(folder / "r.cfg")


def read(source):
    return {number: packets[0] for number, packets in source.frames([0, 1, 2])}


def assert_frames(source, frames):
    values = read(source)
    assert (source.rate, list(values)) == (30, list(frames))
    np.testing.assert_allclose(list(values.values()), [[frame + 2, 0.1, 1] for frame in frames])


@pytest.mark.parametrize("form", FORMATS)
def test_uncounted_samples_are_read_and_a_gap_in_the_stamps_is_followed(form, tmp_path):
    frames = [*range(20), *range(35, 70)]
    source = opened(tmp_path, configuration(form), samples(form, frames) + b"\x1a")
    assert_frames(source, frames)
    assert "55 samples, and its configuration counts 40" in source.warnings[0]
    assert "1 gap(s), after sample 20" in source.warnings[1]


@pytest.mark.parametrize("form", FORMATS)
def test_missing_values_and_those_with_a_bad_status_are_lost(form, tmp_path):
    flags = dict(enumerate(STATUSES, 1))
    source = opened(tmp_path, configuration(form), samples(form, flags=flags, lost=[9]))
    lost = np.argwhere(np.isnan(list(read(source).values()))).tolist()
    assert lost == [[1, 0], [1, 1], [2, 1], [3, 2], [4, 1], [9, 1]]
    assert "West (2), West 2 (1)" in source.warnings[0]


@pytest.mark.parametrize("unit", ["V", "Volts", "kv", "KV", "kVrms", "Amps", ""])
def test_secondary_values_become_primary_in_any_spelling(unit, tmp_path):
    assert_frames(opened(tmp_path, configuration(unit=unit), samples()), range(40))


@pytest.mark.parametrize(
    ("text", "stamp"),
    [
        (configuration(), lambda frame: ""),
        (configuration(), lambda frame: 0),
        (configuration(), lambda frame: round(frame * 1e3 / 30)),
        (configuration(rates="0\n0,40", tail="1000"), lambda frame: round(frame * 1e3 / 30)),
        (configuration(rates="0\n0,40", start="17/05/2024,13:45:00.000000000"), lambda frame: round(frame * 1e9 / 30)),
    ],
)
def test_times_come_from_the_stamps_or_from_the_rate(text, stamp, tmp_path):
    source = opened(tmp_path, text, samples(stamp=stamp))
    assert_frames(source, range(40))
    assert source.warnings == []


def test_stamps_that_contradict_the_rate_are_named(tmp_path):
    source = opened(tmp_path, configuration(), samples(stamp=lambda frame: 20_000 * frame))
    assert "do not keep to its stated sample rate" in source.warnings[0]


@pytest.mark.parametrize("form", ["ASCII", "BINARY"])
def test_a_combined_file_is_read_with_its_date_and_zone(form, tmp_path):
    text = configuration(form, start="05/06/2024,13:45:00")
    head = f"--- file type: CFG ---\n{text}--- file type: INF ---\n--- file type: DAT {form} ---\r\n"
    (tmp_path / "r.cff").write_bytes(head.encode() + samples(form))
    source = open_source(tmp_path / "r.cff")
    assert_frames(source, range(40))
    assert source.epoch == 1_717_614_900  # 5 June, 19:15 UTC


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("8,3A,5D", "many", "r.cfg, line 2: not a COMTRADE configuration"),
        ("8,3A,5D", "9,4A,5D", "r.cfg, line 6: one of the 4 analog channels"),
        ("8,3A,5D", "7,3A,4D", "r.cfg, line 10: the line frequency belongs here"),
        ("kV,0.5", "kV,half", "r.cfg, line 3: the multiplier a is 'half'"),
        ("kV,0.5", "kV,0,5", "r.cfg, line 3: .* has 14"),
        ("30,40", "30", "r.cfg, line 13: a sample rate"),
        ("17/05/2024", "noon", "r.cfg, line 14: the start time"),
        ("ASCII", "TEXT", "r.cfg, line 16: the format of the data is 'TEXT'"),
        ("ASCII", "BINARY", "r.dat: the data do not fit the configuration"),
        ("30,40", "4800,40", "waveforms"),
    ],
)
def test_a_bad_configuration_is_refused_with_its_line(old, new, message, tmp_path):
    with pytest.raises(hbf.InputError, match=message):
        opened(tmp_path, configuration().replace(old, new), samples())


@given(
    damaged(configuration().encode()).map(lambda text: (text, samples()))
    | damaged(samples()).map(lambda data: (configuration().encode(), data))
    | damaged(samples("FLOAT32")).map(lambda data: (configuration("FLOAT32", rates="0\n0,40").encode(), data))
)
def test_a_damaged_record_gives_frames_or_a_clear_error(tmp_path_factory, parts):
    path = tmp_path_factory.getbasetemp() / "damaged.cfg"
    path.write_bytes(parts[0])
    path.with_suffix(".dat").write_bytes(parts[1])
    try:
        numbers = [number for number, _ in open_source(path).frames([0])]
        assert numbers == sorted(set(numbers))
    except hbf.InputError as error:
        assert "damaged." in str(error)


def test_a_replay_keeps_the_signals_their_units_and_the_line_frequency(tmp_path):
    record = opened(tmp_path, configuration(), samples(lost=[7], flags={9: "West:SYNC"}))
    replay = Replay(str(tmp_path / "r.cfg"))
    frames = [replay.encoder.data_frame(packets[0], number) for number, packets in replay]
    (tmp_path / "frames").write_bytes(b"".join(replay.encoder.config_frames(CFG3) + frames))
    stream = open_source(tmp_path / "frames")
    assert ([signal[:2] for signal in stream.signals], stream.hz) == ([signal[:2] for signal in record.signals], 60)
    np.testing.assert_allclose(list(read(stream).values()), list(read(record).values()), rtol=1e-6)
