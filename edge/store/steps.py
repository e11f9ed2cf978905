"""The regular series in the store. Only steps that hold something have a row."""

import sqlite3
from enum import IntEnum

import numpy as np

from edge.core.layering import additions, lay_under
from edge.core.series import HISTORY_COLUMNS, Floats, Mark, Series, mark_excluded, on_step
from edge.core.times import DAY_S, ceil_to_step, floor_to_step
from edge.protocol.fleet_messages import Kind
from edge.store.changes import note_changes
from edge.store.late_readings import prune_late_readings
from edge.store.site_store import SiteStore

_OF_LOAD = slice(HISTORY_COLUMNS.index("mark"), None)  # the mark and the delay
_DELAY = HISTORY_COLUMNS.index("delay_s")
_CARRIED_AT_ONCE_S = 60 * DAY_S
_SPAN = "FROM steps WHERE site = ?1 AND layer = ?2 AND time_s >= ?3 AND time_s < ?4"
_READ = f"SELECT (time_s - ?3) / ?5, {','.join(HISTORY_COLUMNS)} {_SPAN}"  # a step's position comes first


class Layer(IntEnum):
    """Stored, so the numbers never change."""

    METERED = 0
    IMPORTED = 1  # shows only where nothing better was metered
    EXPECTED = 2  # the latest weather forecast or plan for each step


def _block(series: Series) -> Floats:
    """Shaped (steps, columns). A mark or delay of 0 is left out, so that a step with no value is all gaps."""
    block = np.full((len(series), len(HISTORY_COLUMNS)), np.nan)
    for index, name in enumerate(HISTORY_COLUMNS):
        if name in series.columns:
            block[:, index] = series.columns[name]
    block[:, _DELAY] = np.where(np.isfinite(block[:, 0]), np.ceil(block[:, _DELAY]), np.nan)
    block[:, _OF_LOAD][block[:, _OF_LOAD] <= 0] = np.nan
    return block


