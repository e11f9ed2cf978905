"""Trains one site's candidate and decides whether it ships. This is all that a worker runs: no store, no key."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

import numpy as np

from edge.core.quantities import EXPECTED_QUANTITIES
from edge.core.series import Floats, Integers, Series
from edge.core.times import DAY_S, format_time
from edge.forecasting.ledger import SCORED_EVERY_S
from edge.forecasting.methods import check_horizon
from edge.forecasting.site import Site
from firmware_config.errors import HeatcastError
from trainer.fitting.recipe import Recipe
from trainer.fitting.training import bundle_of, train
from trainer.replay.known_weather import WeatherArchive, WeatherSource, weather_source
from trainer.replay.metrics import mae, rmse
from trainer.replay.replayer import Replay, issue_times, replay
from trainer.workers import why_failed

LEAST_GAIN = 0.02  # of the RMSE, so that chance alone seldom changes a model
LEAST_ARCHIVED_FORECASTS = 8 * 30


class Outcome(StrEnum):
    SHIPPED = "shipped"
    HELD = "held"
    WAITING = "waiting"
    FAILED = "failed"


@dataclass(frozen=True)
class Job:
    site: Site
    method: str
    series: Series
    gate_from_s: int
    recorded: list[Series]  # each recorded forecast's load, with the weather it used
    rivals: list[Series]  # those that the candidate has to beat; with none, it has to beat yesterday's load
    least_serial: int
    bundle_version: int  # the newest that its gateway reads


@dataclass(frozen=True)
class Decision:
    outcome: Outcome
    reason: str
    figures: dict[str, Any] = field(default_factory=dict)
    bundle: bytes | None = None  # unsigned


def failure(error: BaseException) -> Decision:
    return Decision(Outcome.FAILED, why_failed(error))


def decide(job: Job) -> Decision:
    try:
        return _decide(job)
    except Exception as error:  # one bad site must not stop the others
        return failure(error)


def _weather_of(recorded: Series) -> Series:
    return replace(recorded, columns={n: recorded[n] for n in EXPECTED_QUANTITIES if n in recorded.columns})


def _recipe(job: Job, training: Series) -> Recipe:
    """With the recorded weather forecasts if they can be held against enough measured temperature."""
    known = [each for each in job.recorded if each.start_s < job.gate_from_s and each.has("temperature_c")]
    recipe = Recipe(job.method, weather="noisy", bundle_version=job.bundle_version, is_quick=True)
    recent = known[-LEAST_ARCHIVED_FORECASTS:]
    if len(recent) == LEAST_ARCHIVED_FORECASTS:
        days = training.between(recent[0].start_s, training.end_s)
        together = np.isfinite(days.measured_kw + days["temperature_c"])
        if together.sum() * days.step_s >= 28 * DAY_S and recent[-1].start_s >= job.gate_from_s - DAY_S:
            issued_s = np.array([each.start_s for each in known], np.int64)
            archive = WeatherArchive(issued_s, list(map(_weather_of, known)))
            return replace(recipe, weather="archive", archive=archive)
    return recipe


def _conditions(job: Job) -> tuple[Integers, WeatherSource]:
    """The gate's issue times, and the weather forecast known at each."""
    if not job.rivals:
        issued_s = issue_times(job.site, job.gate_from_s, job.series.end_s, SCORED_EVERY_S)
        return issued_s, weather_source(job.series, "noisy")
    known = {each.start_s: [_weather_of(each)] for each in job.recorded if each.start_s >= job.gate_from_s}
    return np.array([each.start_s for each in job.rivals], np.int64), lambda time_s, _: known.get(time_s, [])


def _rival_kw(job: Job, result: Replay) -> Floats:
    if not job.rivals:
        return result.yesterday_kw
    return np.array(
        [r.between(r.start_s, r.start_s + job.site.model_horizon_s)["load_kw"] for r in job.rivals]
    )


def _decide(job: Job) -> Decision:
    series = job.series
    training = series.known_at(job.gate_from_s)
    recipe = _recipe(job, training)
    check_horizon(job.method, job.site)
    # Later days are the same model rolled forward, and gateways record none, so its own horizon decides.
    candidate = train(training, job.site.reaching(job.site.model_horizon_s), recipe)
    forecaster = candidate.forecaster()
    result = replay(forecaster, series, *_conditions(job), from_s=candidate.history.end_s)
    rival_kw = _rival_kw(job, result)
    scored = np.isfinite(result.actual_kw) & np.isfinite(rival_kw)
    if not scored.any():
        return Decision(Outcome.WAITING, "No load was measured where the forecasts could be compared.")
    actual_kw, own_kw, rival_kw = result.actual_kw[scored], result.load_kw[scored], rival_kw[scored]
    if not np.isfinite(own_kw).all():
        raise HeatcastError("The candidate's forecasts are not finite.")
    own, rival = rmse(actual_kw, own_kw), rmse(actual_kw, rival_kw)
    scores = {"rmse_kw": round(own, 4), "mae_kw": round(mae(actual_kw, own_kw), 4)}
    figures: dict[str, Any] = {
        "method": job.method,
        "training_weather": recipe.weather,
        "from": format_time(job.gate_from_s),
        "until": format_time(series.end_s),
        "forecasts": len(result.forecasts),
        "points": len(actual_kw),
        "against": "published" if job.rivals else "yesterday",
        **scores,
        "rival_rmse_kw": round(rival, 4),
        "rival_mae_kw": round(mae(actual_kw, rival_kw), 4),
    }
    against = "as published" if job.rivals else "for yesterday's load"
    reason = f"RMSE {own:.3f} kW against {rival:.3f} kW {against}, over {len(result.forecasts)} forecasts."
    if not own < (1 - LEAST_GAIN) * rival:
        return Decision(Outcome.HELD, f"{reason} It has to be {LEAST_GAIN:.0%} lower.", figures)

    from export.bundles import export_bundle

    validation = {
        "scored_on": "gate's days, forecast before they were learned",
        "trained_until": figures["until"],
    }
    bundle = bundle_of(forecaster, series, candidate.validation | validation | scores)
    bundle = replace(bundle, site=job.site, serial=max(bundle.serial, job.least_serial))
    figures |= {"model": bundle.name, "serial": bundle.serial}
    return Decision(Outcome.SHIPPED, reason, figures, export_bundle(bundle))
