"""Offline training of the default method."""

from typing import NamedTuple

import numpy as np

from edge.core.series import Floats, Integers
from edge.forecasting.methods.default import ridge
from edge.forecasting.methods.default.daily_learning import (
    HUBER_DELTA,
    REPLAY_CAPACITY,
    WEIGHT_DECAY,
    new_network,
)
from edge.forecasting.methods.default.default_model import trained_state
from edge.forecasting.methods.default.examples import build_examples, draw_leads, draw_targets, hide_inputs
from edge.forecasting.methods.default.input_layout import INPUT_COUNTS
from edge.forecasting.methods.default.packed_descent import PackedDescent
from edge.forecasting.methods.default.scaling import Scaling
from edge.forecasting.network import Network
from edge.forecasting.seeded_random import SeededRandom
from edge.forecasting.timeline import Timeline
from edge.forecasting.weather_errors import NOISE_SD
from trainer.fitting.made_up_pauses import pause_examples
from trainer.fitting.recipe import Fitted, Recipe
from trainer.replay.known_weather import training_errors
from trainer.replay.progress import Progress

BATCH_ROWS, PEAK_RATE = 256, 1e-2
HALF_LIFE_DAYS, OLDEST_WEIGHT = 365, 0.1


class Effort(NamedTuple):
    steps: int
    rows: int
    pause_rows: int
    ridge_rows: int
    fitted_rows: int


THOROUGH, QUICK = Effort(1000, 18432, 1600, 10240, 6144), Effort(400, 14336, 1300, 8192, 4096)


def fit(timeline: Timeline, recipe: Recipe, progress: Progress) -> Fitted:
    rng, scaling = SeededRandom(recipe.seed), Scaling.fit(timeline)
    timeline, count = scaling.without_spikes(timeline), INPUT_COUNTS[recipe.bundle_version]
    effort = QUICK if recipe.is_quick else THOROUGH
    targets = np.concatenate(
        [
            draw_targets(timeline, effort.rows, HALF_LIFE_DAYS, OLDEST_WEIGHT, rng),
            draw_targets(timeline, effort.ridge_rows, ridge.HALF_LIFE_DAYS, 0, rng),
        ]
    )
    leads = draw_leads(timeline, len(targets), rng)
    errors = training_errors(timeline, targets, leads, recipe.weather, recipe.archive, rng)
    inputs, loads = build_examples(timeline, targets, leads, scaling, errors, rng)
    inputs = inputs[:, :count]

    regression = ridge.Ridge.empty(count)
    regression.learn(
        inputs[effort.rows :], loads[effort.rows :], _weighted_days(timeline, ridge.HALF_LIFE_DAYS)
    )
    paused, paused_loads = pause_examples(timeline, targets[: effort.pause_rows], scaling, rng)
    rows = np.empty((effort.rows + len(paused), count + 1), np.float32)
    rows[: effort.rows, :-1], rows[effort.rows :, :-1] = inputs[: effort.rows], paused[:, :count]
    rows[: effort.rows, -1], rows[effort.rows :, -1] = loads[: effort.rows], paused_loads
    hide_inputs(rows[:, :-1], scaling, rng)
    network = fitted_network(rows, effort.steps, rng, progress)

    fitted = network.run(inputs[: effort.fitted_rows]).mean(axis=1)
    fitted_kw = np.full(len(timeline), np.nan)
    fitted_kw[targets[: effort.fitted_rows]] = scaling.to_kw(fitted)
    typical_error = float(np.sqrt(np.mean((fitted - loads[: effort.fitted_rows]) ** 2)))
    # The gateway has no archive, so it goes on with noise of the same strength.
    noise = 0.0
    if errors:
        at_rows_c = errors.courses["temperature_c"][errors.course_of_row, errors.step_of_row]
        noise = float(at_rows_c.std()) / NOISE_SD["temperature_c"]
    replay = rows[rng.permutation(len(rows))[:REPLAY_CAPACITY]]
    return Fitted(trained_state(network, scaling, regression, replay, noise, typical_error), fitted_kw)


def fitted_network(rows: Floats, steps: int, rng: SeededRandom, progress: Progress) -> Network:
    """A new network, trained on rows of inputs that are each followed by their scaled load."""
    network = new_network(rows.shape[1] - 1, rng)
    # Inputs that are always 0, such as weather that the site lacks, get no weight and cost no time.
    used = np.flatnonzero(rows[:, :-1].any(axis=0))
    rows, by_input = rows.take(np.append(used, -1), axis=1), ("kernel0", "skip")
    narrow = Network(network.weights | {name: network.weights[name][:, used] for name in by_input})
    descent = PackedDescent(narrow, HUBER_DELTA, WEIGHT_DECAY)
    for step, numbers in enumerate(_batches(len(rows), steps, rng), 1):
        batch, done = rows.take(numbers, axis=0), step / (steps + 1)
        rate = PEAK_RATE * min(done / 0.04, 1 - done)  # warm up, then fall
        descent.step(batch[:, :-1], batch[:, -1], rate)
        if not step % 100:
            progress(step / steps)
    weights = descent.weights()
    for name in by_input:
        whole = np.zeros_like(network.weights[name])
        whole[:, used] = weights[name]
        weights[name] = whole
    return Network(weights)


def _weighted_days(timeline: Timeline, half_life_days: float) -> float:
    measured, steps_per_day = np.flatnonzero(np.isfinite(timeline.measured_kw)), timeline.site.steps_per_day
    return float(np.sum(0.5 ** ((measured[-1] - measured) / steps_per_day / half_life_days))) / steps_per_day


def _batches(row_count: int, steps: int, rng: SeededRandom) -> Integers:
    passes = [rng.permutation(row_count) for _ in range(steps * BATCH_ROWS // row_count + 1)]
    return np.resize(np.concatenate(passes), (steps, BATCH_ROWS))
