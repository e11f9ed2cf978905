"""Recognised columns to one series, and a note of what was understood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edge.core.quantities import QUANTITIES
from edge.core.series import Floats, Mark, Series
from edge.core.sun import Place, irradiance_under_clouds_w_m2
from edge.core.times import DAY_S, HOUR_S, ceil_to_step, floor_to_step
from edge.metering.grid import Grid
from firmware_config.errors import HeatcastError
from trainer.importing import resampling
from trainer.importing.clock import MAX_SPAN_S, MAX_SPAN_YEARS, Timed, check_span
from trainer.importing.cloud_cover import SUN
from trainer.importing.description import describe, span_text, summary
from trainer.importing.intervals import is_mean_of_time_before, with_intervals, without_padding_zeros
from trainer.importing.joining import added_up, distinct_rows, is_register, without_totals
from trainer.importing.likeness import LOAD, OUTDOOR
from trainer.importing.questions import Question
from trainer.importing.rows import Found, Rows

_REGISTER, _PER_INTERVAL, _POWER = "running register", "energy per interval", "power"
_WEATHER_MARGIN_S = 7 * DAY_S


@dataclass(frozen=True)
class Understood:
    series: Series
    notes: list[str]  # a few lines for standard error and the report's section on data quality
    sun_is_estimated: bool = False  # from cloud cover


@dataclass(frozen=True)
class _Kind:
    """What parts must share to be joined row by row."""

    quantity: str
    load: str  # empty for any other quantity
    ends: bool  # times label the ends of intervals
    clouds_over: Place | None = None


def _load_kind(part: Found) -> _Kind:
    timed = part.timed
    check_span(timed.table, timed.times_s, of_load=True)
    if is_register(part):
        return _Kind(LOAD, _REGISTER, False)  # read at an instant, which has no end
    if timed.may_label_end:
        raise Question(
            f"{timed.table.name} runs from just after one midnight to exactly another, as when times name the "
            "end of each interval. Give --time-label end, or --time-label start.",
            "--time-label",
            "end",
        )
    return _Kind(LOAD, _PER_INTERVAL if part.unit.dimension == "energy" else _POWER, timed.label_end)


def _by_kind(found: Sequence[Found]) -> dict[_Kind, list[Found]]:
    loads: dict[str, list[Found]] = {}
    for part in found:
        if part.quantity == LOAD:
            loads.setdefault(part.timed.sheet, []).append(part)
    groups: dict[_Kind, list[Found]] = {}
    ends = {}
    for sheet, parts in loads.items():
        kind = _load_kind(load := added_up(parts))
        groups.setdefault(kind, []).append(load)
        ends[sheet] = kind.ends
    for part in sorted(found, key=lambda part: QUANTITIES.index(part.quantity)):
        if part.quantity != LOAD:  # weather in a file of its own is read at an instant too
            is_end = ends.get(part.timed.sheet, False) or is_mean_of_time_before(part)
            groups.setdefault(_Kind(part.quantity, "", is_end, part.clouds_over), []).append(part)
    return groups


def _rows(kind: _Kind, parts: list[Found], notes: list[str], grid: Grid | None = None) -> Rows:
    if kind.load in (_PER_INTERVAL, _POWER) and not parts[0].as_given:
        parts = [without_totals(part, notes) for part in parts]
    rows = distinct_rows(parts, notes)
    if grid:  # a station's early years may have another spacing
        near_s = grid.start_s - _WEATHER_MARGIN_S, grid.edges_s[-1] + _WEATHER_MARGIN_S
        near = (rows.times_s >= near_s[0]) & (rows.times_s <= near_s[1])
        rows = rows.take(near) if near.any() else rows
    if kind.load == _PER_INTERVAL:
        rows = without_padding_zeros(rows)
        known = rows.take(rows.values > 0)
        if (known.intervals_s[:-1] >= 2 * np.diff(known.times_s)).sum() > len(known.values) / 2:
            raise HeatcastError(
                f"{parts[0].timed.table.name} says that its rows last longer than they lie apart, so their energy "
                "would count several times. If that is wrong, name the column that says so with --ignore-column."
            )
    rows = with_intervals(rows, kind.ends, parts[0].as_given, at_instants=kind.load == _REGISTER)
    if kind.load == _PER_INTERVAL or (kind.load and kind.ends):  # known no sooner than the interval ends
        rows = replace(rows, delays_s=np.nan_to_num(rows.delays_s))
    return (
        replace(rows, values=rows.values * HOUR_S / rows.intervals_s) if kind.load == _PER_INTERVAL else rows
    )


def _grid(spanned: dict[_Kind, Rows], step_s: int | None, notes: list[str]) -> Grid:
    step_s = step_s or max(resampling.own_step_s(rows, notes) for rows in spanned.values())
    start_s = floor_to_step(min(int(rows.times_s[0]) for rows in spanned.values()), step_s)
    end_s = max(
        floor_to_step(int(rows.times_s[-1]), step_s)
        if kind.load == _REGISTER
        else int(rows.times_s[-1] + rows.intervals_s[-1])
        for kind, rows in spanned.items()
    )
    if end_s - start_s > MAX_SPAN_S and any(kind.load for kind in spanned):
        raise HeatcastError(
            f"The load runs from {span_text(start_s, end_s)}, and the limit is "
            f"{MAX_SPAN_YEARS} years. Check the files' dates."
        )
    return Grid(start_s, step_s, max(1, (ceil_to_step(end_s, step_s) - start_s) // step_s))


def _load_columns(
    grid: Grid, loads: dict[_Kind, Rows], groups: dict[_Kind, list[Found]], notes: list[str]
) -> dict[str, Floats]:
    columns = {LOAD: np.full(grid.length, np.nan), "mark": np.zeros(grid.length)}
    for kind, rows in loads.items():
        options, as_given = groups[kind][0].timed.options, all(part.as_given for part in groups[kind])
        own = (
            resampling.register_on_grid(grid, rows, options, notes)
            if kind.load == _REGISTER
            else resampling.power_on_grid(grid, rows, as_given, options, notes)
        )
        if np.isfinite(columns[LOAD] + own[LOAD]).sum() > DAY_S / grid.step_s:
            raise HeatcastError(
                "Two files give the load for the same days. Give one of them, or choose with --load-column."
            )
        new = np.isnan(columns[LOAD]) & (np.isfinite(own[LOAD]) | (own["mark"] >= Mark.SUSPECT))
        for name, values in own.items():
            columns[name] = np.where(new, values, columns.get(name, np.nan))
    if not np.isfinite(columns[LOAD]).any():
        raise HeatcastError(
            " ".join(
                [
                    "No step has a load: too little history, or none plausible.",
                    *notes,
                    "Check --load-column and --load-unit.",
                ]
            )
        )
    return columns


def _other_columns(grid: Grid, groups: dict[_Kind, list[Found]], notes: list[str]) -> dict[str, Floats]:
    columns: dict[str, Floats] = {}
    for kind, parts in groups.items():
        if not kind.load:
            rows, as_given = _rows(kind, parts, notes, grid), all(part.as_given for part in parts)
            values = resampling.other_on_grid(
                grid, kind.quantity, rows, as_given, parts[0].timed.options, notes
            )
            if kind.clouds_over:
                middles_s = grid.edges_s[:-1] + grid.step_s / 2
                values = irradiance_under_clouds_w_m2(middles_s, kind.clouds_over, values).round(1)
            earlier = columns.get(kind.quantity, values)
            columns[kind.quantity] = np.where(np.isnan(earlier), values, earlier)
    return columns


def _check_overlap(series: Series, found: Sequence[Found]) -> None:
    times_s = [part.timed.times_s for part in found if part.quantity == OUTDOOR]
    if times_s and not np.isfinite(series[LOAD] + series[OUTDOOR]).any():
        weather_s = np.concatenate(times_s)
        raise HeatcastError(
            f"The load ({span_text(series.start_s, series.end_s)}) has no overlap with the weather "
            f"({span_text(int(weather_s.min()), int(weather_s.max()))}). Give weather for the same period."
        )


def assemble(
    tables: Sequence[Timed], found: Sequence[Found], step_s: int | None, ahead_s: int, notes: list[str]
) -> Understood:
    """Spans the load's rows, and up to `ahead_s` more where other quantities reach further."""
    groups = _by_kind(found)
    loads = {kind: _rows(kind, parts, notes) for kind, parts in groups.items() if kind.load}
    grid = _grid(loads, step_s, notes)
    history = Series(grid.start_s, grid.step_s, _load_columns(grid, loads, groups, notes))
    grid = replace(grid, length=grid.length + ceil_to_step(ahead_s, grid.step_s) // grid.step_s)
    others = _other_columns(grid, groups, notes)
    length = max(
        [len(history), *(np.flatnonzero(np.isfinite(v)).max(initial=0) + 1 for v in others.values())]
    )
    columns = dict(history.between(grid.start_s, int(grid.edges_s[length])).columns)
    columns |= {name: values[:length] for name, values in others.items()} | {
        "mark": np.nan_to_num(columns["mark"])
    }
    series = Series(grid.start_s, grid.step_s, columns)
    _check_overlap(series, found)
    kinds = {part.timed.sheet: kind.load for kind in loads for part in groups[kind]}
    ends = {part.timed.sheet for kind in loads if kind.ends for part in groups[kind]}
    notes = list(dict.fromkeys([*describe(tables, found, kinds, ends), *summary(history), *notes]))
    suns = [kind for kind in groups if kind.quantity == SUN]
    return Understood(series, notes, bool(suns) and all(kind.clouds_over for kind in suns))


def assemble_weather(
    tables: Sequence[Timed], found: Sequence[Found], step_s: int | None, notes: list[str]
) -> Understood:
    groups = _by_kind(found)
    grid = _grid({kind: _rows(kind, parts, []) for kind, parts in groups.items()}, step_s, [])
    series = Series(grid.start_s, grid.step_s, _other_columns(grid, groups, notes))
    return Understood(series, list(dict.fromkeys([*describe(tables, found), *notes])))
