"""The commands: thin layers over the library."""

import math
import os
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from .. import __version__
from .._errors import InputError
from .output import graceful_stop, note, progress_bar, say, say_json, say_table, warn

if TYPE_CHECKING:
    from ..runs import Result

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)

Case = Annotated[
    str, Argument(metavar="CASE", help="A name such as case39, or a MATPOWER, PSS/E, IEEE or pandapower file.")
]
ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help="A TOML file, or a name from 'grid-hbf cases'.")]
Source = Annotated[str, Argument(metavar="SOURCE", help="A recording, a C37.118 capture, or c37118://HOST:PORT.")]
Machines = Annotated[Path | None, Option(metavar="FILE", help="Machine data: a CSV or .dyr file.")]
Map = Annotated[Path | None, Option("--map", metavar="FILE", help="Ties the source's names and units to channels.")]
Hz = Annotated[float | None, Option(metavar="50|60", help="The nominal frequency, if not the case's.")]
Dynamics = Annotated[str | None, Option(help="detailed (the default with a .dyr file) or classical.")]
Loads = Annotated[
    list[str] | None,
    Option(metavar="[p=|q=]Z,I,P", help="Loads' shares of constant impedance, current and power; may be repeated."),
]
Agc = Annotated[float | None, Option(metavar="SECONDS", help="The time constant of the grid's generation control.")]
Announced = Annotated[Path | None, Option(metavar="FILE", help="Benign changes, with the columns bus, mw and time.")]
Rate = Annotated[float, Option(help="Frames per second.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="A new folder for the data and the report.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Seed = Annotated[int | None, Option(help="Replaces the scenario's seed.")]
Duration = Annotated[float | None, Option(min=0, metavar="SECONDS", help="Stop after this long.")]


def _version(asked: bool) -> None:
    if asked:
        say(f"grid-hbf {__version__}")
        raise typer.Exit


@app.callback()
def _about(version: Annotated[bool, Option("--version", callback=_version, help="Show the version.")] = False) -> None:
    """Detect, locate and size load-altering attacks on power grids. Start with: grid-hbf dashboard"""


@app.command()
def dashboard(
    target: Annotated[str | None, Argument(metavar="[CASE | SCENARIO | RUN_FOLDER]")] = None,
    host: Annotated[str, Option(help="Any address but loopback needs a token.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535)] = 8050,
    browser: Annotated[bool, Option("--browser/--no-browser", help="Open the page.")] = True,
    token: Annotated[str | None, Option(envvar="GRID_HBF_TOKEN", help="By default a random one, where needed.")] = None,
    source: Annotated[str | None, Option(help="Watch a recording or c37118://HOST:PORT on CASE.")] = None,
    machines: Machines = None,
    channel_map: Map = None,
    hz: Hz = None,
    dynamics: Dynamics = None,
    loads: Loads = None,
    agc: Agc = None,
    announced: Announced = None,
) -> None:
    """Watch a grid live, and attack it."""
    from grid_hbf.dashboards import serve

    options: dict[str, Any] = {"machines": machines, "channel_map": channel_map, "hz": hz}
    options |= {"dynamics": dynamics, "loads": _shares(loads), "agc": agc, "announced": announced}
    serve(target, host=host, port=port, open_browser=browser, token=token, source=source, **options)
    os._exit(0)  # a thread may be deep in the design of a large filter, which neither stops nor survives a shutdown


@app.command()
def cases() -> None:
    """List the named cases and the scenario gallery."""
    from .._gallery import NAMED_CASES, gallery

    say_table(
        "Cases (ieee14 and 14 work too, and so does any name in pandapower.networks)",
        ("Name", "Grid"),
        NAMED_CASES.items(),
    )
    entries = gallery().values()
    say_table(
        "Scenarios (grid-hbf run NAME, or grid-hbf dashboard NAME)",
        ("Name", "Shows"),
        [(e.name, e.description) for e in entries if not e.is_script],
    )
    say_table(
        "Scripts (python FILE)", ("File", "Shows"), [(e.path.name, e.description) for e in entries if e.is_script]
    )
    say(f"\nThe scenarios and scripts are in {next(iter(entries)).path.parent}")


@app.command()
def model(
    case: Case,
    machines: Machines = None,
    hz: Hz = None,
    dynamics: Dynamics = None,
    loads: Loads = None,
    sensors: Annotated[str, Option(help="rotor, pmu, pmu-machines, all, pmu_4, or channels, with commas.")] = "rotor",
    rate: Rate = 60,
    detectability: Annotated[bool, Option(help="Work out what the monitor can see; slow on large grids.")] = True,
    as_json: Json = False,
    agc: Agc = None,
) -> None:
    """Show a case's machines and modes, where it is weak, and the attacks that can be seen."""
    from ..model import build_model
    from .describe import model_facts, show_model

    built = build_model(case, machines, rate, sensors=sensors, hz=hz, dynamics=dynamics, loads=_shares(loads), agc=agc)
    facts = model_facts(built, detectability)
    (say_json if as_json else show_model)(facts)
    warn(facts["warnings"])


@app.command()
def place(
    case: Case,
    count: Annotated[int, Option(metavar="K", help="How many PMUs there are in all.")],
    keep: Annotated[str, Option(metavar="4,9", help="Buses that have one already.")] = "",
    machines: Machines = None,
    hz: Hz = None,
    dynamics: Dynamics = None,
    loads: Loads = None,
    rate: Rate = 60,
    as_json: Json = False,
) -> None:
    """Choose the buses at which voltage PMUs see most."""
    from ..model import build_model
    from ..planning import place_sensors
    from ..runs.running import suitable_threads
    from .describe import show_placement

    if not all(word.isdecimal() for word in keep.replace(",", " ").split()):
        raise InputError(f"--keep takes bus numbers with commas between them, not '{keep[:40]}'.")
    built = build_model(case, machines, rate, hz=hz, dynamics=dynamics, loads=_shares(loads))
    with progress_bar("Placing") as progress, suitable_threads(built):
        found = place_sensors(built, count, keep=[*map(int, keep.replace(",", " ").split())], progress=progress)
    if as_json:
        say_json({"buses": found.buses, "sensors": found.sensors, "steps": found.steps, "warnings": built.warnings})
    else:
        show_placement(found)
    warn(built.warnings)


@app.command()
def run(scenario: ScenarioName, seed: Seed = None, out: Out = None, as_json: Json = False) -> None:
    """Simulate a scenario and print the alarms."""
    from .._files import new_folder
    from ..runs.interface import Result, Scenario, conclude_folder
    from ..runs.running import run_scenario

    loaded = Scenario.load(scenario)
    with new_folder(out) if out else nullcontext() as draft, progress_bar("Simulating") as progress:
        played = loaded if seed is None else loaded.replace(seed=seed)
        result = Result(*run_scenario(played, folder=draft, thin=True, progress=progress))
        if draft:
            conclude_folder(result, draft)
    _conclude(result, out, as_json)


@app.command()
def monitor(
    case: Case,
    source: Source,
    machines: Machines = None,
    channel_map: Map = None,
    out: Out = None,
    as_json: Json = False,
    jsonl: Annotated[bool, Option("--jsonl", help="Print events as they happen, as JSON Lines.")] = False,
    draft_map: Annotated[Path | None, Option(metavar="FILE", help="Write a map to fill in, and stop.")] = None,
    hz: Hz = None,
    dynamics: Dynamics = None,
    loads: Loads = None,
    rate: Annotated[float | None, Option(min=1, help="A recording's frames per second, if its times mislead.")] = None,
    false_alarms_per_hour: float = 0.01,
    ambient: Annotated[float, Option(help="The share by which loads are expected to drift.")] = 0.01,
    noise: Annotated[list[str] | None, Option(metavar="KIND=SIGMA", help="Sensor noise, as in va=0.1.")] = None,
    detector: Annotated[str, Option(help="monitor, paper, unscented or chi-square.")] = "monitor",
    suspect: Annotated[list[int] | None, Option(metavar="BUS", help="A suspect for the paper's filter.")] = None,
    duration: Duration = None,
    agc: Agc = None,
    announced: Announced = None,
) -> None:
    """Run the monitor on a recording or a live stream."""
    from .._files import new_folder, require_unused
    from ..simulation import MonitorSettings
    from ..streams.feed import Feed, write_draft_map
    from ..streams.monitoring import follow

    if draft_map:
        guessed, signals = write_draft_map(case, source, draft_map)
        say(f"Wrote {draft_map}: {guessed} of {signals} signals have a channel. Check it, then pass it with --map.")
        return
    if as_json and jsonl:
        raise InputError("Choose either --json or --jsonl.")
    settings = MonitorSettings(
        detector=detector, false_alarms_per_hour=false_alarms_per_hour, ambient=ambient, buses=suspect or ()
    )
    if out:
        require_unused(out)
    sigmas = {name: _number(value, "--noise") for name, value in _pairs(noise, "--noise").items()}
    grid: dict[str, Any] = {"machines": machines, "hz": hz, "dynamics": dynamics, "loads": _shares(loads)}
    feed = Feed(case, source, channel_map=channel_map, rate=rate, noise=sigmas, agc=agc, announced=announced, **grid)
    announce = say_json if jsonl else (lambda news: (note if as_json else say)(_in_words(news))) if feed.live else None
    if feed.live:
        note(f"Connected to {source}. Learning the operating point; Ctrl-C stops.")
    folder = new_folder(out, atomic=not feed.live) if out else nullcontext()
    with folder as draft, progress_bar("Monitoring") as progress, graceful_stop() as stopped:
        options: dict[str, Any] = {
            "announce": announce,
            "progress": None if feed.live else progress,
            "stopped": stopped,
        }
        result = follow(feed, settings, folder=draft, thin=True, duration=duration or math.inf, **options)
    if jsonl:
        warn(result.warnings)
    else:
        _conclude(result, out, as_json)


@app.command()
def study(
    scenario: ScenarioName,
    runs: Annotated[int, Option(help="Runs for each point of the sweep.")],
    sweep: Annotated[
        list[str] | None, Option(metavar="KEY=V1,V2", help="As in attack.mw=10,20; may be repeated.")
    ] = None,
    workers: Annotated[int | None, Option(help="Local processes; by default one for each core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask cluster instead.")] = None,
    detectors: Annotated[str | None, Option(help="With commas; by default monitor,paper,chi-square.")] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Keeps each finished run; the same command resumes.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Monte Carlo runs and sweeps of a scenario."""
    from ..runs import Scenario
    from ..studies.study import run_study, summary
    from ..studies.sweep import parse_values

    values = {key: parse_values(text) for key, text in _pairs(sweep, "--sweep").items()}
    names = [name.strip() for name in detectors.split(",")] if detectors else None
    try:
        with progress_bar("Running") as progress, graceful_stop(at_once=True):
            found = run_study(
                Scenario.load(scenario),
                runs,
                sweep=values,
                detectors=names,
                workers=workers,
                scheduler=scheduler,
                out=out,
                progress=progress,
            )
    except KeyboardInterrupt:
        kept = f"The finished runs are in {out}; the same command resumes." if out else "--out keeps finished runs."
        note(f"Interrupted. {kept}")
        raise typer.Exit(130) from None
    if as_json:
        say_json(found.to_dict())
    else:
        say_table("Results, with 95 % confidence intervals", *summary(found))
    warn(found.warnings)
    if out:
        note(f"Wrote {out / 'report.html'}")


@app.command()
def paper(
    runs: Annotated[int, Option(min=1, max=100_000, help="Monte Carlo runs of each experiment.")] = 1000,
    out: Annotated[Path, Option(metavar="DIR", help="A new folder for the figures.")] = Path("paper-results"),
    workers: Annotated[int | None, Option(min=1, max=256)] = None,
) -> None:
    """Redraw the experiments of the paper's section 6."""
    from ..studies.paper_report import reproduce

    with progress_bar("Running") as progress:
        claims = reproduce(runs, out, workers, progress)
    say_table("The paper's claims", ("Claim", "Holds", "Measured"), claims)
    note(f"Wrote {out / 'report.html'}")


@app.command()
def record(
    source: Annotated[str, Argument(metavar="SOURCE", help="c37118://HOST:PORT, or a file of raw frames or a pcap.")],
    out: Annotated[Path, Option(metavar="FILE.csv")],
    duration: Duration = None,
) -> None:
    """Write a C37.118 stream or capture to a CSV file."""
    from ..streams.archive import record as write
    from ..streams.phasor_source import PhasorSource

    opened = PhasorSource(source)
    with graceful_stop() as stopped:
        rows = write(opened, out, duration or math.inf, stopped, note)
    warn(opened.warnings)
    say(f"Wrote {rows} frames to {out}.")


@app.command()
def stream(
    scenario: ScenarioName,
    port: Annotated[int, Option(min=0, max=65535, help="For both TCP and UDP.")] = 4712,
    seed: Seed = None,
    speed: Annotated[float, Option(min=0.01, max=1000, help="A multiple of real time.")] = 1.0,
) -> None:
    """Serve a scenario as a C37.118 PMU, on loopback."""
    from ..runs import Scenario
    from ..runs.running import suitable_threads
    from ..simulation import Simulation
    from ..streams.server import PmuServer

    loaded = Scenario.load(scenario)
    simulation = Simulation(loaded if seed is None else loaded.replace(seed=seed))
    server = PmuServer(simulation, port)
    with graceful_stop() as stopped, suitable_threads(simulation.model):
        say(
            f"Serving {simulation.model.name} at c37118://127.0.0.1:{server.port}. It starts when a client asks for "
            "data."
        )
        server.serve(speed, stopped)
    ending = "stopped" if simulation.outcome == "running" else simulation.outcome
    say(f"{ending.capitalize()} at {simulation.time:.2f} s.")


def _conclude(result: "Result", out: Path | None, as_json: bool) -> None:
    from ..reports.wording import harm

    warn(result.warnings)
    if as_json:
        say_json(result.to_dict())
    else:
        say(f"{result.grid['name']}: {result.frames} frames, {result.outcome}.")
        for event in result.events:
            say(f"  Alarm at {event.alarm:.2f} s. {event}.")
        if not result.events:
            say("  No alarm.")
        if rows := harm(result.metrics):
            say("  " + " ".join(f"{name}: {value.rstrip('.')}." for name, value in rows))
    if out:
        note(f"Wrote {out / 'report.html'}")


def _in_words(news: dict[str, Any]) -> str:
    statuses = {"stale": "STALE: no credible data, so nothing is being monitored.", "watching": "Watching."}
    text = (
        statuses.get(news["status"], "") if "status" in news else f"{news['update'].capitalize()}: {news['summary']}."
    )
    return f"[{news['time']:9.2f} s] {text}"


def _pairs(entries: list[str] | None, option: str) -> dict[str, str]:
    pairs = [entry.partition("=") for entry in entries or []]
    if any(not name or not value for name, _, value in pairs):
        raise InputError(f"{option} takes NAME=VALUE.")
    return {name.strip(): value for name, _, value in pairs}


def _shares(entries: list[str] | None) -> dict[str, list[float]] | None:
    """ "0.3,0.4,0.3" is for both powers, and "q=1,0,0" for one."""
    loads: dict[str, list[float]] = {}
    for names, _, shares in (entry.rpartition("=") for entry in entries or []):
        values = [_number(share, "--loads") for share in shares.split(",")]
        loads |= dict.fromkeys([names.strip().lower()] if names else "pq", values)
    return loads or None


def _number(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option}: '{text}' is not a number.") from None
