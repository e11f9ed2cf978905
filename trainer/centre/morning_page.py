"""`fleet report`: one page for the morning. Long tables are folded, so that it stays quick with thousands of sites."""

import math
import sqlite3
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from statistics import mode
from zoneinfo import ZoneInfo

from edge.core.times import DAY_S, duration
from edge.protocol.fleet_messages import fault_code
from trainer.centre.changes.finding import Finding, Verdict
from trainer.centre.changes.stored_changes import read_changes
from trainer.centre.fault_advice import advice_on
from trainer.centre.fleet_health import FleetHealth, SiteHealth, fleet_health
from trainer.centre.gate import Outcome
from trainer.centre.gateway_presence import GatewayState
from trainer.centre.morning_forecast import forecast_blocks
from trainer.report.page import (
    Content,
    Html,
    Ranked,
    Tone,
    badge,
    banner,
    bullets,
    card,
    joined,
    link,
    note,
    page,
    table,
    tag,
    tiles,
)
from trainer.report.wording import amount, spelled_date

_SHOWN_ROWS = 20
_Rows = Sequence[Sequence[Content | Ranked]]
_TONES: dict[GatewayState, Tone] = {
    GatewayState.ONLINE: "good",
    GatewayState.ON_TIME: "good",
    GatewayState.OFFLINE: "bad",
    GatewayState.OVERDUE: "bad",
    GatewayState.UNKNOWN: "fair",
    GatewayState.NONE: "neutral",
}
_OUTCOMES = {
    Outcome.SHIPPED: "got a better model",
    Outcome.HELD: "keep their model",
    Outcome.WAITING: "need more data",
    Outcome.FAILED: "could not be trained",
}


def morning_page(db: sqlite3.Connection, now_s: float) -> str:
    health = fleet_health(db, now_s)
    zone = ZoneInfo(mode(each.site.timezone for each in health.sites) if health.sites else "UTC")
    parts = {
        "forecast": ("The network's forecast", forecast_blocks(db, now_s, zone)),
        "visits": ("Who needs a visit", _visits(health)),
        "changes": ("Substations that changed", _changes(read_changes(db))),
        "night": ("Last night", _night(health)),
        "sites": ("All sites", _all_sites(health)),
    }
    now = datetime.fromtimestamp(now_s, zone)
    opening = [
        _headline(health),
        bullets(map(_with_commands, health.faults)) if health.faults else "",
        tag("nav", *(link(title, anchor) for anchor, (title, _) in parts.items())),
    ]
    cards = [card(title, "", *blocks, wide=True, anchor=anchor) for anchor, (title, blocks) in parts.items()]
    return page(f"Heatcast fleet, {spelled_date(now.date())} at {now:%H:%M} ({zone})", opening, cards)


def _with_commands(text: str) -> Html:
    return joined(tag("code", part) if place % 2 else part for place, part in enumerate(text.split("`")))


def _headline(health: FleetHealth) -> Html:
    states = Counter(each.gateway for each in health.sites)
    counts = ", ".join(f"{states[state]:,} {state.label}" for state in GatewayState if states[state])
    rest = f"Gateways: {counts}." if counts else "No site has enrolled yet."
    if health.faults and not health.collector.is_listening:
        return banner(
            "The centre cannot hear its gateways.", f"This page shows the last that was known. {rest}", "bad"
        )
    if troubled := len(health.troubled):
        verb = "needs" if troubled == 1 else "need"
        return banner(f"{troubled:,} of {len(health.sites):,} sites {verb} a person.", rest, "bad")
    if health.faults:
        return banner("The centre needs a person.", rest, "fair")
    return banner("No fault is known.", rest, "fair" if states[GatewayState.UNKNOWN] else "good")


def _prose(header: Sequence[str], rows: _Rows) -> Html:
    """A table of sentences. Its first rows show, and the rest when they are asked for."""
    shown, rest = rows[:_SHOWN_ROWS], rows[_SHOWN_ROWS:]
    folded = tag("details", tag("summary", f"{len(rest):,} more"), table(header, rest)) if rest else ""
    return tag("div", table(header, shown), folded, css_class="prose") if rows else joined([])


