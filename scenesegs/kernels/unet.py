"""A U-Net's prediction, row by row.

Layer after layer, a tile's activations go to memory and back, which takes as long as the sums. Here
a layer makes a row when the next one needs it, so they stay in the cache. The values are the same.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scenesegs.kernels.compile import kernel
from scenesegs.kernels.convolution import (
    convolve_row,
    copy,
    fill_softmax,
    pool_row,
    repeated,
    rounded_up,
    widen_row,
)
from scenesegs.kernels.products import LANES, PACKED_BYTES, ROWS, packing_is_faster

Arrays = tuple[np.ndarray, ...]  # one for each layer

_LARGEST_INPUT, _LARGEST_WEIGHT = 255, 127  # of a layer in bytes
_LARGEST_EXACT = 2**24  # of the whole numbers in float32


class Layer(NamedTuple):
    weights: np.ndarray  # (row, column, input, output)
    bias: np.ndarray
    gain: float = 0.0  # if it is not 0, the inputs are multiplied by it, and rounded to bytes
    unit: float = 1.0  # of the sums
    is_packed: bool = False

    def in_bytes(self, largest_input: float) -> "Layer":
        """Nearly the same in whole numbers, for inputs from 0 up. Larger ones are clipped.

        Their sums are exact in float32 too, so machines that do not pack them give the same.
        """
        gain = _LARGEST_INPUT / largest_input
        weights, bias = self.weights.astype(np.float64), self.bias.astype(np.float64) * gain
        # The products get most of the exact numbers, and the bias the rest.
        room_for_bias = _LARGEST_EXACT // 8
        most = (_LARGEST_EXACT - room_for_bias) // (_LARGEST_INPUT * weights[..., 0].size)
        step = max(
            np.abs(weights).max() / min(most, _LARGEST_WEIGHT), np.abs(bias).max() / room_for_bias
        )
        wholes = [np.rint(part / (step or 1)).astype(np.float32) for part in (weights, bias)]
        layer = Layer(wholes[0], wholes[1], gain, unit=step / gain)
        return layer._packed() if packing_is_faster() else layer

    def _packed(self) -> "Layer":
        rows, columns, _, outputs = self.weights.shape
        by_byte = self.weights.astype(np.int8).reshape(rows, columns, -1, PACKED_BYTES, outputs)
        weights = np.ascontiguousarray(by_byte.swapaxes(3, 4)).view(np.float32)[..., 0]
        bias = self.bias.astype(np.int32).view(np.float32)
        return self._replace(weights=weights, bias=bias, is_packed=True)


def probabilities(image: np.ndarray, layers: Sequence[Layer], class_count: int) -> np.ndarray:
    """(class, row, column) of an image (row, column, input).

    The layers are those that go down, the lowest, those that go up, and one that scores each quad.
    All but the last are 3 x 3. The first and the last are never in bytes.
    """
    height, width, _ = image.shape
    depth = len(layers) // 2 - 1
    lines, made = [], []
    for index, layer in enumerate(layers):
        coarser = min(abs(depth - index), depth)  # how many scales are coarser than this one
        padded = rounded_up(width >> (depth - coarser), ROWS)
        lines.append(np.zeros((3, (padded + 2) * layer.weights.shape[2]), np.float32))
        # On the way down, a row waits until the coarser scales have caught up with it.
        held = 4 << coarser if index < depth else 1
        made.append(np.zeros((held, padded * len(layer.bias)), np.float32))
    weights, biases, gains, units, are_packed = zip(*layers)
    by_layer = weights, [repeated(bias) for bias in biases], lines[:-1], made
    result = np.empty((class_count, height * width), np.float32)
    _predict(
        image,
        *(tuple(map(_aligned, arrays)) for arrays in by_layer),
        np.array(gains, np.float32),
        np.array(units, np.float32),
        np.array(are_packed),
        _aligned(np.empty(width * max(map(len, biases)), np.float32)),
        result,
    )
    return result.reshape(-1, height, width)


def _aligned(array: np.ndarray) -> np.ndarray:
    """A copy in which no vector of LANES lies across two cache lines: a quarter faster."""
    room = np.empty(array.size + LANES, np.float32)
    start = -room.ctypes.data // room.itemsize % LANES
    room[start : start + array.size] = array.ravel()
    return room[start : start + array.size].reshape(array.shape)


@kernel
def _predict(
    image: np.ndarray,
    weights: Arrays,
    biases: Arrays,
    lines: Arrays,
    made: Arrays,
    gains: np.ndarray,
    units: np.ndarray,
    are_packed: np.ndarray,
    unrounded: np.ndarray,
    result: np.ndarray,
) -> None:
    """Each layer has the last three rows that it took in ``lines``, and its own in ``made``."""
    height, width, _ = image.shape
    last = len(lines) - 1
    depth = last // 2
    layer = 0
    scores = made[-1][0]
    taken = np.zeros(len(lines), np.int64)  # a layer has made one row fewer
    while taken[last] <= height:
        row = taken[layer]
        scale = depth - abs(depth - layer)
        elements = weights[layer].shape[2]
        inputs = elements * PACKED_BYTES if are_packed[layer] else elements
        kept = lines[layer][row % 3, elements : (1 + (width >> scale)) * elements]
        line = unrounded[: (width >> scale) * inputs] if gains[layer] else kept
        if row == height >> scale:  # the padding under the last row
            line[:] = 0
        elif layer == 0:
            copy(image[row].reshape(-1), line)
        elif taken[layer - 1] < 2 + (2 * row + 1 if layer <= depth else row // 2):
            layer -= 1  # the layer before must first make the rows that this one needs
            continue
        elif layer <= depth:  # on the way down: pool two finer rows
            above = _row(made[layer - 1], 2 * row)
            below = _row(made[layer - 1], 2 * row + 1)
            pool_row(above, below, inputs, np.float32(0.25), line)
        else:  # on the way up: widen a coarser row, and add the skip connection
            widen_row(made[layer - 1][0], inputs, line)
            skipped = _row(made[last - layer], row)
            for place in range(len(line)):
                line[place] += skipped[place]
        if are_packed[layer]:
            _round_to_bytes(line, gains[layer], kept.view(np.uint8))
        elif gains[layer]:
            _round_to_bytes(line, gains[layer], kept)
        taken[layer] += 1
        if row == 0:
            continue
        made_row = _row(made[layer], row - 1)
        least, unit, is_packed = np.float32(0), units[layer], are_packed[layer]
        convolve_row(
            lines[layer], row - 1, weights[layer], biases[layer], least, unit, is_packed, made_row
        )
        if layer == last:
            least, unit, is_packed = np.float32(-np.inf), units[-1], are_packed[-1]
            convolve_row(made[last], 0, weights[-1], biases[-1], least, unit, is_packed, scores)
            by_quad = scores.reshape(-1, weights[-1].shape[3])[:width]
            fill_softmax(by_quad, result, (row - 1) * width)
        layer = min(layer + 1, last)


@kernel
def _round_to_bytes(values: np.ndarray, gain: float, result: np.ndarray) -> None:
    largest, half = np.float32(_LARGEST_INPUT), np.float32(0.5)
    for place in range(len(values)):
        value = gain * values[place] + half
        result[place] = np.int32(value if value < largest else largest)


@kernel
def _row(rows: np.ndarray, row: int) -> np.ndarray:
    return rows[row % len(rows)]
