"""The deep network and the LSTM of Wang et al. 2020, in Keras. Both forecast an hour ahead, and iterate."""

from typing import Any

import numpy as np

from edge.core.series import Floats, Integers
from edge.forecasting.methods.recursion import Scale, past_load_kw
from edge.forecasting.timeline import Timeline, bridged
from firmware_config.errors import HeatcastError
from trainer.fitting.tensorflow_setup import quiet, tf

WINDOW_H = 24
BATCH_ROWS, LEAST_ROWS = 32, 48
EPOCHS = {"dnn": 50, "lstm": 200}
MOST_BATCHES = {"dnn": 14_000, "lstm": 5_000}
BATCHES_PER_CALL = 50


def _build(kind: str, quantities: int) -> Any:
    """Reads the last day's (hours, quantities), and the coming hour's weather and type of day."""
    layers = tf.keras.layers
    past, coming = tf.keras.Input((WINDOW_H, quantities)), tf.keras.Input((quantities + 1,))
    summary, widths = (layers.LSTM(100), (20,)) if kind == "lstm" else (layers.Flatten(), (300, 100, 50))
    values = layers.Concatenate()([summary(past), coming])
    for width in widths:
        values = layers.Dense(width, "relu")(values)
    return tf.keras.Model([past, coming], layers.Dense(1)(values))


def _hourly(values: Floats, steps_per_hour: int) -> Floats:
    return values[: len(values) // steps_per_hour * steps_per_hour].reshape(-1, steps_per_hour).mean(axis=1)


class DeepModel:
    """Works on hourly means at any step, as the paper does; a forecast holds each for its hour."""

    def __init__(self, kind: str, seed: int, effort: float = 1.0) -> None:
        self._kind = kind
        self._seed = seed
        self._effort = effort

    def _hours(self, timeline: Timeline, positions: Integers) -> Floats:
        """Per hour: the load, the weather, weekend and holiday. Positions beyond the end repeat the last."""
        positions = np.minimum(positions, len(timeline) - 1)
        load_kw = past_load_kw(timeline, positions[0], positions[-1] + 1)[positions - positions[0]]
        columns = [self._scales["load_kw"].standardise(load_kw)]
        for name, scale in list(self._scales.items())[1:]:
            columns.append(scale.standardise(bridged(timeline.series[name])[positions]))
        columns += [(timeline.weekday(positions) >= 5) * 1.0, timeline.is_holiday(positions) * 1.0]
        hours = [_hourly(column, timeline.site.steps_per_hour) for column in columns]
        return np.column_stack(hours).astype(np.float32)

    def _inputs(self, hours: Floats, targets: Integers) -> list[Floats]:
        return [hours[targets[:, None] + np.arange(-WINDOW_H, 0), : len(self._scales)], hours[targets, 1:]]

    def fit(self, timeline: Timeline) -> None:
        series, rng = timeline.series, np.random.default_rng(self._seed)
        self._scales = {"load_kw": Scale.of(timeline.measured_kw)}
        self._scales |= {n: Scale.of(series[n]) for n in ("temperature_c", "humidity_pct") if series.has(n)}
        hours = self._hours(timeline, np.arange(len(timeline) % timeline.site.steps_per_hour, len(timeline)))
        measured = (timeline.measured_kw + series["temperature_c"])[
            len(timeline) % timeline.site.steps_per_hour :
        ]
        targets = np.flatnonzero(np.isfinite(_hourly(measured, timeline.site.steps_per_hour)))
        targets = targets[targets >= WINDOW_H]
        targets = targets[np.isfinite(self._inputs(hours, targets)[0]).all(axis=(1, 2))]
        if len(targets) < LEAST_ROWS:
            raise HeatcastError(
                f"Only {len(targets)} hours before the test have a whole day before them. Choose a later --test-from."
            )
        epochs = np.concatenate([rng.permutation(targets) for _ in range(EPOCHS[self._kind])])
        calls = min(len(epochs) // BATCH_ROWS, self._effort * MOST_BATCHES[self._kind]) // BATCHES_PER_CALL
        rows = epochs[: max(1, int(calls)) * BATCHES_PER_CALL * BATCH_ROWS]
        with quiet():
            tf.keras.utils.set_random_seed(self._seed)
            self._model = model = _build(self._kind, len(self._scales))
            model.compile("adam", "mse", steps_per_execution=BATCHES_PER_CALL)
            model.fit(self._inputs(hours, rows), hours[rows, 0], BATCH_ROWS, shuffle=False, verbose=0)
        self._next_hour = tf.function(lambda inputs: model(inputs, training=False), autograph=False)

    def forecast(self, timeline: Timeline, issue: int) -> Floats:
        per_hour, steps, scale = timeline.site.steps_per_hour, len(timeline) - issue, self._scales["load_kw"]
        hours = self._hours(
            timeline, np.arange(issue - WINDOW_H * per_hour, len(timeline) + -steps % per_hour)
        )
        hours[:WINDOW_H, 0] = bridged(hours[:WINDOW_H, 0])
        low, high = scale.limits(timeline.load_kw)
        for hour in range(WINDOW_H, len(hours)):
            output = self._next_hour(self._inputs(hours, np.array([hour]))).numpy()
            hours[hour, 0] = np.clip(output[0, 0], low, high)
        return np.repeat(scale.restore(hours[WINDOW_H:, 0]), per_hour)[:steps]

    def size_bytes(self) -> int:
        return 4 * int(self._model.count_params())
