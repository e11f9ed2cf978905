"""The network as TensorFlow operations, for fitting and for TFLite."""

import io
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import redirect_stdout
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from edge.core.series import Floats
from edge.forecasting.network import Network
from export.tensorflow_setup import quiet, tf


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


def tflite_graph(network: Network) -> bytes:
    """Two signatures: `serving_default` holds the weights, `with_weights` takes them as inputs.

    Converting takes longer than training. So it is done once for each shape, and the weights are written in.
    """
    shapes = tuple((name, array.shape) for name, array in network.weights.items())
    template, slots = _template(shapes, network.activation)
    if len(slots) < len(shapes):  # the converter has merged or split some weights
        return _converted(network)
    graph = bytearray(template)
    for name, (first, is_transposed) in slots.items():
        data = _stored(network.weights[name], is_transposed)
        graph[first : first + len(data)] = data
    return bytes(graph)


@cache
def _template(
    shapes: tuple[tuple[str, tuple[int, ...]], ...], activation: str
) -> tuple[bytes, dict[str, tuple[int, bool]]]:
    """A graph with random weights, and where each array is found in it."""
    rng = np.random.default_rng(0)
    weights = {name: rng.standard_normal(shape, np.float32) for name, shape in shapes}
    graph, slots = _converted(Network(weights, activation)), {}
    for (name, array), is_transposed in product(weights.items(), (True, False)):
        if graph.count(data := _stored(array, is_transposed)) == 1:
            slots[name] = graph.index(data), is_transposed
    return graph, slots


def _stored(array: Floats, is_transposed: bool) -> bytes:
    return (array.swapaxes(1, 2) if is_transposed else array).astype("<f4").tobytes()


def _converted(network: Network) -> bytes:
    def frozen(inputs: Any) -> dict[str, Any]:
        return with_weights(inputs, **{name: tf.constant(array) for name, array in network.weights.items()})

    def with_weights(inputs: Any, **weights: Any) -> dict[str, Any]:
        return {"outputs": forward(weights, inputs, network.activation)}

    rows = tf.TensorSpec([None, network.input_count], tf.float32, "inputs")
    specs = {name: tf.TensorSpec(array.shape, tf.float32, name) for name, array in network.weights.items()}
    signatures = {
        "serving_default": tf.function(frozen, autograph=False).get_concrete_function(rows),
        "with_weights": tf.function(with_weights, autograph=False).get_concrete_function(rows, **specs),
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        quiet(),
        redirect_stdout(io.StringIO()),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        tf.saved_model.save(tf.Module(), folder, signatures)
        return bytes(
            tf.lite.TFLiteConverter.from_saved_model(folder, signature_keys=list(signatures)).convert()
        )
