"""The page's elements. The plots, the diagram and the event log are drawn by assets/*.js, from the poll's answers."""

from typing import Any

from dash import dcc, html

from .actions import KINDS
from .defence import RESPONSES
from .programmes import menu
from .uploads import MAX_UPLOAD_MB, SUFFIXES

SPEEDS = (0.25, 0.5, 1, 2, 5, 10)  # multiples of real time
DETECTORS = {"monitor": "Monitor", "paper": "Paper's filter", "chi-square": "χ² test"}
_SENSORS = {"rotor": "Rotors", "pmu": "PMUs everywhere", "picked": "PMUs at picked buses"}
_FAKES = {"uniform": "Anywhere", "near": "Near truth", "replay": "Replayed"}
_PLOTS_FOR_SCREEN_READERS: dict[str, Any] = {
    "role": "img",
    "aria-label": "Plots of attack probability, rotor angles, frequencies, voltages, attack size and packets",
}


def page(is_shared: bool) -> html.Div:
    """Return the whole page: a banner, a header and three columns. One that `is_shared` shows a live source."""
    left = html.Div([_network_panel(), _aftermath_panel(), _attack_panel()], id="left", className="column")
    right_panels = [_event_panel(), _defence_panel(), _link_panel(), _download_panel(), _notes_panel()]
    right = html.Div(right_panels, id="right", className="column")
    return html.Div(
        [
            _banner(),
            _message_bar(),
            html.Div([_header(), html.Main([left, _plot_panel(), right])], id="desk"),
            # The scripts read the first store, and send the other two to the server.
            dcc.Store(id="kinds", data={name: kind._asdict() for name, kind in KINDS.items()}),
            dcc.Store(id="acknowledged"),
            dcc.Store(id="chosen-sensors"),
            dcc.Download(id="download"),
        ],
        id="console",
        className="shared" if is_shared else "",
    )


def _header() -> html.Header:
    return html.Header(
        [
            html.H1("grid_hbf"),
            _dropdown("programme", "Grid or scenario", menu(), searchable=True, placeholder="Your own", maxHeight=480),
            _upload_button(),
            _dropdown("sensors", "Sensors", _SENSORS, "rotor", placeholder="Its own"),
            _dropdown("detector", "Detector", DETECTORS, "monitor"),
            _dropdown("speed", "Speed", {speed: f"{speed:g}×" for speed in SPEEDS}, 1),
            html.Button("Pause", id="pause"),
            html.Button("Reset", id="reset"),
            html.Span(id="clock"),
            html.Button("Light / dark", id="theme"),
        ]
    )


def _upload_button() -> dcc.Upload:
    tooltip = f"A case, a scenario, machine data or a recording ({', '.join(SUFFIXES)}), up to {MAX_UPLOAD_MB} MB"
    limit_for_script: dict[str, Any] = {"data-most-mb": MAX_UPLOAD_MB}
    button = html.Button("Upload…", title=tooltip, **limit_for_script)
    return dcc.Upload(button, id="upload", multiple=True)


def _banner() -> html.Div:
    parts = [
        html.Span("Now", id="now", hidden=True),
        html.Span(id="banner-text"),
        html.Span(id="pending"),
        html.Progress(id="progress", hidden=True),
    ]
    return html.Div(parts, id="banner", role="status")


def _message_bar() -> html.Div:
    message = html.Div(id="message", role="alert", tabIndex=0)  # it can be scrolled by keyboard
    return html.Div([message, html.Button("Close", id="dismiss")], id="message-bar", className="tools")


def _network_panel() -> html.Section:
    heading = _toolbar(
        html.H2(["Network ", html.Span(id="network-time")]),
        html.Button("Pick PMUs", id="pick", hidden=True),
        html.Button("Whole grid", id="whole", hidden=True),
        html.Div(id="find-field"),
    )
    parts = [heading, html.Div(id="network"), html.P(id="troubled"), html.Ul(id="installation"), html.P(id="key")]
    return html.Section(parts, id="network-panel", className="panel")


def _aftermath_panel() -> html.Section:
    tooltip = "What really happened in the simulation. The monitor's findings are under Events."
    heading = _toolbar(html.H2("Truth: relays, operator", title=tooltip), html.Span(id="lost"))
    log = html.Ul(id="aftermath", tabIndex=0)  # it can be scrolled by keyboard
    return html.Section([heading, log], id="aftermath-panel", className="panel", hidden=True)


