"""A site's messages to stored history, and its history to forecasts."""

import logging
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from edge.core.causes import Cause
from edge.core.reasons import Reason
from edge.core.scheduler import Timer
from edge.core.series import Series
from edge.core.times import DAY_S, format_time
from edge.forecasting.timeline import utc_offsets_s
from edge.metering import LOAD_CHANNELS, Parsed, Problem
from edge.metering.readings import MEAN_LOAD
from edge.protocol.forecast_payload import PublishedForecast
from edge.site.recent_accuracy import recent_accuracy
from edge.site.series_recorder import CLOCK_SKEW_S, Recorder
from edge.site.site_model import SiteModel
from edge.store.facts import Intake, Summary
from edge.store.raw_readings import prune_readings
from edge.store.recorded_forecasts import RECORDED_EVERY_S, prune_forecasts, record_forecast
from edge.store.steps import Layer, keep_days, open_site, read_layer, write_layer
from firmware_config.settings import SiteSettings, Storage

_LOG_EVERY_S = 3600  # for each cause
_PRUNE_EVERY_S = DAY_S

log = logging.getLogger(__name__)


class LiveSite:
    """Call `flush` before each commit. After a rollback, or another process's commit, make a new one."""

    def __init__(self, db: sqlite3.Connection, settings: SiteSettings, storage: Storage) -> None:
        self.settings, self._storage = settings, storage
        self.store = open_site(db, settings.id, settings.step_s)
        self.model = SiteModel(self.store, settings)
        self._recorder = Recorder(self.store, settings, self._log)
        self.intake = self.store.fact(Intake)
        self.summary = self.store.fact(Summary)
        self.last_forecast = self.store.last_forecast()
        self.gateway_reasons: Sequence[Reason] = ()  # what is wrong with the clock or the store
        self.outbox: list[PublishedForecast] = []  # to publish once they are committed
        self.has_news = True  # the last forecast may no longer be the best for its time
        self._stored_forecast = self.last_forecast
        self._score_again = True
        self._pruned_s: int | None = None
        self._logging: defaultdict[Cause, Timer] = defaultdict(Timer)

    @property
    def issued_s(self) -> int | None:
        """The time of the last forecast."""
        return self.summary.issued_s

    @property
    def newest_load_s(self) -> int | None:
        """The time up to which the load has been read."""
        return self.intake.newest_load_s

    @contextmanager
    def switching_model(self) -> Iterator[None]:
        """Around a change of the stored models. The next forecast comes from the one that is then current."""
        self.model.save()
        yield
        self.model, self.has_news = SiteModel(self.store, self.settings), True

    def keep(self, parsed: Parsed, now_s: float, count_problems: bool = True, outdated: bool = False) -> None:
        """Weather from an `outdated` message only fills gaps."""
        if count_problems:
            self._count(parsed.rejections, now_s, rejected=True)
            self._count(parsed.warnings, now_s, rejected=False)
        self._recorder.add(parsed.readings, now_s)
        for time_s, channel, _ in parsed.readings:
            if channel in LOAD_CHANNELS:
                read_until_s = time_s + (self.settings.step_s if channel == MEAN_LOAD else 0)
                if read_until_s > (self.newest_load_s or 0) or (not outdated and self.is_ahead_of(now_s)):
                    self.intake = replace(self.intake, newest_load_s=read_until_s)
        if parsed.weather:
            self._expect(parsed.weather, outdated)

    def is_ahead_of(self, now_s: float) -> bool:
        """Whether the newest load is dated after `now_s`, which takes a wrong clock, then or now."""
        return (self.newest_load_s or 0) > now_s + CLOCK_SKEW_S + self.settings.step_s

    def _expect(self, weather: Series, fill_only: bool) -> None:
        if fill_only:
            known = read_layer(self.store, Layer.EXPECTED, weather.start_s, weather.end_s)
            columns = {
                name: np.where(np.isnan(known[name]), weather[name], np.nan) for name in weather.columns
            }
            weather = replace(weather, columns=columns)
        if (changed_s := write_layer(self.store, Layer.EXPECTED, weather)) is not None:
            self.model.expectations_changed(changed_s)
            self.has_news = True

    def _count(self, problems: Sequence[Problem], now_s: float, rejected: bool) -> None:
        if problems:
            self.store.count_problems(problems, now_s, rejected)
        for problem in problems:
            self._log(problem)

    def _log(self, problem: Problem) -> None:
        if self._logging[problem.cause].is_due:
            self._logging[problem.cause].set(_LOG_EVERY_S)
            log.warning("%s: %s (%s). %s", self.settings.id, *problem, problem.cause.advice)

    @contextmanager
    def surviving_errors(self, now_s: float) -> Iterator[None]:
        """Data that trips a bug would be delivered again after every restart, so it is counted and passed."""
        try:
            yield
        except sqlite3.Error:
            raise
        except Exception as error:
            if Cause.INTERNAL_ERROR not in self._logging:
                log.exception("%s: unexpected error.", self.settings.id)
            self._count([Problem(Cause.INTERNAL_ERROR, ascii(error)[:100])], now_s, rejected=True)

    def _refresh(self, now_s: int) -> None:
        with self.surviving_errors(now_s):
            if (changed_s := self._recorder.refresh(now_s)) is not None:
                self.model.history_changed(changed_s)
                self.has_news |= self.issued_s is None or changed_s < self.issued_s
            faults = tuple(Reason(fault.cause, fault.detail) for fault in self._recorder.faults)
            self.summary = replace(self.summary, faults=faults)

    def recorded_times_s(self, start_s: int, end_s: int) -> list[int]:
        """The issue times in [start_s, end_s) that are recorded. The forecaster scores itself on every other one."""
        step_s = self.settings.step_s
        times_s = np.arange(start_s, end_s, step_s, dtype=np.int64)
        offsets_s = utc_offsets_s(self.settings.timezone, start_s, step_s, len(times_s))
        return times_s[(times_s + offsets_s) % RECORDED_EVERY_S < step_s].tolist()

    def issue(self, issued_s: int, now_s: int, publish: bool = True) -> None:
        """Forecast from `issued_s`, with the readings up to `now_s`. A cold start with no load issues nothing."""
        self._refresh(now_s)
        self.has_news = False
        forecast = self.model.forecast(issued_s)
        if forecast is None:
            return
        faults = (Reason(each.cause, f"{each.detail}. {each.cause.advice}") for each in self._recorder.faults)
        for reason in (*faults, *self.gateway_reasons):
            forecast = forecast.degraded(reason)
        self._score_again |= issued_s != (self.issued_s or 0) + forecast.step_s
        self.summary = replace(self.summary, issued_s=issued_s)
        if self.recorded_times_s(issued_s, issued_s + forecast.step_s):
            end_s = issued_s + self.model.forecaster.site.model_horizon_s
            record_forecast(
                self.store, forecast, self.model.name, read_layer(self.store, Layer.EXPECTED, issued_s, end_s)
            )
            self._score_again = True
        if publish:
            age_s = None if self.newest_load_s is None else max(0, issued_s - self.newest_load_s)
            self.last_forecast = PublishedForecast.of(
                forecast, self.settings.id, self.model.name, age_s, self.settings.peak_threshold_kw
            )
            self.outbox.append(self.last_forecast)

    def flush(self, now_s: int | None) -> None:
        """Bring the series up to date, and write what is held in memory. `now_s` is None if no time is known."""
        store = self.store
        if now_s is not None:
            if self._recorder.has_news:
                self._refresh(now_s)
            if self._pruned_s is None or abs(now_s - self._pruned_s) >= _PRUNE_EVERY_S:
                self._pruned_s = now_s
                prune_readings(store, now_s)
                keep_days(store, self._storage.history_days)
                prune_forecasts(store)
        self.model.save()
        if self.last_forecast and self.last_forecast is not self._stored_forecast:
            store.put_last_forecast(self.last_forecast)
        if self._score_again:
            accuracy = recent_accuracy(store, self.issued_s) if self.issued_s else None
            self.summary = replace(self.summary, accuracy=accuracy)
        self._stored_forecast, self._score_again = self.last_forecast, False
        self.summary = replace(self.model.described_in(self.summary), weather_until=self._weather_until())
        store.put_fact(self.intake)
        store.put_fact(self.summary)

    def _weather_until(self) -> str | None:
        row = self.store.run(
            "SELECT time_s FROM steps WHERE site = ? AND layer = ? AND temperature_c IS NOT NULL "
            "ORDER BY time_s DESC LIMIT 1",
            Layer.EXPECTED,
        ).fetchone()
        return row and format_time(row[0] + self.store.step_s)
