"""Who may reach the server, and which visitor a request is from."""

import hmac
import ipaddress
import secrets
import socket
from typing import Any
from urllib.parse import urlsplit

import flask

import grid_hbf as hbf

# Nothing may come from, or go to, anywhere but this server. Dash needs its inline scripts.
_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'"


def is_address(name: str, loopback: bool) -> bool:
    try:
        return ipaddress.ip_address(name).is_loopback or not loopback
    except ValueError:
        return name == "localhost"


def _cookie(name: str) -> str:
    return f"grid_hbf_{name}_{flask.request.environ['SERVER_PORT']}"


def visitor() -> str:
    if not (name := flask.request.cookies.get(_cookie("visitor"))):
        raise hbf.InputError("This page needs cookies to keep your simulation. Allow them, and reload.")
    return name


def guard(server: flask.Flask, host: str, token: str | None) -> None:
    local = is_address(host, loopback=True)
    # A page on another site can point its own name at this server, so only our own names are answered.
    names = set() if local else {host.lower(), socket.gethostname().lower()}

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
        if not (name in names or is_address(name, local)) or (request.origin and origin != request.host):
            return "This server does not answer to that name.", 403
        offered = request.args.get("token") or request.cookies.get(_cookie("token"), "")
        if token and not hmac.compare_digest(offered.encode(), token.encode()):
            return "Open the address that 'grid-hbf dashboard' printed, with its token.", 401
        return None

    @server.after_request
    def finish(response: flask.Response) -> flask.Response:
        request = flask.request
        if request.path == "/" and response.status_code == 200:
            visitor = request.cookies.get(_cookie("visitor")) or secrets.token_urlsafe(24)
            for name, value in {"visitor": visitor, "token": token}.items():
                if value:
                    response.set_cookie(_cookie(name), value, httponly=True, samesite="Strict")
        response.headers.update(
            {"Content-Security-Policy": _POLICY, "X-Content-Type-Options": "nosniff", "Referrer-Policy": "same-origin"}
        )
        return response
