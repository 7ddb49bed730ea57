"""Overlaying a raster on a reference tile by tile, and the overlap table of a whole raster."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from scenesegs.engine.ids import covered_runs, places_in_runs, runs_of
from scenesegs.engine.patches import number_together
from scenesegs.errors import ScenesegsError
from scenesegs.metrics.overlaps import OverlapTable, Pairs, mean_traits, sum_traits
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor, Job
from scenesegs.runtime.windows import Shape, Tiling, Window
from scenesegs.scene.label_rasters import LabelRaster
from scenesegs.scene.pixels import Pixels
from scenesegs.shapes.samples import Samples
from scenesegs.shapes.samples.index import TileRegions, join_regions, regions_of_tile
from scenesegs.shapes.samples.labels import BACKGROUND, RasterisedLabels, dense_labels


class Overlay(NamedTuple):
    """How a tile's labels, be they segments or patches of a class, overlap the reference."""

    regions: TileRegions | None
    pairs: Pairs  # of (region in this tile, label)
    region_sums: np.ndarray  # over the pixels that have a label


def overlay_tile(
    labels: np.ndarray,
    reference: RasterisedLabels | None,
    tile: Window,
    shape: Shape,
    block: Block | None = None,
    scale: float = 1.0,
) -> Overlay:
    if reference is None:
        return Overlay(None, Pairs(*np.zeros((3, 0), np.int64)), np.zeros((0, 4), np.int64))
    region_labels, regions = regions_of_tile(reference, tile, shape)
    region_labels[labels < 0] = -1
    sums = sum_traits(region_labels, len(regions.codes), tile.corner, block, scale)
    return Overlay(regions, Pairs.of_labels(region_labels, labels), sums)


def join_overlays(overlays: Sequence[Overlay], tiling: Tiling) -> tuple[np.ndarray, ...]:
    """The region and the pixels of all the tiles' pairs; and each region's code and sums."""
    region_of, codes = join_regions([one.regions for one in overlays], tiling)
    counts = [len(one.region_sums) for one in overlays]
    regions = region_of[number_together([one.pairs.first for one in overlays], counts)]
    sums = np.zeros((len(codes), 4), np.int64)
    np.add.at(sums, region_of, np.concatenate([one.region_sums for one in overlays]))
    return regions, np.concatenate([one.pairs.pixels for one in overlays]), codes, sums


def _overlay_segments(
    ids: np.ndarray, *arguments: Any
) -> tuple[Overlay, np.ndarray, np.ndarray, int]:
    """The overlay, the id in each of its pairs, the runs of the tile's ids, and their pixels."""
    segments, distinct = dense_labels(ids)
    overlay = overlay_tile(segments, *arguments)
    return overlay, distinct[overlay.pairs.second], runs_of(distinct), int((segments >= 0).sum())


def _sum_segments(
    ids: np.ndarray, wanted: np.ndarray, block: Block | None, scale: float, tile: Window
) -> np.ndarray:
    segments, distinct = dense_labels(ids)
    sums = sum_traits(segments, len(distinct), tile.corner, block, scale)
    return sums[np.searchsorted(distinct, wanted)]


def overlap_table(
    raster: LabelRaster,
    reference: Samples,
    scene: Pixels | None,
    tiling: Tiling,
    executor: Executor,
) -> OverlapTable:
    """Find the overlaps; then measure just those segments, wherever they reach."""
    scale, jobs = scene.fixed_point_scale(executor) if scene else 1.0, []
    for tile in tiling.tiles:
        labelled = reference._labels_in(tile)
        where = tile, tiling.shape, labelled and scene and scene.block(tile), scale
        jobs.append(Job(_overlay_segments, raster.codes(tile), labelled, *where))
    overlays, paired_ids, id_runs, pixel_counts = zip(*executor.map(jobs, "Overlaying"))
    regions, pixels, codes, region_sums = join_overlays(overlays, tiling)
    if not len(regions):
        raise ScenesegsError(
            f"No region of {reference._name} has a pixel in {raster.name}. "
            "A reference needs polygons or patches, over pixels that are not nodata."
        )
    ids, segments = np.unique(np.concatenate(paired_ids), return_inverse=True)

    wanted = {tile: places_in_runs(ids, runs) for tile, runs in zip(tiling.tiles, id_runs)}
    wanted = {tile: places for tile, places in wanted.items() if len(places)}
    jobs = [
        Job(
            _sum_segments, raster.codes(tile), ids[places], scene and scene.block(tile), scale, tile
        )
        for tile, places in wanted.items()
    ]
    segment_sums = np.zeros((len(ids), 4), np.int64)
    for places, sums in zip(
        wanted.values(), executor.stream(jobs, "Measuring segments"), strict=True
    ):
        segment_sums[places] += sums

    return OverlapTable(
        Pairs.summed(regions, segments, pixels),
        mean_traits(segment_sums, tiling.shape),
        mean_traits(region_sums, tiling.shape),
        np.searchsorted(reference._codes, codes),
        codes != BACKGROUND,
        reference.classes,
        np.flatnonzero(reference._codes == BACKGROUND).tolist(),
        int(np.diff(covered_runs(id_runs, 1)).sum()),
        sum(pixel_counts),
        has_intensity=scene is not None,
    )
