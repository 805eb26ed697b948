"""A soak of the unattended monitor, in real time: nothing that it reports may be lost, and its memory must stay flat.

A stream has an attack every 20 s. The source and the monitor are each killed at random moments, and the webhook
sometimes fails or hangs. One life of the monitor lasts for half of the soak. It exits with 1 if a target is missed.
"""

import argparse
import json
import math
import random
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from common import COMMAND, MEGABYTE, report

import grid_hbf as hbf
from grid_hbf.streams.phasor_source import PhasorSource

CASE = "case14"
RATE = 30
VICTIMS = (9, 4, 3, 14, 2)
ATTACK_MW = 20
FIRST_ATTACK = 10  # s into each life of the source
CYCLE = 20  # s
ATTACK_LASTS = 5  # s
KEEP_SECONDS = 120

SOURCE_LIFE = (20, 150)  # s, drawn evenly
SOURCE_ABSENCE = (0, 8)
MONITOR_LIFE = (1, 45)
LONG_LIFE_SHARE = 0.5
LONG_LIFE_BEGINS = 0.2  # as a share of the soak
WEBHOOK_SPELL = (3, 20)  # s for which it works, fails or hangs
WEBHOOK_MOODS = ("works", "works", "works", "fails", "hangs")
HANG_SECONDS = 12  # longer than the monitor waits
LAST_LIFE = 20  # s, with a webhook that works

TIMING = 1.0  # s by which an event's start may miss its attack's
WATCHED_AROUND = 2.0  # s before and after its start, for an attack to count as one that the monitor could see
MOST_GROWTH_MB = 5
LEAST_WATCHED_SHARE = 0.5  # of the attacks, or else "none was missed" would mean little


class Attack(NamedTuple):
    """An attack as it was served, in Unix time."""

    bus: int
    start: float
    stop: float


class Receiver(ThreadingHTTPServer):
    """A webhook whose `mood` changes. `taken` holds the news that it has accepted."""

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.mood = "works"
        self.taken: list[dict] = []
        self.turned_away = 0
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def change_moods(self, rng: random.Random, done: threading.Event) -> None:
        while not done.wait(rng.uniform(*WEBHOOK_SPELL)):
            self.mood = rng.choice(WEBHOOK_MOODS)
        self.mood = "works"


class _Handler(BaseHTTPRequestHandler):
    server: Receiver

    def do_POST(self) -> None:
        with suppress(OSError, ValueError):  # the monitor may be killed at any point of this
            news = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            mood = self.server.mood
            if mood == "works":
                self.server.taken.append(news)
            else:
                self.server.turned_away += 1
            if mood == "hangs":
                time.sleep(HANG_SECONDS)
            self.send_response(204 if mood == "works" else 503)
            self.end_headers()

    def log_message(self, *_: object) -> None:
        pass


class Source:
    """A stream that is killed again and again. `attacks` are those that it has served."""

    def __init__(self, work: Path) -> None:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._port = probe.getsockname()[1]
        self.url = f"c37118://127.0.0.1:{self._port}"
        self.attacks: list[Attack] = []
        self.lives = 0
        duration = SOURCE_LIFE[1] + CYCLE
        self._script = [
            hbf.LoadStep(bus=VICTIMS[cycle % len(VICTIMS)], mw=ATTACK_MW, start=start, stop=start + ATTACK_LASTS)
            for cycle, start in enumerate(range(FIRST_ATTACK, duration - ATTACK_LASTS, CYCLE))
        ]
        self._story = work / "story.toml"
        scenario = hbf.Scenario(CASE, duration=duration, rate=RATE, sensors="pmu", ambient=0.01, attacks=self._script)
        scenario.save(self._story)

    def live_and_die(self, rng: random.Random, done: threading.Event) -> None:
        while not done.is_set():
            self.lives += 1
            words = ["stream", self._story, "--port", self._port, "--seed", rng.randrange(10**6)]
            with subprocess.Popen([*COMMAND, *map(str, words)], stdout=subprocess.PIPE) as process:
                try:
                    process.stdout.readline()
                    zero = self._begin_story()
                    done.wait(rng.uniform(*SOURCE_LIFE))
                finally:
                    process.kill()
            lasted = time.time() - zero
            for step in self._script:
                if step.start < lasted:
                    self.attacks.append(Attack(step.bus, zero + step.start, zero + min(step.stop, lasted)))
            done.wait(rng.uniform(*SOURCE_ABSENCE))

    def _begin_story(self) -> float:
        """Ask for data, and return the first time stamp. If the monitor has asked sooner, that is slightly late."""
        with closing(PhasorSource(self.url)) as stream:
            return next(entry.time for entry in stream.rows() if entry)


