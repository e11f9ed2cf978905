"""The flags that describe a site and its model, shared by the commands that train."""

from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from pathlib import Path
from typing import Any

import click

from trainer.cli.value_types import Duration, listed_days
from trainer.fitting.methods import METHODS
from trainer.importing.read_options import named_values
from trainer.tasks.flags import RecipeFlags, SiteFlags

TRAINING_WEATHER = ("measured", "noisy", "archive")


def gathered(name: str, flags: type, *options: Any) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """A decorator that adds the options and hands their values to the command as one `flags`, called `name`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def gathering(**values: Any) -> None:
            record = flags(**{field.name: values.pop(field.name) for field in fields(flags)})
            command(**values, **{name: record})

        for option in reversed(options):
            gathering = option(gathering)
        return gathering

    return decorate


site_options = gathered(
    "site_flags",
    SiteFlags,
    click.option(
        "--site",
        "site_id",
        default="site",
        metavar="ID",
        help="The site's id. Without it, the model fits any gateway.",
    ),
    click.option("--country", metavar="CC", help="For public holidays: DK, or DE-BY with a state."),
    click.option(
        "--closed-days",
        multiple=True,
        callback=listed_days,
        metavar="DAYS",
        help="The site's own days off: 2026-12-24,2026-07-06..2026-07-24.",
    ),
    click.option(
        "--horizon",
        "horizon_s",
        type=Duration(),
        default="24h",
        show_default=True,
        help="How far ahead to forecast, up to 168h.",
    ),
)
recipe_options = gathered(
    "recipe_flags",
    RecipeFlags,
    click.option("--method", type=click.Choice(list(METHODS)), default="default", show_default=True),
    click.option(
        "--param",
        "parameters",
        multiple=True,
        callback=named_values,
        metavar="NAME=VALUE",
        help="A parameter of the method; see docs/methods.md.",
    ),
    click.option(
        "--seed",
        type=click.IntRange(0, 2**32),
        default=0,
        metavar="N",
        help="The same data and seed always give the same result.",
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
