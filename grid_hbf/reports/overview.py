"""A run on one time axis."""

from functools import partial

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from .._types import Array
from ..results.record import Record
from .page import COLOURS

_MOST_POINTS, _MOST_MACHINES = 4000, 6
_ADRIFT = 0.5  # rad of slip against the others, with which a machine whose trip was reported is left out


def _read(result: Record, table: str, *names: str) -> Array:
    return result.columns(table, list(names))[:: len(result.tables["estimates"][1]) // _MOST_POINTS + 1]


def _rotors(result: Record, table: str) -> tuple[Array, Array]:
    """Angles and frequencies. Angles are drawn as changes, which are tiny beside the differences between machines."""
    deltas, speeds = ([f"{kind}_{bus}" for bus in result.grid["machines"]] for kind in ("delta", "freq"))
    (time, status), estimated = _read(result, "estimates", "time", "status").T, _read(result, "estimates", *deltas)
    rest = estimated[status != 0][:1].sum(axis=0)
    gone = _gone(result, time, estimated - rest)
    weights = np.array(result.grid["inertia"]) * ~gone.any(axis=0)
    changes = _read(result, table, *deltas) - rest
    changes = np.degrees(changes - (changes @ weights / (weights.sum() or 1))[:, None])
    hidden = gone | ((status == 0)[:, None] & (table == "estimates"))
    return np.where(hidden, np.nan, changes), np.where(hidden, np.nan, _read(result, table, *speeds))


def overview(result: Record) -> go.Figure:
    machines, has_truth, read = result.grid["machines"], "actual" in result.tables, partial(_read, result)
    time, probability, mw, low, high = read(
        "estimates", "time", "attack_probability", "attack_mw", "attack_mw_low", "attack_mw_high"
    ).T
    figure = make_subplots(4, 1, shared_xaxes=True, vertical_spacing=0.03, row_heights=[0.16, 0.3, 0.3, 0.24])

    def line(row: int, y: Array, name: str, colour: str, dash: str = "solid", **options: object) -> None:
        style = {"color": colour, "dash": dash, "width": 0 if "fillcolor" in options else 1.5}
        settings = {"showlegend": False, "mode": "lines", "line": style} | options
        figure.add_trace(go.Scatter(x=time, y=y.astype(np.float32), name=name, **settings), row, 1)

    line(1, probability, "Attack probability", "#333")
    estimated, true = _rotors(result, "estimates"), _rotors(result, "actual") if has_truth else ()
    moving = np.argsort(-np.nan_to_num(abs(estimated[0])).max(axis=0, initial=0))[:_MOST_MACHINES]
    for colour, machine in zip(COLOURS, sorted(moving), strict=False):
        name = f"Machine {machines[machine]}"
        for row, values in enumerate(estimated, 2):
            line(row, values[:, machine], name, colour, legendgroup=name, showlegend=row == 2)
        for row, values in enumerate(true, 2):
            line(row, values[:, machine], f"{name}, true", "#222", "dot", legendgroup=name, opacity=0.6)
    line(4, low, "95 % interval", "#d55e00", fillcolor="rgba(213,94,0,.2)", hoverinfo="skip")
    line(4, high, "95 % interval", "#d55e00", fillcolor="rgba(213,94,0,.2)", fill="tonexty", showlegend=True)
    line(4, mw, "Estimated attack", "#d55e00")
    if has_truth:
        actual = read("actual", "attack_mw")[:, 0]
        line(4, actual, "Truth", "#222", "dot", showlegend=True)
        line(1, actual != 0, "True attack", "#999", fill="tozeroy", fillcolor="rgba(120,120,120,.18)", showlegend=True)
    return _with_axes(figure)


def _with_axes(figure: go.Figure) -> go.Figure:
    figure.add_hline(y=0.5, line={"dash": "dash", "color": "#888", "width": 1}, row=1, col=1)
    for row, title in enumerate(
        ("Attack probability", "Angle change about<br>centre of inertia (°)", "Frequency (Hz)", "Attack (MW)"), 1
    ):
        figure.update_yaxes(title_text=title, row=row, col=1)
    figure.update_yaxes(range=[-0.05, 1.05], row=1, col=1)
    figure.update_xaxes(title_text="Time (s)", row=4, col=1)
    return figure.update_layout(
        template="plotly_white",
        height=640,
        margin={"t": 50, "r": 10, "b": 40},
        legend={"orientation": "h", "y": 1.12},
        font_size=11,
    )


def _gone(result: Record, times: Array, changes: Array) -> Array:
    """(frames, machines): whether it has dropped out. Its angle would flatten every other line."""
    gone, slip = np.zeros(changes.shape, bool), abs(changes - np.median(changes, axis=1, keepdims=True))
    for event in (event for event in result.events if event.kind == "generator-trip"):
        if event.bus in result.grid["machines"]:
            at = result.grid["machines"].index(event.bus)
            gone[:, at] = (times > event.start) & (slip[:, at].max() > _ADRIFT)
    return gone
