"""Counting what samples hold, and where, so that later steps read only the places that matter."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scenesegs.engine.patches import join_patches
from scenesegs.errors import ScenesegsError
from scenesegs.kernels.measuring import measure
from scenesegs.kernels.regions import SIZE, ColumnSchema
from scenesegs.runtime.executor import Executor, Job
from scenesegs.runtime.windows import Shape, Tiling, Window
from scenesegs.shapes.samples.labels import LabelSource, RasterisedLabels, dense_labels

CELL_SIZE = 256
MOST_REFERENCE_CLASSES = 65_535


class SampleIndex(NamedTuple):
    """A row for each class in each cell, which is a fixed square of the scene."""

    places: np.ndarray  # (row, 2): the cell's row and column
    code: np.ndarray
    pixels: np.ndarray
    region_pixels: np.ndarray  # those that are not points or lines
    bounds: np.ndarray  # (row, 4): the tight window around the pixels


class TileRegions(NamedTuple):
    """The parts of reference regions that a tile holds."""

    codes: np.ndarray
    keys: np.ndarray
    rim: np.ndarray | None  # None for polygons, whose keys alone tell which parts belong together


def regions_of_tile(
    labelled: RasterisedLabels, tile: Window, shape: Shape
) -> tuple[np.ndarray, TileRegions]:
    labels, codes, keys = labelled.regions()
    return labels, TileRegions(
        codes, keys, tile.rim(labels, shape) if labelled.shapes is None else None
    )


def join_regions(
    parts: Sequence[TileRegions | None], tiling: Tiling
) -> tuple[np.ndarray, np.ndarray]:
    """The region of each part, in the order of the tiles, and each region's code."""
    present = [part for part in parts if part is not None]
    if not present:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    if present[0].rim is None:
        distinct, regions = np.unique(
            np.concatenate([p.keys for p in present]), return_inverse=True
        )
        count = len(distinct)
    else:
        rims = [
            tile.rim(np.broadcast_to(-1, tile.shape), tiling.shape) if part is None else part.rim
            for tile, part in zip(tiling.tiles, parts)
        ]
        keys = [np.zeros(0, np.int64) if part is None else part.keys for part in parts]
        regions, count = join_patches(tiling, rims, keys)  # type: ignore[arg-type]
    codes = np.empty(count, np.int64)
    codes[regions] = np.concatenate([part.codes for part in present])
    return regions, codes


def index_samples(source: LabelSource, shape: Shape, name: str) -> tuple[SampleIndex, np.ndarray]:
    """The cells that hold labels, and the code of each reference region."""
    tiling = Tiling(shape, 4 * CELL_SIZE)
    touched = {index: tile for index, tile in enumerate(tiling.tiles) if source.touches(tile)}
    jobs = [
        Job(_count_tile, source.rasterise(tile), tile, shape, name) for tile in touched.values()
    ]
    results = dict(zip(touched, Executor().map(jobs, "Reading labels" if len(jobs) > 4 else None)))
    if not any(len(cells.code) for cells, _ in results.values()):
        raise ScenesegsError(
            f"{name} labels no pixel of the scene. Check that the two cover the same ground, "
            "or, if 0 is a class, pass --unlabelled none."
        )
    cells = SampleIndex(*map(np.concatenate, zip(*(cells for cells, _ in results.values()))))
    _check_class_count(len(np.unique(cells.code)), name)
    parts = [results[index][1] if index in results else None for index in range(len(tiling.tiles))]
    return cells, join_regions(parts, tiling)[1]


def _check_class_count(count: int, name: str) -> None:
    if count > MOST_REFERENCE_CLASSES:
        raise ScenesegsError(
            f"{name} has more than {MOST_REFERENCE_CLASSES:,} different labels. "
            "Check that it holds classes, and not an image or segment ids."
        )


def _count_tile(
    labelled: RasterisedLabels, tile: Window, shape: Shape, name: str
) -> tuple[SampleIndex, TileRegions]:
    region_labels, regions = regions_of_tile(labelled, tile, shape)
    rows, schema = [], ColumnSchema(directions=2)
    for cell in tile.split(CELL_SIZE):
        inner = cell.within(tile)
        labels, codes = dense_labels(labelled.codes[inner])
        table = measure(labels, len(codes), (), schema, cell.corner, shape[1])
        scorable = np.bincount(labels[region_labels[inner] >= 0], minlength=len(codes))
        bounds = table[:, schema.columns["extents"]] * [1, -1, 1, -1] + [0, 1, 0, 1]
        place = np.tile(np.floor_divide(cell.corner, CELL_SIZE), (len(codes), 1))
        rows.append(SampleIndex(place, codes, table[:, SIZE], scorable, bounds))
    cells = SampleIndex(*map(np.concatenate, zip(*rows)))
    _check_class_count(len(np.unique(cells.code)), name)
    return cells, regions
