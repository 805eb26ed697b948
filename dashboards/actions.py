"""What the visitor can do to a running grid, expressed as changes to its scenario."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import grid_hbf as hbf

# A change takes the scenario so far and the present time, and returns the arguments of `Simulation.amend`.
Change = Callable[[hbf.Scenario, float], dict[str, Any]]

_PACKET_ATTACKS = ("loss", "inject", "substitute")  # the kinds that have controls of their own, beside Launch
_LASTING = ("line-trip", "generator-trip", "tap")  # the disturbances that Stop leaves as they are
_MAX_FAKES = 100  # in a frame
_SHORTEST_ACTION = 1e-6  # seconds, because an action must stop after it starts
_STOP_TOLERANCE = 1e-5  # seconds; more than the shortest action, so one that is stopped as it starts counts as over


class Field(NamedTuple):
    """A number that the visitor types in. Without a default, the page suggests a size that suits the bus."""

    key: str
    label: str
    default: float | None = None


class Kind(NamedTuple):
    """An entry in the menu of attacks."""

    label: str
    target: str  # "bus" (one with a load), "any" bus, "machine", "channel", or "" for none
    fields: tuple[Field, ...] = ()
    fixed: tuple[tuple[str, Any], ...] = ()  # keys of the action that the visitor does not choose, with their values
    group: str = "attacks"  # the list of the scenario that the action joins


_MW = Field("mw", "Size (MW)")
_WORST_FIELDS = (_MW, Field("lasts", "Lasts (s)", 10))
KINDS = {
    "step": Kind("Load step", "bus", (_MW,)),
    "ramp": Kind("Load ramp", "bus", (_MW, Field("rise", "Rise time (s)", 5))),
    "sine": Kind("Oscillating load", "bus", (_MW, Field("hz", "Frequency (Hz)", 1))),
    "resonance": Kind("Load at resonance", "bus", (_MW,), fixed=(("kind", "sine"), ("hz", "least-damped"))),
    "switching": Kind("Load on and off", "bus", (_MW, Field("period", "Period (s)", 2))),
    "random": Kind("Random load", "bus", (_MW, Field("hold", "Hold time (s)", 0.5))),
    "feedback": Kind("Frequency feedback", "bus", (Field("limit", "Limit (MW)"), Field("gain", "Gain (MW/Hz)", 1000))),
    "botnet": Kind(
        "Botnet",
        "",
        (Field("mw", "Total (MW)"), Field("members", "Loads in it (%)", 100)),
        fixed=(("kind", "step"),),
    ),
    "worst": Kind("Worst attack", "", _WORST_FIELDS),  # these two are launched by worst.py
    "worst-unseen": Kind("Worst unseen attack", "", _WORST_FIELDS),
    "bias": Kind("Sensor bias", "channel", (Field("value", "Bias (its unit)", 0.03),)),
    "scale": Kind("Sensor scaling", "channel", (Field("factor", "Factor", 1.001),)),
    "freeze": Kind("Sensor freeze", "channel"),
    "replay": Kind("Sensor replay", "channel", (Field("delay", "Delay (s)", 2),)),
    "hide": Kind("Hide load attacks", "channel"),
    "dos": Kind("Denial of service", ""),
    "fault": Kind(
        "Fault",
        "any",
        (Field("lasts", "Lasts (s)", 0.08), Field("reactance", "X (p.u.)", 0.05)),
        group="disturbances",
    ),
    "generator-trip": Kind("Generator trip", "machine", group="disturbances"),
    "shunt": Kind("Capacitor", "any", (Field("mvar", "Size (Mvar)"),), group="disturbances"),
    "forced-oscillation": Kind(
        "Forced oscillation",
        "machine",
        (_MW, Field("hz", "Frequency (Hz)", 0.7)),
        group="disturbances",
    ),
    "load-change": Kind("Announced change", "bus", (_MW,), group="disturbances"),
    "shedding": Kind("Load shedding", "", (Field("fall", "At a fall of (Hz)", 0.1), Field("share", "Shed (%)", 5))),
}


def launch(name: str, target: Any, values: list[Any]) -> Change:
    """Check the attack form, and return the change that starts its action. `values` follow the kind's fields."""
    kind = KINDS.get(name)
    if kind is None:
        raise hbf.InputError("Choose a kind of attack first.")
    if kind.target and target is None:
        raise hbf.InputError("Choose a target first: click a bus in the diagram, or pick one from the list.")
    numbers = read_fields(kind, values)

    def change(scenario: hbf.Scenario, now: float) -> dict[str, Any]:
        if name == "shedding":
            threshold_hz = scenario.model.hz - numbers["fall"]
            return {"shedding": (threshold_hz, numbers["share"] / 100)}

        action: dict[str, Any] = {"kind": name, "start": now, **dict(kind.fixed), **numbers}
        if kind.target == "channel":
            action["channels"] = target
        elif kind.target:
            action["bus"] = target
        if name == "botnet":
            action["bus"] = _botnet_members(scenario, action.pop("members"))
        if name == "fault":
            action["stop"] = now + action.pop("lasts")
        return {kind.group: [*getattr(scenario, kind.group), action]}

    return change


