from dataclasses import replace

import numpy as np
import pytest

from edge.core.times import DAY_S
from edge.forecasting.network import Adam, Network
from edge.forecasting.site import Site
from export.bundles import export_bundle
from firmware_config.errors import HeatcastError
from tests.support.driving import changed
from tests.support.models import START_S, TIMEZONE, simulated_series
from trainer.demo.simulation import simulate
from trainer.fitting.descent import descend
from trainer.fitting.recipe import Recipe
from trainer.fitting.tensorflow_setup import tf
from trainer.fitting.training import train

SITE = Site("site", TIMEZONE, 3600)
MONTH = simulated_series().between(START_S, START_S + 30 * DAY_S)


def problem(widths, members):
    rng = np.random.default_rng(0)
    inputs, targets = (
        rng.normal(size=(96, widths[0])).astype(np.float32),
        rng.normal(size=96).astype(np.float32),
    )
    return inputs, targets, np.arange(96).reshape(3, 32), Network.glorot(widths, rng, members)


def test_numpy_steps_match_keras_own_adam():
    inputs, targets, batches, network = problem((28, 8, 8, 1), 1)
    layers = [tf.keras.layers.Dense(8, "relu"), tf.keras.layers.Dense(8, "relu"), tf.keras.layers.Dense(1)]
    model = tf.keras.Sequential([tf.keras.Input((28,)), *layers])
    model.set_weights([w[0, 0] if name.startswith("bias") else w[0] for name, w in network.weights.items()])
    model.compile("adam", "mse")
    adam = Adam(network)
    for batch in batches:
        model.train_on_batch(inputs[batch], targets[batch])
        adam.step(network.gradients(inputs[batch], targets[batch]), 1e-3)
    for ours, theirs in zip(network.weights.values(), model.get_weights(), strict=True):
        assert ours.ravel() == pytest.approx(theirs.ravel(), abs=2e-6)


def test_numpy_steps_match_the_compiled_loop_with_huber_loss_decay_and_skip():
    inputs, targets, batches, network = problem((6, 5, 4, 1), 3)
    network.weights["skip"] = np.full((3, 6, 1), 0.1, np.float32)
    compiled, adam = Network({name: w.copy() for name, w in network.weights.items()}), Adam(network)
    descend(compiled, inputs, targets, batches, np.full(3, 1e-2), huber_delta=0.5, weight_decay=0.3)
    for batch in batches:
        adam.step(network.gradients(inputs[batch], targets[batch], 0.5), 1e-2, 0.3)
    for name, weights in network.weights.items():
        assert weights == pytest.approx(compiled.weights[name], abs=1e-5)


@pytest.mark.parametrize("method", ["default", "buenning"])
def test_one_seed_gives_one_bundle(method):
    first, again, other = (train(MONTH, SITE, Recipe(method, seed)) for seed in (1, 1, 2))
    assert export_bundle(first) == export_bundle(again)
    assert not np.array_equal(first.state["model/network/kernel0"], other.state["model/network/kernel0"])


def test_the_largest_bundle_is_under_a_megabyte():
    series, rng = simulate(70, 300), np.random.default_rng(0)
    names = (
        "humidity_pct",
        "irradiance_w_m2",
        "wind_m_s",
        "indoor_temperature_c",
        "control",
        "internal_gain_kw",
    )
    series = replace(
        series, columns=series.columns | {name: rng.uniform(0, 99, len(series)) for name in names}
    )
    assert len(export_bundle(train(series, Site("site", TIMEZONE, 300, 2 * DAY_S), Recipe()))) < 1_000_000


@pytest.mark.parametrize(
    ("series", "method", "message"),
    [
        (MONTH.between(START_S, START_S + 5 * DAY_S), "default", "Too little history: 5.0 days"),
        (changed(MONTH, START_S, MONTH.end_s, load_kw=0), "default", "constant"),
        (
            changed(MONTH, START_S + DAY_S, MONTH.end_s, temperature_c=np.nan),
            "default",
            "overlap on only 1.0",
        ),
        (
            changed(MONTH, START_S, MONTH.end_s, temperature_c=np.nan),
            "buenning",
            "needs the column 'temperature'",
        ),
    ],
)
def test_unusable_history_gets_a_plain_message(series, method, message):
    with pytest.raises(HeatcastError, match=message):
        train(series, SITE, Recipe(method))