def _attack_panel() -> html.Section:
    kinds = {name: kind.label for name, kind in KINDS.items()}
    return _panel(
        "attack-panel",
        "Attack",
        _row(
            _dropdown("kind", "Kind", kinds, "step", maxHeight=420),
            _dropdown("target", "Bus", {}, searchable=True, placeholder="Click a bus"),
        ),
        _row(
            _number("first", "Size (MW)"),
            _number("second", ""),
            html.Button("Launch", id="launch", className="primary"),
            html.Button("Stop all", id="stop"),
        ),
        html.P(id="doing"),
    )


def _plot_panel() -> html.Section:
    heading = _row(
        html.P(id="title"),
        html.Button("Back to live", id="to-live", hidden=True),
        _dropdown("machine", "Also show machine", {}, searchable=True, clearable=True, placeholder="None"),
    )
    plots = html.Div(id="plots", **_PLOTS_FOR_SCREEN_READERS)
    plots_with_keys = html.Div([plots, html.Div(id="keys")], id="stack")
    parts = [heading, plots_with_keys, html.P(id="past", hidden=True), html.Div(id="time-field")]
    return html.Section(parts, id="plot-panel", className="panel")


def _event_panel() -> html.Section:
    return _panel("event-panel", "Events", html.Ol(id="events"))


def _defence_panel() -> html.Section:
    heading = _toolbar(html.H2("Defence"), dcc.Checklist({"on": "Protection"}, [], id="protection"))
    response = _row(
        _dropdown("response", "Response", RESPONSES, "none"),
        _dropdown("storage-bus", "Storage bus", {}, searchable=True),
        _number("storage-mw", "Size (MW)", debounce=True),
    )
    return html.Section([heading, response, html.Ul(id="defence-notes")], id="defence-panel", className="panel")


def _link_panel() -> html.Section:
    return _panel(
        "link-panel",
        "Lines and packets",
        _row(
            _dropdown("line", "Line", {}, searchable=True, placeholder="Choose"),
            html.Button("Trip / close", id="trip"),
        ),
        _row(
            _number("loss", "Lost (%)", 0),
            _number("substitute", "Replaced (%)", 0),
            _number("inject", "Fakes/frame", 0),
        ),
        _row(
            _dropdown("fakes", "Fakes are", _FAKES, "uniform"),
            html.Button("Apply", id="apply"),
        ),
    )


def _download_panel() -> html.Section:
    buttons = _toolbar(
        html.Button("Scenario", id="get-scenario"),
        html.Button("Data and report", id="get-run"),
        html.Button("Events", id="get-events"),
        html.Button("Recent data", id="get-data"),
    )
    return _panel("files-panel", "Download", buttons)


def _notes_panel() -> html.Details:
    return html.Details([html.Summary("Assumptions"), html.Ul(id="warnings")], id="notes", className="panel")


def _panel(name: str, title: str, *children: Any) -> html.Section:
    return html.Section([html.H2(title), *children], id=name, className="panel")


def _row(*children: Any) -> html.Div:
    return html.Div(list(children), className="row")


def _toolbar(*children: Any) -> html.Div:
    return html.Div(list(children), className="row tools")


def _dropdown(name: str, label: str, options: dict[Any, str], value: Any = None, **overrides: Any) -> html.Div:
    """Return a labelled menu. `options` maps each value to its text."""
    entries: list[Any] = [{"label": text, "value": option} for option, text in options.items()]
    settings: dict[str, Any] = {"clearable": False, "searchable": False} | overrides
    return _labelled(name, label, dcc.Dropdown(entries, value, id=name, **settings))


def _number(name: str, label: str, value: float | None = None, debounce: bool = False) -> html.Div:
    """Return a labelled box. With `debounce`, its value changes only on Enter or when the visitor leaves it."""
    return _labelled(name, label, dcc.Input(value, id=name, type="number", step="any", debounce=debounce))


def _labelled(name: str, label: str, control: Any) -> html.Div:
    """Put a label on a control. The scripts find the label as NAME-label, and the pair as NAME-field."""
    label_element = html.Label(label, id=f"{name}-label", htmlFor=name)
    return html.Div([label_element, control], id=f"{name}-field", className="field")
