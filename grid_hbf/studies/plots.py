"""A study's metrics and curves as figures."""

import math
from collections import defaultdict
from html import escape
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from ..reports.page import COLOURS
from .statistics import TITLES
from .sweep import point_labels
from .tables import detectors_in

Entry = dict[str, Any]  # of a study's metrics or of its curves

_COLUMNS = 3
_MOST_LINES = 12
_MARKER_SYMBOLS = 5  # Plotly's first ones, which are easy to tell apart
_LOOK = {
    "template": "plotly_white",
    "font_size": 11,
    "margin": {"t": 40, "l": 50, "r": 10},
    "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom"},
}


def metric_plots(metrics: list[Entry]) -> go.Figure:
    """Return a panel for each measure that any run gives, with each detector's values against the sweep."""
    measures = [measure for measure in TITLES if any(entry[measure] for entry in metrics)]
    is_numeric = _sweeps_one_number(metrics)
    rows = max(math.ceil(len(measures) / _COLUMNS), 1)
    figure = make_subplots(rows, _COLUMNS, horizontal_spacing=0.1, vertical_spacing=0.3 / rows)

    for order, detector in enumerate(detectors_in(metrics)):
        is_in_legend = False
        for panel, measure in enumerate(measures):
            entries = [entry for entry in metrics if entry["detector"] == detector and entry[measure]]
            trace = go.Scatter(
                x=[_place_on_axis(entry, is_numeric) for entry in entries],
                **_values_with_bars(entries, measure),
                name=escape(detector),
                legendgroup=escape(detector),
                showlegend=bool(entries) and not is_in_legend,
                mode="lines+markers" if is_numeric else "markers",
                marker={"color": _colour(order), "symbol": order % _MARKER_SYMBOLS, "size": 8},
            )
            if entries:
                is_in_legend = True
            row = panel // _COLUMNS + 1
            column = panel % _COLUMNS + 1
            figure.add_trace(trace, row, column)
            _label_measure(figure, measure, row, column)

    swept_keys = ", ".join(metrics[0]["point"])
    figure.update_xaxes(title_text=escape(swept_keys) or "Detector")
    return figure.update_layout(height=60 + 250 * rows, **_LOOK)


def _sweeps_one_number(metrics: list[Entry]) -> bool:
    keys = list(metrics[0]["point"])
    return len(keys) == 1 and all(isinstance(entry["point"][keys[0]], int | float) for entry in metrics)


def _place_on_axis(entry: Entry, is_numeric: bool) -> float | str:
    """Return the number that is swept, or else a label: the point's values or, without a sweep, the detector."""
    values = list(entry["point"].values())
    if is_numeric:
        return values[0]
    if not values:
        return escape(entry["detector"])
    return escape(", ".join(map(str, values)))


def curve_plots(operating: list[Entry], by_size: list[Entry]) -> go.Figure:
    """Return the operating curves and the curves against size, with a line for each detector and point."""
    figure = make_subplots(1, _COLUMNS, horizontal_spacing=0.1)
    operating_lines = _by_label(operating)
    size_lines = _by_label(by_size)
    labels = list(operating_lines | size_lines)

    for order, label in enumerate(labels[:_MOST_LINES]):
        style = {"name": label, "legendgroup": label, "marker": {"color": _colour(order), "size": 6}}
        figure.add_trace(_operating_trace(operating_lines.get(label, []), style), 1, 1)
        figure.add_trace(_size_trace(size_lines.get(label, []), "detection_rate", style), 1, 2)
        figure.add_trace(_size_trace(size_lines.get(label, []), "delay_s", style), 1, 3)

    # On a logarithmic axis, a dtick of 1 marks each power of ten, and "D2" marks 1, 2 and 5 times each.
    figure.update_xaxes(title_text="False alarms per hour<br>(leftmost: none seen)", type="log", dtick=1, row=1, col=1)
    _label_measure(figure, "detection_rate", row=1, column=1)
    for column, measure in ((2, "detection_rate"), (3, "delay_s")):
        figure.update_xaxes(title_text="Attack (MW)", type="log", dtick="D2", row=1, col=column)
        _label_measure(figure, measure, row=1, column=column)
    return figure.update_layout(height=340, **_LOOK)


def _by_label(entries: list[Entry]) -> dict[str, list[Entry]]:
    """Group the entries into lines, each labelled with its detector and its point."""
    lines = defaultdict(list)
    for entry in entries:
        label = ", ".join([entry["detector"], *point_labels(entry["point"])])
        lines[escape(label)].append(entry)
    return lines


def _operating_trace(entries: list[Entry], style: dict[str, Any]) -> go.Scatter:
    """A logarithmic axis has no zero, so no false alarms are drawn at half the lowest rate seen, or else at 1."""
    rates = [entry["false_alarms_per_hour"] for entry in entries]
    positive_rates = [rate for rate in rates if rate]
    leftmost = min(positive_rates) / 2 if positive_rates else 1.0
    return go.Scatter(
        x=[max(rate, leftmost) for rate in rates],
        y=[entry["detection_rate"] for entry in entries],
        mode="lines+markers",
        line_shape="hv",
        **style,
    )


def _size_trace(entries: list[Entry], measure: str, style: dict[str, Any]) -> go.Scatter:
    measured = [entry for entry in entries if entry[measure]]
    sizes = [entry["attack_mw"] for entry in measured]
    return go.Scatter(x=sizes, showlegend=False, **_values_with_bars(measured, measure), **style)


def _values_with_bars(entries: list[Entry], measure: str) -> dict[str, Any]:
    """Return the arguments of a trace that draw a measure's values and intervals."""
    value = np.array([entry[measure]["value"] for entry in entries])
    low = np.array([entry[measure]["low"] for entry in entries])
    high = np.array([entry[measure]["high"] for entry in entries])
    return {"y": value, "error_y": {"array": high - value, "arrayminus": value - low, "thickness": 1}}


def _label_measure(figure: go.Figure, measure: str, row: int, column: int) -> None:
    figure.update_yaxes(title_text=TITLES[measure], title_standoff=2, rangemode="tozero", row=row, col=column)


def _colour(order: int) -> str:
    return COLOURS[order % len(COLOURS)]
