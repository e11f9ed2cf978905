"""What a gateway and the centre send each other. docs/formats.md describes it. Reading trusts nothing."""

import hashlib
import json
import zlib
from dataclasses import asdict, dataclass, fields, replace
from enum import IntEnum
from types import GenericAlias
from typing import Any, TypeVar, get_args, get_origin

import numpy as np

from edge.core.quantities import EXPECTED_QUANTITIES
from edge.core.reasons import Code
from edge.core.series import HISTORY_COLUMNS, Series
from edge.core.times import DAY_S
from edge.forecasting.site import Site
from firmware_config.errors import HeatcastError

SCHEMA_VERSION = 1
LARGEST_UPLOAD_BYTES = 1_000_000  # packed or unpacked
LARGEST_COMMAND_BYTES = 4096
LONGEST_TEXT, LONGEST_LIST = 300, 4000
END_OF_TIME_S = 2**33
_T = TypeVar("_T")


class Kind(IntEnum):
    """Of an uploaded item. Stored and sent, so the numbers never change."""

    DAY = 0  # a UTC day of history
    FORECAST = 1


COLUMNS_OF = {Kind.DAY: HISTORY_COLUMNS, Kind.FORECAST: ("load_kw", *EXPECTED_QUANTITIES)}


class MessageError(HeatcastError):
    """A message that is malformed, or must not be obeyed."""


def up_topic(site_id: str) -> str:
    return f"heatcast/{site_id}/fleet/up"


def down_topic(site_id: str, name: str) -> str:
    """`name` is `receipt`, `bundle`, `command`, `offer` or `piece`."""
    return f"heatcast/{site_id}/fleet/down/{name}"


def digest(payload: bytes) -> str:
    return hashlib.sha256(payload).hexdigest()[:16]


def fault_code(fault: str) -> str:
    """A fault is spelled `code: detail`. A gateway also sends bare sentences about its model, which are `other`."""
    code = fault.partition(":")[0]
    return code if code.isascii() and code.isidentifier() and len(code) <= 40 else "other"


@dataclass(frozen=True)
class Report:
    """A site as its gateway sees it. Every upload carries one."""

    site: str
    timezone: str
    step_s: int
    horizon_s: int  # the model's own, which is never more than a centre of release 1.0 accepts
    closed_days: list[int]  # as `date.toordinal`
    excluded_s: list[list[int]]
    trusted_keys: list[str]
    model: str
    method: str | None  # of the site's own model; None if it has none
    serial: int | None  # None for a cold start
    highest_serial: int
    last_command: int
    can_go_back: bool
    switched_s: int
    issued_s: int | None
    newest_load_s: int | None
    rmse_kw: float | None
    rmse_over_yesterday: float | None
    faults: list[str]
    refused: list[str]  # digests of what need not be sent again
    notes: list[str]
    quality: str | None = None  # of the latest forecast; release 1.0 does not say
    doubted_s: list[list[int]] | None = None  # load that its forecaster took for a fault
    runnable: list[str] | None = None  # the methods whose bundles it reads; release 1.0 does not say
    full_horizon_s: int | None = None  # of its forecasts, where they reach beyond `horizon_s`
    weather_until_s: int | None = None  # the end of its weather forecast; told only with a full horizon
    takes_pieces: bool | None = None  # release 1.0 takes a bundle only whole
    subjects: list[str] | None = None  # of the orders that it understands
    last_orders: list[int] | None = None  # for each subject, the number of the last one taken, or 0
    wants_history: bool | None = None  # it is new, and has not had that of a gateway before it
    bundle_version: int | None = None  # the newest that it reads; release 1.0 reads 1

    def has_fault(self, code: Code) -> bool:
        """Faults travel as text, since a gateway may know codes that its centre does not."""
        return code in map(fault_code, self.faults)


@dataclass(frozen=True)
class Item:
    kind: Kind
    series: Series
    model: str = ""  # of a forecast


@dataclass(frozen=True)
class Upload:
    """The items whose revisions lie in (after, until], in the numbering of the store called `origin`."""

    origin: str
    after: int
    until: int
    report: Report
    items: list[Item]
    forecast: Series | None = None  # the latest


@dataclass(frozen=True)
class Receipt:
    origin: str
    confirmed: int


def _fits(value: Any, kind: Any) -> bool:
    if get_origin(kind) is dict:  # whoever knows its keys checks it
        return isinstance(value, dict)
    if isinstance(kind, GenericAlias):
        inner = get_args(kind)[0]
        return isinstance(value, list) and len(value) <= LONGEST_LIST and all(_fits(v, inner) for v in value)
    if alternatives := get_args(kind):
        return any(_fits(value, each) for each in alternatives)
    if type(value) is not kind:
        return False
    if isinstance(value, str):
        return len(value) <= LONGEST_TEXT and value.isprintable()
    return value is None or abs(value) < 2**63


def checked(kind: type[_T], document: Any) -> _T:
    """A dataclass of plain values from JSON, each of its declared type. Other keys are passed over."""
    described: Any = kind
    for field in fields(described):
        if not isinstance(document, dict) or not _fits(document.get(field.name), field.type):
            raise MessageError(f"Its {field.name} is missing or malformed.")
    return kind(**{field.name: document.get(field.name) for field in fields(described)})


def to_json(document: dict[str, Any]) -> bytes:
    return json.dumps({"schema": SCHEMA_VERSION, **document}, separators=(",", ":"), allow_nan=False).encode()


def from_json(payload: bytes, largest_bytes: int = LARGEST_COMMAND_BYTES) -> dict[str, Any]:
    try:
        document = json.loads(payload) if len(payload) <= largest_bytes else None
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or "schema" not in document:
        raise MessageError("It is too large, or not a message of Heatcast's.")
    if document["schema"] != SCHEMA_VERSION:
        raise MessageError(f"It has schema {document['schema']!a:.20}. Upgrade Heatcast.")
    return document


