"""The network as TensorFlow operations, for fitting and for TFLite."""

import io
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import redirect_stdout
from typing import Any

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
    """Two signatures: `serving_default` holds the weights, `with_weights` takes them as inputs."""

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
