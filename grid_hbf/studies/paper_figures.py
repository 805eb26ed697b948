"""Redraws the figures of the paper's section 6."""

from typing import NamedTuple

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from .._types import Array
from ..reports.page import COLOURS
from .paper import ATTACKED_BUSES, FILTER_FAKE_CHANCES, MACHINES, Series, attacked_steps
from .paper_claims import sweep_scores

_TRUTH = "True"  # the name of the curves that are black and dotted
_TRUTH_COLOUR = "#222"
_MARKERS_ONLY = ("Fake packets", "Real packet lost")
_LOST_PACKET_HEIGHT = -1  # below the counts of fakes


class _Panel(NamedTuple):
    """One plot in a figure's stack."""

    axis_title: str
    curves: dict[str, Array]


def draw_figures(means: dict[str, Series], benchmark_run: Series, injection_run: Series) -> list[go.Figure]:
    """Return every figure, from each experiment's means and from one run of two of them."""
    is_attacked = attacked_steps(injection_run)
    return [
        _benchmark_figure(benchmark_run),
        _injection_figure(injection_run),
        _mean_figure("injection", means["injection"], is_attacked),
        _mean_figure("substitution", means["substitution"], is_attacked),
        _sweep_figure(means),
    ]


def _benchmark_figure(run: Series) -> go.Figure:
    panels = [
        _detection_panel(run["probability"], attacked_steps(run)),
        _tracking_panel("x1", run, "states", 0),
        _tracking_panel("x2", run, "states", 1),
        _tracking_panel("a1", run, "attacks", 0),
        _tracking_panel("a2", run, "attacks", 1),
    ]
    return _stack("Benchmark, one run (the attack estimate means nothing while the probability is zero)", panels)


def _injection_figure(run: Series) -> go.Figure:
    lost_packets = np.where(run["real"], np.nan, _LOST_PACKET_HEIGHT)
    panels = [
        _Panel("Packets", {"Fake packets": run["fakes"], "Real packet lost": lost_packets}),
        _tracking_panel("δ1 (rad)", run, "states", 0),
        _tracking_panel("δ3 (rad)", run, "states", 2),
        _tracking_panel("ω1 (rad/s)", run, "states", MACHINES),
        _tracking_panel("ω3 (rad/s)", run, "states", MACHINES + 2),
    ]
    return _stack("14-bus system under injection, one run", panels)


def _mean_figure(name: str, means: Series, is_attacked: Array) -> go.Figure:
    state_rmse = np.sqrt(means["state_error"])
    attack_rmse = np.sqrt(means["attack_error"])
    attack_curves = {
        f"Bus {bus}": np.where(is_attacked, attack_rmse[:, column], np.nan) for column, bus in enumerate(ATTACKED_BUSES)
    }
    panels = [
        _detection_panel(means["probability"], is_attacked),
        _Panel("Attack RMSE (p.u.)", attack_curves),
        _Panel("Angle RMSE (rad)", _machine_curves(state_rmse[:, :MACHINES])),
        _Panel("Speed RMSE (rad/s)", _machine_curves(state_rmse[:, MACHINES:])),
    ]
    return _stack(f"14-bus system under {name}, mean of all runs", panels)


def _sweep_figure(means: dict[str, Series]) -> go.Figure:
    scores = sweep_scores(means)
    panels = [
        _Panel("State RMSE", {"Estimated": scores.state_rmse}),
        _Panel("Attack RMSE (p.u.)", {"Estimated": scores.attack_rmse}),
    ]
    return _stack("The choice of p_f, when one packet in ten is replaced", panels, np.array(FILTER_FAKE_CHANCES))


def _detection_panel(probability: Array, is_attacked: Array) -> _Panel:
    return _Panel("Attack probability", {"Estimated": probability, _TRUTH: is_attacked.astype(float)})


def _tracking_panel(axis_title: str, run: Series, quantity: str, column: int) -> _Panel:
    """Compare a column of a run's "states" or "attacks" with its estimate."""
    estimated = run[f"estimated_{quantity}"][:, column]
    return _Panel(axis_title, {"Estimated": estimated, _TRUTH: run[quantity][:, column]})


def _machine_curves(values: Array) -> dict[str, Array]:
    return {f"Machine {column + 1}": values[:, column] for column in range(MACHINES)}


def _stack(title: str, panels: list[_Panel], chances: Array | None = None) -> go.Figure:
    """Draw panels above each other, against the time step or else against the filter's `chances` of a fake.

    Curves of the same name share a colour and an entry in the legend.
    """
    figure = make_subplots(len(panels), 1, shared_xaxes=True, vertical_spacing=0.05)
    line_mode = "lines" if chances is None else "lines+markers"
    unused_colours = iter(COLOURS)
    colours: dict[str, str] = {}
    for row, panel in enumerate(panels, 1):
        for name, values in panel.curves.items():
            is_new = name not in colours
            if is_new:
                colours[name] = _TRUTH_COLOUR if name == _TRUTH else next(unused_colours)
            trace = go.Scatter(
                x=chances,
                y=values,
                name=name,
                legendgroup=name,
                showlegend=is_new,
                mode="markers" if name in _MARKERS_ONLY else line_mode,
                line={"color": colours[name], "dash": "dot" if name == _TRUTH else "solid", "width": 1.5},
            )
            figure.add_trace(trace, row, 1)
        figure.update_yaxes(title_text=panel.axis_title, row=row, col=1)

    if chances is None:
        figure.update_xaxes(title_text="Time step", row=len(panels), col=1)
    else:
        figure.update_xaxes(title_text="The filter's p_f", row=len(panels), col=1)
        figure.update_xaxes(type="log")
        figure.update_yaxes(rangemode="tozero")
    return figure.update_layout(title=title, template="plotly_white", height=130 + 170 * len(panels))
