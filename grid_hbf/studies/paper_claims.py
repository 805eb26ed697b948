"""Checks the claims of the paper's section 6 against the means of its experiments."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from .paper import (
    ATTACK_STEP,
    FILTER_FAKE_CHANCES,
    MACHINES,
    STEPS,
    SWEEP_TRUE_CHANCE,
    Series,
    attacked_steps,
    sweep_name,
)

# The steps of the 14-bus experiments. They have no feedthrough, so the attack shows a step after it starts.
_QUIET = slice(ATTACK_STEP + 1)
_ATTACKED = slice(ATTACK_STEP + 1, None)
_SETTLED = slice(5, None)  # once the filter has left its prior behind

# The paper's claims are in words. These are the limits by which they are judged here.
_PROMPT_SHARE = 0.99  # of the benchmark's steps, decided rightly
_BENCHMARK_ATTACK_RMSE = 2
_LEAST_FLAGGED_SHARE = 0.9  # of attacked steps
_MOST_FALSE_SHARE = 0.1  # of quiet steps
_TRACKED_RMSE = 0.2  # rad and rad/s, twice the noise
_RECONSTRUCTED_RMSE = 0.04  # p.u.
_CLEAR_RATIO = 1.001  # of the sweep's worst state RMSE to its best
_HARDLY_ANY_SHARE = 0.02  # between the sweep's best and worst shares of right decisions


class Claim(NamedTuple):
    """One of the paper's claims, and what the experiments say of it."""

    text: str
    holds: bool
    measured: str


class SweepScores(NamedTuple):
    """How the filter does with each of FILTER_FAKE_CHANCES as its p_f."""

    state_rmse: Array
    attack_rmse: Array
    share_right: Array  # of its decisions


def check_claims(means: dict[str, Series], benchmark_run: Series) -> list[Claim]:
    """Judge every claim. `means` has each experiment's means over its runs, by name."""
    return [
        *_benchmark_claims(means["benchmark"], attacked_steps(benchmark_run)),
        *_grid_claims("injection", means["injection"]),
        *_grid_claims("substitution", means["substitution"]),
        *_sweep_claims(sweep_scores(means)),
    ]


def sweep_scores(means: dict[str, Series]) -> SweepScores:
    """Score each point of the sweep."""
    points = [means[sweep_name(chance)] for chance in FILTER_FAKE_CHANCES]
    return SweepScores(
        state_rmse=np.array([_rmse(point["state_error"][_SETTLED]) for point in points]),
        attack_rmse=np.array([_rmse(point["attack_error"][_ATTACKED]) for point in points]),
        share_right=np.array([_share_right(point["flagged"]) for point in points]),
    )


def _rmse(squared_errors: Array) -> float:
    return float(np.sqrt(squared_errors.mean()))


def _share_right(flagged: Array) -> float:
    right_steps = (1 - flagged[_QUIET]).sum() + flagged[_ATTACKED].sum()
    return right_steps / STEPS


def _benchmark_claims(means: Series, is_attacked: Array) -> list[Claim]:
    share_right = np.where(is_attacked, means["flagged"], 1 - means["flagged"]).mean()
    attack_rmse = _rmse(means["attack_error"][is_attacked])
    return [
        Claim(
            "Benchmark: the attack is detected promptly",
            holds=share_right >= _PROMPT_SHARE,
            measured=f"{share_right:.2%} of steps decided rightly",
        ),
        Claim(
            "Benchmark: the attack estimates coincide with the truth",
            holds=attack_rmse < _BENCHMARK_ATTACK_RMSE,
            measured=f"RMSE {attack_rmse:.2g} on an attack of (10, 20)",
        ),
    ]


def _grid_claims(name: str, means: Series) -> list[Claim]:
    false_share = means["flagged"][_QUIET].mean()
    flagged_share = means["flagged"][_ATTACKED].mean()
    angle_rmse = _rmse(means["state_error"][_ATTACKED, :MACHINES])
    speed_rmse = _rmse(means["state_error"][_ATTACKED, MACHINES:])
    attack_rmse = _rmse(means["attack_error"][_ATTACKED])
    return [
        Claim(
            f"14-bus, {name}: the attack is detected reliably",
            holds=flagged_share > _LEAST_FLAGGED_SHARE and false_share < _MOST_FALSE_SHARE,
            measured=f"{flagged_share:.0%} of attacked steps flagged, and {false_share:.0%} of quiet ones",
        ),
        Claim(
            f"14-bus, {name}: the state is tracked under attack",
            holds=max(angle_rmse, speed_rmse) < _TRACKED_RMSE,
            measured=f"RMSE {angle_rmse:.2g} rad and {speed_rmse:.2g} rad/s; the noise is 0.1",
        ),
        Claim(
            f"14-bus, {name}: the attack is reconstructed",
            holds=attack_rmse < _RECONSTRUCTED_RMSE,
            measured=f"RMSE {attack_rmse:.2g} p.u.; the prior's mean alone gives 0.075",
        ),
    ]


def _sweep_claims(scores: SweepScores) -> list[Claim]:
    best_rmse = scores.state_rmse.min()
    worst_rmse = scores.state_rmse.max()
    best_chance = FILTER_FAKE_CHANCES[int(scores.state_rmse.argmin())]
    least_right = scores.share_right.min()
    most_right = scores.share_right.max()
    return [
        Claim(
            f"Estimation is best when p_f equals the true {SWEEP_TRUE_CHANCE}",
            holds=best_chance == SWEEP_TRUE_CHANCE and worst_rmse > _CLEAR_RATIO * best_rmse,
            measured=f"state RMSE between {best_rmse:.4f} and {worst_rmse:.4f}",
        ),
        Claim(
            "p_f hardly affects detection",
            holds=most_right - least_right < _HARDLY_ANY_SHARE,
            measured=f"{least_right:.1%} to {most_right:.1%} of steps right",
        ),
    ]
