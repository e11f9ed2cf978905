"""Joins what was measured and what a weather service expects into one course of the weather."""

import numpy as np

from edge.forecasting.state import State
from edge.forecasting.timeline import bridged
from edge.series import EXPECTED_QUANTITIES, Floats, Integers, Series
from edge.times import DAY_S, HOUR_S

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

    def learn(self, measured: Series, expected: Series) -> None:
        offsets_c = measured["temperature_c"] - expected["temperature_c"]
        known = np.isfinite(offsets_c)
        hours = utc_hours(measured.times_s[known])
        share = measured.step_s / HOUR_S
        for name, values in (("sum_c", np.clip(offsets_c[known], -15, 15)), ("days", None)):
            added = share * np.bincount(hours, values, minlength=24)
            self.state[name] = OFFSET_MEMORY_PER_DAY * self.state[name] + added


def utc_hours(times_s: Integers) -> Integers:
    return (times_s // HOUR_S % 24).astype(np.intp)


def fill_from_expected(measured: Series, expected: Series, offset: SensorOffset) -> None:
    """Put expected values wherever `measured`, over the same span, has gaps."""
    for name in EXPECTED_QUANTITIES:
        values, gaps = measured[name], np.isnan(measured[name])
        np.copyto(values, expected[name], where=gaps)
        if name == "temperature_c":
            positions = np.flatnonzero(gaps).astype(np.int64)
            values[gaps] += offset.by_hour_c[utc_hours(measured.start_s + positions * measured.step_s)]


def extrapolate_temperature(temperature_c: Floats, step_s: int) -> None:
    """Continue past the last value with the last days' daily course; the present departure from it fades."""
    known = np.flatnonzero(np.isfinite(temperature_c))
    if not len(known) or known[-1] == len(temperature_c) - 1:
        return
    end, steps_per_day = known[-1] + 1, DAY_S // step_s
    ahead = np.arange(min(len(temperature_c) - end, LONGEST_EXTRAPOLATION_S // step_s))
    days = min(PROFILE_DAYS, (end - known[0]) // steps_per_day)
    if not days:
        temperature_c[end + ahead] = temperature_c[end - 1]
        return
    past_c = bridged(temperature_c[:end])[end - days * steps_per_day :].reshape(days, steps_per_day)
    profile_c = past_c.mean(axis=0)
    fading = np.exp(-(ahead + 1) * step_s / ANOMALY_DECAY_S)
    temperature_c[end + ahead] = profile_c[ahead % steps_per_day] + (past_c[-1, -1] - profile_c[-1]) * fading
