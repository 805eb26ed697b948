"""The commands, which are thin layers over the library.

Each one's docstring is its help text, and each imports what it needs only when it runs.
"""

import math
import os
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from .. import __version__
from .._errors import InputError
from .options import (
    Agc,
    Announced,
    Case,
    Duration,
    Dynamics,
    Hz,
    Json,
    Loads,
    Machines,
    Map,
    Out,
    Rate,
    RecordedRate,
    ScenarioName,
    Seed,
    Source,
    Workers,
    parse_buses,
    parse_loads,
    parse_noise,
    parse_pairs,
    with_seed,
)
from .output import graceful_stop, note, progress_bar, say, say_json, say_table, warn

_INTERRUPTED_STATUS = 130  # what a shell reports for a command that Ctrl-C ended
_WORST_ATTACK_SECONDS = 10.0

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"grid-hbf {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[bool, Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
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
    url: Annotated[
        str | None, Option("--url", metavar="URL", help="The address at which a proxy offers the page.")
    ] = None,
) -> None:
    """Watch a grid live, and attack it."""
    from grid_hbf.dashboards import serve

    serve(
        target,
        host=host,
        port=port,
        open_browser=browser,
        token=token,
        source=source,
        machines=machines,
        channel_map=channel_map,
        hz=hz,
        dynamics=dynamics,
        loads=parse_loads(loads),
        agc=agc,
        announced=announced,
        url=url,
    )
    os._exit(0)  # a thread may be deep in the design of a large filter, which neither stops nor survives a shutdown


@app.command()
def cases() -> None:
    """List the named cases and the scenario gallery."""
    from .._gallery import NAMED_CASES, gallery

    examples = list(gallery().values())
    scenarios = [(example.name, example.description) for example in examples if not example.is_script]
    scripts = [(example.path.name, example.description) for example in examples if example.is_script]
    say_table(
        "Cases (ieee14 and 14 work too, and so does any name in pandapower.networks)",
        ("Name", "Grid"),
        NAMED_CASES.items(),
    )
    say_table("Scenarios (grid-hbf run NAME, or grid-hbf dashboard NAME)", ("Name", "Shows"), scenarios)
    say_table("Scripts (python FILE)", ("File", "Shows"), scripts)
    say(f"\nThe scenarios and scripts are in {examples[0].path.parent}")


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

    shares = parse_loads(loads)
    built = build_model(case, machines, rate, sensors=sensors, hz=hz, dynamics=dynamics, loads=shares, agc=agc)
    facts = model_facts(built, detectability)
    if as_json:
        say_json(facts)
    else:
        show_model(facts)
    warn(facts["warnings"], in_full=True)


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

    kept_buses = parse_buses(keep, "--keep")
    built = build_model(case, machines, rate, hz=hz, dynamics=dynamics, loads=parse_loads(loads))
    with progress_bar("Placing") as progress, suitable_threads(built):
        placement = place_sensors(built, count, keep=kept_buses, progress=progress)
    if as_json:
        say_json(
            {
                "buses": placement.buses,
                "sensors": placement.sensors,
                "steps": placement.steps,
                "warnings": built.warnings,
            }
        )
    else:
        show_placement(placement)
    warn(built.warnings, in_full=True)


