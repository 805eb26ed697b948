"""The web server: waitress on loopback, with a check of the Host header, and a token if others can reach it."""

import logging
import secrets
import signal
import socket
import sys
import threading
import time
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote

import flask
import waitress
from threadpoolctl import threadpool_limits
from waitress import wasyncore

import grid_hbf as hbf

from .address import PublicAddress, read_address
from .admission import needs_token
from .app import PAGE_PATH, create_app
from .health import FAULTS, live_status
from .programmes import from_command
from .run import Run
from .uploads import MAX_UPLOAD_MB
from .visitors import Visitors
from .wording import banner

_MAX_REQUEST_BYTES = 3 * MAX_UPLOAD_MB * 1_000_000  # two of the largest files fit, in base64
_REQUEST_THREADS = 8
_TOKEN_BYTES = 18
_TENDING_INTERVAL = 0.2  # seconds between looks at the visitors and at a live source
_CLOSING_SECONDS = 5  # that the server's thread is given to end
_THREAD_SWITCH_INTERVAL = 0.002  # seconds; requests must not wait long for a busy simulation


def serve(
    target: str | None = None,
    *,
    host: str = "127.0.0.1",
    port: int = 8050,
    open_browser: bool = True,
    token: str | None = None,
    source: str | None = None,
    url: str | None = None,
    **options: Any,
) -> None:
    """Serve until Ctrl-C. `target` is a case, a scenario or a run folder; `options` are those of `Feed`.

    A live `source` is watched from the start, by one monitor for all viewers. `url` is the address at which a proxy
    offers the page.
    """
    public = None if url is None else read_address(url)
    programme = from_command(target, source, **options)
    if not token and needs_token(host, public):
        token = secrets.token_urlsafe(_TOKEN_BYTES)
    _interrupt_on_signals()
    sys.setswitchinterval(_THREAD_SWITCH_INTERVAL)
    with _listen(host, port) as listener, threadpool_limits(1):  # the other core is for the browser and other visitors
        visitors = Visitors(programme)
        try:
            app = create_app(visitors, host, token, public)
            with _answering(app, listener):
                if visitors.shared:
                    _await_check(visitors.shared.run)
                own_origin = _origin(host, listener.getsockname()[1])
                _announce(own_origin, public, app.config[PAGE_PATH], token, open_browser)
                _tend(visitors)
        except KeyboardInterrupt:
            pass
        finally:
            visitors.expire(everyone=True)


@contextmanager
def _answering(app: flask.Flask, listener: socket.socket) -> Iterator[None]:
    """Answer requests meanwhile, on other threads."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    channels: dict[int, Any] = {}  # waitress's sockets; it runs until there are none
    server: Any = waitress.create_server(
        app,
        map=channels,
        sockets=[listener],
        threads=_REQUEST_THREADS,
        max_request_body_size=_MAX_REQUEST_BYTES,
    )
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.task_dispatcher.shutdown()
        server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))
        thread.join(_CLOSING_SECONDS)


def _await_check(run: Run) -> None:
    """Wait until the arguments of a live source have proved sound, as far as can be told if the source is away."""
    while not (run.is_open or run.absence or run.finished):
        time.sleep(_TENDING_INTERVAL)
    _check_start(run)


def _check_start(run: Run) -> None:
    """Raise InputError if the monitor of a live source could not start, so that a mistake ends the command."""
    if run.finished and run.playback is None:
        raise hbf.InputError(run.error)


def _announce(own_origin: str, public: PublicAddress | None, path: str, token: str | None, open_browser: bool) -> None:
    origin = public.origin if public else own_origin
    query = f"?token={quote(token)}" if token else ""
    page_url = f"{origin}{quote(path)}{query}"
    route = f"  through a proxy to {own_origin}" if public else ""
    print(f"The dashboard is at {page_url}{route}  (Ctrl-C stops it)", flush=True)
    if open_browser:
        threading.Thread(target=webbrowser.open, args=(page_url,), daemon=True).start()


def _tend(visitors: Visitors) -> None:
    """Close idle consoles for ever, and say when a live source is waited for, or its monitor is out of order."""
    last_status = ""
    while True:
        visitors.expire()
        if visitors.shared:
            run = visitors.shared.run
            status = live_status(run)
            _check_start(run)
            if status != last_status and status in ("waiting", *FAULTS):
                _say(banner(run, run.events).text)
            last_status = status
        time.sleep(_TENDING_INTERVAL)


def _say(text: str) -> None:
    """Print on standard error. The names that a source sends must not steer the terminal."""
    print("".join(sign if sign.isprintable() else " " for sign in text), file=sys.stderr, flush=True)


def _is_ipv6(host: str) -> bool:
    return ":" in host


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if _is_ipv6(host) else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        explanation = str(getattr(error, "strerror", None) or error)
        reason = explanation.partition(" (while")[0]  # the rest only repeats the address
        raise hbf.InputError(
            f"Cannot serve on {host}, port {port}: {reason}. Choose another with --port or --host."
        ) from None


def _origin(host: str, port: int) -> str:
    if host in ("0.0.0.0", "::"):
        name = socket.gethostname()
    elif _is_ipv6(host):
        name = f"[{host}]"
    else:
        name = host
    return f"http://{name}:{port}"


def _interrupt_on_signals() -> None:
    """Make both Ctrl-C and SIGTERM raise KeyboardInterrupt. Only the main thread may set that."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
