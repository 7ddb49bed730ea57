"""Counting what samples hold, and where, so that later steps read only the places that matter."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scenesegs.engine.patches import join_patches
from scenesegs.errors import ScenesegsError
from scenesegs.kernels.measuring import measure
from scenesegs.kernels.regions import SIZE, ColumnSchema
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Shape, Tiling, Window
from scenesegs.shapes.samples.labels import LabelSource, RasterisedLabels, dense_labels

BIN_SIZE = 256
_TILE_SIZE = 4 * BIN_SIZE  # whole bins, so that no bin is counted in two tiles
_FEW_TILES = 4  # these are read too soon to need a progress bar
MOST_REFERENCE_CLASSES = 65_535


class SampleIndex(NamedTuple):
    """A row for each class in each bin, which is a fixed square of the scene."""

    places: np.ndarray  # (row, 2): the bin's row and column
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
    rim = tile.rim(labels, shape) if labelled.shapes is None else None
    return labels, TileRegions(codes, keys, rim)


def join_regions(
    parts: Sequence[TileRegions | None], tiling: Tiling
) -> tuple[np.ndarray, np.ndarray]:
    """The region of each part, in the order of the tiles, and each region's code."""
    present = [part for part in parts if part is not None]
    if not present:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    if present[0].rim is None:
        polygons = np.concatenate([part.keys for part in present])
        distinct, regions = np.unique(polygons, return_inverse=True)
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
    """The bins that hold labels, and the code of each reference region."""
    tiling = Tiling(shape, _TILE_SIZE)
    touched = {index: tile for index, tile in enumerate(tiling.tiles) if source.touches(tile)}
    jobs = [
        Job(_count_tile, source.rasterise(tile), tile, shape, name) for tile in touched.values()
    ]
    title = "Reading labels" if len(jobs) > _FEW_TILES else None
    counted = Executor().map(jobs, title)
    if not any(len(tile_bins.code) for tile_bins, _ in counted):
        raise ScenesegsError(
            f"{name} labels no pixel of the scene. Check that the two cover the same ground, "
            "or, if 0 is a class, pass --unlabelled none."
        )
    bins = _joined([tile_bins for tile_bins, _ in counted], name)
    regions = {index: tile_regions for index, (_, tile_regions) in zip(touched, counted)}
    parts = [regions.get(index) for index in range(len(tiling.tiles))]
    _, region_codes = join_regions(parts, tiling)
    return bins, region_codes


def _joined(parts: list[SampleIndex], name: str) -> SampleIndex:
    bins = SampleIndex(*map(np.concatenate, zip(*parts)))
    if len(np.unique(bins.code)) > MOST_REFERENCE_CLASSES:
        raise ScenesegsError(
            f"{name} has more than {MOST_REFERENCE_CLASSES:,} different labels. "
            "Check that it holds classes, and not an image or segment ids."
        )
    return bins


def _count_tile(
    labelled: RasterisedLabels, tile: Window, shape: Shape, name: str
) -> tuple[SampleIndex, TileRegions]:
    region_labels, regions = regions_of_tile(labelled, tile, shape)
    schema = ColumnSchema(directions=2)
    rows = []
    for bin_window in tile.split(BIN_SIZE):
        inner = bin_window.within(tile)
        labels, codes = dense_labels(labelled.codes[inner])
        table = measure(labels, len(codes), (), schema, bin_window.corner, scene_width=shape[1])
        region_pixels = np.bincount(labels[region_labels[inner] >= 0], minlength=len(codes))
        # Extents hold the last row and column negated, and a window stops one past them.
        bounds = table[:, schema.columns["extents"]] * [1, -1, 1, -1] + [0, 1, 0, 1]
        places = np.tile(np.floor_divide(bin_window.corner, BIN_SIZE), (len(codes), 1))
        rows.append(SampleIndex(places, codes, table[:, SIZE], region_pixels, bounds))
    return _joined(rows, name), regions
