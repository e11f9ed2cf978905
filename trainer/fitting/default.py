"""Offline training of the default method."""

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

STEPS, BATCH_ROWS, PEAK_RATE = 1000, 256, 1e-2
ROWS, PAUSE_ROWS, RIDGE_ROWS, FITTED_ROWS = 18432, 1600, 10240, 6144
HALF_LIFE_DAYS, OLDEST_WEIGHT = 365, 0.1


def fit(timeline: Timeline, recipe: Recipe, progress: Progress) -> Fitted:
    rng, scaling = SeededRandom(recipe.seed), Scaling.fit(timeline)
    timeline, count = scaling.without_spikes(timeline), INPUT_COUNTS[recipe.bundle_version]
    targets = np.concatenate(
        [
            draw_targets(timeline, ROWS, HALF_LIFE_DAYS, OLDEST_WEIGHT, rng),
            draw_targets(timeline, RIDGE_ROWS, ridge.HALF_LIFE_DAYS, 0, rng),
        ]
    )
    leads = draw_leads(timeline, len(targets), rng)
    errors = training_errors(timeline, targets, leads, recipe.weather, recipe.archive, rng)
    inputs, loads = build_examples(timeline, targets, leads, scaling, errors, rng)
    inputs = inputs[:, :count]

    regression = ridge.Ridge.empty(count)
    regression.learn(inputs[ROWS:], loads[ROWS:], _weighted_days(timeline, ridge.HALF_LIFE_DAYS))
    paused, paused_loads = pause_examples(timeline, targets[:PAUSE_ROWS], scaling, rng)
    rows = np.empty((ROWS + len(paused), count + 1), np.float32)
    rows[:ROWS, :-1], rows[ROWS:, :-1] = inputs[:ROWS], paused[:, :count]
    rows[:ROWS, -1], rows[ROWS:, -1] = loads[:ROWS], paused_loads
    hide_inputs(rows[:, :-1], scaling, rng)
    network = fitted_network(rows, STEPS, rng, progress)

    fitted = network.run(inputs[:FITTED_ROWS]).mean(axis=1)
    fitted_kw = np.full(len(timeline), np.nan)
    fitted_kw[targets[:FITTED_ROWS]] = scaling.to_kw(fitted)
    typical_error = float(np.sqrt(np.mean((fitted - loads[:FITTED_ROWS]) ** 2)))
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
    descent = PackedDescent(network, HUBER_DELTA, WEIGHT_DECAY)
    for step, numbers in enumerate(_batches(len(rows), steps, rng), 1):
        batch, done = rows.take(numbers, axis=0), step / (steps + 1)
        rate = PEAK_RATE * min(done / 0.04, 1 - done)  # warm up, then fall
        descent.step(batch[:, :-1], batch[:, -1], rate)
        if not step % 100:
            progress(step / steps)
    return Network(descent.weights())


def _weighted_days(timeline: Timeline, half_life_days: float) -> float:
    measured, steps_per_day = np.flatnonzero(np.isfinite(timeline.measured_kw)), timeline.site.steps_per_day
    return float(np.sum(0.5 ** ((measured[-1] - measured) / steps_per_day / half_life_days))) / steps_per_day


def _batches(row_count: int, steps: int, rng: SeededRandom) -> Integers:
    passes = [rng.permutation(row_count) for _ in range(steps * BATCH_ROWS // row_count + 1)]
    return np.resize(np.concatenate(passes), (steps, BATCH_ROWS))
