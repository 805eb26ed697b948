"""Summaries of many runs, each with a 95 % confidence interval."""

import math
from typing import Any

import numpy as np
from scipy import special

from ..monitor.results import Z95

Interval = dict[str, float] | None  # its "value", "low" and "high"; None where no run gives the measure
SECONDS_AN_HOUR = 3600
TITLES = {
    "detection_rate": "Detection rate",
    "delay_s": "Median delay (s)",
    "false_alarms_per_hour": "False alarms per hour",
    "location_accuracy": "Location accuracy",
    "rmse_angle_rad": "Angle RMSE (rad)",
    "rmse_frequency_hz": "Frequency RMSE (Hz)",
    "rmse_attack_mw": "Attack RMSE (MW)",
}
# The quantiles at the ends of a 95 % interval.
_LOW_QUANTILE = 0.025
_HIGH_QUANTILE = 0.975


def summarise(runs: list[dict[str, Any]]) -> dict[str, Interval]:
    """Return each measure of TITLES, from one detector's metrics in several runs."""

    def values_of(metric: str) -> list[float]:
        return [float(run[metric]) for run in runs if run[metric] is not None]

    quiet_hours = sum(values_of("quiet_s")) / SECONDS_AN_HOUR
    return {
        "detection_rate": proportion(values_of("detected")),
        "delay_s": median(values_of("delay_s")),
        "false_alarms_per_hour": rate(sum(values_of("false_alarms")), quiet_hours),
        "location_accuracy": proportion(values_of("located")),
        "rmse_angle_rad": root_mean_square(values_of("rmse_angle_rad")),
        "rmse_frequency_hz": root_mean_square(values_of("rmse_frequency_hz")),
        "rmse_attack_mw": root_mean_square(values_of("rmse_attack_mw")),
    }


def proportion(outcomes: list[float]) -> Interval:
    """Return the share of successes, with Wilson's interval.

    For a share p of n outcomes, and k = z²/n, its ends are (p + k/2 ± √(k·p·(1 − p) + k²/4)) / (1 + k).
    """
    if not outcomes:
        return None
    p = sum(outcomes) / len(outcomes)
    k = Z95**2 / len(outcomes)
    centre = (p + k / 2) / (1 + k)
    half_width = math.sqrt(k * p * (1 - p) + k**2 / 4) / (1 + k)
    # Rounding must neither take an end outside 0 to 1, nor leave the share outside the interval.
    low = min(max(centre - half_width, 0), p)
    high = max(min(centre + half_width, 1), p)
    return _interval(p, low, high)


def median(values: list[float]) -> Interval:
    """Return the median, between two order statistics.

    Those need no assumption about the distribution. Under six runs they are the extremes.
    """
    if not values:
        return None
    count = len(values)
    ordered = sorted(values)
    chance_median_is_lower = special.bdtr(np.arange(count), count, 0.5)  # than each of the ordered values
    safe_ends = int((chance_median_is_lower <= _LOW_QUANTILE).sum())
    left_out = max(safe_ends - 1, 0)  # values at each end
    return _interval(float(np.median(ordered)), ordered[left_out], ordered[-1 - left_out])


def rate(count: float, hours: float) -> Interval:
    """Return the events an hour, with the exact Poisson interval."""
    if not hours > 0:
        return None
    low = special.gammaincinv(count, _LOW_QUANTILE) if count else 0
    high = special.gammaincinv(count + 1, _HIGH_QUANTILE)
    return _interval(count / hours, low / hours, high / hours)


def root_mean_square(values: list[float]) -> Interval:
    """Return the RMS of the runs' errors, with the root of Student's interval for their mean square."""
    if not values:
        return None
    count = len(values)
    squares = np.square(values)
    mean = squares.mean()
    half_width = 0
    if count > 1:
        half_width = special.stdtrit(count - 1, _HIGH_QUANTILE) * squares.std(ddof=1) / math.sqrt(count)
    low = np.maximum(mean - half_width, 0)
    return _interval(np.sqrt(mean), np.sqrt(low), np.sqrt(mean + half_width))


def _interval(value: float, low: float, high: float) -> Interval:
    return {"value": float(value), "low": float(low), "high": float(high)}
