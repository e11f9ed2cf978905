"""A live site on a store in memory."""

import json
from dataclasses import replace

import numpy as np
import pytest

from edge.core.times import DAY_S, HOUR_S, format_time
from edge.forecasting.forecast import Forecast
from edge.metering import Message
from edge.protocol.bundle import read_bundle
from edge.protocol.forecast_payload import PublishedForecast
from edge.site.live_site import LiveSite
from edge.site.message_clock import take_by_message_clock, take_captured
from edge.site.model_switching import install_bundle
from edge.store.database import connect
from edge.store.facts import Summary
from edge.store.recorded_forecasts import recorded_forecasts
from edge.store.steps import read_history, stored_span_s
from firmware_config.settings import SiteSettings, Storage
from tests.support.gateway import JANUARY_S, WEATHER, codes, reading
from tests.support.models import bundle_path
from trainer.demo.simulation import TIMEZONE

SITE = SiteSettings("sub7", "UTC", "1h")


def send(live, *messages):
    for topic, payload in messages:
        take_by_message_clock(live, topic, json.dumps(payload).encode(), False, 0)
    live.flush(live.intake.clock_s)
    return [json.loads(forecast.payload) for forecast in live.outbox]


def at_hours(*hours):
    return [reading(JANUARY_S + hour * HOUR_S, 40.0 + hour % 24) for hour in hours]


@pytest.fixture
def live():
    return LiveSite(connect(None), SITE, Storage(history_days=90))


def test_one_reading_dated_months_ahead_does_not_stop_the_forecasts(live):
    forecasts = send(live, *at_hours(0, 1, 24 * 200, 2, 3))
    assert [each["issued"] for each in forecasts[-2:]] == [
        format_time(JANUARY_S + n * HOUR_S) for n in (3, 4)
    ]
    assert forecasts[-1]["data_age_s"] == 0


def test_a_late_reading_is_stored_and_brings_no_forecast_of_its_own(live):
    assert len(send(live, *at_hours(0, 1, 3, 2, 3))) == 3
    assert read_history(live.store, *stored_span_s(live.store))["load_kw"].tolist() == [40, 41, 42, 43]


def test_scored_forecasts_are_recorded_with_the_weather_known_then(live):
    def weather(temperature_c):
        times_s = range(JANUARY_S, JANUARY_S + 2 * DAY_S, HOUR_S)
        return WEATHER, {
            "points": [{"time": format_time(t), "temperature_c": temperature_c} for t in times_s]
        }

    forecasts = send(live, weather(1), *at_hours(0, 1, 2, 3), weather(2), *at_hours(4, 5))
    first, second = (each.series for each in recorded_forecasts(live.store, 0, 2 * JANUARY_S))
    assert (first.start_s, second.start_s) == (JANUARY_S + 3 * HOUR_S, JANUARY_S + 6 * HOUR_S)
    assert (set(first["temperature_c"]), set(second["temperature_c"])) == ({1}, {2})
    assert second["load_kw"] == pytest.approx(
        [point["load_kw"] for point in forecasts[-1]["points"]], abs=1e-3
    )


def test_accuracy_is_measured_against_yesterdays_load(live):
    rising = [reading(JANUARY_S + hour * HOUR_S, 40.0 + hour // 24 * 3) for hour in range(72)]
    forecasts = send(live, *rising)
    actual_kw = {payload["time"]: payload["load_kw"] for _, payload in rising[24:]}
    scored = [point for each in forecasts[2::3] for point in each["points"] if point["time"] in actual_kw]
    accuracy = live.store.fact(Summary).accuracy
    assert (accuracy.points, accuracy.yesterday.rmse_kw) == (len(scored), 3)
    assert accuracy.mae_kw == pytest.approx(
        np.mean([abs(p["load_kw"] - actual_kw[p["time"]]) for p in scored]), abs=1e-3
    )


def test_the_store_stops_growing_and_takes_a_backfill_older_than_its_raw_readings(live):
    def take(time_s, load_kw, now_s):
        topic, payload = reading(time_s, load_kw)
        take_captured(live, Message(topic, json.dumps(payload).encode(), False, now_s), None, True)

    rows = []
    for day in range(130):
        for hour in range(day * 24, day * 24 + 24):
            take(JANUARY_S + hour * HOUR_S, 40.0, now_s := JANUARY_S + (hour + 1) * HOUR_S)
            if hour % 6 == 5:
                live.flush(now_s)
        rows.append(
            [
                live.store.run(f"SELECT count(*) FROM {table} WHERE site = ?").fetchone()[0]
                for table in ("steps", "readings", "checkpoints")
            ]
        )
    assert rows[95] == rows[-1] and rows[-1][1] < 14 * 24
    take(now_s - 50 * DAY_S, 77.0, now_s)
    live.flush(now_s)
    assert sorted(read_history(live.store, now_s - 90 * DAY_S, now_s)["load_kw"]) == [40.0] * (
        90 * 24 - 1
    ) + [77.0]


def test_a_model_that_fails_is_replaced_by_a_labelled_stand_in(live, monkeypatch):
    send(live, *at_hours(0))
    monkeypatch.setattr(live.model.forecaster, "forecast", lambda _: 1 / 0)
    assert "model_unusable" in codes(send(live, *at_hours(1))[-1])


def test_the_settings_reach_the_forecaster():
    choices = {"autocorrelation": False, "online_learning": False, "mixing": "ewa", "peak_threshold_kw": 9.0}
    forecaster = LiveSite(
        connect(None), replace(SITE, closed_days=("2026-12-24",), **choices), Storage()
    ).model.forecaster
    assert choices.items() <= vars(forecaster.options).items()
    assert [day.isoformat() for day in forecaster.site.holidays] == ["2026-12-24"]


def test_points_carry_the_indoor_temperature_where_it_is_forecast():
    forecast = Forecast(JANUARY_S, HOUR_S, np.ones((5, 2)), indoor_temperature_c=np.array([20.5, 21.0]))
    points = json.loads(PublishedForecast.of(forecast, "sub7", "coupled-1").payload)["points"]
    assert [point["indoor_temperature_c"] for point in points] == [20.5, 21.0]


def test_a_running_site_keeps_no_second_copy_of_its_model(live):
    data = bundle_path().read_bytes()
    bundle, live.settings = read_bundle(data), replace(SITE, timezone=TIMEZONE, backend="numpy")
    with live.switching_model():
        install_bundle(live.store, live.settings, bundle, data)
    kept = live.model.bundle
    assert kept.name == bundle.name and len(kept.history) == len(bundle.history)
    assert not kept.graphs and not any(name.startswith("model/") for name in kept.state)
