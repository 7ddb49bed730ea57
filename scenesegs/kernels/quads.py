"""From pixels to quads and back. A quad is 2 x 2 pixels: what the U-Net classifies.

Stored models depend on the constants.
"""

import numpy as np

from scenesegs.kernels.compile import kernel
from scenesegs.kernels.learned_cost import CERTAIN, MEAN_STEP

_ZERO, _ONE = np.float32(0), np.float32(1)
# These bring a variance inside a quad, and a squared step to the next, to about a squared gradient.
_WITHIN_GAIN, _BETWEEN_GAIN = np.float32(16), np.float32(2)
_SMOOTHEST = np.float32(1e-3)
_ROUGHNESS_GAIN, _USUAL_ROOT = np.float32(4), np.float32(0.9)


@kernel
def fill_inputs(
    components: np.ndarray, valid: np.ndarray, whitening: np.ndarray, result: np.ndarray
) -> None:
    """Fill (row, column, input): the components' means, the roughness within the quad, and the
    roughness between it and those above and to the left."""
    count = len(components)
    height, width, _ = result.shape
    means, means_above = np.zeros((count, width), np.float32), np.zeros((count, width), np.float32)
    shares, shares_above = np.zeros(width, np.float32), np.zeros(width, np.float32)
    within, between = np.empty(width, np.float32), np.empty(width, np.float32)
    for row in range(height):
        means, means_above = means_above, means
        shares, shares_above = shares_above, shares
        upper, lower = valid[2 * row], valid[2 * row + 1]
        for column in range(width):
            left = 2 * column
            pixels = np.int32(upper[left]) + upper[left + 1] + lower[left] + lower[left + 1]
            shares[column] = _ONE / np.float32(pixels) if pixels else _ZERO
        within[:] = between[:] = 0
        for index in range(count):
            top, bottom = components[index, 2 * row], components[index, 2 * row + 1]
            line, above = means[index], means_above[index]
            for column in range(width):
                a, b = np.float32(top[2 * column]), np.float32(top[2 * column + 1])
                c, d = np.float32(bottom[2 * column]), np.float32(bottom[2 * column + 1])
                line[column] = mean = (a + b + c + d) * shares[column]
                within[column] += (a * a + b * b + c * c + d * d) * shares[column] - mean * mean
                step = mean - above[column]
                between[column] += step * step if shares_above[column] else _ZERO
            for column in range(1, width):
                step = line[column] - line[column - 1]
                between[column] += step * step if shares[column - 1] else _ZERO
            for column in range(width):
                result[row, column, index] = line[column] * whitening[index]
        for column in range(width):  # apart from the scattered stores, the roots vectorise
            within[column] = _roughness(_WITHIN_GAIN * within[column])
            between[column] = _roughness(_BETWEEN_GAIN * between[column])
        for column in range(width):
            if shares[column]:
                result[row, column, count] = within[column]
                result[row, column, count + 1] = between[column]


@kernel
def _roughness(square: np.float32) -> np.float32:
    """An eighth root, which is near enough a logarithm: about 0 at the mean step."""
    relative = max(square, _ZERO) * np.float32(1 / MEAN_STEP**2) + _SMOOTHEST
    return _ROUGHNESS_GAIN * (np.sqrt(np.sqrt(np.sqrt(relative))) - _USUAL_ROOT)


@kernel
def interpolate(quads: np.ndarray, top: int, left: int, result: np.ndarray) -> None:
    """Fill bytes (class, row, column) bilinearly from the quads' probabilities.

    Along each axis a pixel takes three parts of its own quad and one of the nearest other.
    ``top`` and ``left`` are where the result starts, in pixels from the quads' corner.
    """
    _, height, width = quads.shape
    line, widened = np.empty(width + 2, np.float32), np.empty(2 * width, np.uint8)
    three, scale, rounding = np.float32(3), np.float32(CERTAIN / 16), np.float32(0.5)
    for label in range(len(result)):
        for row in range(result.shape[1]):
            near_row = (row + top) // 2
            far_row = min(max(near_row + (row + top) % 2 * 2 - 1, 0), height - 1)
            near, far = quads[label, near_row], quads[label, far_row]
            for column in range(width):
                line[column + 1] = (three * near[column] + far[column]) * scale
            line[0], line[-1] = line[1], line[-2]
            for column in range(width):
                middle = three * line[column + 1] + rounding
                widened[2 * column] = np.int32(middle + line[column])
                widened[2 * column + 1] = np.int32(middle + line[column + 2])
            source, target = widened[left:], result[label, row]
            for column in range(len(target)):
                target[column] = source[column]


@kernel
def copy_turned(
    inputs: np.ndarray,
    targets: np.ndarray,
    row: float,
    column: float,
    cosine: float,
    sine: float,
    flip: float,
    mask: np.ndarray,
    image: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Fill the masked quads of a crop from the nearest ones around (row, column), turned, scaled
    and perhaps flipped. Beyond the edge is nodata."""
    middle = (len(mask) - 1) / 2
    for down in range(len(mask)):
        for across in range(len(mask)):
            if not mask[down, across]:
                continue
            u, v = down - middle, (across - middle) * flip
            r = int(np.floor(row + cosine * u - sine * v))
            c = int(np.floor(column + sine * u + cosine * v))
            inside = 0 <= r < inputs.shape[0] and 0 <= c < inputs.shape[1]
            for index in range(inputs.shape[2]):
                image[down, across, index] = inputs[r, c, index] if inside else 0
            for label in range(len(targets)):
                weights[label, down, across] = targets[label, r, c] if inside else 0
