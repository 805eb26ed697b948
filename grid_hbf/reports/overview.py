"""The figure that shows a whole run on one time axis."""

from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from .._types import Array
from ..attacks import GeneratorTrip
from ..results.columns import STATUSES
from ..results.record import Record
from .chain import chain
from .page import COLOURS

_MOST_POINTS = 4000  # in a line
_MOST_MACHINES = 6  # those that move most are drawn
_MOST_MARKS = 60  # of what relays and the operator did
_LABEL_WIDTH = 0.025  # of the time axis; marks that are closer share a label
_ADRIFT = 0.5  # rad of slip against the others, with which a machine whose trip was reported is left out

# The panels, from the top.
_PROBABILITY_ROW = 1
_ANGLE_ROW = 2
_FREQUENCY_ROW = 3
_ATTACK_ROW = 4
_AXIS_TITLES = {
    _PROBABILITY_ROW: "Attack<br>probability",
    _ANGLE_ROW: "Angle change about<br>centre of inertia (°)",
    _FREQUENCY_ROW: "Frequency (Hz)",
    _ATTACK_ROW: "Power (MW)",
}

_ATTACK_COLOUR = "#d55e00"
_INTERVAL_FILL = "rgba(213,94,0,.2)"
_RELAY_COLOUR = "#7a3fd1"
_RESPONSE_COLOUR = "#00795a"
_TRUTH_COLOUR = "#222"
_TRUTH_FILL = "rgba(250,200,20,.4)"  # as in the dashboard, where grey is the envelope of all machines
_MACHINE_COLOURS = [colour for colour in COLOURS if colour != _ATTACK_COLOUR]


class _Rotors(NamedTuple):
    """The machines' curves, each of shape (frames, machines). They are NaN where nothing is to be drawn."""

    angle_changes: Array  # in degrees, about the centre of inertia
    frequencies: Array  # Hz


class _Panels:
    """A figure of four panels that share their times."""

    def __init__(self, times: Array) -> None:
        self.figure = make_subplots(4, 1, shared_xaxes=True, vertical_spacing=0.03, row_heights=[0.16, 0.3, 0.3, 0.24])
        self._times = times

    def line(self, row: int, values: Array, name: str, colour: str, dash: str = "solid", **options: Any) -> None:
        """Add a line, or with the option `fillcolor` an area that has no outline. `options` are plotly's."""
        width = 0 if "fillcolor" in options else 1.5
        style = {"color": colour, "dash": dash, "width": width}
        settings = {"showlegend": False, "mode": "lines", "line": style} | options
        self.figure.add_trace(go.Scatter(x=self._times, y=values.astype(np.float32), name=name, **settings), row, 1)


def overview(record: Record) -> go.Figure:
    """Plot the attack's probability, the machines' angles and frequencies, and the attack's size."""
    panels = _Panels(_column(record, "estimates", "time"))
    panels.line(
        _PROBABILITY_ROW, _column(record, "estimates", "attack_probability"), "Attack probability", _ATTACK_COLOUR
    )
    _draw_machines(panels, record)
    _draw_estimated_attack(panels, record)
    if "actual" in record.tables:
        _draw_true_attack(panels, record)
        _draw_defence(panels, record)
        _draw_chain(panels.figure, record)
    return _with_axes(panels.figure)


def _draw_machines(panels: _Panels, record: Record) -> None:
    estimated = _rotors(record, "estimates")
    true = _rotors(record, "actual") if "actual" in record.tables else None
    largest_change = np.nan_to_num(abs(estimated.angle_changes)).max(axis=0, initial=0)
    moving_most = np.argsort(-largest_change)[:_MOST_MACHINES]
    for colour, machine in zip(_MACHINE_COLOURS, sorted(moving_most), strict=False):
        name = f"Machine {record.grid['machines'][machine]}"
        panels.line(_ANGLE_ROW, estimated.angle_changes[:, machine], name, colour, legendgroup=name, showlegend=True)
        panels.line(_FREQUENCY_ROW, estimated.frequencies[:, machine], name, colour, legendgroup=name)
        if true is not None:
            for row, values in ((_ANGLE_ROW, true.angle_changes), (_FREQUENCY_ROW, true.frequencies)):
                panels.line(
                    row, values[:, machine], f"{name}, true", _TRUTH_COLOUR, "dot", legendgroup=name, opacity=0.6
                )


def _draw_estimated_attack(panels: _Panels, record: Record) -> None:
    mw, low, high = _columns(record, "estimates", ["attack_mw", "attack_mw_low", "attack_mw_high"]).T
    name = "95 % interval"
    panels.line(_ATTACK_ROW, low, name, _ATTACK_COLOUR, fillcolor=_INTERVAL_FILL, hoverinfo="skip")
    panels.line(_ATTACK_ROW, high, name, _ATTACK_COLOUR, fillcolor=_INTERVAL_FILL, fill="tonexty", showlegend=True)
    panels.line(_ATTACK_ROW, mw, "Estimated attack", _ATTACK_COLOUR, showlegend=True)


def _draw_true_attack(panels: _Panels, record: Record) -> None:
    mw = _column(record, "actual", "attack_mw")
    panels.line(_ATTACK_ROW, mw, "Truth", _TRUTH_COLOUR, "dot", showlegend=True)
    is_on = mw != 0
    shading: dict[str, Any] = {"fill": "tozeroy", "fillcolor": _TRUTH_FILL, "showlegend": True}
    panels.line(_PROBABILITY_ROW, is_on, "True attack", _TRUTH_FILL, **shading)


