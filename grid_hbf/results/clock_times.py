"""Writes Unix times with their date and this computer's time zone."""

import re
from datetime import UTC, datetime

_SECONDS_IN_A_SENTENCE = re.compile(r"\b(since|from|to|at|about) (-?\d+\.\d+) s\b")


def iso_time(unix_time: float) -> str:
    """Write a time for programs, as in "2024-05-17T13:45:03.500+02:00"."""
    return _local(unix_time).isoformat(timespec="milliseconds")


def clock_time(unix_time: float) -> str:
    """Write a time for people, as in "2024-05-17 13:45:03+02:00"."""
    return _local(unix_time).isoformat(sep=" ", timespec="seconds")


def with_clock_times(sentence: str, epoch: float) -> str:
    """Put clock times in place of the moments in an event's sentence, which are seconds after `epoch`."""
    return _SECONDS_IN_A_SENTENCE.sub(lambda found: f"{found[1]} {clock_time(epoch + float(found[2]))}", sentence)


def _local(unix_time: float) -> datetime:
    return datetime.fromtimestamp(unix_time, UTC).astimezone()
