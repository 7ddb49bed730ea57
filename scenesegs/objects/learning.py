"""Classifying segments by learning from those that lie under the samples."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import warn
from scenesegs.io.marks import Marks, dense_labels
from scenesegs.io.samples import Samples
from scenesegs.kernels.regions import SIZE
from scenesegs.metrics.criteria import ratio
from scenesegs.metrics.overlaps import Pairs
from scenesegs.objects.inventory import Inventory, Measurer, Rows
from scenesegs.objects.subject import Subject
from scenesegs.objects.verdicts import Verdicts
from scenesegs.tiling.runner import Job

CLASSIFIERS = ("forest", "knn")
_MOST_EXAMPLES = 60_000
_GRAZE = 2  # pixels


class Examples(NamedTuple):
    """The segments under the samples, each with the class that most of its labelled pixels have."""

    columns: dict[str, np.ndarray]
    classes: np.ndarray
    pixels: np.ndarray  # of that class


def _overlay(
    ids: np.ndarray, marks: Marks, inner: tuple[slice, slice], codes: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Segment ids, classes, their shared pixels, and whether those lie well inside a sample."""
    size, known = 2 * _GRAZE + 1, np.where(marks.codes < 0, -1, np.searchsorted(codes, marks.codes))
    deep = ndimage.minimum_filter(known, size) == ndimage.maximum_filter(known, size)
    if marks.shapes is not None:
        deep |= marks.shapes < 0  # points and lines
    segments, distinct = dense_labels(ids)
    pairs = Pairs.of_labels(segments, (2 * known + deep)[inner])
    return distinct[pairs.first], pairs.second // 2, pairs.pixels, pairs.second % 2


def gather_examples(
    subject: Subject, inventory: Inventory, samples: Samples, seed: int, grazed: bool = False
) -> Examples:
    """Unless ``grazed``, leave out the segments that only a sample's fringe lies on."""
    source, jobs = samples._source, []
    for tile in filter(source.touches, subject.tiling.tiles):
        window = tile.grown(_GRAZE, subject.tiling.shape)
        marks, inner = source.marks(window), tile.within(window)
        jobs.append(Job(_overlay, subject.raster.codes(tile), marks, inner, samples._codes))
    overlays = subject.runner.map(jobs, "Overlaying samples")
    ids, classes, pixels, deep = map(np.concatenate, zip(*overlays))
    ids, segments = np.unique(ids, return_inverse=True)
    votes, depths = (Pairs.summed(segments, classes, counts) for counts in (pixels, deep))
    winners, rng = votes.majorities(), np.random.default_rng(seed)
    by_class = [winners[votes.second[winners] == label] for label in range(len(samples.classes))]
    cap = _MOST_EXAMPLES // len(by_class)
    winners = np.sort(np.concatenate([rng.permutation(own)[:cap] for own in by_class]))

    rows = inventory.rows_of(ids[votes.first[winners]], subject.runner)
    classes, pixels, seen = votes.second[winners], votes.pixels[winners], rows.bands[:, SIZE] > 0
    sound = seen & (grazed | (depths.pixels[winners] > 0) | (2 * pixels >= rows.shapes[:, SIZE]))
    kept = np.flatnonzero(sound | (seen & ~np.isin(classes, classes[sound])))
    classes, pixels = classes[kept], pixels[kept]
    absent = [name for label, name in enumerate(samples.classes) if label not in classes]
    if len(samples.classes) - len(absent) < 2:
        raise ScenesegsError(
            "Classifying needs segments of at least two classes under the samples. Add samples; "
            "or, if every object of one class is marked in the labelled area, pass --background."
        )
    if absent:
        warn(f"These classes lead in no segment, so the map will lack them: {', '.join(absent)}.")
    return Examples(inventory.measurer.columns(rows.take(kept)), classes, pixels)


@dataclass(frozen=True)
class Judge:
    """A fitted classifier, and the columns that it reads."""

    classifier: Any
    names: list[str]
    codes: np.ndarray  # of the classes, in the map

    @classmethod
    def fit(cls, examples: Examples, classifier: Any, codes: np.ndarray, seed: int) -> "Judge":
        from sklearn.base import clone
        from sklearn.ensemble import ExtraTreesClassifier
        from sklearn.neighbors import KNeighborsClassifier

        names, options = list(examples.columns), {}
        if classifier == "knn":  # Derivaux et al. (2006), section IV.B
            names = [name for name in names if name.startswith("mean_")]
            classifier = KNeighborsClassifier(min(5, len(examples.classes)), algorithm="kd_tree")
        elif classifier == "forest":
            classifier = ExtraTreesClassifier(
                100, max_features=0.3, max_leaf_nodes=2000, random_state=seed
            )
            # Large segments count for more, and those with few labelled pixels for less.
            options["sample_weight"] = examples.pixels / np.sqrt(examples.columns["pixels"])
        else:
            classifier = clone(classifier, safe=False)
        judge = cls(classifier, names, codes)
        classifier.fit(judge._matrix(examples.columns), examples.classes, **options)
        return judge

    def _matrix(self, columns: dict[str, np.ndarray]) -> np.ndarray:
        matrix = np.stack([columns[name] for name in self.names], axis=1)
        means = [columns[name] for name in self.names if name.startswith("mean_")]
        if len(means) in (1, len(self.names)):
            return matrix
        # Trees split on one feature at a time, so cannot form the ratios that tell colours apart.
        return np.c_[matrix, ratio(np.stack(means, axis=1), columns["brightness"][:, None], 0.0)]

    def judge(self, measurer: Measurer, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Each row's code and confidence. One with no valid pixel gets no class."""
        codes, confidence = np.zeros(len(rows.ids), np.uint8), np.full(len(rows.ids), np.nan)
        seen = np.flatnonzero(rows.bands[:, SIZE])
        if len(seen):
            matrix = self._matrix(measurer.columns(rows.take(seen)))
            if hasattr(self.classifier, "predict_proba"):
                chances = self.classifier.predict_proba(matrix)
                classes, confidence[seen] = (
                    self.classifier.classes_[chances.argmax(axis=1)],
                    chances.max(axis=1),
                )
            else:
                classes = self.classifier.predict(matrix)
            codes[seen] = self.codes[classes]
        return codes, confidence


def judge_all(judge: Judge, subject: Subject, inventory: Inventory, verdicts: Verdicts) -> None:
    codes, confidence = judge.judge(inventory.measurer, inventory.shared)
    sent, jobs = subject.runner.share((judge, inventory.measurer)), []
    for index, tile in enumerate(subject.tiling.tiles):
        own = inventory.shared_in(index)
        shared = inventory.shared.ids[own], codes[own], confidence[own]
        jobs.append(
            Job(
                _judge_tile,
                sent,
                inventory.private_rows(index),
                shared,
                subject.raster.codes(tile),
                verdicts,
                index,
            )
        )
    subject.runner.map(jobs, "Classifying")


def _judge_tile(
    tools: tuple[Judge, Measurer],
    rows: Rows,
    shared: tuple[np.ndarray, ...],
    ids: np.ndarray,
    verdicts: Verdicts,
    tile: int,
) -> None:
    judge, measurer = tools
    own = rows.ids, *judge.judge(measurer, rows)
    verdicts.record(tile, ids, *map(np.concatenate, zip(own, shared)))
