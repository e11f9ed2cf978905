"""Completes what the files say of the weather with a service's, and says what was added."""

from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from edge.core.quantities import CSV_COLUMNS
from trainer.importing.cloud_cover import SUN
from trainer.importing.open_meteo import OpenMeteo, WeatherUnavailable
from trainer.importing.reader import Understood

TERMS = (
    "Weather data by Open-Meteo.com, under CC BY 4.0. Its free service is for non-commercial use only; "
    "for any other, give the --weather-key of a subscription, or your own server's --weather-url."
)
NO_TEMPERATURE = "No column is clearly the outdoor temperature"
_FARTHEST_FROM_ZONE_H = 2.5


def service_notes(service: OpenMeteo, timezone: str) -> list[str]:
    """What holds for every site. Swapped coordinates give plausible weather, so they are worth a warning."""
    now = datetime.now(ZoneInfo(timezone))
    zone_h = ((now.utcoffset() or timedelta()) - (now.dst() or timedelta())) / timedelta(hours=1)
    if abs((service.longitude / 15 - zone_h + 12) % 24 - 12) <= _FARTHEST_FROM_ZONE_H:
        return [TERMS]
    return [
        TERMS,
        f"Longitude {service.longitude:g} is far from the time zone {timezone}. Check that --latitude and "
        "--longitude are not swapped, and that west is negative.",
    ]


def with_weather(understood: Understood, service: OpenMeteo, ahead_s: int = 0) -> Understood:
    """The files' own values stay. The series is lengthened to reach `ahead_s` past the last load."""
    series = understood.series
    load_until_s = int(series.times_s[np.isfinite(series["load_kw"])][-1]) + series.step_s
    series = series.between(series.start_s, max(series.end_s, load_until_s + ahead_s))
    fetched = service.between(series.start_s, series.end_s, series.step_s)
    if not fetched.has("temperature_c"):
        raise WeatherUnavailable(
            "Open-Meteo has no temperature for the time of the load. Check the files' dates."
        )
    if understood.sun_is_estimated and fetched.has(SUN):  # the service's is better
        series = replace(series, columns={name: own for name, own in series.columns.items() if name != SUN})
    columns, added = dict(series.columns), []
    for name, values in fetched.columns.items():
        own, what = series[name], CSV_COLUMNS[name]
        if not (filled := np.isnan(own) & np.isfinite(values)).any():
            continue
        if series.has(name):
            what += f" for {filled.sum()} steps"
        if name == "temperature_c" and np.isfinite(own - values).any():
            offset_c = float(np.nanmedian(own - values))  # or the course would jump at every gap
            values, what = values + offset_c, f"{what} (moved by {offset_c:+.1f} °C to match the files')"
        columns[name] = np.where(filled, values, own)
        added.append(what)
    place = f"latitude {service.latitude:g}, longitude {service.longitude:g}"
    note = f"From Open-Meteo, at {place}: {', '.join(added) or 'nothing, since the files lack no weather'}."
    if lacking := np.isnan(columns["temperature_c"]).sum():
        note += f" {lacking} steps still have no temperature."
    notes = [each for each in understood.notes if not each.startswith(NO_TEMPERATURE)]
    return replace(understood, series=replace(series, columns=columns), notes=[*notes, note])
