"""The one forecaster that the gateway, the backtest and the nightly gate all drive."""

from collections.abc import Mapping

import numpy as np

from edge.core.reasons import PROVING_DAYS, Reason
from edge.core.series import Floats, Integers, Series
from edge.core.times import DAY_S, ceil_to_step, floor_to_step
from edge.forecasting.backends import open_backend
from edge.forecasting.bands import Bands
from edge.forecasting.forecast import Forecast
from edge.forecasting.later_days import predict_horizon
from edge.forecasting.ledger import Ledger, is_scored
from edge.forecasting.methods import SHARED, model_class
from edge.forecasting.model import Lesson, Prediction
from edge.forecasting.observations import Observations
from edge.forecasting.quality import Shortfalls
from edge.forecasting.season.plan_doubts import Reach, plan_doubts
from edge.forecasting.season.planned_course import PlannedCourse
from edge.forecasting.seeded_random import SeededRandom
from edge.forecasting.site import Options, Site
from edge.forecasting.state import State, has_lost_finiteness, nest, part
from edge.forecasting.timeline import Timeline
from edge.forecasting.trust.evidence import Evidence, View
from edge.forecasting.trust.known_days import KnownDays
from edge.forecasting.waiting_days import CATCH_UP_DAYS, WaitingDays
from edge.forecasting.weather_outlook import SensorOffset
from firmware_config.heating_plan import HeatingPlan

INPUT_DAYS = 22  # the oldest lag is three weeks
HISTORY_DAYS = 64  # what daily learning draws on; give a restored forecaster this much


def initial_state(model: State, learned_until_s: int, seed: int, cold: bool = False) -> State:
    return nest("model", model) | {
        "core/learned_until_s": np.array(learned_until_s, np.int64),
        "core/seed": np.array(seed, np.int64),
        "core/cold": np.array(cold),
        "core/load_can_be_negative": np.array(False),
        "core/days_learned": np.array(0, np.int64),
        "core/updates_undone": np.array(0, np.int64),
    }


