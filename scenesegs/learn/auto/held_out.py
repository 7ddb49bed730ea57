"""Holding samples out: two folds of them, and how well memberships map the fold they never saw."""

from typing import NamedTuple

import numpy as np

from scenesegs.evidence.forest import finest_segments
from scenesegs.evidence.lesson import Lesson
from scenesegs.kernels.watershed import find_patches
from scenesegs.learn.folds import square_size
from scenesegs.metrics.criteria import ratio

_LARGE_SAMPLE = 128  # pixels across: a larger one is cut in squares, which count as samples
_CHECKED, _LEAST_CHECKED_PER_CLASS = 120_000, 2000  # pixels
_RESAMPLINGS = 200


def separate_samples(lesson: Lesson) -> np.ndarray:
    """Number the patches of labels from 0, with -1 for none. Each is held out whole, or not at all.

    Half of a box is too easy to tell from its other half. So only a patch that is large, or alone
    in its class, is cut into squares.
    """
    from scipy import ndimage

    classes, labelled = lesson.classes, lesson.classes >= 0
    patches, count = find_patches(classes.astype(np.int64), labelled)
    rows, columns = np.nonzero(labelled)
    patch, labels = patches[rows, columns], classes[rows, columns]
    boxes = ndimage.find_objects(patches + 1, count)
    extents = np.array([max(side.stop - side.start for side in box) for box in boxes])
    class_of = np.zeros(count, np.int64)
    class_of[patch] = labels
    is_alone = np.bincount(class_of)[class_of] == 1
    is_cut = ((extents > _LARGE_SAMPLE) | is_alone | lesson.is_fully_mapped)[patch]

    square = square_size(labels[is_cut], rows[is_cut], columns[is_cut]) if is_cut.any() else 1
    squares = np.where(is_cut, 1 + rows // square * classes.shape[1] + columns // square, 0)
    result = np.full(classes.shape, -1, np.int32)
    result[rows, columns] = np.unique(squares * count + patch, return_inverse=True)[1]
    return result


def folds_of(lesson: Lesson, samples: np.ndarray) -> np.ndarray:
    """Each pixel's fold, 1 or 2. Ground with no label goes with the nearest sample."""
    from scipy import ndimage

    rows, columns = np.nonzero(samples >= 0)
    labels = lesson.classes[rows, columns]
    if lesson.is_fully_mapped:
        square = square_size(labels, rows, columns)
        rows, columns = np.ogrid[: samples.shape[0], : samples.shape[1]]
        return (1 + (rows // square + columns // square) % 2).astype(np.int8)
    sizes = np.bincount(samples[rows, columns])
    class_of = np.zeros(len(sizes), np.int64)
    class_of[samples[rows, columns]] = labels
    fold_of = np.empty(len(sizes), np.int8)
    totals = np.zeros((lesson.class_count, 2))
    for sample in np.argsort(-sizes, kind="stable").tolist():  # each joins its class's smaller half
        label = class_of[sample]
        half = int(totals[label, 1] + label % 2 / 2 < totals[label, 0] + 0.25)
        totals[label, half] += sizes[sample]
        fold_of[sample] = 1 + half
    nearest = ndimage.distance_transform_edt(
        samples < 0, return_distances=False, return_indices=True
    )
    return fold_of[samples[*nearest]]


class Checked(NamedTuple):
    """Labelled pixels to score memberships on, in pieces: a piece is of one sample and one segment.

    A piece takes one class, as a region of a map does.
    """

    rows: np.ndarray
    columns: np.ndarray
    piece_of: np.ndarray  # for each of those pixels
    samples: np.ndarray  # this and the rest are for each piece
    classes: np.ndarray
    pixels: np.ndarray  # how many labelled pixels it stands for
    is_testable: np.ndarray  # its class has labels in both folds, so it was really held out

    @classmethod
    def of(cls, lesson: Lesson, samples: np.ndarray, folds: np.ndarray) -> "Checked":
        most = max(_CHECKED // lesson.class_count, _LEAST_CHECKED_PER_CLASS)
        rng, drawn, weights = np.random.default_rng(0), [], []
        in_both = np.zeros(lesson.class_count, bool)
        for label in range(lesson.class_count):
            places = np.flatnonzero(lesson.classes == label)
            in_both[label] = len(np.unique(folds.ravel()[places])) == 2
            drawn.append(rng.permutation(places)[:most])
            weights.append(np.full(len(drawn[-1]), max(len(places) / most, 1)))
        rows, columns = np.divmod(np.concatenate(drawn), samples.shape[1])
        segments = finest_segments(lesson.sheets, lesson.block.window)[rows, columns]
        keys = samples[rows, columns].astype(np.int64) << 32 | segments
        _, first, piece_of = np.unique(keys, return_index=True, return_inverse=True)
        at_first = rows[first], columns[first]
        classes = lesson.classes[at_first].astype(np.int64)
        pixels = np.bincount(piece_of, np.concatenate(weights))
        return cls(rows, columns, piece_of, samples[at_first], classes, pixels, in_both[classes])

    def means(self, memberships: np.ndarray) -> np.ndarray:
        """From the pixels' memberships (class, pixel) to the pieces' (piece, class)."""
        sums = np.stack([np.bincount(self.piece_of, plane) for plane in memberships], axis=1)
        return sums / np.maximum(sums.sum(axis=1, keepdims=True), 1e-9)

    def confusion(self, mapped: np.ndarray, class_count: int) -> np.ndarray:
        """The testable pixels by (true class, mapped class), given each piece's class."""
        keys, weights = self.classes * class_count + mapped, self.pixels * self.is_testable
        return np.bincount(keys, weights, class_count**2).reshape(class_count, class_count)

    def resampled_ious(self, mapped: np.ndarray, class_count: int) -> np.ndarray:
        """The mean IoU, had other samples of each class been drawn. The draws are always the same,
        so two maps can be compared draw by draw."""
        samples, first, sample_of = np.unique(self.samples, return_index=True, return_inverse=True)
        keys, weights = sample_of * class_count + mapped, self.pixels * self.is_testable
        by_sample = np.bincount(keys, weights, len(samples) * class_count).reshape(-1, class_count)
        rng = np.random.default_rng(0)
        confusions = np.zeros((_RESAMPLINGS, class_count, class_count))
        for label in np.unique(self.classes).tolist():
            own = by_sample[self.classes[first] == label]
            draws = rng.multinomial(len(own), np.full(len(own), 1 / len(own)), _RESAMPLINGS)
            confusions[:, label] = np.einsum("ds,sc->dc", draws, own)
        right, true = confusions.diagonal(0, 1, 2), confusions.sum(axis=2)
        ious = ratio(right, true + confusions.sum(axis=1) - right, 0.0)
        return ious.sum(axis=1) / np.maximum((true > 0).sum(axis=1), 1)