def column_bytes(series: Series) -> bytes:
    with np.errstate(over="ignore"):
        return b"".join(values.astype("<f4").tobytes() for values in series.columns.values())


def series_from(data: bytes, start_s: int, step_s: int, names: list[str]) -> Series:
    values = np.frombuffer(data, "<f4").reshape(len(names), -1)
    values = np.where(np.isfinite(values), values, np.nan)
    return Series(start_s, step_s, dict(zip(names, values, strict=True)))


@dataclass(frozen=True)
class _Head:
    origin: str
    after: int
    until: int
    has_forecast: bool


@dataclass(frozen=True)
class _LaterDays:
    """Of the latest forecast. Not in its item: a centre of release 1.0 refuses one of more than 48 h."""

    later_kw: list[float] | None


@dataclass(frozen=True)
class _Entry:
    kind: int
    start_s: int
    steps: int
    columns: list[str]
    model: str
    delay_s: list[int] | None  # not among the columns: a centre of release 1.0 refuses unknown ones


def _entry_and_bytes(item: Item) -> tuple[_Entry, bytes]:
    series, columns = item.series, dict(item.series.columns)
    delays_s = (
        np.nan_to_num(columns.pop("delay_s")).astype(np.int64).tolist() if "delay_s" in columns else None
    )
    entry = _Entry(item.kind, series.start_s, len(series), list(columns), item.model, delays_s)
    return entry, column_bytes(replace(series, columns=columns))


def pack_upload(upload: Upload) -> bytes:
    items, later = list(upload.items), {}
    if forecast := upload.forecast:
        if later_kw := forecast["load_kw"][upload.report.horizon_s // forecast.step_s :].tolist():
            forecast = forecast.between(forecast.start_s, forecast.start_s + upload.report.horizon_s)
            later = vars(_LaterDays(later_kw))
        items.append(Item(Kind.FORECAST, forecast))
    packed = [_entry_and_bytes(item) for item in items]
    head = asdict(_Head(upload.origin, upload.after, upload.until, bool(upload.forecast))) | later
    text = to_json(head | {"report": vars(upload.report), "items": [vars(entry) for entry, _ in packed]})
    return zlib.compress(b"".join([text, b"\n", *(data for _, data in packed)]))


def unpack_upload(payload: bytes, largest_bytes: int = LARGEST_UPLOAD_BYTES) -> Upload:
    try:
        inflater = zlib.decompressobj()
        text, _, data = inflater.decompress(payload, largest_bytes).partition(b"\n")
        if not inflater.eof:
            raise MessageError("It is cut short, or too large.")
        document = from_json(text, largest_bytes)
        head, report = checked(_Head, document), checked(Report, document.get("report"))
        _check_report(report)
        items, offset = [], 0
        for entry in (checked(_Entry, each) for each in document["items"]):
            end = offset + 4 * entry.steps * len(entry.columns)
            items.append(_item(entry, data[offset:end], report.step_s))
            offset = end
        if offset != len(data) or not head.origin or not 0 <= head.after <= head.until:
            raise MessageError("Its parts do not add up.")
        forecast = items.pop().series if head.has_forecast else None
        if forecast and (later_kw := checked(_LaterDays, document).later_kw):
            forecast = replace(forecast, columns={"load_kw": np.append(forecast["load_kw"], later_kw)})
    except (zlib.error, ValueError, LookupError, TypeError) as error:
        raise MessageError(f"It is not an upload ({type(error).__name__}).") from None
    return Upload(head.origin, head.after, head.until, report, items, forecast)


def _check_report(report: Report) -> None:
    Site(report.site, report.timezone, report.step_s, report.horizon_s).reaching(report.full_horizon_s or 0)
    times_s = (report.switched_s, report.issued_s or 0, report.newest_load_s or 0)
    if not (
        all(len(span_s) == 2 for span_s in (*report.excluded_s, *(report.doubted_s or ())))
        and all(0 < day < 3_000_000 for day in report.closed_days)
        and all(0 <= time_s < END_OF_TIME_S for time_s in times_s)
    ):
        raise MessageError("Its report has an impossible date.")


def _item(entry: _Entry, data: bytes, step_s: int) -> Item:
    kind = Kind(entry.kind)
    grid_s, longest_s = (DAY_S, DAY_S) if kind is Kind.DAY else (step_s, 2 * DAY_S)
    series = series_from(data, entry.start_s, step_s, entry.columns)
    if not (
        0 <= entry.start_s < END_OF_TIME_S
        and entry.start_s % grid_s == 0
        and 0 < entry.steps == len(series) <= longest_s // step_s
        and set(entry.columns) <= set(COLUMNS_OF[kind])
        and len(series.columns) == len(entry.columns)
    ):
        raise MessageError("One of its items is off the grid, or has unknown columns.")
    if entry.delay_s is not None:
        delays_s = np.array(entry.delay_s, float)
        if len(delays_s) != len(series) or not ((delays_s >= 0) & (delays_s < END_OF_TIME_S)).all():
            raise MessageError("One of its items has impossible delays.")
        series = replace(series, columns={**series.columns, "delay_s": delays_s})
    return Item(kind, series, entry.model)


def compact(kind: Kind, series: Series) -> Series:
    """With only the columns that are sent and hold something."""
    names = [name for name in COLUMNS_OF[kind] if name == "load_kw" or series.has(name)]
    kept = {
        name: series[name] for name in names if name not in ("mark", "delay_s") or np.nanmax(series[name]) > 0
    }
    return Series(series.start_s, series.step_s, kept)
