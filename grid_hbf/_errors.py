"""The one exception that bad input raises, and helpers that word it."""

from collections.abc import Iterable
from difflib import get_close_matches

_COMPARED_CHARACTERS = 80  # of a misspelt word; comparing a long text is slow
_LEAST_SIMILARITY = 0.6  # on difflib's scale, where 1 means equal


class InputError(ValueError):
    """Something the user supplied is wrong. The message names the place, the cause and the remedy."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean …?" if a known word is close to `word`, and otherwise nothing."""
    close = get_close_matches(word[:_COMPARED_CHARACTERS].lower(), list(known), n=1, cutoff=_LEAST_SIMILARITY)
    return f" Did you mean '{close[0]}'?" if close else ""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a message, cutting a long list short."""
    words = [str(item) for item in items]
    shown = ", ".join(words[:most])
    if len(words) > most:
        return f"{shown} and {len(words) - most} more"
    return shown
