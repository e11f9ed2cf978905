"""The default method's inputs: one row per (issue, target) pair, built alike for training and forecasting.

Load is read only from before each row's issue. An unknown input is 0, with a flag at the end of its group.
"""

from functools import cache, lru_cache

import numpy as np

from edge.core.series import Floats, Integers
from edge.core.times import DAY_S, HOUR_S
from edge.forecasting.methods.default.input_layout import COLUMNS, INPUT_NAMES, blank
from edge.forecasting.methods.default.load_inputs import Lags, daily_load, recent_load, unless_missing
from edge.forecasting.methods.default.scaling import Scaling
from edge.forecasting.methods.default.weather_inputs import put_sun, put_weather
from edge.forecasting.timeline import Timeline, days_off_between, weekday_of
from edge.forecasting.weather_errors import WeatherErrors

LARGEST_INPUT = 12.0
RUNNING_SHARE = 0.1  # of the mean load, above which a site counts as switched on
NEAR_HOLIDAY_DAYS = 4


def build_inputs(
    timeline: Timeline,
    targets: Integers,
    issues: Integers,
    scaling: Scaling,
    weather_errors: WeatherErrors | None = None,
) -> Floats:
    """(rows, inputs) in float32, for one issue per target.

    When the meter has gone quiet, a row is built as if issued at its last reading, with a longer lead.
    """
    site, issues = timeline.site, timeline.known_until(issues)
    load = scaling.to_unit(timeline.load_kw).astype(np.float32)
    running = np.abs(timeline.load_kw) > RUNNING_SHARE * abs(scaling.centre_kw)
    lags, lead_h = Lags.of(timeline, targets, issues, load), (targets - issues) * (site.step_s / HOUR_S)
    by_input = np.zeros((len(INPUT_NAMES), len(targets)), np.float32)
    leads = by_input[COLUMNS["lead"]]
    leads[0], leads[1] = np.minimum(lead_h / 24, site.model_horizon_s / DAY_S), np.exp(lead_h / -4)
    with np.errstate(invalid="ignore"):
        daily_load(by_input, lags, running)
        recent_load(by_input, load, running, issues, site.steps_per_hour)
        put_weather(by_input, timeline, scaling.groups, targets, issues, lags, weather_errors)
    put_sun(by_input, timeline, targets)
    if "control" in scaling.groups:
        control = np.append(timeline.series["control"] - scaling.control_centre, np.nan)
        planned, day, week = control[[targets, lags.positions[0], lags.weekly[0]]] / scaling.control_spread
        by_input[COLUMNS["control_plan"].start] = planned
        by_input[COLUMNS["control"]][:2] = day, unless_missing(week, day)
    _put_calendar(by_input, timeline, targets, lags)

    inputs = by_input.T
    if np.isnan(by_input.min(initial=0)):
        gaps = np.isnan(by_input)
        for group in ("daily_load", "recent_load", *scaling.groups):
            blank(inputs, group, np.flatnonzero(gaps[COLUMNS[group]].any(axis=0)))
    np.minimum(np.maximum(by_input, -LARGEST_INPUT, out=by_input), LARGEST_INPUT, out=by_input)
    return inputs


def _put_calendar(by_input: Floats, timeline: Timeline, targets: Integers, lags: Lags) -> None:
    series = timeline.series
    days, day_s = np.divmod(timeline.local_s(targets), DAY_S)
    table = _by_day(timeline.site.holiday_numbers, *timeline.days)
    of_day = table.take((days - timeline.days[0]).astype(np.intp), axis=1)
    calendar, clock = by_input[COLUMNS["calendar"]], COLUMNS["clock"]
    calendar[0], calendar[1] = of_day[0], timeline.is_holiday(lags.weekly[0])
    calendar[2], calendar[3:] = of_day[1], lags.free[:2]
    by_input[COLUMNS["around_holidays"]], by_input[COLUMNS["weekday"]] = of_day[2:6], of_day[6:]
    of_time = _by_time(series.step_s).take((day_s // _FINEST_S).astype(np.intp), axis=1)
    by_input[clock.start : COLUMNS["quarter"].stop], by_input[COLUMNS["hour"]] = of_time[:6], of_time[6:]


@lru_cache(maxsize=4)
def _by_day(holiday_numbers: frozenset[int], first_day: int, end_day: int) -> Floats:
    """Rows: holiday, free, the group `around_holidays`, and the weekdays."""
    span = first_day - NEAR_HOLIDAY_DAYS, end_day + NEAR_HOLIDAY_DAYS
    holiday, free = days_off_between(holiday_numbers, *span)
    weekday = weekday_of(np.arange(*span))
    next_is_free = np.roll(free, -1)
    bridge = ~free & next_is_free & np.roll(free, 1)
    near = ~free * np.convolve(holiday, np.full(2 * NEAR_HOLIDAY_DAYS + 1, 0.5), "same")
    rows = [holiday, free, next_is_free, bridge, near, np.roll(holiday, 1), *(weekday == n for n in range(7))]
    return np.array(rows, np.float32)[:, NEAR_HOLIDAY_DAYS:-NEAR_HOLIDAY_DAYS].copy()


_FINEST_S = 300  # every step and every zone's offset is a multiple of this


@cache
def _by_time(step_s: int) -> Floats:
    """Rows: the groups `clock`, `quarter` and `hour`, for each time of day."""
    day_s = np.arange(0, DAY_S, _FINEST_S)
    angle = day_s * (2 * np.pi / DAY_S)
    quarters = (day_s % HOUR_S // 900 == np.arange(4)[:, None]) & (step_s < HOUR_S)
    hours = day_s // HOUR_S == np.arange(24)[:, None]
    return np.vstack([np.sin(angle), np.cos(angle), quarters, hours]).astype(np.float32)
