"""The inputs that come from the weather and the sun. Each function writes into `by_input`, (inputs, rows)."""

from functools import cache

import numpy as np

from edge.core.series import Floats, Integers
from edge.core.sun import place_of, sun_height
from edge.core.times import HOUR_S
from edge.forecasting.low_pass import low_pass, low_pass_at
from edge.forecasting.methods.default.input_layout import COLUMNS, GROUPS, INPUT_NAMES
from edge.forecasting.methods.default.load_inputs import LAG_DAYS, Lags, unless_missing
from edge.forecasting.timeline import Timeline, bridged
from edge.forecasting.weather_errors import WeatherErrors, with_error

# Typical values and spreads, the same at every site.
WEATHER_SCALING = {
    "temperature_c": (10.0, 8.0),
    "irradiance_w_m2": (100.0, 200.0),
    "wind_m_s": (4.0, 5.0),
    "humidity_pct": (75.0, 30.0),
}
FAST_H, DAILY_H, SLOW_H = 4, 16, 60  # of the filters
# An earlier day counts a quarter if it was this much warmer or colder: at the hour, or over 16 hours.
UNLIKE_NOW_C, UNLIKE_DAILY_C, UNLIKE_KIND = 2, 3, 0.05
_RECENCY = (0.85 ** np.arange(LAG_DAYS)[:, None]).astype(np.float32)
_SUN_BEFORE_S = np.array([[0], [2], [5]]) * HOUR_S
_TEMPERATURE, _HUMIDITY = COLUMNS["temperature_c"].start, COLUMNS["humidity_pct"].start
_USUAL = INPUT_NAMES.index("daily_load.like_days")


@cache
def _quantities(groups: tuple[str, ...]) -> tuple[list[str], Floats]:
    """Those of the groups that are weather, with their centres and spreads."""
    names = [name for name in WEATHER_SCALING if name in groups]
    return names, np.array([WEATHER_SCALING[name] for name in names], np.float32).reshape(-1, 2, 1, 1)


def put_weather(
    by_input: Floats,
    timeline: Timeline,
    groups: tuple[str, ...],
    targets: Integers,
    issues: Integers,
    lags: Lags,
    errors: WeatherErrors | None,
) -> None:
    """A gap in the midst of the data is bridged. Beyond its ends, a quantity is missing."""
    names, scales = _quantities(groups)
    if not names:
        return
    raw = np.array([timeline.series[name] for name in names], np.float32)
    values = np.array([bridged(row) for row in raw], np.float32) if np.isnan(raw.min()) else raw
    per_hour = timeline.site.steps_per_hour
    daily = low_pass(values, DAILY_H * per_hour, values[:, 0]).astype(np.float32)
    rows = np.zeros((len(names), 9, len(targets)), np.float32)  # in the order of the temperature's inputs
    rows[:, 0], rows[:, 2] = values.take(targets, axis=1), daily.take(targets, axis=1)
    rows[:, 1] = low_pass_at(values, FAST_H * per_hour, targets)
    rows[0, 7] = daily[0].take(issues - 1, mode="clip")
    rows[0, 8] = low_pass_at(values[0], SLOW_H * per_hour, targets)
    if errors is not None:
        _add_errors(rows, names, errors, per_hour)
    # As it was at the lagged loads, so with the same substitutes where those are missing.
    has_yesterday = lags.like_days[0] > 0
    for course, present, like, yesterday in ((values, 0, 4, 3), (daily, 2, 5, 6)):
        then = course.take(lags.positions[:7], axis=1, mode="clip")
        rows[:, like] = unless_missing((then * lags.like_days).sum(axis=1), rows[:, present])
        rows[:, yesterday] = np.where(has_yesterday, then[:, 0], rows[:, like])
    if names[0] == "temperature_c":
        _put_like_weather(by_input, lags, values[0], daily[0], rows[0])
    rows -= scales[:, 0]
    rows /= scales[:, 1]
    if values is not raw:
        known = np.isfinite(raw)
        starts, ends = known.argmax(axis=1)[:, None], len(timeline) - known[:, ::-1].argmax(axis=1)[:, None]
        rows[:, 0][(targets < starts) | (targets >= ends)] = np.nan
    for name, inputs in zip(names, rows, strict=True):
        by_input[COLUMNS[name]][:-1] = inputs[: len(GROUPS[name]) - 1]


def _add_errors(rows: Floats, names: list[str], errors: WeatherErrors, steps_per_hour: int) -> None:
    for name, inputs in zip(names, rows, strict=True):
        filters = ((0, 0), (1, FAST_H), (2, DAILY_H), (8, SLOW_H))
        for number, hours in filters[: 4 if name == "temperature_c" else 3]:
            course = (
                low_pass(errors.courses[name], hours * steps_per_hour, 0.0) if hours else errors.courses[name]
            )
            inputs[number] = with_error(
                name, inputs[number], course[errors.course_of_row, errors.step_of_row]
            )


def _put_like_weather(by_input: Floats, lags: Lags, now_c: Floats, daily_c: Floats, rows_c: Floats) -> None:
    """The load at this time on the days of three weeks that were most like it, and how much warmer they were."""
    warmer_c = now_c.take(lags.positions, mode="clip") - rows_c[0]
    unlike = np.square(daily_c.take(lags.positions, mode="clip") - rows_c[2]) / UNLIKE_DAILY_C**2
    unlike += np.square(warmer_c) / UNLIKE_NOW_C**2 + 1
    weights = np.where(lags.is_like, _RECENCY, UNLIKE_KIND * _RECENCY) * lags.known / np.square(unlike)
    total, like = weights.sum(axis=0), by_input[COLUMNS["like_weather"]]
    like[0] = unless_missing((weights * lags.load).sum(axis=0) / total, by_input[_USUAL])
    like[1] = (
        unless_missing((weights * warmer_c).sum(axis=0) / total, 0) / WEATHER_SCALING["temperature_c"][1]
    )


def put_sun(by_input: Floats, timeline: Timeline, targets: Integers) -> None:
    """As it would shine from a clear sky, and with the signs of one. It needs the weather's inputs."""
    series, sun = timeline.series, by_input[COLUMNS["sun"]]
    middles_s = series.start_s + (targets + 0.5) * series.step_s
    heights = sun_height(middles_s - _SUN_BEFORE_S, place_of(timeline.site.timezone))
    sun[0], sun[1], sun[2] = 2 * heights[0], heights[1] + heights[2], np.minimum(8 * heights[0], 1)
    warming = by_input[_TEMPERATURE : _TEMPERATURE + 2] - by_input[_TEMPERATURE + 2]
    by_input[COLUMNS["sun_and_warming"]] = 3 * sun[:2] * warming
    by_input[COLUMNS["sun_and_humidity"]] = sun[:2] * by_input[_HUMIDITY : _HUMIDITY + 2]
