import json
import math
import random
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_allclose

from edge.core.causes import Cause
from edge.core.limits import MAX_PAYLOAD_BYTES
from edge.metering import Message, MessageReader, Rules, by_channel, regularise
from edge.metering.meter_proposal import propose
from firmware_config.sources import Source, make_source

ZONE = ZoneInfo("Europe/Copenhagen")
SIX = "2026-01-15T06:00:00Z"
SIX_S = 1_768_456_800
NATIVE = MessageReader(ZONE, 900)
BARE = Source(topic="#", unit="kW")
TIMED = Source(topic="#", field="e", unit="kWh", time_field="t")
SAMPLES = {
    "wmbusmeters": (
        "wmbusmeters/a",
        {"target_energy_kwh": 1, "heat_kwh": 700, "power_kw": 9, "timestamp": SIX},
    ),
    "tasmota": ("tele/a/SENSOR", {"Time": "2026-01-15T07:00:00", "Any": {"HeatEnergyE1": 0.7}}),
    "chirpstack": (
        "application/1/device/2/event/up",
        {"time": "2026-01-15T06:00:00.3+00:00", "object": {"energy": 700}},
    ),
    "ttn": (
        "v3/a@b/devices/c/up",
        {
            "received_at": "2026-01-15T06:00:00.123456789Z",
            "uplink_message": {"decoded_payload": {"energy": 700}},
        },
    ),
    "telegraf": ("telegraf/pi/heat", {"fields": {"energy_kwh": 700}, "timestamp": SIX_S * 10**9}),
}


def message(payload, topic="t", arrival_s=SIX_S + 5, **more):
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    return Message(topic, payload, arrival_s=arrival_s, **more)


def mapped(source, payload, **more):
    return MessageReader(ZONE, 900, [source]).mapped(message(payload, **more))


def causes(problems):
    return [problem.cause for problem in problems]


@pytest.mark.parametrize("preset", SAMPLES)
def test_a_preset_reads_its_producer_and_is_proposed_for_it(preset):
    topic, payload = SAMPLES[preset]
    parsed = mapped(make_source(preset), payload, topic=topic)
    assert parsed.readings[0] == (SIX_S, "register_kwh", 700)
    assert not parsed.rejections + parsed.warnings
    assert propose(topic, json.dumps(payload).encode()).preset == preset


@pytest.mark.parametrize(
    ("topic", "payload", "expected"),
    [
        (
            "x",
            b'{"ts":1768456800,"m":{"max_power_kw":9,"power_w":5,"energy_mwh":2}}',
            ("m.energy_mwh", "MWh", "ts", ""),
        ),
        ("boiler/sensor/heat_energy/state", b"173.5", ("", "", "", "esphome")),
        ("homeassistant/sensor/heat_power_kw/state", b"7", ("", "kW", "", "homeassistant")),
        ("garden/temperature", b"7", None),
    ],
)
def test_settings_are_proposed_but_no_unit_is_guessed(topic, payload, expected):
    proposal = propose(topic, payload)
    assert (proposal and (proposal.field, proposal.unit, proposal.time_field, proposal.preset)) == expected


@pytest.mark.parametrize(
    ("path", "payload"),
    [
        ("records.1.value", {"records": {"1": {"value": "48"}}}),
        ("$.a[1].b", {"a": [0, {"b": 48}]}),
        ("1.8.0.value", {"1.8.0": {"value": 48}}),
        ("power.v", [{"n": "supply", "v": 76}, {"n": "power", "v": 48}]),
        ("fields.kw", {"metrics": [{"fields": {"cpu": 1}}, {"fields": {"kw": 48}}]}),
        ("", b'\xef\xbb\xbf "48,0"\r\n'),
    ],
)
def test_paths_reach_into_the_usual_shapes(path, payload):
    parsed = mapped(Source(topic="t", field=path, unit="kW"), payload)
    assert (parsed.readings, parsed.rejections) == ([(SIX_S + 5, "spot:load_kw", 48)], [])


def test_one_message_feeds_several_quantities_in_their_units():
    sources = [Source(topic="t", field="e", unit="GJ"), Source("temperature_c", "t", "out", "°F")]
    readings = MessageReader(ZONE, 900, sources).mapped(message({"e": 3.6, "out": 41})).readings
    assert [reading.value for reading in readings] == pytest.approx([1000, 5])


