"""What a model knows of its site: the mean load and outdoor temperature of each day that it has learned.

This is kept apart from the method, whose forecasts follow the latest load and so follow a fault too.
"""

import math
from dataclasses import dataclass

import numpy as np

from edge.core.series import Floats
from edge.forecasting.bands import quantiles
from edge.forecasting.timeline import Timeline

KEPT_DAYS = 400
HALF_LIFE_DAYS, OLDEST_WEIGHT = 10, 0.02
LIKE_WEATHER_C = 3.0
UNFAMILIAR_C = 8.0  # beyond the coldest or the warmest known day
SPIKE_HOURS = 2
SEASON_DAYS = 3  # the weather that a heating season follows
_RECENCY = 0.5 ** (np.arange(KEPT_DAYS)[::-1] / HALF_LIFE_DAYS) + OLDEST_WEIGHT


@dataclass(frozen=True)
class Day:
    """Any 24 hours, summed up. Temperatures are NaN where unknown."""

    level_kw: float  # the mean size of the load, with spikes cut off
    outdoor_c: float
    season_c: float  # the mean of the last `SEASON_DAYS`
    free: float  # the share that falls on weekends and holidays
    is_running: bool  # the load is seldom exactly zero

    @classmethod
    def before(cls, timeline: Timeline, end: int, least_share: float = 1 / 3) -> "Day | None":
        """The 24 hours before the position `end`; None if less than `least_share` of them has load."""
        steps = timeline.site.steps_per_day
        positions = np.arange(max(0, end - steps), end)
        load_kw = timeline.load_kw[positions]
        sizes_kw = np.sort(np.abs(load_kw[np.isfinite(load_kw)]))
        if len(sizes_kw) < least_share * steps:
            return None
        highest_kw = sizes_kw[-1 - len(sizes_kw) * SPIKE_HOURS // 24]
        outdoor_c = timeline.series["temperature_c"][max(0, end - SEASON_DAYS * steps) : end]
        return cls(
            float(np.minimum(sizes_kw, highest_kw).sum()) / len(sizes_kw),
            mean_of_known(outdoor_c[-steps:]),
            mean_of_known(outdoor_c),
            np.count_nonzero(timeline.free[positions]) / len(positions),
            bool(sizes_kw[len(sizes_kw) * 3 // 4] > 0),
        )


def mean_of_known(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known.sum()) / len(known) if len(known) else math.nan


class KnownDays:
    def __init__(self, rows: Floats | None = None) -> None:
        self.rows: Floats = np.empty((3, 0)) if rows is None else rows  # oldest day first

    @classmethod
    def of(cls, timeline: Timeline) -> "KnownDays":
        known, steps = cls(), timeline.site.steps_per_day
        past_midnight = int(timeline.local_s(np.array([0]))[0]) // timeline.site.step_s % steps
        for end in range(steps - past_midnight, len(timeline) + 1, steps)[-2 * KEPT_DAYS :]:
            known.add(timeline, end)
        return known

    def __len__(self) -> int:
        return self.rows.shape[1]

    @property
    def levels_kw(self) -> Floats:
        return self.rows[0]

    @property
    def outdoor_c(self) -> Floats:
        return self.rows[1]

    @property
    def high_kw(self) -> float:
        """The level of the site's busy days."""
        return float(quantiles(self.levels_kw, np.array([0.9]))[0])

    @property
    def latest_kw(self) -> float:
        """The median level of the last three days."""
        return float(np.sort(self.levels_kw[-3:])[1])

    def add(self, timeline: Timeline, end: int) -> None:
        if day := Day.before(timeline, end, least_share=0.6):
            self.rows = np.column_stack([self.rows, [day.level_kw, day.outdoor_c, day.free]])[:, -KEPT_DAYS:]

    def usual_kw(self, day: Day) -> float:
        """The level to expect: a line through the days, weighted by how recent and how like this one they are."""
        warmer_c = self._warmer_c(day)
        weights = _RECENCY[-len(self) :] * (1.02 - np.abs(self.rows[2] - day.free))
        weights /= np.square(1 + np.square(warmer_c / LIKE_WEATHER_C))
        weights /= weights.sum()
        mean_kw, mean_c = float(weights @ self.levels_kw), float(weights @ warmer_c)
        warmer_c -= mean_c
        slope = float((weights * warmer_c) @ self.levels_kw / (weights @ np.square(warmer_c) + 0.5))
        return min(max(mean_kw - slope * mean_c, 0.3 * mean_kw), 3 * mean_kw)

    def like_range_kw(self, day: Day) -> tuple[float, float] | None:
        """The levels between which most days of this kind and weather lay, in any season."""
        like = (np.abs(self._warmer_c(day)) <= LIKE_WEATHER_C) & (np.abs(self.rows[2] - day.free) < 0.9)
        if like.sum() < 3:
            return None
        low_kw, high_kw = quantiles(self.levels_kw[like], np.array([0.1, 0.9])).tolist()
        return low_kw, high_kw

    def degrees_beyond(self, outdoor_c: float) -> float:
        """How far a day's mean temperature lies outside all that are known; NaN if there is no telling."""
        if not len(self):
            return math.nan
        return float(
            max(np.fmin.reduce(self.outdoor_c) - outdoor_c, outdoor_c - np.fmax.reduce(self.outdoor_c))
        )

    def _warmer_c(self, day: Day) -> Floats:
        warmer_c = self.outdoor_c - day.outdoor_c
        return np.where(np.isnan(warmer_c), 0, warmer_c)
