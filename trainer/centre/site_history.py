"""A site's history and published forecasts at the centre: one compressed row for each UTC day or forecast."""

import json
import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from edge.core.layering import lay_under
from edge.core.reasons import Code
from edge.core.series import Series, mark_excluded, on_step
from edge.core.times import DAY_S, floor_to_step
from edge.protocol.fleet_messages import COLUMNS_OF, Item, Kind, column_bytes, compact, series_from
from trainer.centre.sites import FleetSite, note_edit

IMPORTED = 0  # the origin beneath every gateway's
TRAINING_DAYS = 3 * 366
KEPT_FORECASTS = 8 * 120


def _packed(series: Series) -> tuple[int, str, bytes]:
    return series.step_s, ",".join(series.columns), zlib.compress(column_bytes(series))


def _unpacked(time_s: int, step_s: int, columns: str, data: bytes) -> Series:
    return series_from(zlib.decompress(data), time_s, step_s, columns.split(","))


def store_items(db: sqlite3.Connection, number: int, origin: int, items: Iterable[Item]) -> None:
    """Each replaces the one for its time, so nothing is ever doubled."""
    load_until_s, has_forecasts = 0, False
    for item in items:
        series = item.series
        if item.kind is Kind.DAY:
            row = (number, series.start_s, origin, *_packed(series))
            db.execute("INSERT OR REPLACE INTO days VALUES (?, ?, ?, ?, ?, ?)", row)
            measured_s = series.times_s[np.isfinite(series.measured_kw)]
            load_until_s = max(load_until_s, int(measured_s.max(initial=-series.step_s)) + series.step_s)
        else:
            has_forecasts = True
            db.execute(
                "INSERT OR REPLACE INTO forecasts VALUES (?, ?, ?, ?, ?, ?)",
                (number, series.start_s, item.model, *_packed(series)),
            )
    db.execute("UPDATE sites SET load_until_s = max(load_until_s, ?) WHERE site = ?", (load_until_s, number))
    if has_forecasts:
        oldest = "SELECT time_s FROM forecasts WHERE site = ?1 ORDER BY time_s DESC LIMIT 1 OFFSET ?2"
        db.execute(
            f"DELETE FROM forecasts WHERE site = ?1 AND time_s <= ({oldest})", (number, KEPT_FORECASTS)
        )


def import_history(db: sqlite3.Connection, site: FleetSite, series: Series) -> None:
    """It goes over earlier imports, and shows wherever no gateway has sent load as good."""
    start_s = floor_to_step(series.start_s, DAY_S)
    merged = _layered(db, site, start_s, floor_to_step(series.end_s - 1, DAY_S) + DAY_S, top_origin=IMPORTED)
    _lay_over(merged, series)
    days = (merged.between(day_s, day_s + DAY_S) for day_s in range(start_s, merged.end_s, DAY_S))
    store_items(db, site.number, IMPORTED, (Item(Kind.DAY, compact(Kind.DAY, day)) for day in days))
    note_edit(db, site.number)


def _lay_over(whole: Series, piece: Series) -> None:
    piece = on_step(piece, whole.step_s)
    piece = replace(piece, columns={name: piece[name].astype(float) for name in whole.columns})
    lay_under(piece, whole.between(piece.start_s, piece.end_s))
    first = (piece.start_s - whole.start_s) // whole.step_s
    for name, values in whole.columns.items():
        values[first : first + len(piece)] = np.nan_to_num(piece[name]) if name == "mark" else piece[name]


def _layered(
    db: sqlite3.Connection, site: FleetSite, start_s: int, end_s: int, top_origin: int = 2**62
) -> Series:
    def empty() -> Series:
        steps = (end_s - start_s) // site.step_s
        columns = {name: np.full(steps, 0.0 if name == "mark" else np.nan) for name in COLUMNS_OF[Kind.DAY]}
        return Series(start_s, site.step_s, columns)

    rows = db.execute(
        "SELECT origin, time_s, step_s, columns, data FROM days "
        "WHERE site = ? AND time_s >= ? AND time_s < ? AND origin <= ? ORDER BY time_s",
        (site.number, start_s, end_s, top_origin),
    )
    whole, layers = empty(), defaultdict[int, Series](empty)
    for origin, *row in rows:
        day = on_step(_unpacked(*row), site.step_s)
        first = (day.start_s - start_s) // site.step_s
        for name in day.columns.keys() & whole.columns.keys():
            layers[origin].columns[name][first : first + len(day)] = day.columns[name]
    for origin in sorted(layers):
        _lay_over(whole, layers[origin])
    return whole


def load_until_s(site: FleetSite) -> int:
    """Load that is dated well after the gateway's present came from a wrong clock."""
    present_s = site.report and site.report.issued_s
    if site.report and site.report.has_fault(Code.CLOCK_BEHIND):  # it may be that present which is wrong
        present_s = site.seen_s
    return min(site.load_until_s, present_s + DAY_S) if present_s else site.load_until_s


def read_history(
    db: sqlite3.Connection, site: FleetSite, days: int = TRAINING_DAYS, to_learn: bool = False
) -> Series:
    """From the first usable load of the last `days` to the last, with every gateway's exclusions marked.

    `to_learn` also leaves out what the gateway took for a fault.
    """
    end_s = floor_to_step(load_until_s(site), DAY_S) + DAY_S
    query = "SELECT min(time_s) FROM days WHERE site = ? AND time_s >= ? AND time_s < ?"
    start_s = db.execute(query, (site.number, end_s - days * DAY_S, end_s)).fetchone()[0] or end_s
    series = _layered(db, site, start_s, end_s)
    for (excluded,) in db.execute("SELECT excluded FROM origins WHERE site = ?", (site.number,)):
        mark_excluded(series, json.loads(excluded))
    if to_learn and site.report:
        mark_excluded(series, site.report.doubted_s or ())
    measured_s = series.times_s[np.isfinite(series.measured_kw)].tolist()
    span_s = (measured_s[0], measured_s[-1] + site.step_s) if measured_s else (end_s, end_s)
    return compact(Kind.DAY, series.between(*span_s))


def read_forecasts(db: sqlite3.Connection, site: FleetSite, end_s: int) -> list[Item]:
    """Those issued before `end_s`, oldest first."""
    rows = db.execute(
        "SELECT model, time_s, step_s, columns, data FROM forecasts "
        "WHERE site = ? AND time_s < ? AND step_s = ? ORDER BY time_s",
        (site.number, end_s, site.step_s),
    )
    return [Item(Kind.FORECAST, _unpacked(*row), model) for model, *row in rows]
