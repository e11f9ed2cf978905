"""The services' responses, rewritten as the native weather payload so that one reader checks them all."""

import json
from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np

from edge.core.sun import Place, irradiance_under_clouds_w_m2
from edge.core.times import DAY_S, HOUR_S
from edge.metering.message_reader import WEATHER_GAP_S
from edge.metering.payload_values import Unreadable, decode
from firmware_config.units import find_unit

OPEN_METEO_NAMES = {
    "temperature_2m": "temperature_c",
    "relative_humidity_2m": "humidity_pct",
    "wind_speed_10m": "wind_m_s",
    "shortwave_radiation": "irradiance_w_m2",
}
_MET_NORWAY_NAMES = {
    "air_temperature": "temperature_c",
    "relative_humidity": "humidity_pct",
    "wind_speed": "wind_m_s",
}
_FARTHEST_S = 16 * DAY_S


def _open_meteo_time_s(value: Any, offset_s: float) -> float:
    """Text times all carry the one offset in force at the request, so they are not civil time."""
    if isinstance(value, str):
        return datetime.fromisoformat(value).replace(tzinfo=UTC).timestamp() - offset_s
    return float(value)


def _open_meteo_points(document: dict[str, Any]) -> list[dict[str, Any]]:
    hourly, units = document["hourly"], {"wind_speed_10m": "km/h", **document.get("hourly_units", {})}
    times_s = [_open_meteo_time_s(value, document.get("utc_offset_seconds", 0)) for value in hourly["time"]]
    points: dict[float, dict[str, Any]] = defaultdict(dict)
    for theirs, ours in OPEN_METEO_NAMES.items():
        unit = find_unit(units.get(theirs, "").replace("mp/h", "mph"))
        # Radiation is the mean over the hour before its time.
        shift_s = HOUR_S if ours == "irradiance_w_m2" else 0
        for time_s, value in zip(times_s, hourly.get(theirs, ()), strict=False):
            if value is not None:
                points[time_s - shift_s][ours] = value * unit.factor + unit.offset if unit else value
    return [{"time": time_s, **values} for time_s, values in sorted(points.items())]


def _met_norway_points(document: dict[str, Any], place: Place | None) -> list[dict[str, Any]]:
    points, cover_pct = [], {}
    for entry in document["properties"]["timeseries"]:
        details = entry["data"]["instant"]["details"]
        points.append(
            {"time": entry["time"]}
            | {ours: details.get(theirs) for theirs, ours in _MET_NORWAY_NAMES.items()}
        )
        with suppress(LookupError, TypeError, ValueError):  # the reader reports a wrong time
            time = datetime.fromisoformat(entry["time"])
            if time.tzinfo and 0 <= details["cloud_area_fraction"] <= 100:
                cover_pct[time.timestamp()] = details["cloud_area_fraction"]
    with suppress(LookupError, TypeError, ValueError):
        longitude, latitude = map(float, document["geometry"]["coordinates"][:2])
        place = Place(latitude, longitude) if abs(latitude) <= 90 and abs(longitude) <= 180 else place
    return points + (_sun_points(cover_pct, place) if cover_pct and place else [])


def _sun_points(cover_pct: dict[float, float], place: Place) -> list[dict[str, Any]]:
    """For each hour, also where the clouds come six-hourly. As Open-Meteo's, each is for the hour that follows."""
    times_s, covers_pct = np.array(sorted(cover_pct.items())).T
    hours_s = np.arange(times_s[0], min(times_s[-1], times_s[0] + _FARTHEST_S) + 1, HOUR_S)
    before_s = times_s[np.searchsorted(times_s, hours_s, "right") - 1]
    hours_s = hours_s[times_s[np.searchsorted(times_s, hours_s)] - before_s <= WEATHER_GAP_S]
    middles_s = hours_s + HOUR_S / 2
    sun_w_m2 = irradiance_under_clouds_w_m2(middles_s, place, np.interp(middles_s, times_s, covers_pct))
    pairs = zip(hours_s.tolist(), sun_w_m2.round(1).tolist(), strict=True)
    return [{"time": time_s, "irradiance_w_m2": w_m2} for time_s, w_m2 in pairs]


def as_native_payload(payload: bytes, place: Place | None = None) -> bytes:
    """Anything that is not a response of either service is returned as it is.

    MET Norway's sun is worked out from its clouds, at `place` unless the response names its own.
    """
    if b'"points"' in payload:
        return payload
    try:
        document = decode(payload)
        points = _open_meteo_points(document) if "hourly" in document else _met_norway_points(document, place)
    except (Unreadable, ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        return payload
    return json.dumps({"points": points}).encode()
