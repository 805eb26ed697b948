"""A map for the user to complete. A channel is guessed only where a signal's words leave no doubt of it."""

import re
from collections import Counter
from collections.abc import Collection

from .._tables import csv_text
from .channel_map import own_channel
from .source import Signal


def _word(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z\d])(?:{pattern})(?![a-z\d])")


_LEVEL = re.compile(r"\d+([.,]\d+)?\s*kv\b")
_BUS = re.compile(r"(?<![a-z])(?:bus(?:bar)?|node|barra|nudo|nodo|knoten)[ #_-]*(\d{1,9})(?![a-z\d]|[.,]\d)")
_CURRENT = _word(r"cur(rent)?|i|i[abc012lp]?(pm|ps|[am]|ang|mag)?|ip[am]|amps?")
_OTHER = _word(
    r"[vu]_?[02][am]?|[vu] ?-(?!\w)|[vu][bcnz](pm|[am])?|[vu]a[bn]|zero|neg(ative)?|(phase|ph) [bcn]|[bc] phase|"
    r"rotor|delta|power|load|diff(erence)?|rel(ative)?|freq(uency)?|rocof|dfdt|real|imag(inary)?|re|im|ref|set(point)?"
)
_ONE_PHASE = _word(r"(phase|ph) a|a phase|va(pm)?(?= (mag|ang))")
_ANGLE = _word(r"ang(le|l)?|vpa|[vu][1+p]? ?a(?! mag)|vang|theta|phase(?! [abc]\b)|winkel")
_MAGNITUDE = _word(r"mag(nitude)?|vpm|[vu][1+p]? ?m|vmag|volt(age|s)?|[vu][1+]?|amplitude|betrag")
_PLAIN_UNITS = {"va": "degree", "vm": "V"}


def draft_map(signals: list[Signal], buses: Collection[int]) -> tuple[str, int]:
    """A map with every signal, and the number of them whose channel could be guessed."""
    currents = {signal.name.removesuffix(".mag") for signal in signals if signal.unit == "A"}
    guesses = [_guess(signal, buses, signal.name.removesuffix(".ang") in currents) for signal in signals]
    claims = Counter((channel, rank) for _, channel, rank in guesses)
    rows = [["name", "channel", "unit", "base", "note"]]
    for signal, (kind, channel, rank) in zip(signals, guesses, strict=True):
        if channel and (claims[channel, rank] > 1 or any(claims[channel, better] for better in range(rank))):
            channel, note = "", f"another signal fits {channel} too"
        else:
            place = "<bus>_<far bus>" if kind.startswith("i") else "<bus>"
            note = "check the bus" * bool(rank) if channel else f"write {kind}_{place} to use it" * bool(kind)
        rows.append([signal.name, channel, signal.unit or _PLAIN_UNITS.get(kind, ""), "", note])
    return csv_text(rows), sum(bool(row[1]) for row in rows[1:])


def _guess(signal: Signal, buses: Collection[int], is_current: bool) -> tuple[str, str, int]:
    """Its kind, its channel, and how weak the claim is: a channel's own name, positive sequence, one phase."""
    if channel := own_channel(signal.name):
        return "", channel, 0
    text = re.sub(r"(?<=[a-z\d])(?=[A-Z][a-z])", " ", f"{signal.name} {signal.about}"[:300]).lower()
    text, unit = _LEVEL.sub(" ", text), signal.unit.lower()
    numbers = {int(number) for number in _BUS.findall(text)}
    words = re.sub(r"[_.:]", " ", _BUS.sub(" ", text))
    is_angle = unit.startswith(("deg", "°", "rad")) or (bool(_ANGLE.search(words)) and unit not in ("v", "kv", "pu"))
    if is_current or unit in ("a", "ka", "amp", "amps") or _CURRENT.search(words):
        return "ia" if is_angle else "im", "", 1
    if _OTHER.search(words) or unit in ("hz", "mhz", "mw", "mvar", "rad/s"):
        return "", "", 1
    kind = "va" if is_angle else "vm" if _MAGNITUDE.search(words) or unit in ("v", "kv") else ""
    known = kind and len(numbers) == 1 and (bus := numbers.pop()) in buses
    return kind, f"{kind}_{bus}" if known else "", 1 + bool(_ONE_PHASE.search(words))
