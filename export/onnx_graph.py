"""The network as an ONNX graph."""

from onnx import NodeProto, TensorProto, checker, helper, numpy_helper

from edge.forecasting.network import Network

# Old enough for every onnxruntime that has ARM wheels.
OPSET, IR_VERSION = 13, 8


def onnx_graph(network: Network) -> bytes:
    """The weights are initializers that are also inputs: feed them to override the trained ones."""
    nodes: list[NodeProto] = []

    def apply(operator: str, *operands: str, **attributes: list[int]) -> str:
        result = f"{operator.lower()}{len(nodes)}"
        nodes.append(helper.make_node(operator, operands, [result], None, None, None, None, **attributes))
        return result

    values = "inputs"
    for layer in range(network.layer_count):
        values = apply("Add", apply("MatMul", values, f"kernel{layer}"), f"bias{layer}")
        if layer < network.layer_count - 1:
            values = apply(network.activation.capitalize(), values)
    if "skip" in network.weights:
        values = apply("Add", values, apply("MatMul", "inputs", "skip"))
    nodes.append(helper.make_node("Flatten", [apply("Transpose", values, perm=[1, 0, 2])], ["outputs"]))

    shapes: dict[str, tuple[int | str, ...]] = {"inputs": ("rows", network.input_count)}
    shapes |= {name: array.shape for name, array in network.weights.items()}
    members = len(network.weights["kernel0"])
    graph = helper.make_graph(
        nodes,
        "heatcast",
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, shape) for name, shape in shapes.items()],
        [helper.make_tensor_value_info("outputs", TensorProto.FLOAT, ("rows", members))],
        [numpy_helper.from_array(array, name) for name, array in network.weights.items()],
    )
    model = helper.make_model(
        graph, producer_name="heatcast", opset_imports=[helper.make_opsetid("", OPSET)], ir_version=IR_VERSION
    )
    checker.check_model(model)
    return model.SerializeToString()
