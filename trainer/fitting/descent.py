"""Adam in one compiled TensorFlow loop.

Batches are gathered outside the loop, so its shapes depend on the method alone and one compilation serves
every site.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from edge.core.series import Floats, Integers
from edge.forecasting.network import ADAM_BETA1, ADAM_BETA2, ADAM_EPSILON, Adam, Network
from edge.forecasting.state import nest
from trainer.fitting.tensorflow_setup import quiet, tf
from trainer.replay.progress import Progress, no_progress

ROWS_PER_CALL = 32_000  # between reports of progress


def forward(weights: Mapping[str, Any], inputs: Any, activation: str) -> Any:
    """(rows, inputs) to (rows, members), as `Network.run`."""
    layer_count = sum(name.startswith("kernel") for name in weights)
    values = stacked = tf.expand_dims(inputs, 0)
    for layer in range(layer_count):
        values = tf.matmul(values, weights[f"kernel{layer}"]) + weights[f"bias{layer}"]
        if layer < layer_count - 1:
            values = tf.nn.relu(values) if activation == "relu" else tf.tanh(values)
    if "skip" in weights:
        values += tf.matmul(stacked, weights["skip"])
    return tf.transpose(tf.squeeze(values, 2))


def loss(weights: Any, inputs: Any, targets: Any, huber_delta: Any, activation: str) -> Any:
    """The loss whose gradient is `Network.gradients`."""
    sizes = tf.abs(forward(weights, inputs, activation) - targets[:, None])
    quadratic = tf.minimum(sizes, huber_delta)
    return tf.reduce_sum(tf.reduce_mean(quadratic * (2 * sizes - quadratic), axis=0))


def _steps(
    carried: Any,
    inputs: Any,
    targets: Any,
    schedule: Any,
    count: Any,
    huber_delta: Any,
    shapes: Any,
    activation: str,
) -> Any:
    """All weights lie in one vector, which halves the time that compiling takes."""
    sizes = [math.prod(shape) for _, shape in shapes]
    decays = np.repeat([not name.startswith("bias") for name, _ in shapes], sizes).astype(np.float32)

    def step(n: Any, flat: Any, means: Any, variances: Any) -> Any:
        with tf.GradientTape() as tape:
            tape.watch(flat)
            pieces = zip(shapes, tf.split(flat, sizes), strict=True)
            weights = {name: tf.reshape(piece, shape) for (name, shape), piece in pieces}
            batch_loss = loss(weights, inputs[n], targets[n], huber_delta, activation)
        gradient, (rate, decay) = tape.gradient(batch_loss, flat), tf.unstack(schedule[n])
        means += (1 - ADAM_BETA1) * (gradient - means)
        variances += (1 - ADAM_BETA2) * (gradient * gradient - variances)
        flat = flat * (1 - decay * decays) - rate * means / (tf.sqrt(variances) + ADAM_EPSILON)
        return n + 1, flat, means, variances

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
    schedule = np.column_stack([unbiased_rates, rates * weight_decay]).astype(np.float32)
    inputs, targets = inputs.astype(np.float32, copy=False), targets.astype(np.float32, copy=False)
    shapes = tuple((name, array.shape) for name, array in network.weights.items())
    flat = np.concatenate([array.ravel() for array in network.weights.values()])
    carried = [tf.constant(vector) for vector in (flat, np.zeros_like(flat), np.zeros_like(flat))]
    steps_per_call = ROWS_PER_CALL // batches.shape[1]
    for first in range(0, len(batches), steps_per_call):
        count = min(steps_per_call, len(batches) - first)
        steps = np.minimum(first + np.arange(steps_per_call), len(batches) - 1)
        rows = batches[steps]
        with quiet():
            carried = _compiled_steps(
                tuple(carried),
                inputs.take(rows, axis=0),
                targets[rows],
                schedule[steps],
                tf.constant(count),
                tf.constant(huber_delta, tf.float32),
                shapes,
                network.activation,
            )
        progress((first + count) / len(batches))
    ends = np.cumsum([array.size for array in network.weights.values()])
    weights, means, variances = (
        {
            name: piece.reshape(shape).copy()
            for (name, shape), piece in zip(shapes, np.split(vector.numpy(), ends[:-1]), strict=True)
        }
        for vector in carried
    )
    network.weights = weights
    return Adam(
        network, {"steps": np.array(len(batches), np.int64)} | nest("m", means) | nest("v", variances)
    )