def _read_block(store: SiteStore, layer: Layer, start_s: int, end_s: int) -> Floats:
    block = np.full((max(0, end_s - start_s) // store.step_s, len(HISTORY_COLUMNS)), np.nan)
    for row in store.run(_READ, layer, start_s, end_s, store.step_s):
        block[row[0]] = row[1:]  # NULL becomes NaN
    return block


def read_layer(store: SiteStore, layer: Layer, start_s: int, end_s: int) -> Series:
    block = _read_block(store, layer, start_s, end_s)
    return Series(start_s, store.step_s, dict(zip(HISTORY_COLUMNS, block.T, strict=True)))


def write_layer(store: SiteStore, layer: Layer, series: Series, erase: bool = False) -> int | None:
    """Values overwrite; with `erase`, so do gaps. Returns the first time that changed, if any."""
    times_s, new = series.times_s, _block(series)
    old = _read_block(store, layer, series.start_s, series.end_s)
    kept = np.isnan(new) & (not erase)
    kept[:, _OF_LOAD] &= kept[:, :1]  # they go with their load
    new = np.where(kept, old, new)
    changed = ((new != old) & ~(np.isnan(new) & np.isnan(old))).any(axis=1)
    if not changed.any():
        return None
    empty = np.isnan(new).all(axis=1)
    store.db.executemany(
        "DELETE FROM steps WHERE site = ? AND layer = ? AND time_s = ?",
        ((store.site, layer, time_s) for time_s in times_s[changed & empty].tolist()),
    )
    store.db.executemany(  # SQLite stores NaN as NULL
        f"INSERT OR REPLACE INTO steps (site, layer, time_s, {','.join(HISTORY_COLUMNS)}) "
        f"VALUES (?, ?, ?{', ?' * len(HISTORY_COLUMNS)})",
        (
            (store.site, layer, int(times_s[row]), *new[row].tolist())
            for row in np.flatnonzero(changed & ~empty)
        ),
    )
    if layer != Layer.EXPECTED:
        note_changes(store, Kind.DAY, dict.fromkeys((times_s[changed] // DAY_S * DAY_S).tolist()))
    return int(times_s[changed][0])


def read_history(store: SiteStore, start_s: int, end_s: int, beneath: Series | None = None) -> Series:
    """What was metered, else imported, else is in `beneath`, with the operator's exclusions marked."""
    return mark_excluded(read_layers(store, start_s, end_s, beneath), store.exclusions())


def read_layers(store: SiteStore, start_s: int, end_s: int, beneath: Series | None = None) -> Series:
    """The history as it is without exclusions."""
    history = read_layer(store, Layer.METERED, start_s, end_s)
    if store.run(f"SELECT 1 {_SPAN} LIMIT 1", Layer.IMPORTED, start_s, end_s).fetchone():
        lay_under(history, read_layer(store, Layer.IMPORTED, start_s, end_s))
    if beneath is not None and beneath.start_s < end_s and start_s < beneath.end_s:
        # A bundle's history may be another meter's, so it only fills gaps.
        lay_under(history, beneath.between(start_s, end_s).without_load(np.flatnonzero(history.usable)))
    history["mark"][np.isnan(history["mark"])] = int(Mark.MEASURED)  # numpy is slow to convert an enum
    return history


def stored_span_s(
    store: SiteStore, layers: tuple[Layer, ...] = (Layer.METERED, Layer.IMPORTED)
) -> tuple[int, int]:
    """From the first step to the end of the last; (0, 0) if there is none."""
    ends = [
        store.run(f"SELECT {end}(time_s) FROM steps WHERE site = ? AND layer = ?", layer).fetchone()[0]
        for layer in layers
        for end in ("min", "max")
    ]
    known = [time_s for time_s in ends if time_s is not None]
    return (min(known), max(known) + store.step_s) if known else (0, 0)


def keep_days(store: SiteStore, days: int) -> None:
    for layer in Layer:
        store.keep_newest("steps", days * DAY_S // store.step_s, f"layer = {layer.value}")
    prune_late_readings(store)


def open_site(db: sqlite3.Connection, name: str, step_s: int) -> SiteStore:
    """For writing. After a change of step, what was stored at other steps is carried over, as if imported."""
    query = "SELECT site, step_s, in_use FROM sites WHERE name = ? ORDER BY site"
    known = [(SiteStore(db, *row), in_use) for *row, in_use in db.execute(query, (name,))]
    last_used = next((each for each, in_use in known if in_use), None)
    if last_used and last_used.step_s == step_s:
        return last_used
    db.execute("INSERT OR IGNORE INTO sites (name, step_s) VALUES (?, ?)", (name, step_s))
    db.execute("UPDATE sites SET in_use = step_s = ? WHERE name = ?", (step_s, name))
    store = SiteStore.find(db, name, step_s)
    if last_used:  # it has the operator's last word
        store.run("DELETE FROM exclusions WHERE site = ?")
    for other in (each for each, _ in known if each != store):
        _carry_history(other, store)
        for start_s, end_s in other.exclusions() if last_used in (other, None) else ():
            store.set_excluded(floor_to_step(start_s, step_s), ceil_to_step(end_s, step_s), True)
    return store


def _carry_history(source: SiteStore, target: SiteStore) -> None:
    """Only what `target` lacks, or has in a worse form, so that changing to and fro blurs nothing."""
    first_s, last_s = stored_span_s(source, tuple(Layer))
    for start_s in range(floor_to_step(first_s, DAY_S), last_s, _CARRIED_AT_ONCE_S):
        span_s = start_s, start_s + _CARRIED_AT_ONCE_S
        history = on_step(read_layers(source, *span_s), target.step_s)
        write_layer(target, Layer.IMPORTED, additions(read_layers(target, *span_s), history))
        expected = on_step(read_layer(source, Layer.EXPECTED, *span_s), target.step_s)
        write_layer(target, Layer.EXPECTED, additions(read_layer(target, Layer.EXPECTED, *span_s), expected))
