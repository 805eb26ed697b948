"""The page. The plots, the diagram and the event log are drawn by assets/*.js, from the poll's answers."""

from typing import Any

from dash import dcc, html

from .actions import KINDS
from .programmes import MAX_UPLOAD_MB, UPLOADS, menu

SPEEDS = (0.25, 0.5, 1, 2, 5, 10)
DETECTORS = {"monitor": "Monitor", "paper": "Paper's filter", "chi-square": "χ² test"}
_PLOTS_IN_WORDS: dict[str, Any] = {
    "role": "img",
    "aria-label": "Plots of attack probability, rotor angles, frequencies, voltages, attack size and packets",
}
_SENSORS = {"rotor": "Rotors", "pmu": "PMUs everywhere", "picked": "PMUs at picked buses"}
_FAKES = {"uniform": "Anywhere", "near": "Near truth", "replay": "Replayed"}


def _choice(name: str, label: str, options: dict[Any, str], value: Any = None, **more: Any) -> html.Div:
    settings: dict[str, Any] = {"clearable": False, "searchable": False} | more
    box = dcc.Dropdown([{"label": text, "value": key} for key, text in options.items()], value, id=name, **settings)
    return html.Div([html.Label(label, id=f"{name}-label", htmlFor=name), box], id=f"{name}-field", className="field")


def _number(name: str, label: str, value: float | None = None) -> html.Div:
    box = dcc.Input(value, id=name, type="number", step="any")
    return html.Div([html.Label(label, id=f"{name}-label", htmlFor=name), box], id=f"{name}-field", className="field")


def _panel(name: str, title: str, *children: Any) -> html.Section:
    return html.Section([html.H2(title), *children], id=name, className="panel")


def _row(*children: Any) -> html.Div:
    return html.Div(list(children), className="row")


def page() -> html.Div:
    banner = [html.Span(id="banner-text"), html.Span(id="pending"), html.Progress(id="progress", hidden=True)]
    notes = html.Details([html.Summary("Assumptions"), html.Ul(id="warnings")], id="notes", className="panel")
    events = _panel("event-panel", "Events", html.Ol(id="events"))
    columns = [
        html.Div([_network(), _attack()], className="column"),
        _plots(),
        html.Div([events, _link(), _files(), notes], className="column"),
    ]
    return html.Div(
        [
            _header(),
            html.Div(banner, id="banner", role="status"),
            html.Div(id="message", role="alert"),
            html.Main(columns),
            dcc.Store(id="kinds", data={name: kind._asdict() for name, kind in KINDS.items()}),
            *(dcc.Store(id=name) for name in ("acknowledged", "chosen-sensors")),
            dcc.Download(id="download"),
        ],
        id="console",
    )


def _header() -> html.Header:
    about = f"A case, a scenario, machine data or a recording ({', '.join(UPLOADS)}), up to {MAX_UPLOAD_MB} MB"
    limit: dict[str, Any] = {"data-most-mb": MAX_UPLOAD_MB}
    return html.Header(
        [
            html.H1("grid_hbf"),
            _choice("programme", "Grid or scenario", menu(), searchable=True, placeholder="Your own", maxHeight=480),
            dcc.Upload(html.Button("Upload…", title=about, **limit), id="upload", multiple=True),
            _choice("sensors", "Sensors", _SENSORS, "rotor", placeholder="Its own"),
            _choice("detector", "Detector", DETECTORS, "monitor"),
            _choice("speed", "Speed", {speed: f"{speed:g}×" for speed in SPEEDS}, 1),
            html.Button("Pause", id="pause"),
            html.Button("Reset", id="reset"),
            html.Span(id="clock"),
            html.Button("Light / dark", id="theme"),
        ]
    )


def _network() -> html.Section:
    tools = [html.Button(text, id=name, hidden=True) for name, text in (("pick", "Pick PMUs"), ("whole", "Whole grid"))]
    head = html.Div([html.H2("Network"), *tools, html.Div(id="find-field")], className="row tools")
    parts = [head, html.Div(id="network"), html.P(id="troubled"), html.P(id="key")]
    return html.Section(parts, id="network-panel", className="panel")


def _attack() -> html.Section:
    return _panel(
        "attack-panel",
        "Attack",
        _row(
            _choice("kind", "Kind", {name: kind.label for name, kind in KINDS.items()}, "step", maxHeight=420),
            _choice("target", "Bus", {}, searchable=True, placeholder="Click a bus"),
        ),
        _row(
            _number("first", "Size (MW)"),
            _number("second", ""),
            html.Button("Launch", id="launch", className="primary"),
            html.Button("Stop all", id="stop"),
        ),
        html.P(id="doing"),
    )


def _plots() -> html.Section:
    head = _row(
        html.P(id="title"),
        html.Button("Back to live", id="to-live", hidden=True),
        _choice("machine", "Also show machine", {}, searchable=True, clearable=True, placeholder="None"),
    )
    stack = html.Div([html.Div(id="plots", **_PLOTS_IN_WORDS), html.Div(id="keys")], id="stack")
    return html.Section([head, stack, html.Div(id="time-field")], id="plot-panel", className="panel")


def _link() -> html.Section:
    return _panel(
        "link-panel",
        "Lines and packets",
        _row(
            _choice("line", "Line", {}, searchable=True, placeholder="Choose"), html.Button("Trip / close", id="trip")
        ),
        _row(
            _number("loss", "Lost (%)", 0),
            _number("substitute", "Replaced (%)", 0),
            _number("inject", "Fakes/frame", 0),
        ),
        _row(_choice("fakes", "Fakes are", _FAKES, "uniform"), html.Button("Apply", id="apply")),
    )


def _files() -> html.Section:
    names = {"scenario": "Scenario", "run": "Data and report", "events": "Events", "data": "Recent data"}
    buttons = [html.Button(text, id=f"get-{name}") for name, text in names.items()]
    return _panel("files-panel", "Download", html.Div(buttons, className="row tools"))
