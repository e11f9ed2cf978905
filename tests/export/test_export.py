import numpy as np
import pytest

from edge.forecasting.network import Network
from export.onnx_graph import onnx_graph
from export.parity import check_parity
from export.tensorflow_graph import tflite_graph
from firmware_config.errors import HeatcastError


def test_parity_holds_for_a_networks_own_graphs_and_fails_for_anothers():
    network, other = (Network.glorot((5, 4, 1), np.random.default_rng(seed), 2, "tanh") for seed in (0, 1))
    graphs = {"model.onnx": onnx_graph(network), "model.tflite": tflite_graph(network)}
    assert check_parity(network, graphs) < 1e-5
    with pytest.raises(HeatcastError, match="ONNX differs"):
        check_parity(network, graphs | {"model.onnx": onnx_graph(other)})
    with pytest.raises(HeatcastError, match="TFLite differs"):
        check_parity(network, graphs | {"model.tflite": tflite_graph(other)})
