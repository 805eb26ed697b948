import io
import struct
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from support import damaged, reference

import grid_hbf as hbf
from grid_hbf.streams.feed import write_draft_map

SCENARIO = hbf.Scenario(
    "case9", duration=2, rate=30, sensors="rotor,va_5,va_7,va_9,vm_5", channel={"loss": 0.1}, seed=2
)
NAMES = SCENARIO.model.channels
FRAMES = [(round(30 * s.time), s.packets[0]) for s in hbf.Simulation(SCENARIO) if len(s.packets)]
MIDNIGHT = datetime(2024, 1, 2, 23, 59, 59)


def text(time=lambda t: f"{t:.6f}", names=NAMES, values=lambda row: row, frames=FRAMES):
    lines = [",".join([time(k / 30), *(f"{value:.9f}" for value in values(row))]) for k, row in frames]
    return "\n".join([",".join(["time", *names]), *lines]) + "\n"


def stamp(form):
    return lambda t: (MIDNIGHT + timedelta(seconds=round(t, 3))).strftime(form)[:-3]


def feed(content, folder, encoding="utf-8", **options):
    (path := folder / "r.csv").write_text(content, encoding, newline="")
    return hbf.Feed("case9", path, **options)


def assert_clean(opened):
    frames = list(opened)
    assert opened.model.rate == 30
    assert [number for number, _ in frames] == [number - FRAMES[0][0] for number, _ in FRAMES]
    order = [opened.model.channels.index(name) for name in NAMES]
    np.testing.assert_allclose(np.vstack([rows for _, rows in frames])[:, order], [row for _, row in FRAMES], atol=1e-7)


def long_form(order):
    rows = sorted(((k, name, value) for k, row in FRAMES for name, value in zip(NAMES, row, strict=True)), key=order)
    return "Timestamp,Tag,Value,Quality\n" + "".join(f"{k / 30:.4f},{name},{v:.9f},Good\n" for k, name, v in rows)


FORMS = {
    "clean": text(),
    "crlf and bom": "\ufeff" + text().replace("\n", "\r\n"),
    "decimal commas": text().replace(",", ";").replace(".", ","),
    "title and blank rows": "Export, of today\n\n" + text().replace("\n", "\n\n"),
    "header case": text(names=[f" {name.upper().replace('_', ' ')} " for name in NAMES]),
    "milliseconds": text(lambda t: f"{t:.3f}"),
    "hundredths": text(lambda t: f"{t:.2f}"),
    "epoch": text(lambda t: f"{1.7e9 + t:.3f}"),
    "epoch in ms": text(lambda t: f"{1.7e12 + 1000 * t:.0f}"),
    "spreadsheet days": text(lambda t: f"{45000.5 + t / 86400:.10f}"),
    "iso over midnight": text(stamp("%Y-%m-%dT%H:%M:%S.%f")),
    "us dates over midnight": text(stamp("%m/%d/%y %H:%M:%S.%f")),
    "clock alone": text(stamp("%H:%M:%S.%f")),
    "rows out of order": text(frames=FRAMES[::-1]),
    "units in the headings": text(
        names=[f"{n} (deg)" if n[0] == "d" else n for n in NAMES], values=lambda r: np.r_[np.degrees(r[:3]), r[3:]]
    ),
    "footer": text() + "Total,5\nExported at noon\n",
    "microseconds": text(lambda t: f"{1e6 * t:.0f}").replace("time", "time (us)"),
    "milliseconds apart": text(lambda t: stamp("%H:%M:%S,%f")(t)).replace("time", "time,ms"),
    "row counter": "id," + "".join(f"{line}{k}," for k, line in enumerate(text().splitlines(True))).rpartition("\n")[0],
    "summer time ends": text(lambda t: stamp("%H:%M:%S.%f")(t).replace("23:", "02:").replace("00:00:", "02:00:")),
    "leap second": text(
        lambda t: (
            stamp("%H:%M:%S.%f")(t - (t > 1.999))
            .replace(":59.", ":60." if 1 <= t < 2 else ":59.")
            .replace("00:00:00", "23:59:60" if t < 2 else "00:00:00")
        )
    ),
    "italian months": text(stamp("%d-gen-%Y %H.%M.%S.%f")),
    "date and time apart": text(stamp("%d/%m/%Y,%H:%M:%S.%f")).replace("time", "Päivä,Aika"),
    "compact": text(stamp("%Y%m%d%H%M%S.%f")),
    "soc and fracsec": text(lambda t: f"{1_700_000_000 + int(t)},{t % 1 * 2**24:.0f}").replace("time", "SOC,FRACSEC"),
    "dotnet ticks": text(lambda t: str(636_062_975_940_000_000 + round(1e7 * t))),
    "matlab days": text(lambda t: f"{739_000.5 + t / 86400:.10f}"),
    "a row for each tag": long_form(lambda row: row[0]),
    "one tag after another": long_form(lambda row: row[1]),
    "no final newline": text().rstrip(),
}


