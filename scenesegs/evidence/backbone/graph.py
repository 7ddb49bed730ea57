"""A vision transformer as an ONNX graph, built from DINOv2's published weights.

It takes one window of a fixed size, so its sums are the same wherever the window lies. The large
products are in 8 bits, which halves the time.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

PATCH, WIDTH = 14, 384  # a token's side in the network's own pixels, and its features
_HEADS = 6
_NORM_EPSILON = 1e-6
_LARGEST_WEIGHT = 63  # in 7 bits: with 8, sums overflow on processors that lack VNNI
_OPSET, _IR_VERSION = 17, 8
_FUSED = "com.microsoft"  # ONNX Runtime's own operators

Weights = Mapping[str, np.ndarray]


class _Graph:
    def __init__(self, weights: Weights) -> None:
        self.weights = weights
        self.nodes: list[Any] = []
        self.constants: list[Any] = []

    def add(self, operator: str, *inputs: str | np.ndarray, **attributes: Any) -> str:
        """Returns the name of its output."""
        from onnx import helper

        names = [given if isinstance(given, str) else self._constant(given) for given in inputs]
        output = f"value{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, names, [output], **attributes))
        return output

    def _constant(self, array: np.ndarray) -> str:
        from onnx import numpy_helper

        name = f"constant{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(np.ascontiguousarray(array), name))
        return name

    def normalised(self, tokens: str, layer: str) -> str:
        gain, offset = self.weights[f"{layer}.weight"], self.weights[f"{layer}.bias"]
        return self.add("LayerNormalization", tokens, gain, offset, epsilon=_NORM_EPSILON)

    def linear(self, tokens: str, layer: str, gain: np.ndarray | float = 1.0) -> str:
        matrix = self.weights[f"{layer}.weight"].T * gain
        bias = self.weights[f"{layer}.bias"] * gain
        steps = np.abs(matrix).max(axis=0).clip(min=1e-12) / np.float32(_LARGEST_WEIGHT)
        whole = np.rint(matrix / steps).astype(np.int8)
        return self.add("DynamicQuantizeMatMul", tokens, whole, steps, "", bias, domain=_FUSED)

    def block(self, tokens: str, index: int) -> str:
        layer = f"encoder.layer.{index}"
        normal = self.normalised(tokens, f"{layer}.norm1")
        parts = [
            self.linear(normal, f"{layer}.attention.attention.{part}")
            for part in ("query", "key", "value")
        ]
        attended = self.add("MultiHeadAttention", *parts, num_heads=_HEADS, domain=_FUSED)
        gain = self.weights[f"{layer}.layer_scale1.lambda1"]
        change = self.linear(attended, f"{layer}.attention.output.dense", gain)
        tokens = self.add("Add", tokens, change)

        hidden = self.linear(self.normalised(tokens, f"{layer}.norm2"), f"{layer}.mlp.fc1")
        hidden = self.add("Gelu", hidden, domain=_FUSED)
        gain = self.weights[f"{layer}.layer_scale2.lambda1"]
        return self.add("Add", tokens, self.linear(hidden, f"{layer}.mlp.fc2", gain))


def transformer_graph(weights: Weights, pixels: int, side: int, layers: Sequence[int]) -> bytes:
    """From an ``image`` (1, 3, pixels, pixels) to side x side tokens, after each of those layers.

    They are (1, 1 + side x side, layers x WIDTH): the first stands for the whole image.
    """
    from onnx import TensorProto, helper

    graph = _Graph(weights)
    enlarged_shape = np.array([1, 3, side * PATCH, side * PATCH])
    enlarged = graph.add("Resize", "image", "", "", enlarged_shape, mode="linear")
    embedding = "embeddings.patch_embeddings.projection"
    filters, bias = weights[f"{embedding}.weight"], weights[f"{embedding}.bias"]
    tokens = graph.add("Conv", enlarged, filters, bias, strides=[PATCH, PATCH])
    tokens = graph.add("Reshape", tokens, np.array([1, WIDTH, side * side]))
    tokens = graph.add("Transpose", tokens, perm=[0, 2, 1])
    positions = weights["embeddings.position_embeddings"]
    tokens = graph.add("Add", tokens, _resized(positions[0, 1:], side))
    tokens = graph.add("Concat", weights["embeddings.cls_token"] + positions[:, :1], tokens, axis=1)
    kept = []
    for index in range(max(layers)):
        tokens = graph.block(tokens, index)
        if index + 1 in layers:
            kept.append(graph.normalised(tokens, "layernorm"))
    output = graph.add("Concat", *kept, axis=2)

    body = helper.make_graph(
        graph.nodes,
        "transformer",
        [helper.make_tensor_value_info("image", TensorProto.FLOAT, (1, 3, pixels, pixels))],
        [helper.make_tensor_value_info(output, TensorProto.FLOAT, None)],
        graph.constants,
    )
    operators = [helper.make_opsetid("", _OPSET), helper.make_opsetid(_FUSED, 1)]
    model = helper.make_model(body, opset_imports=operators, ir_version=_IR_VERSION)
    return model.SerializeToString()


def _resized(positions: np.ndarray, side: int) -> np.ndarray:
    """The embeddings of a square of positions, for a square of another side."""
    from scipy import ndimage

    trained = round(len(positions) ** 0.5)
    square = positions.reshape(trained, trained, WIDTH)
    zoom = side / trained, side / trained, 1
    return ndimage.zoom(square, zoom, order=1, mode="nearest", grid_mode=True).reshape(-1, WIDTH)
