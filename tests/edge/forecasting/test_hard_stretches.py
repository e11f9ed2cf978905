"""The default method in the situations that break forecasters."""

from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge.core.series import Mark, Series
from edge.core.times import DAY_S, HOUR_S
from edge.forecasting.forecaster import Forecaster
from edge.forecasting.methods.default import daily_learning as learning
from edge.forecasting.site import Options, Site
from tests.support.driving import actual_kw, changed, drive, rmse_kw, trained, weather_of
from tests.support.models import TEST_FROM_S as START_S
from tests.support.models import TIMEZONE, simulated_series

SERIES = simulated_series()
DAY_3_S = START_S + 3 * DAY_S


def forecast_at(time_s, series=SERIES, options=None, **driving):
    return drive(trained().forecaster(options), series, START_S, time_s + 1, **driving)[time_s]


def width_kw(forecast):
    return (forecast.values_kw[4] - forecast.values_kw[3]).mean()


@pytest.mark.parametrize("spike_kw", [240, 1e6])
def test_one_odd_night_does_not_inflate_the_next_day(spike_kw):
    disturbed = changed(SERIES, DAY_3_S - 3 * HOUR_S, DAY_3_S, load_kw=spike_kw)
    assert forecast_at(DAY_3_S, disturbed).day_energy_kwh == pytest.approx(
        forecast_at(DAY_3_S).day_energy_kwh, rel=0.15
    )


def test_a_counter_spike_leaves_no_trace_a_week_later():
    spiked, later_s = changed(SERIES, DAY_3_S, DAY_3_S + HOUR_S, load_kw=52000), DAY_3_S + 7 * DAY_S
    found, undisturbed = forecast_at(later_s, spiked), forecast_at(later_s)
    assert found.load_kw == pytest.approx(undisturbed.load_kw, rel=0.15)
    assert width_kw(found) < 1.3 * width_kw(undisturbed)


def test_cold_beyond_anything_in_training_raises_the_forecast():
    def frozen(by_c):
        return changed(SERIES, DAY_3_S, SERIES.end_s, temperature_c=lambda c: c - by_c)

    usual, cold, colder = (forecast_at(DAY_3_S, frozen(by_c)).load_kw.mean() for by_c in (0, 15, 30))
    assert usual + 12 < cold < colder - 12 < usual + 100


def test_a_summer_of_zeros_and_then_the_first_heating_days():
    heating_s = START_S + 24 * DAY_S
    series = changed(SERIES, START_S, heating_s, load_kw=0, temperature_c=lambda c: c + 18)
    forecasts = drive(trained().forecaster(), series, START_S, heating_s + 4 * DAY_S)
    assert all(forecast.values_kw.min() >= 0 for forecast in forecasts.values())
    last_week_kw = [forecasts[heating_s - days * DAY_S].load_kw for days in range(1, 8)]
    assert np.mean(last_week_kw) < 0.05 * SERIES["load_kw"].mean()
    third_day = forecasts[heating_s + 2 * DAY_S]
    assert third_day.load_kw.mean() == pytest.approx(actual_kw(series, third_day).mean(), rel=0.25)


@pytest.mark.parametrize("rate", [5.0, np.nan])
def test_an_update_that_makes_things_worse_or_non_finite_is_undone(monkeypatch, rate):
    monkeypatch.setattr(learning, "DAILY_RATE", rate)
    forecaster = trained().forecaster()
    before = {name: array.copy() for name, array in forecaster.model.network.weights.items()}
    drive(forecaster, SERIES, START_S, START_S + DAY_S + 1)
    assert forecaster.updates_undone == 1
    assert all(
        np.array_equal(array, forecaster.model.network.weights[name]) for name, array in before.items()
    )


def test_filled_load_is_not_learned_from_and_earns_no_ok():
    series = changed(SERIES, START_S, DAY_3_S, mark=Mark.FILLED)
    forecaster = trained().forecaster()
    forecast = drive(forecaster, series, START_S, DAY_3_S + 1)[DAY_3_S]
    assert [reason.code for reason in forecast.reasons] == ["mostly_gaps"]
    assert forecaster.days_learned == 0


def test_an_excluded_period_is_forgotten():
    forecaster = trained().forecaster()
    forecaster.observe(SERIES.between(START_S, DAY_3_S))
    forecaster.observe(Series(START_S, HOUR_S, {"mark": np.full(24, Mark.EXCLUDED)}))
    assert np.isnan(forecaster.observed(START_S, DAY_3_S)["load_kw"]).sum() == 24


