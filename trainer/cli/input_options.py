"""The files' flags, with those that add a service's weather and that say where many sites are run."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import wraps
from typing import TYPE_CHECKING, Any

import click

from trainer.cli import require_extra
from trainer.cli.file_options import Files, file_options, say_aside
from trainer.importing.site_names import TOTAL

if TYPE_CHECKING:
    from trainer.importing.open_meteo import OpenMeteo
    from trainer.importing.reader import SiteReading, Understood
    from trainer.tasks.many_sites import SiteRun


@dataclass(frozen=True)
class Inputs(Files):
    weather: "OpenMeteo | None" = None
    workers: int | None = None
    scheduler: str | None = None

    def read(self, say: Callable[[str], None] = say_aside, ahead_s: int = 0) -> "Understood":
        from trainer.importing.added_weather import service_notes, with_weather

        if not self.weather:
            return super().read(say, ahead_s=ahead_s)
        understood = with_weather(super().read(lambda note: None, ahead_s=ahead_s), self.weather, ahead_s)
        notes = [*understood.notes, *service_notes(self.weather, self.timezone)]
        for note in notes:
            say(note)
        return replace(understood, notes=notes)

    def site_run(self, say: Callable[[str], None] = say_aside) -> "SiteRun":
        from trainer.importing.added_weather import NO_TEMPERATURE, service_notes, with_weather
        from trainer.tasks.many_sites import SiteRun

        sites = self.read_sites(lambda note: None)
        notes = list(sites.notes)
        if self.weather:
            notes = [note for note in notes if not note.startswith(NO_TEMPERATURE)]
            notes += service_notes(self.weather, self.timezone)
        for note in notes:
            say(note)

        def readings() -> Iterator["SiteReading"]:
            for site in sites:
                if site.name == TOTAL:  # in results, that name is kept for the sum
                    site = replace(site, name=site.id)
                if self.weather and site.understood:
                    site = replace(site, understood=with_weather(site.understood, self.weather))
                yield site

        return SiteRun(readings(), len(sites), notes, self.workers, self.scheduler, sites.ids, sites.names)


_WEATHER_FLAGS = (
    click.option(
        "--latitude",
        type=click.FloatRange(-90, 90),
        metavar="DEGREES",
        help="With --longitude: fetch the weather that the files lack from Open-Meteo, which is free only for "
        "non-commercial use.",
    ),
    click.option(
        "--longitude", type=click.FloatRange(-180, 180), metavar="DEGREES", help="West is negative."
    ),
    click.option(
        "--weather-key",
        envvar="HEATCAST_WEATHER_KEY",
        metavar="KEY",
        help="The key of an Open-Meteo subscription.",
    ),
    click.option(
        "--weather-url", envvar="HEATCAST_WEATHER_URL", metavar="URL", help="Your own Open-Meteo server."
    ),
)
_WORKER_FLAGS = (
    click.option(
        "--workers",
        type=click.IntRange(1),
        metavar="N",
        help="Processes for many sites. By default, one a core.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run many sites on this Dask cluster."),
)


def _take_weather(values: dict[str, Any]) -> "OpenMeteo | None":
    latitude, longitude, url, key = map(values.pop, ("latitude", "longitude", "weather_url", "weather_key"))
    if latitude is None and longitude is None:
        return None
    if latitude is None or longitude is None or math.isnan(latitude + longitude):
        raise click.UsageError("Give both --latitude and --longitude, in degrees.")
    if url and not url.startswith(("http://", "https://")):
        raise click.UsageError("--weather-url must start with http:// or https://.")
    from trainer.importing.open_meteo import OpenMeteo

    return OpenMeteo(latitude, longitude, url, key)


def input_options(
    required: bool = True, many_sites: bool = False, workers: bool = True
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """As `file_options`, but the command's `files` are `Inputs`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def with_inputs(
            files: Files, workers: int | None = None, scheduler: str | None = None, **others: Any
        ) -> None:
            if (workers or scheduler) and not files.all_sites:
                raise click.UsageError(
                    "--workers and --scheduler are for many sites. Add --all-sites, or leave them out."
                )
            if scheduler:
                require_extra("fleet")
            given = {field.name: getattr(files, field.name) for field in fields(files)}
            inputs = Inputs(**given, weather=_take_weather(others), workers=workers, scheduler=scheduler)
            command(files=inputs, **others)

        for option in reversed([*(_WORKER_FLAGS if many_sites and workers else ()), *_WEATHER_FLAGS]):
            option(with_inputs)
        return file_options(required, many_sites=many_sites)(with_inputs)

    return decorate
