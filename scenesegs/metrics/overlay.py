"""Overlaying a raster on a reference tile by tile, and the overlap table of a whole raster."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scenesegs.engine.ids import covered_runs, places_in_runs, runs_of
from scenesegs.engine.patches import number_together
from scenesegs.errors import ScenesegsError
from scenesegs.metrics.overlaps import TRAIT_COUNT, OverlapTable, Pairs, mean_traits, sum_traits
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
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
        no_pairs = Pairs(*np.zeros((len(Pairs._fields), 0), np.int64))
        return Overlay(None, no_pairs, np.zeros((0, TRAIT_COUNT), np.int64))
    region_labels, regions = regions_of_tile(reference, tile, shape)
    region_labels[labels < 0] = -1
    sums = sum_traits(region_labels, len(regions.codes), tile.corner, block, scale)
    return Overlay(regions, Pairs.of_labels(region_labels, labels), sums)


class JoinedOverlays(NamedTuple):
    regions: np.ndarray  # of each pair, in the order of the tiles
    pixels: np.ndarray  # the same
    region_codes: np.ndarray
    region_sums: np.ndarray


def join_overlays(overlays: Sequence[Overlay], tiling: Tiling) -> JoinedOverlays:
    region_of, codes = join_regions([overlay.regions for overlay in overlays], tiling)
    counts = [len(overlay.region_sums) for overlay in overlays]
    regions = region_of[number_together([overlay.pairs.first for overlay in overlays], counts)]
    pixels = np.concatenate([overlay.pairs.pixels for overlay in overlays])
    sums = np.zeros((len(codes), TRAIT_COUNT), np.int64)
    np.add.at(sums, region_of, np.concatenate([overlay.region_sums for overlay in overlays]))
    return JoinedOverlays(regions, pixels, codes, sums)


class _SegmentOverlay(NamedTuple):
    overlay: Overlay
    paired_ids: np.ndarray  # the segment in each of its pairs
    id_runs: np.ndarray  # of all the tile's segments
    pixel_count: int  # the same


def _overlay_segments(
    ids: np.ndarray,
    reference: RasterisedLabels | None,
    tile: Window,
    shape: Shape,
    block: Block | None,
    scale: float,
) -> _SegmentOverlay:
    segments, distinct = dense_labels(ids)
    overlay = overlay_tile(segments, reference, tile, shape, block, scale)
    pixel_count = int((segments >= 0).sum())
    return _SegmentOverlay(overlay, distinct[overlay.pairs.second], runs_of(distinct), pixel_count)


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
    scale = scene.fixed_point_scale(executor) if scene else 1.0
    jobs = []
    for tile in tiling.tiles:
        labelled = reference._labels_in(tile)
        block = scene.block(tile) if scene and labelled else None
        jobs.append(
            Job(_overlay_segments, raster.codes(tile), labelled, tile, tiling.shape, block, scale)
        )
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
    jobs = []
    for tile, places in wanted.items():
        block = scene.block(tile) if scene else None
        jobs.append(Job(_sum_segments, raster.codes(tile), ids[places], block, scale, tile))
    segment_sums = np.zeros((len(ids), TRAIT_COUNT), np.int64)
    tile_sums = executor.stream(jobs, "Measuring segments")
    for places, sums in zip(wanted.values(), tile_sums, strict=True):
        segment_sums[places] += sums

    return OverlapTable(
        pairs=Pairs.summed(regions, segments, pixels),
        segment_traits=mean_traits(segment_sums, tiling.shape),
        region_traits=mean_traits(region_sums, tiling.shape),
        region_class=np.searchsorted(reference._codes, codes),
        matchable=codes != BACKGROUND,
        classes=reference.classes,
        background=np.flatnonzero(reference._codes == BACKGROUND).tolist(),
        segment_count=int(np.diff(covered_runs(id_runs, times=1)).sum()),
        pixel_count=sum(pixel_counts),
        has_intensity=scene is not None,
    )
