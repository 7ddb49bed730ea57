"""What auto makes of the pixels: spectral components, class memberships and the relief.

The network sees cells of 2 x 2 pixels, on a grid that is fixed in the scene.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from scenesegs.kernels import filters
from scenesegs.kernels.compile import kernel
from scenesegs.kernels.convolution import ROWS, rounded_up
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.regions import Channels, ColumnSchema
from scenesegs.methods.auto.networks import UNet
from scenesegs.methods.auto.spectral import MEAN_STEP, SpectralTransform
from scenesegs.tiling.cached_graph import CachedGraph
from scenesegs.tiling.flooding import Flooding
from scenesegs.tiling.plan import Block, Layers, Plan
from scenesegs.tiling.windows import Window, reframe

CERTAIN = 255  # a membership of 1
GRID = 2 * UNet.ALIGNMENT
HALO = 2 * (UNet.REACH + 2) + 1  # the cells' texture and the interpolation each add a cell
_CLASS_GAIN, _CLASS_RELIEF = 2.5, 0.5  # how a change of class scales an edge, and what it adds


def input_count(spectral: SpectralTransform) -> int:
    return rounded_up(len(spectral.whitening) + 2, ROWS)


def on_grid(window: Window) -> Window:
    top, left = window.top // GRID * GRID, window.left // GRID * GRID
    return Window(top, rounded_up(window.bottom, GRID), left, rounded_up(window.right, GRID))


def cell_inputs(components: np.ndarray, block: Block, spectral: SpectralTransform) -> np.ndarray:
    """(row, column, input), for the cells of the block's window once that is `on_grid`."""
    frame = on_grid(block.window)
    result = np.zeros((*np.floor_divide(frame.shape, 2), input_count(spectral)), np.float32)
    _fill_cells(
        reframe(components, block.window, frame, 0),
        reframe(block.valid, block.window, frame, False),
        spectral.whitening.astype(np.float32),
        result,
    )
    return result


@kernel
def _fill_cells(
    components: np.ndarray, valid: np.ndarray, whitening: np.ndarray, result: np.ndarray
) -> None:
    """The components' means, then the roughness within the cell and between it and the next."""
    count, (height, width, _) = len(components), result.shape
    means, before = np.zeros((count, width), np.float32), np.zeros((count, width), np.float32)
    shares, above = np.zeros(width, np.float32), np.zeros(width, np.float32)
    within, between = np.empty(width, np.float32), np.empty(width, np.float32)
    for row in range(height):
        means, before, shares, above = before, means, above, shares
        upper, lower = valid[2 * row], valid[2 * row + 1]
        for column in range(width):
            left = 2 * column
            pixels = np.int32(upper[left]) + upper[left + 1] + lower[left] + lower[left + 1]
            shares[column] = np.float32(1) / np.float32(pixels) if pixels else np.float32(0)
        within[:] = between[:] = 0
        for index in range(count):
            top, bottom = components[index, 2 * row], components[index, 2 * row + 1]
            own, earlier = means[index], before[index]
            for column in range(width):
                a, b = np.float32(top[2 * column]), np.float32(top[2 * column + 1])
                c, d = np.float32(bottom[2 * column]), np.float32(bottom[2 * column + 1])
                own[column] = mean = (a + b + c + d) * shares[column]
                within[column] += (a * a + b * b + c * c + d * d) * shares[column] - mean * mean
                step = mean - earlier[column]
                between[column] += step * step if above[column] else np.float32(0)
            for column in range(1, width):
                step = own[column] - own[column - 1]
                between[column] += step * step if shares[column - 1] else np.float32(0)
            for column in range(width):
                result[row, column, index] = own[column] * whitening[index]
        for column in range(width):
            if shares[column]:
                result[row, column, count] = _roughness(np.float32(16) * within[column])
                result[row, column, count + 1] = _roughness(np.float32(2) * between[column])


