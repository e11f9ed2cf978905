"""A series with its local calendar: the view from which every model builds its inputs."""

from dataclasses import replace
from datetime import datetime
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from edge.core.series import Floats, Integers, Mark, Series
from edge.core.times import DAY_S, HOUR_S
from edge.forecasting.site import Site
from edge.forecasting.spans import erase, overlaps


@lru_cache(maxsize=1024)
def _utc_offset_s(timezone: str, time_s: int) -> int:
    offset = datetime.fromtimestamp(time_s, ZoneInfo(timezone)).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def utc_offsets_s(timezone: str, start_s: int, step_s: int, length: int) -> Integers:
    """The zone's offset at each step, read-only."""
    first_day, end_day = days_around(start_s, start_s + length * step_s)
    skipped = (start_s - first_day * DAY_S) // step_s
    return _offsets_s(timezone, step_s, first_day, end_day)[skipped : skipped + length]


def days_around(start_s: int, end_s: int) -> tuple[int, int]:
    """Days that cover a span in any zone. They change only every few weeks, so tables of them can be cached."""
    return (start_s // DAY_S - 2) // 16 * 16, (end_s // DAY_S + 18) // 16 * 16


@lru_cache(maxsize=8)
def _offsets_s(timezone: str, step_s: int, first_day: int, end_day: int) -> Integers:
    """The zone is asked once a day, and step by step where it changes."""
    days, steps_per_day = range(first_day, end_day + 1), DAY_S // step_s
    daily = [_utc_offset_s(timezone, day * DAY_S) for day in days]
    offsets = np.repeat(np.array(daily, dtype=np.int64), steps_per_day)
    for n, day in enumerate(days[:-1]):
        if daily[n] != daily[n + 1]:
            times = range(day * DAY_S, (day + 1) * DAY_S, step_s)
            offsets[n * steps_per_day : (n + 1) * steps_per_day] = [_utc_offset_s(timezone, t) for t in times]
    offsets.flags.writeable = False
    return offsets


def weekday_of(local_days: Integers) -> Integers:
    """Monday is 0."""
    return ((local_days + 3) % 7).astype(np.intp)


@lru_cache(maxsize=16)
def days_off_between(holiday_numbers: frozenset[int], first_day: int, end_day: int) -> NDArray[np.bool_]:
    """Two rows: whether each day is a holiday, and whether it is free."""
    holiday = np.array([day in holiday_numbers for day in range(first_day, end_day)])
    return np.array([holiday, holiday | (weekday_of(np.arange(first_day, end_day)) >= 5)])


@lru_cache(maxsize=8)
def _free_steps(
    timezone: str, holiday_numbers: frozenset[int], step_s: int, first_day: int, end_day: int
) -> NDArray[np.bool_]:
    offsets_s = _offsets_s(timezone, step_s, first_day, end_day)
    days = (step_s * np.arange(len(offsets_s), dtype=np.int64) + offsets_s) // DAY_S
    return days_off_between(holiday_numbers, first_day, end_day)[1].take(days.astype(np.intp), mode="clip")


class Timeline:
    """Positions are indices into `series`. Position -1 stands for "before the data" and reads as a gap."""

    def __init__(self, series: Series, site: Site) -> None:
        self.series = series
        self.site = site
        self._offsets_s = utc_offsets_s(site.timezone, series.start_s, series.step_s, len(series))
        self.days = days_around(series.start_s, series.end_s)
        self._has_clock_change = bool((self._offsets_s != self._offsets_s[:1]).any())
        self.load_kw: Floats = np.full(len(series) + 1, np.nan)
        np.copyto(self.load_kw[:-1], series["load_kw"], where=~(series["mark"] >= Mark.SUSPECT))

    def __len__(self) -> int:
        return len(self._offsets_s)

    @cached_property
    def measured_kw(self) -> Floats:
        return self.series.measured_kw

    @cached_property
    def free(self) -> NDArray[np.bool_]:
        """`is_free` at every position."""
        series, site = self.series, self.site
        first = (series.start_s - self.days[0] * DAY_S) // series.step_s
        free = _free_steps(site.timezone, site.holiday_numbers, series.step_s, *self.days)
        return free[first : first + len(self)]

    def position(self, time_s: int) -> int:
        return (time_s - self.series.start_s) // self.series.step_s

    def time_s(self, position: int) -> int:
        return self.series.start_s + position * self.series.step_s

    def without_load(self, spans_s: Integers) -> "Timeline":
        """With gaps in the load over these spans."""
        series = self.series
        if not len(spans_s) or not overlaps(spans_s, series.start_s, series.end_s):
            return self
        load_kw = series["load_kw"].copy()
        erase(load_kw, series.start_s, series.step_s, spans_s)
        return Timeline(replace(series, columns={**series.columns, "load_kw": load_kw}), self.site)

    def local_s(self, positions: Integers) -> Integers:
        """What the wall clock shows, as seconds since 1970-01-01 00:00."""
        return (
            self.series.start_s + positions.astype(np.int64) * self.series.step_s + self._offsets_s[positions]
        )

    def hour(self, positions: Integers) -> Integers:
        return (self.local_s(positions) // HOUR_S % 24).astype(np.intp)

    def weekday(self, positions: Integers) -> Integers:
        return weekday_of(self.local_s(positions) // DAY_S)

    def is_holiday(self, positions: Integers) -> NDArray[np.bool_]:
        return self.days_off(self.local_s(positions) // DAY_S)[0]

    def is_free(self, positions: Integers) -> NDArray[np.bool_]:
        """On a holiday or a weekend."""
        return self.days_off(self.local_s(positions) // DAY_S)[1]

    def days_off(self, local_days: Integers) -> NDArray[np.bool_]:
        """For days since 1970-01-01, two stacked answers: whether each is a holiday, and whether it is free."""
        first_day, end_day = self.days
        table = days_off_between(self.site.holiday_numbers, first_day, end_day)
        return table.take((local_days - first_day).astype(np.intp), axis=1)

    def known_until(self, issues: Integers) -> Integers:
        """For each issue, the position after the last load before it; 0 if there is none."""
        if np.isfinite(self.load_kw[issues - 1]).all():
            return issues
        known = np.flatnonzero(np.isfinite(self.load_kw))
        return np.append(0, known + 1)[np.searchsorted(known, issues)]

    def days_to_reach(self, targets: Integers, issues: Integers | int) -> Integers:
        """How many whole days a lag must step back from each target to precede its issue."""
        return (targets - issues) // self.site.steps_per_day + 1

    def days_before(self, targets: Integers, days: Integers | int, issues: Integers | int) -> Integers:
        """The same wall-clock time `days` earlier, or further back by whole days until it precedes the issue."""
        steps_per_day = self.site.steps_per_day
        earlier = targets - np.maximum(days, self.days_to_reach(targets, issues)) * steps_per_day
        if self._has_clock_change:
            clock_change_s = self._offsets_s[targets] - self._offsets_s[np.maximum(earlier, 0)]
            earlier = earlier + (clock_change_s // self.site.step_s).astype(np.intp)
            earlier -= (earlier >= issues) * steps_per_day
        return np.maximum(earlier, -1)

    def latest_daily_kw(self, targets: Integers, issues: Integers | int, days: int = 1) -> Floats:
        """The load `days` before each target; in a gap, that of the nearest earlier day within a week."""
        load_kw = self.load_kw[self.days_before(targets, days, issues)]
        for further in range(1, 8):
            if not np.isnan(load_kw).any():
                break
            earlier_kw = self.load_kw[self.days_before(targets, days + further, issues)]
            load_kw = np.where(np.isnan(load_kw), earlier_kw, load_kw)
        return load_kw


def bridged(values: Floats) -> Floats:
    """Weather with every gap interpolated and both ends held. All gaps stay all gaps."""
    known = np.isfinite(values)
    if known.all() or not known.any():
        return values
    positions = np.flatnonzero(known)
    return np.interp(np.arange(len(values)), positions, values[positions])
