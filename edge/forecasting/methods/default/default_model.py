"""The default method's forecast, and what it learns each day."""

from typing import Any

import numpy as np

from edge.core.series import Floats, Integers
from edge.forecasting.methods.default.correction import WINDOWS_H, Correction
from edge.forecasting.methods.default.daily_learning import (
    REPLAY_CAPACITY,
    new_network,
    remembered,
    update_network,
)
from edge.forecasting.methods.default.examples import build_examples, draw_leads, draw_targets, hide_inputs
from edge.forecasting.methods.default.input_layout import COLUMNS, INPUT_COUNTS, INPUT_NAMES
from edge.forecasting.methods.default.inputs import build_inputs
from edge.forecasting.methods.default.ridge import Ridge
from edge.forecasting.methods.default.scaling import Scaling
from edge.forecasting.methods.default.weather_inputs import WEATHER_SCALING
from edge.forecasting.mixing import Ewa, FixedShare, MlPoly, Rule
from edge.forecasting.model import Lesson, Model, Outcomes, Prediction
from edge.forecasting.network import Network
from edge.forecasting.seeded_random import SeededRandom
from edge.forecasting.site import Options, Site
from edge.forecasting.state import State, nest, part
from edge.forecasting.timeline import Timeline
from edge.forecasting.weather_errors import random_errors

EXPERTS = ("network", "ridge", "yesterday")
PRIOR_WEIGHTS = np.array([0.55, 0.42, 0.03])
HEAD_STARTS = {1: 6, 2: 30}  # by bundle version, so that a stored model forecasts as it did
RECENT_DAYS, RECENT_HALF_LIFE_DAYS = 42, 7
RECENT_ROWS, RIDGE_ROWS, REMEMBERED_ROWS = 512, 96, 3  # drawn each day
PIECE_ROWS = 640
SELF_TEACHING_DAYS, SELF_TEACHING_ROWS, SELF_TEACHING_HALF_LIFE_DAYS = 60, 1920, 10
SMALLEST_TYPICAL_ERROR = 0.02


def trained_state(
    network: Network,
    scaling: Scaling,
    ridge: Ridge,
    replay: Floats,
    weather_noise: float,
    typical_error: float,
) -> State:
    """`replay` is a sample of all seasons: rows of inputs, each followed by its scaled load."""
    return (
        nest("network", network.weights)
        | nest("scaling", scaling.state())
        | nest("ridge", ridge.state)
        | {
            "own/replay": replay[:REPLAY_CAPACITY].astype(np.float16),
            "own/weather_noise": np.array(float(weather_noise)),
            "own/typical_error": np.array(max(typical_error, SMALLEST_TYPICAL_ERROR)),
            "own/self_teaching_days": np.array(0, np.int64),
        }
    )


def untrained_state() -> State:
    scaling = Scaling(0.0, 1.0, -1e12, 1e12, 0.0, 1.0, ())
    count = len(INPUT_NAMES)
    network, replay = new_network(count, SeededRandom(0)), np.empty((0, count + 1))
    state = trained_state(network, scaling, Ridge.empty(count), replay, 1.0, 0.5)
    return state | {"own/self_teaching_days": np.array(SELF_TEACHING_DAYS, np.int64)}


