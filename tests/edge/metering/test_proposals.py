import json
from zoneinfo import ZoneInfo

import pytest

from edge.metering import Message, MessageReader
from edge.metering.meter_proposal import propose
from firmware_config.sources import make_source

SIX, SEVEN, SEVEN_S = "2026-01-15T06:00:00Z", "2026-01-15T07:00:00Z", 1_768_460_400


def read(source, payload):
    message = Message(source.topic, json.dumps(payload).encode(), arrival_s=SEVEN_S)
    return MessageReader(ZoneInfo("UTC"), 900, [source]).mapped(message).readings


@pytest.mark.parametrize(
    ("payload", "field", "time_field", "energy", "values"),
    [
        ({"log": [{"at": SIX, "kwh": 5}, {"at": SEVEN, "kwh": 9}]}, "log[*].kwh", "log[*].at", "total", [5, 9]),
        ({"energy_t1_kwh": 30, "energy_t2_kwh": 12, "t": 21.5}, "energy_t1_kwh + energy_t2_kwh", "", "total", [42]),
        ({"t1_kwh": 30, "t2_kwh": 12, "total_kwh": 42}, "total_kwh", "", "total", [42]),
        ({"t1": 75, "t2": 40, "delta_wh": 250}, "delta_wh", "", "interval", [0.25]),
        ({"reading": "48 213,5 kWh"}, "reading", "", "total", [48213.5]),
        ({"heat": {"value": 2, "unit": "MWh"}}, "heat.value", "", "total", [2000]),
        (
            {"metrics": [{"fields": {"cpu": 1}}, {"fields": {"energy_kwh": 7}, "timestamp": SEVEN_S}]},
            "fields.energy_kwh", "timestamp", "total", [7],
        ),
        (
            {"total_heat_energy_kwh": 0, "total_cooling_energy_kwh": 220, "power_kw": -3.7, "timestamp": SEVEN},
            "total_cooling_energy_kwh", "timestamp", "total", [220],
        ),
    ],
)  # fmt: skip
def test_the_form_of_a_meter_is_proposed_and_then_reads_it(payload, field, time_field, energy, values):
    found = propose("m", json.dumps(payload).encode())
    assert (found.field, found.time_field, found.energy) == (field, time_field, energy)
    source = make_source(
        found.preset, topic="m", field=field, unit=found.unit, time_field=time_field, energy=energy
    )
    assert [reading.value for reading in read(source, payload)] == values


def test_the_worth_of_a_pulse_is_never_guessed():
    found = propose("m", b'{"pulses": 2080000}')
    assert (found.counts_pulses, found.unit) == (True, "")


@pytest.mark.parametrize(
    "keys",
    [
        (
            "total_heat_energy_kwh",
            "power_kw",
            "volume_flow_m3h",
            "flow_temperature_c",
            "return_temperature_c",
        ),
        (
            "total_energy_kwh",
            "current_power_kw",
            "current_volume_flow_m3h",
            "t1_temperature_c",
            "t2_temperature_c",
        ),
        ("total_kwh", "power_kw", "flow_water_m3h", "forward_c", "return_c"),
        ("total_heating_kwh", "power_kw", "volume_flow_m3h", "supply_temperature_c", "return_temperature_c"),
    ],
    ids=["qualcosonic", "elf2", "sensostar", "hydrocalm4"],
)
def test_a_wmbusmeters_driver_gives_its_register_and_every_cross_check(keys):
    telegram = {"total_cooling_kwh": 9, "timestamp": SEVEN} | dict(
        zip(keys, [500, 40, 1, 75, 41], strict=True)
    )
    assert [each.value for each in read(make_source("wmbusmeters", topic="m"), telegram)] == [
        500,
        40,
        1,
        75,
        41,
    ]
