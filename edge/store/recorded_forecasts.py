"""The record of forecasts, each with the weather forecast that it used."""

import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from edge.core.quantities import EXPECTED_QUANTITIES
from edge.core.series import Series
from edge.core.times import HOUR_S
from edge.forecasting.forecast import COLUMNS, Forecast
from edge.protocol.fleet_messages import Kind
from edge.store.changes import note_changes
from edge.store.site_store import SiteStore

RECORDED_EVERY_S = 3 * HOUR_S  # on the local clock
KEPT_FORECASTS = 8 * 62  # two months


@dataclass(frozen=True)
class RecordedForecast:
    model: str
    quality: str
    series: Series  # from the issue time: the forecast's `COLUMNS`, and those expected quantities it had


def record_forecast(store: SiteStore, forecast: Forecast, model: str, expected: Series) -> None:
    """Keeps as much of the forecast as `expected` spans."""
    names = [name for name in EXPECTED_QUANTITIES if expected.has(name)]
    values = np.vstack([forecast.values_kw[:, : len(expected)], *(expected[name] for name in names)]).astype(
        "<f4"
    )
    row = (model, forecast.quality, ",".join([*COLUMNS, *names]), zlib.compress(values.tobytes(), 1))
    store.run("INSERT OR REPLACE INTO forecasts VALUES (?, ?, ?, ?, ?, ?)", forecast.issued_s, *row)
    note_changes(store, Kind.FORECAST, [forecast.issued_s])


def prune_forecasts(store: SiteStore) -> None:
    store.keep_newest("forecasts", KEPT_FORECASTS)
    store.keep_newest("changes", KEPT_FORECASTS, f"kind = {Kind.FORECAST.value}")


def recorded_forecasts(store: SiteStore, start_s: int, end_s: int) -> Iterator[RecordedForecast]:
    """Those issued in [start_s, end_s), oldest first. A damaged one is passed over."""
    rows = store.run(
        "SELECT time_s, model, quality, columns, data FROM forecasts "
        "WHERE site = ? AND time_s >= ? AND time_s < ? ORDER BY time_s",
        start_s,
        end_s,
    )
    for issued_s, model, quality, columns, data in rows.fetchall():
        with suppress(zlib.error, ValueError):
            names = columns.split(",")
            values = np.frombuffer(zlib.decompress(data), "<f4").reshape(len(names), -1)
            yield RecordedForecast(
                model, quality, Series(issued_s, store.step_s, dict(zip(names, values, strict=True)))
            )
