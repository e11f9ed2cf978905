"""A site's forecaster, restored from the store and kept in step with it."""

import logging
from dataclasses import replace

import numpy as np

from edge.core.reasons import Code, Reason
from edge.core.series import Mark
from edge.core.times import DAY_S, HOUR_S
from edge.forecasting.forecast import Forecast
from edge.forecasting.forecaster import HISTORY_DAYS, INPUT_DAYS, Forecaster
from edge.forecasting.site import Options, Site
from edge.forecasting.state import State, nest, part
from edge.forecasting.waiting_days import CATCH_UP_DAYS
from edge.protocol.bundle import Bundle, BundleError, read_bundle
from edge.site.planned_heating import heating_plan
from edge.store.facts import Summary
from edge.store.site_store import SiteStore
from edge.store.steps import Layer, read_history, read_layer
from edge.store.stored_models import Role, StateWriter, forget_state, load_model
from firmware_config.errors import HeatcastError
from firmware_config.settings import STEPS_S, SiteSettings

COLD_START = "cold-start"
_FED_S = (HISTORY_DAYS + CATCH_UP_DAYS + 1) * DAY_S
_NEVER_S = -(2**62)

log = logging.getLogger(__name__)


def check_fit(bundle: Bundle, settings: SiteSettings) -> None:
    if bundle.site.step_s != settings.step_s:
        step = next(name for name, step_s in STEPS_S.items() if step_s == bundle.site.step_s)
        raise BundleError(
            f"The bundle's step is {step}, but {settings.id} is set to {settings.step}. Train with "
            f"--step {settings.step}, or run `heatcast-gateway config set sites.{settings.id}.step {step}`."
        )
    if bundle.site.timezone != settings.timezone and not bundle.is_shared:
        raise BundleError(
            f"The bundle's time zone is {bundle.site.timezone}, but {settings.id} is set to {settings.timezone}. "
            f"Train with --timezone {settings.timezone}, or run "
            f"`heatcast-gateway config set sites.{settings.id}.timezone {bundle.site.timezone}`."
        )
    try:
        _with_horizon(bundle, settings)
    except HeatcastError as error:
        raise BundleError(f"{error} The horizon comes from the setting horizon_hours.") from None


def _with_horizon(bundle: Bundle, settings: SiteSettings) -> Bundle:
    return bundle.reaching(settings.horizon_hours * HOUR_S) if settings.horizon_hours else bundle


def _without_model(bundle: Bundle) -> Bundle:
    """A forecaster has its own copy of the model, and only a cold one is ever started again."""
    return replace(bundle, state=nest("core", part("core", bundle.state)), graphs={})


def build_forecaster(settings: SiteSettings, bundle: Bundle | None, state: State | None = None) -> Forecaster:
    """With no data yet, not even the bundle's."""
    options = Options(
        settings.autocorrelation,
        settings.online_learning,
        settings.mixing,
        settings.backend,
        settings.peak_threshold_kw,
    )
    if bundle:
        bundle = _with_horizon(bundle.in_zone(settings.timezone), settings)
        no_history = bundle.history.between(bundle.history.end_s, bundle.history.end_s)
        forecaster = replace(bundle, history=no_history).forecaster(options, state, settings.closed_dates())
        forecaster.get_to_know(bundle.history)
        return forecaster
    site = Site(settings.id, settings.timezone, settings.step_s, holidays=settings.closed_dates())
    site = site.reaching(settings.horizon_hours * HOUR_S)
    return Forecaster(site, "default", state, options) if state else Forecaster.cold(site, options)


