"""The inputs that come from earlier load. Each function writes its groups into `by_input`, (inputs, rows)."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from edge.core.series import Floats, Integers
from edge.forecasting.methods.default.input_layout import COLUMNS, RECENT_HOURS
from edge.forecasting.timeline import Timeline

LAG_DAYS = 21
_DAYS = np.arange(LAG_DAYS)[:, None]
_WEEKS = np.array([[0], [7], [14]])
_RECENCY = (0.8 ** _DAYS[:7]).astype(np.float32)


@dataclass(frozen=True)
class Lags:
    """The target's time of day on each of the last days before its issue. Arrays are shaped (days, rows)."""

    positions: Integers
    weekly: Integers  # those of the three on the target's own weekday
    load: Floats  # scaled, and 0 in gaps
    weekly_load: Floats  # with NaN in gaps
    known: NDArray[np.bool_]
    free: NDArray[np.bool_]
    is_like: NDArray[np.bool_]  # free or working, as the target's day is
    like_days: Floats  # weights for the last seven

    @classmethod
    def of(cls, timeline: Timeline, targets: Integers, issues: Integers, load: Floats) -> "Lags":
        first_day = timeline.days_to_reach(targets, issues)
        positions = timeline.days_before(targets, first_day + _DAYS, issues)
        weekly = positions[-first_day % 7 + _WEEKS, np.arange(len(targets))]
        lagged, free = load.take(positions), timeline.free.take(positions)
        gaps, is_like = np.isnan(lagged), free == timeline.free.take(targets)
        lagged[gaps] = 0
        known = ~gaps
        like_days = np.where(is_like[:7], _RECENCY, 0.01 * _RECENCY) * known[:7]
        with np.errstate(invalid="ignore"):
            like_days /= like_days.sum(axis=0)
        return cls(positions, weekly, lagged, load.take(weekly), known, free, is_like, like_days)


def unless_missing(values: Floats, substitute: Floats | float) -> Floats:
    return np.where(np.isnan(values), substitute, values)


def daily_load(by_input: Floats, lags: Lags, running: NDArray[np.bool_]) -> None:
    """A missing day is replaced by the mean of the others."""
    week, known, has_week = lags.load[:7], lags.known[:7], np.isfinite(lags.weekly_load)
    weekly = np.where(has_week, lags.weekly_load, 0).sum(axis=0) / has_week.sum(axis=0)
    mean = unless_missing(week.sum(axis=0) / known.sum(axis=0), weekly)
    filled, daily = np.where(known, week, mean), by_input[COLUMNS["daily_load"]]
    daily[:2], daily[2], daily[3] = filled[:2], lags.weekly_load[0], mean
    filled.sort(axis=0)
    daily[4], daily[5], daily[6] = filled[3], (week * lags.like_days).sum(axis=0), weekly
    np.copyto(daily[:7], mean, where=np.isnan(daily[:7]))
    ran, by_day = running.take(lags.positions[:7]), by_input[COLUMNS["running_by_day"]]
    by_day[0], by_day[1] = ran[0], np.fmax((ran * lags.like_days).sum(axis=0), 0)


@cache
def _windows(steps_per_hour: int) -> tuple[Integers, Integers]:
    """Steps back to the ends and the starts: five up to the issue, three a day before, two on each of seven days."""
    lengths = [*(hours * steps_per_hour for hours in RECENT_HOURS), 1]
    windows = [(0, length) for length in lengths] + [(1, length) for length in lengths[:3]]
    windows += [(days, length) for length in lengths[::4] for days in range(1, 8)]
    days_back, steps = np.array(windows).T[:, :, None]
    return 24 * steps_per_hour * days_back, 24 * steps_per_hour * days_back + steps


def recent_load(
    by_input: Floats, load: Floats, running: NDArray[np.bool_], issues: Integers, steps_per_hour: int
) -> None:
    """Means up to the issue, their change since the day before, and their departure from the last week's usual."""
    # Rows that share an issue come in runs, and each run is worked out once.
    starts_run = np.concatenate([[True], issues[1:] != issues[:-1]])
    to_ends, to_starts = _windows(steps_per_hour)
    issues = issues[starts_run]
    span = slice(max(0, int(issues.min() - to_starts.max())), int(issues.max()))
    load, issues = load[span], issues - span.start
    totals = np.zeros((4, len(load) + 1))
    totals[1, 1:], totals[2, 1:] = (known := np.isfinite(load)), running[span]
    np.copyto(totals[0, 1:], load, where=known)
    np.multiply(totals[0], totals[2], out=totals[3])
    totals.cumsum(axis=1, out=totals)
    within = totals[:2].take(issues - to_ends, axis=1, mode="clip")
    within -= totals[:2].take(issues - to_starts, axis=1, mode="clip")
    ran = totals[2:].take(issues[None], axis=1) - totals[2:].take(issues - to_starts[:5], axis=1, mode="clip")
    means, values = within[0] / within[1], np.empty((17, len(issues)), np.float32)
    now, shares = means[:5], ran[0] / within[1, :5]
    values[:4], values[4:7] = now[:4], unless_missing(now[:3] - means[5:8], 0)
    values[7:9], values[11], values[12], values[13:16] = values[4:6], now[0], shares[4], shares[1:4]
    values[9:11] = unless_missing(now[::4, None] - means[8:].reshape(2, 7, -1), 0).sum(axis=1) / 7
    values[16] = unless_missing(ran[1, 2] / ran[0, 2], now[2])
    values = values.take(starts_run.cumsum() - 1, axis=1)
    fading = by_input[COLUMNS["lead"].stop - 1]
    values[7:10] *= fading
    values[10:12] *= np.square(fading * fading)  # fades within an hour
    by_input[COLUMNS["recent_load"]][:12], by_input[COLUMNS["running_lately"]] = values[:12], values[12:]
