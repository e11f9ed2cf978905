"""The default method's forecast, and what it learns each day."""

from dataclasses import replace
from typing import Any

import numpy as np

from edge.forecasting.methods.default.correction import WINDOWS_H, Correction
from edge.forecasting.methods.default.examples import build_examples, draw_leads, draw_targets, hide_inputs
from edge.forecasting.methods.default.inputs import (
    COLUMNS,
    INPUT_NAMES,
    WEATHER,
    Scaling,
    build_inputs,
    load_limits_kw,
)
from edge.forecasting.methods.default.ridge import Ridge
from edge.forecasting.mixing import RULES, MlPoly, Rule
from edge.forecasting.model import Lesson, Model, Outcomes, Prediction
from edge.forecasting.network import Adam, Network
from edge.forecasting.site import Options, Site
from edge.forecasting.state import State, nest, part
from edge.forecasting.timeline import Timeline
from edge.forecasting.weather_errors import random_errors
from edge.series import Floats, Integers

EXPERTS = ("network", "ridge", "yesterday")
PRIOR_WEIGHTS = np.array([0.6, 0.35, 0.05])
MEMBERS, HIDDEN_WIDTHS = 3, (48, 24)
BATCH_ROWS, HUBER_DELTA, WEIGHT_DECAY = 128, 1.0, 0.1
DAILY_STEPS, DAILY_RATE, DAILY_HALF_LIFE_DAYS = 20, 4e-4, 14
RECENT_DAYS = 42
RECENT_ROWS, REPLAYED_ROWS, CHECK_ROWS = 2048, 512, 384
REPLAY_CAPACITY, REPLAY_ROWS_PER_DAY = 1536, 3
RIDGE_ROWS_PER_DAY = 192
# A model that starts from nothing takes more and larger steps at first.
SELF_TEACHING_DAYS, SELF_TEACHING_PASSES, SELF_TEACHING_RATE = 60, 4, 1e-3


def new_network(rng: np.random.Generator) -> Network:
    """It starts out forecasting the usual load for the time of day."""
    network = Network.glorot((len(INPUT_NAMES), *HIDDEN_WIDTHS, 1), rng, MEMBERS)
    network.weights[f"kernel{len(HIDDEN_WIDTHS)}"] *= 0.1
    network.weights["skip"] = np.zeros((MEMBERS, len(INPUT_NAMES), 1), np.float32)
    network.weights["skip"][:, INPUT_NAMES.index("daily_load.mean_like_days")] = 1
    return network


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
            "own/typical_error": np.array(max(typical_error, 0.02)),
            "own/self_teaching_days": np.array(0, np.int64),
        }
    )


def untrained_state() -> State:
    scaling = Scaling(0.0, 1.0, -1e12, 1e12, 0.0, 1.0, ())
    replay = np.empty((0, len(INPUT_NAMES) + 1))
    state = trained_state(new_network(np.random.default_rng(0)), scaling, Ridge(), replay, 1.0, 0.5)
    return state | {"own/self_teaching_days": np.array(SELF_TEACHING_DAYS, np.int64)}


