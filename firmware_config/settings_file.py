"""Reads and writes settings.toml. A *document* is the file as nested dictionaries."""

import re
import textwrap
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from firmware_config.errors import HeatcastError
from firmware_config.files import write_private_file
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
from firmware_config.tables import (
    Setting,
    Table,
    build,
    refuse_unknown,
    settings_of,
    table_at,
    toml_path,
    toml_value,
)
from firmware_config.text import open_text
from firmware_config.units import DIMENSIONS

KeyPath = tuple[str, ...]
SHARED_TABLES = {"broker": Broker, "storage": Storage, "outputs": Outputs, "fleet": Fleet}
_HEADING = "# Heatcast gateway settings. Check changes with `heatcast-gateway config validate`."


def _read_text(path: Path) -> str:
    with open_text(path) as file:
        return file.read()


def read_document(path: Path) -> Table:
    try:
        document = tomllib.loads(_read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise HeatcastError(
            f'{path} is not valid TOML: {error}. Correct that line; text needs straight quotes, as in step = "1h".'
        ) from None
    version = document.get("version", SETTINGS_VERSION)
    if str(version) != str(SETTINGS_VERSION):
        raise HeatcastError(
            f"{path} has format version {version!r}; this release reads {SETTINGS_VERSION}. Upgrade Heatcast."
        )
    return document


def read_settings(path: Path) -> Settings:
    document = read_document(path)
    try:
        return parse_settings(document)
    except HeatcastError as error:
        raise HeatcastError(f"{path}: {error}") from None


def parse_settings(document: Table) -> Settings:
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
        build(
            Source,
            table_at(mapped, name, f"{where}.sources.{name}"),
            f"{where}.sources.{name}",
            quantity=name,
        )
        for name in mapped
    )
    weather = build(Weather, table_at(table, "weather", f"{where}.weather"), f"{where}.weather")
    return build(SiteSettings, table, where, id=site_id, weather=weather, sources=sources)


def tables_of(settings: Settings) -> Iterator[tuple[KeyPath, Any]]:
    """Each table's path, with the dataclass that holds its values."""
    for name in SHARED_TABLES:
        yield (name,), getattr(settings, name)
    for site in settings.sites:
        yield ("sites", site.id), site
        yield ("sites", site.id, "weather"), site.weather
        for source in site.sources:
            yield ("sites", site.id, "sources", source.quantity), source


def describe(setting: Setting) -> str:
    choices = setting.metadata.get("choices")
    return setting.metadata["description"] + (f" One of {', '.join(choices)}." if choices else "")


def changed_values(values: Any) -> Table:
    """The settings of a table that are not at their defaults."""
    pairs = ((name, getattr(values, name), setting.default) for name, setting in settings_of(values).items())
    return {name: value for name, value, default in pairs if value != default}


def render(settings: Settings) -> str:
    """Every setting under its description. Those at their defaults are commented out."""
    lines = [_HEADING, f"version = {SETTINGS_VERSION}"]
    for path, values in tables_of(settings):
        lines += ["", f"[{toml_path(path)}]"]
        changed = changed_values(values)
        for name, setting in settings_of(values).items():
            lines += textwrap.wrap(describe(setting), 100, initial_indent="## ", subsequent_indent="## ")
            value = getattr(values, name)
            line = f"{name} = {'' if value is None else toml_value(value)}".rstrip()
            lines.append(line if name in changed or name == "step" else f"# {line}")
    return "\n".join(lines) + "\n"


def write_settings(path: Path, settings: Settings) -> None:
    """Changes only the lines that must change, so that the owner's comments stay.

    A file laid out in a way that does not allow this is kept as `settings.toml.old` and written anew.
    """
    if path.exists():
        text = _read_text(path)
        with suppress(tomllib.TOMLDecodeError, HeatcastError):
            edited = _edited(text, settings)
            if parse_settings(tomllib.loads(edited)) == settings:
                return write_private_file(path, edited.encode())
        write_private_file(path.with_name(f"{path.name}.old"), text.encode())
    return write_private_file(path, render(settings).encode())


def _sections(text: str) -> dict[str, str]:
    """The text of each table, by its heading without spaces."""
    pieces = re.split(r"(?m)^(?=[ \t]*\[)", text)
    return {re.sub(r"\s", "", piece.partition("]")[0]): piece for piece in pieces}


def _edited(text: str, settings: Settings) -> str:
    sections, fresh = _sections(text.rstrip("\n") + "\n"), _sections(render(settings))
    wanted = {f"[{toml_path(path)}": values for path, values in tables_of(settings)}
    for heading, values in wanted.items():
        if heading in sections:
            sections[heading] = _edited_section(sections[heading], values)
        else:
            sections[heading] = f"\n{fresh[heading].rstrip()}\n"
    return "".join(piece for heading, piece in sections.items() if heading in wanted or heading[:1] != "[")


def _edited_section(section: str, values: Any) -> str:
    written, changed = tomllib.loads(section.partition("\n")[2]), changed_values(values)
    for name in dict.fromkeys([*written, *changed]):
        value = getattr(values, name, None)
        if name in written and toml_value(written[name]) == toml_value(value):
            continue
        line = (
            f"# {name} =" if value is None or not hasattr(values, name) else f"{name} = {toml_value(value)}"
        )
        pattern = (
            rf"(?m)^[ \t]*{'' if name in written else '# '}{re.escape(name)}[ \t]*=(.*?)([ \t]+#[^\"'\n]*)?$"
        )
        if found := re.search(pattern, section):
            section = section[: found.start()] + line + (found[2] or "") + section[found.end() :]
        else:
            section = f"{section.rstrip()}\n{line}\n\n"
    return section