@pytest.mark.parametrize("form", FORMS)
def test_recordings_as_people_save_them_give_the_same_frames(form, tmp_path):
    assert_clean(feed(FORMS[form], tmp_path))


def test_utf16_and_a_last_row_cut_short(tmp_path):
    opened = feed(text() + "9.0,0.1,0.", tmp_path, "utf-16")
    assert_clean(opened)
    assert "cut short" in opened.warnings[0]


@pytest.mark.parametrize("mark", ["", "NaN", "NA", "Bad", ".", "#VALUE!", "1.2.3", "Non un numero", "-9999", "9999999"])
def test_a_marked_cell_is_a_lost_channel(mark, tmp_path):
    frames = list(feed(text().replace(f"{FRAMES[20][1][1]:.9f}", mark), tmp_path))
    assert np.argwhere(np.isnan(np.vstack([rows for _, rows in frames]))).tolist() == [[20, 1]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(values=lambda r: np.r_[np.degrees(r[:3]), r[3:]]), "look like degrees, where radians belong"),
        (text(values=lambda r: np.r_[r[:6], np.radians(r[6:9]), r[9:]]), "look like radians"),
        (text(values=lambda r: np.r_[r[:3], r[3:6] - 10, r[6:]]), "--hz 50"),
        (text(values=lambda r: np.r_[r[:9], 230e3 * r[9]]), "not per unit"),
        (text(names=[*NAMES[:-1], "vm_55"]), "no bus 55"),
        (text(names=[*NAMES[:-1], "va_5"]), "va_5 is given twice"),
        (text(lambda t: f"20:{35 + t:04.1f}"), "cut to tenths"),
        (text(lambda t: f"{t:.1f}"), "cut to tenths"),
        (text(names="abcdefghij"), "--draft-map"),
        (text(values=lambda r: np.r_[r[:6], r[6:9] - r[6], r[9:]]), "va_5 stays zero .* relative"),
        ("MATLAB 5.0 MAT-file", "a MAT file, which is not read. Export"),
        ("", "empty"),
    ],
)
def test_ambiguous_or_wrong_recordings_name_the_cause(content, message, tmp_path):
    with pytest.raises(hbf.InputError, match=message):
        list(feed(content, tmp_path))


def test_four_header_rows_are_read_through_a_drafted_map(tmp_path):
    head = "Time,=Bus 5 East.V,Bus 7.A,Line.I\nType,VPM,VPA,IPM\nSecond,kV,DEG,A\nTime,near,far,current\n"
    rows = "".join(f"{k / 30:.4f},{230 * row[9]:.6f},{row[7]:.6f},100\n" for k, row in FRAMES)
    (tmp_path / "r.csv").write_text(head + rows)
    assert write_draft_map("case9", tmp_path / "r.csv", tmp_path / "map.csv") == (2, 3)
    drafted = (tmp_path / "map.csv").read_text()
    assert "\n'=Bus 5 East.V,vm_5,kV" in drafted
    (tmp_path / "map.csv").write_text(drafted.replace("kV,", "kV,230"))
    opened = hbf.Feed("case9", tmp_path / "r.csv", channel_map=tmp_path / "map.csv")
    np.testing.assert_allclose(np.vstack([rows for _, rows in opened]), [row[[9, 7]] for _, row in FRAMES], atol=1e-6)


def test_one_row_for_each_pmu_makes_one_packet(tmp_path):
    rows = "".join(f"{k / 30:.4f},{bus},{row[bus - 1]},{row[bus + 2]}\n" for k, row in FRAMES for bus in (1, 2, 3))
    opened = feed("time,bus,delta,freq\n" + rows, tmp_path)
    assert opened.model.channels == ["delta_1", "freq_1", "delta_2", "freq_2", "delta_3", "freq_3"]
    np.testing.assert_array_equal(
        np.vstack([rows for _, rows in opened]), [row[[0, 3, 1, 4, 2, 5]] for _, row in FRAMES]
    )


