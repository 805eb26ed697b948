"""The work of `grid-hbf worst-attack`: it computes the attack, plays it, and tells what happened."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._errors import InputError, listing
from .._gallery import gallery
from .._notes import Caution
from ..adversary import worst_attack
from ..monitor.priors import USUAL_DRIFT
from ..runs import Result, Scenario
from ..runs.running import run_scenario, suitable_threads
from ..simulation.settings import MAX_DURATION, MonitorSettings
from .output import warn

_AFTERMATH = 2.0  # s for which the scenario goes on after the attack


def base_scenario(target: str, **options: Any) -> Scenario:
    """Return the scenario of this name, or else a quiet one on this case. `options` that are not None replace keys."""
    given = {key: value for key, value in options.items() if value is not None}
    if target.lower().endswith(".toml") or target in gallery() or Path(target).is_dir():
        return Scenario.load(target).replace(**given)
    return Scenario(target, duration=_AFTERMATH, ambient=USUAL_DRIFT, **given)


def with_worst_attack(
    base: Scenario, mw: float, start: float, stop: float, buses: list[int] | None, unseen: bool
) -> Scenario:
    """Return the scenario with the worst attack in place of its own."""
    if stop + _AFTERMATH > MAX_DURATION:
        raise InputError(f"The attack must stop by {MAX_DURATION - _AFTERMATH:g} s, since a run lasts at most a day.")
    if unseen and base.monitor != MonitorSettings():
        warn([Caution("The attack hides from the monitor with its usual settings, not from the scenario's [monitor].")])
    with suitable_threads(base.model):
        attacks = worst_attack(base.model, mw, start=start, stop=stop, buses=buses, unseen=unseen)
    noun = "unseen attack" if unseen else "attack"
    description = f"The worst {noun} of at most {mw:g} MW"
    return base.replace(attacks=attacks, duration=stop + _AFTERMATH, description=description)


def played(scenario: Scenario, progress: Callable[[float], None]) -> tuple[Result, dict[str, Any]]:
    """Run the scenario. Return its result, and the attack's buses with the frequency that went furthest."""
    result = Result(*run_scenario(scenario, progress=progress))
    assert result.actual is not None
    deviations = result.actual.filter(regex="^freq_") - scenario.model.hz
    column = deviations.abs().max().idxmax()
    row = deviations[column].abs().idxmax()
    facts = {
        "buses": [attack.bus for attack in scenario.attacks],
        "machine": int(column.removeprefix("freq_")),
        "deviation_hz": float(deviations[column][row]),
        "time": float(result.actual.time[row]),
    }
    return result, facts


def in_words(scenario: Scenario, facts: dict[str, Any]) -> str:
    """Say where the attack is and what it did."""
    noun = "bus" if len(facts["buses"]) == 1 else "buses"
    return (
        f"{scenario.description} is at {noun} {listing(facts['buses'])}. In one run, the frequency of the machine at "
        f"bus {facts['machine']} moved by {facts['deviation_hz']:+.3g} Hz, at {facts['time']:.2f} s."
    )
