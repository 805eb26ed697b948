"""Progress reports, which slow work deep inside the library sends to whichever caller listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[float, str], None]  # is given the arguments of `tell`
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def tell(share: float, label: str) -> None:
    """Report that this share, from 0 to 1, of the work called `label` is done. Without a listener, do nothing."""
    listener = _listener.get()
    if listener:
        listener(share, label)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send the progress reports of the work inside the `with` block to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
