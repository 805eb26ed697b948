"""The work of the command `stream`, which serves a scenario or a recording."""

import os
from pathlib import Path

from .._errors import InputError
from .._files import read_text
from .._gallery import gallery
from ..runs import Scenario
from ..runs.running import suitable_threads
from ..simulation import Simulation
from ..simulation.scenario_file import parse_toml
from ..streams.encoders import Encoder
from ..streams.feed import MEASUREMENTS_FILE
from ..streams.replay import Replay
from ..streams.server import PmuServer
from .options import with_seed
from .output import graceful_stop, say, warn

_LARGEST_UNNAMED_SCENARIO_MB = 1.0  # a larger file is no scenario, unless its name says so


def serve_stream(source: str, port: int, speed: float, seed: int | None, rate: float | None) -> None:
    if _is_scenario(source, has_seed=seed is not None):
        if rate is not None:
            raise InputError("--rate is for a recording. A scenario states its own rate.")
        scenario = with_seed(Scenario.load(source), seed)
        _serve_scenario(scenario, port, speed)
    elif seed is not None:
        raise InputError(f"--seed is for a scenario, and {source} is a recording.")
    else:
        _serve_recording(source, port, speed, rate)


def _is_scenario(source: str, has_seed: bool) -> bool:
    """Tell a scenario from a recording. A run folder holds both, and is a recording unless it is to have a new seed."""
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's own raises for an unknown user)
    if source in gallery() or path.suffix.lower() in (".toml", ".py"):
        return True
    if os.path.isdir(path):  # noqa: PTH112 (it never raises)
        return (path / "scenario.toml").is_file() and (has_seed or not (path / MEASUREMENTS_FILE).is_file())
    if not os.path.isfile(path):  # noqa: PTH113
        return "://" not in source  # the scenario's error suggests a name
    try:
        return "case" in parse_toml(read_text(path, _LARGEST_UNNAMED_SCENARIO_MB), source)
    except InputError:
        return False


def _serve_scenario(scenario: Scenario, port: int, speed: float) -> None:
    simulation = Simulation(scenario)
    frames = enumerate(sample.packets for sample in simulation)
    with suitable_threads(simulation.model):
        _serve(PmuServer(Encoder(simulation.model), frames, port), simulation.model.name, speed)
    ending = "stopped" if simulation.outcome == "running" else simulation.outcome
    say(f"{ending.capitalize()} at {simulation.time:.2f} s.")


def _serve_recording(recording: str, port: int, speed: float, rate: float | None) -> None:
    replay = Replay(recording, rate)
    first_warnings = replay.warnings
    warn(first_warnings, in_full=True)
    server = PmuServer(replay.encoder, replay, port)
    was_stopped = _serve(server, recording, speed)
    warn([warning for warning in replay.warnings if warning not in first_warnings], in_full=True)
    say(f"{'Stopped' if was_stopped else 'Completed'} at {server.time:.2f} s.")


def _serve(server: PmuServer, name: str, speed: float) -> bool:
    """Serve to the end, and return whether a signal brought that about."""
    with graceful_stop() as stopped:
        say(f"Serving {name} at c37118://127.0.0.1:{server.port}. It starts when a client asks for data.")
        server.serve(speed, stopped)
        return stopped()
