"""One POST to a webhook. Nothing here shows more of its URL than the host, since the rest may hold a token."""

import base64
import ipaddress
import string
import urllib.request
from http import HTTPStatus
from http.client import HTTPException
from typing import Any, NamedTuple
from urllib.error import HTTPError, URLError
from urllib.parse import quote, unquote, urlsplit

from .._errors import InputError

_TIMEOUT_SECONDS = 10.0
_PASSING_REFUSALS = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_EARLY, HTTPStatus.TOO_MANY_REQUESTS)


class Failure(NamedTuple):
    """Why a POST failed. It `is_refusal` if the receiver's answer says that the same POST will always fail."""

    reason: str
    is_refusal: bool = False


class Webhook:
    """A receiver of JSON. `name` is its scheme, host and port."""

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url.strip())
            host = (parts.hostname or "").encode("idna").decode()
            port = "" if parts.port is None else f":{parts.port}"
        except ValueError:
            host = ""
        if not host or parts.scheme not in ("http", "https") or not host.isprintable() or " " in host:
            raise InputError(
                "--notify takes a URL that begins with http:// or https://, and has a sound host and port."
            )
        self.name = f"{parts.scheme}://[{host}]{port}" if ":" in host else f"{parts.scheme}://{host}{port}"
        target = f"{parts.path}?{parts.query}" if parts.query else parts.path
        self._url = self.name + quote(target, safe=string.punctuation, errors="surrogateescape")
        self._headers = {"Content-Type": "application/json", "User-Agent": "grid-hbf"}
        if parts.username is not None:
            credentials = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            self._headers["Authorization"] = f"Basic {base64.b64encode(credentials.encode()).decode()}"
        proxies: dict[str, str] | None = {} if _is_loopback(host) else None  # None means the environment's
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler(proxies), _NoRedirects)

    def post(self, body: bytes) -> Failure | None:
        """Send one body, and return None if the receiver has taken it."""
        request = urllib.request.Request(self._url, body, self._headers)
        try:
            self._opener.open(request, timeout=_TIMEOUT_SECONDS).close()
        except HTTPError as answer:
            answer.close()
            return _failure_of(answer.code)
        except (OSError, HTTPException, ValueError) as error:
            cause = error.reason if isinstance(error, URLError) else error
            return Failure(getattr(cause, "strerror", None) or type(cause).__name__)
        return None


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected POST would become a GET, or carry the news to a host that the user has not named."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def _failure_of(status: int) -> Failure:
    if status < HTTPStatus.BAD_REQUEST:
        return Failure(f"HTTP {status}, a redirect, which is not followed", is_refusal=True)
    is_refusal = status < HTTPStatus.INTERNAL_SERVER_ERROR and status not in _PASSING_REFUSALS
    return Failure(f"HTTP {status}", is_refusal)


def _is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"
    return address.is_loopback or address.is_unspecified
