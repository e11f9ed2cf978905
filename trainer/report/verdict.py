"""Whether to deploy, in a sentence."""

import math
from typing import Any

CLEAR_GAIN_PERCENT = 10
LEAST_COVERAGE_PERCENT = 88
LEAST_DAYS = 14


def verdict(summary: dict[str, Any], measured_days: float) -> str:
    """`summary` is `Replay.summary()`."""
    gain = 100 * (1 - summary["rmse_over_yesterday"])
    if not math.isfinite(gain):
        return "No verdict: the test period has too little varying load to compare with yesterday's load."
    direction = "lower" if gain > 0 else "higher"
    error = f"the forecast's error is {abs(gain):.0f} % {direction} than that of yesterday's load"
    coverage = summary["coverage95_percent"]
    if measured_days < LEAST_DAYS:
        return f"Test for longer: {error}, but {measured_days:.0f} days are too few to judge by."
    if gain <= 0:
        return f"Do not deploy: {error}."
    if gain < CLEAR_GAIN_PERCENT:
        return f"Little to gain here: {error}."
    if coverage < LEAST_COVERAGE_PERCENT:
        return (
            f"Deploy with care: {error}, but its 95 % band held the load only {coverage:.0f} % of the time."
        )
    return f"Worth deploying: {error}, and its 95 % band held the load {coverage:.0f} % of the time."
