import json
import stat
import tomllib
from datetime import UTC, date, datetime

import pytest

from edge.forecasting.mixing import RULES
from edge.forecasting.site import STEPS_S
from firmware_config import settings
from firmware_config.errors import HeatcastError
from firmware_config.heating_plan import parse_span
from firmware_config.reference import example, generated_files
from firmware_config.settings_file import parse_settings, read_settings
from firmware_config.tables import settings_of
from tests.support.gateway import ROOT


@pytest.fixture
def path(gateway):
    return gateway.init().home / "settings.toml"


@pytest.mark.parametrize("name", generated_files())
def test_the_generated_files_are_current(name):
    assert (ROOT / name).read_text("utf-8") == generated_files()[name], (
        "run python -m firmware_config.reference"
    )


def test_the_example_is_valid():
    assert parse_settings(tomllib.loads(example())).site(None).meter.is_register


def test_the_choices_are_those_that_the_forecaster_has():
    assert tuple(settings.STEPS_S.values()) == STEPS_S
    assert set(settings_of(settings.SiteSettings)["mixing"].metadata["choices"]) == {*RULES, "off"}


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["broker.prot", "1"], "Did you mean broker.port?"),
        (["max_lod_kw", "1"], "Did you mean max_load_kw?"),
        (["latitude", "55"], "Did you mean weather.latitude?"),
        (["timezone", "Copenhagen"], "Did you mean Europe/Copenhagen?"),
        (["broker.port", "70000"], "between 1 and 65535"),
        (["max_load_kw", "nan"], "must be a number"),
        (["step", "1.5min"], "5min, 15min, 30min, 1h"),
        (["closed_days", "24/12/2026"], "Write 2026-12-24"),
        (["weather.provider", "met_norway"], "latitude"),
        (["sources.load_kw.topic", "a/b"], "needs a unit"),
        (["peak_threshold_kw", "5", "mixing"], "needs a value"),
    ],
)
def test_a_wrong_setting_is_refused_with_its_fix_and_changes_nothing(gateway, path, words, advice):
    before = path.read_bytes()
    assert advice in gateway.refuses("config", "set", *words)
    assert path.read_bytes() == before


def test_a_misspelt_key_in_the_file_gets_a_suggestion_and_can_be_repaired(gateway, path):
    path.write_text(path.read_text().replace("timezone =", "timezon ="))
    assert "Did you mean timezone?" in gateway.refuses("config", "validate")
    path.write_text(path.read_text().replace("timezon =", "timezone =").replace('step = "1h"', 'step = "2h"'))
    gateway("config", "set", "step", "30min")
    assert "valid" in gateway("config", "validate")


def test_setting_and_unsetting_keep_the_owners_comments(gateway, path):
    path.write_text(
        path.read_text().replace('step = "1h"', '# key from the caretaker\nstep = "1h"  # as billed')
    )
    gateway(
        "config", "set", "step=15min", "weather.longitude", "-3.5", "sources.temperature_c.topic", "out/side"
    )
    gateway("config", "set", "closed_days", "2026-12-24, 2027-07-05..2027-07-06", "max_load_kw", "300")
    gateway("config", "unset", "max_load_kw")
    site = read_settings(path).site(None)
    assert (site.step_s, site.weather.longitude, site.max_load_kw, len(site.sources)) == (900, -3.5, None, 1)
    assert site.closed_dates() == {date(2026, 12, 24), date(2027, 7, 5), date(2027, 7, 6)}
    gateway("config", "unset", "sources.temperature_c")
    assert '# key from the caretaker\nstep = "15min"  # as billed' in path.read_text()
    assert not read_settings(path).site(None).sources
    assert gateway("config", "get", "step") == "15min\n"


def test_a_file_in_another_layout_is_kept_when_it_has_to_be_rewritten(gateway, path):
    path.write_text(original := 'sites = { sub7 = { timezone = "UTC", closed_days = [2026-12-24] } }\n')
    gateway("config", "set", "step", "1h")
    assert read_settings(path).site(None).closed_days == ("2026-12-24",)
    assert path.with_name("settings.toml.old").read_text() == original