class DefaultModel(Model):
    def __init__(self, site: Site, state: State, options: Options) -> None:
        super().__init__(site, state, options)
        self.network = Network(part("network", state))
        self.scaling = Scaling.from_state(part("scaling", state))
        self._ridge = Ridge(part("ridge", state))
        self._own = part("own", state)
        step_h, head_start = 1 / site.steps_per_hour, HEAD_STARTS[self.bundle_version]
        self._corrections = {
            name: Correction(step_h, part(f"correction/{name}", state)) for name in EXPERTS[:2]
        }
        # Every rule is kept up to date, so that the setting can change at any time.
        self._rules: dict[str, Rule] = {
            "ml_poly": MlPoly(PRIOR_WEIGHTS, part("mix/ml_poly", state), memory=0.98, head_start=head_start),
            "fixed_share": FixedShare(PRIOR_WEIGHTS, part("mix/fixed_share", state), rate=0.2, share=0.005),
            "ewa": Ewa(PRIOR_WEIGHTS, part("mix/ewa", state), rate=0.2),
        }

    def state(self) -> State:
        state = (
            nest("network", self.network.weights)
            | nest("scaling", self.scaling.state())
            | nest("ridge", self._ridge.state)
            | nest("own", self._own)
        )
        for name, correction in self._corrections.items():
            state |= nest(f"correction/{name}", correction.state)
        for name, rule in self._rules.items():
            state |= nest(f"mix/{name}", rule.state)
        return state

    def describe_inputs(self) -> dict[str, Any]:
        weather = {
            name: {"centre": centre, "spread": spread} for name, (centre, spread) in WEATHER_SCALING.items()
        }
        return {"names": INPUT_NAMES[: self.network.input_count], "scaling": vars(self.scaling) | weather}

    @property
    def bundle_version(self) -> int:
        return {count: version for version, count in INPUT_COUNTS.items()}[self.network.input_count]

    def rescale(self, factor: float) -> None:
        self.scaling = self.scaling.times(factor)

    def expert_weights(self) -> dict[str, float]:
        if self.options.mixing not in self._rules:
            return super().expert_weights()
        return dict(zip(EXPERTS, self._rules[self.options.mixing].weights().tolist(), strict=True))

    def predict(self, timeline: Timeline, issue: int) -> Prediction:
        """Its notes are the experts' forecasts, then the latest errors of each corrected expert, all scaled."""
        steps, steps_per_hour = len(timeline) - issue, self.site.steps_per_hour
        if not self._ridge.state["days"]:
            return Prediction(np.full(steps, np.nan))
        timeline = self.scaling.without_spikes(timeline)
        # The latest errors are those of a forecast issued just before them, recomputed with today's weights.
        recent = max(WINDOWS_H) * steps_per_hour
        targets = np.arange(issue - recent, len(timeline))
        issues = np.where(targets < issue, issue - recent, issue)
        inputs = build_inputs(timeline, targets, issues, self.scaling)[:, : self.network.input_count]
        outputs = self.backend.run(self.network, inputs)
        fitted = np.array([outputs.sum(axis=1) / outputs.shape[1], self._ridge.predict(inputs)])
        errors = self.scaling.to_unit(timeline.measured_kw[issue - recent : issue]) - fitted[:, :recent]
        limit = 3 * float(self._own["typical_error"])
        errors = np.minimum(np.maximum(np.where(np.isnan(errors), 0, errors), -limit), limit)
        notes = np.empty((len(EXPERTS) + 2 * len(WINDOWS_H), steps))
        notes[:2] = fitted[:, recent:]
        notes[2] = self.scaling.to_unit(timeline.load_kw[timeline.days_before(targets[recent:], 1, issue)])
        for window, hours in enumerate(WINDOWS_H):
            length = hours * steps_per_hour
            notes[len(EXPERTS) + window :: len(WINDOWS_H)] = (
                errors[:, -length:].sum(axis=1, keepdims=True) / length
            )
        advice, rule = self._advice(notes, np.arange(steps)), self._rules.get(self.options.mixing)
        is_missing = inputs[recent:].max(axis=0)
        missing = tuple(group for group in self.scaling.groups if is_missing[COLUMNS[group].stop - 1])
        return Prediction(
            self.scaling.to_kw(rule.combine(advice) if rule else advice[0]), notes, None, missing
        )

    def _advice(self, notes: Floats, leads: Integers) -> Floats:
        advice = notes[: len(EXPERTS)].copy()
        if self.options.autocorrelation:
            for expert, correction in enumerate(self._corrections.values()):
                advice[expert] += correction.expected_errors(_latest_errors(notes, expert), leads)
        return advice

    def learn(self, lesson: Lesson) -> bool:
        timeline, rng, steps_per_day = lesson.timeline, lesson.rng, self.site.steps_per_day
        if lesson.outcomes is not None:
            self._learn_from_outcomes(lesson.outcomes)
        if self.options.online_learning and self.scaling.is_outgrown_by(timeline):
            self._own["self_teaching_days"] = np.array(SELF_TEACHING_DAYS, np.int64)
            self._own["replay"] = self._own["replay"][:0]
        self_teaching = bool(self._own["self_teaching_days"])
        if not self.options.online_learning and not self_teaching:
            return True
        self.scaling = Scaling.fit(timeline) if self_teaching else self.scaling.widened_for(timeline)
        timeline = self.scaling.without_spikes(timeline)
        measured = np.isfinite(timeline.measured_kw)
        if not measured[lesson.day].any():
            return True
        first_recent = max(0, len(timeline) - RECENT_DAYS * steps_per_day)
        if self_teaching:  # the scaling still moves, so the regression starts afresh
            self._ridge = Ridge.empty(self.network.input_count)
            targets = draw_targets(
                timeline, SELF_TEACHING_ROWS, SELF_TEACHING_HALF_LIFE_DAYS, 0, rng, first_recent
            )
            new_count = len(targets)
            days = min(measured.sum() / steps_per_day, 2 * SELF_TEACHING_HALF_LIFE_DAYS)
        else:
            new = draw_targets(timeline, RIDGE_ROWS, np.inf, 0, rng, lesson.day[0])
            recent = draw_targets(timeline, RECENT_ROWS, RECENT_HALF_LIFE_DAYS, 0, rng, first_recent)
            targets = np.concatenate([new, recent])
            new_count, days = len(new), measured[lesson.day].sum() / steps_per_day
        rows = self._examples(timeline, targets, rng)
        self._ridge.learn(rows[:new_count, :-1], rows[:new_count, -1], days)
        hide_inputs(rows[:, :-1], self.scaling, rng)
        kept = update_network(self.network, rows, self._own["replay"], self_teaching, rng)
        if self_teaching:
            self._own["self_teaching_days"] -= 1
        if not self._own["self_teaching_days"]:
            count = REMEMBERED_ROWS * (SELF_TEACHING_DAYS if self_teaching else 1)
            self._own["replay"] = remembered(self._own["replay"], rows[:count], rng)
        return kept

    def _examples(self, timeline: Timeline, targets: Integers, rng: SeededRandom) -> Floats:
        """Rows of inputs and scaled load. Built in pieces, since this sets the gateway's peak memory."""
        count, noise = self.network.input_count, float(self._own["weather_noise"])
        rows = np.empty((len(targets), count + 1), np.float32)
        for first in range(0, len(targets), PIECE_ROWS):
            piece = slice(first, first + PIECE_ROWS)
            leads = draw_leads(timeline, len(targets[piece]), rng)
            errors = random_errors(leads, self.site.step_s, noise, rng) if noise else None
            inputs, loads = build_examples(timeline, targets[piece], leads, self.scaling, errors, rng)
            rows[piece, :-1], rows[piece, -1] = inputs[:, :count], loads
        return rows

    def _learn_from_outcomes(self, outcomes: Outcomes) -> None:
        unit = float(self._own["typical_error"])
        actual, advice = (
            self.scaling.to_unit(outcomes.actual_kw),
            self._advice(outcomes.notes, outcomes.leads),
        )
        found = float(np.sqrt(np.mean((actual - advice[0]) ** 2)))
        self._own["typical_error"] = np.array(max(0.95 * unit + 0.05 * found, SMALLEST_TYPICAL_ERROR))
        # So that a summer of zeros still counts, and the first heating day does not outweigh all later ones.
        unit = max(min(unit, 2 * found), found / 2, SMALLEST_TYPICAL_ERROR)
        for rule in self._rules.values():
            rule.update(advice / unit, actual / unit, linearise=True)
        for expert, correction in enumerate(self._corrections.values()):
            errors = np.clip((actual - outcomes.notes[expert]) / unit, -4, 4)
            correction.learn(_latest_errors(outcomes.notes, expert) / unit, outcomes.leads, errors)


def _latest_errors(notes: Floats, expert: int) -> Floats:
    first = len(EXPERTS) + expert * len(WINDOWS_H)
    return notes[first : first + len(WINDOWS_H)]
