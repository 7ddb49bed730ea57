"""Quick segments that need no samples, in fixed squares of the scene that are called cells.

A cell is segmented alone, with a halo, so any part of a city costs the same to look at.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import rasterio.features
import shapely
import shapely.geometry
from affine import Affine

from scenesegs.classify.cell_features import Components, segment_features
from scenesegs.errors import ScenesegsError
from scenesegs.io.pixels import Pixels
from scenesegs.kernels import filters
from scenesegs.kernels.costs import mean_distances
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.merging import Merging, merge_whole
from scenesegs.kernels.regions import SIZE, Channels, ColumnSchema
from scenesegs.kernels.watershed import STRENGTH_SCALE
from scenesegs.tiling.cached_graph import CachedGraph
from scenesegs.tiling.executor import Job
from scenesegs.tiling.flooding import Flooding
from scenesegs.tiling.plan import Block, Layers, Plan
from scenesegs.tiling.windows import Shape, Tiling, Window

CELL_SIZE, HALO = 384, 48
USUAL_LEVEL, HIGHEST_LEVEL = 5, 15
_CONTEXT_LEVEL = 10
_FIRST_THRESHOLD, _FINEST_THRESHOLD = -1, 2  # base-2 logarithms; two levels double it
_SCALE = 256.0  # of the sums in the region table
_SPECK = 12  # pixels
_PLASTIC = 1.324717957244746  # its powers step over a square as the golden ratio does over a line
_MOST_EMPTY = 16  # cells that are tried for each one that is wanted


@dataclass(frozen=True)
class Segments:
    """The segments of a cell and its halo."""

    labels: np.ndarray  # (row, column) of the outer window; -1 at nodata
    inner: Window
    outer: Window

    def at(self, row: int, column: int) -> int:
        return int(self.labels[row - self.outer.top, column - self.outer.left])

    def outline(self, label: int) -> shapely.Polygon:
        """In the scene's (column, row)."""
        [(polygon, _), *_] = rasterio.features.shapes(
            (own := self.labels == label).view(np.uint8),
            own,
            transform=Affine.translation(self.outer.left, self.outer.top),
        )
        return shapely.geometry.shape(polygon)


@dataclass(frozen=True)
class Cell:
    """Its finest segments are what is classified. Those of each level are unions of them."""

    finest: Segments
    parents: np.ndarray  # (level, finest segment)
    sizes: np.ndarray
    centres: np.ndarray  # (finest segment, 2): the row and the column in the scene
    features: np.ndarray

    def segments(self, level: int) -> Segments:
        labels = np.append(self.parents[level], np.int32(-1))[self.finest.labels]
        return Segments(labels, self.finest.inner, self.finest.outer)

    def means(self, values: np.ndarray, level: int) -> np.ndarray:
        """Of rows for the finest segments, over the area of each segment of a level."""
        parents = self.parents[level]
        sums = [np.bincount(parents, column * self.sizes) for column in values.T]
        return np.stack(sums, axis=1) / np.bincount(parents, self.sizes)[:, None]


def cells_of(shape: Shape) -> Tiling:
    return Tiling(shape, CELL_SIZE)


def spread_order(shape: Shape, seed: int) -> list[int]:
    """All the cells, in a seeded order of which every start is spread evenly over the scene."""
    rng, sides = np.random.default_rng(seed), -(-np.array(shape) // CELL_SIZE)
    steps = np.arange(sides.prod())[:, None] / [_PLASTIC, _PLASTIC**2]
    rows, columns = ((rng.random(2) + steps) % 1 * sides).astype(int).T
    order = np.r_[rows * sides[1] + columns, rng.permutation(sides.prod())]
    return list(dict.fromkeys(order.tolist()))


def sample_cells(
    shape: Shape, count: int, seed: int, compute: Callable[[list[int]], list[Cell | None]]
) -> Iterator[tuple[int, Cell]]:
    """That many cells that hold valid pixels; or fewer, of a scene that is small or very sparse."""
    order, found, tried = iter(spread_order(shape, seed)), 0, 0
    while (not found or tried < _MOST_EMPTY * count) and (
        indexes := list(islice(order, count - found))
    ):
        tried += len(indexes)
        for index, cell in zip(indexes, compute(indexes)):
            if cell is not None:
                found += 1
                yield index, cell


def valid_sample(pixels: Pixels) -> tuple[np.ndarray, np.ndarray]:
    """The values and the validity of a fixed sample of the scene, in which some pixel is valid."""
    values, valid = pixels.probe()
    if valid.any():
        return values, valid
    for index in spread_order(pixels.shape, 0):
        block = pixels.block(cells_of(pixels.shape).tile(index)).run()
        if block.valid.any():
            return block.bands, block.valid
    raise ScenesegsError("The scene has no valid pixel. Check --nodata.")


def cell_job(pixels: Pixels, components: Components, index: int) -> Job:
    inner = cells_of(pixels.shape).tile(index)
    return Job(segment_cell, pixels.block(inner.grown(HALO, pixels.shape)), inner, components)


def segment_cell(block: Block, inner: Window, components: Components) -> Cell | None:
    """None if it has no valid pixel."""
    if not block.valid[inner.within(block.window)].any():
        return None
    planes = components.of_block(block)
    smooth = filters.median(planes, block.valid, 3)
    layers = Layers(block, filters.gradient(smooth, block.valid), (Channels(planes, _SCALE),))
    schema = ColumnSchema(len(planes), perimeter=True, contacts=2)
    first = [_merging(threshold) for threshold in range(_FIRST_THRESHOLD, _FINEST_THRESHOLD + 1)]
    stages = *first, Merging(_cost, may_pick=_is_speck)
    plan = Plan(lambda _: layers, 0, schema, Flooding(0.0, 0.0), stages)
    basins, cached = CachedGraph.of(layers, plan)
    finest, graph = cached.run(plan)

    parents, graphs = [np.arange(len(graph.regions), dtype=np.int32)], [graph]
    for level in range(1, HIGHEST_LEVEL + 1):
        groups, graph = merge_whole(graph, [_merging(_FINEST_THRESHOLD + level / 2)], schema)
        parents.append(groups.take(parents[-1]))
        graphs.append(graph)
    labels = np.append(finest, -1).astype(np.int32)[basins]
    described = [
        (parents[level], graphs[level].regions[:, schema.perimeter_column])
        for level in (0, USUAL_LEVEL, _CONTEXT_LEVEL)
    ]
    centres, features = segment_features(planes, block.valid, labels, described)
    sizes, corner = graphs[0].regions[:, SIZE].copy(), block.window.corner
    segments = Segments(labels, inner, block.window)
    return Cell(segments, np.stack(parents), sizes, centres + corner, features)


def _merging(exponent: float) -> Merging:
    threshold = 2.0**exponent
    return Merging(_cost, threshold, True, most_rounds=2, star_ratio=3.0, cheap=threshold / 8)


def _cost(graph: Graph, schema: ColumnSchema) -> np.ndarray:
    """Ward's size term, by the step in colour and the relief between, over the edge's length."""
    first, second = graph.regions[:, SIZE].take(graph.edges.T)
    colour = mean_distances(graph, range(schema.channels), _SCALE)
    length, strength = graph.contacts.T
    relief = strength / (length * STRENGTH_SCALE)
    ward = first * second / (first + second)
    return ward * (colour + 0.1) * (relief + 0.05) / np.sqrt(length)


def _is_speck(regions: np.ndarray) -> np.ndarray:
    return regions[:, SIZE] < _SPECK
