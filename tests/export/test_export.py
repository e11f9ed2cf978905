import subprocess
import sys

import numpy as np
import pytest

from edge.forecasting.network import Network
from edge.protocol.bundle import read_bundle
from export.onnx_graph import onnx_graph
from export.parity import check_parity
from export.tflite_graph import tflite_graph
from firmware_config.errors import HeatcastError
from tests.support.models import ROOT, simulated_series, write_csv


def test_parity_holds_for_a_networks_own_graphs_and_fails_for_anothers():
    network, other = (Network.glorot((5, 4, 1), np.random.default_rng(seed), 2, "tanh") for seed in (0, 1))
    graphs = {"model.onnx": onnx_graph(network), "model.tflite": tflite_graph(network)}
    assert check_parity(network, graphs) < 1e-5
    with pytest.raises(HeatcastError, match="ONNX differs"):
        check_parity(network, graphs | {"model.onnx": onnx_graph(other)})
    with pytest.raises(HeatcastError, match="TFLite differs"):
        check_parity(network, graphs | {"model.tflite": tflite_graph(other)})


def test_a_default_model_is_trained_and_exported_without_loading_tensorflow(tmp_path):
    script = "import sys, heatcast; heatcast.train(sys.argv[1], timezone='UTC').save(sys.argv[2]); print(*sys.modules)"
    paths = write_csv(simulated_series(), tmp_path / "export.csv"), tmp_path / "bundle.zip"
    done = subprocess.run(
        [sys.executable, "-c", script, *paths], capture_output=True, text=True, check=True, cwd=ROOT
    )
    assert "tensorflow" not in done.stdout.split()
    assert set(read_bundle(paths[1].read_bytes()).graphs) == {"model.onnx", "model.tflite"}
