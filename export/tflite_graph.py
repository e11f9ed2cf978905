"""The network as a TFLite graph, written directly: TensorFlow's converter takes far longer than training."""

from collections.abc import Mapping, Sequence
from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema
from numpy.typing import NDArray

from edge.forecasting.network import Network

_SCHEMA_VERSION, _ROWS = 3, -1
_OPERATORS = ("EXPAND_DIMS", "BATCH_MATMUL", "ADD", "RELU", "TANH", "SQUEEZE", "TRANSPOSE")


def _table(kind: str, **fields: Any) -> Any:
    table = getattr(schema, f"{kind}T")()
    vars(table).update(fields)
    return table


class _Subgraph:
    """Tensors are known by their numbers. The buffers belong to the whole model."""

    def __init__(self, buffers: list[Any]) -> None:
        self.tensors: list[Any] = []
        self.operators: list[Any] = []
        self._buffers = buffers

    def tensor(self, name: str, shape: Sequence[int], **fields: Any) -> int:
        sizes = [abs(size) for size in shape]  # one row, until the runtime is given more
        self.tensors.append(_table("Tensor", name=name, shape=sizes, shapeSignature=list(shape), **fields))
        return len(self.tensors) - 1

    def constant(self, name: str, array: NDArray[Any]) -> int:
        kind, stored = ("INT32", "<i4") if array.dtype.kind == "i" else ("FLOAT32", "<f4")
        self._buffers.append(_table("Buffer", data=np.frombuffer(array.astype(stored).tobytes(), np.uint8)))
        return self.tensor(
            name, array.shape, type=getattr(schema.TensorType, kind), buffer=len(self._buffers) - 1
        )

    def apply(
        self, operator: str, operands: list[int], shape: Sequence[int], options: str = "", **fields: Any
    ) -> int:
        result = self.tensor(f"{operator.lower()}{len(self.operators)}", shape)
        step = _table("Operator", opcodeIndex=_OPERATORS.index(operator), inputs=operands, outputs=[result])
        if options:
            step.builtinOptionsType = getattr(schema.BuiltinOptions, options)
            step.builtinOptions = _table(options, **fields)
        self.operators.append(step)
        return result


def _forward(graph: _Subgraph, network: Network, rows: int, weights: Mapping[str, int]) -> int:
    """As `Network.run`."""
    members = len(network.weights["kernel0"])
    axis = graph.constant("axis", np.array(0))
    values = stacked = graph.apply("EXPAND_DIMS", [rows, axis], (1, _ROWS, network.input_count))
    for layer in range(network.layer_count):
        shape = (members, _ROWS, network.weights[f"kernel{layer}"].shape[2])
        values = graph.apply("BATCH_MATMUL", [values, weights[f"kernel{layer}"]], shape, "BatchMatMulOptions")
        values = graph.apply("ADD", [values, weights[f"bias{layer}"]], shape, "AddOptions")
        if layer < network.layer_count - 1:
            values = graph.apply(network.activation.upper(), [values], shape)
    if "skip" in weights:
        linear = graph.apply("BATCH_MATMUL", [stacked, weights["skip"]], shape, "BatchMatMulOptions")
        values = graph.apply("ADD", [values, linear], shape, "AddOptions")
    values = graph.apply("SQUEEZE", [values], (members, _ROWS), "SqueezeOptions", squeezeDims=[2])
    return graph.apply("TRANSPOSE", [values, graph.constant("order", np.array([1, 0]))], (_ROWS, members))


def tflite_graph(network: Network) -> bytes:
    """Two signatures: `serving_default` holds the weights, `with_weights` takes them as inputs."""
    buffers, subgraphs, signatures = [_table("Buffer")], [], []  # buffer 0 stands for none
    for number, (key, is_fed) in enumerate((("serving_default", False), ("with_weights", True))):
        graph = _Subgraph(buffers)
        inputs = {"inputs": graph.tensor("inputs", (_ROWS, network.input_count))}
        weights = {
            name: graph.tensor(name, array.shape) if is_fed else graph.constant(name, array)
            for name, array in network.weights.items()
        }
        output = _forward(graph, network, inputs["inputs"], weights)
        inputs |= weights if is_fed else {}
        parts = {"tensors": graph.tensors, "operators": graph.operators}
        subgraphs.append(
            _table("SubGraph", name=key, inputs=list(inputs.values()), outputs=[output], **parts)
        )
        ends = {"inputs": _named(inputs), "outputs": _named({"outputs": output})}
        signatures.append(_table("SignatureDef", signatureKey=key, subgraphIndex=number, **ends))
    codes = [getattr(schema.BuiltinOperator, name) for name in _OPERATORS]
    model = _table(
        "Model",
        version=_SCHEMA_VERSION,
        description="heatcast",
        operatorCodes=[
            _table("OperatorCode", builtinCode=code, deprecatedBuiltinCode=code) for code in codes
        ],
        subgraphs=subgraphs,
        buffers=buffers,
        signatureDefs=signatures,
    )
    builder = flatbuffers.Builder()
    builder.Finish(model.Pack(builder), b"TFL3")
    return bytes(builder.Output())


def _named(tensors: Mapping[str, int]) -> list[Any]:
    return [_table("TensorMap", name=name, tensorIndex=number) for name, number in tensors.items()]