@kernel
def _roughness(square: np.float32) -> np.float32:
    """An eighth root, which is near enough a logarithm: about 0 at the mean step."""
    relative = max(square, np.float32(0)) * np.float32(1 / MEAN_STEP**2) + np.float32(1e-3)
    return np.float32(4) * (np.sqrt(np.sqrt(np.sqrt(relative))) - np.float32(0.9))


def pixel_memberships(cells: np.ndarray, window: Window) -> np.ndarray:
    """uint8 (class, row, column) in a window, from the probabilities of its cells."""
    frame, result = on_grid(window), np.empty((len(cells), *window.shape), np.uint8)
    _interpolate(cells, window.top - frame.top, window.left - frame.left, result)
    return result


@kernel
def _interpolate(cells: np.ndarray, top: int, left: int, result: np.ndarray) -> None:
    _, height, width = cells.shape
    line, widened = np.empty(width + 2, np.float32), np.empty(2 * width, np.uint8)
    three, scale, half = np.float32(3), np.float32(CERTAIN / 16), np.float32(0.5)
    for label in range(len(result)):
        for row in range(result.shape[1]):
            own = (row + top) // 2
            other = min(max(own + (row + top) % 2 * 2 - 1, 0), height - 1)
            near, far = cells[label, own], cells[label, other]
            for column in range(width):
                line[column + 1] = (three * near[column] + far[column]) * scale
            line[0], line[-1] = line[1], line[-2]
            for column in range(width):
                middle = three * line[column + 1] + half
                widened[2 * column] = np.int32(middle + line[column])
                widened[2 * column + 1] = np.int32(middle + line[column + 2])
            source, target = widened[left:], result[label, row]
            for column in range(len(target)):
                target[column] = source[column]


@dataclass(frozen=True)
class PixelClassifier:
    spectral: SpectralTransform
    network: UNet

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray], class_count: int) -> "PixelClassifier":
        spectral = spectral_transform_in(arrays)
        weights = arrays["class_network"].astype(np.float32, copy=False)
        return cls(spectral, UNet(input_count(spectral), class_count, weights))

    def memberships(self, components: np.ndarray, block: Block) -> np.ndarray:
        """uint8 (class, row, column), right from HALO pixels inside the block's edge."""
        cells = self.network.probabilities(cell_inputs(components, block, self.spectral))
        return pixel_memberships(cells, block.window)


def spectral_transform_in(arrays: Mapping[str, np.ndarray]) -> SpectralTransform:
    return SpectralTransform(*(arrays[f"spectral_{name}"] for name in SpectralTransform._fields))


def layers_of(block: Block, filtered: np.ndarray, memberships: np.ndarray) -> Layers:
    """The channels are the filtered components, the memberships, and then the relief."""
    relief, plane = filters.gradient(filtered, block.valid), np.empty(block.valid.shape, np.uint16)
    _blend_relief(relief.ravel(), filters.gradient(memberships, block.valid).ravel(), plane.ravel())
    return Layers(block, relief, (Channels(filtered), Channels(memberships), Channels(plane[None])))


@kernel
def _blend_relief(relief: np.ndarray, of_classes: np.ndarray, plane: np.ndarray) -> None:
    """Edges count for more where the class changes. The relief comes out in mean steps."""
    for pixel in range(len(relief)):
        colour = relief[pixel] * np.float32(1 / MEAN_STEP)
        change = of_classes[pixel] * np.float32(1 / CERTAIN)
        level = colour + change * (np.float32(_CLASS_GAIN) * colour + np.float32(_CLASS_RELIEF))
        relief[pixel] = level
        plane[pixel] = np.int32(min(level * np.float32(MEAN_STEP), np.float32(65_535)))


def basins_of(layers: Layers, schema: ColumnSchema) -> tuple[np.ndarray, Graph]:
    """Level 0 of a block in memory: each pixel's region, or -1, and their graph."""
    plan = Plan(lambda _: layers, 0, schema, Flooding(0.0, 0.0))
    labels, cached = CachedGraph.of(layers, plan)
    region_of, graph = cached.run(plan)
    return np.append(region_of, np.int32(-1))[labels], graph