def test_a_password_is_never_an_argument_and_never_shown(gateway, path):
    assert "hunter2" not in gateway.refuses(
        "config", "set", "broker.username", "u", "broker.password", "hunter2"
    )
    assert "hunter2" not in gateway.refuses("config", "set", "broker.host", "u:hunter2@host")
    gateway("config", "set", "broker.username", "u", "broker.password", input='hunter2 "#\\\n')
    assert read_settings(path).broker.password == 'hunter2 "#\\'
    assert "hunter2" not in gateway("config") + gateway("config", "get", "broker.password")
    assert json.loads(gateway("config", "show", "--json"))["broker"]["password"] == "(hidden)"
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_settings_saved_on_windows_are_read(path, encoding):
    before = read_settings(path)
    path.write_text("# Kælder\n" + path.read_text(), encoding, newline="\r\n")
    assert read_settings(path) == before


MODBUS_METER = '[sites.sub7.sources.load_kw]\nmodbus = "/dev/ttyUSB0 "\nunit = "kWh"\n'
MQTT_METER = '[sites.sub7.sources.load_kw]\ntopic = "meter"\nunit = "kWh"\n'


def site_with(tmp_path, lines):
    path = tmp_path / "typed.toml"
    path.write_text(f'[sites.sub7]\ntimezone = "UTC"\n{lines}\n', "utf-8")
    return read_settings(path).site(None)


@pytest.mark.parametrize(
    "span",
    [
        "2027-07-06T06.30..2027-07-09",
        "2027-07-06 06:30..2027-07-09",
        "2027-07-06\u00a006.30 .. 2027-07-10 00:00",
        "2027-07-06T06:30:00.000Z..2027-07-09",
    ],
)
def test_a_span_means_the_same_however_its_time_is_typed(tmp_path, span):
    site = site_with(tmp_path, f'shutdowns = "{span}, 2027-08-02..2027-08-03 2027-09-01..2027-09-02"')
    assert len(site.shutdowns) == 3
    start, end = (datetime.fromtimestamp(each, UTC) for each in parse_span(site.shutdowns[0]))
    assert (start, end) == (datetime(2027, 7, 6, 6, 30, tzinfo=UTC), datetime(2027, 7, 10, tzinfo=UTC))


def test_a_device_can_be_described_as_its_manual_does(tmp_path):
    lines = 'register = "20:uint32\u00a0IN\u00a022(MWh,\u00a0kWh)"\nword_order = "CDAB"\nparity = "N"'
    meter = site_with(tmp_path, MODBUS_METER + lines).meter
    assert (meter.device.name, meter.word_order, meter.parity) == ("/dev/ttyUSB0", "low_first", "none")
    assert [unit.name for unit in meter.formulas["value"].units] == ["MWh", "kWh"]


@pytest.mark.parametrize(
    ("lines", "advice"),
    [
        ("peak_threshold_kw = 120,5", "line 3.*decimal point"),
        ("peak_threshold_kw = 120 kW", "no unit"),
        ("peak_threshold_kw =\u00a0120", "no-break space"),
        ("```", "Delete that line"),
        ("heating_season = 2026-10-04..2027-05-15", "straight quotes"),
        ('shutdowns = "2027-07-06T06.5..2027-07-09"', "not a span of time"),
        ("modbus_port = 502", r"belongs under \[outputs\]"),
        (MQTT_METER + "peak_threshold_kw = 120", r"belongs under \[sites.ID\]"),
        (MQTT_METER + "unit_id = 3", "belongs to a source on Modbus"),
        (MODBUS_METER + 'field = "energy"', "belongs to a source with a topic"),
        (MODBUS_METER, "register is missing"),
        (MODBUS_METER + 'register = "6013:uint32*0,1"', "decimal point"),
        (MODBUS_METER + 'register = "20:uint32 in 22(MWh,,GJ)"', "empty unit"),
    ],
)
def test_a_slip_in_the_file_is_refused_with_its_cause(tmp_path, lines, advice):
    with pytest.raises(HeatcastError, match=advice):
        site_with(tmp_path, lines)


def test_a_line_that_is_not_toml_is_not_shown(tmp_path):
    with pytest.raises(HeatcastError) as refusal:
        site_with(tmp_path, "[broker]\npassword = hunter2")
    assert "hunter2" not in str(refusal.value)


def test_settings_from_a_newer_release_are_left_alone(gateway, path):
    path.write_text(text := path.read_text().replace("version = 1", "version = 2"))
    assert "Upgrade" in gateway.refuses("config", "set", "step", "1h")
    assert path.read_text() == text
