"""The way in: files to a series, and a note of what was understood."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from edge.series import CSV_COLUMNS, Series
from trainer.weather import WeatherArchive


@dataclass(frozen=True)
class Understood:
    series: Series
    notes: list[str]  # a few lines for standard error and the report's section on data quality


def _seconds(times: "pd.Series[str]") -> np.ndarray:
    return pd.to_datetime(times, utc=True).dt.as_unit("s").astype("int64").to_numpy()


def read_files(paths: Sequence[Path], timezone: str, step_s: int | None = None) -> Understood:
    table = pd.concat([pd.read_csv(path, float_precision="round_trip") for path in paths])
    times_s = _seconds(table["time"])
    step_s = step_s or int(np.median(np.diff(times_s)))
    positions = (times_s - times_s.min()) // step_s
    columns = {name: np.full(positions.max() + 1, np.nan) for name, c in CSV_COLUMNS.items() if c in table}
    for name, values in columns.items():
        values[positions] = table[CSV_COLUMNS[name]]
    return Understood(Series(int(times_s.min()), step_s, columns), [])


def read_weather_archive(path: Path, timezone: str, step_s: int) -> WeatherArchive:
    """Columns `issued`, `time` and any weather columns of the clean CSV; rows are interpolated to the grid."""
    table = pd.read_csv(path)
    table["issued"], table["time"] = _seconds(table["issued"]), _seconds(table["time"])
    forecasts = []
    for _, rows in table.sort_values(["issued", "time"]).groupby("issued"):
        grid_s = np.arange(rows["time"].min(), rows["time"].max() + 1, step_s)
        columns = {n: np.interp(grid_s, rows["time"], rows[c]) for n, c in CSV_COLUMNS.items() if c in rows}
        forecasts.append(Series(int(grid_s[0]), step_s, columns))
    return WeatherArchive(np.unique(table["issued"]), forecasts)
