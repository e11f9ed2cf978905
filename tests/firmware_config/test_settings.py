import json
import stat
import tomllib
from datetime import date

import pytest

from edge.forecasting.mixing import RULES
from edge.forecasting.site import STEPS_S
from firmware_config import settings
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


def test_settings_from_a_newer_release_are_left_alone(gateway, path):
    path.write_text(text := path.read_text().replace("version = 1", "version = 2"))
    assert "Upgrade" in gateway.refuses("config", "set", "step", "1h")
    assert path.read_text() == text
