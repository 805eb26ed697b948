"""Runs the paper's experiments, redraws its figures and checks its claims."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from .._files import new_folder, write_text
from .._types import Array
from ..reports.page import COLOURS, page, table
from .paper import FILTER_FAKE_CHANCES, batch_sums, experiments
from .workers import run_tasks

Means = dict[str, Any]
Panel = tuple[str, Means]  # the axis title, and the curves by name
_BATCH = 20


def reproduce(
    runs: int, out: Path, workers: int | None, progress: Callable[[float], None]
) -> list[tuple[str, str, str]]:
    """Write the report and its data, and return each claim, whether it holds, and what was measured."""
    plan = experiments(runs)
    tasks = [
        (name, e, range(first, min(first + _BATCH, count)))
        for name, (e, count) in plan.items()
        for first in range(0, count, _BATCH)
    ]
    with new_folder(out) as draft:
        batches = []
        for batch in run_tasks(batch_sums, tasks, workers):
            batches.append(batch)
            progress(len(batches) / len(tasks))
        batches.sort(key=lambda batch: batch[:2])
        means = {
            name: {key: sum(sums[key] for owner, _, sums in batches if owner == name) / count for key in batches[0][2]}
            for name, (_, count) in plan.items()
        }
        single = {name: plan[name][0].run(0) for name in ("benchmark", "injection")}
        claims = [(claim, "yes" if holds else "no", measured) for claim, holds, measured in _claims(means, single)]
        counts = ", ".join(
            f"{plan[name][1]} {label}"
            for name, label in (
                ("benchmark", "of the benchmark"),
                ("injection", "of each 14-bus study"),
                ("sweep 0.1", "at each point of the sweep"),
            )
        )
        about = (
            f"<p>Section 6 of Forti, Battistelli, Chisci and Sinopoli, redrawn. Runs: {counts}. "
            "docs/paper.md lists the assumptions.</p>"
        )
        parts = [about, table("Claims", ("Claim", "Holds", "Measured"), claims), *_figures(means, single)]
        write_text(draft / "report.html", page("The paper's experiments", parts))
        write_text(
            draft / "results.json",
            json.dumps({"runs": runs, "claims": claims, "means": means}, default=np.ndarray.tolist),
        )
    return claims


def _rmse(errors: Array) -> float:
    return float(np.sqrt(errors.mean()))


def _sweep(means: dict[str, Means]) -> tuple[Array, Array, Array]:
    """The state RMSE, the attack RMSE and the share of right decisions at each p_f."""
    points = [means[f"sweep {chance:g}"] for chance in FILTER_FAKE_CHANCES]
    right = [(1 - p["flagged"][:51]).sum() + p["flagged"][51:].sum() for p in points]
    return (
        np.array([_rmse(p["state_error"][5:]) for p in points]),
        np.array([_rmse(p["attack_error"][51:]) for p in points]),
        np.array(right) / 150,
    )


def _claims(means: dict[str, Means], single: dict[str, Means]) -> Iterator[tuple[str, bool, str]]:
    bench, attacked = means["benchmark"], single["benchmark"]["attacks"].any(axis=1)
    right, error = abs(~attacked - bench["flagged"]).mean(), _rmse(bench["attack_error"][attacked])
    yield "Benchmark: the attack is detected promptly", right >= 0.99, f"{right:.2%} of steps decided rightly"
    yield (
        "Benchmark: the attack estimates coincide with the truth",
        error < 2,
        f"RMSE {error:.2g} on an attack of (10, 20)",
    )
    for name in ("injection", "substitution"):
        study = means[name]
        quiet, during = study["flagged"][:51].mean(), study["flagged"][51:].mean()
        measured = f"{during:.0%} of attacked steps flagged, and {quiet:.0%} of quiet ones"
        yield f"14-bus, {name}: the attack is detected reliably", during > 0.9 and quiet < 0.1, measured
        angle, speed = (_rmse(study["state_error"][51:, part]) for part in (slice(5), slice(5, 10)))
        yield (
            f"14-bus, {name}: the state is tracked under attack",
            max(angle, speed) < 0.2,
            f"RMSE {angle:.2g} rad and {speed:.2g} rad/s; the noise is 0.1",
        )
        error = _rmse(study["attack_error"][51:])
        yield (
            f"14-bus, {name}: the attack is reconstructed",
            error < 0.04,
            f"RMSE {error:.2g} p.u.; the prior's mean alone gives 0.075",
        )
    states, _, decisions = _sweep(means)
    best = FILTER_FAKE_CHANCES[int(states.argmin())]
    clear = best == 0.1 and states.max() > 1.001 * states.min()
    yield (
        "Estimation is best when p_f equals the true 0.1",
        clear,
        f"state RMSE between {states.min():.4f} and {states.max():.4f}",
    )
    yield (
        "p_f hardly affects detection",
        np.ptp(decisions) < 0.02,
        f"{decisions.min():.1%} to {decisions.max():.1%} of steps right",
    )


def _figure(title: str, panels: list[Panel], x: Array | None = None) -> go.Figure:
    figure, named = make_subplots(len(panels), 1, shared_xaxes=True, vertical_spacing=0.05), dict[str, str]()
    for row, (axis, curves) in enumerate(panels, 1):
        for name, y in curves.items():
            fresh = name not in named
            colour = named.setdefault(name, "#222" if name == "True" else COLOURS[sum(n != "True" for n in named)])
            mode = (
                "markers" if name in ("Fake packets", "Real packet lost") else "lines" if x is None else "lines+markers"
            )
            line = {"color": colour, "dash": "dot" if name == "True" else "solid", "width": 1.5}
            figure.add_trace(
                go.Scatter(x=x, y=y, name=name, legendgroup=name, showlegend=fresh, mode=mode, line=line), row, 1
            )
        figure.update_yaxes(title_text=axis, row=row, col=1)
    figure.update_xaxes(title_text="Time step" if x is None else "The filter's p_f", row=len(panels), col=1)
    if x is not None:
        figure.update_xaxes(type="log").update_yaxes(rangemode="tozero")
    return figure.update_layout(title=title, template="plotly_white", height=130 + 170 * len(panels))


def _figures(means: dict[str, Means], single: dict[str, Means]) -> Iterator[go.Figure]:
    def versus(run: Means, kind: str, column: int, axis: str) -> Panel:
        return axis, {"Estimated": run[f"estimated_{kind}"][:, column], "True": run[kind][:, column]}

    run = single["benchmark"]
    detection = "Attack probability", {"Estimated": run["probability"], "True": 1.0 * run["attacks"].any(axis=1)}
    tracks = [
        versus(run, kind, at, f"{letter}{at + 1}")
        for kind, letter in (("states", "x"), ("attacks", "a"))
        for at in (0, 1)
    ]
    yield _figure(
        "Benchmark, one run (the attack estimate means nothing while the probability is zero)", [detection, *tracks]
    )

    run = single["injection"]
    packets = "Packets", {"Fake packets": run["fakes"], "Real packet lost": np.where(run["real"], np.nan, -1)}
    columns = ((0, "δ1 (rad)"), (2, "δ3 (rad)"), (5, "ω1 (rad/s)"), (7, "ω3 (rad/s)"))
    yield _figure(
        "14-bus system under injection, one run", [packets, *(versus(run, "states", *column) for column in columns)]
    )

    truth = 1.0 * run["attacks"].any(axis=1)
    for name in ("injection", "substitution"):
        state, attack = np.sqrt(means[name]["state_error"]), np.sqrt(means[name]["attack_error"])
        panels: list[Panel] = [
            ("Attack probability", {"Estimated": means[name]["probability"], "True": truth}),
            (
                "Attack RMSE (p.u.)",
                {f"Bus {bus}": np.where(truth, attack[:, at], np.nan) for at, bus in enumerate((3, 9))},
            ),
            ("Angle RMSE (rad)", {f"Machine {at + 1}": state[:, at] for at in range(5)}),
            ("Speed RMSE (rad/s)", {f"Machine {at + 1}": state[:, 5 + at] for at in range(5)}),
        ]
        yield _figure(f"14-bus system under {name}, mean of all runs", panels)
    states, attacks, _ = _sweep(means)
    panels = [("State RMSE", {"Estimated": states}), ("Attack RMSE (p.u.)", {"Estimated": attacks})]
    yield _figure("The choice of p_f, when one packet in ten is replaced", panels, np.array(FILTER_FAKE_CHANCES))