@app.command()
def run(scenario: ScenarioName, seed: Seed = None, out: Out = None, as_json: Json = False) -> None:
    """Simulate a scenario and print the alarms."""
    from .._files import new_folder
    from ..runs.interface import Result, Scenario, conclude_folder
    from ..runs.running import run_scenario
    from .outcome import print_result

    loaded = Scenario.load(scenario)
    folder = new_folder(out) if out else nullcontext()
    with folder as draft, progress_bar("Simulating") as progress:
        played = with_seed(loaded, seed)
        result = Result(*run_scenario(played, folder=draft, thin=True, progress=progress))
        if draft:
            conclude_folder(result, draft)
    print_result(result, out, as_json)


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
    rate: RecordedRate = None,
    false_alarms_per_hour: float = 0.01,
    ambient: Annotated[float, Option(help="The share by which loads are expected to drift.")] = 0.01,
    noise: Annotated[list[str] | None, Option(metavar="KIND=SIGMA", help="Sensor noise, as in va=0.1.")] = None,
    detector: Annotated[str, Option(help="monitor, paper, unscented or chi-square.")] = "monitor",
    suspect: Annotated[list[int] | None, Option(metavar="BUS", help="A suspect for the paper's filter.")] = None,
    duration: Duration = None,
    agc: Agc = None,
    announced: Announced = None,
    unattended: Annotated[
        bool, Option("--unattended", help="Wait for the stream, never give up, and go on in --out.")
    ] = False,
    keep_days: Annotated[
        float | None, Option(metavar="DAYS", help="Delete older measurements, but not those around events.")
    ] = None,
    notify: Annotated[
        str | None, Option(metavar="URL", envvar="GRID_HBF_NOTIFY", help="POST each piece of news there, as JSON.")
    ] = None,
) -> None:
    """Run the monitor on a recording or a live stream."""
    from ..service.webhook import Webhook
    from ..simulation import MonitorSettings
    from ..streams.feed import write_draft_map
    from .monitoring import Job, monitor_once, monitor_unattended

    if draft_map:
        guessed, signals = write_draft_map(case, source, draft_map)
        say(f"Wrote {draft_map}: {guessed} of {signals} signals have a channel. Check it, then pass it with --map.")
        return
    if as_json and jsonl:
        raise InputError("Choose either --json or --jsonl.")
    if keep_days is not None and not (unattended and out):
        raise InputError("--keep-days needs --unattended and --out.")
    if keep_days is not None and not 0 < keep_days < math.inf:
        raise InputError(f"--keep-days takes a number of days above zero, such as 30 or 0.5, not {keep_days:g}.")
    settings = MonitorSettings(
        detector=detector, false_alarms_per_hour=false_alarms_per_hour, ambient=ambient, buses=suspect or ()
    )
    feed_options = {
        "machines": machines,
        "channel_map": channel_map,
        "hz": hz,
        "rate": rate,
        "noise": parse_noise(noise),
        "dynamics": dynamics,
        "loads": parse_loads(loads),
        "agc": agc,
        "announced": announced,
    }
    webhook = None if notify is None else Webhook(notify)
    job = Job(case, source, feed_options, settings, out, as_json, jsonl, duration or math.inf, webhook)
    if unattended:
        monitor_unattended(job, keep_days)
    else:
        monitor_once(job)