class DefaultModel(Model):
    def __init__(self, site: Site, state: State, options: Options) -> None:
        super().__init__(site, state, options)
        self.network = Network(part("network", state))
        self.scaling = Scaling.from_state(part("scaling", state))
        self._ridge = Ridge(part("ridge", state))
        self._own = part("own", state)
        step_h = 1 / site.steps_per_hour
        self._corrections = {
            name: Correction(step_h, part(f"correction/{name}", state)) for name in EXPERTS[:2]
        }
        # Every rule is kept up to date, so that the setting can change at any time.
        self._rules: dict[str, Rule] = {
            name: MlPoly(PRIOR_WEIGHTS, part(f"mix/{name}", state), memory=0.98)
            if rule is MlPoly
            else rule(PRIOR_WEIGHTS, part(f"mix/{name}", state))
            for name, rule in RULES.items()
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
            name: {"centre": centre, "spread": spread} for name, (centre, spread, _) in WEATHER.items()
        }
        return {"names": INPUT_NAMES, "scaling": vars(self.scaling) | weather}

    def expert_weights(self) -> dict[str, float]:
        if self.options.mixing not in self._rules:
            return super().expert_weights()
        return dict(zip(EXPERTS, self._rules[self.options.mixing].weights().tolist(), strict=True))

    def predict(self, timeline: Timeline, issue: int) -> Prediction:
        steps = len(timeline) - issue
        if not self._ridge.state["days"]:
            return Prediction(np.full(steps, np.nan))
        # The latest errors are those of a forecast issued just before them, recomputed with today's weights.
        recent = max(WINDOWS_H) * self.site.steps_per_hour
        targets = np.arange(issue - recent, len(timeline))
        inputs = build_inputs(
            timeline, targets, np.where(targets < issue, issue - recent, issue), self.scaling
        )
        fitted = np.array([self.backend.run(self.network, inputs).mean(axis=1), self._ridge.predict(inputs)])
        errors = self.scaling.to_unit(timeline.measured_kw[issue - recent : issue]) - fitted[:, :recent]
        limit = 3 * self._own["typical_error"]
        errors = np.clip(np.where(np.isnan(errors), 0, errors), -limit, limit)
        latest = [errors[:, -hours * self.site.steps_per_hour :].mean(axis=1) for hours in WINDOWS_H]
        yesterday_kw = timeline.load_kw[timeline.days_before(targets[recent:], 1, np.array([issue]))]
        notes = np.vstack(
            [
                fitted[:, recent:],
                self.scaling.to_unit(yesterday_kw),
                np.repeat(np.array(latest).T.reshape(-1, 1), steps, axis=1),
            ]
        )
        advice = self._advice(notes, np.arange(steps))
        rule = self._rules.get(self.options.mixing)
        load_kw = self.scaling.to_kw(rule.combine(advice) if rule else advice[0])
        missing = [group for group in self.scaling.groups if inputs[recent:, COLUMNS[group].stop - 1].any()]
        return Prediction(load_kw, notes, missing_inputs=tuple(missing))

    def _advice(self, notes: Floats, leads: Integers) -> Floats:
        """Notes are the experts' forecasts, then the latest errors of each corrected expert, all scaled."""
        advice = notes[: len(EXPERTS)].copy()
        if self.options.autocorrelation:
            for n, correction in enumerate(self._corrections.values()):
                advice[n] += correction.expected_errors(_latest_errors(notes, n), leads)
        return advice

    def learn(self, lesson: Lesson) -> bool:
        timeline, rng = lesson.timeline, lesson.rng
        self_teaching = bool(self._own["self_teaching_days"])
        if lesson.outcomes is not None:
            self._learn_from_outcomes(lesson.outcomes)
        if not self.options.online_learning and not self_teaching:
            return True
        self._adapt_scaling(timeline, self_teaching)
        first = max(0, len(timeline) - RECENT_DAYS * self.site.steps_per_day)
        targets = np.concatenate(
            [
                draw_targets(timeline, RIDGE_ROWS_PER_DAY, np.inf, 0, rng, lesson.day[0]),
                draw_targets(timeline, CHECK_ROWS + RECENT_ROWS, DAILY_HALF_LIFE_DAYS, 0, rng, first),
            ]
        )
        leads, noise = draw_leads(timeline, len(targets), rng), float(self._own["weather_noise"])
        errors = random_errors(leads, self.site.step_s, noise, rng) if noise else None
        inputs, loads = build_examples(timeline, targets, leads, self.scaling, errors, rng)
        if self_teaching:
            # The scaling still moves, so the regression starts afresh.
            self._ridge, days = Ridge(), np.isfinite(timeline.measured_kw).sum() / self.site.steps_per_day
            self._ridge.learn(inputs, loads, min(days, 2 * DAILY_HALF_LIFE_DAYS))
        else:
            days = np.isfinite(timeline.measured_kw[lesson.day]).sum() / self.site.steps_per_day
            self._ridge.learn(inputs[:RIDGE_ROWS_PER_DAY], loads[:RIDGE_ROWS_PER_DAY], days)
        hide_inputs(inputs, self.scaling, rng)
        rows = np.column_stack([inputs, loads])
        kept = self._update_network(rows[RIDGE_ROWS_PER_DAY:], self_teaching, rng)
        if self_teaching:
            self._own["self_teaching_days"] -= 1
            if not self._own["self_teaching_days"]:
                self._own["replay"] = rows[-SELF_TEACHING_DAYS * REPLAY_ROWS_PER_DAY :].astype(np.float16)
        else:
            self._remember(rows[:REPLAY_ROWS_PER_DAY], rng)
        return kept

    def _learn_from_outcomes(self, outcomes: Outcomes) -> None:
        unit = float(self._own["typical_error"])
        actual, advice = (
            self.scaling.to_unit(outcomes.actual_kw),
            self._advice(outcomes.notes, outcomes.leads),
        )
        for rule in self._rules.values():
            rule.update(advice / unit, actual / unit, linearise=True)
        for n, correction in enumerate(self._corrections.values()):
            errors = np.clip((actual - outcomes.notes[n]) / unit, -4, 4)
            correction.learn(_latest_errors(outcomes.notes, n) / unit, outcomes.leads, errors)
        found = np.sqrt(np.mean((actual - advice[0]) ** 2))
        self._own["typical_error"] = np.array(max(0.95 * unit + 0.05 * found, 0.02))

    def _adapt_scaling(self, timeline: Timeline, self_teaching: bool) -> None:
        if self_teaching:
            self.scaling = Scaling.fit(timeline)
        elif np.isfinite(timeline.load_kw).sum() >= 4 * self.site.steps_per_day:
            lowest_kw, highest_kw = load_limits_kw(timeline)
            self.scaling = replace(
                self.scaling,
                lowest_kw=min(lowest_kw, self.scaling.lowest_kw),
                highest_kw=max(highest_kw, self.scaling.highest_kw),
            )

    def _update_network(self, rows: Floats, self_teaching: bool, rng: np.random.Generator) -> bool:
        """A few steps on recent days and older seasons; undone if the error on other such rows grows."""
        replay = self._own["replay"]
        if len(replay):
            replayed = replay[rng.integers(len(replay), size=REPLAYED_ROWS)].astype(np.float32)
            rows = rng.permutation(np.vstack([rows, replayed]))
        check, rows = rows[:CHECK_ROWS], rows[CHECK_ROWS:]

        def error() -> float:
            return float(np.mean((self.network.run(check[:, :-1]).mean(axis=1) - check[:, -1]) ** 2))

        before, error_before = {name: array.copy() for name, array in self.network.weights.items()}, error()
        adam = Adam(self.network)
        steps = DAILY_STEPS * (SELF_TEACHING_PASSES if self_teaching else 1)
        for step, batch in enumerate(np.resize(np.arange(len(rows)), (steps, BATCH_ROWS))):
            rate = (SELF_TEACHING_RATE if self_teaching else DAILY_RATE) * min(
                1, (step + 1) / 4, 2 - 2 * step / steps
            )
            gradients = self.network.gradients(rows[batch, :-1], rows[batch, -1], HUBER_DELTA)
            adam.step(gradients, rate, WEIGHT_DECAY)
        if error() <= 1.05 * error_before + 1e-4:
            return True
        self.network.weights = before
        return False

    def _remember(self, rows: Floats, rng: np.random.Generator) -> None:
        """New rows replace random old ones once the sample is full, so each season fades over a year or two."""
        replay = self._own["replay"]
        if len(replay) < REPLAY_CAPACITY:
            self._own["replay"] = np.vstack([replay, rows.astype(np.float16)])
        else:
            replay[rng.integers(len(replay), size=len(rows))] = rows


def _latest_errors(notes: Floats, expert: int) -> Floats:
    first = len(EXPERTS) + expert * len(WINDOWS_H)
    return notes[first : first + len(WINDOWS_H)]
