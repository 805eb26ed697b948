"""Turns the command line, or a choice from the menu, into something to play."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import grid_hbf as hbf

from .actions import with_channel_as_attacks
from .live import LiveFeed
from .players import LONGEST_RUN

_DEMO = "paper-attack"
_LIVE_SCHEME = "c37118://"
_LARGE_CASES = {"case1354pegase": "PEGASE, 1354 buses, 260 machines"}
_GRID_OPTIONS = ("machines", "hz", "dynamics", "loads", "agc")  # the options of `Feed` that a scenario has too
_QUIET_AMBIENT = 0.01  # the share by which the loads of a quiet grid drift


@dataclass(frozen=True)
class Programme:
    """What to play: a scenario, a recording or stream, or a saved run.

    `open` is called on the run's thread, because building a large case takes a while. That of a live source takes
    the `wait` of `Feed`.
    """

    title: str
    open: Callable[..., hbf.Scenario | hbf.Feed | hbf.Result]
    choice: str | None = None  # its entry in the menu
    detector: str | None = None  # replaces the scenario's own
    sensors: str | tuple[str, ...] | None = None  # likewise
    is_live: bool = False


def menu() -> dict[str, str]:
    """Return everything that the page may ask for by name, with its label."""
    labels = {}
    for name, description in (hbf.named_cases() | _LARGE_CASES).items():
        labels[name] = f"{name} ({description})"
    for name, example in hbf.gallery().items():
        if not example.is_script:
            labels[name] = f"Scenario: {name}"
    return labels


def from_menu(name: str) -> Programme:
    """Return the programme for an entry of the menu: a scenario from the gallery, or a quiet grid."""
    if name not in menu():
        raise hbf.InputError("Choose a grid or a scenario from the list.")
    example = hbf.gallery().get(name)
    if example:
        return Programme(example.description, lambda: _load_example(example.path), choice=name)
    return Programme(name, lambda: quiet_scenario(name), choice=name)


def from_command(target: str | None, source: str | None, **options: Any) -> Programme:
    """Return the programme for the command line's arguments.

    They are checked at once, so that a mistake ends the command instead of appearing on the page. A live
    source is checked by its run, which may have to wait for it.
    """
    if source:
        return _from_source(target, source, options)
    if target is None:
        return _endless_demo()
    if Path(target).is_dir():
        result = hbf.Result.load(target)
        return Programme(f"Saved run {Path(target).resolve().name}", lambda: result)

    overrides = {name: options[name] for name in _GRID_OPTIONS if options.get(name)}
    if target in menu() and not overrides:
        return from_menu(target)
    if target.lower().endswith((".toml", ".py")) or target in hbf.gallery():
        scenario = hbf.Scenario.load(target).replace(**overrides)
    else:
        scenario = quiet_scenario(target, **overrides)
    scenario.check()
    return Programme(scenario.description or Path(target).name, lambda: scenario)


def _from_source(case: str | None, source: str, options: dict[str, Any]) -> Programme:
    if not case:
        raise hbf.InputError("--source needs a case: grid-hbf dashboard CASE --source SOURCE.")

    is_live = source.lower().startswith(_LIVE_SCHEME)
    open_feed = partial(LiveFeed if is_live else hbf.Feed, case, source, **options)
    if not is_live:
        open_feed().close()  # raises InputError if it cannot be opened
    source_name = source.rpartition("/")[2]
    return Programme(f"{source_name} on {Path(case).name}", open_feed, is_live=is_live)


def _endless_demo() -> Programme:
    example = hbf.gallery()[_DEMO]
    return Programme(
        example.description,
        lambda: _load_example(example.path).replace(duration=LONGEST_RUN),
        choice=_DEMO,
    )


def _load_example(path: Path) -> hbf.Scenario:
    return with_channel_as_attacks(hbf.Scenario.load(path))


def quiet_scenario(case: Any, **fields: Any) -> hbf.Scenario:
    """Return a scenario in which the loads drift and nothing else happens, for the visitor to attack."""
    return hbf.Scenario(case, duration=LONGEST_RUN, ambient=_QUIET_AMBIENT, **fields)


def with_detector(scenario: hbf.Scenario, detector: str) -> hbf.Scenario:
    """Return the scenario with another detector."""
    return scenario.replace(monitor=scenario.monitor.replace(detector=detector))


def with_sensors(scenario: hbf.Scenario, sensors: str | tuple[str, ...]) -> hbf.Scenario:
    """Return the scenario with other sensors. It keeps the noise of kinds ("va"), but not of channels ("va_4")."""
    noise_by_kind = {name: sigma for name, sigma in scenario.noise.items() if "_" not in name}
    return scenario.replace(sensors=sensors, noise=noise_by_kind)
