"""A U-Net's prediction, row by row.

Layer after layer, a tile's activations go to memory and back, which takes as long as the sums. Here
a layer makes a row when the next one needs it, so they stay in the cache. The values are the same.
"""

from collections.abc import Sequence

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
from scenesegs.kernels.products import LANES, ROWS

Arrays = tuple[np.ndarray, ...]  # one for each layer


def probabilities(
    image: np.ndarray, layers: Sequence[tuple[np.ndarray, np.ndarray]], class_count: int
) -> np.ndarray:
    """(class, row, column) of an image (row, column, input).

    The layers are the weights and biases of those that go down, the lowest, those that go up, and
    one that scores each quad. All but the last are 3 x 3.
    """
    height, width, _ = image.shape
    depth = len(layers) // 2 - 1
    lines, made = [], []
    for index, (weights, bias) in enumerate(layers):
        coarser = min(abs(depth - index), depth)  # how many scales are coarser than this one
        padded = rounded_up(width >> (depth - coarser), ROWS)
        lines.append(np.zeros((3, (padded + 2) * weights.shape[2]), np.float32))
        # On the way down, a row waits until the coarser scales have caught up with it.
        held = 4 << coarser if index < depth else 1
        made.append(np.zeros((held, padded * len(bias)), np.float32))
    all_weights = [weights for weights, _ in layers]
    biases = [repeated(bias) for _, bias in layers]
    arguments = all_weights, biases, lines[:-1], made
    result = np.empty((class_count, height * width), np.float32)
    _predict(image, *(tuple(map(_aligned, arrays)) for arrays in arguments), result)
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
        inputs = weights[layer].shape[2]
        line = lines[layer][row % 3, inputs : (1 + (width >> scale)) * inputs]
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
        taken[layer] += 1
        if row == 0:
            continue
        made_row = _row(made[layer], row - 1)
        convolve_row(lines[layer], row - 1, weights[layer], biases[layer], np.float32(0), made_row)
        if layer == last:
            convolve_row(made[last], 0, weights[-1], biases[-1], np.float32(-np.inf), scores)
            by_quad = scores.reshape(-1, weights[-1].shape[3])[:width]
            fill_softmax(by_quad, result, (row - 1) * width)
        layer = min(layer + 1, last)


@kernel
def _row(rows: np.ndarray, row: int) -> np.ndarray:
    return rows[row % len(rows)]
