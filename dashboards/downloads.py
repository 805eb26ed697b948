"""What the visitor did, as files. The data are made by playing the scenario again, so nothing piles up meanwhile."""

import csv
import io
import tempfile
import threading
import zipfile
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

import grid_hbf as hbf

from .console import Console
from .players import FeedPlayer
from .run import Run
from .wording import describe_event

_MAX_VALUES = 3e7  # numbers in an archive, estimated from the next two
_VALUES_PER_CHANNEL = 10  # in each frame
_VALUES_PER_LOAD = 3  # in each frame
_EVENT_COLUMNS = (
    "event",
    "kind",
    "start_s",
    "alarm_s",
    "stop_s",
    "buses",
    "mw",
    "mw_low",
    "mw_high",
    "rival",
    "rival_odds",
    "acknowledged",
    "summary",
    "alarm_utc",
)
_packing = threading.Lock()  # the server packs one archive at a time


def scenario_file(console: Console) -> bytes:
    """Return the scenario so far as TOML. It expects the visitor's own files to lie beside it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenario.toml")
        _scenario_so_far(console).save(path, copy_inputs=True)
        return path.read_bytes().replace(b'= "inputs/', b'= "')


def run_archive(console: Console) -> bytes:
    """Return a zipped run folder of the scenario so far."""
    scenario = _scenario_so_far(console)
    model = scenario.model
    values_per_frame = _VALUES_PER_CHANNEL * len(model.channels) + _VALUES_PER_LOAD * len(model.load_buses)
    if scenario.duration * scenario.rate * values_per_frame > _MAX_VALUES:
        raise hbf.InputError(
            "This run is too long to pack here. Download the scenario, then use: grid-hbf run scenario.toml --out run"
        )
    if not _packing.acquire(blocking=False):
        raise hbf.InputError("Another download is being packed. Try again in a moment.")
    try:
        return _run_and_zip(scenario)
    finally:
        _packing.release()


def _run_and_zip(scenario: hbf.Scenario) -> bytes:
    packed = io.BytesIO()
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        scenario.run().save(Path(folder, "run"))
        for file in sorted(Path(folder).rglob("*.*")):
            archive.write(file, file.relative_to(folder))
    return packed.getvalue()


def _scenario_so_far(console: Console) -> hbf.Scenario:
    """Return the scenario with the visitor's actions, up to the present time and at least one frame long."""
    simulation = console.simulation()
    with console.run.lock:
        one_frame = 1 / simulation.model.rate
        return simulation.scenario.replace(duration=max(simulation.time, one_frame))


def events_file(console: Console) -> bytes:
    """Return the event log as CSV."""
    run = console.run
    text = io.StringIO()
    writer = csv.DictWriter(text, _EVENT_COLUMNS, lineterminator="\n")
    writer.writeheader()
    for event in run.events:
        writer.writerow(_event_row(event, run))
    return text.getvalue().encode("utf-8-sig")


def _event_row(event: hbf.Event, run: Run) -> dict[str, Any]:
    facts = event.to_dict()
    mw_low, mw_high = facts.get("interval", (None, None))
    buses = list(event.buses or event.branch or ())
    if not buses and event.bus is not None:
        buses = [event.bus]
    time_of_day = run.player.time_of_day if run.player else None
    return {
        "event": facts["number"],
        "kind": facts["kind"],
        "start_s": facts["start"],
        "alarm_s": facts["alarm"],
        "stop_s": facts["stop"],
        "buses": " ".join(map(str, buses)),
        "mw": facts.get("mw"),
        "mw_low": mw_low,
        "mw_high": mw_high,
        "rival": event.rival,
        "rival_odds": event.rival_odds,
        "acknowledged": event.number in run.acknowledged,
        "summary": describe_event(event, time_of_day),
        "alarm_utc": _date_and_time(event.alarm, run),
    }


def _date_and_time(seconds: float, run: Run) -> str:
    """Write a time of the run in ISO 8601, or return "" if its source states no date."""
    player = run.player
    if player is None or not player.epoch:
        return ""
    try:
        return datetime.fromtimestamp(player.epoch + seconds, UTC).isoformat(timespec="milliseconds")
    except (ValueError, OverflowError):  # a recording's clock may count past any calendar
        return ""


def recent_data(console: Console) -> bytes:
    """Return a source's latest packets as a recording that `grid-hbf monitor` reads."""
    player = console.run.player
    if not isinstance(player, FeedPlayer) or not player.recent_packets:
        raise hbf.InputError("No data have come from a recording or a stream yet.")
    table = np.array(player.recent_packets.copy())  # the run's thread goes on adding to the original
    table[:, 0] += player.epoch
    header = ",".join(["time", *player.grid["channels"]])
    text = io.StringIO()
    np.savetxt(text, table, fmt="%.7f", delimiter=",", header=header, comments="")
    return text.getvalue().replace("nan", "").encode()