class Forecaster:
    """Call `observe` and `expect` as data comes, and `forecast` at each step.

    `state()` is all that was learned, but not the data. A forecaster built from it, and given the last
    `HISTORY_DAYS` of observations and expectations again, continues exactly as this one would.
    """

    def __init__(
        self,
        site: Site,
        method: str,
        state: State,
        options: Options | None = None,
        graphs: Mapping[str, bytes] | None = None,
    ) -> None:
        self.site = site
        self.method = method
        self.options = options or Options()
        self.plan = HeatingPlan()  # it may be replaced at any time, and is no part of the state
        self.model = model_class(method)(site, part("model", state), self.options)
        self.model.backend = open_backend(self.options.backend, graphs or {}, self.model.network)
        self.bands = Bands(site, self.model.plain_bands, part("bands", state))
        self.sensor_offset = SensorOffset(part("sensor_offset", state))
        self._ledger = Ledger(site, part("ledger", state))
        self._core = part("core", state)
        self._waiting = WaitingDays(site, self._core)
        self._observations = Observations(site.step_s, HISTORY_DAYS + CATCH_UP_DAYS + 4)
        self._evidence = Evidence(site, self._observations, part("trust", state))

    @classmethod
    def cold(cls, site: Site, options: Options | None = None) -> "Forecaster":
        """With no trained model: it starts from the latest load and teaches itself the default method."""
        from edge.forecasting.methods.default.default_model import untrained_state

        return cls(site, "default", initial_state(untrained_state(), 0, seed=0, cold=True), options)

    def state(self) -> State:
        """The arrays are the live ones: copy or serialise them before the next call."""
        return (
            nest("model", self.model.state())
            | nest("bands", self.bands.state)
            | nest("sensor_offset", self.sensor_offset.state)
            | nest("ledger", self._ledger.state)
            | nest("trust", self._evidence.state())
            | nest("core", self._core)
        )

    @property
    def is_cold(self) -> bool:
        return bool(self._core["cold"])

    @property
    def is_proving(self) -> bool:
        """Whether it started cold, and its record has yet to show that it can be trusted."""
        return self.is_cold and not self._core.get("proved", False)

    @property
    def learned_until_s(self) -> int:
        return int(self._core["learned_until_s"])

    @property
    def days_learned(self) -> int:
        return int(self._core["days_learned"])

    @property
    def updates_undone(self) -> int:
        return int(self._core["updates_undone"])

    @property
    def doubted_s(self) -> list[list[int]]:
        """The spans of load that were taken for a fault, on which no other model should be trained either."""
        return self._evidence.load.doubted_s

    def take_calibration_from(self, other: "Forecaster") -> None:
        """Keep what a replaced forecaster knew about the site's sensor, past faults and, if they apply, errors."""
        state = other.state()
        self._evidence.take_past_faults_from(other._evidence)
        if state["sensor_offset/days"].any():
            self.sensor_offset = SensorOffset(part("sensor_offset", state))
        alike = (other.site.step_s, other.site.model_horizon_s, other.model.plain_bands, other.is_cold) == (
            self.site.step_s, self.site.model_horizon_s, self.model.plain_bands, False,
        )  # fmt: skip
        if alike and len(state["bands/courses"]):
            self.bands = Bands(self.site, self.model.plain_bands, self.bands.state | part("bands", state))
            self._ledger = other._ledger.without_notes()

    def get_to_know(self, learned: Series) -> None:
        """Note what the model was trained on, against which later load is judged, if that is not yet known."""
        if not len(self._evidence.load.known) and len(learned):
            self._evidence.load.known = KnownDays.of(Timeline(learned, self.site))

    def observe(self, measured: Series) -> None:
        """Any span, in any order. Values overwrite, gaps do not; load marked suspect or excluded is erased."""
        self._observations.measured.update(measured)

    def expect(self, expected: Series) -> None:
        """A weather forecast, or planned control. A newer one overwrites an older one where it has values."""
        self._observations.expected.update(expected)

    def observed(self, start_s: int, end_s: int) -> Series:
        return self._observations.measured.between(start_s, end_s)

    def forecast(self, issued_s: int) -> Forecast | None:
        """First learns any finished days. Sees nothing measured from `issued_s`, a time on the grid, onwards.

        Returns None if there is nothing to go by: no trained model and no load.
        """
        self.learn(issued_s)
        site, view = self.site, self._view(issued_s, examine=self._evidence.is_due(issued_s))
        timeline, issue = view.timeline, view.issue
        targets = np.arange(issue, len(timeline))
        known_until = int(timeline.known_until(targets[:1])[0])
        if self.is_cold and not (known_until or view.load_doubt or self._evidence.load.is_in_spell):
            return None
        if self.is_cold and not self.days_learned and known_until:
            self.bands.set_scale(timeline.load_kw)
        scored = is_scored(int(timeline.local_s(targets[:1])[0]), site.step_s)
        if scored and self.is_proving and self.days_learned >= PROVING_DAYS:
            proved = self._evidence.track.matches_yesterday(timeline, issue, self.bands.scale_kw)
            self._core["proved"] = np.array(proved)

        course = self._course(timeline, issue)

        def predict(timeline: Timeline) -> Prediction:
            return predict_horizon(self.model, timeline, issue, view.last_steps_without_weather)

        prediction = course.predict(predict) if course else predict(timeline)
        load_kw, unpredicted = prediction.load_kw, ~np.isfinite(prediction.load_kw)
        shortfalls = Shortfalls.of(
            view,
            model_failed=bool(unpredicted.any()),
            cold_days=self.days_learned if self.is_proving else None,
            doubts=[
                *(plan_doubts(course) if course else ()),
                *self._evidence.doubts(view, self.bands.scale_kw),
            ],
            is_shared=self.method == SHARED,
        )
        if shortfalls.model_failed:
            simple_kw = (
                _persistence_kw(timeline, targets, known_until) if known_until else self.bands.scale_kw
            )
            load_kw = np.where(unpredicted, simple_kw, load_kw)

        error_kw = self.bands.expected_error_kw(load_kw, timeline.hour(targets)) * shortfalls.widening(
            len(targets)
        )
        if prediction.drift_error_kw is not None:
            error_kw = np.hypot(error_kw, prediction.drift_error_kw)
        values_kw = self._with_bands(load_kw, error_kw, issue - known_until)
        reach = Reach.of(course, values_kw[0]) if course else None
        is_sure = not (reach and reach.is_unsure[: site.model_steps].any())
        # The bands are calibrated before doubts widen them, and never on a forecast that a fault has misled.
        if scored and not view.load_doubt and is_sure:
            self._ledger.record(issued_s, values_kw[0], error_kw, values_kw[1:], prediction.notes)
            if self.bands.later and not (reach and reach.is_unsure.any()):
                self.bands.later.record(issued_s, values_kw[0], error_kw)
        # The errors of a blind forecast say nothing of the next.
        if scored and not view.load_doubt and shortfalls.has_recent_load:
            self._evidence.track.record(issued_s, reach.to_be_judged_kw(values_kw) if reach else values_kw)
        if (widening := shortfalls.doubt_widening) > 1:
            reach_kw = view.load_doubt.reach_kw(load_kw[: site.steps_per_day]) if view.load_doubt else 0
            error_kw = np.maximum(widening * error_kw, self.bands.error_to_reach_kw(reach_kw))
            values_kw = self._with_bands(load_kw, error_kw, issue - known_until)
        if reach:
            values_kw = self._floored(reach.widened_kw(values_kw))
            error_kw = np.maximum(error_kw, reach.error_kw)
        threshold_kw = self.options.peak_threshold_kw
        chance = None if threshold_kw is None else self.bands.chance_above(threshold_kw, load_kw, error_kw)
        indoor_c, missing = prediction.indoor_temperature_c, prediction.missing_inputs
        until_s = timeline.time_s(len(timeline) - n) if (n := view.last_steps_without_weather) else None
        return Forecast(
            issued_s, site.step_s, values_kw, *shortfalls.label(), chance, indoor_c, missing, until_s
        )

    def _view(self, issued_s: int, examine: bool) -> View:
        return self._evidence.view(
            issued_s - INPUT_DAYS * DAY_S, issued_s, self.sensor_offset, examine, self._is_planned
        )

    def _course(self, timeline: Timeline, issue: int) -> PlannedCourse | None:
        return PlannedCourse(self.plan, timeline, issue, self._evidence.load.known) if self.plan else None

    def _is_planned(self, timeline: Timeline, issue: int) -> bool:
        course = self._course(timeline, issue)
        return course is not None and course.explains_load

    def _with_bands(self, load_kw: Floats, error_kw: Floats, steps_since_load: int) -> Floats:
        return self._floored(
            np.concatenate([load_kw[None], self.bands.limits_kw(load_kw, error_kw, steps_since_load)])
        )

    def _floored(self, values_kw: Floats) -> Floats:
        return values_kw if self._core["load_can_be_negative"] else np.maximum(values_kw, 0)

    def accept(self, issued_s: int) -> list[Reason]:
        """Take the load and the sensor as right, on a person's word. Returns the doubts that this ends."""
        view = self._view(issued_s, examine=True)
        if view.sensor_doubt:
            self._evidence.accept_sensor(issued_s, self.sensor_offset)
        if view.load_doubt:
            self._accept_load(view.metered, view.issue)
        return [doubt.reason for doubt in (view.sensor_doubt, view.load_doubt) if doubt]

    def _accept_load(self, timeline: Timeline, issue: int) -> None:
        factor = self._evidence.accept_load(timeline, issue)
        self.model.rescale(factor)
        self.bands.state["scale_kw"] = np.array(factor * self.bands.scale_kw)
        self._ledger = Ledger(self.site)
        if self.bands.later:
            self.bands.later.forget_waiting()

    def learn(self, now_s: int) -> None:
        """Learn each finished local day once, when its load has come, up to `CATCH_UP_DAYS` back."""
        now_s = floor_to_step(now_s, self.site.step_s)
        # With less than this, a restored forecaster would see less of a late day's past than a running one.
        oldest_s = ceil_to_step(now_s, DAY_S) - HISTORY_DAYS * DAY_S
        until_s = self.learned_until_s
        if not len(self._evidence.load.known) and (self.days_learned or not self.is_cold):
            self.get_to_know(self.observed(until_s - HISTORY_DAYS * DAY_S, until_s))
        self._waiting.add_finished(now_s)
        if len(waiting_s := self._waiting.spans_s):
            for start_s, end_s in self._waiting.take_arrived(self.observed(int(waiting_s[0, 0]), now_s)):
                is_late = end_s <= until_s
                self._learn_day(oldest_s if is_late else end_s - HISTORY_DAYS * DAY_S, start_s, end_s)

    def _learn_day(self, oldest_s: int, start_s: int, end_s: int) -> None:
        evidence, observations = self._evidence, self._observations
        if evidence.admits_sensor(start_s, end_s, self.sensor_offset):
            self.sensor_offset.learn(
                self.observed(start_s, end_s), observations.expected.between(start_s, end_s)
            )
        timeline = evidence.past(oldest_s, end_s, self.sensor_offset)
        if self._is_planned(timeline, len(timeline)):
            evidence.load.take_as_planned(end_s)
        elif not evidence.load.admits(timeline):
            # A young site's first days may as well have been the fault.
            if not (self.is_proving and evidence.load.has_outlasted_what_is_known()):
                return
            self._accept_load(timeline, len(timeline))
        timeline = timeline.without_load(evidence.load.hidden_s)
        course = self._course(timeline, len(timeline))
        evidence.load.known.add(course.without_shutdowns if course else timeline, len(timeline))
        timeline = course.supplied if course else timeline
        if self.method == SHARED and not evidence.load.known.levels_kw[:-1].any():
            # The days before a site first runs are not its usual load.
            evidence.load.known = KnownDays(evidence.load.known.rows[:, -1:])
        day = np.arange(timeline.position(start_s), len(timeline))
        outcomes = self._ledger.score(timeline, day, self.bands, self._waiting.spans_s)
        if not np.isfinite(timeline.measured_kw[day]).any():
            return
        if self.is_cold:
            self.bands.set_scale(timeline.load_kw)
        self.note_sign(timeline.measured_kw[day])
        before = {name: array.copy() for name, array in self.model.state().items()}
        rng = SeededRandom(int(self._core["seed"]), abs(end_s))
        with np.errstate(all="ignore"):
            kept = self.model.learn(Lesson(timeline, day, outcomes, rng))
        if has_lost_finiteness(before, self.model.state()):
            backend, kept = self.model.backend, False
            self.model = type(self.model)(self.site, before, self.options)
            self.model.backend = backend
        self._core["days_learned"] += 1
        self._core["updates_undone"] += not kept

    def note_sign(self, load_kw: Floats) -> None:
        """Forecasts stop at zero until the load has been seen below it."""
        if goes_negative(load_kw, self.bands.scale_kw, self.site):
            self._core["load_can_be_negative"] = np.array(True)


def goes_negative(load_kw: Floats, scale_kw: float, site: Site) -> bool:
    """Clearly, and for an hour in all: a meter's jitter does not count."""
    return bool((load_kw < -0.01 * scale_kw).sum() >= max(2, site.steps_per_hour))


def _persistence_kw(timeline: Timeline, targets: Integers, known_until: int) -> Floats:
    daily_kw = timeline.latest_daily_kw(targets, known_until)
    last_day_kw = timeline.load_kw[max(0, known_until - timeline.site.steps_per_day) : known_until]
    return np.where(np.isnan(daily_kw), np.nanmean(last_day_kw), daily_kw)
