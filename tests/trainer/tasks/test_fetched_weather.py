import json
import time
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import heatcast
from edge.core.series import Series
from edge.core.times import DAY_S, HOUR_S, floor_to_step, format_time
from tests.support.models import TEST_FROM_S, bundle_path, simulated_series, write_csv
from tests.support.open_meteo import open_meteo_server, sun_w_m2, temperature_c
from trainer.cli import main
from trainer.demo.simulation import TIMEZONE
from trainer.importing.open_meteo import OpenMeteo, Request, requests_for

SERIES = simulated_series()
PLACE = {"timezone": TIMEZONE, "latitude": 55.68, "longitude": 12.57}


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    with open_meteo_server() as server:
        monkeypatch.setenv("HEATCAST_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("HEATCAST_WEATHER_URL", server.url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield server


def load_file(tmp_path, end_s=TEST_FROM_S, days=40):
    load_kw = SERIES["load_kw"][: 24 * days]
    return write_csv(Series(end_s - days * DAY_S, HOUR_S, {"load_kw": load_kw}), tmp_path / "load.csv")


def seconds(frame):
    return [int(moment.timestamp()) for moment in frame.index]


def test_an_export_without_weather_gets_each_hours_own(tmp_path):
    data = heatcast.read(load_file(tmp_path), **PLACE)
    assert list(data["temperature"]) == list(map(temperature_c, seconds(data)))
    assert list(data["irradiance"]) == [sun_w_m2(time_s + HOUR_S) for time_s in seconds(data)]
    assert set(data["wind"]) == {5}
    notes = " ".join(data.attrs["notes"])
    assert "non-commercial" in notes and "CC BY 4.0" in notes
    assert "No column is clearly" not in notes and "swapped" not in notes


def test_the_sites_own_sensor_stays_and_its_gaps_are_filled_on_its_scale(tmp_path):
    data = heatcast.read(load_file(tmp_path), timezone=TIMEZONE)
    sensor_c = np.array(list(map(temperature_c, seconds(data)))) + 2
    sensor_c[0] += 3
    data["temperature"] = np.where(np.arange(len(data)) // 100 == 3, np.nan, sensor_c)
    np.testing.assert_allclose(heatcast.read(data, **PLACE)["temperature"], sensor_c, atol=1e-6)


def test_a_second_run_needs_no_network_and_a_damaged_cache_is_fetched_again(tmp_path, server):
    path = load_file(tmp_path)
    first = heatcast.read(path, **PLACE)
    damaged = min((tmp_path / "cache").rglob("*.json"))
    damaged.write_bytes(damaged.read_bytes()[:999])
    server.asked.clear()
    pd.testing.assert_frame_equal(heatcast.read(path, **PLACE), first)
    assert len(server.asked) == 1
    server.instead = (500, "")
    pd.testing.assert_frame_equal(heatcast.read(path, **PLACE), first)
    with pytest.raises(heatcast.HeatcastError, match="answered 500"):
        heatcast.read(path, **PLACE | {"latitude": 56})


def test_days_that_the_archive_still_lacks_are_not_kept(tmp_path, server):
    path, server.known_until_s = load_file(tmp_path), TEST_FROM_S - 2 * DAY_S
    assert "48 steps still have no temperature" in " ".join(heatcast.read(path, **PLACE).attrs["notes"])
    server.known_until_s = np.inf
    assert heatcast.read(path, **PLACE)["temperature"].notna().all()


def test_each_day_is_asked_for_once_and_the_last_week_is_never_kept():
    for today in (date(2026, 2, 20) + timedelta(days) for days in range(45)):
        requests = list(requests_for(date(2026, 1, 15), today + timedelta(2), today))
        days = [day.date() for one in requests for day in pd.date_range(one.first_day, one.last_day)]
        assert days == [date(2026, 1, 1) + timedelta(n) for n in range(len(days))]
        assert days[-1] >= today + timedelta(2)
        assert all(one.last_day <= today - timedelta(7) for one in requests if one.is_settled_month)


def test_a_subscription_has_its_own_servers():
    day = date(2026, 1, 1)
    paid, free = (OpenMeteo(55, 12, None, key) for key in ("secret", None))
    assert paid.url(Request("archive", day, day)).startswith(
        "https://customer-archive-api.open-meteo.com/v1/archive?"
    )
    assert free.url(Request("forecast", day, day)).startswith("https://api.open-meteo.com/v1/forecast?")


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ((400, '{"error": true, "reason": "out of allowed range"}'), "out of allowed range"),
        ((429, "slow down"), "Try again later"),
        ((200, "<html>Log in to this network</html>"), "not Open-Meteo's"),
        ((200, '{"hourly": {"time": []}}'), "no temperature"),
    ],
)
def test_a_service_in_trouble_stops_the_run_and_the_key_is_not_shown(tmp_path, server, answer, message):
    server.instead = answer
    with pytest.raises(heatcast.HeatcastError, match=message) as caught:
        heatcast.read(load_file(tmp_path), **PLACE, weather_key="secret")
    assert server.asked[0][1]["apikey"] == "secret" and "secret" not in str(caught.value)
    assert not list(tmp_path.rglob("*.json"))


def test_half_a_position_is_refused_and_a_swapped_one_is_doubted(tmp_path):
    with pytest.raises(heatcast.HeatcastError, match="both"):
        heatcast.read(load_file(tmp_path), timezone=TIMEZONE, latitude=55)
    data = heatcast.read(load_file(tmp_path), timezone=TIMEZONE, latitude=12.57, longitude=55.68)
    assert "swapped" in data.attrs["notes"][-1]


def test_load_up_to_the_present_is_forecast_with_the_services_forecast(tmp_path, server):
    now_s = floor_to_step(time.time(), HOUR_S)
    arguments = [
        bundle_path(),
        load_file(tmp_path, now_s, 3),
        "--latitude=55.68",
        "--longitude=12.57",
        "--json",
    ]
    published = json.loads(CliRunner().invoke(main, ["forecast", *map(str, arguments)]).stdout)
    assert (published["issued"], len(published["points"])) == (format_time(now_s), 24)
    assert not [reason for reason in published["reasons"] if "weather" in reason or "temperature" in reason]
    assert [path for path, _ in server.asked] == ["/v1/forecast"]
    assert not list(tmp_path.rglob("*.json"))


def test_the_services_sun_replaces_one_that_was_estimated_from_clouds(tmp_path):
    data = heatcast.read(load_file(tmp_path), timezone=TIMEZONE)[["load"]].assign(cloud_cover_pct=50)
    data = heatcast.read(data, load_unit="kW", **PLACE)
    assert list(data["irradiance"]) == [sun_w_m2(time_s + HOUR_S) for time_s in seconds(data)]
