"""From a site's history to a bundle that is ready to export."""

from dataclasses import replace
from datetime import UTC, datetime
from importlib import import_module
from typing import Any

import numpy as np

from edge.core.quantities import CSV_COLUMNS
from edge.core.series import Floats, Series
from edge.core.times import DAY_S, format_time
from edge.forecasting.forecaster import HISTORY_DAYS, INPUT_DAYS, Forecaster, initial_state
from edge.forecasting.ledger import SCORED_EVERY_S
from edge.forecasting.methods import check_horizon
from edge.forecasting.site import Site
from edge.forecasting.state import State
from edge.forecasting.timeline import Timeline
from edge.forecasting.weather_outlook import SensorOffset
from edge.protocol.bundle import Bundle
from firmware_config.errors import HeatcastError
from trainer.fitting.methods import METHODS
from trainer.fitting.recipe import Fitted, Recipe
from trainer.replay.known_weather import weather_source
from trainer.replay.metrics import mae, rmse
from trainer.replay.progress import Progress, no_progress
from trainer.replay.replayer import issue_times, replay

# These keep a bundle under 1 MB at any step.
HISTORY_VALUES, COURSE_VALUES = 40_000, 24_000


def train(series: Series, site: Site, recipe: Recipe, progress: Progress = no_progress) -> Bundle:
    """Uses all of `series`, so cut it first. The bundle has no graphs until it is exported."""
    series = _usable_span(series, recipe)
    check_horizon(recipe.method, site)
    measured_s = series.times_s[np.isfinite(series.measured_kw)]
    replayed_steps = min(METHODS[recipe.method].replayed_days * site.steps_per_day, len(measured_s) // 5)
    fitted_until_s = int(measured_s[-1 - replayed_steps]) + series.step_s

    known = series.known_at(fitted_until_s) if replayed_steps else series
    timeline = Timeline(known.between(series.start_s, fitted_until_s), site)
    fitted: Fitted = import_module(f"trainer.fitting.{recipe.method}").fit(timeline, recipe, progress)
    forecaster = Forecaster(site, recipe.method, initial_state(fitted.state, fitted_until_s, recipe.seed))
    forecaster.get_to_know(timeline.series)
    _start_bands(forecaster, timeline, fitted.fitted_kw, with_quantiles=not replayed_steps)
    validation: dict[str, Any] = {"trained_from": format_time(series.start_s), "weather": recipe.weather}
    validation["trained_until"] = format_time(series.end_s)
    if replayed_steps:
        forecaster.observe(known.between(fitted_until_s - HISTORY_DAYS * DAY_S, fitted_until_s))
        weather = weather_source(series, recipe.weather, recipe.archive, recipe.seed)
        issued_s = issue_times(site, fitted_until_s, series.end_s, SCORED_EVERY_S)
        result = replay(forecaster, series, issued_s, weather, from_s=fitted_until_s)
        validation |= _scores(
            "last days, forecast before they were learned", result.actual_kw, result.load_kw
        )
    else:
        validation |= _scores("training data", timeline.measured_kw, fitted.fitted_kw)
    forecaster.learn(series.end_s)
    if recipe.weather != "archive":  # no weather service was seen, so nothing is known of the offset from it
        forecaster.sensor_offset = SensorOffset()
    return bundle_of(forecaster, series, validation)


def bundle_of(forecaster: Forecaster, series: Series, validation: dict[str, Any]) -> Bundle:
    """A bundle that goes on from where `forecaster` stands, at the end of `series`."""
    site = forecaster.site
    forecaster.learn(series.end_s)
    names = [name for name in series.columns if series.has(name) and (name != "mark" or series[name].any())]
    names = [name for name in names if name != "delay_s"]
    days = int(np.clip(HISTORY_VALUES // (len(names) * site.steps_per_day), INPUT_DAYS, HISTORY_DAYS))
    recent = series.between(max(series.start_s, series.end_s - days * DAY_S), series.end_s)
    history = replace(recent, columns={name: recent[name].astype(np.float32) for name in names})
    # Issued forecasts stay behind: the gateway issues its own.
    state: State = {
        name: a.copy()
        for name, a in forecaster.state().items()
        if not name.startswith(("ledger/", "trust/track/"))
    }
    state["bands/courses"] = state["bands/courses"][-(COURSE_VALUES // site.model_steps) :]
    state["core/days_learned"][...] = state["core/updates_undone"][...] = 0
    return Bundle(site, forecaster.method, serial_for(series.end_s), state, history, validation=validation)


def serial_for(end_s: int) -> int:
    """The data's last day and two spare digits: newer data gives a higher serial, and the same data the same one."""
    return int(datetime.fromtimestamp(end_s - 1, UTC).strftime("%Y%m%d00"))


def _usable_span(series: Series, recipe: Recipe) -> Series:
    """The series from its first measured load to its last, or a plain message why it cannot be trained on."""
    if recipe.method not in METHODS:
        raise HeatcastError(f"Unknown method {recipe.method!r}. Choose one of {', '.join(METHODS)}.")
    method = METHODS[recipe.method]
    if unknown := sorted(set(recipe.parameters) - set(method.parameters)):
        known = ", ".join(method.parameters) or "none"
        raise HeatcastError(f"The method {recipe.method} has no parameter {unknown[0]!r}. It takes: {known}.")
    load_kw = series.measured_kw
    measured = np.isfinite(load_kw)
    days = measured.sum() * series.step_s / DAY_S
    if days < method.least_days - 0.1:  # a clock change may take an hour
        raise HeatcastError(
            f"Too little history: {days:.1f} days of load to train on, and {method.least_days} are needed. "
            "Give more data or a later date. A gateway with no model also learns by itself."
        )
    if np.ptp(load_kw[measured]) == 0:
        raise HeatcastError(
            f"The load is constant ({load_kw[measured][0]:g} kW) in all the training data, so there is nothing "
            "to learn. Check the load column and the meter, or include a period with heating."
        )
    for name in dict.fromkeys([*method.needs, *(["temperature_c"] if series.has("temperature_c") else [])]):
        if not series.has(name):
            raise HeatcastError(
                f"The method {recipe.method} needs the column {CSV_COLUMNS[name]!r}, which the training data "
                "lacks. Add it, or use --method default."
            )
        together_days = np.isfinite(series[name][measured]).sum() * series.step_s / DAY_S
        if together_days < 3:
            raise HeatcastError(
                f"Load and {CSV_COLUMNS[name]} overlap on only {together_days:.1f} days of the training data. "
                "Give weather for the same period as the load, and check both files' dates."
            )
    measured_s = series.times_s[measured]
    return series.between(int(measured_s[0]), int(measured_s[-1]) + series.step_s)


def _start_bands(forecaster: Forecaster, timeline: Timeline, fitted_kw: Floats, with_quantiles: bool) -> None:
    """Errors on the training data give the bands a first size, which real forecasts then correct."""
    bands, site, actual_kw = forecaster.bands, timeline.site, timeline.measured_kw
    bands.set_scale(actual_kw)
    forecaster.note_sign(actual_kw)
    errors_kw = actual_kw - fitted_kw
    known = np.flatnonzero(np.isfinite(errors_kw))
    for chunk in np.array_split(known, min(100, len(known) // 24 + 1)):
        bands.learn_sizes(fitted_kw[chunk], timeline.hour(chunk), errors_kw[chunk])
    if with_quantiles:
        expected_kw = bands.expected_error_kw(
            np.nan_to_num(fitted_kw), timeline.hour(np.arange(len(timeline)))
        )
        courses = (errors_kw / expected_kw)[len(timeline) % site.model_steps :].reshape(-1, site.model_steps)
        bands.learn_quantiles(courses, courses[:0])


def _scores(basis: str, actual_kw: Floats, forecast_kw: Floats) -> dict[str, Any]:
    scored = np.isfinite(actual_kw) & np.isfinite(forecast_kw)
    pairs = actual_kw[scored], forecast_kw[scored]
    return {"scored_on": basis, "rmse_kw": round(rmse(*pairs), 4), "mae_kw": round(mae(*pairs), 4)}
