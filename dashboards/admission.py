"""Decides who may reach the server, and which visitor a request is from."""

import hmac
import ipaddress
import secrets
import socket
from http import HTTPStatus
from urllib.parse import urlsplit

import flask

import grid_hbf as hbf

from .address import PublicAddress

_SECURITY_HEADERS = {
    # Nothing may come from, or go to, anywhere but this server. Dash needs its inline scripts.
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}
_VISITOR_ID_BYTES = 24


def needs_token(host: str, public: PublicAddress | None) -> bool:
    """Tell whether other machines can reach the page, directly or through the proxy."""
    is_offered_to_others = public is not None and not is_loopback(public.name)
    return is_offered_to_others or not is_loopback(host)


def guard(server: flask.Flask, host: str, token: str | None, public: PublicAddress | None) -> None:
    """Make a server that listens on `host` check every request, and give each new visitor its cookies."""
    is_local = is_loopback(host)
    machine_names = set() if is_local else {host.lower(), socket.gethostname().lower()}

    def is_own_name(name: str) -> bool:
        """A page on another site can point its own name at this server, so only our own names are answered."""
        if is_local:
            return is_loopback(name)
        return name in machine_names or name == "localhost" or _is_ip_address(name)

    def is_addressed_to_us() -> bool:
        """A proxy passes on the browser's Origin, with either the public name or the server's own as the Host."""
        name, origin_host = _requested_name_and_origin()
        origin = flask.request.origin
        is_from_public_page = public is not None and origin == public.origin
        if is_own_name(name):
            return not origin or origin_host == flask.request.host or is_from_public_page
        return public is not None and name == public.name and (not origin or is_from_public_page)

    @server.before_request
    def admit() -> tuple[str, int] | None:
        if not is_addressed_to_us():
            return "This server does not answer to that name. Behind a proxy, it needs --url.", HTTPStatus.FORBIDDEN
        is_open_to_all = flask.request.endpoint == "health"
        if token and not is_open_to_all and not _offers_token(token):
            return "Open the address that 'grid-hbf dashboard' printed, with its token.", HTTPStatus.UNAUTHORIZED
        return None

    @server.after_request
    def finish(response: flask.Response) -> flask.Response:
        is_page = response.mimetype == "text/html" and response.status_code == HTTPStatus.OK
        if is_page:
            visitor = _read_cookie("visitor") or secrets.token_urlsafe(_VISITOR_ID_BYTES)
            _set_cookie(response, "visitor", visitor, public)
            if token:
                _set_cookie(response, "token", token, public)
        response.headers.update(_SECURITY_HEADERS)
        return response


def visitor_id() -> str:
    """Return the random name of the visitor who sent the present request."""
    name = _read_cookie("visitor")
    if not name:
        raise hbf.InputError("This page needs cookies to keep your simulation. Allow them, and reload.")
    return name


def is_loopback(name: str) -> bool:
    """Tell whether a host name or an address can be reached from this machine alone."""
    if _is_ip_address(name):
        return ipaddress.ip_address(name).is_loopback
    return name == "localhost"


def _is_ip_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _requested_name_and_origin() -> tuple[str, str]:
    """Return the name in the Host header and the host and port in Origin. Both are empty if either is malformed."""
    host_header = flask.request.headers.get("Host", "")
    try:
        name = urlsplit(f"//{host_header}").hostname or ""
        origin = urlsplit(flask.request.origin or "").netloc
    except ValueError:
        return "", ""
    return name, origin


def _offers_token(token: str) -> bool:
    offered = flask.request.args.get("token") or _read_cookie("token")
    return hmac.compare_digest(offered.encode(), token.encode())


def _cookie_name(purpose: str) -> str:
    """Browsers share cookies between the ports of a host, so the port is part of the name."""
    return f"grid_hbf_{purpose}_{flask.request.environ['SERVER_PORT']}"


def _read_cookie(purpose: str) -> str:
    return flask.request.cookies.get(_cookie_name(purpose), "")


def _set_cookie(response: flask.Response, purpose: str, value: str, public: PublicAddress | None) -> None:
    """Behind a proxy, the host's other pages are not sent the cookie, and neither is its plain HTTP."""
    response.set_cookie(
        _cookie_name(purpose),
        value,
        path=public.path if public else "/",
        secure=public is not None and public.is_https,
        httponly=True,
        samesite="Strict",
    )
