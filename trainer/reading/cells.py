"""A CSV, Excel or Parquet file to columns of text.

Numbers that the file stores as numbers are written with an exponent (`1.234e0`), which no convention for
decimal and thousands marks can misread.
"""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from firmware_config.errors import HeatcastError

MAX_FILE_BYTES = 1_000_000_000
MAX_ROWS = 20_000_000
MAX_COLUMNS = 2000
HEAD_ROWS = 600  # in which the table must begin

Texts: TypeAlias = Any  # an Arrow array of strings, without nulls

_MAX_LINE_BYTES = 1_000_000
_BATCH_ROWS = 50_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Sheet:
    """Every row of a file or worksheet, titles and headers too. `separator` is empty unless it was text."""

    name: str
    columns: list[Texts]
    separator: str = ""


def read_sheets(path: Path, wanted_sheet: str | None) -> list[Sheet]:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise _too_large(path.name)
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise HeatcastError(f"Cannot read {path}: {error.strerror}. Check the file's name.") from None
    if len(data) > MAX_FILE_BYTES:
        raise _too_large(path.name)
    if data.startswith(b"PK\x03\x04"):
        return _excel(path.name, data, wanted_sheet)
    if data.startswith(b"PAR1"):
        return [_parquet(path.name, data)]
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise HeatcastError(f"{path.name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    return [_delimited(path.name, _as_utf8(path.name, data))]


def _too_large(name: str) -> HeatcastError:
    return HeatcastError(
        f"{name} is too large: the limits are {MAX_FILE_BYTES // 10**6} MB, {MAX_ROWS:,} rows and "
        f"{MAX_COLUMNS} columns. Export a shorter period or fewer columns."
    )


def _as_utf8(name: str, data: bytes) -> bytes:
    """With plain line ends. A code page matters only to the header, whose accents are ignored anyway."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if not encoding and max(even, odd) > len(data[:2000]) / 4:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    if encoding:
        data = data.decode(encoding, errors="replace").encode()
    elif not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            data = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace").encode()
    data = data.replace(codecs.BOM_UTF8, b"").rstrip(b"\0\x1a")
    if not data.strip():
        raise HeatcastError(f"{name} is empty. Export it again.")
    if data[:4096].count(0) > 4 or data.lstrip()[:1] == b"<" or re.match(rb'\s*(\[\s*)?\{\s*"', data[:100]):
        raise HeatcastError(f"{name} is not a CSV, TSV, Excel (.xlsx) or Parquet file. Save it as one.")
    data = data.replace(b"\0", b"")  # as a logger leaves after a power cut
    return re.sub(rb"\r+\n?", b"\n", data) if b"\r" in data else data


def _separator(lines: Sequence[str]) -> str:
    """A comma comes last, since it may also be the decimal mark."""
    rows = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in lines if len(re.findall(r"\d", line)) >= 5]
    rows = rows[len(rows) // 2 :]
    for separator in ";|\t,":
        if sum(separator in row for row in rows) > len(rows) / 2:
            return separator
    return " "


def _delimited(name: str, data: bytes) -> Sheet:
    head = [line.decode(errors="replace") for line in islice(io.BytesIO(data), HEAD_ROWS)]
    if max(map(len, head)) > _MAX_LINE_BYTES or data.count(b"\n") > MAX_ROWS:
        raise _too_large(name)
    separator = _separator(head)

    def rows(lines: Iterable[str]) -> Iterable[list[str]]:
        return csv.reader(lines, delimiter=separator, skipinitialspace=True)

    try:
        # Titles are ragged, and the rest seldom is: Arrow reads that many times faster.
        body = data[len("".join(head).encode()) :]
        if body and separator != " " and not sum(line.count('"') for line in head) % 2:
            columns = _columns(name, rows(head))
            if rest := _rectangle(body, separator, len(next(iter(rows(head[-1:]))))):
                blank = pa.repeat("", len(rest[0]))
                pairs = zip_longest(columns, rest, fillvalue=blank)
                return Sheet(name, [_trimmed(pa.concat_arrays(pair)) for pair in pairs], separator)
        columns = _columns(name, rows(io.TextIOWrapper(io.BytesIO(data), "utf-8")))
    except csv.Error:
        raise HeatcastError(f'{name} has a quotation mark (") that is never closed. Remove it.') from None
    if any(pc.any(pc.match_substring_regex(column, r"(\n.*\d{4}.*\d.*\d){2}")).as_py() for column in columns):
        raise HeatcastError(f'{name} has rows inside a quotation mark ("). Remove the stray mark.')
    return Sheet(name, [_trimmed(column) for column in columns], separator)


def _rectangle(body: bytes, separator: str, width: int) -> list[Texts] | None:
    names = [str(number) for number in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    whole = names and table.num_rows == body.count(b"\n") + (not body.endswith(b"\n"))
    return [column.combine_chunks() for column in table.columns] if whole else None


def _columns(name: str, rows: Iterable[Sequence[str]]) -> list[Texts]:
    batches: list[tuple[int, list[Texts]]] = []
    remaining = iter(rows)
    while batch := list(islice(remaining, _BATCH_ROWS)):
        if max(map(len, batch)) > MAX_COLUMNS or len(batches) * _BATCH_ROWS > MAX_ROWS:
            raise _too_large(name)
        batches.append(
            (len(batch), [pa.array(cells, pa.string()) for cells in zip_longest(*batch, fillvalue="")])
        )
    return [
        pa.concat_arrays(
            [arrays[at] if at < len(arrays) else pa.repeat("", count) for count, arrays in batches]
        )
        for at in range(max((len(arrays) for _, arrays in batches), default=0))
    ]


def _trimmed(texts: Texts) -> Texts:
    """Also drops the marks with which spreadsheets force a cell to be text."""
    return pc.utf8_trim(texts, " \t\n\u00a0\u202f\u200b\u200e\u200f\"'=")


def _excel_text(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value) + "e0" * ("e" not in repr(value))
    if isinstance(value, datetime):  # stored as a fraction of a day, so a little off
        return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "" if value is None else str(value)


def _excel(name: str, data: bytes, wanted: str | None) -> list[Sheet]:
    import openpyxl

    sheets = []
    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_FILE_BYTES:
            raise _too_large(name)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for page in book.worksheets:
                if wanted is None or page.title.casefold() == wanted.casefold():
                    page.reset_dimensions()  # exporters often state them wrongly
                    rows = ([_excel_text(cell) for cell in row] for row in page.iter_rows(values_only=True))
                    label = f"{name} [{page.title}]" if len(book.worksheets) > 1 else name
                    sheets.append(Sheet(label, [_trimmed(column) for column in _columns(name, rows)]))
    except HeatcastError:
        raise
    except Exception:  # openpyxl raises whatever its zip and XML readers do
        raise HeatcastError(
            f"{name} is damaged, or no .xlsx workbook. Unpack it, or save it as CSV."
        ) from None
    if not sheets:
        raise HeatcastError(
            f"{name} has no sheet {wanted!r}. Give --sheet one of {', '.join(book.sheetnames)}."
        )
    return sheets


def _parquet(name: str, data: bytes) -> Sheet:
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(pa.BufferReader(data))
        rows, width = file.metadata.num_rows, file.metadata.num_columns
        if rows > MAX_ROWS or width > MAX_COLUMNS or rows * width > MAX_FILE_BYTES / 8:
            raise _too_large(name)
        table = file.read()
        columns = []
        for header, column in zip(table.column_names, table.columns, strict=True):
            if pa.types.is_nested(column.type):
                continue
            if pa.types.is_timestamp(column.type) and column.type.tz:
                column = column.cast(pa.timestamp(column.type.unit, "UTC"))
            texts = column.cast(pa.string()).fill_null("").combine_chunks()
            if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
                texts = pc.replace_substring_regex(texts, r"^(-?\d+\.\d+)$", r"\1e0")
            columns.append(_trimmed(pa.concat_arrays([pa.array([header]), texts])))
    except (pa.ArrowException, OSError):
        raise HeatcastError(f"{name} is a damaged Parquet file. Export it again.") from None
    return Sheet(name, columns)
