"""Runs the paper's experiments, and writes a report with its figures and its claims."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._files import new_folder, write_text
from ..reports.page import page, table
from .paper import SWEEP_TRUE_CHANCE, Batch, Planned, Series, experiments, run_batch, sweep_name
from .paper_claims import check_claims
from .paper_figures import draw_figures
from .workers import Task, run_tasks

CLAIM_HEADINGS = ("Claim", "Holds", "Measured")
_BATCH_RUNS = 20  # in each task of a worker


def reproduce(
    runs: int, out: Path, workers: int | None, progress: Callable[[float], None]
) -> list[tuple[str, str, str]]:
    """Write the report and its data, and return each claim, whether it holds, and what was measured."""
    plan = experiments(runs)
    with new_folder(out) as draft:
        means = _run_plan(plan, workers, progress)
        benchmark_run = plan["benchmark"].experiment.run(seed=0)
        injection_run = plan["injection"].experiment.run(seed=0)
        claims = check_claims(means, benchmark_run)
        claim_rows = [(claim.text, "yes" if claim.holds else "no", claim.measured) for claim in claims]

        parts = [
            _introduction(plan),
            table("Claims", CLAIM_HEADINGS, claim_rows),
            *draw_figures(means, benchmark_run, injection_run),
        ]
        write_text(draft / "report.html", page("The paper's experiments", parts))
        results = {"runs": runs, "claims": claim_rows, "means": means}
        write_text(draft / "results.json", json.dumps(results, default=np.ndarray.tolist))
    return claim_rows


def _run_plan(plan: dict[str, Planned], workers: int | None, progress: Callable[[float], None]) -> dict[str, Series]:
    """Run every experiment in batches, and return each one's means over its runs."""
    tasks: list[Task] = []
    for name, (experiment, runs) in plan.items():
        for first_seed in range(0, runs, _BATCH_RUNS):
            seeds = range(first_seed, min(first_seed + _BATCH_RUNS, runs))
            tasks.append((name, experiment, seeds))

    batches: dict[str, list[Batch]] = {name: [] for name in plan}
    for done, batch in enumerate(run_tasks(run_batch, tasks, workers), 1):
        batches[batch.name].append(batch)
        progress(done / len(tasks))
    return {name: _means(batches[name], planned.runs) for name, planned in plan.items()}


def _means(batches: list[Batch], runs: int) -> Series:
    """The batches are added in the order of their seeds, so that the rounding is the same on any workers."""
    ordered = sorted(batches, key=lambda batch: batch.first_seed)
    means: dict[str, Any] = {}
    for quantity in ordered[0].sums:
        means[quantity] = sum(batch.sums[quantity] for batch in ordered) / runs
    return means


def _introduction(plan: dict[str, Planned]) -> str:
    sweep_runs = plan[sweep_name(SWEEP_TRUE_CHANCE)].runs
    return (
        "<p>Section 6 of Forti, Battistelli, Chisci and Sinopoli, redrawn. "
        f"Runs: {plan['benchmark'].runs} of the benchmark, {plan['injection'].runs} of each 14-bus study, "
        f"{sweep_runs} at each point of the sweep. docs/paper.md lists the assumptions.</p>"
    )