def _draw_defence(panels: _Panels, record: Record) -> None:
    """Draw the load that was lost and the storage's output, if there was any."""
    if record.losses:
        panels.line(_ATTACK_ROW, _column(record, "actual", "lost_mw"), "Load lost", _RELAY_COLOUR, showlegend=True)

    times = _column(record, "estimates", "time")
    storage_mw = np.zeros(len(times))
    for response in record.responses:
        if response["action"] == "offset":
            storage_mw[times > response["time"]] = response["mw"]
    if storage_mw.any():
        panels.line(_ATTACK_ROW, storage_mw, "Storage gives", _RESPONSE_COLOUR, showlegend=True)


def _draw_chain(figure: go.Figure, record: Record) -> None:
    """Mark the moments at which relays or the operator acted, and name them in the top panel."""
    links = chain(record)[:_MOST_MARKS]
    least_gap = _LABEL_WIDTH * record.frames / record.grid["rate"]
    labelled_at = -np.inf
    for link in links:
        colour = _RESPONSE_COLOUR if link.is_response else _RELAY_COLOUR
        line = {"color": colour, "width": 1, "dash": "dot"}
        figure.add_shape(type="line", x0=link.time, x1=link.time, y0=0, y1=1, yref="paper", line=line, opacity=0.6)
        if link.time - labelled_at < least_gap:
            continue
        labelled_at = link.time
        close = [other for other in links if 0 <= other.time - link.time < least_gap]
        label = link.label
        if len(close) > 1:
            label += f" +{len(close) - 1}"
        figure.add_annotation(
            text=label,
            hovertext="<br>".join(f"{other.time:.2f} s: {other.words}" for other in close),
            x=link.time,
            y=0,
            xanchor="left",
            yanchor="bottom",
            textangle=-90,
            showarrow=False,
            bgcolor="rgba(255,255,255,.8)",
            font={"color": colour, "size": 10},
        )


def _with_axes(figure: go.Figure) -> go.Figure:
    figure.add_hline(y=0.5, line={"dash": "dash", "color": "#888", "width": 1}, row=_PROBABILITY_ROW, col=1)
    for row, title in _AXIS_TITLES.items():
        figure.update_yaxes(title_text=title, row=row, col=1)
    figure.update_yaxes(range=[-0.05, 1.05], row=_PROBABILITY_ROW, col=1)
    figure.update_xaxes(title_text="Time (s)", row=_ATTACK_ROW, col=1)
    return figure.update_layout(
        template="plotly_white",
        height=640,
        margin={"t": 50, "r": 10, "b": 40},
        legend={"orientation": "h", "y": 1.02, "yanchor": "bottom"},
        font_size=11,
    )


def _columns(record: Record, table: str, names: list[str]) -> Array:
    """Return some columns of a table that has a row for each frame, thinned for drawing."""
    _, estimates = record.tables["estimates"]
    stride = len(estimates) // _MOST_POINTS + 1
    return record.columns(table, names)[::stride]


def _column(record: Record, table: str, name: str) -> Array:
    return _columns(record, table, [name])[:, 0]


def _rotors(record: Record, table: str) -> _Rotors:
    """Return the machines' curves from the table "estimates" or "actual".

    Angles are drawn as changes, which are tiny beside the differences between machines. Both tables' changes count
    from the first estimate after learning.
    """
    angle_columns = [f"delta_{bus}" for bus in record.grid["machines"]]
    frequency_columns = [f"freq_{bus}" for bus in record.grid["machines"]]
    is_learning = _column(record, "estimates", "status") == STATUSES.index("learning")
    estimated_angles = _columns(record, "estimates", angle_columns)
    learnt_angles = estimated_angles[~is_learning]
    rest_angles = learnt_angles[0] if len(learnt_angles) else 0.0
    has_dropped_out = _dropped_out(record, estimated_angles - rest_angles)

    changes = _columns(record, table, angle_columns) - rest_angles
    inertia = np.where(has_dropped_out.any(axis=0), 0.0, record.grid["inertia"])
    centre_of_inertia = changes @ inertia / (inertia.sum() or 1)
    degrees = np.degrees(changes - centre_of_inertia[:, None])
    frequencies = _columns(record, table, frequency_columns)

    is_hidden = has_dropped_out
    if table == "estimates":
        is_hidden = is_hidden | is_learning[:, None]
    return _Rotors(np.where(is_hidden, np.nan, degrees), np.where(is_hidden, np.nan, frequencies))


def _dropped_out(record: Record, angle_changes: Array) -> Array:
    """Return whether a machine has tripped and drifted away, by frame and machine.

    The angle of such a machine would flatten every other line.
    """
    machine_buses = record.grid["machines"]
    times = _column(record, "estimates", "time")
    slip = abs(angle_changes - np.median(angle_changes, axis=1, keepdims=True))
    has_dropped_out = np.zeros(angle_changes.shape, bool)
    tripped_at = {event.bus: event.start for event in record.events if event.kind == "generator-trip"}
    tripped_at |= {trip.bus: trip.start for trip in record.trips if isinstance(trip, GeneratorTrip)}
    for bus, start in tripped_at.items():
        if bus in machine_buses:
            machine = machine_buses.index(bus)
            is_adrift = slip[:, machine].max() > _ADRIFT
            has_dropped_out[:, machine] = (times > start) & is_adrift
    return has_dropped_out
