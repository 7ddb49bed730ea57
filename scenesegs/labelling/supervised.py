"""Classifying segments by learning from those that lie under the samples."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import ndimage

from scenesegs.errors import ScenesegsError
from scenesegs.features.of_segments import FEATURES
from scenesegs.feedback import warn
from scenesegs.kernels.regions import SIZE
from scenesegs.metrics.criteria import ratio
from scenesegs.metrics.overlaps import Pairs
from scenesegs.objects.predictions import Predictions
from scenesegs.objects.segmented import SegmentedScene
from scenesegs.objects.sharing import joined_by_id
from scenesegs.objects.zonal import Measurer, Rows, ZonalStatistics
from scenesegs.predictors.forest import Forest
from scenesegs.predictors.seeding import fitted_copy
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.store import Record
from scenesegs.scene.legend import Legend
from scenesegs.shapes.samples import Samples, SamplesLike, check_learnable, samples_on
from scenesegs.shapes.samples.labels import RasterisedLabels, dense_labels

CLASSIFIERS = ("forest", "knn")
_MOST_EXAMPLES = 60_000
_FOREST = {"n_estimators": 100, "max_features": 0.3, "max_leaf_nodes": 2000}
_GRAZE = 2  # pixels; a sample's fringe is this wide, and may stray onto the next object
_NEIGHBOURS = 5  # of the classifier "knn"


class Examples(NamedTuple):
    """The segments under the samples, each with the class that most of its labelled pixels have."""

    columns: dict[str, np.ndarray]
    classes: np.ndarray
    pixels: np.ndarray  # of that class
    means: list[str]  # the columns that hold the bands' means


def learnable_samples(samples: SamplesLike, segmented: SegmentedScene) -> tuple[Samples, Legend]:
    laid = samples_on(samples, segmented.pixels.grid)
    check_learnable(laid.classes)
    return laid, Legend.of(laid.classes, laid._numbers)


class _Overlaps(NamedTuple):
    """The pixels that segments share with classes, with a sample's fringe counted apart."""

    ids: np.ndarray
    classes: np.ndarray
    pixels: np.ndarray
    is_deep: np.ndarray  # 1 for pixels well inside a sample, and 0 for those in its fringe


def _overlay(
    ids: np.ndarray, labelled: RasterisedLabels, inner: tuple[slice, slice], codes: np.ndarray
) -> _Overlaps:
    size = 2 * _GRAZE + 1
    known = labelled.classes(codes)
    deep = ndimage.minimum_filter(known, size) == ndimage.maximum_filter(known, size)
    if labelled.shapes is not None:
        deep |= labelled.shapes < 0  # points and lines have no fringe
    segments, distinct = dense_labels(ids)
    class_and_depth = 2 * known + deep  # still negative where there is no class
    pairs = Pairs.of_labels(segments, class_and_depth[inner])
    classes, is_deep = np.divmod(pairs.second, 2)
    return _Overlaps(distinct[pairs.first], classes, pairs.pixels, is_deep)


def gather_examples(
    zonal: ZonalStatistics, samples: Samples, seed: int, grazed: bool = False
) -> Examples:
    """Unless ``grazed``, leave out the segments that only a sample's fringe lies on.

    `TrainingSet.draw` cannot serve: drawing pixels would miss most of the small segments.
    """
    segmented = zonal.segmented
    source = samples._source
    jobs = []
    for tile in filter(source.touches, segmented.tiling.tiles):
        window = tile.grown(_GRAZE, segmented.tiling.shape)
        labelled = source.rasterise(window)
        inner = tile.within(window)
        jobs.append(Job(_overlay, segmented.raster.codes(tile), labelled, inner, samples._codes))
    overlays = segmented.executor.map(jobs, "Overlaying samples")
    overlaps = _Overlaps(*map(np.concatenate, zip(*overlays)))
    ids, segments = np.unique(overlaps.ids, return_inverse=True)
    votes = Pairs.summed(segments, overlaps.classes, overlaps.pixels)
    depths = Pairs.summed(segments, overlaps.classes, overlaps.is_deep)
    winners = votes.majorities()
    by_class = [winners[votes.second[winners] == label] for label in range(len(samples.classes))]
    cap = _MOST_EXAMPLES // len(by_class)
    rng = np.random.default_rng(seed)
    winners = np.sort(np.concatenate([rng.permutation(of_class)[:cap] for of_class in by_class]))

    rows = zonal.rows_of(ids[votes.first[winners]])
    classes = votes.second[winners]
    pixels = votes.pixels[winners]
    seen = rows.bands[:, SIZE] > 0
    reaches_deep = depths.pixels[winners] > 0
    is_half_labelled = 2 * pixels >= rows.shapes[:, SIZE]
    sound = seen & (grazed | reaches_deep | is_half_labelled)
    # A class with no sound segment keeps those that it has.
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
    means = zonal.measurer.features.names_of(lambda feature: feature is FEATURES["mean"])
    return Examples(zonal.measurer.columns(rows.take(kept)), classes, pixels, means)


