"""Where the sun stands, and how much of it gets through the clouds."""

from datetime import datetime
from functools import cache
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import tzdata

from edge.core.series import Floats, Integers
from edge.core.times import DAY_S, HOUR_S

_YEAR_S, _TILT = 365.2422 * DAY_S, np.radians(23.44)
_SOLSTICE_S = -10 * DAY_S  # that of December 1969
_UNKNOWN_LATITUDE = 50.0  # where most district heating is
_ZONES = Path(tzdata.__file__).with_name("zoneinfo")


class Place(NamedTuple):
    latitude: float
    longitude: float


@cache
def place_of(timezone: str) -> Place:
    """The city that a time zone is named for. A zone with none, such as UTC, lies on its clock's meridian."""
    if place := _listed_place(timezone) or _listed_place(_present_name(timezone)):
        return place
    clock = datetime(2020, 1, 1, tzinfo=ZoneInfo(timezone))
    offset, summer = clock.utcoffset(), clock.dst()
    offset_s = (offset.total_seconds() if offset else 0) - (summer.total_seconds() if summer else 0)
    return Place(_UNKNOWN_LATITUDE, 15 * offset_s / HOUR_S)


def _listed_place(timezone: str) -> Place | None:
    with (_ZONES / "zone.tab").open(encoding="utf-8") as lines:
        for cells in map(str.split, lines):
            if cells[2:3] == [timezone] and not cells[0].startswith("#"):
                middle = len(cells[1]) // 2  # as in +5540+01235, or with seconds
                return Place(_degrees(cells[1][:middle], 3), _degrees(cells[1][middle:], 4))
    return None


def _degrees(text: str, whole: int) -> float:
    return float(text[:whole]) + float(text[0] + text[whole : whole + 2]) / 60


def _present_name(timezone: str) -> str:
    """Europe/Kyiv for Europe/Kiev."""
    with (_ZONES / "tzdata.zi").open(encoding="utf-8") as lines:
        links = (line.split() for line in lines if line.startswith("L "))
        return next((target for _, target, name in links if name == timezone), timezone)


def sun_height(times_s: Integers | Floats, place: Place) -> Floats:
    """The sine of the sun's elevation, and 0 at night. It is right to about 4°."""
    latitude, longitude = np.radians(place).tolist()
    declination = np.cos((times_s - _SOLSTICE_S) * (2 * np.pi / _YEAR_S)) * -_TILT
    from_midnight = times_s % DAY_S * (2 * np.pi / DAY_S) + longitude
    daily = np.cos(declination) * np.cos(from_midnight)
    return np.maximum(np.sin(declination) * np.sin(latitude) - daily * np.cos(latitude), 0)


def irradiance_under_clouds_w_m2(times_s: Integers | Floats, place: Place, cover_pct: Floats) -> Floats:
    """On the ground, by Kasten and Czeplak (1980)."""
    clear_w_m2 = np.maximum(910 * sun_height(times_s, place) - 30, 0)
    return clear_w_m2 * (1 - 0.75 * np.clip(cover_pct / 100, 0, 1) ** 3.4)
