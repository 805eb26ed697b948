"""The chain of what relays and the operator did in a run."""

from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from .._errors import listing
from ..attacks import GeneratorTrip, LineTrip
from ..monitor.wording import of_branch
from ..results.record import Record


class Link(NamedTuple):
    """One step of the chain. Its `label` is short enough for a plot."""

    time: float
    label: str
    words: str
    is_response: bool = False


def chain(record: Record) -> list[Link]:
    """Return the trips, the losses of load and the responses, in order of time."""
    links = [*_trips(record), *_losses(record), *_responses(record)]
    return sorted(links, key=lambda link: link.time)


def _trips(record: Record) -> Iterator[Link]:
    for trip in record.trips:
        if isinstance(trip, LineTrip):
            name = of_branch(trip.branch)
            circuit = f" (circuit {trip.circuit})" if trip.circuit > 1 else ""
            yield Link(trip.start, f"Line {name}", f"Branch {name}{circuit} opened on overload")
        if isinstance(trip, GeneratorTrip):
            yield Link(trip.start, f"Machine {trip.bus}", f"The machine at bus {trip.bus} tripped on its frequency")


def _losses(record: Record) -> Iterator[Link]:
    for loss in record.losses:
        how = "shed on underfrequency" if loss.was_shed else "cut off"
        yield Link(loss.time, f"{loss.mw:.4g} MW lost", f"{loss.mw:.4g} MW of load were {how}")


def _responses(record: Record) -> Iterator[Link]:
    for time, group in groupby(record.responses, key=itemgetter("time")):
        responses = list(group)
        buses = listing([response["bus"] for response in responses])
        if responses[0]["action"] == "isolate":
            noun = "bus" if len(responses) == 1 else "buses"
            words = f"The operator isolated any attacker's devices at {noun} {buses}"
            yield Link(time, "Isolated", words, is_response=True)
        else:
            output = _output(responses[0]["mw"])
            yield Link(time, "Storage", f"The storage at bus {buses} was set {output}", is_response=True)


def _output(mw: float) -> str:
    if not mw:
        return "to zero"
    verb = "give" if mw > 0 else "draw"
    return f"to {verb} {abs(mw):.4g} MW"
