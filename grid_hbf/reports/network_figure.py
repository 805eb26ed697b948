"""The network as a drawing that needs no script, with what was done and what was found."""

from collections.abc import Collection, Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

from ..attacks import Action, GeneratorTrip, LineTrip
from ..monitor import Event
from .layout import network_layout

# Lengths are in the drawing's own pixels.
_WIDTH = 720
_HEIGHT = 400
_MARGIN = 22
_LARGEST_BUS_RADIUS = 9
_SMALLEST_BUS_RADIUS = 1
_BUS_SHARE = 0.33  # between those limits, the radius is this share of the room between the two closest buses
_RIM_FACTOR = 1.4  # of that radius, for the rim of a PMU
_SMALLEST_MARK_RADIUS = 6  # so that a suspect can be seen in a large grid

_ALL_LABELLED_UP_TO = 70  # buses. A larger grid has numbers only at these:
_LABELLED_CHANCE = 0.3  # suspects that are likelier than this,
_MOST_LABELLED_SUSPECTS = 6  # but only the likeliest of them,
_MOST_LABELLED_VICTIMS = 5  # and the victims, if they are few
_MANY_VICTIMS = 30  # from so many on, their rings are small

_SUSPECT_COLOUR = "#d55e00"
_TRIP_COLOUR = "#f5dc4b"
_OTHER_EVENT_COLOUR = "#7a3fd1"


class _Canvas:
    """Knows where each bus is, and draws SVG elements there. Buses that the grid lacks are left out."""

    def __init__(self, grid: dict[str, Any]) -> None:
        from scipy.spatial import KDTree

        points = np.array(network_layout(grid)["positions"], float)
        in_unit_square = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9)
        bottom_left = np.array([_MARGIN, _HEIGHT - _MARGIN])
        extent = np.array([_WIDTH - 2 * _MARGIN, 2 * _MARGIN - _HEIGHT])  # SVG's y points down
        pixels = bottom_left + in_unit_square * extent
        self.positions: dict[int, list[float]] = dict(zip(grid["buses"], pixels.round(1).tolist(), strict=True))
        distances, _ = KDTree(pixels).query(pixels, k=[2], p=np.inf)  # to the nearest other bus, as squares need it
        radius = _BUS_SHARE * distances.min()
        self.bus_radius = max(min(_LARGEST_BUS_RADIUS, radius), _SMALLEST_BUS_RADIUS)
        self.mark_radius = max(self.bus_radius, _SMALLEST_MARK_RADIUS)

    def lines(self, branches: Iterable[Sequence[int]], style: str) -> str:
        """Draw a line for each branch."""
        segments = []
        for from_bus, to_bus in branches:
            if from_bus in self.positions and to_bus in self.positions:
                from_x, from_y = self.positions[from_bus]
                to_x, to_y = self.positions[to_bus]
                segments.append(f"M{from_x} {from_y}L{to_x} {to_y}")
        path = "".join(segments)
        return f'<path d="{path}" {style}/>'

    def dots(self, buses: Iterable[int], radius: float, style: str, rounding: float = 1) -> str:
        """Draw a dot at each bus. A `rounding` of 1 gives circles, and one of 0 gives squares."""
        shape = f'width="{2 * radius:.1f}" height="{2 * radius:.1f}" rx="{rounding * radius:.1f}"'
        dots = ""
        for bus in buses:
            if bus in self.positions:
                x, y = self.positions[bus]
                dots += f'<rect x="{x - radius:.1f}" y="{y - radius:.1f}" {shape}/>'
        return f"<g {style}>{dots}</g>"

    def labels(self, buses: Iterable[int], drop: float) -> str:
        """Write each bus's number, with its baseline `drop` below the bus."""
        labels = ""
        for bus in buses:
            x, y = self.positions[bus]
            labels += f'<text x="{x}" y="{y + drop:.1f}">{escape(str(bus))}</text>'
        return labels


def network_figure(grid: dict[str, Any], events: list[Event], victims: Collection[int], trips: list[Action]) -> str:
    """Return a section of HTML that shows the network, the events' places, the true `victims` and the relays' trips."""
    canvas = _Canvas(grid)
    suspects: dict[int, float] = {}  # each with its chance of being a victim
    for event in events:
        suspects |= event.candidates
    event_buses = {event.bus for event in events if event.bus is not None and event.bus in canvas.positions}
    pmu_buses = _pmu_buses(canvas, grid)

    layers = [
        _trips(canvas, trips),
        _branches(canvas, grid, events),
        _buses(canvas, grid, pmu_buses),
        _marks(canvas, suspects, event_buses, victims),
        _labels(canvas, suspects, event_buses, victims),
    ]
    attributes = f'class="network" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="The network"'
    drawing = f'<svg {attributes} font-size="9" text-anchor="middle">{"".join(layers)}</svg>'
    caption = _caption(events, victims, pmu_buses, trips)
    return f"<h2>The network</h2><figure>{drawing}<figcaption>{caption}</figcaption></figure>"


