"""From a trained model to the bytes of a bundle."""

from dataclasses import replace

from edge.forecasting.backends import GRAPH_FILES
from edge.protocol.bundle import Bundle, read_bundle
from export.bundle_zip import bundle_files, zipped
from export.onnx_graph import onnx_graph
from export.parity import check_parity
from export.tflite_graph import tflite_graph


def export_bundle(bundle: Bundle) -> bytes:
    """Adds both graphs, checks their parity, and checks that a gateway can read the result."""
    network = bundle.forecaster().model.network
    graphs = {GRAPH_FILES["onnx"]: onnx_graph(network), GRAPH_FILES["tflite"]: tflite_graph(network)}
    validation = bundle.validation | {"largest_parity_difference": check_parity(network, graphs)}
    data = zipped(bundle_files(replace(bundle, graphs=graphs, validation=validation)))
    read_bundle(data)
    return data
