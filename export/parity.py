"""Checks that both exported graphs, in both their forms, compute what the weights do."""

import warnings
from collections.abc import Mapping

import numpy as np
import onnxruntime
from ai_edge_litert.interpreter import Interpreter

from edge.forecasting.backends import GRAPH_FILES, open_backend
from edge.forecasting.network import Network
from export.native_output import quiet
from firmware_config.errors import HeatcastError

TOLERANCE = 1e-4  # of the outputs' size, which is the load's scale or more


def check_parity(network: Network, graphs: Mapping[str, bytes]) -> float:
    """Returns the largest difference from numpy, and raises if it is beyond `TOLERANCE`."""
    rng = np.random.default_rng(0)
    inputs = rng.uniform(-1, 1, (64, network.input_count)).astype(np.float32)
    moved = {name: w + rng.normal(0, 0.02, w.shape).astype(np.float32) for name, w in network.weights.items()}
    changed = Network(moved, network.activation)
    with quiet(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        session = onnxruntime.InferenceSession(
            graphs[GRAPH_FILES["onnx"]], providers=["CPUExecutionProvider"]
        )
        lite = Interpreter(model_content=graphs[GRAPH_FILES["tflite"]]).get_signature_runner
        found = {
            "ONNX": (network, session.run(None, {"inputs": inputs})[0]),
            "ONNX with new weights": (changed, open_backend("onnx", graphs, network).run(changed, inputs)),
            "TFLite": (network, lite("serving_default")(inputs=inputs)["outputs"]),
            "TFLite with new weights": (changed, lite("with_weights")(inputs=inputs, **moved)["outputs"]),
        }
    largest = 0.0
    for form, (reference, outputs) in found.items():
        expected = reference.run(inputs)
        difference = float(np.abs(outputs - expected).max() / max(1, np.abs(expected).max()))
        if not difference <= TOLERANCE:
            raise HeatcastError(
                f"{form} differs from the trained network by {difference:.2g}; nothing was written."
            )
        largest = max(largest, difference)
    return largest
