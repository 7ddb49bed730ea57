"""Scoring a raster against a reference."""

from collections.abc import Mapping

from scenesegs.feedback import verb
from scenesegs.metrics.accuracy import score_class_map
from scenesegs.metrics.overlay import overlap_table
from scenesegs.metrics.score import Score, score_of
from scenesegs.runtime.executor import Executor
from scenesegs.scene.cropping import cropped_to
from scenesegs.scene.kept_chunks import computed_once
from scenesegs.scene.label_rasters import LabelRaster
from scenesegs.scene.levels import at_level
from scenesegs.scene.pixels import Pixels, SceneLike, as_scene
from scenesegs.scene.resolution import at_resolution_of
from scenesegs.shapes.samples import SamplesLike, samples_on


@verb
def evaluate(
    segments: SceneLike,
    reference: SamplesLike,
    scene: SceneLike | None = None,
    *,
    class_map: bool = False,
    stratified: bool = False,
    class_names: Mapping[int | str, str] | None = None,
    level: int | None = None,
    tile_size: int | None = None,
    workers: int | None = None,
) -> Score:
    """Score segments, ours or another tool's, against a reference, tile by tile.

    Parameters
    ----------
    segments : DataArray or path
        A raster of segment ids, which may have gaps.
    reference : Samples, GeoDataFrame, DataArray or path
        The labels to score against, as `open_samples` gives or takes them.
    scene : DataArray or path, optional
        Adds the criteria that compare intensities, ``fiti`` and ``fitm``.
    class_map : bool
        Says that the raster holds classes, to be scored by EA, precision and recall. A map from
        `classify` is known as one without it. Its reference may hold points, polygons or both.
    stratified : bool
        Says that the reference is a random sample of each class of this map, as `sample` draws.
        It adds the accuracies and areas of Olofsson et al. (2014), with their 95% intervals.
    class_names : mapping, optional
        Names for classes of the map or the reference, so that they match, as ``{1: "road"}``.
    level : int, optional
        Which to take, of segments in nested levels.
    tile_size, workers : int, optional
        These change the time and the memory, never the result.

    Returns
    -------
    Score
        The criteria, overall and by class.

    Examples
    --------
    >>> import scenesegs as ss
    >>> import numpy as np
    >>> segments, reference = np.array([[1, 1, 1, 2]]), np.array([[1, 1, 2, 2]])
    >>> score = ss.evaluate(segments, reference)
    >>> score["tma"], score["ov"]
    (0.75, 1.5)
    """
    raster = LabelRaster.of_segments(at_level(segments, level))
    executor = Executor(workers)
    pixels = None
    if scene is not None:
        scene = as_scene(computed_once(scene, workers))
        scene = at_resolution_of(scene, raster.grid, raster.of_aoi)
        pixels = cropped_to(Pixels.of(scene), raster, segments)
    raster.pixels.check_visible(executor)
    if pixels is not None:
        pixels.check_visible(executor)
    samples = samples_on(reference, raster.grid)
    tiling = (pixels or raster.pixels).tiling(tile_size)
    if class_map or stratified or class_names or raster.class_names:
        return score_class_map(raster, samples, tiling, executor, stratified, class_names)
    return score_of(overlap_table(raster, samples, pixels, tiling, executor))
