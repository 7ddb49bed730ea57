"""Corrections: shapes whose classes the map takes as they are."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scenesegs.engine.relabelling import SegmentTiles
from scenesegs.errors import ScenesegsError
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Window
from scenesegs.scene.class_names import class_key
from scenesegs.scene.legend import Legend
from scenesegs.shapes.samples import Samples
from scenesegs.shapes.samples.labels import RasterisedLabels

# Two planes: each pixel's pinned class, from 1 or else 0; and a number for the shape that pins it.
PinReader = Callable[[Window], Job]


def labels_of_corrections(corrections: Samples, legend: Legend) -> np.ndarray:
    """The map's label for each of their classes, which may give its name or its code."""
    by_code = {str(code): label for label, code in enumerate(legend.codes, 1)}
    known = by_code | {class_key(name): label for label, name in enumerate(legend.names, 1)}
    for name in corrections.classes:
        if class_key(name) not in known:
            raise ScenesegsError(
                f"--corrections has the class {name!r}, but the map's classes are "
                f"{', '.join(legend.names)}. Mend its name, or add samples of it and train again."
            )
    return np.array([known[class_key(name)] for name in corrections.classes])


@dataclass(frozen=True)
class Corrections:
    """A polygon pins its own pixels. A point or a line pins the segments that it touches."""

    samples: Samples  # on the whole scene
    labels: np.ndarray  # as `labels_of_corrections` gives them
    corner: tuple[int, int]  # of the map, in that scene

    @property
    def has_marks(self) -> bool:
        """Whether there are points or lines."""
        index = self.samples._index
        return bool((index.pixels > index.region_pixels).any())

    def reader(self, segments: SegmentTiles | None, executor: Executor) -> PinReader:
        """``segments`` are needed if it `has_marks`."""
        marked = None
        if segments:
            jobs = [
                Job(_marked, shapes, Job(segments.read, tile), self.samples._codes, self.labels)
                for tile in segments.tiling.tiles
                if (shapes := self._shapes_in(tile))
            ]
            pairs = np.concatenate([np.zeros((1, 2), np.int64), *executor.map(jobs)])
            marked = executor.share(np.unique(pairs, axis=0))

        def read(window: Window) -> Job:
            ids = Job(segments.read, window) if segments else None
            shapes = self._shapes_in(window)
            return Job(_pins, window, shapes, self.samples._codes, self.labels, ids, marked)

        return read

    def _shapes_in(self, window: Window) -> Job | None:
        return self.samples._labels_in(window.shifted(*self.corner))


def _marked(
    shapes: RasterisedLabels, ids: np.ndarray, codes: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """Rows of a segment's id, and the label of a point or a line in it."""
    assert shapes.shapes is not None
    is_marked = (shapes.codes >= 0) & (shapes.shapes < 0) & (ids > 0)
    return np.unique(np.c_[ids[is_marked], labels[shapes.classes(codes)[is_marked]]], axis=0)


def _pins(
    window: Window,
    shapes: RasterisedLabels | None,
    codes: np.ndarray,
    labels: np.ndarray,
    ids: np.ndarray | None,
    marked: np.ndarray | None,
) -> np.ndarray:
    pinned, numbers = planes = np.zeros((2, *window.shape), np.int64)
    if ids is not None and marked is not None:
        found = marked[np.searchsorted(marked[:, 0], ids).clip(max=len(marked) - 1)]
        pinned[:] = np.where(found[..., 0] == ids, found[..., 1], 0)
    if shapes is not None:
        is_drawn = shapes.codes >= 0
        pinned[is_drawn] = labels[shapes.classes(codes)[is_drawn]]
        if shapes.shapes is not None:
            numbers[is_drawn] = shapes.shapes[is_drawn] + 1
    return planes