def read_fields(kind: Kind, values: list[Any]) -> dict[str, Any]:
    """Return the kind's numbers by key. The form also sends the boxes that this kind does not use."""
    numbers = {field.key: value for field, value in zip(kind.fields, values, strict=False)}
    for field in kind.fields:
        if not isinstance(numbers.get(field.key), int | float):
            raise hbf.InputError(f"{field.label} needs a number.")
    return numbers


def _botnet_members(scenario: hbf.Scenario, percent: float) -> str | list[int]:
    """Choose that share of the loads at random."""
    if not 0 < percent <= 100:
        raise hbf.InputError("Between 0 and 100 % of the loads can be in a botnet.")
    buses = np.array(scenario.model.load_buses)[scenario.model.load_mw > 0]
    count = max(round(percent / 100 * len(buses)), 1)
    random = np.random.default_rng(len(scenario.attacks))
    chosen = random.permutation(buses)[:count]
    if len(chosen) == len(buses):
        return "all"
    return sorted(chosen.tolist())


def stop_attacks(scenario: hbf.Scenario, now: float) -> dict[str, Any]:
    """Stop every action in force, except for trips, taps and the attacks that the packet controls set."""
    attacks = [attack if attack.kind in _PACKET_ATTACKS else _stopped(attack, now) for attack in scenario.attacks]
    disturbances = [
        disturbance if disturbance.kind in _LASTING else _stopped(disturbance, now)
        for disturbance in scenario.disturbances
    ]
    return {"attacks": attacks, "disturbances": disturbances}


def toggle_line(branch: str | None, relay_trips: list[Any]) -> Change:
    """Return the change that trips a line, such as "4-5", or closes it again if it is open."""
    ends = [int(bus) for bus in str(branch).split("-") if bus.isdecimal()]
    if len(ends) != 2:
        raise hbf.InputError("Choose a line first.")
    for trip in relay_trips:
        if isinstance(trip, hbf.LineTrip) and sorted(trip.branch) == sorted(ends) and trip.circuit == 1:
            raise hbf.InputError("A relay has opened this line for good. Switch the protection off to undo that.")

    def change(scenario: hbf.Scenario, now: float) -> dict[str, Any]:
        disturbances = []
        for disturbance in scenario.disturbances:
            is_on_this_line = isinstance(disturbance, hbf.LineTrip) and sorted(disturbance.branch) == sorted(ends)
            disturbances.append(_stopped(disturbance, now) if is_on_this_line else disturbance)
        was_closed = disturbances == list(scenario.disturbances)
        if was_closed:
            disturbances.append(hbf.LineTrip(branch=ends, start=now))
        return {"disturbances": disturbances}

    return change


def set_channel(loss: Any, inject: Any, substitute: Any, fakes: str) -> Change:
    """Return the change that replaces the packet attacks. `inject` counts fakes in a frame; the others are in %."""
    for value in (loss, inject, substitute):
        if not (isinstance(value, int | float) and 0 <= value <= 100):
            raise hbf.InputError("Loss, replacement and the number of fakes must each be between 0 and 100.")

    def change(scenario: hbf.Scenario, now: float) -> dict[str, Any]:
        substitution = hbf.PacketSubstitution(probability=substitute / 100, fakes=fakes, start=now)
        packet_loss = hbf.PacketLoss(probability=loss / 100, start=now)
        injection = hbf.PacketInjection(count=inject, fakes=fakes, start=now)

        attacks = [_stopped(attack, now) if attack.kind in _PACKET_ATTACKS else attack for attack in scenario.attacks]
        if substitute > 0:
            attacks.append(substitution)
        if loss > 0:
            attacks.append(packet_loss)
        if inject > 0:
            attacks.append(injection)
        return {"attacks": attacks}

    return change


def channel_settings(scenario: hbf.Scenario, now: float) -> dict[str, Any]:
    """Return the values that the packet controls should show, by each control's id."""
    active = {attack.kind: attack for attack in scenario.attacks if in_force(attack, now)}
    settings: dict[str, Any] = {"loss": 0, "substitute": 0, "inject": 0, "fakes": "uniform"}
    for kind in ("loss", "substitute"):
        if kind in active:
            settings[kind] = round(100 * active[kind].probability, 6)
    if "inject" in active:
        settings["inject"] = active["inject"].count
    for attack in active.values():
        if hasattr(attack, "fakes"):
            settings["fakes"] = attack.fakes
            break
    return settings


def with_channel_as_attacks(scenario: hbf.Scenario) -> hbf.Scenario:
    """Return the scenario with its standing loss and fakes as attacks, which the controls can then change."""
    channel = scenario.channel
    change = set_channel(
        loss=100 * channel.loss,
        inject=min(channel.inject, _MAX_FAKES),
        substitute=100 * channel.substitute,
        fakes=channel.fakes,
    )
    packet_attacks = change(scenario.replace(attacks=[]), 0)["attacks"]
    return scenario.replace(channel=hbf.Channel(), attacks=[*scenario.attacks, *packet_attacks])


def in_force(action: Any, now: float) -> bool:
    """Tell whether an attack or a disturbance has started and not yet stopped."""
    is_over = action.stop is not None and action.stop <= now + _STOP_TOLERANCE
    return action.start <= now and not is_over


def _stopped(action: Any, now: float) -> Any:
    """Return the action, ended at the present time if it is in force."""
    if not in_force(action, now):
        return action
    return action.replace(stop=max(now, action.start + _SHORTEST_ACTION))
