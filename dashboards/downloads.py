"""What the visitor did, as files. The data are made by playing the scenario again, so nothing piles up meanwhile."""

import csv
import io
import tempfile
import threading
import zipfile
from pathlib import Path

import numpy as np

import grid_hbf as hbf

from .console import Console
from .players import FeedPlayer
from .wording import told

_MAX_VALUES = 3e7
_one_at_a_time = threading.Lock()


def scenario_file(console: Console) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        _played(console).save(Path(folder, "scenario.toml"), copy_inputs=True)
        return (
            Path(folder, "scenario.toml").read_bytes().replace(b'= "inputs/', b'= "')
        )  # beside the visitor's own files


def run_archive(console: Console) -> bytes:
    scenario = _played(console)
    width = 10 * len(scenario.model.channels) + 3 * len(scenario.model.load_buses)
    if scenario.duration * scenario.rate * width > _MAX_VALUES:
        raise hbf.InputError(
            "This run is too long to pack here. Download the scenario, then use: grid-hbf run scenario.toml --out run"
        )
    if not _one_at_a_time.acquire(blocking=False):
        raise hbf.InputError("Another download is being packed. Try again in a moment.")
    try:
        with (
            tempfile.TemporaryDirectory() as folder,
            zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive,
        ):
            scenario.run().save(Path(folder, "run"))
            for file in sorted(Path(folder).rglob("*.*")):
                archive.write(file, file.relative_to(folder))
    finally:
        _one_at_a_time.release()
    return packed.getvalue()


def events_file(console: Console) -> bytes:
    run, text = console.run, io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(
        [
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
        ]
    )
    for event in run.events:
        facts, summary = event.to_dict(), told(event, run.player.time_of_day if run.player else None)
        buses = " ".join(map(str, event.buses or event.branch or [event.bus] * (event.bus is not None)))
        sizes = facts.get("mw"), *facts.get("interval", (None, None))
        head = (facts[name] for name in ("number", "kind", "start", "alarm", "stop"))
        writer.writerow(
            [*head, buses, *sizes, event.rival, event.rival_odds, event.number in run.acknowledged, summary]
        )
    return text.getvalue().encode("utf-8-sig")


def recent_data(console: Console) -> bytes:
    """As a recording that `grid-hbf monitor` reads."""
    if not isinstance(player := console.run.player, FeedPlayer) or not (rows := player.recent.copy()):
        raise hbf.InputError("No data have come from a recording or a stream yet.")
    table, text = np.array(rows), io.StringIO()
    table[:, 0] += player.epoch
    np.savetxt(text, table, "%.7f", ",", header=",".join(["time", *player.grid["channels"]]), comments="")
    return text.getvalue().replace("nan", "").encode()


def _played(console: Console) -> hbf.Scenario:
    simulation = console.simulation()
    with console.run.lock:
        return simulation.scenario.replace(duration=max(simulation.time, 1 / simulation.model.rate))
