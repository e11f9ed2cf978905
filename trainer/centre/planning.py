"""Which sites are due, and the job for each."""

import json
import sqlite3
from datetime import date
from itertools import takewhile

import numpy as np

from edge.core.reasons import Code
from edge.core.series import Series
from edge.core.times import DAY_S, HOUR_S
from edge.forecasting.site import Site
from edge.protocol.bundle import FORMAT_VERSION
from edge.protocol.fleet_messages import Report
from firmware_config.errors import HeatcastError
from trainer.centre.gate import Decision, Job, Outcome
from trainer.centre.site_history import load_until_s, read_forecasts, read_history
from trainer.centre.sites import NO_COUNTRY, FleetSite, choices_for
from trainer.fitting.days_off import public_holidays
from trainer.fitting.methods import METHODS

GATE_DAYS = 7
LEAST_RIVALS, LEAST_COLD_RIVALS = 24, 8  # recorded forecasts, at eight a day
NEW_LOAD_S = 20 * HOUR_S
# The nights left out after so many candidates in a row were held; the last holds for more.
RESTING_DAYS = (0, 0, 0, 1, 3, 6, 13)
DRIFT = 1.5  # the growth in a site's RMSE since its last candidate that ends its rest


def is_due(db: sqlite3.Connection, site: FleetSite) -> bool:
    """A decision settles a site until there is news, which is also how an interrupted night resumes."""
    rows = db.execute(
        "SELECT outcome, edits, load_until_s, figures FROM decisions WHERE site = ? ORDER BY decision DESC LIMIT ?",
        (site.number, len(RESTING_DAYS) - 1),
    ).fetchall()
    if not rows:
        return True
    outcome, edits, decided_until_s, figures = rows[0]
    if outcome in (Outcome.FAILED, Outcome.WAITING) or edits != site.edits:
        return True
    held = len(list(takewhile(lambda row: row[:2] == (Outcome.HELD, edits), rows)))
    rest_s = 0 if _has_drifted(site, json.loads(figures).get("rival_rmse_kw")) else RESTING_DAYS[held] * DAY_S
    return abs(load_until_s(site) - decided_until_s) >= NEW_LOAD_S + rest_s


def _has_drifted(site: FleetSite, rmse_then_kw: float | None) -> bool:
    """By its gateway's own scores of the last week."""
    report = site.report
    if not report or report.rmse_kw is None:
        return False
    has_grown = rmse_then_kw is not None and report.rmse_kw > DRIFT * rmse_then_kw
    return has_grown or (report.rmse_over_yesterday or 0) > 1


def _measured_days(series: Series, start_s: int, end_s: int) -> float:
    return np.isfinite(series.between(start_s, end_s).measured_kw).sum() * series.step_s / DAY_S


def described(db: sqlite3.Connection, site: FleetSite, series: Series) -> Site:
    """With its country's holidays and the closed days that its gateway has reported."""
    report, country = site.report, choices_for(db, site)["country"]
    closed = frozenset(map(date.fromordinal, report.closed_days if report else ()))
    holidays = public_holidays(None if country == NO_COUNTRY else country, series.start_s, series.end_s)
    own = Site(site.id, site.timezone, site.step_s, report.horizon_s if report else DAY_S, holidays | closed)
    return own.reaching(report.full_horizon_s) if report and report.full_horizon_s else own


def _bundle_version(report: Report | None) -> int:
    """A gateway that has not said what it reads may be of release 1.0."""
    return min(max((report and report.bundle_version) or 1, 1), FORMAT_VERSION)


def plan(db: sqlite3.Connection, site: FleetSite) -> Job | Decision:
    """A decision, where it can be told without training that the site has to wait."""
    report, choices, series = site.report, choices_for(db, site), read_history(db, site, to_learn=True)
    if choices["method"] not in METHODS:
        raise HeatcastError(f"This release does not know the method {choices['method']!r}. Upgrade Heatcast.")
    if report and report.has_fault(Code.UNFAMILIAR_LOAD):
        return Decision(
            Outcome.WAITING, "Its gateway doubts the meter. Mend it, or run `heatcast-gateway accept` there."
        )
    recorded = read_forecasts(db, site, series.end_s)
    gate_from_s = series.end_s - GATE_DAYS * DAY_S
    # Only the running model's: beating one that has been replaced since proves nothing.
    rivals = [
        each.series
        for each in recorded
        if report
        and each.model == report.model
        and each.series.start_s >= max(gate_from_s, report.switched_s + 1)
        and _measured_days(series, each.series.start_s, each.series.end_s)
    ]
    if report and report.serial is not None and len(rivals) < LEAST_RIVALS:
        return Decision(
            Outcome.WAITING,
            f"{report.model} has published {len(rivals)} forecasts to compare with, and {LEAST_RIVALS} are needed.",
        )
    if len(rivals) >= LEAST_COLD_RIVALS:
        gate_from_s = rivals[0].start_s
    else:
        rivals = []
    days, least_days = (
        _measured_days(series, series.start_s, gate_from_s),
        METHODS[choices["method"]].least_days,
    )
    if days < least_days:
        return Decision(
            Outcome.WAITING,
            f"Too little history: {days:.1f} days of load before the gate's days, and {least_days} are needed.",
        )
    forecasts = [each.series for each in recorded]
    return Job(
        described(db, site, series),
        choices["method"],
        series,
        gate_from_s,
        forecasts,
        rivals,
        site.serial + 1,
        _bundle_version(report),
    )