def test_a_long_gap_keeps_the_recordings_own_time(tmp_path):
    scenario = SCENARIO.replace(duration=6, channel={}, attacks=[hbf.LoadStep(bus=7, mw=12, start=5)])
    frames = [(round(30 * s.time) + 30 * (100 + 7200 * (s.time > 2)), s.packets[0]) for s in hbf.Simulation(scenario)]
    (tmp_path / "r.csv").write_text(text(frames=frames))
    (event,) = hbf.monitor_source("case9", tmp_path / "r.csv").events
    assert event.start == pytest.approx(7305, abs=0.05)


@pytest.mark.reference
def test_real_exports(tmp_path):
    export = reference("field", "csv", "alsetlab_format_a.csv")
    assert write_draft_map("case9", export, tmp_path / "map.csv")[0] == 0  # a terminal's number is no bus
    (tmp_path / "map.csv").write_text("name,channel,unit\n1:VoltageMag,vm_1,V\n1:VoltageAng,va_1,\n")
    result = hbf.monitor_source("case9", export, channel_map=tmp_path / "map.csv")
    assert (result.frames, result.grid["rate"]) == (1800, 30)
    with pytest.raises(hbf.InputError, match="cut to tenths"):
        hbf.Feed("case9", reference("field", "csv", "alsetlab_mmss_timestamps.csv"))


@given(
    damaged(text(frames=FRAMES[:14]).encode())
    | damaged(text(stamp("%m/%d/%y %H:%M:%S.%f"), frames=FRAMES[20:34]).encode())
)
def test_a_damaged_recording_gives_frames_or_a_clear_error(tmp_path_factory, content):
    (path := tmp_path_factory.getbasetemp() / "damaged.csv").write_bytes(content)
    try:
        numbers = [number for number, _ in hbf.Feed("case9", path)]
        assert numbers == sorted(set(numbers))
    except hbf.InputError as error:
        assert "damaged.csv" in str(error)


@given(damaged(b"name,channel,unit,base\nva_5,va_4,deg,\nvm_5,vm_4,kV,1.0\nfreq_1,freq_2,Hz,\n"))
def test_a_damaged_map_gives_channels_or_a_clear_error(tmp_path_factory, content):
    (path := tmp_path_factory.getbasetemp() / "map.csv").write_bytes(content)
    try:
        assert feed(text(), path.parent, channel_map=path).model.channels
    except hbf.InputError as error:
        assert "map.csv" in str(error)


def test_a_rate_that_contradicts_the_times_is_refused(tmp_path):
    with pytest.raises(hbf.InputError, match="30 frames a second"):
        feed(text(), tmp_path, rate=25)


def test_a_dropout_written_as_zero_volts_is_lost_with_its_angle(tmp_path):
    frames = list(feed(text().replace(f"{FRAMES[20][1][9]:.9f}", "0"), tmp_path))
    assert np.argwhere(np.isnan(np.vstack([rows for _, rows in frames]))).tolist() == [[20, 6], [20, 9]]


@pytest.mark.parametrize("shortest", [1e-6, 1e-3])
def test_a_solvers_variable_steps_are_resampled(shortest, tmp_path):
    """The voltage falls along a straight line, and jumps at 1 s, which the solver writes twice."""
    growing = np.minimum(shortest * 2.0 ** np.arange(40), 0.3).cumsum()
    times = np.r_[0, growing[growing < 1], 1]
    rows = [f"{start + t:.9f},{1 - 0.01 * (start + t) - 0.1 * start:.9f}\n" for start in (0, 1) for t in times]
    (tmp_path / "solver.csv").write_text("time,vm_5\n" + "".join(rows))
    feed, seconds = hbf.Feed("case9", tmp_path / "solver.csv"), np.arange(121) / 60
    np.testing.assert_allclose([packets.item() for _, packets in feed], 1 - 0.01 * seconds - 0.1 * (seconds > 1))
    assert "resampled" in feed.warnings[0]


def test_whatever_is_dropped_is_counted_and_named(tmp_path):
    lines = (
        text(values=lambda r: np.r_[r[:8], np.nan, r[9]]).replace(f"{FRAMES[20][1][1]:.9f}", "I/O Timeout").split("\n")
    )
    lines[5], lines[9] = "########," + lines[5].partition(",")[2], lines[9].partition(",")[0] + ",0" * 10
    frames = list(opened := feed("\n".join(lines), tmp_path))
    assert sum(np.isfinite(rows).any() for _, rows in frames) == len(FRAMES) - 2
    for words in (
        "left out: 1, at line 6",
        "delta_2 (1, as 'I/O Timeout' in line 22)",
        "freq_1 (1)",
        "at all for va_9",
    ):
        assert words in " ".join(opened.warnings)


