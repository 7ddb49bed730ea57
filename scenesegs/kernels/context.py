"""Means over boxes around each pixel, taken on cells that are fixed in the scene."""

import numpy as np

from scenesegs.kernels.compile import kernel

CELL = 4
_REACH = 3  # in cells, so a box is 28 pixels wide
HALO = CELL * (_REACH + 1) - 1


def box_means(
    planes: np.ndarray, valid: np.ndarray, corner: tuple[int, int], result: np.ndarray
) -> None:
    """Fill ``result`` with each plane's means over the valid pixels.

    The planes are uint16, 0 at nodata, and ``corner`` is their first pixel's place in the scene.
    """
    top, left = corner[0] % CELL, corner[1] % CELL
    cells = -(-(valid.shape[0] + top) // CELL), -(-(valid.shape[1] + left) // CELL)
    integral = np.zeros((cells[0] + 1, cells[1] + 1), np.int64)

    def box_sums(plane: np.ndarray) -> np.ndarray:
        _integrate_cells(plane, top, left, integral)
        return _box_sums(integral, _REACH)

    counts = np.maximum(box_sums(valid.astype(np.uint16)), 1)
    for plane, means in zip(planes, result):
        _spread((box_sums(plane) / counts).astype(np.uint16), top, left, means)


@kernel
def _integrate_cells(plane: np.ndarray, top: int, left: int, integral: np.ndarray) -> None:
    columns = np.empty((integral.shape[1] - 1) * CELL, np.uint32)
    for cell_row in range(len(integral) - 1):
        for column in range(len(columns)):
            columns[column] = 0
        for row in range(
            max(cell_row * CELL - top, 0), min((cell_row + 1) * CELL - top, len(plane))
        ):
            line, target = plane[row], columns[left:]
            for column in range(len(line)):
                target[column] += line[column]
        total = 0
        for cell in range(integral.shape[1] - 1):
            for step in range(CELL):
                total += columns[cell * CELL + step]
            integral[cell_row + 1, cell + 1] = integral[cell_row, cell + 1] + total


@kernel
def _box_sums(integral: np.ndarray, reach: int) -> np.ndarray:
    height, width = integral.shape[0] - 1, integral.shape[1] - 1
    sums = np.empty((height, width), np.int64)
    for row in range(height):
        above, below = integral[max(row - reach, 0)], integral[min(row + reach + 1, height)]
        for column in range(width):
            left, right = max(column - reach, 0), min(column + reach + 1, width)
            sums[row, column] = below[right] - below[left] - above[right] + above[left]
    return sums


@kernel
def _spread(cells: np.ndarray, top: int, left: int, result: np.ndarray) -> None:
    widened = np.empty(cells.shape[1] * CELL, np.uint16)
    for row in range(len(result)):
        if row == 0 or (row + top) % CELL == 0:
            line = cells[(row + top) // CELL]
            for cell in range(len(line)):
                for step in range(CELL):
                    widened[cell * CELL + step] = line[cell]
        source, target = widened[left:], result[row]
        for column in range(len(target)):
            target[column] = source[column]


@kernel
def quantise(
    plane: np.ndarray, valid: np.ndarray, low: float, gain: float, result: np.ndarray
) -> None:
    """``(plane - low) * gain`` as uint16, and 0 at nodata."""
    for row in range(len(plane)):
        line, is_valid, target = plane[row], valid[row], result[row]
        for column in range(len(line)):
            level = min(max((line[column] - low) * gain + 0.5, 0.0), 65535.0)
            target[column] = np.int32(level) if is_valid[column] else 0
