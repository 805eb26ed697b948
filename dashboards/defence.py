"""The operator's response and the relays, as changes to a scenario. A simulation must start again to take them up."""

from collections.abc import Callable
from typing import Any

import numpy as np

import grid_hbf as hbf

# A choice takes the scenario as it is played and as it was loaded, and returns the scenario to play instead.
Choice = Callable[[hbf.Scenario, hbf.Scenario], hbf.Scenario]

RESPONSES = {"none": "None", "isolate": "Isolate", "offset": "Offset"}

_OVERLOAD = 1.2  # the share of its rating above which a branch opens
_GENERATOR_BAND = (0.95, 1.03)  # of the nominal frequency, which is 57 to 61.8 Hz on a 60 Hz grid
_STORAGE_SHARE = 0.1  # of all load, for the size that is suggested


def choose_response(action: str) -> Choice:
    """Return the choice of an entry of RESPONSES. It takes the delay and the storage that the scenario came with."""
    if action not in RESPONSES:
        raise hbf.InputError("Choose a response from the list.")

    def choice(played: hbf.Scenario, loaded: hbf.Scenario) -> hbf.Scenario:
        if action == _action_of(played):
            return played
        if action == "none":
            return played.replace(response=None)
        response: dict[str, Any] = {"action": action}
        if loaded.response:
            response["delay"] = loaded.response.delay
        if action == "offset":
            response |= _storage(loaded, played.model)
        return played.replace(response=response)

    return choice


def choose_storage_bus(bus: int) -> Choice:
    """Return the choice that moves the storage, if there is any."""

    def choice(played: hbf.Scenario, _loaded: hbf.Scenario) -> hbf.Scenario:
        if played.response is None or played.response.action != "offset":
            return played
        return played.replace(response=played.response.replace(bus=bus))

    return choice


def choose_storage_size(mw: Any) -> Choice:
    """Return the choice that sizes the storage, if there is any."""

    def choice(played: hbf.Scenario, _loaded: hbf.Scenario) -> hbf.Scenario:
        if played.response is None or played.response.action != "offset":
            return played
        if not (isinstance(mw, int | float) and mw > 0):
            raise hbf.InputError("The storage's size must be more than 0 MW.")
        return played.replace(response=played.response.replace(mw=mw))

    return choice


def choose_protection(is_on: bool) -> Choice:
    """Return the choice that switches the relays of branches and machines. Load shedding stays as it is."""

    def choice(played: hbf.Scenario, loaded: hbf.Scenario) -> hbf.Scenario:
        if is_on == is_protected(played):
            return played
        if not is_on:
            return _with_relays(played, {})
        return _with_relays(played, _relays(loaded) or _usual_relays(played.model.hz))

    return choice


def with_defence_of(scenario: hbf.Scenario, other: hbf.Scenario) -> hbf.Scenario:
    """Return the scenario with the response of another, and with its relays of branches and machines."""
    return _with_relays(scenario, _relays(other)).replace(response=other.response)


def is_protected(scenario: hbf.Scenario) -> bool:
    """Tell whether relays may trip branches or machines."""
    protection = scenario.protection
    return protection is not None and bool(protection.overload or protection.generators)


def defence_settings(scenario: hbf.Scenario) -> dict[str, Any]:
    """Return the values that the defence controls should show, by each control's id."""
    storage = _storage(scenario, scenario.model)
    return {
        "response": _action_of(scenario),
        "storage-bus": storage["bus"],
        "storage-mw": storage["mw"],
        "protection": ["on"] if is_protected(scenario) else [],
    }


def _action_of(scenario: hbf.Scenario) -> str:
    return scenario.response.action if scenario.response else "none"


def _storage(scenario: hbf.Scenario, model: hbf.Model) -> dict[str, Any]:
    """Return the bus and the MW of the scenario's storage. If it has none, suggest some at the largest load."""
    response = scenario.response
    if response and response.action == "offset":
        return {"bus": response.bus, "mw": response.mw}
    loads_mw = abs(model.load_mw)
    mw_to_two_digits = float(f"{_STORAGE_SHARE * loads_mw.sum():.2g}")
    return {"bus": model.load_buses[int(np.argmax(loads_mw))], "mw": mw_to_two_digits}


def _relays(scenario: hbf.Scenario) -> dict[str, Any]:
    """Return the settings of the relays that trip branches and machines, which are none if those are off."""
    if scenario.protection is None or not is_protected(scenario):
        return {}
    return {key: value for key, value in scenario.protection if key != "shedding"}


def _usual_relays(nominal_hz: float) -> dict[str, Any]:
    return {"overload": _OVERLOAD, "generators": [round(share * nominal_hz, 2) for share in _GENERATOR_BAND]}


def _with_relays(scenario: hbf.Scenario, relays: dict[str, Any]) -> hbf.Scenario:
    """Return the scenario with these relays in place of its own. It keeps its stages of shedding, and its delays."""
    if scenario.protection is None:
        return scenario.replace(protection=relays or None)
    settings = {"overload": None, "generators": None} | relays
    return scenario.replace(protection=scenario.protection.replace(**settings))
