"""What the relays and the operator did, and the load that was lost. This is the truth, not a detector's finding."""

from bisect import bisect_right
from typing import Any

import grid_hbf as hbf

_LISTED = 100  # the latest so many trips and responses


class Aftermath:
    """Holds a run's trips and responses, and its lost load over time. It can be asked about any moment so far."""

    def __init__(self) -> None:
        self.trips: list[Any] = []  # LineTrip and GeneratorTrip
        self.responses: list[dict[str, Any]] = []  # as `Simulation.responses` has them
        self._lost = [(0.0, 0.0)]  # the time of each change, and the MW from then on

    def note_lost(self, time: float, mw: float) -> None:
        """Take in the load that is lost at a time, which is no earlier than the last."""
        _, last_mw = self._lost[-1]
        if mw != last_mw:
            self._lost.append((time, float(mw)))

    def lost_mw(self, time: float) -> float:
        """Return the load that was shed, or cut off from every machine, at that time."""
        changes_passed = bisect_right(self._lost, time, key=lambda change: change[0])
        _, mw = self._lost[max(changes_passed - 1, 0)]
        return mw

    def open_lines(self, time: float) -> list[list[int]]:
        """Return the ends of each branch that relays had opened by then."""
        return [list(trip.branch) for trip in self._trips_until(time) if isinstance(trip, hbf.LineTrip)]

    def tripped_machines(self, time: float) -> list[int]:
        """Return the bus of each machine that relays had tripped by then."""
        return [trip.bus for trip in self._trips_until(time) if isinstance(trip, hbf.GeneratorTrip)]

    def marks(self, time: float) -> list[list[Any]]:
        """Return a pair of a kind and a bus for each tripped machine, each isolated bus and any storage at work."""
        marks: list[list[Any]] = [["relay", bus] for bus in self.tripped_machines(time)]
        responses = self._responses_until(time)
        marks += [["isolated", response["bus"]] for response in responses if response["action"] == "isolate"]
        if responses and responses[-1].get("mw"):
            marks.append(["storage", responses[-1]["bus"]])
        return marks

    def log(self, time: float) -> list[str]:
        """Describe the trips and the responses until then, the latest first."""
        entries = [(trip.start, _describe_trip(trip)) for trip in self._trips_until(time)[-_LISTED:]]
        for response in self._responses_until(time)[-_LISTED:]:
            entries.append((response["time"], _describe_response(response)))
        entries.sort(reverse=True)
        return [f"{when:.2f} s: {text}" for when, text in entries[:_LISTED]]

    def _trips_until(self, time: float) -> list[Any]:
        return [trip for trip in self.trips if trip.start <= time]

    def _responses_until(self, time: float) -> list[dict[str, Any]]:
        return [response for response in self.responses if response["time"] <= time]


def _describe_trip(trip: Any) -> str:
    if isinstance(trip, hbf.GeneratorTrip):
        return f"A relay tripped the generator at bus {trip.bus}"
    first, second = trip.branch
    circuit = f", circuit {trip.circuit}" if trip.circuit > 1 else ""
    return f"A relay opened line {first}–{second}{circuit}"


def _describe_response(response: dict[str, Any]) -> str:
    bus = response["bus"]
    if response["action"] == "isolate":
        return f"The operator isolated bus {bus}"
    mw = response["mw"]
    if mw == 0:
        return f"Storage at bus {bus} is switched off"
    verb = "gives" if mw > 0 else "takes"
    return f"Storage at bus {bus} {verb} {abs(mw):.4g} MW"
