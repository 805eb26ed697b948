"""The network as a drawing that needs no script, with what was done and what was found."""

from collections.abc import Collection
from html import escape
from typing import Any

import numpy as np

from ..monitor import Event
from .layout import network_layout

_WIDTH, _HEIGHT, _MARGIN = 720, 400, 22
_LABELLED = 70  # buses, up to which all have their number
_FOUND, _OTHER = "#d55e00", "#7a3fd1"


def network_figure(grid: dict[str, Any], events: list[Event], victims: Collection[int]) -> str:
    points = np.array(network_layout(grid)["positions"], float)
    points = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9)
    points = [_MARGIN, _HEIGHT - _MARGIN] + points * [_WIDTH - 2 * _MARGIN, 2 * _MARGIN - _HEIGHT]
    place, size = (
        dict(zip(grid["buses"], points.round(1).tolist(), strict=True)),
        max(min(9, 55 / len(points) ** 0.5), 1),
    )
    suspicion = {bus: chance for event in events for bus, chance in event.candidates.items()}
    marked = {event.bus for event in events if event.bus is not None and event.bus in place}
    sensed = {int(name.split("_")[1]) for name in grid["channels"] if name[0] == "v"}

    def lines(branches: list[Any], style: str) -> str:
        path = "".join("M{} {}L{} {}".format(*place[a], *place[b]) for a, b in branches if a in place and b in place)
        return f'<path d="{path}" {style}/>'

    def dots(buses: Collection[int], radius: float, style: str, rounding: float = 1) -> str:
        box = f'width="{2 * radius:.1f}" height="{2 * radius:.1f}" rx="{rounding * radius:.1f}"'
        corners = (place[bus] for bus in buses if bus in place)
        return (
            f"<g {style}>"
            + "".join(f'<rect x="{x - radius:.1f}" y="{y - radius:.1f}" {box}/>' for x, y in corners)
            + "</g>"
        )

    big, named = (
        max(size, 6),
        sorted((bus for bus in suspicion if suspicion[bus] > 0.3), key=suspicion.__getitem__)[-6:],
    )
    labels = place if len(place) <= _LABELLED else {*named, *marked, *(victims if len(victims) < 6 else ())} & {*place}
    lift = 3 if len(place) <= _LABELLED else -big - 7
    parts = [
        lines(grid["branches"], f'stroke="#a3adbb" stroke-width="{min(size / 4, 1.2):.1f}"'),
        lines([e.branch for e in events if e.branch], f'stroke="{_OTHER}" stroke-width="3" stroke-dasharray="4 3"'),
        dots(sensed if len(sensed) < len(place) else (), size + 2.5, 'fill="#009e73"'),
        dots(place, size, 'fill="#e8edf4" stroke="#8793a4" stroke-width=".6"'),
        dots(grid["machines"], size, 'fill="#9fcbf2"', 0),
        *(
            dots([bus], big, f'fill="{_FOUND}" opacity="{0.15 + 0.6 * chance:.2f}"')
            for bus, chance in suspicion.items()
        ),
        dots(marked, big + 3, f'fill="none" stroke="{_OTHER}" stroke-width="2"', 0.2),
        dots(victims, (big + 5) if len(victims) < 30 else size + 2, 'fill="none" stroke="#222" stroke-dasharray="3 2"'),
        *(f'<text x="{place[bus][0]}" y="{place[bus][1] + lift:.1f}">{escape(str(bus))}</text>' for bus in labels),
    ]
    key = ["Blue: generators.", "Orange: suspected of being attacked, darker with the probability."]
    key += ["Dashed rings: the true victims."] * bool(victims) + ["Green: PMUs."] * (0 < len(sensed) < len(place))
    key += ["Purple: other events."] * any(event.bus or event.branch for event in events)
    head = f'class="network" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="The network"'
    drawing = f'<svg {head} font-size="9" text-anchor="middle">{"".join(parts)}</svg>'
    return f"<h2>The network</h2><figure>{drawing}<figcaption>{' '.join(key)}</figcaption></figure>"