@app.command()
def study(
    scenario: ScenarioName,
    runs: Annotated[int, Option(help="Runs for each point of the sweep.")],
    sweep: Annotated[
        list[str] | None, Option(metavar="KEY=V1,V2", help="As in attack.mw=10,20; may be repeated.")
    ] = None,
    workers: Workers = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask cluster instead.")] = None,
    detectors: Annotated[str | None, Option(help="With commas; by default monitor,paper,chi-square.")] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Keeps each finished run; the same command resumes.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Monte Carlo runs and sweeps of a scenario."""
    from ..runs import Scenario
    from ..studies.study import run_study
    from ..studies.sweep import parse_values
    from ..studies.tables import summary

    values = {key: parse_values(text) for key, text in parse_pairs(sweep, "--sweep").items()}
    names = [name.strip() for name in detectors.split(",")] if detectors else None
    try:
        with progress_bar("Running") as progress, graceful_stop(at_once=True):
            results = run_study(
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
        raise typer.Exit(_INTERRUPTED_STATUS) from None
    if as_json:
        say_json(results.to_dict())
    else:
        say_table("Results, with 95 % confidence intervals", *summary(results.metrics))
    warn(results.warnings)
    if out:
        note(f"Wrote {out / 'report.html'}")


@app.command()
def dataset(
    scenario: ScenarioName,
    runs: Annotated[int, Option(help="Each has the next seed.")],
    out: Annotated[Path, Option(metavar="DIR", help="A new folder for data.npz and runs.csv.")],
    workers: Workers = None,
    seed: Seed = None,
) -> None:
    """Write labelled runs of a scenario, to train a detector on."""
    from ..runs import Scenario
    from ..studies import make_dataset

    loaded = with_seed(Scenario.load(scenario), seed)
    warn([*loaded.check(), *loaded.model.warnings])
    with progress_bar("Simulating") as progress, graceful_stop(at_once=True):
        make_dataset(loaded, runs, out=out, workers=workers, progress=progress)
    say(f"Wrote {out / 'data.npz'}, and what each run drew to {out / 'runs.csv'}.")


@app.command()
def worst_attack(
    target: Annotated[str, Argument(metavar="CASE | SCENARIO", help="A scenario gives the grid and its sensors.")],
    mw: Annotated[float, Option(help="The most that the attacker can switch on or off, in all.")],
    start: Annotated[float, Option(metavar="SECONDS")] = 2.0,
    stop: Annotated[float | None, Option(metavar="SECONDS", help="By default 10 s after the start.")] = None,
    buses: Annotated[str, Option(metavar="4,9", help="Where the attacker is; by default at every load.")] = "",
    unseen: Annotated[bool, Option("--unseen", help="The worst that the monitor is unlikely to notice.")] = False,
    out: Annotated[Path | None, Option(metavar="FILE.toml", help="Save it as a new scenario.")] = None,
    machines: Machines = None,
    sensors: Annotated[str | None, Option(help="rotor, pmu, pmu-machines, all, pmu_4, or channels.")] = None,
    as_json: Json = False,
) -> None:
    """Work out the attack that moves a frequency furthest, and play it."""
    from .._files import require_absent
    from . import worst
    from .outcome import print_alarms_and_harm

    if out:
        require_absent(out)  # before the work, which may take minutes
    base = worst.base_scenario(target, machines=machines, sensors=sensors)
    suspects = parse_buses(buses, "--buses") or None
    stop = start + _WORST_ATTACK_SECONDS if stop is None else stop
    with progress_bar("Simulating") as progress:
        scenario = worst.with_worst_attack(base, mw, start, stop, suspects, unseen)
        if out:
            scenario.save(out)
        result, facts = worst.played(scenario, progress)
    warn(result.warnings)
    if as_json:
        say_json(facts | result.to_dict())
    else:
        say(worst.in_words(scenario, facts))
        print_alarms_and_harm(result)
    if out:
        note(f"Wrote {out}, which 'grid-hbf run' and 'grid-hbf dashboard' play.")


@app.command()
def paper(
    runs: Annotated[int, Option(min=1, max=100_000, help="Monte Carlo runs of each experiment.")] = 1000,
    out: Annotated[Path, Option(metavar="DIR", help="A new folder for the figures.")] = Path("paper-results"),
    workers: Annotated[int | None, Option(min=1, max=256)] = None,
) -> None:
    """Redraw the experiments of the paper's section 6."""
    from ..studies.paper_report import CLAIM_HEADINGS, reproduce

    with progress_bar("Running") as progress:
        claims = reproduce(runs, out, workers, progress)
    say_table("The paper's claims", CLAIM_HEADINGS, claims)
    note(f"Wrote {out / 'report.html'}")


@app.command()
def record(
    source: Annotated[str, Argument(metavar="SOURCE", help="c37118://HOST:PORT, or a file of raw frames or a pcap.")],
    out: Annotated[Path, Option(metavar="FILE.csv")],
    duration: Duration = None,
) -> None:
    """Write a C37.118 stream or capture to a CSV file."""
    from ..streams.archive import record as write_recording
    from ..streams.phasor_source import PhasorSource

    opened = PhasorSource(source)
    with graceful_stop() as stopped:
        frames = write_recording(opened, out, duration or math.inf, stopped, note)
    warn(opened.warnings, in_full=True)
    say(f"Wrote {frames} frames to {out}.")


@app.command()
def stream(
    scenario: Annotated[
        str, Argument(metavar="SCENARIO | RECORDING", help="A scenario, or any file that 'monitor' reads.")
    ],
    port: Annotated[int, Option(min=0, max=65535, help="For both TCP and UDP.")] = 4712,
    seed: Seed = None,
    speed: Annotated[float, Option(min=0.01, max=1000, help="A multiple of real time.")] = 1.0,
    rate: RecordedRate = None,
) -> None:
    """Serve a scenario or replay a recording as a C37.118 PMU, on loopback."""
    from .streaming import serve_stream

    serve_stream(scenario, port, speed, seed, rate)
