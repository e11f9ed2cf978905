"""The default method's inputs: one row per (issue, target) pair, built alike for training and forecasting.

Load is read only from before each row's issue. An unknown input is 0, with a flag beside its group.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from edge.forecasting.state import State
from edge.forecasting.timeline import Timeline, bridged
from edge.forecasting.weather_errors import WeatherErrors, with_error
from edge.series import Floats, Integers
from edge.times import DAY_S, HOUR_S

# Per quantity: its typical value and spread, and the time constants of its filters (the building's inertia).
WEATHER = {
    "temperature_c": (10.0, 8.0, (4, 16, 60)),
    "irradiance_w_m2": (100.0, 200.0, (4, 24)),
    "wind_m_s": (4.0, 3.0, (8,)),
    "humidity_pct": (75.0, 20.0, (8,)),
}
RECENT_HOURS = (1, 6, 24, 168)
LARGEST_INPUT = 12.0

GROUPS: dict[str, tuple[str, ...]] = {
    "daily_load": (
        "1d",
        "2d",
        "7d",
        "mean_7_days",
        "median_7_days",
        "mean_like_days",
        "mean_3_weeks",
        "missing",
    ),
    "recent_load": (
        *(f"mean_{hours}h" for hours in RECENT_HOURS),
        *("change_1h", "change_6h", "change_24h", "fading_change_1h", "fading_change_6h"),
        *("fading_departure_step", "fading_departure_1h", "fading_level_1h", "missing"),
    ),
    **{
        name: (
            *("now", *(f"over_{hours}h" for hours in filters_h)),
            *("1d", "1d_filtered", "mean_7_days", "last_day", "missing"),
        )
        for name, (_, _, filters_h) in WEATHER.items()
    },
    "control_plan": ("now", "missing"),
    "control": ("1d", "7d", "missing"),
    "lead": ("days", "fading"),
    "calendar": ("holiday", "free", "1d_free", "2d_free", "7d_holiday"),
    "quarter": tuple(map(str, range(4))),
    "weekday": tuple(map(str, range(7))),
    "hour": tuple(map(str, range(24))),
}
INPUT_NAMES = tuple(f"{group}.{name}" for group, names in GROUPS.items() for name in names)
COLUMNS = {
    group: slice(first := INPUT_NAMES.index(f"{group}.{names[0]}"), first + len(names))
    for group, names in GROUPS.items()
}
OPTIONAL_GROUPS = (*WEATHER, "control_plan", "control")


@dataclass(frozen=True)
class Scaling:
    """Fitted on training data alone. Load is clipped to its limits, so that one spike cannot take over."""

    centre_kw: float
    spread_kw: float
    lowest_kw: float
    highest_kw: float
    control_centre: float
    control_spread: float
    groups: tuple[str, ...]  # those of `OPTIONAL_GROUPS` that the site has

    @classmethod
    def fit(cls, timeline: Timeline) -> "Scaling":
        lowest_kw, highest_kw = load_limits_kw(timeline)
        load_kw = np.clip(timeline.load_kw, lowest_kw, highest_kw)
        centre_kw = float(np.nanmean(load_kw))
        spread_kw = max(float(np.nanstd(load_kw)), 0.02 * abs(centre_kw), 1e-3)
        with_load = np.isfinite(timeline.load_kw[:-1])
        groups = tuple(
            group
            for group in OPTIONAL_GROUPS
            if np.isfinite(timeline.series[group.removesuffix("_plan")][with_load]).mean() >= 0.1
        )
        control = timeline.series["control"] if "control" in groups else np.zeros(1)
        control_centre, control_spread = float(np.nanmean(control)), float(np.nanstd(control)) or 1.0
        return cls(centre_kw, spread_kw, lowest_kw, highest_kw, control_centre, control_spread, groups)

    def state(self) -> State:
        *numbers, groups = vars(self).values()
        return {
            "numbers": np.array(numbers),
            "groups": np.array([name in groups for name in OPTIONAL_GROUPS]),
        }

    @classmethod
    def from_state(cls, state: State) -> "Scaling":
        groups = tuple(name for name, used in zip(OPTIONAL_GROUPS, state["groups"], strict=True) if used)
        return cls(*state["numbers"].tolist(), groups=groups)  # type: ignore[misc]

    def to_unit(self, load_kw: Floats) -> Floats:
        return (np.clip(load_kw, self.lowest_kw, self.highest_kw) - self.centre_kw) / self.spread_kw

    def to_kw(self, units: Floats) -> Floats:
        return self.centre_kw + self.spread_kw * units


def load_limits_kw(timeline: Timeline) -> tuple[float, float]:
    """Somewhat beyond the extremes that were reached on several days; one odd day does not move them."""
    steps_per_day = timeline.site.steps_per_day
    days_kw = timeline.load_kw[len(timeline.load_kw) % steps_per_day :].reshape(-1, steps_per_day)
    days_kw = days_kw[np.isfinite(days_kw).any(axis=1)]
    if len(days_kw) < 4:
        return -1e12, 1e12
    skipped = max(2, len(days_kw) // 100)  # an event across midnight touches two days
    lowest_kw = np.sort(np.nanmin(days_kw, axis=1))[skipped]
    highest_kw = np.sort(np.nanmax(days_kw, axis=1))[-1 - skipped]
    margin_kw = max(0.3 * (highest_kw - lowest_kw), 0.1 * abs(highest_kw))
    return float(lowest_kw - margin_kw), float(highest_kw + margin_kw)


@lru_cache(maxsize=32)
def _growth(time_constant_steps: float) -> Floats:
    # Blocks are short enough for the exponential to stay within float64.
    return np.exp(np.arange(1, min(int(500 * time_constant_steps), 4096) + 1) / time_constant_steps)


def low_pass(values: Floats, time_constant_steps: float, initial: float) -> Floats:
    """A first-order filter along the last axis, by cumulative sums in place of a loop over steps."""
    growth = _growth(time_constant_steps)
    blocks: list[Floats] = []
    for first in range(0, values.shape[-1], len(growth)):
        block = values[..., first : first + len(growth)]
        grown = growth[: block.shape[-1]]
        carried = blocks[-1][..., -1:] if blocks else initial
        blocks.append((carried + (1 - 1 / growth[0]) * np.cumsum(block * grown, axis=-1)) / grown)
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=-1)


def _mean_where(values: Floats, weights: Floats) -> Floats:
    """Over the first axis; NaN where nothing has weight. `values` must be finite."""
    return (values * weights).sum(axis=0) / weights.sum(axis=0)


def _or(values: Floats, substitute: Floats) -> Floats:
    return np.where(np.isnan(values), substitute, values)


def blank(inputs: Floats, group: str, rows: Integers | slice) -> None:
    """Mark a group as missing in these rows."""
    columns = COLUMNS[group]
    inputs[rows, columns] = 0
    inputs[rows, columns.stop - 1] = 1


def build_inputs(
    timeline: Timeline,
    targets: Integers,
    issues: Integers,
    scaling: Scaling,
    weather_errors: WeatherErrors | None = None,
) -> Floats:
    """(rows, inputs) in float32. `issues` has one entry per row, or a single one for all.

    When the meter has gone quiet, a row is built as if issued at its last reading, with a longer lead.
    """
    site = timeline.site
    issues = timeline.known_until(issues)
    first_day = timeline.days_to_reach(targets, issues)
    days = np.vstack(
        [first_day + np.arange(7)[:, None], (first_day + 6) // 7 * 7 + np.array([[0], [7], [14]])]
    )
    lagged = timeline.days_before(targets, days, issues)
    load = scaling.to_unit(timeline.load_kw)
    known = np.isfinite(load[lagged])
    calendar = np.vstack([targets, lagged[:8]])
    holiday, weekday = timeline.is_holiday(calendar), timeline.weekday(calendar)
    free = holiday | (weekday >= 5)
    lead_h = (targets - issues) * (site.step_s / HOUR_S)

    inputs = np.zeros((len(INPUT_NAMES), len(targets)), np.float32)

    def put(group: str, *values: Floats) -> None:
        for row, value in enumerate(values, COLUMNS[group].start):
            inputs[row] = value

    with np.errstate(invalid="ignore"):
        put("daily_load", *_daily_load(load[lagged], known, free[1:8] == free[0]))
        put("recent_load", *_recent_load(load, issues, lead_h, site.steps_per_hour))
        for name in WEATHER:
            if name in scaling.groups:
                put(name, *_weather(timeline, name, targets, issues, lagged[:7], known[:7], weather_errors))
    if "control" in scaling.groups:
        control = (
            np.append(timeline.series["control"] - scaling.control_centre, np.nan) / scaling.control_spread
        )
        put("control_plan", control[targets])
        put("control", control[lagged[0]], _or(control[lagged[7]], control[lagged[0]]))
    put("lead", np.minimum(lead_h * HOUR_S, site.horizon_s) / DAY_S, np.exp(-lead_h / 4))
    put("calendar", holiday[0], free[0], free[1], free[2], holiday[8])
    local_s, rows = timeline.local_s(targets), np.arange(len(targets))
    if site.step_s < HOUR_S:
        inputs[COLUMNS["quarter"].start + local_s % HOUR_S // 900, rows] = 1
    inputs[COLUMNS["weekday"].start + weekday[0], rows] = 1
    inputs[COLUMNS["hour"].start + local_s // HOUR_S % 24, rows] = 1

    inputs = np.ascontiguousarray(inputs.T)
    gaps = np.isnan(inputs)
    if gaps.any():
        for group in ("daily_load", "recent_load", *scaling.groups):
            blank(inputs, group, np.flatnonzero(gaps[:, COLUMNS[group]].any(axis=1)))
    return np.clip(inputs, -LARGEST_INPUT, LARGEST_INPUT, out=inputs)


def _daily_load(lags: Floats, known: Floats, like_day: Floats) -> tuple[Floats, ...]:
    """From the same time on the last seven days, and on the same weekday in the last three weeks."""
    values = np.where(known, lags, 0)
    weekly = _mean_where(values[7:], known[7:])
    mean = _or(_mean_where(values[:7], known[:7]), weekly)
    filled = np.where(known, lags, mean)
    like = _or(_mean_where(values[:7], known[:7] * like_day * 0.8 ** np.arange(7)[:, None]), mean)
    return filled[0], filled[1], filled[7], mean, np.sort(filled[:7], axis=0)[3], like, _or(weekly, mean)


def _recent_load(load: Floats, issues: Integers, lead_h: Floats, steps_per_hour: int) -> tuple[Floats, ...]:
    known = np.isfinite(load)
    sums, counts = np.append(0, np.cumsum(np.where(known, load, 0))), np.append(0, np.cumsum(known))
    # Shaped (windows, days back, issues): the last step, then `RECENT_HOURS`.
    ends = np.maximum(issues - 24 * steps_per_hour * np.arange(8)[:, None], 0)
    lengths = np.array([1, *(hours * steps_per_hour for hours in RECENT_HOURS)])
    starts = np.maximum(ends - lengths[:, None, None], 0)
    means = (sums[ends] - sums[starts]) / (counts[ends] - counts[starts])
    now, before = means[:, 0], _or(means[:, 1:], means[:, :1])
    change, departure = now - before[:, 0], now - before.mean(axis=1)
    fading = np.exp(-lead_h / 4)
    return (
        *now[1:],
        *change[1:4],
        *(fading * change[1:3]),
        np.exp(-lead_h) * departure[0],
        fading * departure[1],
        np.exp(-lead_h) * now[1],
    )


def _weather(
    timeline: Timeline,
    name: str,
    targets: Integers,
    issues: Integers,
    lagged: Integers,
    known: Floats,
    errors: WeatherErrors | None,
) -> Floats:
    centre, spread, filters_h = WEATHER[name]
    raw = timeline.series[name]
    values = bridged(raw)
    constants = [hours * timeline.site.steps_per_hour for hours in filters_h]
    filtered = [low_pass(values, steps, values[0]) for steps in constants]
    ahead = [values[targets], *(course[targets] for course in filtered)]
    if errors is not None:
        course = errors.courses[name]
        courses = [course, *(low_pass(course, steps, 0.0) for steps in constants)]
        at_rows = (errors.course_of_row, errors.step_of_row)
        ahead = [with_error(name, value, error[at_rows]) for value, error in zip(ahead, courses, strict=True)]
    lagged = np.maximum(lagged, 0)
    daily = filtered[min(1, len(filtered) - 1)]
    # As it was at the lagged loads, so with the same substitutes where those are missing.
    mean = _or(_mean_where(values[lagged], known), ahead[0])
    yesterday = np.where(known[0], values[lagged[0]], mean)
    last_day = np.broadcast_to(daily[np.maximum(issues - 1, 0)], targets.shape)
    rows = np.array([*ahead, yesterday, daily[lagged[0]], mean, last_day])
    # A gap in the midst of the data is bridged; beyond its end the quantity is missing.
    present = np.flatnonzero(np.isfinite(raw))
    inside = (targets >= present[0]) & (targets <= present[-1]) if len(present) else False
    return np.where(inside, (rows - centre) / spread, np.nan)
