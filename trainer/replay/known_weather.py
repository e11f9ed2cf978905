"""The weather that a model is shown: as measured, with forecast-like noise, or as it was really forecast."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from edge.core.quantities import EXPECTED_QUANTITIES, WEATHER_QUANTITIES
from edge.core.series import Floats, Integers, Series, interpolate_gaps
from edge.core.times import DAY_S, HOUR_S, floor_to_step
from edge.forecasting.seeded_random import SeededRandom
from edge.forecasting.site import LONGEST_MODEL_HORIZON_S
from edge.forecasting.timeline import Timeline
from edge.forecasting.weather_errors import WeatherErrors, error_of, noise_courses, random_errors, with_error
from edge.forecasting.weather_outlook import utc_hours
from firmware_config.errors import HeatcastError

LONGEST_BRIDGED_GAP_S = 3 * DAY_S
OLDEST_TRAINING_FORECAST_S = 24 * HOUR_S
NEW_NOISE_EVERY_S = 3 * HOUR_S
NOISE_GROWTH_PER_DAY = 0.2  # after the first; our assumption, which makes 3.3 °C of 1.5 °C in a week

# Given an issue time and the horizon's end, what a gateway would have been told to expect by then.
WeatherSource = Callable[[int, int], list[Series]]


@dataclass(frozen=True)
class WeatherArchive:
    """Weather forecasts on the site's grid, with the ascending times at which each became known."""

    issued_s: Integers
    forecasts: list[Series]

    def latest(self, times_s: Integers | int) -> Integers:
        """The number of the newest forecast known at each time; -1 before the first."""
        return np.asarray(np.searchsorted(self.issued_s, times_s, side="right") - 1)


def weather_source(
    series: Series, kind: str, archive: WeatherArchive | None = None, seed: int = 0, plans: bool = True
) -> WeatherSource:
    """`kind` is "measured", "noisy", "archive" or "none". With `plans`, control and gains are known ahead."""
    names = [name for name in EXPECTED_QUANTITIES if series.has(name)]
    longest_steps = LONGEST_BRIDGED_GAP_S // series.step_s
    weather = {n: interpolate_gaps(series[n], longest_steps) for n in names if n in WEATHER_QUANTITIES}
    planned = {n: series[n] for n in names if plans and n not in WEATHER_QUANTITIES}
    known = replace(series, columns=planned | (weather if kind in ("measured", "noisy") else {}))
    if kind == "archive" and archive is None:
        raise HeatcastError("Archived weather was asked for, but none given. Add --weather-forecasts FILE.")

    def source(issued_s: int, end_s: int) -> list[Series]:
        if kind == "noisy":
            # The same noise for every issue within a period, whichever issues are asked for.
            period_s = floor_to_step(issued_s, NEW_NOISE_EVERY_S)
            ahead = known.between(period_s, period_s + NEW_NOISE_EVERY_S + end_s - issued_s)
            noise = _noise(len(ahead), series.step_s, SeededRandom(seed, abs(period_s)))
            noisy = {name: with_error(name, ahead[name], noise[name]) for name in weather if len(ahead)}
            return [replace(ahead, columns=dict(ahead.columns) | noisy)]
        if kind == "archive" and archive is not None:
            first, last = archive.latest(np.array([issued_s - 3 * HOUR_S, issued_s])).tolist()
            return [*archive.forecasts[max(first, 0) : last + 1], known.between(issued_s, end_s)]
        return [known.between(issued_s, end_s)]

    return source


def _noise(steps: int, step_s: int, rng: SeededRandom) -> dict[str, Floats]:
    """One course. That of a week starts as that of a day does, and then grows."""
    is_long = steps * step_s > LONGEST_MODEL_HORIZON_S + NEW_NOISE_EVERY_S
    first_steps = (DAY_S + NEW_NOISE_EVERY_S) // step_s if is_long else steps
    first = {name: courses[0] for name, courses in noise_courses(1, first_steps, step_s, rng).items()}
    if not is_long:
        return first
    later = noise_courses(1, steps - first_steps, step_s, rng)
    growth = 1 + NOISE_GROWTH_PER_DAY * np.arange(steps - first_steps) * step_s / DAY_S
    return {name: np.append(first[name], growth * later[name][0]) for name in first}


def training_errors(
    timeline: Timeline,
    targets: Integers,
    leads: Integers,
    kind: str,
    archive: WeatherArchive | None,
    rng: SeededRandom,
) -> WeatherErrors | None:
    """The weather forecast's error for each training row. Noise stands in where the archive has nothing."""
    if kind == "measured":
        return None
    series = timeline.series
    noise = random_errors(leads, series.step_s, 1.0, rng)
    if kind == "noisy":
        return noise
    if archive is None:
        raise HeatcastError("Archived weather was asked for, but none given. Add --weather-forecasts FILE.")
    steps = (timeline.site.model_horizon_s + OLDEST_TRAINING_FORECAST_S) // series.step_s
    used, course_of_row = np.unique(
        archive.latest(series.times_s[0] + (targets - leads) * series.step_s), return_inverse=True
    )
    starts_s = archive.issued_s[used] // series.step_s * series.step_s
    step_of_row = targets - (starts_s[course_of_row] - series.start_s) // series.step_s
    forecasts = [
        archive.forecasts[n].between(start_s, start_s + steps * series.step_s)
        for n, start_s in zip(used.tolist(), starts_s.tolist(), strict=True)
    ]
    times_s = starts_s[:, None] + series.step_s * np.arange(steps)
    hours = utc_hours(times_s)
    measured = series.between(int(times_s.min()), int(times_s.max()) + series.step_s)
    positions = (times_s - measured.start_s) // series.step_s
    noise_bank = noise_courses(len(used) + 256, steps, series.step_s, rng)
    covered = (used[course_of_row] >= 0) & (step_of_row < steps)
    step_of_row = np.where(covered, step_of_row, 0)
    courses = {}
    for name in WEATHER_QUANTITIES:
        expected = np.array([forecast[name] for forecast in forecasts])
        errors = error_of(name, expected, measured[name][positions])
        known = np.isfinite(errors)
        if name == "temperature_c":
            covered &= known[course_of_row, step_of_row]
            # The gateway takes the sensor's offset out, so the model is not to learn it as well.
            counts = np.maximum(np.bincount(hours[known], minlength=24), 1)
            errors -= (np.bincount(hours[known], errors[known], minlength=24) / counts)[hours]
        courses[name] = noise_bank[name]
        courses[name][: len(used)][known] = errors[known]
    if not covered.any():
        raise HeatcastError("The weather forecasts do not overlap with the training data. Check their dates.")
    spare = len(used) + rng.integers(256, size=len(targets))
    return WeatherErrors(
        courses, np.where(covered, course_of_row, spare), np.where(covered, step_of_row, leads)
    )
