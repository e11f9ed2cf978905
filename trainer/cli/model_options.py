"""The flags that describe a site and its model, shared by the commands that train."""

import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from datetime import date, datetime, timedelta
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from trainer.fitting.methods import METHODS

if TYPE_CHECKING:
    from edge.forecasting.site import Site
    from edge.series import Series
    from trainer.fitting.recipe import Recipe

TRAINING_WEATHER = ("measured", "noisy", "archive")


class Duration(click.ParamType):  # type: ignore[type-arg]  # generic only in recent versions of click
    """Such as 15min, 6h or 1d, in seconds."""

    name = "duration"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        match = re.fullmatch(r"([1-9]\d{0,5}) ?(min|m|h|d)?", str(value).strip().lower())
        if not match:
            self.fail(f"{value!r} is not a duration. Write it as 15min, 6h or 1d.", param, ctx)
        return int(match[1]) * {"min": 60, "m": 60, "h": 3600, None: 3600, "d": 86400}[match[2]]


class LocalTime(click.ParamType):  # type: ignore[type-arg]  # generic only in recent versions of click
    name = "date"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> datetime:
        try:
            return datetime.fromisoformat(value)
        except ValueError:
            self.fail(f"{value!r} is not a date. Write it as 2026-01-15.", param, ctx)


def seconds_at(when: datetime, site: "Site") -> int:
    """A time without an offset is the site's."""
    return int((when if when.tzinfo else when.replace(tzinfo=site.zone)).timestamp())


def _closed_days(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> frozenset[date]:
    days: set[date] = set()
    for text in (text.strip() for texts in given for text in texts.split(",")):
        try:
            first, last = (date.fromisoformat(day) for day in (text.split("..")[0], text.split("..")[-1]))
        except ValueError:
            raise click.BadParameter(f"{text!r} is neither 2026-12-24 nor 2026-07-06..2026-07-24.") from None
        if not 0 <= (last - first).days <= 366:
            raise click.BadParameter(f"{text!r} must end after it starts, and within a year.")
        days.update(first + timedelta(days=n) for n in range((last - first).days + 1))
    return frozenset(days)


def _parameters(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    if malformed := [text for text in given if "=" not in text]:
        raise click.BadParameter(f"{malformed[0]!r} is not NAME=VALUE.")
    return {name.strip(): value.strip() for name, _, value in (text.partition("=") for text in given)}


@dataclass(frozen=True)
class SiteFlags:
    site_id: str
    country: str | None
    closed_days: frozenset[date]
    horizon_s: int

    def site(self, series: "Series", timezone: str) -> "Site":
        from edge.forecasting.site import Site
        from trainer.days_off import public_holidays

        holidays = public_holidays(self.country, series.start_s, series.end_s) | self.closed_days
        return Site(self.site_id, timezone, series.step_s, self.horizon_s, holidays)


@dataclass(frozen=True)
class RecipeFlags:
    method: str
    parameters: dict[str, str]
    seed: int
    train_weather: str | None
    weather_forecasts: Path | None

    def recipe(self, site: "Site", usual_weather: str) -> "Recipe":
        from trainer.fitting.recipe import Recipe
        from trainer.reading.files import read_weather_archive

        path = self.weather_forecasts
        archive = read_weather_archive(path, site.timezone, site.step_s) if path else None
        weather = self.train_weather or ("archive" if archive else usual_weather)
        return Recipe(self.method, self.seed, weather, archive, self.parameters)


def _gathered(name: str, flags: type, *options: Any) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """A decorator that adds the options and hands their values to the command as one `flags`, called `name`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def gathering(**values: Any) -> None:
            gathered = flags(**{field.name: values.pop(field.name) for field in fields(flags)})
            command(**values, **{name: gathered})

        for option in reversed(options):
            option(gathering)
        return gathering

    return decorate


site_options = _gathered(
    "site_flags",
    SiteFlags,
    click.option(
        "--site", "site_id", default="site", metavar="ID", help="Without it, the model fits any gateway."
    ),
    click.option("--country", metavar="CC", help="For public holidays: DK, or DE-BY with a state."),
    click.option(
        "--closed-days",
        multiple=True,
        callback=_closed_days,
        metavar="DAYS",
        help="The site's own days off: 2026-12-24,2026-07-06..2026-07-24.",
    ),
    click.option(
        "--horizon", "horizon_s", type=Duration(), default="24h", show_default=True, help="Up to 48h."
    ),
)
recipe_options = _gathered(
    "recipe_flags",
    RecipeFlags,
    click.option("--method", type=click.Choice(list(METHODS)), default="default", show_default=True),
    click.option(
        "--param",
        "parameters",
        multiple=True,
        callback=_parameters,
        metavar="NAME=VALUE",
        help="A parameter of the method; see docs/methods.md.",
    ),
    click.option(
        "--seed", type=click.IntRange(0, 2**32), default=0, metavar="N", help="One seed, one result."
    ),
    click.option(
        "--train-weather",
        type=click.Choice(TRAINING_WEATHER),
        help="Train on weather as measured, with forecast-like noise, or from --weather-forecasts.",
    ),
    click.option(
        "--weather-forecasts",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="Archived forecasts (issued, time, temperature, ...). They are then used by default.",
    ),
)
