"""Scoring a raster against a reference."""

from typing import Any

from scenesegs.io.label_rasters import LabelRaster
from scenesegs.io.pixels import Pixels, SceneLike
from scenesegs.metrics.accuracy import score_class_map
from scenesegs.metrics.overlay import tally
from scenesegs.metrics.score import Score, score_of
from scenesegs.samples import samples_on
from scenesegs.tiling.executor import Executor
from scenesegs.tiling.windows import Tiling


def evaluate(
    segments: SceneLike,
    reference: Any,
    scene: SceneLike | None = None,
    *,
    class_map: bool = False,
    tile_size: int | None = None,
    workers: int | None = None,
) -> Score:
    """Score segments, ours or another tool's, against a reference, tile by tile.

    Parameters
    ----------
    segments
        A raster of segment ids, which may have gaps.
    reference
        `Samples`, or what `open_samples` takes.
    scene
        Adds the criteria that compare intensities, ``fiti`` and ``fitm``.
    class_map
        Says that the raster holds classes, to be scored by EA, precision and recall. A map from
        `classify` is known as one without it.
    """
    raster, executor = LabelRaster.of_segments(segments), Executor(workers)
    pixels = None if scene is None else Pixels.of(scene)
    if pixels:
        pixels.require_grid(raster.grid, raster.name)
    raster.pixels.check_visible(executor)
    samples, tiling = samples_on(reference, raster.grid), Tiling.of(raster.grid.shape, tile_size)
    if class_map or raster.class_names:
        return score_class_map(raster, samples, tiling, executor)
    return score_of(tally(raster, samples, pixels, tiling, executor))