class SiteModel:
    """If the stored model cannot be used, a cold start stands in, says so, and leaves that model untouched."""

    def __init__(self, store: SiteStore, settings: SiteSettings) -> None:
        self._store, self._settings = store, settings
        self.trouble = ""
        stored = load_model(store, Role.CURRENT)
        state = stored.state if stored else None
        self._writer = StateWriter(store, state)
        try:
            bundle = read_bundle(stored.bundle) if stored and stored.bundle else None
            if bundle:
                check_fit(bundle, settings)
        except BundleError as error:
            self._stand_in(str(error))
            return
        try:
            self._start(bundle, state)
        except (LookupError, TypeError, ValueError):
            log.warning("%s: what was learned is unreadable, so learning starts again.", settings.id)
            self._start(bundle, None)

    def _start(self, bundle: Bundle | None, state: State | None) -> None:
        self.forecaster = build_forecaster(self._settings, bundle, state)
        self.bundle = _without_model(bundle) if bundle and not self.forecaster.is_cold else bundle
        self.forecaster.plan = heating_plan(self._store, self._settings)
        self._unsaved = False
        # The forecaster's copies agree with the store before these times.
        self._observed_until_s = self._expected_until_s = self._issued_s = _NEVER_S

    def _stand_in(self, trouble: str) -> None:
        log.error("%s: the installed model cannot be used. %s", self._settings.id, trouble)
        self.trouble = trouble
        self._start(None, None)

    @property
    def name(self) -> str:
        return self.bundle.name if self.bundle else COLD_START

    def history_changed(self, from_s: int) -> None:
        self._observed_until_s = min(self._observed_until_s, from_s)
        forecaster = self.forecaster
        # A cold start that is handed its past learns from it, as if it had had it all along.
        missed = from_s < forecaster.learned_until_s - DAY_S
        if missed and forecaster.is_cold and not forecaster.days_learned and not self.trouble:
            forget_state(self._store)
            self._writer = StateWriter(self._store, None)
            self._start(self.bundle, None)

    def expectations_changed(self, from_s: int) -> None:
        self._expected_until_s = min(self._expected_until_s, from_s)

    def forecast(self, issued_s: int) -> Forecast | None:
        self._feed(issued_s)
        forecaster = self.forecaster
        if forecaster.is_cold and not forecaster.observed(issued_s - INPUT_DAYS * DAY_S, issued_s).has(
            "load_kw"
        ):
            return None
        try:
            forecast = forecaster.forecast(issued_s)
            if forecast and not np.isfinite(forecast.values_kw).all():
                raise ValueError("its forecast is not finite")
        except Exception as error:  # nobody is there to restart it, and runtimes have their own exceptions
            log.exception("%s: forecasting failed.", self._settings.id)
            if self.trouble:
                return None
            self._stand_in(f"It failed with {error!r:.100}. Restart the gateway, or install a model again.")
            return self.forecast(issued_s)
        self._unsaved = True
        return (
            forecast.degraded(Reason(Code.MODEL_UNUSABLE, self.trouble))
            if forecast and self.trouble
            else forecast
        )

    def accept(self, issued_s: int) -> list[Reason]:
        """Take the load and the sensor as they were at `issued_s` as right. Returns the doubts that this ends."""
        self._feed(issued_s)
        reasons = self.forecaster.accept(issued_s)
        self._unsaved |= bool(reasons)
        return reasons

    def _feed(self, issued_s: int) -> None:
        if issued_s < self._issued_s:
            self._observed_until_s = self._expected_until_s = _NEVER_S
        oldest_s, end_s = issued_s - _FED_S, issued_s + self.forecaster.site.horizon_s
        if (start_s := max(self._observed_until_s, oldest_s)) < issued_s:
            history = read_history(
                self._store, start_s, issued_s, self.bundle.history if self.bundle else None
            )
            history["mark"][np.isnan(history["load_kw"])] = int(Mark.SUSPECT)  # erases load taken back
            self.forecaster.observe(history)
        if (start_s := max(self._expected_until_s, oldest_s)) < end_s:
            self.forecaster.expect(read_layer(self._store, Layer.EXPECTED, start_s, end_s))
        self._observed_until_s, self._expected_until_s, self._issued_s = issued_s, end_s, issued_s

    def save(self) -> None:
        if self._unsaved and not self.trouble:
            self._writer.save(self.forecaster.state())
        self._unsaved = False

    def described_in(self, summary: Summary) -> Summary:
        forecaster = self.forecaster
        weights = forecaster.model.expert_weights()
        trained = self.bundle.state if self.bundle else {}
        return replace(
            summary,
            model=self.name,
            model_trouble=self.trouble or None,
            backend=forecaster.model.backend.name,
            days_learned=forecaster.days_learned - int(trained.get("core/days_learned", 0)),
            updates_undone=forecaster.updates_undone - int(trained.get("core/updates_undone", 0)),
            expert_weights={name: round(weight, 4) for name, weight in weights.items()},
            sensor_offset_c=round(float(forecaster.sensor_offset.by_hour_c.mean()), 2),
        )
