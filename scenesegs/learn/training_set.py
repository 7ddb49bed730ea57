"""Scenes with their samples, under one list of classes, and the pixels drawn from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.evidence.lesson import Drawn, most_drawn_per_class
from scenesegs.feedback import warn
from scenesegs.kernels import filters
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Window
from scenesegs.scene.class_names import class_key
from scenesegs.scene.pixels import Pixels
from scenesegs.shapes.samples import Samples, check_learnable, samples_on
from scenesegs.shapes.samples.labels import BACKGROUND, RasterisedLabels

# A class is drawn from at least this many bins, and from enough to hold this many times the draw.
_ENOUGH_BINS = 48
_POOL_PER_DRAW = 10
_DRAW_STREAM = 1  # keeps these random numbers apart from others of the same seed


class LabelledScene(NamedTuple):
    pixels: Pixels
    samples: Samples
    class_of: np.ndarray  # the training set's class for each class of these samples

    def classes_of_codes(self, codes: np.ndarray) -> np.ndarray:
        return self.class_of[np.searchsorted(self.samples._codes, codes)]


@dataclass(frozen=True)
class TrainingSet:
    scenes: list[LabelledScene]
    classes: tuple[str, ...]

    @classmethod
    def of(cls, scenes: Sequence[Pixels], samples: Sequence[Any]) -> "TrainingSet":
        if len(counts := {pixels.band_count for pixels in scenes}) > 1:
            raise ScenesegsError(f"The scenes have different numbers of bands: {sorted(counts)}.")
        names: dict[str, str] = {}
        labelled = []
        for pixels, source in zip(scenes, samples):
            scene_samples = samples_on(source, pixels.grid)
            check_learnable(scene_samples.classes)
            for name in scene_samples.classes:
                names.setdefault(class_key(name), name)
            class_of = np.array(
                [list(names).index(class_key(name)) for name in scene_samples.classes]
            )
            labelled.append(LabelledScene(pixels, scene_samples, class_of))
        classes = tuple(names.values())
        check_learnable(classes)
        return cls(labelled, classes)

    @property
    def object_class_count(self) -> int:
        """How many classes there are, not counting the background."""
        by_scene = (scene.class_of[scene.samples._codes != BACKGROUND] for scene in self.scenes)
        return len(set(np.concatenate(list(by_scene))))

    @property
    def has_regions(self) -> bool:
        indexes = (scene.samples._index for scene in self.scenes)
        return any(index.region_pixels[index.code != BACKGROUND].any() for index in indexes)

    def draw(self, median: int, seed: int, executor: Executor) -> Drawn:
        """A seeded draw of labelled pixels, capped per class, with the median applied."""
        rng = np.random.default_rng([seed, _DRAW_STREAM])
        cap = most_drawn_per_class(len(self.classes))
        jobs = []
        for label in range(len(self.classes)):
            bins = [
                (scene, row)
                for scene in self.scenes
                for row in np.flatnonzero(
                    scene.classes_of_codes(scene.samples._index.code) == label
                )
            ]
            sizes = np.array([scene.samples._index.pixels[row] for scene, row in bins])
            for bin_index, ranks in _draw_ranks(sizes, cap, rng).items():
                scene, row = bins[bin_index]
                window = Window(*scene.samples._index.bounds[row].tolist())
                block = scene.pixels.block(window.grown(median // 2, scene.pixels.shape))
                labelled = scene.samples._source.rasterise(window)
                code = scene.samples._index.code[row]
                jobs.append(Job(_pick_pixels, block, labelled, window, code, ranks, label, median))
        drawn = Drawn(*map(np.concatenate, zip(*executor.map(jobs, "Drawing samples"))))
        empty = [name for label, name in enumerate(self.classes) if label not in drawn.classes]
        if len(empty) == len(self.classes):
            raise ScenesegsError(
                "All the samples lie on nodata. Check --nodata, and where they are."
            )
        if empty:
            warn(
                "The samples of these classes lie on nodata, and teach nothing: "
                f"{', '.join(empty)}."
            )
        return drawn.where(rng.permutation(len(drawn.classes)))


def _draw_ranks(sizes: np.ndarray, cap: int, rng: np.random.Generator) -> dict[int, np.ndarray]:
    """Which of each bin's pixels to take. Of a wholly labelled city only some bins are read."""
    order = rng.permutation(len(sizes))
    pool_bins = np.searchsorted(np.cumsum(sizes[order]), _POOL_PER_DRAW * cap) + 1
    order = order[: max(_ENOUGH_BINS, pool_bins)]
    stops = np.cumsum(sizes[order])
    ranks = np.sort(rng.choice(stops[-1], min(cap, stops[-1]), replace=False))
    parts = np.split(ranks, np.searchsorted(ranks, stops[:-1]))
    return {
        bin_index: part - stop + sizes[bin_index]
        for bin_index, part, stop in zip(order, parts, stops)
        if len(part)
    }


def _pick_pixels(
    block: Block,
    labelled: RasterisedLabels,
    window: Window,
    code: int,
    ranks: np.ndarray,
    label: int,
    median: int,
) -> Drawn:
    rows, columns = (places[ranks] for places in np.nonzero(labelled.codes == code))
    inner = window.within(block.window)
    valid = block.valid[inner][rows, columns]
    rows, columns = rows[valid], columns[valid]
    values = filters.median(block.bands, block.valid, median)[:, *inner][:, rows, columns].T
    classes = np.full(len(rows), label, np.int32)
    return Drawn(values.astype(np.float32), classes, rows + window.top, columns + window.left)
