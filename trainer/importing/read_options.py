"""What a user can say about files, where they do not say it themselves.

A flag in `reading_flags` is on every command that reads files, and is a keyword of the Python interface.
"""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from fnmatch import fnmatch
from pathlib import PurePath
from typing import Any

import click

from edge.core.quantities import CSV_COLUMNS, QUANTITIES
from firmware_config.settings import STEPS_S

_UNIT_HELP = {
    "load_kw": "kW, W or MW for power; kWh, MWh, GJ and so on for energy. It may have a factor: `11.1 kWh`.",
    "temperature_c": "C, F or K; `0.1 C` for tenths.",
    "irradiance_w_m2": "W/m2 or kW/m2.",
    "wind_m_s": "m/s, km/h, mph or kn.",
    "indoor_temperature_c": "C, F or K.",
    "internal_gain_kw": "kW, W or MW.",
}
_COLUMN_HELP = {
    "load_kw": "A column's name, or its number from 1. Repeat it to add up tariffs.",
    "temperature_c": "The outdoor temperature. For this and the next ones, `none` leaves it out.",
}


@dataclass(frozen=True)
class ReadOptions:
    """Each is the flag of the same name. `columns` and `units` are by quantity."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    time_columns: tuple[str, ...] = ()
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    time_label: str | None = None  # "start" or "end"
    file_timezone: str | None = None
    energy: str | None = None  # "register" or "interval"
    decimal: str | None = None  # "point" or "comma"
    sheet: str | None = None
    where: Mapping[str, str] = field(default_factory=dict)
    max_load_kw: float | None = None
    negative_load: bool = False
    stale_s: int | None = None
    added_load_columns: tuple[str, ...] = ()  # `--load-column` after the first
    ignored_columns: tuple[str, ...] = ()
    estimated: tuple[str, ...] = ()
    site_column: str | None = None
    per_file: Mapping[str, "ReadOptions"] = field(default_factory=dict)  # `--for-file`, by name or pattern

    def of_file(self, file: str) -> "ReadOptions":
        """What is said of that file takes precedence over what is said of all."""
        options = replace(self, per_file={})
        for own in (own for pattern, own in self.per_file.items() if is_meant(file, pattern)):
            said = {entry.name: value for entry in fields(own) if (value := getattr(own, entry.name))}
            for name in ("columns", "units", "where"):
                said[name] = {**getattr(options, name), **getattr(own, name)}
            if "load_kw" in own.columns:
                said["added_load_columns"] = own.added_load_columns
            options = replace(options, **said)
        return options

    def named_columns(self, quantity: str) -> tuple[str, ...]:
        added = self.added_load_columns if quantity == "load_kw" else ()
        return (self.columns[quantity], *added) if quantity in self.columns else ()

    def ignores(self, column_name: str) -> bool:
        return any(fits(column_name, pattern) for pattern in self.ignored_columns)


def fits(name: str, pattern: str) -> bool:
    return name.casefold() == pattern.casefold() or fnmatch(name.casefold(), pattern.casefold())


def is_meant(file: str, pattern: str) -> bool:
    """By its name or path, or by that of the folder or archive that holds it."""
    path, pattern = PurePath(file), PurePath(pattern).as_posix()
    return any(
        fits(part.name, pattern) or fits(part.as_posix(), pattern)
        for part in (path, *path.parents)
        if part.name
    )


def flag(quantity: str, what: str) -> str:
    """Such as `--load-column` or `--temperature-unit`."""
    return f"--{CSV_COLUMNS[quantity].replace('_', '-')}-{what}"


def named_values(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    if malformed := [text for text in given if "=" not in text]:
        raise click.BadParameter(f"{malformed[0]!r} is not {param.metavar}.")
    return {name.strip(): value.strip() for name, _, value in (text.partition("=") for text in given)}


def _options_by_file(
    ctx: click.Context, param: click.Parameter, given: tuple[tuple[str, str], ...]
) -> dict[str, ReadOptions]:
    parser = click.command(add_help_option=False)(lambda: None)
    for option in _file_flags():
        option(parser)
    by_file: dict[str, list[str]] = {}
    try:
        for file, text in given:
            by_file.setdefault(file, []).extend(shlex.split(text))
        return {
            file: take_read_options(parser.make_context("", words).params) for file, words in by_file.items()
        }
    except (ValueError, click.UsageError) as error:
        text = error.format_message() if isinstance(error, click.UsageError) else f"{error}."
        raise click.BadParameter(
            f"{text} Write it as --for-file weather.csv '--file-timezone UTC'."
        ) from None


def _choice(name: str, choices: list[str], help: str) -> Any:
    return click.option(name, type=click.Choice(choices, case_sensitive=False), help=help)


def reading_flags() -> list[Any]:
    return [
        _choice(
            "--step", list(STEPS_S), "The interval of the load and its forecast. By default, the data's own."
        ),
        *_file_flags(),
        click.option(
            "--for-file",
            nargs=2,
            multiple=True,
            callback=_options_by_file,
            metavar="FILE 'FLAGS'",
            help="Any of the flags from --time-column to here, for one file or a pattern such as '*.xlsx'.",
        ),
    ]


def _file_flags() -> list[Any]:
    options = [
        click.option(
            "--time-column",
            multiple=True,
            metavar="NAME",
            help="The column of times. If a time takes several columns, list them with commas.",
        ),
        _choice("--date-order", ["dmy", "mdy", "ymd"], "Day, month or year first, for dates such as 03/04."),
        _choice("--time-label", ["start", "end"], "Which end of its interval a row's time names."),
        click.option(
            "--file-timezone",
            metavar="TZ",
            help="The zone of the file's times, such as UTC or UTC+1, if it is not the site's.",
        ),
        _choice(
            "--energy",
            ["register", "interval"],
            "Whether energy is a running total. By default, from the data.",
        ),
        _choice("--decimal", ["point", "comma"], "The decimal mark, for numbers such as 1.234."),
        click.option("--sheet", metavar="NAME", help="Read only this Excel sheet."),
        click.option(
            "--where",
            multiple=True,
            callback=named_values,
            metavar="COLUMN=VALUE",
            help="Read only these rows, such as one meter's.",
        ),
        click.option(
            "--ignore-column",
            multiple=True,
            metavar="NAME",
            help="A column, or a pattern such as 'pump*', that does not matter.",
        ),
        click.option(
            "--estimated",
            multiple=True,
            metavar="VALUE",
            help="A status that marks a row as an estimate. Other codes then mean measured.",
        ),
        click.option(
            "--max-load",
            type=click.FloatRange(0, 1e9, min_open=True),
            metavar="KW",
            help="Reject load above this.",
        ),
        click.option("--negative-load", is_flag=True, help="Keep power below zero: the site feeds in."),
        click.option(
            "--stale-minutes",
            type=click.IntRange(1, 10080),
            metavar="N",
            help="For how many minutes an irregular reading stays valid.",
        ),
    ]
    for quantity in QUANTITIES:
        about = _COLUMN_HELP.get(quantity, f"The {CSV_COLUMNS[quantity].replace('_', ' ')} column.")
        options.append(
            click.option(
                flag(quantity, "column"),
                f"{quantity}_column",
                multiple=quantity == "load_kw",
                metavar="NAME",
                help=about,
            )
        )
        if quantity in _UNIT_HELP:
            options.append(
                click.option(
                    flag(quantity, "unit"), f"{quantity}_unit", metavar="UNIT", help=_UNIT_HELP[quantity]
                )
            )
    return options


def take_read_options(values: dict[str, Any]) -> ReadOptions:
    def by_quantity(what: str) -> dict[str, str]:
        return {name: given for name in QUANTITIES if (given := values.pop(f"{name}_{what}", None))}

    values["load_kw_column"], *added = values["load_kw_column"] or [None]
    return ReadOptions(
        columns=by_quantity("column"),
        added_load_columns=tuple(added),
        ignored_columns=values.pop("ignore_column"),
        estimated=values.pop("estimated"),
        site_column=values.pop("site_column", None),
        per_file=values.pop("for_file", {}),
        units=by_quantity("unit"),
        time_columns=values.pop("time_column"),
        max_load_kw=values.pop("max_load"),
        negative_load=values.pop("negative_load"),
        stale_s=60 * (values.pop("stale_minutes") or 0) or None,
        **{
            name: values.pop(name)
            for name in ("date_order", "time_label", "file_timezone", "energy", "decimal", "sheet", "where")
        },
    )
