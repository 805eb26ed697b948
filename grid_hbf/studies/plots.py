"""A study's metrics as a figure."""

from html import escape
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from ..reports.page import COLOURS
from .statistics import TITLES

_MOST_LINES = 12
_LOOK = {
    "template": "plotly_white",
    "font_size": 11,
    "margin": {"t": 40, "l": 50, "r": 10},
    "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom"},
}


def metric_plots(metrics: list[dict[str, Any]]) -> go.Figure:
    shown = [name for name in TITLES if any(entry[name] for entry in metrics)]
    keys = list(metrics[0]["point"])
    numeric = len(keys) == 1 and all(isinstance(entry["point"][keys[0]], int | float) for entry in metrics)
    rows = max((len(shown) + 2) // 3, 1)
    figure = make_subplots(rows, 3, horizontal_spacing=0.1, vertical_spacing=0.3 / rows)
    for order, detector in enumerate(dict.fromkeys(entry["detector"] for entry in metrics)):
        label, named = escape(detector), False
        for at, name in enumerate(shown):
            entries = [entry for entry in metrics if entry["detector"] == detector and entry[name]]
            places = [list(entry["point"].values()) or [detector] for entry in entries]
            trace = go.Scatter(
                x=[place[0] if numeric else escape(", ".join(map(str, place))) for place in places],
                **_with_bars(entries, name),
                name=label,
                legendgroup=label,
                showlegend=bool(entries) and not named,
                mode="lines+markers" if numeric else "markers",
                marker={"color": COLOURS[order % len(COLOURS)], "symbol": order % 5, "size": 8},
            )
            named |= bool(entries)
            figure.add_trace(trace, at // 3 + 1, at % 3 + 1)
            figure.update_yaxes(
                title_text=TITLES[name], title_standoff=2, rangemode="tozero", row=at // 3 + 1, col=at % 3 + 1
            )
    figure.update_xaxes(title_text=escape(", ".join(keys)) or "Detector")
    return figure.update_layout(height=60 + 250 * rows, **_LOOK)


def curve_plots(operating: list[dict[str, Any]], by_size: list[dict[str, Any]]) -> go.Figure:
    """One line for each detector and point of the sweep."""
    figure, lines = make_subplots(1, 3, horizontal_spacing=0.1), dict[str, list[list[dict[str, Any]]]]()
    for at, entry in [*((0, entry) for entry in operating), *((1, entry) for entry in by_size)]:
        label = escape(", ".join([entry["detector"], *(f"{key} = {value}" for key, value in entry["point"].items())]))
        lines.setdefault(label, [[], []])[at].append(entry)
    for order, (label, (curve, sizes)) in enumerate(list(lines.items())[:_MOST_LINES]):
        style = {"name": label, "legendgroup": label, "marker": {"color": COLOURS[order % len(COLOURS)], "size": 6}}
        x, y = ([entry[name] for entry in curve] for name in ("false_alarms_per_hour", "detection_rate"))
        x = [max(rate, min(filter(None, x), default=2) / 2) for rate in x]
        figure.add_trace(go.Scatter(x=x, y=y, mode="lines+markers", line_shape="hv", **style), 1, 1)
        for column, name in enumerate(("detection_rate", "delay_s"), 2):
            entries = [entry for entry in sizes if entry[name]]
            trace = go.Scatter(
                x=[entry["attack_mw"] for entry in entries], showlegend=False, **_with_bars(entries, name), **style
            )
            figure.add_trace(trace, 1, column)
    titles = [("False alarms per hour<br>(leftmost: none seen)", "detection_rate")]
    for column, (x_title, name) in enumerate(
        [*titles, ("Attack (MW)", "detection_rate"), ("Attack (MW)", "delay_s")], 1
    ):
        figure.update_xaxes(title_text=x_title, type="log", row=1, col=column, dtick=1 if column == 1 else "D2")
        figure.update_yaxes(title_text=TITLES[name], title_standoff=2, rangemode="tozero", row=1, col=column)
    return figure.update_layout(height=340, **_LOOK)


def _with_bars(entries: list[dict[str, Any]], name: str) -> dict[str, Any]:
    value, low, high = (np.array([entry[name][part] for entry in entries]) for part in ("value", "low", "high"))
    return {"y": value, "error_y": {"array": high - value, "arrayminus": value - low, "thickness": 1}}
