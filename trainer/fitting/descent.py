"""Adam in one compiled TensorFlow loop.

Batches are gathered outside the loop, so its shapes depend on the method alone and one compilation serves
every site.
"""

from typing import Any

import numpy as np

from edge.forecasting.network import ADAM_BETA1, ADAM_BETA2, ADAM_EPSILON, Adam, Network
from edge.series import Floats, Integers
from export.tensorflow_graph import forward
from export.tensorflow_setup import quiet, tf
from trainer.fitting.recipe import Progress, no_progress

STEPS_PER_CALL = 250  # between reports of progress


def loss(weights: Any, inputs: Any, targets: Any, huber_delta: Any, activation: str) -> Any:
    """The loss whose gradient is `Network.gradients`."""
    sizes = tf.abs(forward(weights, inputs, activation) - targets[:, None])
    quadratic = tf.minimum(sizes, huber_delta)
    return tf.reduce_sum(tf.reduce_mean(quadratic * (2 * sizes - quadratic), axis=0))


def _steps(
    carried: Any, inputs: Any, targets: Any, schedule: Any, count: Any, huber_delta: Any, activation: str
) -> Any:
    def step(n: Any, weights: Any, means: Any, variances: Any) -> Any:
        with tf.GradientTape() as tape:
            tape.watch(weights)
            batch_loss = loss(weights, inputs[n], targets[n], huber_delta, activation)
        gradients = tape.gradient(batch_loss, weights)
        means = {name: m + (1 - ADAM_BETA1) * (gradients[name] - m) for name, m in means.items()}
        variances = {name: v + (1 - ADAM_BETA2) * (gradients[name] ** 2 - v) for name, v in variances.items()}
        rate, kept = schedule[n, 0], schedule[n, 1]
        weights = {
            name: (w if name.startswith("bias") else kept * w)
            - rate * means[name] / (tf.sqrt(variances[name]) + ADAM_EPSILON)
            for name, w in weights.items()
        }
        return n + 1, weights, means, variances

    return tf.while_loop(lambda n, *_: n < count, step, (0, *carried))[1:]


_compiled_steps = tf.function(_steps, jit_compile=True, autograph=False)


def descend(
    network: Network,
    inputs: Floats,
    targets: Floats,
    batches: Integers,
    rates: Floats,
    huber_delta: float = 1e9,
    weight_decay: float = 0.0,
    progress: Progress = no_progress,
) -> Adam:
    """Takes a step per row of `batches`, changing `network`. Returns the optimiser, to go on with in numpy."""
    numbers = np.arange(1, len(batches) + 1)
    unbiased_rates = rates * np.sqrt(1 - ADAM_BETA2**numbers) / (1 - ADAM_BETA1**numbers)
    schedule = np.column_stack([unbiased_rates, 1 - rates * weight_decay]).astype(np.float32)
    inputs, targets = inputs.astype(np.float32, copy=False), targets.astype(np.float32, copy=False)
    zeros = {name: np.zeros_like(array) for name, array in network.weights.items()}
    carried = tf.nest.map_structure(tf.constant, (network.weights, zeros, zeros))
    for first in range(0, len(batches), STEPS_PER_CALL):
        count = min(STEPS_PER_CALL, len(batches) - first)
        steps = np.minimum(first + np.arange(STEPS_PER_CALL), len(batches) - 1)
        rows = batches[steps]
        with quiet():
            carried = _compiled_steps(
                tuple(carried),
                inputs[rows],
                targets[rows],
                schedule[steps],
                tf.constant(count),
                tf.constant(huber_delta, tf.float32),
                network.activation,
            )
        progress((first + count) / len(batches))
    weights, means, variances = tf.nest.map_structure(np.array, carried)
    network.weights = {name: weights[name] for name in network.weights}
    adam = Adam(network)
    adam.state["steps"] += len(batches)
    for name in weights:
        adam.state[f"m/{name}"], adam.state[f"v/{name}"] = means[name], variances[name]
    return adam
