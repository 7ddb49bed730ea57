"""Convolutions, pooling and their gradients, on float32 arrays (image, row, column, channel).

BLAS and libm round differently by the shape of the batch and by the machine. Here every sum is a
chain of fused multiply-adds in one order, so a pixel's result is the same wherever it is computed.
"""

import numpy as np

from scenesegs.kernels.compile import kernel
from scenesegs.kernels.products import (
    LANES,
    ROWS,
    multiply_add,
    multiply_add_tall,
    multiply_add_wide,
)

_SOFTMAX_STRETCH = 512  # quads at a time, so that their scores stay in the cache
_LEAST_EXPONENT = -20  # a class that is this far behind is negligible; the series fails far beyond


def rounded_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def convolve(
    images: np.ndarray, weights: np.ndarray, bias: np.ndarray, rectify: bool
) -> np.ndarray:
    """Correlate with weights (row, column, input, output), taking 0 beyond the images' edges."""
    result = np.empty((*images.shape[:3], len(bias)), np.float32)
    least = np.float32(0 if rectify else -np.inf)
    _convolve(images, weights, bias, least, result)
    return result


@kernel
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """Copy as much as the shorter holds. numba's assignment to a slice is many times slower."""
    for place in range(min(len(source), len(target))):
        target[place] = source[place]


@kernel
def _hold_rows(image: np.ndarray, row: int, lines: np.ndarray) -> None:
    """Keep the rows around one in ``lines``, row r at r % their count, with zeros beside them."""
    reach = len(lines) // 2
    for source in range(row + reach if row else -reach, row + reach + 1):
        line = lines[source % len(lines), reach * image.shape[2] :]
        if 0 <= source < len(image):
            copy(image[source].reshape(-1), line)
        else:
            line[:] = 0