@pytest.mark.parametrize("writer", ["excel", "parquet"])
def test_binary_tables_give_the_same_frames(writer, tmp_path):
    table = pd.read_csv(io.StringIO(text(stamp("%Y-%m-%d %H:%M:%S.%f"))), parse_dates=["time"], index_col="time")
    getattr(table, f"to_{writer}")(path := tmp_path / f"r.{writer.replace('excel', 'xlsx')}")
    assert_clean(opened := hbf.Feed("case9", path))
    assert opened.time_of_day == pytest.approx(86_399 + FRAMES[0][0] / 30, abs=1e-3)
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(hbf.InputError, match="not a readable"):
        hbf.Feed("case9", path)


def test_a_workbook_that_unpacks_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("grid_hbf._sheets._UNPACKED_MB", 1)
    with zipfile.ZipFile(tmp_path / "r.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 2_000_000)
    with pytest.raises(hbf.InputError, match="limit of 1 MB"):
        hbf.Feed("case9", tmp_path / "r.xlsx")


@pytest.mark.parametrize("form", ["ASCII", "BINARY32"])
def test_comtrade_is_scaled_to_primary_values(form, tmp_path):
    counts = [(k + 1, round(1e6 * k / 30), 1000 + k, -500 * k - 1) for k in range(40)]
    channels = ["1,vm_5,,,kV,0.001,0,0,-99999,99998,2,1,S", "2,va_5,,,deg,0.002,1,0,-99999,99998,1,1,P"]
    head = ["GRID,PDC,2013", "2,2A,0D", *channels, "60", "1", "30,40", *["17/05/2024,13:45:00.000000"] * 2, form, "1"]
    (tmp_path / "r.cfg").write_text("\n".join(head) + "\n")
    pack = (lambda row: struct.pack("<IIii", *row)) if form != "ASCII" else lambda row: f"{str(row)[1:-1]}\n".encode()
    (tmp_path / "r.dat").write_bytes(b"".join(map(pack, counts)))
    (tmp_path / "map.csv").write_text("name,channel,base\nvm_5,vm_5,2\nva_5,va_5,\n")
    rows = np.vstack([rows for _, rows in hbf.Feed("case9", tmp_path / "r.dat", channel_map=tmp_path / "map.csv")])
    np.testing.assert_allclose(rows, [(size / 1000, 1 + 0.002 * angle) for _, _, size, angle in counts])


@pytest.mark.parametrize("names", [("Bus 5 Voltage Real (pu)", "Bus 5 Voltage Imag (pu)"), ("vr_5", "vi_5")])
def test_rectangular_phasors_are_read(names, tmp_path):
    def parts(row):
        return row[9] * np.cos(np.radians(row[6])), row[9] * np.sin(np.radians(row[6]))

    (tmp_path / "r.csv").write_text(text(names=names, values=parts))
    write_draft_map("case9", tmp_path / "r.csv", tmp_path / "map.csv")
    opened = hbf.Feed("case9", tmp_path / "r.csv", channel_map=tmp_path / "map.csv")
    assert opened.model.channels == ["vm_5", "va_5"]
    np.testing.assert_allclose(np.vstack([rows for _, rows in opened]), [row[[9, 6]] for _, row in FRAMES], atol=1e-6)


def test_a_draft_map_guesses_only_what_is_right(tmp_path):
    right = {
        "BUS 4 V+ Angle": "va_4",
        "BUS 4 V+": "vm_4",
        "BUS_5:V1A": "va_5",
        "BUS_5:V1M": "vm_5",
        "Bus6VoltageAngle": "va_6",
    }
    others = [
        "Riverside V1 Angle",
        "Bus 1.8kV Voltage Angle",
        "Hill 2kV Magnitude",
        "PMU 3 Voltage Angle",
        "Bus 7 V0 Angle",
    ]
    others += [
        "Bus 7 V- Magnitude",
        "Bus 8 I+ Angle",
        "Bus 8 Negative Sequence Voltage",
        "Bus 9 VB Angle",
        "Bus 4 Phase A Angle",
    ]
    (tmp_path / "r.csv").write_text(text(names=[*others, *right], values=lambda _: np.ones(15)))
    write_draft_map("case9", tmp_path / "r.csv", tmp_path / "map.csv")
    assert pd.read_csv(tmp_path / "map.csv", index_col="name").channel.dropna().to_dict() == right
