"""Which column holds which quantity. Where that is not safe to say, ask or leave it out."""

from collections.abc import Sequence

import numpy as np

from edge.core.quantities import CSV_COLUMNS, QUANTITIES
from edge.core.series import Floats
from edge.core.sun import place_of
from firmware_config.errors import HeatcastError
from firmware_config.units import Unit
from trainer.importing import words
from trainer.importing.accounting import account_for
from trainer.importing.clock import Timed
from trainer.importing.cloud_cover import SUN, as_percent, is_cloud_cover
from trainer.importing.column_units import Measure
from trainer.importing.label_columns import is_identity, is_status
from trainer.importing.likeness import LOAD, OUTDOOR, could_be_outdoors, is_bare_outdoor, likeness
from trainer.importing.questions import Question
from trainer.importing.read_options import flag
from trainer.importing.rows import Found, Rows
from trainer.importing.table import Column, listed, shown
from trainer.importing.values import read_numbers, stated_units

LEAVE_OUT = "none"
_CLOUD_COVER = Unit("cloud cover, which dims the sun of the time zone's city", "share", 1)

_Place = tuple[Timed, Column]


class Recogniser:
    """Works on all tables at once, since a file of bare numbers is known by what the others lack.

    `elsewhere` are the quantities that other files have given already.
    """

    def __init__(
        self, tables: list[Timed], timezone: str, notes: list[str], elsewhere: Sequence[str] = ()
    ) -> None:
        self._tables, self._timezone, self._notes, self._elsewhere = tables, timezone, notes, elsewhere
        self._numeric = {timed: [column for column in timed.others if column.is_numeric] for timed in tables}
        self._taken: set[Column] = set()
        self._found: list[Found] = []

    def recognise(self, quantities: tuple[str, ...] = QUANTITIES) -> list[Found]:
        named = {quantity: self._named(quantity, LOAD in quantities) for quantity in quantities}
        if both := [place for place in named.get(LOAD, []) if place in named[OUTDOOR]]:
            outdoor = self._outdoor_among(both)  # `2` is the load in one file and the weather in another
            named[LOAD] = [place for place in named[LOAD] if place not in outdoor]
            named[OUTDOOR] = [place for place in named[OUTDOOR] if place in outdoor or place not in both]
        elif len(named.get(LOAD, [])) > 1 and not any(t.table.has_header for t, _ in named[LOAD]):
            outdoor = self._outdoor_among(named[LOAD])
            named[LOAD], named[OUTDOOR] = (
                [p for p in named[LOAD] if p not in outdoor],
                named[OUTDOOR] + outdoor,
            )
        self._taken.update(column for places in named.values() for _, column in places)
        sheets: dict[str, list[Timed]] = {}
        for timed in self._tables:
            sheets.setdefault(timed.sheet, []).append(timed)
        for quantity in quantities:
            for timed, column in named[quantity]:
                self._take(quantity, timed, column, sure=True)
            for tables in sheets.values():
                if quantity not in tables[0].options.columns and not (
                    quantity == LOAD and tables[0].table.load_number
                ):
                    self._look_for(quantity, tables)
        if LOAD in quantities and not self._has(LOAD):
            if named[LOAD]:
                timed, column = named[LOAD][0]
                raise HeatcastError(
                    f"{timed.table.name}: {column.label} has no values. Check the meter and the export."
                )
            self._take_only_column_as_load()
        if not self._has(OUTDOOR):
            self._take_only_column_as_temperature(LOAD in quantities)
        if SUN in quantities and not self._has(SUN):
            self._take_cloud_cover()
        by_table: dict[Timed, list[Found]] = {timed: [] for timed in self._tables}
        for part in self._found:
            by_table[part.timed].append(part)
        return [part for timed, parts in by_table.items() for part in account_for(timed, parts, self._notes)]

    def _has(self, quantity: str) -> bool:
        return quantity in self._elsewhere or any(found.quantity == quantity for found in self._found)

    def _free(self, timed: Timed) -> list[Column]:
        return [
            column
            for column in self._numeric[timed]
            if column not in self._taken and not (is_identity(column) or is_status(column))
        ]

    def _named(self, quantity: str, required: bool) -> list[_Place]:
        by_name: dict[str, list[_Place]] = {}
        for timed in self._tables:
            if quantity == LOAD and timed.table.load_number:
                by_name.setdefault("", []).extend(
                    (timed, c) for c in timed.others if c.number == timed.table.load_number
                )
                continue
            for wanted in timed.options.named_columns(quantity):
                if wanted != LEAVE_OUT:
                    column = timed.table.find(wanted)
                    by_name.setdefault(wanted, []).extend([(timed, column)] if column else [])
        for wanted, places in by_name.items():
            if wanted.isdigit():  # a number is meant for the files without a header, if there are any
                places[:] = [place for place in places if not place[0].table.has_header] or places
            if required and not places and quantity not in self._elsewhere:
                columns = listed([column for timed in self._tables for column in timed.table.columns])
                raise HeatcastError(
                    f"There is no column {shown(wanted)} with values. Give {flag(quantity, 'column')} one of {columns}."
                )
        return list(dict.fromkeys(place for places in by_name.values() for place in places))

    def _look_for(self, quantity: str, tables: list[Timed]) -> None:
        scores = {
            (timed, column): likeness(quantity, column.words, stated_units(column, timed.table))
            for timed in tables
            for column in self._free(timed)
        }
        best = max(scores.values(), default=0)
        candidates = [place for place, score in scores.items() if score == best > 0]
        if len(candidates) == 1:
            self._take(quantity, *candidates[0], sure=quantity != OUTDOOR or best == 2)
        elif candidates:
            columns = [column for _, column in candidates]
            what = f"{tables[0].table.name} has several likely {CSV_COLUMNS[quantity]} columns: {listed(columns)}."
            if quantity == LOAD:
                raise Question(
                    f"{what} Choose one with --load-column, or repeat it to add up tariffs. "
                    "If each is a site, give --all-sites.",
                    "--load-column",
                    columns[0].name or str(columns[0].number),
                )
            self._notes.append(f"{what} All are left out; choose one with {flag(quantity, 'column')}.")

    def _outdoor_among(self, places: list[_Place]) -> list[_Place]:
        """Of bare columns in several files, those that are the weather and not the load."""
        values = [self._numbers(*place) for place in places]
        clear = [p for p, v in zip(places, values, strict=True) if is_bare_outdoor(p[0].table.name, v)]
        if clear or len(places) != 2 or self._has(OUTDOOR):
            return clear if len(clear) < len(places) else []
        (one, _), (other, column) = places
        shared = np.isin(one.times_s, other.times_s)
        if shared.mean() < 0.5 or np.isin(values[0][shared], values[1]).all():
            return []  # two parts of one meter's history
        possible = [place for place, own in zip(places, values, strict=True) if could_be_outdoors(own)]
        if len(possible) == 2:
            raise Question(
                f"{one.table.name} and {other.table.name} do not say which is the load and which the temperature. "
                f"Name the temperature's file and column: --for-file FILE '--temperature-column {column.number}'.",
                "--temperature-column",
                str(column.number),
                other.table.file,
            )
        return possible

    def _take_only_column_as_load(self) -> None:
        places = []
        for timed in self._tables:
            free = [c for c in self._free(timed) if not stated_units(c, timed.table)]
            free = [c for c in free if not c.only_text or words.VALUE.search(c.words)]
            if (
                len(free) == 1
                and not words.NOT_LOAD.search(free[0].words)
                and LOAD not in timed.options.columns
            ):
                places.append((timed, free[0]))
        outdoor = self._outdoor_among(places) if len(places) > 1 else []
        for timed, column in places:
            if (timed, column) not in outdoor:
                self._take(LOAD, timed, column, sure=False)
            elif OUTDOOR not in timed.options.columns:
                self._take(OUTDOOR, timed, column, sure=False)
        if not self._has(LOAD):
            numeric = [column for columns in self._numeric.values() for column in columns]
            text = (
                f"No column is clearly the load{f', among {listed(numeric)}' if numeric else ': none holds numbers'}. "
                "Name it with --load-column, and its unit with --load-unit."
            )
            if free := [column for timed in self._tables for column in self._free(timed)]:
                raise Question(
                    text, "--load-column", free[0].name or str(free[0].number), placeholder="COLUMN"
                )
            raise HeatcastError(text)

    def _take_only_column_as_temperature(self, say_so: bool) -> None:
        tables = [timed for timed in self._tables if OUTDOOR not in timed.options.columns]
        for timed in tables:
            free = self._free(timed)
            if (
                len(free) == 1
                and not self._taken.intersection(self._numeric[timed])
                and (not free[0].name or words.VALUE.search(free[0].words))
                and not any(unit.dimension != "temperature" for unit in stated_units(free[0], timed.table))
                and is_bare_outdoor(timed.table.name, self._numbers(timed, free[0]))
            ):
                self._take(OUTDOOR, timed, free[0], sure=False)
        if say_so and tables and not self._has(OUTDOOR):
            self._notes.append(
                "No column is clearly the outdoor temperature, so it is left out. Name one with "
                "--temperature-column, add a weather file, or give --latitude and --longitude."
            )

    def _take_cloud_cover(self) -> None:
        for timed in self._tables:
            columns = [column for column in self._free(timed) if is_cloud_cover(column)]
            if len(columns) != 1 or SUN in timed.options.columns:
                continue
            if (percent := as_percent(columns[0], self._numbers(timed, columns[0]))) is not None:
                rows, place = Rows.of(timed, percent), place_of(self._timezone)
                self._found.append(Found(SUN, timed, columns[0], _CLOUD_COVER, rows, False, place))

    def _numbers(self, timed: Timed, column: Column, notes: list[str] | None = None) -> Floats:
        return read_numbers(
            column, timed.table, self._numeric[timed], timed.options, [] if notes is None else notes
        )

    def _take(self, quantity: str, timed: Timed, column: Column, sure: bool) -> None:
        values = self._numbers(timed, column, self._notes)
        measure = Measure(quantity, timed, column, sure, self._timezone, self._notes)
        if not np.isfinite(values).any() or not (converted := measure.converted(values)):
            return
        (unit, values), as_given = converted, measure.as_given
        if quantity == OUTDOOR and not sure and not could_be_outdoors(values) and not as_given:
            return
        self._taken.add(column)
        self._found.append(Found(quantity, timed, column, unit, Rows.of(timed, values), as_given))