@kernel
def _convolve(
    images: np.ndarray, weights: np.ndarray, bias: np.ndarray, least: float, result: np.ndarray
) -> None:
    _, height, width, inputs = images.shape
    size = len(weights)
    padded = -(-width // ROWS) * ROWS
    lines = np.zeros((size, (padded + size - 1) * inputs), np.float32)
    biases = repeated(bias)
    unit, is_packed = np.float32(1), np.bool_(False)  # for a literal, numba would compile anew
    sums = np.empty(padded * len(bias), np.float32)
    for image in range(len(images)):
        for row in range(height):
            _hold_rows(images[image], row, lines)
            convolve_row(lines, row, weights, biases, least, unit, is_packed, sums)
            copy(sums, result[image, row].reshape(-1))


@kernel
def repeated(bias: np.ndarray) -> np.ndarray:
    """The bias, once for each column that `convolve_row` takes at a time.

    Those are few enough for their sums to stay in the cache.
    """
    biases = np.empty((8 * ROWS, len(bias)), np.float32)
    for column in range(len(biases)):
        copy(bias, biases[column])
    return biases.reshape(-1)


@kernel
def convolve_row(
    lines: np.ndarray,
    row: int,
    weights: np.ndarray,
    biases: np.ndarray,
    least: float,
    unit: float,
    is_packed: bool,
    result: np.ndarray,
) -> None:
    """Convolve one row, from ``lines`` as `_hold_rows` keeps them, and clip it below at ``least``.

    The sums count in ``unit``. The result's columns are a multiple of ROWS.
    """
    size, _, inputs, outputs = weights.shape
    span = size * inputs
    steps = (outputs, inputs, 1, outputs)
    for first in range(0, len(result), len(biases)):
        sums = result[first : first + len(biases)]
        left, columns = first // outputs * inputs, len(sums) // outputs
        copy(biases, sums)
        for down in range(size):
            start = (row + down - size // 2) % size * lines.shape[1] + left
            starts = 0, start, down * span * outputs
            _add_product(sums, lines, weights, starts, steps, columns, span, is_packed)
        if is_packed:
            wholes = sums.view(np.int32)
            for place in range(len(sums)):
                sums[place] = wholes[place]
        for place in range(len(sums)):
            sums[place] = unit * sums[place] if sums[place] > least else least


@kernel
def _add_product(
    total: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    starts: tuple[int, int, int],
    steps: tuple[int, int, int, int],
    rows: int,
    count: int,
    is_packed: bool,
) -> None:
    """As `multiply_add`, for a total of so many whole rows."""
    outputs, left_row = steps[0], steps[1]
    is_wide = outputs % (2 * LANES) == 0
    for lane in range(0, outputs, 2 * LANES if is_wide else LANES):
        row = 0
        while row < rows:
            places = starts[0] + row * outputs + lane, starts[1] + row * left_row, starts[2] + lane
            if is_wide:
                multiply_add_wide(total, left, right, places, steps, count, is_packed)
            elif row + ROWS < rows:
                multiply_add_tall(total, left, right, places, steps, count, is_packed)
                row += ROWS
            else:
                multiply_add(total, left, right, places, steps, count, is_packed)
            row += ROWS


def add_weight_gradients(
    images: np.ndarray, gradients: np.ndarray, weights: np.ndarray, bias: np.ndarray
) -> None:
    """Add to ``weights`` and ``bias`` their gradients, given those of a convolution's result."""
    by_column = np.zeros(gradients.shape[2:], np.float32)
    _add_weight_gradients(images, gradients, len(weights), weights.reshape(-1), by_column.ravel())
    bias += by_column.sum(axis=0)


@kernel
def _add_weight_gradients(
    images: np.ndarray, gradients: np.ndarray, size: int, weights: np.ndarray, sums: np.ndarray
) -> None:
    _, height, width, inputs = images.shape
    outputs = gradients.shape[3]
    span = size * inputs
    lines = np.zeros((size, (width + size - 1) * inputs), np.float32)
    flat, is_packed = lines.reshape(-1), np.bool_(False)
    steps = (outputs, 1, inputs, outputs)
    for image in range(len(images)):
        for row in range(height):
            _hold_rows(images[image], row, lines)
            row_gradients = gradients[image, row].reshape(-1)
            for place in range(len(row_gradients)):
                sums[place] += row_gradients[place]
            for down in range(size):
                start = (row + down - size // 2) % size * lines.shape[1]
                starts = down * span * outputs, start, 0
                _add_product(weights, flat, row_gradients, starts, steps, span, width, is_packed)


def input_gradients(gradients: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The gradients of a convolution's inputs, which must come in multiples of LANES."""
    turned = np.ascontiguousarray(weights[::-1, ::-1].transpose(0, 1, 3, 2))
    return convolve(gradients, turned, np.zeros(weights.shape[2], np.float32), rectify=False)


@kernel
def mask_inactive(gradients: np.ndarray, activations: np.ndarray) -> None:
    """The gradients before a rectifier, in place of those after it."""
    flat = gradients.reshape(-1)
    active = activations.reshape(-1)
    for place in range(len(flat)):
        flat[place] = flat[place] if active[place] > 0 else np.float32(0)


def pool(images: np.ndarray, factor: float = 0.25) -> np.ndarray:
    """The sum over each square of 2 x 2, times the factor."""
    count, height, width, channels = images.shape
    result = np.empty((count, height // 2, width // 2, channels), np.float32)
    _pool(images, np.float32(factor), result)
    return result


@kernel
def _pool(images: np.ndarray, factor: float, result: np.ndarray) -> None:
    for image in range(len(result)):
        for row in range(result.shape[1]):
            above = images[image, 2 * row].ravel()
            below = images[image, 2 * row + 1].ravel()
            pool_row(above, below, images.shape[3], factor, result[image, row].ravel())


@kernel
def pool_row(
    above: np.ndarray, below: np.ndarray, channels: int, factor: float, result: np.ndarray
) -> None:
    step = np.uint64(channels)
    for column in range(len(result) // channels):
        start = np.uint64(column) * step
        for channel in range(step):
            left, right = start + start + channel, start + start + channel + step
            total = (above[left] + below[left]) + (above[right] + below[right])
            result[start + channel] = factor * total


def add_enlarged(images: np.ndarray, coarse: np.ndarray, factor: float = 1.0) -> np.ndarray:
    """Add, in place, the factor times images of half the size."""
    _add_enlarged(images, coarse, np.float32(factor))
    return images


@kernel
def _add_enlarged(images: np.ndarray, coarse: np.ndarray, factor: float) -> None:
    widened = np.empty(images.shape[2] * images.shape[3], np.float32)
    for image in range(len(coarse)):
        for row in range(coarse.shape[1]):
            widen_row(coarse[image, row].ravel(), images.shape[3], widened)
            for down in range(2):
                target = images[image, 2 * row + down].ravel()
                for place in range(len(target)):
                    target[place] += factor * widened[place]


@kernel
def widen_row(source: np.ndarray, channels: int, result: np.ndarray) -> None:
    """Write each column of the source twice."""
    step = np.uint64(channels)
    for column in range(len(result) // channels):
        start, origin = np.uint64(column) * step, np.uint64(column >> 1) * step
        for channel in range(step):
            result[start + channel] = source[origin + channel]


def softmax(scores: np.ndarray, count: int) -> np.ndarray:
    """The probabilities (class, ...) from the first ``count`` channels."""
    result = np.empty((count, *scores.shape[:-1]), np.float32)
    fill_softmax(scores.reshape(-1, scores.shape[-1]), result.reshape(count, -1), 0)
    return result


@kernel
def fill_softmax(scores: np.ndarray, result: np.ndarray, first: int) -> None:
    """From scores (quad, channel) to the result (class, quad), from its ``first`` quad on."""
    one = np.float32(1)
    stretch = _SOFTMAX_STRETCH
    most = np.empty(stretch, np.float32)
    total = np.empty(stretch, np.float32)
    for start in range(0, len(scores), stretch):
        most[:], total[:] = -np.inf, 0
        quads = slice(first + start, first + min(start + stretch, len(scores)))
        for label in range(len(result)):
            line, source = result[label, quads], scores[start:]
            for place in range(len(line)):
                line[place] = source[place, label]
            for place in range(len(line)):
                most[place] = line[place] if line[place] > most[place] else most[place]
        for label in range(len(result)):
            line = result[label, quads]
            for place in range(len(line)):
                # exp(x) as exp(x / 64) to the 64th power, which its series gives closely
                x = line[place] - most[place]
                x = (x if x > _LEAST_EXPONENT else np.float32(_LEAST_EXPONENT)) * np.float32(1 / 64)
                power = one + x * (one + x * (np.float32(1 / 2) + x * np.float32(1 / 6)))
                for _ in range(6):
                    power *= power
                line[place] = power
                total[place] += power
        for label in range(len(result)):
            line = result[label, quads]
            for place in range(len(line)):
                line[place] /= total[place]