class Monitors:
    """The lives of the monitor, and all that they have printed."""

    def __init__(self, work: Path, source_url: str, webhook_url: str) -> None:
        self.folder = work / "log"
        self.printed: list[dict] = []
        self.kills = 0
        self.faults: list[str] = []
        self._output = work / "output.jsonl"
        self._errors = work / "errors.txt"
        words = ["monitor", CASE, source_url, "--unattended", "--jsonl", "--out", self.folder]
        words += ["--keep-days", KEEP_SECONDS / 86_400, "--notify", webhook_url]
        self._command = [*COMMAND, *map(str, words)]

    def live(self, seconds: float, is_killed: bool = True) -> list[float]:
        """Run one life and check the folder after it. Return its megabytes, second by second."""
        megabytes = []
        end = time.monotonic() + seconds
        with self._output.open("wb") as output, self._errors.open("ab") as errors:
            process = psutil.Popen(self._command, stdout=output, stderr=errors)
            try:
                while time.monotonic() < end and process.poll() is None:
                    megabytes.append(process.memory_info().rss / MEGABYTE)
                    time.sleep(min(1, max(end - time.monotonic(), 0)))
                if process.poll() is not None:
                    self.faults.append(f"it gave up: {self._errors.read_text()[-300:]}")
                elif is_killed:
                    self.kills += 1
                else:
                    process.terminate()
                    process.wait(60)
            finally:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
                process.wait()
        lines = self._output.read_text().splitlines(keepends=True)
        self.printed += [json.loads(line) for line in lines if line.endswith("\n")]
        if self.printed:
            self._check_folder()
        return megabytes

    def journal(self) -> list[dict]:
        lines = (self.folder / "events.jsonl").read_text().splitlines(keepends=True)
        return [json.loads(line) for line in lines if line.endswith("\n")]

    def _check_folder(self) -> None:
        try:
            stored = Counter(event.number for event in hbf.Result.load(self.folder).events)
        except hbf.InputError as error:
            self.faults.append(str(error))
            return
        withdrawn = {news["number"] for news in self.journal() if news["update"] == "withdrawn"}
        reported = {news["number"] for news in self.printed if "number" in news} - withdrawn
        self.faults += [f"event {number} is there {stored[number]} times" for number in reported if stored[number] != 1]


def soak(monitors: Monitors, seconds: float, rng: random.Random) -> list[float]:
    """Kill the monitor again and again. Return the megabytes of its long life."""
    began = time.monotonic()
    long_life: list[float] = []
    while time.monotonic() - began < seconds:
        elapsed = time.monotonic() - began
        if not long_life and elapsed >= LONG_LIFE_BEGINS * seconds:
            long_life = monitors.live(LONG_LIFE_SHARE * seconds)
        else:
            until = seconds if long_life else LONG_LIFE_BEGINS * seconds
            monitors.live(min(rng.uniform(*MONITOR_LIFE), until - elapsed))
    return long_life


def check(what: str, figure: str, target: str, met: bool) -> bool:
    report(what, figure, target, met)
    return met


def check_news(monitors: Monitors, receiver: Receiver) -> list[bool]:
    journal = monitors.journal()
    by_id = {news["id"]: news for news in journal}
    unstored = [news for news in monitors.printed if by_id.get(news["id"]) != news]
    numbers = [news["number"] for news in journal if news["update"] == "new"]
    repeated_numbers = len(numbers) - len(set(numbers))
    delivered = list({news["id"]: news for news in receiver.taken}.values())
    repeats = len(receiver.taken) - len(delivered)
    return [
        check("Faults after a kill", "; ".join(monitors.faults[:3]) or "none", "none", not monitors.faults),
        check("Printed news not in the journal", f"{len(unstored)} of {len(monitors.printed)}", "0", not unstored),
        check(
            "Numbers used twice", f"{repeated_numbers} of {len(numbers)}", "0", bool(numbers) and not repeated_numbers
        ),
        check(
            "News at the webhook",
            f"{len(delivered)} of {len(journal)}, after {receiver.turned_away} failed POSTs, with {repeats} repeats",
            "all, in order",
            delivered == journal,
        ),
    ]


