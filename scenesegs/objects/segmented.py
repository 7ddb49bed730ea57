"""A scene and its segments, checked against each other and ready to be measured."""

from dataclasses import dataclass
from typing import Union

import numpy as np

from scenesegs.engine.relabelling import SegmentTiles
from scenesegs.errors import ScenesegsError
from scenesegs.objects.parcels import Parcels
from scenesegs.runtime.executor import Executor, Job
from scenesegs.runtime.windows import Tiling, Window, reframe
from scenesegs.scene.cropping import cropped_to
from scenesegs.scene.label_rasters import LabelRaster
from scenesegs.scene.levels import at_level
from scenesegs.scene.pixels import Pixels, SceneLike, as_scene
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
    ) -> "SegmentedScene":
        scene, executor = as_scene(scene), Executor(workers)
        pixels, raster = Pixels.of(scene), None
        pixels.check_visible(executor)
        if holds_shapes(segments):
            if level is not None:
                raise ScenesegsError("A layer of polygons has no levels, so leave out --level.")
        else:
            raster = LabelRaster.of_segments(at_level(segments, level))
            pixels = cropped_to(pixels, raster, segments)
            raster.pixels.check_visible(executor)
        files = [
            *pixels.files,
            *(raster.pixels.files if raster else filter(None, [file_of(segments)])),
        ]
        tiling = pixels.tiling(tile_size)
        return cls(pixels, raster or Parcels.of(segments, pixels.grid), tiling, executor, files)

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
    return labels if inside == window else reframe(labels, inside, window, -1), ids
