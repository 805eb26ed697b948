"""What the visitor can do to a running grid, as changes to its scenario."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import grid_hbf as hbf

Change = Callable[[hbf.Scenario, float], dict[str, Any]]
_CHANNEL_KINDS = ("loss", "inject", "substitute")


class Field(NamedTuple):
    key: str
    label: str
    default: float | None = None  # None: suited to the bus


class Kind(NamedTuple):
    """`target` is "bus" (one with a load), "any" bus, "machine", "channel" or nothing."""

    label: str
    target: str
    fields: tuple[Field, ...] = ()
    fixed: tuple[tuple[str, Any], ...] = ()
    group: str = "attacks"


_MW = Field("mw", "Size (MW)")
_BENIGN = "disturbances"
KINDS = {
    "step": Kind("Load step", "bus", (_MW,)),
    "ramp": Kind("Load ramp", "bus", (_MW, Field("rise", "Rise time (s)", 5))),
    "sine": Kind("Oscillating load", "bus", (_MW, Field("hz", "Frequency (Hz)", 1))),
    "resonance": Kind("Load at resonance", "bus", (_MW,), (("kind", "sine"), ("hz", "least-damped"))),
    "switching": Kind("Load on and off", "bus", (_MW, Field("period", "Period (s)", 2))),
    "random": Kind("Random load", "bus", (_MW, Field("hold", "Hold time (s)", 0.5))),
    "feedback": Kind("Frequency feedback", "bus", (Field("limit", "Limit (MW)"), Field("gain", "Gain (MW/Hz)", 1000))),
    "botnet": Kind(
        "Botnet", "", (Field("mw", "Total (MW)"), Field("members", "Loads in it (%)", 100)), (("kind", "step"),)
    ),
    "bias": Kind("Sensor bias", "channel", (Field("value", "Bias (its unit)", 0.03),)),
    "scale": Kind("Sensor scaling", "channel", (Field("factor", "Factor", 1.001),)),
    "freeze": Kind("Sensor freeze", "channel"),
    "replay": Kind("Sensor replay", "channel", (Field("delay", "Delay (s)", 2),)),
    "hide": Kind("Hide load attacks", "channel"),
    "dos": Kind("Denial of service", ""),
    "fault": Kind(
        "Fault", "any", (Field("lasts", "Lasts (s)", 0.08), Field("reactance", "X (p.u.)", 0.05)), (), _BENIGN
    ),
    "generator-trip": Kind("Generator trip", "machine", group=_BENIGN),
    "shunt": Kind("Capacitor", "any", (Field("mvar", "Size (Mvar)"),), group=_BENIGN),
    "forced-oscillation": Kind("Forced oscillation", "machine", (_MW, Field("hz", "Frequency (Hz)", 0.7)), (), _BENIGN),
    "load-change": Kind("Announced change", "bus", (_MW,), group=_BENIGN),
    "shedding": Kind("Load shedding", "", (Field("fall", "At a fall of (Hz)", 0.1), Field("share", "Shed (%)", 5))),
}


def launch(name: str, target: Any, values: list[Any]) -> Change:
    if (kind := KINDS.get(name)) is None:
        raise hbf.InputError("Choose a kind of attack first.")
    if kind.target and target is None:
        raise hbf.InputError("Choose a target first: click a bus in the diagram, or pick one from the list.")
    given = dict(zip(kind.fields, values, strict=False))
    if wrong := [field.label for field in kind.fields if not isinstance(given.get(field), int | float)]:
        raise hbf.InputError(f"{wrong[0]} needs a number.")

    def change(scenario: hbf.Scenario, now: float) -> dict[str, Any]:
        table: dict[str, Any] = {"kind": name, "start": now, **dict(kind.fixed)}
        table |= {field.key: value for field, value in given.items()}
        table |= {"channels" if kind.target == "channel" else "bus": target} if kind.target else {}
        if name == "shedding":
            return {"shedding": (scenario.model.hz - table["fall"], table["share"] / 100)}
        if name == "botnet":
            table["bus"] = _members(scenario, table.pop("members"))
        if name == "fault":
            table["stop"] = now + table.pop("lasts")
        return {kind.group: [*getattr(scenario, kind.group), table]}

    return change


def _members(scenario: hbf.Scenario, percent: float) -> str | list[int]:
    """A random choice among the loads."""
    if not 0 < percent <= 100:
        raise hbf.InputError("Between 0 and 100 % of the loads can be in a botnet.")
    buses = np.array(scenario.model.load_buses)[scenario.model.load_mw > 0]
    chosen = np.random.default_rng(len(scenario.attacks)).permutation(buses)[
        : max(round(percent / 100 * len(buses)), 1)
    ]
    return "all" if len(chosen) == len(buses) else sorted(chosen.tolist())


def stop_attacks(scenario: hbf.Scenario, now: float) -> dict[str, Any]:
    return {
        "attacks": [a if a.kind in _CHANNEL_KINDS else _stopped(a, now) for a in scenario.attacks],
        "disturbances": [d if d.kind.endswith("trip") else _stopped(d, now) for d in scenario.disturbances],
    }


def toggle_line(branch: str | None) -> Change:
    """Trip a line, or close it again if it is open."""
    ends = [int(bus) for bus in str(branch).split("-") if bus.isdecimal()]
    if len(ends) != 2:
        raise hbf.InputError("Choose a line first.")

    def change(scenario: hbf.Scenario, now: float) -> dict[str, Any]:
        after = [
            _stopped(d, now) if sorted(getattr(d, "branch", ())) == sorted(ends) else d for d in scenario.disturbances
        ]
        return {"disturbances": after + [hbf.LineTrip(branch=ends, start=now)] * (after == list(scenario.disturbances))}

    return change


def set_channel(loss: Any, inject: Any, substitute: Any, fakes: str) -> Change:
    if not all(isinstance(value, int | float) and 0 <= value <= 100 for value in (loss, inject, substitute)):
        raise hbf.InputError("Loss, replacement and the number of fakes must each be between 0 and 100.")

    def change(scenario: hbf.Scenario, now: float) -> dict[str, Any]:
        wanted = [
            *[hbf.PacketSubstitution(probability=substitute / 100, fakes=fakes, start=now)] * (substitute > 0),
            *[hbf.PacketLoss(probability=loss / 100, start=now)] * (loss > 0),
            *[hbf.PacketInjection(count=inject, fakes=fakes, start=now)] * (inject > 0),
        ]
        return {"attacks": [_stopped(a, now) if a.kind in _CHANNEL_KINDS else a for a in scenario.attacks] + wanted}

    return change


def channel_settings(scenario: hbf.Scenario, now: float) -> dict[str, Any]:
    """The values of the channel's controls."""
    going = {attack.kind: attack for attack in scenario.attacks if in_force(attack, now)}
    return {
        "loss": round(100 * going["loss"].probability, 6) if "loss" in going else 0,
        "substitute": round(100 * going["substitute"].probability, 6) if "substitute" in going else 0,
        "inject": going["inject"].count if "inject" in going else 0,
        "fakes": next((attack.fakes for attack in going.values() if hasattr(attack, "fakes")), "uniform"),
    }


def in_force(action: Any, now: float) -> bool:
    return action.start <= now and (action.stop is None or action.stop > now + 1e-5)


def with_channel_as_attacks(scenario: hbf.Scenario) -> hbf.Scenario:
    """The scenario with its standing loss and fakes as attacks, which the controls can then change."""
    channel = scenario.channel
    change = set_channel(100 * channel.loss, min(channel.inject, 100), 100 * channel.substitute, channel.fakes)
    return scenario.replace(
        channel=hbf.Channel(), attacks=[*scenario.attacks, *change(scenario.replace(attacks=[]), 0)["attacks"]]
    )


def _stopped(action: Any, now: float) -> Any:
    return action.replace(stop=max(now, action.start + 1e-6)) if in_force(action, now) else action
