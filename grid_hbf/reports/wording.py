"""A run's figures and a scenario's actions in words."""

import math
from typing import Any

from .._errors import listing
from ..attacks import Action

_TIME_DECIMALS = 3
_MOST_LISTED_BUSES = 8
_MOST_LISTED_CHANNELS = 4

# The metrics that a report shows, each with its label.
ACCURACY = {
    "detected": "Attack detected",
    "delay_s": "Delay (s)",
    "located": "Right buses named",
    "false_alarms": "False alarms",
    "rmse_angle_rad": "Angle RMSE (rad)",
    "rmse_frequency_hz": "Frequency RMSE (Hz)",
    "rmse_attack_mw": "Attack RMSE (MW)",
}

# How a grid can fail, by the run's outcome, each with its row in the table of harm.
_FAILURES = {
    "loss of synchrony": (
        "Loss of synchrony",
        "machines fell out of step, so the grid failed, however mild the centre of inertia's frequency looks",
    ),
    "frequency runaway": ("Frequency runaway", "a machine's own frequency ran away, so the grid failed"),
    "voltage collapse": ("Voltage collapse", "the voltages collapsed, so the grid failed"),
    "blackout": ("Blackout", "no machine was left running, so the grid failed"),
}


def harm(metrics: dict[str, Any], outcome: str) -> list[tuple[str, str]]:
    """Return what a run did to the grid, as labels and values. A failure of the grid comes first.

    The list is empty for a recording. For a run of a release that did not measure harm, it has only any failure.
    """
    has_failed = outcome in _FAILURES
    rows = [_FAILURES[outcome]] if has_failed else []
    if "nadir_hz" not in metrics:
        return rows
    if not has_failed:
        rows.append(("Synchrony", "kept"))
    until = ", before the failure" if has_failed else ""
    rows += [
        ("Lowest frequency", f"{metrics['nadir_hz']:.3f} Hz at the centre of inertia{until}"),
        ("Fastest change of frequency", f"{metrics['rocof_hz_per_s']:.3f} Hz/s at the centre of inertia{until}"),
        ("Lowest voltage", f"{metrics['lowest_voltage_pu']:.3f} p.u."),
    ]
    shed_mw = metrics["shed_mw"]
    lost_mw = metrics.get("lost_mw", None if has_failed else shed_mw)  # releases up to 1.1 counted only the shed load
    rows.append(("Load shed", f"{shed_mw:.4g} MW" if shed_mw else "none"))
    if lost_mw is None:
        rows.append(("Load lost in all", "not known, since the grid failed"))
    elif not math.isclose(lost_mw, shed_mw):
        rows.append(("Load lost in all", f"{lost_mw:.4g} MW"))
    if metrics["first_relay_s"] is not None:
        order = "after the alarm" if metrics["alarm_before_relay"] else "before any alarm"
        rows.append(("First relay", f"at {metrics['first_relay_s']:.2f} s, {order}"))
    return rows


def action_in_words(action: Action) -> str:
    """Describe an action by its kind, its place, the other keys that are not at their defaults, and its times."""
    keys = action.model_dump(exclude_defaults=True, exclude={"start", "stop", "points", "function"})
    bus = keys.pop("bus", None)
    branch = keys.pop("branch", None)
    channels = keys.pop("channels", None)
    kind = (action.kind or "function").replace("-", " ").capitalize()

    phrases = [kind + _place_in_words(bus, branch, channels)]
    for key, value in keys.items():
        phrases.append(f"{key} {value:g}" if isinstance(value, float) else f"{key} {value}")
    when = f"from {round(action.start, _TIME_DECIMALS):g} s"
    if action.stop:
        when += f" to {round(action.stop, _TIME_DECIMALS):g} s"
    return ", ".join([*phrases, when])


def _place_in_words(
    bus: int | str | tuple[int, ...] | None, branch: tuple[int, int] | None, channels: tuple[str, ...] | None
) -> str:
    """Return the words that follow an action's kind, with their leading space."""
    if isinstance(bus, tuple):
        return f" at buses {listing(bus, _MOST_LISTED_BUSES)}"
    if bus == "all":
        return " at every load"
    if bus is not None:
        return f" at bus {bus}"
    if branch:
        return f" of {branch[0]}–{branch[1]}"
    if channels:
        return f" on {listing(channels, _MOST_LISTED_CHANNELS)}"
    return ""
