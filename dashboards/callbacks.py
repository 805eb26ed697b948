"""The controls. Each one either does its job or puts the reason on the page."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from dash import ClientsideFunction, Dash, Input, State, dcc, set_props

import grid_hbf as hbf

from . import actions, downloads
from .console import Console
from .layout import DETECTORS, SPEEDS
from .players import ScenarioPlayer
from .programmes import from_menu, from_upload
from .snapshot import without_paths

_DOWNLOADS = {
    "get-scenario": ("scenario.toml", downloads.scenario_file),
    "get-run": ("run.zip", downloads.run_archive),
    "get-events": ("events.csv", downloads.events_file),
    "get-data": ("recent.csv", downloads.recent_data),
}


def _controller(app: Dash, current: Callable[[], Console]) -> Callable[..., Callable[[Callable[..., None]], None]]:
    """Makes the decorator by which a function handles a control, given the visitor's console and some fields."""

    def control(trigger: str, prop: str = "n_clicks", *fields: str) -> Callable[[Callable[..., None]], None]:
        states = [State(*(field.split(".") if "." in field else (field, "value"))) for field in fields]

        def attach(handle: Callable[..., None]) -> None:
            @app.callback(Input(trigger, prop), *states, prevent_initial_call=True)
            def guarded(value: Any, *values: Any) -> None:
                if value is None:
                    return
                console, message = None, ""
                try:
                    handle(console := current(), *([] if prop == "n_clicks" else [value]), *values)
                except hbf.InputError as error:
                    message = without_paths(console, str(error)) if console else str(error)
                if message or prop == "n_clicks":
                    set_props("message", {"children": message})

        return attach

    return control


def register(app: Dash, current: Callable[[], Console]) -> None:
    control = _controller(app, current)
    _register_choices(control)
    _register_actions(control)
    for name, (file, content) in _DOWNLOADS.items():
        control(name)(partial(_download, file, content))
    form = [Input(name, "value") for name in ("kind", "target", "machine", "sensors")]
    app.clientside_callback(ClientsideFunction("hbf", "form"), *form, State("kinds", "data"))


def _download(name: str, content: Callable[[Console], bytes], console: Console) -> None:
    set_props("download", {"data": dcc.send_bytes(content(console), name)})


def _register_choices(control: Callable[..., Any]) -> None:
    @control("programme", "value")
    def choose(console: Console, name: str) -> None:
        if name != console.run.programme.choice:  # the page also sets the menu, to match the server
            set_props("message", {"children": ""})
            console.load(from_menu(name))

    @control("upload", "contents", "upload.filename")
    def upload(console: Console, contents: list[str], names: list[str]) -> None:
        set_props("upload", {"contents": None})  # so that the same file can be sent again
        set_props("message", {"children": ""})
        player = console.run.player
        scenario = player.simulation.scenario if isinstance(player, ScenarioPlayer) else None
        console.load(from_upload(names, contents, Path(console.uploads.name), scenario))

    @control("detector", "value")
    def switch(console: Console, name: str) -> None:
        try:
            console.switch_detector(name if name in DETECTORS else console.run.detector)
        except hbf.InputError:
            set_props("detector", {"value": console.run.detector})
            raise

    @control("speed", "value")
    def pace(console: Console, speed: float) -> None:
        console.run.speed = speed if speed in SPEEDS else 1

    @control("chosen-sensors", "data")
    def sense(console: Console, chosen: str | list[int]) -> None:
        names = chosen if isinstance(chosen, str) else tuple(f"{kind}_{bus}" for bus in chosen for kind in ("va", "vm"))
        try:
            console.switch_sensors(names)
        except hbf.InputError:
            set_props("sensors", {"value": None})
            raise


def _register_actions(control: Callable[..., Any]) -> None:
    @control("pause")
    def pause(console: Console) -> None:
        if console.run.finished:
            console.reset()
        elif console.run.player and not console.run.player.live:
            console.run.paused = not console.run.paused

    @control("reset")
    def reset(console: Console) -> None:
        console.reset()

    @control("launch", "n_clicks", "kind", "target", "first", "second")
    def launch(console: Console, kind: str, target: Any, *values: Any) -> None:
        console.amend(actions.launch(kind, target, list(values)))

    @control("stop")
    def stop(console: Console) -> None:
        console.amend(actions.stop_attacks)

    @control("trip", "n_clicks", "line")
    def trip(console: Console, branch: str | None) -> None:
        console.amend(actions.toggle_line(branch))

    @control("apply", "n_clicks", "loss", "inject", "substitute", "fakes")
    def apply(console: Console, *values: Any) -> None:
        console.amend(actions.set_channel(*values))

    @control("acknowledged", "data")
    def acknowledge(console: Console, seen: dict[str, Any]) -> None:
        if seen.get("run") == console.run.number:
            console.run.acknowledged |= {event.number for event in console.run.events if event.number in seen["events"]}