def check_events(monitors: Monitors, attacks: list[Attack]) -> list[bool]:
    """Set the folder's events against the script."""
    journal = monitors.journal()
    epoch = journal[0]["epoch"]
    statuses = [news for news in journal if "status" in news]
    spans = [
        (epoch + news["time"], epoch + following.get("last_seen", following["time"]))
        for news, following in pairwise(statuses)
        if news["status"] == "watching"
    ]
    watched = [
        attack
        for attack in attacks
        if any(start < attack.start - WATCHED_AROUND and attack.start + WATCHED_AROUND < end for start, end in spans)
    ]
    found = set()
    partly_seen = []
    false = []
    for event in hbf.Result.load(monitors.folder).events:
        begun = [attack for attack in attacks if abs(epoch + event.start - attack.start) < TIMING]
        named = [attack for attack in begun if attack.bus in event.buses and attack not in found]
        during = [attack for attack in attacks if attack.start < epoch + event.alarm < attack.stop + WATCHED_AROUND]
        if named:
            found.add(named[0])
        elif during and during[0] not in watched:
            partly_seen.append(event)
        else:
            false.append(event)
    missed = [attack for attack in watched if attack not in found]
    report("Events of attacks that were under way as a watch began or ended", str(len(partly_seen)))
    for label, events in (("partly seen", partly_seen), ("false", false)):
        for event in events:
            alarm = epoch + event.alarm
            into_watch = min((alarm - start for start, _ in spans if start <= alarm), default=0.0)
            after_attack = min((alarm - attack.start for attack in attacks if attack.start <= alarm), default=math.inf)
            print(f"  {label}, {into_watch:.1f} s into a watch and {after_attack:.1f} s after an attack began: {event}")
    is_enough = len(watched) >= LEAST_WATCHED_SHARE * len(attacks)
    return [
        check("Attacks that began while it watched", f"{len(watched)} of {len(attacks)}", "half", is_enough),
        check("Of those, missed or misplaced", str(len(missed)), "0", not missed),
        check("False events", str(len(false)), "0", not false),
    ]


def check_memory(megabytes: list[float]) -> bool:
    """The first quarter of the long life is left out, since its buffers are still filling."""
    quarters = [float(np.median(part)) for part in np.array_split(megabytes, 4)]
    figure = ", ".join(f"{quarter:.1f}" for quarter in quarters) + f" MB in the quarters of {len(megabytes)} s"
    return check("Memory", figure, f"{MOST_GROWTH_MB} MB of growth", quarters[-1] - quarters[1] < MOST_GROWTH_MB)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    source_rng, monitor_rng, webhook_rng = (random.Random(f"{options.seed} {part}") for part in range(3))

    with tempfile.TemporaryDirectory() as work, Receiver() as receiver:
        source = Source(Path(work))
        monitors = Monitors(Path(work), source.url, f"http://127.0.0.1:{receiver.server_port}/")
        done = threading.Event()
        threads = [
            threading.Thread(target=source.live_and_die, args=(source_rng, done)),
            threading.Thread(target=receiver.change_moods, args=(webhook_rng, done)),
        ]
        for thread in threads:
            thread.start()
        try:
            megabytes = soak(monitors, 60 * options.minutes, monitor_rng)
        finally:
            done.set()
            for thread in threads:
                thread.join()
        monitors.live(LAST_LIFE, is_killed=False)
        receiver.shutdown()

        report("Kills", f"{monitors.kills} of the monitor, {source.lives} of the source")
        verdicts = [*check_news(monitors, receiver), *check_events(monitors, source.attacks), check_memory(megabytes)]
    sys.exit(0 if all(verdicts) else 1)


if __name__ == "__main__":
    main()