@dataclass(frozen=True)
class SegmentClassifier:
    """A fitted classifier, and the columns that it reads."""

    classifier: Any
    names: list[str]
    means: list[str]
    codes: np.ndarray  # of the classes, in the map

    @classmethod
    def fit(
        cls, examples: Examples, classifier: Any, codes: np.ndarray, seed: int
    ) -> "SegmentClassifier":
        from sklearn.neighbors import KNeighborsClassifier

        names = examples.means if classifier == "knn" else list(examples.columns)
        unfitted = cls(None, names, examples.means, codes)
        matrix = unfitted._matrix(examples.columns)
        if classifier == "forest":
            # Large segments count for more, and those with few labelled pixels for less.
            weights = examples.pixels / np.sqrt(examples.columns["pixels"])
            forest = Forest.fit(matrix, examples.classes, weights, len(codes), seed, **_FOREST)
            return replace(unfitted, classifier=forest)
        if classifier == "knn":  # Derivaux et al. (2006), section IV.B
            neighbours = min(_NEIGHBOURS, len(examples.classes))
            classifier = KNeighborsClassifier(neighbours, algorithm="kd_tree")
        return replace(unfitted, classifier=fitted_copy(classifier, matrix, examples.classes, seed))

    def _matrix(self, columns: dict[str, np.ndarray]) -> np.ndarray:
        matrix = np.stack([columns[name] for name in self.names], axis=1)
        means = [columns[name] for name in self.means]
        if len(means) == 1 or len(means) == len(self.names):  # one band, or the plain 5-NN
            return matrix
        # Trees split on one feature at a time, so cannot form the ratios that tell colours apart.
        colours = ratio(np.stack(means, axis=1), columns["brightness"][:, None], otherwise=0.0)
        return np.c_[matrix, colours]

    def predict(self, measurer: Measurer, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Each row's code and confidence. One with no valid pixel gets no class."""
        codes = np.zeros(len(rows.ids), np.uint8)
        confidence = np.full(len(rows.ids), np.nan)
        seen = np.flatnonzero(rows.bands[:, SIZE])
        if len(seen):
            matrix = self._matrix(measurer.columns(rows.take(seen)))
            if isinstance(self.classifier, Forest):
                chances = self.classifier.probabilities(matrix)
                classes = chances.argmax(axis=1)
                confidence[seen] = chances.max(axis=1)
            elif hasattr(self.classifier, "predict_proba"):
                chances = self.classifier.predict_proba(matrix)
                classes = self.classifier.classes_[chances.argmax(axis=1)]
                confidence[seen] = chances.max(axis=1)
            else:
                classes = self.classifier.predict(matrix)
            codes[seen] = self.codes[classes]
        return codes, confidence


class Labeller(Protocol):
    """Gives segments a class from what was measured of them."""

    def predict(self, measurer: Measurer, rows: Rows) -> tuple[np.ndarray, np.ndarray]: ...


def predict_all(fitted: Labeller, zonal: ZonalStatistics, predictions: Predictions) -> None:
    segmented, sharing = zonal.segmented, zonal.sharing
    sent = segmented.executor.share((fitted, zonal.measurer))
    sharing.publish("classes", lambda owner: Job(_predicted, sent, zonal.owned_rows(owner)))
    jobs = []
    for index, tile in enumerate(segmented.tiling.tiles):
        private = Job(_predicted, sent, zonal.private_rows(index))
        known = Job(joined_by_id, private, sharing.published_for("classes", index))
        jobs.append(Job(_record, known, segmented.raster.codes(tile), predictions, index))
    segmented.executor.map(jobs, "Classifying")


def _predicted(tools: tuple[Labeller, Measurer], rows: Rows) -> Record:
    fitted, measurer = tools
    codes, confidence = fitted.predict(measurer, rows)
    return {"ids": rows.ids, "codes": codes, "confidence": confidence}


def _record(known: Record, pixel_ids: np.ndarray, predictions: Predictions, tile: int) -> None:
    predictions.record(tile, pixel_ids, known["ids"], known["codes"], known["confidence"])
