"""Building the overlap table of a whole raster, tile by tile."""

from typing import NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.io.label_rasters import LabelRaster
from scenesegs.io.pixels import Pixels
from scenesegs.metrics.overlaps import Overlaps, Pairs, mean_traits, sum_traits
from scenesegs.samples import Samples
from scenesegs.samples.index import TileRegions, join_regions, regions_of_tile
from scenesegs.samples.labels import BACKGROUND, RasterisedLabels, dense_labels
from scenesegs.tiling.executor import Executor, Job
from scenesegs.tiling.ids import covered_runs, places_in_runs, runs_of
from scenesegs.tiling.plan import Block
from scenesegs.tiling.windows import Shape, Tiling, Window


class TileTally(NamedTuple):
    id_runs: np.ndarray
    pixel_count: int
    regions: TileRegions | None
    pairs: Pairs  # of (region in this tile, segment id)
    region_sums: np.ndarray


def _tally_tile(
    ids: np.ndarray,
    labelled: RasterisedLabels | None,
    block: Block | None,
    scale: float,
    tile: Window,
    shape: Shape,
) -> TileTally:
    segments, distinct = dense_labels(ids)
    counts = runs_of(distinct), int((segments >= 0).sum())
    if labelled is None:
        return TileTally(
            *counts, None, Pairs(*np.zeros((3, 0), np.int64)), np.zeros((0, 4), np.int64)
        )
    labels, regions = regions_of_tile(labelled, tile, shape)
    labels[segments < 0] = -1
    pairs = Pairs.of_labels(labels, segments)
    sums = sum_traits(labels, len(regions.codes), tile.corner, block, scale)
    return TileTally(*counts, regions, pairs._replace(second=distinct[pairs.second]), sums)


def _sum_segments(
    ids: np.ndarray, wanted: np.ndarray, block: Block | None, scale: float, tile: Window
) -> np.ndarray:
    segments, distinct = dense_labels(ids)
    sums = sum_traits(segments, len(distinct), tile.corner, block, scale)
    return sums[np.searchsorted(distinct, wanted)]


def tally(
    raster: LabelRaster,
    reference: Samples,
    scene: Pixels | None,
    tiling: Tiling,
    executor: Executor,
) -> Overlaps:
    """Find the overlaps; then measure just those segments, wherever they reach."""
    scale, source = scene.fixed_point_scale(executor) if scene else 1.0, reference._source
    jobs = []
    for tile in tiling.tiles:
        touched = source.touches(tile)
        labelled, block = (
            (source.rasterise(tile), scene and scene.block(tile)) if touched else (None, None)
        )
        jobs.append(
            Job(_tally_tile, raster.codes(tile), labelled, block, scale, tile, tiling.shape)
        )
    tallies = executor.map(jobs, "Overlaying")

    region_of, codes = join_regions([one.regions for one in tallies], tiling)
    starts = np.cumsum([0, *(len(one.region_sums) for one in tallies)])
    parts = np.concatenate([one.pairs.first + start for one, start in zip(tallies, starts)])
    if not len(parts):
        raise ScenesegsError(
            f"No region of {reference._name} has a pixel in {raster.name}. "
            "A reference needs polygons or patches, over pixels that are not nodata."
        )
    ids, segments = np.unique(
        np.concatenate([one.pairs.second for one in tallies]), return_inverse=True
    )
    pairs = Pairs.summed(
        region_of[parts], segments, np.concatenate([one.pairs.pixels for one in tallies])
    )
    region_sums = np.zeros((len(codes), 4), np.int64)
    np.add.at(region_sums, region_of, np.concatenate([one.region_sums for one in tallies]))

    wanted = {tile: places_in_runs(ids, one.id_runs) for tile, one in zip(tiling.tiles, tallies)}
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

    return Overlaps(
        pairs,
        mean_traits(segment_sums, tiling.shape),
        mean_traits(region_sums, tiling.shape),
        np.searchsorted(reference._codes, codes),
        codes != BACKGROUND,
        reference.classes,
        np.flatnonzero(reference._codes == BACKGROUND).tolist(),
        int(np.diff(covered_runs([one.id_runs for one in tallies], 1)).sum()),
        sum(one.pixel_count for one in tallies),
        has_intensity=scene is not None,
        flooded=np.zeros(0, np.int64),
    )
