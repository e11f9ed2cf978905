"""Reads settings.toml. A *document* is the file as nested dictionaries."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from firmware_config.errors import HeatcastError
from firmware_config.files import open_text
from firmware_config.settings import (
    SETTINGS_VERSION,
    Broker,
    Fleet,
    Outputs,
    Settings,
    SiteSettings,
    Storage,
    Weather,
)
from firmware_config.sources import Source
from firmware_config.tables import Table, UnknownSetting, build, refuse_unknown, settings_of, table_at
from firmware_config.units import DIMENSIONS

KeyPath = tuple[str, ...]
SHARED_TABLES = {"broker": Broker, "storage": Storage, "outputs": Outputs, "fleet": Fleet}
# What a line that is not TOML may look like, and the fix. The line itself is never shown: it may hold a password.
_SLIPS = {
    "^\\s*```": "Delete that line, which only marks the text as code",
    '^[^"#]*[\u00a0\u202f]': "That line has a no-break space, as text from a web page may. Type its spaces anew",
    r"^[^=]*=\s*-?\d+(,\d|[\d.]* +\w)": "A number takes a decimal point and no unit, and text needs quotes",
}


def read_document(path: Path) -> Table:
    with open_text(path) as file:
        text = file.read()
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise HeatcastError(f"{path} is not valid TOML: {error}. {_fix(text, error)}.") from None
    version = document.get("version", SETTINGS_VERSION)
    if str(version) != str(SETTINGS_VERSION):
        raise HeatcastError(
            f"{path} has format version {version!r}; this release reads {SETTINGS_VERSION}. Upgrade Heatcast."
        )
    return document


def _fix(text: str, error: Exception) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    usual = 'Correct that line; text needs straight quotes, as in step = "1h"'
    return next((fix for slip, fix in _SLIPS.items() if re.search(slip, line)), usual)


def read_settings(path: Path) -> Settings:
    document = read_document(path)
    try:
        return parse_settings(document)
    except HeatcastError as error:
        raise HeatcastError(f"{path}: {error}") from None


def parse_settings(document: Table) -> Settings:
    try:
        return _settings(document)
    except UnknownSetting as error:
        if places := _places_of(error.key):
            raise HeatcastError(f"{error.problem} It belongs {' or '.join(places)}.") from None
        raise


def _places_of(key: str) -> list[str]:
    """A line that is added at the end of the file lands in whichever table comes last."""
    from firmware_config.modbus_source import ModbusSource

    kinds = {**SHARED_TABLES, "sites.ID": SiteSettings, "sites.ID.weather": Weather}
    places = [f"under [{name}]" for name, kind in kinds.items() if key in settings_of(kind)]
    sources = {"with a topic": Source, "on Modbus": ModbusSource}
    fitting = [name for name, kind in sources.items() if key in settings_of(kind)]
    return [*places, f"to a source {' or '.join(fitting)}"] if fitting else places


def _settings(document: Table) -> Settings:
    refuse_unknown(document, ["version", *SHARED_TABLES, "sites"], "the file's top level")
    shared: dict[str, Any] = {
        name: build(kind, table_at(document, name, name), name) for name, kind in SHARED_TABLES.items()
    }
    sites = table_at(document, "sites", "sites.ID")
    if not sites:
        raise HeatcastError("No site is set up. Add one with `heatcast-gateway init`.")
    return Settings(**shared, sites=tuple(_site(name, table_at(sites, name, "sites.ID")) for name in sites))


def _site(site_id: str, table: Table) -> SiteSettings:
    where = f"sites.{site_id}"
    mapped = table_at(table, "sources", f"{where}.sources.QUANTITY")
    refuse_unknown(mapped, DIMENSIONS, f"[{where}.sources]")
    sources = tuple(
        _source(table_at(mapped, name, f"{where}.sources.{name}"), where, name) for name in mapped
    )
    weather = build(Weather, table_at(table, "weather", f"{where}.weather"), f"{where}.weather")
    return build(SiteSettings, table, where, id=site_id, weather=weather, sources=sources)


def _source(table: Table, where_site: str, quantity: str) -> Source:
    where = f"{where_site}.sources.{quantity}"
    if "modbus" not in table and "register" not in table:
        return build(Source, table, where, quantity=quantity)
    if "topic" in table:
        raise HeatcastError(
            f"[{where}] cannot have both a topic and a Modbus device. Remove the old source first, with "
            f"`config unset sources.{quantity}`."
        )
    from firmware_config.modbus_source import ModbusSource

    return build(ModbusSource, table, where, quantity=quantity)


def tables_of(settings: Settings) -> Iterator[tuple[KeyPath, Any]]:
    """Each table's path, with the dataclass that holds its values."""
    for name in SHARED_TABLES:
        yield (name,), getattr(settings, name)
    for site in settings.sites:
        yield ("sites", site.id), site
        yield ("sites", site.id, "weather"), site.weather
        for source in site.sources:
            yield ("sites", site.id, "sources", source.quantity), source


def changed_values(values: Any) -> Table:
    """The settings of a table that are not at their defaults."""
    pairs = ((name, getattr(values, name), setting.default) for name, setting in settings_of(values).items())
    return {name: value for name, value, default in pairs if value != default}
