"""The web application: the page, and the routes beside it."""

import math
from http import HTTPStatus
from importlib.resources import files
from pathlib import Path

import flask
from dash import Dash
from dash.exceptions import InvalidConfig
from werkzeug import Response
from werkzeug.middleware.dispatcher import DispatcherMiddleware

import grid_hbf as hbf

from . import callbacks
from .address import PublicAddress
from .admission import guard, visitor_id
from .console import Console
from .health import FAULTS, health
from .layout import page
from .snapshot import BEFORE_ANY_POINT, Poll, snapshot
from .visitors import Visitors

PAGE_PATH = "GRID_HBF_PAGE_PATH"  # the key of the page's path in the server's configuration

_PLOTLY_CACHE_SECONDS = 3600


def create_app(visitors: Visitors, host: str, token: str | None, public: PublicAddress | None = None) -> flask.Flask:
    """Return the web application: the Dash page with its controls, the route that the page polls, and /health."""
    server = flask.Flask(__name__, static_folder=None)
    guard(server, host, token, public)
    app = _dash_app(server, public)
    routes = app.config.routes_pathname_prefix
    _answer_at(server, app.config.requests_pathname_prefix, routes)
    shared = visitors.shared

    def current_console() -> Console:
        return shared or visitors.console(visitor_id())

    def report_health() -> flask.Response:
        facts = health(shared.run if shared else None)
        response = flask.jsonify(facts)
        response.status_code = HTTPStatus.SERVICE_UNAVAILABLE if facts["status"] in FAULTS else HTTPStatus.OK
        response.cache_control.no_store = True
        return response

    for path in {"/health", f"{routes}health"}:
        server.add_url_rule(path, "health", report_health)

    @server.get(f"{routes}poll")
    def poll() -> flask.Response:
        try:
            state = snapshot(current_console(), _read_poll())
        except hbf.InputError as error:
            state = {"run": 0, "level": "error", "banner": str(error), "progress": None}
        response = flask.jsonify(state)
        response.cache_control.no_store = True
        return response

    @server.get(f"{routes}plotly.js")
    def plotly() -> flask.Response:
        script = files("plotly") / "package_data" / "plotly.min.js"
        return flask.send_file(str(script), max_age=_PLOTLY_CACHE_SECONDS)

    app.index_string = app.index_string.replace("<html>", '<html lang="en">')
    app.layout = page(is_shared=shared is not None)
    callbacks.register(app, current_console, is_shared=shared is not None)
    return server


def _dash_app(server: flask.Flask, public: PublicAddress | None) -> Dash:
    """Put Dash on the server, under the public path, or else the one that Dash's own environment variables give."""
    try:
        return Dash(
            __name__,
            server=server,  # type: ignore[arg-type]
            title="grid_hbf",
            update_title="",
            assets_folder=str(Path(__file__).parent / "assets"),
            requests_pathname_prefix=public.path if public else None,
            routes_pathname_prefix="/" if public else None,
            external_scripts=[f"{public.path}plotly.js" if public else "plotly.js"],
            add_log_handler=False,
        )
    except InvalidConfig as error:
        reason = str(error).strip().splitlines()[0].rstrip(".")
        remedy = "Set only DASH_URL_BASE_PATHNAME, to a path such as /grid/"
        if public:
            remedy = "With --url, leave them unset"
        raise hbf.InputError(f"Dash refuses the path in its DASH_ environment variables: {reason}. {remedy}.") from None


def _answer_at(server: flask.Flask, page_path: str, routes: str) -> None:
    """Make the page work at the path that it asks for, whether or not a proxy shortens that to `routes`."""
    server.config[PAGE_PATH] = page_path
    proxy_path = page_path.removesuffix(routes)
    if proxy_path:
        mounted = DispatcherMiddleware(server.wsgi_app, {proxy_path: server.wsgi_app})
        server.wsgi_app = mounted  # type: ignore[method-assign]

        @server.before_request
        def add_last_slash() -> Response | None:
            """Flask's own redirect would name the scheme and the host that it sees, which may not be the proxy's."""
            if flask.request.environ["PATH_INFO"]:
                return None
            return flask.redirect(f"{page_path}?{flask.request.query_string.decode('latin-1')}".removesuffix("?"))


def _read_poll() -> Poll:
    """Read the present request's query. A value that is no number, such as the page's "null", counts as absent."""
    query = flask.request.args
    at = query.get("at", math.nan, type=float)
    return Poll(
        run=query.get("run", 0, type=int),
        key=query.get("key", ""),
        after=query.get("after", BEFORE_ANY_POINT, type=float),
        selected_event=query.get("clip", type=int),
        machine=query.get("machine", type=int),
        at=at if math.isfinite(at) else None,
    )
