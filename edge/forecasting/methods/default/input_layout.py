"""The names and the order of the default method's inputs. Stored weights depend on it, so it only ever grows."""

import numpy as np

from edge.core.series import Floats, Integers

RECENT_HOURS = (1, 6, 24, 168)

# "Like days" are those of the last seven that were free or working days as the target's is, recent ones first.
_ANY_WEATHER = ("now", "over_4h", "over_16h", "1d", "like_days", "like_days_over_16h")
_FIRST_GROUPS: dict[str, tuple[str, ...]] = {
    "daily_load": ("1d", "2d", "7d", "mean_7_days", "median_7_days", "like_days", "mean_3_weeks", "missing"),
    "recent_load": (
        *(f"mean_{hours}h" for hours in RECENT_HOURS),
        *("change_1h", "change_6h", "change_24h", "fading_change_1h", "fading_change_6h"),
        *("fading_departure_1h", "fading_departure_step", "fading_level_1h", "missing"),
    ),
    "temperature_c": (*_ANY_WEATHER, "1d_over_16h", "over_16h_at_issue", "over_60h", "missing"),
    **dict.fromkeys(("irradiance_w_m2", "wind_m_s", "humidity_pct"), (*_ANY_WEATHER, "missing")),
    "control_plan": ("now", "missing"),
    "control": ("1d", "7d", "missing"),
    "lead": ("days", "fading"),
    "calendar": ("holiday", "7d_holiday", "free", "1d_free", "2d_free"),
    "clock": ("sine", "cosine"),
    "quarter": tuple(map(str, range(4))),
    "weekday": tuple(map(str, range(7))),
    "hour": tuple(map(str, range(24))),
}
GROUPS = (
    _FIRST_GROUPS
    | {
        "sun": ("now", "before", "is_up"),
        "sun_and_warming": ("now", "before"),  # a clear day warms up more, and is drier
        "sun_and_humidity": ("now", "before"),
        "around_holidays": ("next_is_free", "bridge", "near", "1d_holiday"),
        "running_by_day": ("1d", "like_days"),
        "running_lately": ("step", *(f"share_{hours}h" for hours in RECENT_HOURS[1:]), "mean_24h"),
        "like_weather": ("load", "warmer"),
    }
)
INPUT_NAMES = tuple(f"{group}.{name}" for group, names in GROUPS.items() for name in names)
COLUMNS = {
    group: slice(first := INPUT_NAMES.index(f"{group}.{names[0]}"), first + len(names))
    for group, names in GROUPS.items()
}
# A model reads the first so many inputs, by the version of the bundle that can hold it.
INPUT_COUNTS = {1: sum(map(len, _FIRST_GROUPS.values())), 2: len(INPUT_NAMES)}

# Groups that have no flag of their own, by the groups that they are worked out from.
_DERIVED = {
    "daily_load": ("running_by_day", "like_weather"),
    "recent_load": ("running_lately",),
    "temperature_c": ("sun_and_warming", "like_weather"),
    "humidity_pct": ("sun_and_humidity",),
}


def columns_of(*names: str) -> Integers:
    return np.array([INPUT_NAMES.index(name) for name in names], np.intp)


def blank(inputs: Floats, group: str, rows: Integers) -> None:
    """Mark a group as missing in these rows."""
    for each in (group, *_DERIVED.get(group, ())):
        inputs[rows, COLUMNS[each]] = 0
    inputs[rows, COLUMNS[group].stop - 1] = 1