def _visits(health: FleetHealth) -> list[Content]:
    if not (troubled := health.troubled):
        return [tag("p", "Nobody, as far as is known.")]
    codes = Counter(code for each in troubled for code in dict.fromkeys(map(fault_code, each.faults)))
    causes: _Rows = [
        [code, f"{count:,}", _with_commands(advice_on(code))] for code, count in codes.most_common()
    ]
    sites: _Rows = [[each.site.id, joined(tag("div", fault) for fault in each.faults)] for each in troubled]
    return [
        _prose(["Cause", "Sites", "What to do"], causes),
        tag("h3", "Site by site"),
        note("Gateways that have been missing longest come first. The times are in UTC."),
        _prose(["Site", "Why"], sites),
    ]


def _changes(findings: Sequence[Finding]) -> list[Content]:
    if not findings:
        return [tag("p", "They have not been looked for yet. The nightly retraining does that.")]
    counts = Counter(each.verdict for each in findings)
    rows = [
        [each.site, amount(each.change.excess_kwh, "kWh"), each.detail] for each in findings if each.change
    ]
    summary = (
        f"Up to {spelled_date(max(each.until for each in findings))}: {counts[Verdict.CHANGED]:,} changed, "
        f"{counts[Verdict.UNCHANGED]:,} unchanged, and {counts[Verdict.CANT_TELL]:,} that cannot be judged."
    )
    return [
        tag("p", summary),
        _prose(["Site", "Beyond what was expected", "What it looks like"], rows),
    ]


def _night(health: FleetHealth) -> list[Content]:
    decided = [(each.site.id, each.decision) for each in health.sites if each.decision]
    if not decided:
        return [
            tag("p", _with_commands("No retraining has run yet. Run `heatcast fleet retrain` every night."))
        ]
    ages_s = [health.now_s - datetime.fromisoformat(decision["time"]).timestamp() for _, decision in decided]
    recent = [pair for pair, age_s in zip(decided, ages_s, strict=True) if age_s <= DAY_S]
    if not recent:
        idle = (
            f" The last decision was {duration(min(ages_s))} ago. Check that `heatcast fleet retrain` runs."
        )
        return [tag("p", badge("Nothing was retrained.", "fair"), _with_commands(idle))]
    counts = Counter(decision["outcome"] for _, decision in recent)
    rows = [
        [site_id, outcome.value, decision["reason"]]
        for outcome in (Outcome.FAILED, Outcome.SHIPPED)
        for site_id, decision in recent
        if decision["outcome"] == outcome
    ]
    undelivered = sum("bundle" in each.waiting for each in health.sites)
    notes = [
        [s.site.id, " ".join(s.site.report.notes)]
        for s in health.sites
        if s.site.report and s.site.report.notes
    ]
    return [
        note(
            f"The decisions of the last 24 hours. Models that have not reached their gateways yet: {undelivered:,}."
        ),
        tiles(
            (outcome.capitalize(), f"{counts[outcome]:,}", remark) for outcome, remark in _OUTCOMES.items()
        ),
        _prose(["Site", "Outcome", "Why"], rows),
        tag("h3", "What gateways say of their models") if notes else "",
        _prose(["Site", "Note"], notes),
    ]


def _site_row(health: SiteHealth, now_s: float) -> list[Content | Ranked]:
    site, report, ratio = health.site, health.site.report, health.rmse_over_yesterday
    age_s = max(0, now_s - site.seen_s) if site.seen_s else math.nan
    return [
        site.id,
        badge(health.gateway.label, _TONES[health.gateway]),
        Ranked(f"{duration(age_s)} ago" if site.seen_s else "never", age_s),
        health.quality or "-",
        report.model if report else "-",
        Ranked("-", math.nan) if ratio is None else Ranked(f"{ratio:.2f}", ratio),
        health.decision["outcome"] if health.decision else "-",
    ]


def _all_sites(health: FleetHealth) -> list[Content]:
    header = ["Site", "Gateway", "Last upload", "Forecast", "Model", "Error / yesterday's", "Last decision"]
    whole = table(header, (_site_row(each, health.now_s) for each in health.sites), sortable=True)
    is_short = len(health.sites) <= _SHOWN_ROWS
    return [
        note(
            "Worst first. An error below 1 means that the forecast beats yesterday's load. Choose a column to sort."
        ),
        whole if is_short else tag("details", tag("summary", f"Show all {len(health.sites):,}"), whole),
    ]
