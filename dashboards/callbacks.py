"""The handlers of the page's controls. Each one either does its job or puts the reason on the page."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from dash import ClientsideFunction, Dash, Input, State, dcc, set_props

import grid_hbf as hbf

from . import actions, defence, downloads, worst
from .console import Console
from .layout import DETECTORS, SPEEDS
from .players import scenario_of
from .programmes import from_menu
from .uploads import from_upload

# A handler takes the visitor's console, and then the values that it is registered with. It may raise InputError.
Handler = Callable[..., None]


def register(app: Dash, current_console: Callable[[], Console], is_shared: bool) -> None:
    """Connect the controls to their handlers. `current_console` gives the console of the visitor who is asking.

    If that `is_shared`, nothing is connected that could change what it plays.
    """
    controls = _Controls(app, current_console)
    controls.on_change(Input("acknowledged", "data"), _acknowledge)
    controls.on_click("get-events", partial(_download, "events.csv", downloads.events_file))
    controls.on_click("get-data", partial(_download, "recent.csv", downloads.recent_data))
    if not is_shared:
        _connect_own_run(controls)

    # These choices are handled in the browser, by assets/3-console.js.
    choices = [Input(name, "value") for name in ("kind", "target", "machine", "sensors")]
    app.clientside_callback(ClientsideFunction("hbf", "form"), *choices, State("kinds", "data"))


def _connect_own_run(controls: "_Controls") -> None:
    controls.on_change(Input("programme", "value"), _choose_programme)
    controls.on_change(Input("upload", "contents"), _upload, State("upload", "filename"))
    controls.on_change(Input("detector", "value"), _choose_detector)
    controls.on_change(Input("speed", "value"), _choose_speed)
    controls.on_change(Input("chosen-sensors", "data"), _choose_sensors)

    controls.on_change(Input("response", "value"), partial(_choose_defence, defence.choose_response))
    controls.on_change(Input("storage-bus", "value"), partial(_choose_defence, defence.choose_storage_bus))
    controls.on_entry("storage-mw", partial(_choose_defence, defence.choose_storage_size))
    controls.on_change(Input("protection", "value"), _choose_protection)

    controls.on_click("pause", _pause_or_start)
    controls.on_click("reset", Console.reset)
    controls.on_click("launch", _launch, "kind", "target", "first", "second")
    controls.on_click("stop", Console.stop_attacks)
    controls.on_click("trip", _toggle_line, "line")
    controls.on_click("apply", _set_channel, "loss", "inject", "substitute", "fakes")

    controls.on_click("get-scenario", partial(_download, "scenario.toml", downloads.scenario_file))
    controls.on_click("get-run", partial(_download, "run.zip", downloads.run_archive))


class _Controls:
    """Turns handlers into Dash callbacks that show a handler's InputError as the page's message."""

    def __init__(self, app: Dash, current_console: Callable[[], Console]) -> None:
        self._app = app
        self._current_console = current_console

    def on_click(self, button: str, handler: Handler, *fields: str) -> None:
        """Call the handler with the values of `fields`. A click that succeeds clears the last message."""
        states = [State(field, "value") for field in fields]

        @self._app.callback(Input(button, "n_clicks"), *states, prevent_initial_call=True)
        def clicked(clicks: int | None, *values: Any) -> None:
            if clicks is not None:
                _show_message(self._attempt(handler, *values))

    def on_change(self, trigger: Input, handler: Handler, *states: State) -> None:
        """Call the handler with the new value, and then those of `states`."""

        @self._app.callback(trigger, *states, prevent_initial_call=True)
        def changed(value: Any, *values: Any) -> None:
            if value is None:
                return
            refusal = self._attempt(handler, value, *values)
            if refusal:
                _show_message(refusal)

    def on_entry(self, box: str, handler: Handler) -> None:
        """Call the handler with what was entered in a box for a number, which is None if that is no number."""

        @self._app.callback(Input(box, "value"), prevent_initial_call=True)
        def entered(value: Any) -> None:
            refusal = self._attempt(handler, value)
            if refusal:
                _show_message(refusal)

    def _attempt(self, handler: Handler, *values: Any) -> str:
        """Call the handler, and return why it was refused, or "" if it succeeded."""
        try:
            console = self._current_console()
        except hbf.InputError as error:
            return str(error)
        try:
            handler(console, *values)
        except hbf.InputError as error:
            return console.without_paths(str(error))
        return ""


def _show_message(text: str) -> None:
    set_props("message", {"children": text})


def _choose_programme(console: Console, name: str) -> None:
    if name == console.run.programme.choice:
        return  # the page also sets the menu, to match the server
    _show_message("")
    console.load(from_menu(name))


def _upload(console: Console, contents: list[str], names: list[str]) -> None:
    set_props("upload", {"contents": None})  # so that the same file can be sent again
    _show_message("")
    current_scenario = scenario_of(console.run.player)
    console.load(from_upload(names, contents, Path(console.uploads.name), current_scenario))


def _choose_detector(console: Console, name: str) -> None:
    if name not in DETECTORS:
        return
    try:
        console.switch_detector(name)
    except hbf.InputError:
        set_props("detector", {"value": console.run.detector})
        raise


def _choose_defence(choose: Callable[[Any], defence.Choice], console: Console, value: Any) -> None:
    """The page also sets these controls to match the server, which changes nothing. A refused value is taken back."""
    try:
        has_changed = console.switch_defence(choose(value))
    except hbf.InputError:
        if console.scenario:
            for control, setting in defence.defence_settings(console.scenario).items():
                set_props(control, {"value": setting})
        raise
    if has_changed:
        _show_message("")


def _choose_protection(console: Console, ticked: list[str]) -> None:
    _choose_defence(defence.choose_protection, console, bool(ticked))


def _choose_speed(console: Console, speed: float) -> None:
    console.run.speed = speed if speed in SPEEDS else 1


def _choose_sensors(console: Console, chosen: str | list[int]) -> None:
    """`chosen` is the name of a set of sensors, or the buses that have a PMU."""
    sensors = chosen if isinstance(chosen, str) else _pmu_channels(chosen)
    try:
        console.switch_sensors(sensors)
    except hbf.InputError:
        set_props("sensors", {"value": None})
        raise


def _pmu_channels(buses: list[int]) -> tuple[str, ...]:
    channels = []
    for bus in buses:
        channels += [f"va_{bus}", f"vm_{bus}"]
    return tuple(channels)


def _pause_or_start(console: Console) -> None:
    run = console.run
    if run.finished:
        console.reset()
    elif run.player:
        run.paused = not run.paused


def _launch(console: Console, kind: str, target: Any, *values: Any) -> None:
    if kind in worst.WORST_KINDS:
        console.launch_worst(worst.read_request(kind, list(values)))
    else:
        console.amend(actions.launch(kind, target, list(values)))


def _toggle_line(console: Console, branch: str | None) -> None:
    console.amend(actions.toggle_line(branch, console.simulation().trips))


def _set_channel(console: Console, loss: Any, inject: Any, substitute: Any, fakes: str) -> None:
    console.amend(actions.set_channel(loss, inject, substitute, fakes))


def _acknowledge(console: Console, seen: dict[str, Any]) -> None:
    """`seen` has the number of a run, and the numbers of the events that the visitor has acknowledged in it."""
    run = console.run
    if seen.get("run") == run.number:
        run.acknowledge(seen["events"])


def _download(file_name: str, make_content: Callable[[Console], bytes], console: Console) -> None:
    set_props("download", {"data": dcc.send_bytes(make_content(console), file_name)})