def _pmu_buses(canvas: _Canvas, grid: dict[str, Any]) -> set[int]:
    """Return the buses to mark as having a PMU: those with a voltage channel, unless all have one."""
    buses = {int(name.split("_")[1]) for name in grid["channels"] if name.startswith("v")}
    return buses if len(buses) < len(canvas.positions) else set()


def _trips(canvas: _Canvas, trips: list[Action]) -> str:
    """Highlight the branches and the machines that relays tripped."""
    if not trips:
        return ""
    branches = [trip.branch for trip in trips if isinstance(trip, LineTrip)]
    machines = [trip.bus for trip in trips if isinstance(trip, GeneratorTrip)]
    bands = canvas.lines(branches, f'stroke="{_TRIP_COLOUR}" stroke-width="9"')
    return bands + canvas.dots(machines, canvas.mark_radius + 7, f'fill="{_TRIP_COLOUR}"', rounding=0.2)


def _branches(canvas: _Canvas, grid: dict[str, Any], events: list[Event]) -> str:
    """Draw all branches, and over them those that an event names."""
    width = min(canvas.bus_radius / 4, 1.2)
    all_branches = canvas.lines(grid["branches"], f'stroke="#a3adbb" stroke-width="{width:.1f}"')
    named = [event.branch for event in events if event.branch]
    return all_branches + canvas.lines(named, f'stroke="{_OTHER_EVENT_COLOUR}" stroke-width="3" stroke-dasharray="4 3"')


def _buses(canvas: _Canvas, grid: dict[str, Any], pmu_buses: set[int]) -> str:
    """Draw all buses, with a rim for a PMU and a square for a machine."""
    radius = canvas.bus_radius
    rims = canvas.dots(pmu_buses, radius * _RIM_FACTOR, 'fill="#009e73"')
    buses = canvas.dots(canvas.positions, radius, 'fill="#e8edf4" stroke="#8793a4" stroke-width=".6"')
    machines = canvas.dots(grid["machines"], radius, 'fill="#9fcbf2"', rounding=0)
    return rims + buses + machines


def _marks(canvas: _Canvas, suspects: dict[int, float], event_buses: set[int], victims: Collection[int]) -> str:
    """Shade the suspects, frame the buses of other events, and ring the victims."""
    shades = ""
    for bus, chance in suspects.items():
        opacity = 0.15 + 0.6 * chance
        shades += canvas.dots([bus], canvas.mark_radius, f'fill="{_SUSPECT_COLOUR}" opacity="{opacity:.2f}"')
    frame_style = f'fill="none" stroke="{_OTHER_EVENT_COLOUR}" stroke-width="2"'
    frames = canvas.dots(event_buses, canvas.mark_radius + 3, frame_style, rounding=0.2)
    ring_radius = canvas.mark_radius + 5 if len(victims) < _MANY_VICTIMS else canvas.bus_radius + 2
    rings = canvas.dots(victims, ring_radius, 'fill="none" stroke="#222" stroke-dasharray="3 2"')
    return shades + frames + rings


def _labels(canvas: _Canvas, suspects: dict[int, float], event_buses: set[int], victims: Collection[int]) -> str:
    """Number every bus of a small grid within its dot, or the notable buses of a large one above their marks."""
    if len(canvas.positions) <= _ALL_LABELLED_UP_TO:
        return canvas.labels(canvas.positions, drop=3)
    likely = [bus for bus, chance in suspects.items() if chance > _LABELLED_CHANCE]
    likeliest = sorted(likely, key=lambda bus: suspects[bus])[-_MOST_LABELLED_SUSPECTS:]
    notable = {*likeliest, *event_buses}
    if len(victims) <= _MOST_LABELLED_VICTIMS:
        notable.update(victims)
    return canvas.labels(notable & set(canvas.positions), drop=-canvas.mark_radius - 7)


def _caption(events: list[Event], victims: Collection[int], pmu_buses: set[int], trips: list[Action]) -> str:
    sentences = ["Blue: generators.", "Orange: suspected of being attacked, darker with the probability."]
    if victims:
        sentences.append("Dashed rings: the true victims.")
    if trips:
        sentences.append("Yellow: tripped by relays.")
    if pmu_buses:
        sentences.append("Green: PMUs.")
    if any(event.bus or event.branch for event in events):
        sentences.append("Purple: other events.")
    return " ".join(sentences)
