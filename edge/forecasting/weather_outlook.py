"""Joins what was measured and what a weather service expects into one course of the weather."""

import numpy as np

from edge.core.series import Floats, Integers, Series
from edge.core.times import DAY_S, HOUR_S
from edge.forecasting.state import State
from edge.forecasting.timeline import bridged

OFFSET_MEMORY_PER_DAY = 0.5 ** (1 / 14)
OFFSET_PRIOR_DAYS = 1  # pulls the offset towards zero until there is evidence
PROFILE_DAYS = 3
ANOMALY_DECAY_S = 24 * HOUR_S
LONGEST_EXTRAPOLATION_S = 4 * DAY_S


class SensorOffset:
    """How much warmer the site's outdoor sensor reads than the weather service, by UTC hour of the day.

    Models learn from the sensor, so forecasts are moved onto its scale. The sun ignores clock changes.
    """

    def __init__(self, state: State | None = None) -> None:
        self.state = state or {"sum_c": np.zeros(24), "days": np.zeros(24)}

    @property
    def by_hour_c(self) -> Floats:
        return self.state["sum_c"] / (self.state["days"] + OFFSET_PRIOR_DAYS)

    def course_c(self, start_s: int, step_s: int, steps: int) -> Floats:
        day_c, first = self.by_hour_c.repeat(HOUR_S // step_s), start_s % DAY_S // step_s
        return np.concatenate([day_c] * (steps // len(day_c) + 2))[first : first + steps]

    def shift(self, by_c: float) -> None:
        """Take a new offset as proved by weeks of evidence."""
        days = np.maximum(self.state["days"], 14)
        self.state = {"sum_c": (self.by_hour_c + by_c) * (days + OFFSET_PRIOR_DAYS), "days": days}

    def learn(self, measured: Series, expected: Series) -> None:
        offsets_c = measured["temperature_c"] - expected["temperature_c"]
        known = np.isfinite(offsets_c)
        hours = utc_hours(measured.times_s[known])
        usual_c = self.by_hour_c[hours]
        share = measured.step_s / HOUR_S
        for name, values in (("sum_c", offsets_c[known].clip(usual_c - 15, usual_c + 15)), ("days", None)):
            added = share * np.bincount(hours, values, minlength=24)
            self.state[name] = OFFSET_MEMORY_PER_DAY * self.state[name] + added


def utc_hours(times_s: Integers) -> Integers:
    return (times_s // HOUR_S % 24).astype(np.intp)


def complete_temperature(temperature_c: Floats, step_s: int, later_steps: int) -> tuple[int, int]:
    """Extrapolates in place. Returns how many steps had no value at the end of the model's horizon, and of all.

    Up to the end of the model's horizon, the result does not depend on the `later_steps`.
    """
    first_c = temperature_c[: len(temperature_c) - later_steps]
    first_missing = extrapolate_temperature(first_c, step_s)
    if not later_steps or np.isnan(first_c[-1]):
        return first_missing, later_steps and later_steps + first_missing
    missing = extrapolate_temperature(temperature_c, step_s)
    extrapolate_temperature(temperature_c, step_s)  # one extrapolation does not span a week
    return first_missing, missing + first_missing * (missing == later_steps)


def extrapolate_temperature(temperature_c: Floats, step_s: int) -> int:
    """Continue past the last value with the last days' daily course; the present departure from it fades.

    Works in place, and returns how many steps at the end had no value.
    """
    if np.isfinite(temperature_c[-1]):
        return 0
    known = np.flatnonzero(np.isfinite(temperature_c))
    if not len(known):
        return len(temperature_c)
    end, steps_per_day = int(known[-1]) + 1, DAY_S // step_s
    ahead = np.arange(min(len(temperature_c) - end, LONGEST_EXTRAPOLATION_S // step_s))
    days = min(PROFILE_DAYS, (end - known[0]) // steps_per_day)
    if not days:
        temperature_c[end + ahead] = temperature_c[end - 1]
        return len(temperature_c) - end
    past_c = bridged(temperature_c[:end])[end - days * steps_per_day :].reshape(days, steps_per_day)
    profile_c = past_c.mean(axis=0)
    fading = np.exp(-(ahead + 1) * step_s / ANOMALY_DECAY_S)
    temperature_c[end + ahead] = profile_c[ahead % steps_per_day] + (past_c[-1, -1] - profile_c[-1]) * fading
    return len(temperature_c) - end
