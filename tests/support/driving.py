"""Drives a forecaster by hand, with nothing but the gateway's own packages."""

from dataclasses import replace

import numpy as np

from edge.protocol.bundle import FORMAT_VERSION, read_bundle
from tests.support.models import bundle_path


def trained(method="default", step_s=3600, version=FORMAT_VERSION):
    return read_bundle(bundle_path(method, step_s, version=version).read_bytes())


def weather_of(series):
    return replace(series, columns={n: v for n, v in series.columns.items() if n not in ("load_kw", "mark")})


def changed(series, start_s, end_s, **changes):
    """A copy in which each named column is a constant, or a function of its old values, over a span."""
    columns = {name: series[name].copy() for name in {*series.columns, *changes}}
    span = (series.times_s >= start_s) & (series.times_s < end_s)
    for name, change in changes.items():
        columns[name][span] = change(columns[name][span]) if callable(change) else change
    return replace(series, columns=columns)


def drive(forecaster, series, start_s, end_s, every_s=3 * 3600, weather=weather_of):
    """Forecasts by issue time. `weather` turns the coming hours' truth into what the forecaster is told."""
    forecasts = {}
    for time_s in range(start_s, end_s, every_s):
        forecaster.observe(series.between(time_s - every_s, time_s))
        if weather:
            forecaster.expect(weather(series.between(time_s, time_s + forecaster.site.horizon_s)))
        forecasts[time_s] = forecaster.forecast(time_s)
    return forecasts


def actual_kw(series, forecast):
    return series.between(forecast.issued_s, int(forecast.times_s[-1]) + series.step_s)["load_kw"]


def rmse_kw(series, forecasts):
    return float(np.sqrt(np.nanmean([(f.load_kw - actual_kw(series, f)) ** 2 for f in forecasts])))
