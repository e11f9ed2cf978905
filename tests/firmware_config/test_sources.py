import pytest

from firmware_config.errors import HeatcastError
from firmware_config.presets import preset_name, preset_names
from firmware_config.sources import Source, make_source


@pytest.mark.parametrize("preset", preset_names())
def test_flags_override_every_preset(preset):
    source = make_source(preset, topic="cellar/meter", field="p", unit="w", time_field=None)
    assert (source.topic, source.field, source.value_unit.name, source.is_register) == (
        "cellar/meter",
        "p",
        "W",
        False,
    )


@pytest.mark.parametrize(
    ("spelling", "name"),
    [("Home-Assistant", "homeassistant"), ("the_things_stack", "ttn"), ("ESPHome", "esphome")],
)
def test_presets_go_by_their_usual_spellings(spelling, name):
    assert preset_name(spelling) == name


def test_another_field_takes_its_unit_from_its_name_not_from_the_preset():
    assert make_source("wmbusmeters", field="power_kw").unit == "kW"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"preset": "tasmotta"}, "Did you mean tasmota"),
        ({"preset": "tasmota", "field": "SML.Total"}, "--meter-unit"),
        ({"preset": "esphome"}, "--meter-unit"),
        ({"preset": "homeassistant", "unit": "kWh"}, "--meter-topic"),
        ({"topic": "a", "unit": "m3"}, "kWh"),
        ({"topic": "a/#/b", "unit": "kW"}, "not an MQTT topic"),
        ({"topic": "a", "quantity": "temperature_c", "unit": "kW"}, "C, F, K"),
    ],
)
def test_a_wrong_setting_names_the_fix(settings, message):
    with pytest.raises(HeatcastError, match=message):
        make_source(**settings)


@pytest.mark.parametrize(
    ("pattern", "topic", "expected"),
    [("a/+/c", "a/b/c", True), ("a/+", "a/b/c", False), ("a/#", "a", True), ("#", "$SYS/x", False)],
)
def test_wildcards_match_as_a_broker_does(pattern, topic, expected):
    assert Source(topic=pattern, unit="kW").matches(topic) == expected
