"""What a user asks of training, a backtest or a comparison. `--help` imports this, so it loads no numpy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from edge.core.times import DAY_S, ceil_to_step
from firmware_config.errors import HeatcastError
from firmware_config.heating_plan import HeatingPlan
from trainer.replay.progress import Progress, no_progress

if TYPE_CHECKING:
    from edge.core.series import Series
    from edge.forecasting.site import Site
    from edge.protocol.bundle import Bundle
    from trainer.evaluation.backtest import Backtest
    from trainer.evaluation.compare.compared_methods import Method
    from trainer.evaluation.compare.comparison import Comparison
    from trainer.fitting.recipe import Recipe
    from trainer.replay.known_weather import WeatherArchive


def seconds_at(when: datetime, site: "Site") -> int:
    """A time without an offset is the site's."""
    return int((when if when.tzinfo else when.replace(tzinfo=site.zone)).timestamp())


@dataclass(frozen=True)
class SiteFlags:
    site_id: str = "site"
    country: str | None = None
    closed_days: frozenset[date] = frozenset()
    horizon_s: int = DAY_S

    def of_one(self, site_id: str) -> "SiteFlags":
        """For one of many sites."""
        return replace(self, site_id=site_id)

    def check_for_many(self) -> None:
        if self.site_id != SiteFlags.site_id:
            raise HeatcastError("With --all-sites, the files name the sites. Leave out --site.")

    def site(self, series: "Series", timezone: str) -> "Site":
        from edge.forecasting.site import Site
        from trainer.fitting.days_off import public_holidays

        holidays = public_holidays(self.country, series.start_s, series.end_s) | self.closed_days
        return Site(self.site_id, timezone, series.step_s, self.horizon_s, holidays)


@dataclass(frozen=True)
class RecipeFlags:
    method: str
    parameters: dict[str, str]
    seed: int
    train_weather: str | None
    weather_forecasts: Path | None

    @cached_property
    def _archives(self) -> "dict[tuple[str, int], WeatherArchive]":
        """By zone and step, so that a thousand sites read the file once."""
        return {}

    def recipe(self, site: "Site", usual_weather: str) -> "Recipe":
        from trainer.fitting.recipe import Recipe
        from trainer.importing.reader import read_weather_archive

        grid = (site.timezone, site.step_s)
        if self.weather_forecasts and grid not in self._archives:
            self._archives[grid] = read_weather_archive(self.weather_forecasts, *grid)
        archive = self._archives.get(grid)
        weather = self.train_weather or ("archive" if archive else usual_weather)
        return Recipe(self.method, self.seed, weather, archive, self.parameters)


@dataclass(frozen=True)
class Training:
    """It names no file, so a worker anywhere can run it."""

    series: "Series"
    site: "Site"
    recipe: "Recipe"
    serial: int | None

    def run(self, progress: Progress = no_progress) -> "Bundle":
        from trainer.fitting.training import train

        bundle = train(self.series, self.site, self.recipe, progress)
        return bundle if self.serial is None else replace(bundle, serial=self.serial)


@dataclass(frozen=True)
class TrainFlags:
    site_flags: SiteFlags
    recipe_flags: RecipeFlags
    until: datetime | None
    serial: int | None
    shared: bool = False
    bundle_version: int | None = None

    def training(self, series: "Series", timezone: str) -> Training:
        site = self.site_flags.site(series, timezone)
        if self.until:
            until_s = ceil_to_step(seconds_at(self.until, site), site.step_s)
            series = series.between(series.start_s, min(series.end_s, until_s))
        # Noise made a shared model worse even where the test's weather was noisy.
        recipe = self.recipe_flags.recipe(site, usual_weather="measured" if self.shared else "noisy")
        recipe = replace(recipe, bundle_version=self.bundle_version or recipe.bundle_version)
        return Training(series, site, recipe, self.serial)


@dataclass(frozen=True)
class BundleFile:
    path: Path
    bundle: "Bundle"


@dataclass(frozen=True)
class BacktestFlags:
    test_from: datetime
    site_flags: SiteFlags
    recipe_flags: RecipeFlags
    test_weather: str | None
    no_plans: bool
    every_s: int
    no_autocorrelation: bool
    no_online_learning: bool
    mixing: str
    plant: str | None = None  # among many sites, the one that measures all the others
    start_from: BundleFile | None = None
    season: tuple[str, ...] = ()
    shutdowns: tuple[str, ...] = ()
    season_sites: tuple[str, ...] = ()  # among many sites, the patterns of those that both apply to

    def is_planned(self, name: str, site_id: str) -> bool:
        patterns = self.season_sites or ("*",)
        return any(fnmatchcase(each, pattern) for each in (name, site_id) for pattern in patterns)

    def of_one(self, name: str, site_id: str) -> "BacktestFlags":
        """For one of many sites."""
        flags = replace(self, site_flags=self.site_flags.of_one(site_id), plant=None, season_sites=())
        return flags if self.is_planned(name, site_id) else replace(flags, season=(), shutdowns=())

    def backtest(self, series: "Series", timezone: str) -> "Backtest":
        from edge.forecasting.site import Options
        from trainer.evaluation.backtest import Backtest

        if self.plant is not None:
            raise HeatcastError("--plant names one of many sites. Add --all-sites.")
        if self.season_sites:
            raise HeatcastError("--season-sites chooses among many sites. Add --all-sites.")
        site = self.site_flags.site(series, timezone)
        recipe = self.recipe_flags.recipe(site, usual_weather="measured")
        return Backtest(
            series,
            site,
            seconds_at(self.test_from, site),
            recipe,
            self.every_s,
            self.test_weather or ("archive" if recipe.archive else "measured"),
            not self.no_plans,
            Options(not self.no_autocorrelation, not self.no_online_learning, self.mixing),
            self.start_from.bundle if self.start_from else None,
            HeatingPlan.parse(self.season, self.shutdowns, site.zone),
        )


@dataclass(frozen=True)
class CompareFlags:
    test_from: datetime
    site_flags: SiteFlags
    methods: str | None = None
    seed: int = 0
    every_s: int = DAY_S
    train_weather: str = "measured"
    test_weather: str = "measured"
    inputs: str | None = None
    grid_search: bool = False
    daily_refit: bool = False
    effort: float = 1.0

    def compare(
        self,
        series: "Series",
        timezone: str,
        chosen: "Mapping[str, Method]",
        announce: Callable[[str], None] = lambda name: None,
    ) -> "Comparison":
        from trainer.evaluation.backtest import Backtest
        from trainer.evaluation.compare.comparison import compare
        from trainer.evaluation.compare.trial import Settings
        from trainer.fitting.recipe import Recipe

        site = self.site_flags.site(series, timezone)
        recipe = Recipe(seed=self.seed, weather=self.train_weather)
        test = Backtest(
            series, site, seconds_at(self.test_from, site), recipe, self.every_s, self.test_weather
        )
        settings = Settings(self.grid_search, self.daily_refit, self.inputs, self.effort)
        return compare(test, chosen, settings, announce)
