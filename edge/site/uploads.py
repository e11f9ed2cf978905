"""Builds a site's uploads from its store, resuming from what the centre has confirmed."""

import os
from collections.abc import Sequence

import numpy as np

from edge.core.quantities import WEATHER_QUANTITIES
from edge.core.reasons import Code, Reason
from edge.core.series import Series
from edge.core.times import DAY_S, format_time, parse_time
from edge.forecasting.methods import RUNNABLE
from edge.protocol.bundle import FORMAT_VERSION
from edge.protocol.fleet_messages import (
    END_OF_TIME_S,
    LONGEST_LIST,
    LONGEST_TEXT,
    Item,
    Kind,
    Receipt,
    Report,
    Upload,
    compact,
)
from edge.site.centre_commands import ORDERS, TakenOrders, highest_serial
from edge.site.inheritance import wants_history
from edge.site.live_site import LiveSite
from edge.site.rollout import Rollout
from edge.store.changes import changes_after, last_revision
from edge.store.facts import UploadProgress
from edge.store.recorded_forecasts import recorded_forecasts
from edge.store.site_store import SiteStore
from edge.store.steps import Layer, read_layer, read_layers
from firmware_config.settings import Fleet

_FAULTS = (Code.UNFAMILIAR_LOAD, Code.SENSOR_DISAGREES)  # the doubts that stay until a person acts
_MOST_ITEMS, _BYTES_PER_VALUE = 200, 4


def progress(store: SiteStore) -> UploadProgress:
    found = store.fact(UploadProgress)
    if not found.origin or found.confirmed > last_revision(store):  # the list of changes was damaged
        store.put_fact(found := UploadProgress(origin=os.urandom(6).hex()))
    return found


def take_receipt(store: SiteStore, receipt: Receipt, now_s: float) -> bool:
    """False if it is for another store. It may confirm less than before, if the centre has lost data."""
    found = progress(store)
    if receipt.origin != found.origin or not 0 <= receipt.confirmed <= last_revision(store):
        return False
    store.put_fact(UploadProgress(found.origin, receipt.confirmed, format_time(now_s)))
    return True


def next_upload(live: LiveSite, report: Report, room_bytes: int) -> Upload:
    """Items are added until their values, before compression, fill the room."""
    store, found = live.store, progress(live.store)
    until, values = found.confirmed, 0
    items: list[Item] = []
    for revision, kind, time_s in changes_after(store, until, _MOST_ITEMS):
        if values * _BYTES_PER_VALUE >= room_bytes:
            break
        until = revision
        for item in _items(store, kind, time_s) if 0 <= time_s < END_OF_TIME_S else ():
            items.append(item)
            values += len(item.series) * len(item.series.columns)
    latest = None
    if last := live.last_forecast:
        latest = Series(last.issued_s, store.step_s, {"load_kw": np.round(last.columns["load_kw"], 4)})
    return Upload(found.origin, found.confirmed, until, report, items, latest)


def _items(store: SiteStore, kind: int, time_s: int) -> list[Item]:
    if kind == Kind.FORECAST:
        found = recorded_forecasts(store, time_s, time_s + 1)
        return [Item(Kind.FORECAST, compact(Kind.FORECAST, each.series), each.model) for each in found]
    day = read_layers(store, time_s, time_s + DAY_S)
    expected = read_layer(store, Layer.EXPECTED, time_s, time_s + DAY_S)
    past = np.flatnonzero(np.isfinite(day["load_kw"])).max(initial=-1) + 1
    for name in WEATHER_QUANTITIES:
        if not day.has(name):  # with no sensor, the last forecast of each step is all that is known
            day[name][:past] = expected[name][:past]
    return [Item(Kind.DAY, compact(Kind.DAY, day))]


def _printable(texts: Sequence[Reason | str | None]) -> list[str]:
    return ["".join(filter(str.isprintable, str(text)))[:LONGEST_TEXT] for text in texts if text]


def report_of(live: LiveSite, fleet: Fleet, refused: list[str], refusal: str | None) -> Report:
    store, site, model = live.store, live.settings, live.model
    rollout, accuracy, described = store.fact(Rollout), live.summary.accuracy, model.forecaster.site
    until = live.summary.weather_until
    doubts = [
        each for each in (live.last_forecast.reasons if live.last_forecast else ()) if each.code in _FAULTS
    ]
    return Report(
        site=site.id,
        timezone=site.timezone,
        step_s=site.step_s,
        horizon_s=described.model_horizon_s,
        full_horizon_s=described.horizon_s if described.later_steps else None,
        weather_until_s=parse_time(until) if described.later_steps and until else None,
        closed_days=sorted(day.toordinal() for day in site.closed_dates())[-LONGEST_LIST:],
        excluded_s=[list(span_s) for span_s in store.exclusions()[-LONGEST_LIST:]],
        trusted_keys=list(fleet.trusted_keys),
        model=model.name,
        method=model.bundle.method if model.bundle and not model.bundle.is_shared else None,
        serial=model.bundle.serial if model.bundle else None,
        highest_serial=highest_serial(live),
        last_command=rollout.last_command,
        can_go_back=rollout.can_go_back,
        switched_s=rollout.switched_s,
        issued_s=live.issued_s,
        newest_load_s=live.newest_load_s,
        rmse_kw=accuracy.rmse_kw if accuracy else None,
        rmse_over_yesterday=accuracy.rmse_over_yesterday if accuracy else None,
        faults=_printable([*live.summary.faults, *doubts, *live.gateway_reasons, model.trouble]),
        refused=refused,
        notes=_printable([rollout.note, refusal]),
        quality=live.last_forecast.quality.value if live.last_forecast else None,
        doubted_s=model.forecaster.doubted_s,
        runnable=list(RUNNABLE),
        bundle_version=FORMAT_VERSION,
        takes_pieces=True,
        wants_history=wants_history(store),
        subjects=list(ORDERS),
        last_orders=[store.fact(TakenOrders).numbers.get(subject, 0) for subject in ORDERS],
    )
