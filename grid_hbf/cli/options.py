"""The arguments and options that several commands share, and the reading of their values."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from .._errors import InputError

if TYPE_CHECKING:
    from ..runs import Scenario

_QUOTED_CHARACTERS = 40  # of a value that is refused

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
RecordedRate = Annotated[float | None, Option(min=1, help="A recording's frames per second, if its times mislead.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="A new folder for the data and the report.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Seed = Annotated[int | None, Option(help="Replaces the scenario's seed.")]
Workers = Annotated[int | None, Option(help="Local processes; by default one for each core.")]
Duration = Annotated[float | None, Option(min=0, metavar="SECONDS", help="Stop after this long.")]


def with_seed(scenario: "Scenario", seed: int | None) -> "Scenario":
    """Return the scenario with the value of --seed, if that was given."""
    return scenario if seed is None else scenario.replace(seed=seed)


def parse_pairs(entries: list[str] | None, option: str) -> dict[str, str]:
    """Read the NAME=VALUE entries of a repeated option."""
    pairs = {}
    for entry in entries or []:
        name, _, value = entry.partition("=")
        if not name or not value:
            raise InputError(f"{option} takes NAME=VALUE.")
        pairs[name.strip()] = value
    return pairs


def parse_noise(entries: list[str] | None) -> dict[str, float]:
    """Read the entries of --noise, such as "va=0.1"."""
    pairs = parse_pairs(entries, "--noise")
    return {name: _parse_number(sigma, "--noise") for name, sigma in pairs.items()}


def parse_loads(entries: list[str] | None) -> dict[str, list[float]] | None:
    """Read the entries of --loads: "0.3,0.4,0.3" is for both powers, and "q=1,0,0" for one."""
    loads = {}
    for entry in entries or []:
        power, _, text = entry.rpartition("=")
        shares = [_parse_number(share, "--loads") for share in text.split(",")]
        if power:
            loads[power.strip().lower()] = shares
        else:
            loads["p"] = shares
            loads["q"] = shares
    return loads or None


def parse_buses(text: str, option: str) -> list[int]:
    """Read bus numbers with commas or spaces between them."""
    words = text.replace(",", " ").split()
    if not all(word.isdecimal() for word in words):
        raise InputError(f"{option} takes bus numbers with commas between them, not '{text[:_QUOTED_CHARACTERS]}'.")
    return [int(word) for word in words]


def _parse_number(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option}: '{text}' is not a number.") from None