@pytest.mark.parametrize(
    ("source", "payload", "cause"),
    [
        *((BARE, text, "unavailable") for text in (b"unavailable", b"nan", b"", b"None", b"1e999")),
        *((BARE, text, "not_a_number") for text in (b"inf", b"1_0", b"true", b"1,234", b"\xff\xfe")),
        (BARE, b"429496729.5", "error_code"),
        (BARE, b"{}", "malformed"),
        (BARE, b"1" * (MAX_PAYLOAD_BYTES + 1), "too_large"),
        (TIMED, b"[" * 5000, "too_deep"),
        (TIMED, b'{"e": NaN}', "unavailable"),
        (TIMED, b'{"e": null}', "unavailable"),
        (TIMED, b'{"e": true}', "not_a_number"),
        (TIMED, b'{"e": -5}', "out_of_range"),
        (TIMED, b'{"x": 1}', "missing_field"),
        (TIMED, b'{"e": 1', "malformed"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_bad_payload_is_counted_and_never_stored(source, payload, cause):
    parsed = mapped(source, payload)
    assert (parsed.readings, causes(parsed.rejections)) == ([], [cause])


def test_a_retained_message_counts_only_with_its_own_time():
    assert causes(mapped(BARE, b"85.0", retained=True).rejections) == ["retained"]
    assert (
        mapped(TIMED, {"e": 5, "t": SIX}, retained=True, arrival_s=SIX_S + 9000).readings[0].time_s == SIX_S
    )
    assert not mapped(TIMED, {"e": 5, "t": "1970-01-01T00:05:00"}, retained=True).readings


@pytest.mark.parametrize("utc", ["2026-10-25T00:30:00Z", "2026-10-25T01:30:00Z"])
def test_the_repeated_autumn_hour_is_told_apart(utc):
    time_s, payload = datetime.fromisoformat(utc).timestamp(), {"e": 5, "t": "2026-10-25T02:30:00"}
    assert mapped(TIMED, payload, arrival_s=time_s + 2).readings[0].time_s == time_s
    assert mapped(TIMED, payload, arrival_s=None, newest_s=time_s - 900).readings[0].time_s == time_s


@pytest.mark.parametrize(
    "stamp", ["1970-01-01T00:05:00", "2000-01-01T00:00:00Z", "2036-02-07T06:28:16", 300, "9999-12-31"]
)
def test_a_device_with_a_wrong_clock_is_stamped_on_arrival(stamp):
    parsed = mapped(TIMED, {"e": 5, "t": stamp})
    assert (parsed.readings[0].time_s, causes(parsed.warnings)) == (SIX_S + 5, ["wrong_time"])
    unclocked = mapped(TIMED, {"e": 5, "t": stamp}, arrival_s=None, newest_s=SIX_S)
    assert (unclocked.clock_s, causes(unclocked.rejections)) == (None, ["wrong_time"])


def test_a_native_backfill_keeps_its_time_and_survives_one_bad_value():
    payload = {"time": SIX, "load_kw": 41.2, "temperature_c": 999, "control": "on"}
    parsed = NATIVE.meter(message(payload, arrival_s=SIX_S + 700 * 86400))
    assert parsed.readings == [(SIX_S, "mean:load_kw", 41.2), (SIX_S, "mean:control", 1)]
    assert (parsed.clock_s, causes(parsed.rejections)) == (SIX_S + 900, ["out_of_range"])


def test_a_native_message_without_a_clock_is_the_step_just_ended_and_one_from_the_future_is_refused():
    assert (
        NATIVE.meter(message({"time": "1970-01-01T00:05:00Z", "load_kw": 1})).readings[0].time_s
        == SIX_S - 900
    )
    assert causes(NATIVE.meter(message({"time": "2036-01-01T00:00:00Z", "load_kw": 1})).rejections) == [
        "wrong_time"
    ]


def test_weather_points_are_interpolated_but_not_across_days():
    points = [(3600, 4, None), (0, 0, 2), (2 * 86400, 9, None), (-SIX_S, 1, 1)]
    payload = {
        "points": [{"time": SIX_S + at_s, "temperature_c": c, "wind_m_s": wind} for at_s, c, wind in points]
    }
    parsed = NATIVE.weather(message(payload))
    assert parsed.weather.start_s == SIX_S
    assert_allclose(parsed.weather["temperature_c"][[0, 1, 4, 5, -1]], [0, 1, 4, np.nan, 9])
    assert_allclose(parsed.weather["wind_m_s"][:2], [2, np.nan])
    assert causes(parsed.rejections) == ["wrong_time"]


def test_no_payload_raises():
    rng = random.Random(0)
    documents = [payload for _, payload in SAMPLES.values()]
    documents += [
        {"time": SIX, "load_kw": 4, "control": 1},
        {"points": [{"time": SIX, "temperature_c": 1}] * 2},
    ]
    odd = [
        None,
        True,
        "",
        "x",
        -1,
        1e308,
        -1e308,
        10**400,
        [],
        {},
        [[]],
        "0001-01-01T00:00:00",
        "9999-12-31T23:59:59-23:00",
    ]
    odd += ["\ud800", "٣", math.nan, 1e19]

    def spoil(node):
        if isinstance(node, dict) and rng.random() < 0.9:
            return {key: spoil(child) for key, child in node.items()}
        if isinstance(node, list) and rng.random() < 0.9:
            return [spoil(child) for child in node]
        return rng.choice(odd) if rng.random() < 0.4 else node

    reader = MessageReader(ZONE, 900, [BARE, *(make_source(preset, topic="#") for preset in SAMPLES)])
    stored = 0
    for _ in range(3000):
        payload = bytearray(json.dumps(spoil(rng.choice(documents))).encode())
        for _ in range(rng.choice([0, 0, 1, 5])):
            payload[rng.randrange(len(payload))] = rng.choice([rng.randrange(256), *b"0189"])
        sent = Message(
            "t", bytes(payload), rng.random() < 0.2, rng.choice([None, SIX_S]), rng.choice([None, SIX_S])
        )
        propose("t", sent.payload)
        for parsed in (reader.meter(sent), reader.weather(sent), reader.mapped(sent)):
            assert parsed.readings or parsed.weather or parsed.rejections
            assert set(causes(parsed.rejections + parsed.warnings)) <= set(Cause)
            assert all(math.isfinite(reading.value) for reading in parsed.readings)
            if parsed.readings:
                stored += len(regularise(by_channel(parsed.readings), Rules(900)).series)
    assert stored
