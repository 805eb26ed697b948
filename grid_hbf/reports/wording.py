"""A run's figures and a scenario's actions in words."""

from typing import Any

from .._errors import listing
from ..attacks import Action

ACCURACY = {
    "detected": "Attack detected",
    "delay_s": "Delay (s)",
    "located": "Right buses named",
    "false_alarms": "False alarms",
    "rmse_angle_rad": "Angle RMSE (rad)",
    "rmse_frequency_hz": "Frequency RMSE (Hz)",
    "rmse_attack_mw": "Attack RMSE (MW)",
}


def harm(metrics: dict[str, Any]) -> list[tuple[str, str]]:
    """Empty for a recording, and for a run of a release that did not measure it."""
    if "nadir_hz" not in metrics:
        return []
    shed = f"{metrics['shed_mw']:.4g} MW from {metrics['first_relay_s']:.2f} s" if metrics["shed_mw"] else "none"
    return [
        ("Lowest frequency", f"{metrics['nadir_hz']:.3f} Hz"),
        ("Fastest change of frequency", f"{metrics['rocof_hz_per_s']:.3f} Hz/s"),
        ("Lowest voltage", f"{metrics['lowest_voltage_pu']:.3f} p.u."),
        ("Load shed", shed),
        *[("Alarm before the first relay", "yes" if metrics["alarm_before_relay"] else "no")]
        * bool(metrics["shed_mw"]),
    ]


def action_in_words(action: Action) -> str:
    """Its kind, its place, the other keys that are not at their defaults, and its times."""
    keys = action.model_dump(exclude_defaults=True, exclude={"start", "stop", "points", "function"})
    bus, branch, channels = (keys.pop(key, None) for key in ("bus", "branch", "channels"))
    if isinstance(bus, tuple):
        place = f" at buses {listing(bus, 8)}"
    elif bus is not None:
        place = " at every load" if bus == "all" else f" at bus {bus}"
    else:
        place = f" of {branch[0]}–{branch[1]}" if branch else f" on {listing(channels, 4)}" if channels else ""
    sizes = "".join(
        f", {key} {value:g}" if isinstance(value, float) else f", {key} {value}" for key, value in keys.items()
    )
    when = f"from {action.start:g} s" + (f" to {action.stop:g} s" if action.stop else "")
    return f"{(action.kind or 'function').replace('-', ' ').capitalize()}{place}{sizes}, {when}"
