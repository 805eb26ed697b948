"""The web server: waitress on loopback, with a check of the Host header and a token anywhere else."""

import hmac
import ipaddress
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
from urllib.parse import quote, urlsplit

import flask
import waitress
from dash import Dash
from threadpoolctl import threadpool_limits

import grid_hbf as hbf

from . import callbacks
from .console import Console
from .layout import page
from .programmes import MAX_UPLOAD_MB, from_command
from .snapshot import snapshot
from .visitors import Visitors

_MAX_REQUEST = 3 * MAX_UPLOAD_MB * 1_000_000
# Nothing may come from, or go to, anywhere but this server. Dash needs its inline scripts.
_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'"


def _is_address(name: str, loopback: bool) -> bool:
    try:
        return ipaddress.ip_address(name).is_loopback or not loopback
    except ValueError:
        return name == "localhost"


def create_app(visitors: Visitors, host: str, token: str | None) -> flask.Flask:
    server = flask.Flask(__name__, static_folder=None)
    local = _is_address(host, loopback=True)
    # A page on another site can point its own name at this server, so only our own names are answered.
    names = set() if local else {host.lower(), socket.gethostname().lower()}

    def cookie(name: str) -> str:
        return f"grid_hbf_{name}_{flask.request.environ['SERVER_PORT']}"

    def current() -> Console:
        if not (visitor := flask.request.cookies.get(cookie("visitor"))):
            raise hbf.InputError("This page needs cookies to keep your simulation. Allow them, and reload.")
        return visitors.console(visitor)

    @server.before_request
    def admit() -> Any:
        request = flask.request
        try:
            name, origin = (
                urlsplit(f"//{request.headers.get('Host', '')}").hostname or "",
                urlsplit(request.origin or "").netloc,
            )
        except ValueError:
            name = origin = ""
        if not (name in names or _is_address(name, local)) or (request.origin and origin != request.host):
            return "This server does not answer to that name.", 403
        offered = request.args.get("token") or request.cookies.get(cookie("token"), "")
        if token and not hmac.compare_digest(offered.encode(), token.encode()):
            return "Open the address that 'grid-hbf dashboard' printed, with its token.", 401
        return None

    @server.after_request
    def finish(response: flask.Response) -> flask.Response:
        request = flask.request
        if request.path == "/" and response.status_code == 200:
            visitor = request.cookies.get(cookie("visitor")) or secrets.token_urlsafe(24)
            for name, value in {"visitor": visitor, "token": token}.items():
                if value:
                    response.set_cookie(cookie(name), value, httponly=True, samesite="Strict")
        response.headers.update(
            {"Content-Security-Policy": _POLICY, "X-Content-Type-Options": "nosniff", "Referrer-Policy": "same-origin"}
        )
        return response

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
    token = token or (None if _is_address(host, loopback=True) else secrets.token_urlsafe(18))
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
