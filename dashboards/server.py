"""The web server: waitress on loopback, with a check of the Host header and a token anywhere else."""

import logging
import math
import secrets
import signal
import socket
import sys
import threading
import webbrowser
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import quote

import flask
import waitress
from dash import Dash
from threadpoolctl import threadpool_limits

import grid_hbf as hbf

from . import callbacks
from .admission import guard, is_address, visitor
from .console import Console
from .layout import page
from .programmes import MAX_UPLOAD_MB, from_command
from .snapshot import snapshot
from .visitors import Visitors

_MAX_REQUEST = 3 * MAX_UPLOAD_MB * 1_000_000


def create_app(visitors: Visitors, host: str, token: str | None) -> flask.Flask:
    server = flask.Flask(__name__, static_folder=None)
    guard(server, host, token)

    def current() -> Console:
        return visitors.console(visitor())

    @server.get("/poll")
    def poll() -> flask.Response:
        ask = flask.request.args.get
        try:
            state = snapshot(
                current(),
                ask("run", 0, int),
                ask("key", ""),
                ask("after", -1e18, float),
                ask("clip", type=int),
                ask("machine", type=int),
                at if math.isfinite(at := ask("at", math.nan, float)) else None,
            )
        except hbf.InputError as error:
            state = {"run": 0, "level": "error", "banner": str(error), "progress": None}
        response = flask.jsonify(state)
        response.cache_control.no_store = True
        return response

    @server.get("/plotly.js")
    def plotly() -> flask.Response:
        return flask.send_file(str(files("plotly") / "package_data" / "plotly.min.js"), max_age=3600)

    app = Dash(
        __name__,
        server=server,  # type: ignore[arg-type]
        title="grid_hbf",
        update_title="",
        assets_folder=str(Path(__file__).parent / "assets"),
        external_scripts=["/plotly.js"],
        add_log_handler=False,
    )
    app.index_string = app.index_string.replace("<html>", '<html lang="en">')
    app.layout = page()
    callbacks.register(app, current)
    return server


def serve(
    target: str | None = None,
    *,
    host: str = "127.0.0.1",
    port: int = 8050,
    open_browser: bool = True,
    token: str | None = None,
    source: str | None = None,
    **options: Any,
) -> None:
    """Serve until Ctrl-C. `target` is a case, a scenario or a run folder; `options` are those of `Feed`."""
    visitors = Visitors(from_command(target, source, **options))
    token = token or (None if is_address(host, loopback=True) else secrets.token_urlsafe(18))
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:
        reason = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise hbf.InputError(
            f"Cannot serve on {host}, port {port}: {reason}. Choose another with --port or --host."
        ) from None
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    server = waitress.create_server(
        create_app(visitors, host, token), sockets=[listener], threads=8, max_request_body_size=_MAX_REQUEST
    )
    shown = socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    url = f"http://{shown}:{listener.getsockname()[1]}/{f'?token={quote(token)}' if token else ''}"
    stopping = threading.Event()

    def housekeeping() -> None:
        while not stopping.wait(5):
            visitors.expire()

    threading.Thread(target=housekeeping, daemon=True).start()
    if open_browser:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.default_int_handler)
    sys.setswitchinterval(0.002)  # requests must not wait long for a busy simulation
    try:
        print(f"The dashboard is at {url}  (Ctrl-C stops it)", flush=True)
        with threadpool_limits(1):  # the other core is for the browser and other visitors
            server.run()
    except KeyboardInterrupt:
        pass
    finally:
        stopping.set()
        visitors.expire(everyone=True)
