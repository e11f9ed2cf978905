"""Runs a bundle's graph with the weights learned so far, on whichever runtime is wanted and present."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module

import numpy as np

from edge.core.series import Floats
from edge.forecasting.network import Network
from firmware_config.errors import HeatcastError

Run = Callable[[Network, Floats], Floats]
GRAPH_FILES = {"onnx": "model.onnx", "tflite": "model.tflite"}


@dataclass(frozen=True)
class Backend:
    name: str
    run: Run  # (network, inputs of shape (rows, inputs)) to (rows, members)


NUMPY = Backend("numpy", Network.run)


def _feed(network: Network, inputs: Floats) -> dict[str, Floats]:
    return {"inputs": np.ascontiguousarray(inputs), **network.weights}


def _open_onnx(graph: bytes) -> Run:
    onnxruntime = import_module("onnxruntime")
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3  # it warns about initializers that are also inputs, which is the point
    session = onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
    return lambda network, inputs: session.run(None, _feed(network, inputs))[0]


def _open_tflite(graph: bytes) -> Run:
    try:
        runtime = import_module("ai_edge_litert.interpreter")
    except ImportError:
        runtime = import_module("tflite_runtime.interpreter")
    # The default delegate gains nothing on so small a graph, and announces itself on standard error.
    plain = runtime.OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
    interpreter = runtime.Interpreter(model_content=graph, num_threads=1, experimental_op_resolver_type=plain)
    signature = interpreter.get_signature_runner("with_weights")
    return lambda network, inputs: signature(**_feed(network, inputs))["outputs"]


_RUNTIMES = {"tflite": (_open_tflite, "litert"), "onnx": (_open_onnx, "onnx")}  # lightest first


def open_backend(name: str, graphs: Mapping[str, bytes], network: Network) -> Backend:
    """`auto` takes the first runtime that gives numpy's answer. Without graphs (a cold start) it is numpy."""
    if name not in ("auto", "numpy", *_RUNTIMES):
        raise HeatcastError(f"Unknown backend {name!r}. Use auto, onnx, tflite or numpy.")
    for candidate, (open_runtime, extra) in _RUNTIMES.items():
        if name in ("auto", candidate) and graphs:
            try:
                run = open_runtime(graphs[GRAPH_FILES[candidate]])
                _check_against_numpy(run, network)
            except Exception as error:  # each runtime has its own exception types
                if name != "auto":
                    raise HeatcastError(
                        f"The {name} backend cannot run this model ({error}). "
                        f"Install heatcast[{extra}], or choose the numpy backend."
                    ) from error
            else:
                return Backend(candidate, run)
    return NUMPY


def _check_against_numpy(run: Run, network: Network) -> None:
    inputs = np.sin(np.arange(8 * network.input_count, dtype=np.float32)).reshape(8, -1)
    if not np.allclose(run(network, inputs), network.run(inputs), rtol=1e-4, atol=1e-4):
        raise ValueError("its outputs differ from the weights' own")