def test_without_a_weather_forecast_the_sensor_is_extrapolated_and_bands_widen():
    issued_s = START_S + 3 * HOUR_S
    blind, informed = forecast_at(issued_s, weather=None), forecast_at(issued_s)
    assert blind.quality == "degraded" and blind.reasons[0].code == "no_weather_forecast"
    assert width_kw(blind) > 1.2 * width_kw(informed)
    assert blind.load_kw.mean() == pytest.approx(informed.load_kw.mean(), rel=0.25)


def test_a_sensor_in_the_sun_has_its_offset_learned():
    def in_the_shade(series):
        afternoon = np.isin(series.times_s // HOUR_S % 24, [12, 13, 14])
        return replace(series, columns={"temperature_c": series["temperature_c"] - 1 - 5 * afternoon})

    forecaster = trained().forecaster()
    drive(forecaster, SERIES, START_S, START_S + 20 * DAY_S, weather=in_the_shade)
    assert forecaster.sensor_offset.by_hour_c[[3, 13]] == pytest.approx([1, 6], rel=0.2)


def test_the_chance_of_crossing_falls_as_the_threshold_rises():
    peak_kw = forecast_at(DAY_3_S).peak_kw
    low, near, high = (
        forecast_at(DAY_3_S, options=Options(peak_threshold_kw=factor * peak_kw)).chance_above_threshold
        for factor in (0.6, 1.0, 2.0)
    )
    assert low > 0.95 > near > 0.05 > high


def test_a_cold_start_forecasts_from_its_first_reading_and_overtakes_yesterday():
    forecaster, first_s = Forecaster.cold(Site("new", TIMEZONE, HOUR_S)), START_S - 30 * DAY_S
    assert forecaster.forecast(first_s) is None
    series = SERIES.between(first_s, SERIES.end_s)
    forecasts = list(drive(forecaster, series, first_s + 3 * HOUR_S, START_S).values())
    assert all(np.isfinite(f.values_kw).all() for f in forecasts)
    assert {f.quality for f in forecasts[: 13 * 8]} == {"fallback"} and forecasts[-1].quality == "ok"
    late = forecasts[-14 * 8 :]
    span_kw = series.between(late[0].issued_s - DAY_S, START_S)["load_kw"]
    assert rmse_kw(series, late) < 0.8 * np.sqrt(np.mean((span_kw[24:] - span_kw[:-24]) ** 2))
    inside = np.mean(
        [(f.values_kw[3] <= actual_kw(series, f)) & (actual_kw(series, f) <= f.values_kw[4]) for f in late]
    )
    assert 0.88 < inside < 0.995


@pytest.mark.parametrize("issued", ["2026-10-24T12:00Z", "2027-03-27T12:00Z"])
def test_the_peak_stays_at_six_local_time_across_a_clock_change(issued):
    issued_s, zone = int(datetime.fromisoformat(issued).timestamp()), ZoneInfo(TIMEZONE)
    times_s = range(issued_s - 10 * DAY_S, issued_s, HOUR_S)
    load_kw = np.array([90.0 if datetime.fromtimestamp(t, zone).hour == 6 else 40.0 for t in times_s])
    forecaster = Forecaster.cold(Site("new", TIMEZONE, HOUR_S))
    forecaster.observe(Series(times_s[0], HOUR_S, {"load_kw": load_kw}))
    forecast = forecaster.forecast(issued_s)
    assert forecast.times_s.tolist() == list(range(issued_s, issued_s + DAY_S, HOUR_S))
    assert datetime.fromtimestamp(forecast.peak_time_s, zone).hour == 6


def test_learning_resumes_after_the_clock_was_ten_years_ahead():
    forecaster = trained().forecaster()
    forecaster.forecast(START_S + 3650 * DAY_S)
    assert drive(forecaster, SERIES, START_S, DAY_3_S + 1)[DAY_3_S].quality == "ok"
    assert forecaster.days_learned == 3


def test_a_new_model_takes_over_the_calibration():
    old, new = trained().forecaster(), trained().forecaster()
    drive(old, SERIES, START_S, DAY_3_S + 1)
    new.take_calibration_from(old)
    assert np.array_equal(new.bands.state["offsets"], old.bands.state["offsets"])
    new.observe(SERIES.between(START_S, DAY_3_S))
    new.expect(weather_of(SERIES.between(START_S, DAY_3_S)))
    assert drive(new, SERIES, DAY_3_S, DAY_3_S + 2 * DAY_S + 1)[DAY_3_S + 2 * DAY_S].quality == "ok"
