"""A scene and its segments, checked against each other and ready to be measured."""

from dataclasses import dataclass
from typing import Union

import numpy as np

from scenesegs.engine.relabelling import SegmentTiles
from scenesegs.errors import ScenesegsError
from scenesegs.objects.parcels import Parcels
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Tiling, Window, reframe
from scenesegs.scene.cropping import cropped_to
from scenesegs.scene.label_rasters import LabelRaster
from scenesegs.scene.lazy import prepare_all
from scenesegs.scene.levels import at_level
from scenesegs.scene.pixels import Pixels, SceneLike, as_scene
from scenesegs.scene.resolution import at_resolution_of
from scenesegs.shapes.layers import ShapesLike, file_of, holds_shapes
from scenesegs.shapes.samples.labels import dense_labels

SegmentsLike = Union[SceneLike, ShapesLike]  # noqa: UP007  (one of them is a name)


@dataclass(frozen=True)
class SegmentedScene:
    pixels: Pixels
    raster: LabelRaster | Parcels
    tiling: Tiling
    executor: Executor
    files: list[str]
    run: SegmentTiles | None = None  # that made the raster, and gives its labels far sooner

    @classmethod
    def of(
        cls,
        scene: SceneLike,
        segments: SegmentsLike,
        tile_size: int | None,
        workers: int | None,
        level: int | None = None,
        memberships: SceneLike | None = None,
    ) -> "SegmentedScene":
        scene = as_scene(scene)
        executor = Executor(workers)
        pixels = Pixels.of(scene, memberships)
        pixels.check_visible(executor)
        raster: LabelRaster | Parcels
        if holds_shapes(segments):
            if level is not None:
                raise ScenesegsError("A layer of polygons has no levels, so leave out --level.")
            tiling = pixels.tiling(tile_size)
            raster = Parcels.of(segments, pixels.grid)
            segment_files = [path] if (path := file_of(segments)) else []
        else:
            raster = LabelRaster.of_segments(at_level(segments, level))
            if memberships is None:
                pixels = Pixels.of(at_resolution_of(scene, raster.grid, raster.of_aoi))
            pixels = cropped_to(pixels, raster, segments)
            raster.pixels.check_visible(executor)
            tiling = pixels.tiling(tile_size)
            segment_files = list(raster.pixels.files)
        prepare_all(pixels.values)
        return cls(pixels, raster, tiling, executor, files=[*pixels.files, *segment_files])

    def labels(self, window: Window) -> Job:
        """A job for a window's labels, which are -1 outside the scene, and each label's id."""
        inside = window.grown(0, self.tiling.shape)
        if self.run:
            return Job(_framed, Job(self.run.labels, inside), inside, window)
        return Job(_framed, Job(dense_labels, self.raster.codes(inside)), inside, window)


def _framed(
    labelled: tuple[np.ndarray, np.ndarray], inside: Window, window: Window
) -> tuple[np.ndarray, np.ndarray]:
    labels, ids = labelled
    if inside != window:
        labels = reframe(labels, inside, window, -1)
    return labels, ids
