"""Against a local server only."""

import gzip
import json
import socket
import threading
import time
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import pytest

from edge.core.times import HOUR_S, floor_to_step, format_time
from edge.store.facts import WeatherMemory
from edge.weather.fetcher import Fetcher
from edge.weather.request import fetch
from firmware_config.settings import Weather
from tests.support.broker import wait_for
from tests.support.gateway import JANUARY_S, codes, reading

MODIFIED = "Thu, 15 Jan 2026 05:21:40 GMT"
TWO_HOURS_ON = {"Date": "Thu, 15 Jan 2026 06:00:00 GMT", "Expires": "Thu, 15 Jan 2026 08:00:00 GMT"}


@pytest.fixture
def server():
    """Gives its `answer` (status, headers, body), or with None never answers."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests.append((parse_qs(urlsplit(self.path).query), self.headers))
            if server.answer is None:
                done.wait()
                return
            status, headers, body = server.answer
            self.send_response_only(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    done = threading.Event()
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.answer, server.url = [], None, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield server
        done.set()
        server.shutdown()


def settings(server, provider="met_norway", **others):
    return Weather(provider, 55.6761234, 12.5683456, "ops@example.org", base_url=server.url, **others)


def met_norway(start_s):
    details = {"air_temperature": -4.2, "wind_speed": 3.1, "cloud_area_fraction": 88.0}
    hours = [*range(12), *range(12, 72, 6)]
    series = [
        {"time": format_time(start_s + hour * HOUR_S), "data": {"instant": {"details": details}}}
        for hour in hours
    ]
    body = gzip.compress(json.dumps({"properties": {"timeseries": series}}).encode())
    return 200, {"Content-Encoding": "gzip", "Last-Modified": MODIFIED, **TWO_HOURS_ON}, body


def test_met_norways_clouds_dim_the_sun_of_each_hour_also_where_they_come_six_hourly(server):
    def sun_w_m2(cover_pct, **head):
        series = [
            {
                "time": f"2026-06-21T{hour:02}:00:00Z",
                "data": {"instant": {"details": {"cloud_area_fraction": cover_pct}}},
            }
            for hour in (0, 6, 12, 18)
        ]
        server.answer = 200, {}, json.dumps({**head, "properties": {"timeseries": series}}).encode()
        return [each["irradiance_w_m2"] for each in json.loads(fetch(settings(server)).payload)["points"][4:]]

    clear, overcast = sun_w_m2(0), sun_w_m2(100)
    assert len(clear) == 19 and clear[0] == 0
    assert clear[11] == max(clear) == pytest.approx(740, abs=10)  # in Copenhagen, the sun is then 58° high
    assert overcast[11] == pytest.approx(clear[11] / 4, abs=0.1)
    assert sun_w_m2(0, geometry={"coordinates": [15.6, 78.2, 10]})[0] > 100  # Svalbard's midnight sun
    assert sun_w_m2(None) == []


def test_met_norway_is_asked_by_its_rules_also_across_a_restart(server):
    server.answer = met_norway(JANUARY_S)
    fetcher = Fetcher(settings(server), WeatherMemory())
    assert json.loads(wait_for(fetcher.poll).payload)["points"][0]["temperature_c"] == -4.2
    query, headers = server.requests[0]
    assert (query, "ops@example.org" in headers["User-Agent"]) == (
        {"lat": ["55.6761"], "lon": ["12.5683"]},
        True,
    )
    assert fetcher.memory.wait_s >= 2 * HOUR_S

    server.answer = (304, {}, b"")
    too_soon = Fetcher(settings(server), fetcher.memory)
    assert too_soon.poll() is None
    answer = wait_for(Fetcher(settings(server), replace(fetcher.memory, next_s=0)).poll)
    assert (answer.payload, answer.trouble, too_soon.poll()) == (b"", "", None)
    assert [headers["If-Modified-Since"] for _, headers in server.requests] == [None, MODIFIED]


def test_open_meteos_units_nulls_and_sun_of_the_hour_before_are_put_right(server):
    hourly = {
        "time": [JANUARY_S, JANUARY_S + HOUR_S],
        "temperature_2m": [-4.2, None],
        "wind_speed_10m": [36, None],
        "shortwave_radiation": [None, 6.0],
    }
    server.answer = (
        200,
        {},
        json.dumps({"hourly_units": {"wind_speed_10m": "km/h"}, "hourly": hourly}).encode(),
    )
    (point,) = json.loads(fetch(settings(server, "open_meteo", api_key="k3y")).payload)["points"]
    assert point == pytest.approx(
        {"time": JANUARY_S, "temperature_c": -4.2, "wind_m_s": 10, "irradiance_w_m2": 6}, rel=1e-12
    )
    assert server.requests[0][0]["apikey"] == ["k3y"]


@pytest.mark.parametrize(
    ("answer", "trouble", "least_waits_s"),
    [
        ((500, {}, b""), "answered 500", [30, 60]),
        ((429, {"Retry-After": "900"}, b""), "throttling", [900, 900]),
        ((429, {}, b""), "throttling", [3600]),
        ((403, {}, b""), "Check contact", [3600, 3600]),
        ((200, {}, b"<html>Log in to this network</html>"), "not a forecast", [30, 60]),
        ((200, {"Content-Encoding": "gzip"}, gzip.compress(bytes(10_000_000))), "not a forecast", [30, 60]),
        (None, "timed out", [30]),
    ],
    ids=[
        "failing",
        "throttling",
        "throttling without a time",
        "refusing",
        "captive portal",
        "oversized",
        "silent",
    ],
)
def test_a_service_in_trouble_is_named_and_asked_ever_less_often(server, answer, trouble, least_waits_s):
    server.answer, memory = answer, WeatherMemory()
    for least_s in least_waits_s:
        weather = settings(server, "open_meteo", api_key="k3y", timeout_seconds=60 if answer else 1)
        fetcher = Fetcher(weather, replace(memory, next_s=0))
        assert trouble in wait_for(fetcher.poll).trouble
        memory = fetcher.memory
        assert least_s <= memory.wait_s <= 1.2 * least_s and "k3y" not in str(memory)


def test_addresses_that_lead_nowhere_do_not_use_up_the_time_limit(server, monkeypatch):
    """A listener whose queue is full drops what is sent to it, as a network without a route does."""
    server.answer, connect, tried = met_norway(JANUARY_S), socket.socket.connect, []
    try:
        hole = socket.create_server(("::1", 0), family=socket.AF_INET6, backlog=0)
    except OSError:
        pytest.skip("this needs IPv6 on loopback")
    with hole, socket.create_connection(hole.getsockname()[:2]):
        found = [(socket.AF_INET6, socket.SOCK_STREAM, 0, "", hole.getsockname())] * 4
        found.append((socket.AF_INET, socket.SOCK_STREAM, 0, "", server.server_address))
        monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: found)
        monkeypatch.setattr(
            socket.socket,
            "connect",
            lambda sock, to: (tried.append((to[0], sock.gettimeout())), connect(sock, to)),
        )
        assert fetch(settings(server, timeout_seconds=20)).payload
    assert tried[0] == ("::1", 2) and [host for host, _ in tried] == ["::1", "127.0.0.1"]


def test_a_gateway_forecasts_past_a_silent_service_and_keeps_the_last_forecast(gateway, peer, server):
    now_s = floor_to_step(time.time(), HOUR_S)
    gateway.init()("config", "set", "weather.base_url", server.url, "weather.timeout_seconds", "120")
    gateway(
        "config", "set", "weather.provider", "open_meteo", "weather.latitude", "55", "weather.longitude", "12"
    )
    gateway.start("real")
    peer.await_status()
    peer.send(*reading(now_s - HOUR_S, temperature_c=0))
    assert "no_weather_forecast" in codes(peer.await_forecast())

    server.answer = met_norway(now_s)
    gateway("config", "set", "weather.provider", "met_norway", "weather.contact", "ops@example.org")
    peer.await_forecast(lambda forecast: codes(forecast) == {"cold_start"})
    gateway.stop()
    published = len(peer.forecasts())
    gateway.start("real")
    wait_for(lambda: len(peer.forecasts()) > published)
    assert codes(peer.forecasts()[-1]) == {"cold_start"} and len(server.requests) == 2


def test_a_cold_start_raised_to_a_week_asks_for_more_weather_and_publishes_the_week(gateway, peer, server):
    now_s = floor_to_step(time.time(), HOUR_S)
    server.answer = met_norway(now_s)
    place = ("weather.latitude", "55", "weather.longitude", "12", "weather.base_url", server.url)
    gateway.init()("config", "set", "weather.provider", "open_meteo", *place)
    gateway.start("real")
    peer.await_status()
    peer.send(*reading(now_s - HOUR_S, temperature_c=0))
    day = peer.await_forecast(lambda forecast: codes(forecast) == {"cold_start"})

    gateway("config", "set", "horizon_hours", "168")
    week = peer.await_forecast(lambda forecast: len(forecast["points"]) == 7 * len(day["points"]))
    assert codes(week) == {"cold_start", "weather_ends"}
    wait_for(lambda: len(server.requests) == 2)
    assert [query["forecast_days"] for query, _ in server.requests] == [["5"], ["10"]]
