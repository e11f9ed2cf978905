"""A real gateway process on a real broker, with the time taken from the readings."""

import json
import re
import subprocess

import numpy as np
import pytest

from edge.core.times import DAY_S, HOUR_S, format_time
from edge.forecasting.forecast import COLUMNS
from edge.protocol.bundle import read_bundle
from tests.support.broker import DEADLINE_S, wait_for
from tests.support.gateway import (
    JANUARY_S,
    METER,
    ROOT,
    Gateway,
    codes,
    issued_at,
    reading,
    readings_of,
    seconds,
    weather_of,
)
from tests.support.models import TEST_FROM_S, bundle_path, simulated_series
from trainer.demo.simulation import TIMEZONE


def with_model(gateway, step="1h", method="default"):
    gateway.init(step=step, timezone=TIMEZONE)
    gateway("config", "set", "backend", "numpy")
    gateway("install", bundle_path(method, 900 if step == "15min" else HOUR_S))
    return gateway


def by_issue(forecasts):
    return {
        seconds(forecast["issued"]): np.array(
            [[point[name] for point in forecast["points"]] for name in COLUMNS]
        )
        for forecast in forecasts
    }


@pytest.mark.parametrize(("method", "step", "step_s"), [("default", "1h", 3600), ("buenning", "15min", 900)])
def test_a_live_gateway_publishes_the_backtests_forecasts(gateway, peer, method, step, step_s):
    from trainer.replay.replayer import replay

    end_s = TEST_FROM_S + 5 * DAY_S
    series = simulated_series(step_s).between(TEST_FROM_S, end_s + 2 * DAY_S)
    for values in series.columns.values():
        values[30 * HOUR_S // step_s : 38 * HOUR_S // step_s] = np.nan  # an outage across scored issue times
    weather = simulated_series(step_s).between(TEST_FROM_S, series.end_s)
    with_model(gateway, step, method).start()
    peer.await_status()
    peer.send_all([weather_of(weather), *readings_of(series.between(TEST_FROM_S, end_s))])
    peer.await_forecast(issued_at(end_s))

    live = by_issue(peer.forecasts())
    assert len(live) == (5 * 24 - 8) * HOUR_S // step_s
    expected = weather.between(weather.start_s, weather.end_s)
    forecaster = read_bundle(bundle_path(method, step_s).read_bytes()).forecaster()
    backtest = replay(forecaster, series, np.array(sorted(live)), lambda *_: [expected], TEST_FROM_S)
    np.testing.assert_allclose(np.stack(list(live.values()), axis=1), backtest.values_kw, rtol=0, atol=1e-4)
    assert gateway.status()["days_learned"] >= 5


@pytest.mark.parametrize("cold", [False, True])
def test_restarts_change_no_forecast(gateway, peer, tmp_path, cold):
    series = simulated_series().between(TEST_FROM_S, TEST_FROM_S + 6 * DAY_S)
    readings = readings_of(series)[: 4 * 24 + 2]

    def published(each, site, breaks):
        each.init(site=site, timezone=TIMEZONE)
        each("config", "set", "backend", "numpy")
        if not cold:
            each("install", bundle_path())
        for first, last in zip([0, *breaks], [*breaks, len(readings)], strict=True):
            each.start()
            peer.await_status(site=site)
            messages = [weather_of(series)] * (first == 0) + readings[first:last]
            peer.send_all([(topic.replace("sub7", site), payload) for topic, payload in messages])
            peer.await_forecast(issued_at(TEST_FROM_S + last * HOUR_S), site)
            each.kill()
            peer.await_status(lambda status: status["state"] == "offline", site)
        return {forecast["issued"]: forecast["points"] for forecast in peer.forecasts(site)}

    steady = Gateway(tmp_path / "steady", gateway.port)
    try:
        assert published(gateway, "sub7", [23, 48, 61]) == published(steady, "steady", [])
    finally:
        steady.kill()


def test_a_malformed_message_is_counted_and_the_next_is_processed(gateway, peer):
    gateway.init().start()
    peer.await_status()
    peer.send_all([(METER, b"{\xff not json"), (METER, b""), reading(JANUARY_S)])
    forecast = peer.await_forecast(issued_at(JANUARY_S + HOUR_S))
    assert (forecast["quality"], forecast["model"]) == ("fallback", "cold-start")
    assert "cold_start" in codes(forecast)
    assert peer.await_status(lambda status: status["issued"])["rejected"] == {
        "malformed": 1,
        "unavailable": 1,
    }


def test_a_burst_of_a_thousand_readings_is_absorbed_whole(gateway, peer):
    with_model(gateway, "15min", "buenning").start()
    peer.await_status()
    series = simulated_series(900).between(TEST_FROM_S, TEST_FROM_S + 1000 * 900)
    peer.send_all(readings_of(series))
    peer.await_forecast(issued_at(series.end_s))
    np.testing.assert_allclose(list(gateway.loads().values()), series["load_kw"], atol=1e-6)


def test_install_and_rollback_beside_a_running_service_miss_no_forecast(gateway, peer):
    with_model(gateway, method="buenning").start()
    peer.await_status()
    readings = readings_of(simulated_series().between(TEST_FROM_S, TEST_FROM_S + 60 * HOUR_S))
    for first, last, command in (
        (0, 30, ["install", bundle_path()]),
        (30, 40, ["rollback"]),
        (40, 60, ["status"]),
    ):
        peer.send_all(readings[first:last])
        peer.await_forecast(issued_at(TEST_FROM_S + last * HOUR_S))
        gateway(*command)
    methods = [forecast["model"].partition("-")[0] for forecast in peer.forecasts()]
    assert methods == ["buenning"] * 30 + ["default"] * 10 + ["buenning"] * 20
    assert gateway.status()["days_learned"] >= 2


def test_two_sites_have_their_own_models_and_last_wills(gateway, peer):
    with_model(gateway).init(site="water", step="15min").start()
    peer.await_status(), peer.await_status(site="water")
    peer.send_all([reading(TEST_FROM_S), reading(JANUARY_S, 7.0, "heatcast/water/meter")])
    assert peer.await_forecast()["model"].startswith("default-")
    assert len(peer.await_forecast(site="water")["points"]) == 96
    assert gateway.loads("--site", "water") == {JANUARY_S: 7.0}
    assert "--site" in gateway.refuses("history")
    assert [status["site"] for status in gateway.status()["sites"]] == ["sub7", "water"]
    gateway.kill()
    for site in ("sub7", "water"):
        peer.await_status(lambda status: status["state"] == "offline", site)


def test_a_second_run_on_one_home_is_refused(gateway, peer):
    gateway.init().start()
    peer.await_status()
    second = subprocess.run(
        gateway.command("run"), capture_output=True, text=True, cwd=ROOT, timeout=DEADLINE_S
    )
    assert second.returncode == 1 and "already running" in second.stderr
    peer.send(*reading(JANUARY_S))
    peer.await_forecast()
    gateway.stop()
    peer.await_status(lambda status: status["state"] == "offline")


def test_changed_settings_are_taken_up_and_broken_ones_are_not(gateway, peer):
    gateway.init().start()
    peer.await_status()
    gateway("config", "set", "peak_threshold_kw", "41", "outputs.home_assistant", "true")
    topic = "homeassistant/sensor/heatcast_sub7/next_hour_kw/config"
    assert json.loads(wait_for(lambda: peer.texts(topic))[0])["state_topic"] == "heatcast/sub7/forecast"
    (gateway.home / "settings.toml").write_text("[broker")
    wait_for(lambda: "settings are not used" in gateway.log)
    peer.send(*reading(JANUARY_S))
    assert 0 < peer.await_forecast()["chance_above_threshold"] < 1


def test_consumers_get_the_schemas_forecast_and_its_figures_as_bare_numbers(gateway, peer):
    jsonschema = pytest.importorskip("jsonschema")
    with_model(gateway)("config", "set", "peak_threshold_kw", "100000")
    gateway.start()
    peer.await_status()
    series = simulated_series().between(TEST_FROM_S, TEST_FROM_S + 2 * DAY_S)
    peer.send_all([weather_of(series), readings_of(series)[0]])
    forecast = peer.await_forecast()
    jsonschema.validate(forecast, json.loads(gateway("schema")))
    assert (forecast["quality"], forecast["reasons"], forecast["chance_above_threshold"] < 0.05) == (
        "ok",
        [],
        True,
    )
    loads_kw = [point["load_kw"] for point in forecast["points"]]
    peak = int(np.argmax(loads_kw))
    assert forecast["peak_time"] == format_time(TEST_FROM_S + (1 + peak) * HOUR_S)
    wait_for(lambda: peer.texts("heatcast/sub7/plain/issued_s"))
    figures = {"next_hour_kw": loads_kw[0], "day_energy_kwh": sum(loads_kw), "peak_kw": max(loads_kw)}
    for name, value in (figures | {"peak_in_minutes": 60 * peak, "quality_code": 0}).items():
        assert float(peer.texts(f"heatcast/sub7/plain/{name}")[0]) == pytest.approx(value, abs=0.01)
    assert sum(
        peer.await_status(lambda status: status["issued"])["expert_weights"].values()
    ) == pytest.approx(1, abs=0.01)


def test_a_plain_gateway_loads_no_code_for_what_is_switched_off(gateway, peer):
    series = simulated_series().between(TEST_FROM_S, TEST_FROM_S + DAY_S + HOUR_S)
    with_model(gateway).start(env={"PYTHONVERBOSE": "1"})
    peer.await_status()
    peer.send_all(readings_of(series))
    peer.await_forecast(issued_at(series.end_s))
    gateway.stop()
    loaded = set(re.findall(r"^import '([\w.]+)'", gateway.log, re.MULTILINE))
    assert {name for name in loaded if name.startswith("edge.tools.")} == {"edge.tools.run_command"}
    assert not loaded & {
        "cryptography",
        "edge.metering.meter_proposal",
        "edge.modbus",
        "edge.service.fleet_service",
        "edge.weather.fetcher",
        "pymodbus",
        "tomlkit",
    }
    assert "numpy.ma" not in loaded or np.__version__.startswith("1.")  # which loads it unasked
