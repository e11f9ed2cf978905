import numpy as np
import pytest

from edge.forecasting.methods.default.daily_learning import new_network
from edge.forecasting.network import Network
from edge.forecasting.seeded_random import SeededRandom
from export import tensorflow_graph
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


def test_a_second_network_of_one_shape_gets_its_own_weights_without_a_conversion(monkeypatch):
    first, second = (new_network(100, SeededRandom(seed)) for seed in (0, 1))
    tflite_graph(first)
    monkeypatch.delattr(tensorflow_graph, "_converted")
    rng = np.random.default_rng(0)
    second.weights = {
        name: array + 0.1 * rng.standard_normal(array.shape, np.float32)
        for name, array in second.weights.items()
    }
    assert (
        check_parity(second, {"model.onnx": onnx_graph(second), "model.tflite": tflite_graph(second)}) < 1e-4
    )
