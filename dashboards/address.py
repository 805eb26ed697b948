"""The address at which a proxy offers the page."""

import ipaddress
import re
from typing import NamedTuple
from urllib.parse import urlsplit

import grid_hbf as hbf

_USUAL_PORTS = {"http": 80, "https": 443}
_HOST_NAME = re.compile(r"[a-z0-9_-]+(\.[a-z0-9_-]+)*")
_PATH_SEGMENT = re.compile(r"(?!\.+$)[A-Za-z0-9._~-]+")
_OWN_ROUTES = ("assets", "health", "poll", "plotly.js")  # a path that began with one could not be told from it
_QUOTED_CHARACTERS = 100


class PublicAddress(NamedTuple):
    """An address in the form that a browser gives it."""

    name: str  # of the host
    origin: str  # such as "https://grid.example:8443"
    path: str  # begins and ends with a slash

    @property
    def is_https(self) -> bool:
        return self.origin.startswith("https:")


def read_address(url: str) -> PublicAddress:
    """Return the address in the option --url, or raise InputError."""
    try:
        return _parse(url.strip())
    except ValueError as error:
        raise hbf.InputError(
            f"--url {url[:_QUOTED_CHARACTERS]!r}: {error}. Write it like https://grid.example/monitor/."
        ) from None


def _parse(url: str) -> PublicAddress:
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        raise ValueError("its host or its port cannot be read") from None
    if parts.scheme not in _USUAL_PORTS:
        raise ValueError("it must begin with http:// or https://")
    if parts.query or parts.fragment or "@" in parts.netloc:
        raise ValueError("it can have only a host, a port and a path")
    if port == 0:
        raise ValueError("its port cannot be 0")

    name = _host_name(parts.hostname or "")
    host = f"[{name}]" if ":" in name else name
    if port not in (None, _USUAL_PORTS[parts.scheme]):
        host += f":{port}"
    return PublicAddress(name, f"{parts.scheme}://{host}", _path(parts.path))


def _host_name(name: str) -> str:
    if ":" in name:
        return ipaddress.IPv6Address(name).compressed
    try:
        in_ascii = name.encode("idna").decode()
    except UnicodeError:
        in_ascii = ""
    if not _HOST_NAME.fullmatch(in_ascii):
        raise ValueError("it has no valid host name")
    return in_ascii


def _path(path: str) -> str:
    segments = path.removesuffix("/").split("/")[1:]
    if not all(map(_PATH_SEGMENT.fullmatch, segments)):
        raise ValueError("each part of its path must be a name of letters, digits and the signs - _ . ~")
    if segments and segments[0] in _OWN_ROUTES:
        raise ValueError(f"its path cannot begin with /{segments[0]}, which the server uses itself")
    return "/".join(["", *segments, ""])
