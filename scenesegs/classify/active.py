"""Active learning: a classifier that trains in a moment, and the segments that it most doubts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from scenesegs.classify.cells import USUAL_LEVEL, Cell
from scenesegs.metrics.overlaps import Pairs
from scenesegs.samples.labels import RasterisedLabels

_FEW_EXAMPLES, _MOST_EXAMPLES = 600, 6000
_JITTER = 0.15  # features are logarithms, shares, or multiples of the usual relief
_FOLDS = 5
_SHORTLIST = 2000
_PLACES_ACROSS = 8  # suggestions keep about this share of the scene's side apart


class Examples(NamedTuple):
    """The finest segments that lie under samples."""

    features: np.ndarray
    codes: np.ndarray
    pixels: np.ndarray  # that have the code

    @classmethod
    def of(cls, cell: Cell, labelled: RasterisedLabels) -> "Examples":
        """From the labels of a cell, without its halo. A segment that they only graze is none."""
        segments = cell.finest.labels[cell.finest.inner.within(cell.finest.outer)]
        pairs = Pairs.of_labels(segments, labelled.codes)
        if len(pairs.first):
            shares = pairs.pixels / np.bincount(segments[segments >= 0])[pairs.first]
            kept = shares > 0.5
            if labelled.shapes is not None:  # points and lines
                marked = (labelled.shapes < 0) & (labelled.codes >= 0) & (segments >= 0)
                keys = labelled.codes[marked] * len(cell.sizes) + segments[marked]
                kept |= np.isin(pairs.second * len(cell.sizes) + pairs.first, keys)
            kept |= ~np.isin(pairs.second, pairs.second[kept])
            pairs = Pairs(*(column[kept] for column in pairs))
        return cls(cell.features[pairs.first], pairs.second, pairs.pixels)

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        return cls(*map(np.concatenate, zip(*parts)))

    def take(self, rows: np.ndarray) -> "Examples":
        return Examples(*(column[rows] for column in self))


@dataclass(frozen=True)
class QuickClassifier:
    forest: Any
    class_count: int

    @classmethod
    def fit(
        cls, examples: Examples, classes: np.ndarray, class_count: int, seed: int, trees: int = 100
    ) -> "QuickClassifier":
        """``classes`` holds each example's, counted from 0."""
        from sklearn.ensemble import ExtraTreesClassifier

        # With too many examples, the largest sample gives way first: a new click always counts.
        rng, counts = np.random.default_rng(seed), np.unique(examples.codes, return_counts=True)[1]
        order = np.lexsort((rng.random(len(classes)), examples.codes))
        ranks = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
        rows = order[np.argsort(ranks, kind="stable")[:_MOST_EXAMPLES]]
        features = examples.features[rows]
        if (copies := _FEW_EXAMPLES // len(rows)) > 1:
            # Any feature parts two examples. Noise leaves only those that part them widely.
            rows, features = rows.repeat(copies), features.repeat(copies, axis=0)
            features = features + rng.normal(0, _JITTER, features.shape)
        weights, classes = np.sqrt(examples.pixels[rows]), classes[rows]
        weights /= np.sqrt(np.bincount(classes, weights))[classes]
        forest = ExtraTreesClassifier(trees, max_features=0.25, random_state=seed)
        return cls(forest.fit(features, classes, weights), class_count)

    def memberships(self, features: np.ndarray) -> np.ndarray:
        """(segment, class). A class that has no example gets 0."""
        result = np.zeros((len(features), self.class_count))
        result[:, self.forest.classes_] = self.forest.predict_proba(features)
        return result


def cross_validate(
    examples: Examples, classes: np.ndarray, class_count: int, seed: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Fold by fold: the class of each held-out sample, and the share of its area that is right.

    The examples' codes tell the samples apart, so that none is both learned from and scored.
    """
    _, firsts, samples = np.unique(examples.codes, return_index=True, return_inverse=True)
    order = np.lexsort((np.random.default_rng(seed).random(len(firsts)), classes[firsts]))
    folds = np.argsort(order) % _FOLDS
    for fold in range(min(_FOLDS, len(firsts)) if len(firsts) > 1 else 0):
        held = folds[samples] == fold
        fitted = QuickClassifier.fit(examples.take(~held), classes[~held], class_count, seed, 40)
        right = fitted.memberships(examples.features[held]).argmax(axis=1) == classes[held]
        own, areas = folds == fold, np.bincount(samples, examples.pixels)
        hits = np.bincount(samples[held], examples.pixels[held] * right, len(firsts))
        yield classes[firsts[own]], hits[own] / areas[own]


class Candidates(NamedTuple):
    """Segments of the usual level that could be asked about."""

    cells: np.ndarray
    segments: np.ndarray
    sizes: np.ndarray
    centres: np.ndarray
    features: np.ndarray
    memberships: np.ndarray
    is_free: np.ndarray  # no sample lies on it

    @classmethod
    def of(
        cls,
        index: int,
        cell: Cell,
        classifier: QuickClassifier | None,
        labelled: RasterisedLabels | None,
    ) -> "Candidates":
        """The labels cover the cell and its halo."""
        parents, (top, bottom, left, right) = cell.parents[USUAL_LEVEL], cell.finest.inner
        sizes, centres = np.bincount(parents, cell.sizes), cell.means(cell.centres, USUAL_LEVEL)
        memberships = np.zeros((len(sizes), 0))
        if classifier is not None:
            memberships = cell.means(classifier.memberships(cell.features), USUAL_LEVEL)
        is_free = np.ones(len(sizes), bool)
        if labelled is not None:
            under = cell.finest.labels[labelled.codes >= 0]
            is_free[parents[under[under >= 0]]] = False
        features = cell.means(cell.features, USUAL_LEVEL).astype(np.float32)
        every = np.full(len(sizes), index), np.arange(len(sizes)), sizes, centres, features
        own = ((centres >= (top, left)) & (centres < (bottom, right))).all(axis=1)
        return cls(*(column[own] for column in (*every, memberships, is_free)))

    @classmethod
    def joined(cls, parts: Sequence["Candidates"]) -> "Candidates":
        return cls(*map(np.concatenate, zip(*parts)))


def most_helpful(candidates: Candidates, known: np.ndarray | None, seed: int) -> Iterator[int]:
    """The free candidates, best first: doubtful, large, and unlike and far from those before.

    ``known`` holds the features of the examples, which they are also unlike. With no classifier to
    doubt, the best is the one that stands for most ground which nothing before is like.
    """
    if not len(free := np.flatnonzero(candidates.is_free)):
        return
    rng, worth = np.random.default_rng(seed), np.sqrt(candidates.sizes)
    if has_doubts := candidates.memberships.shape[1] > 1:
        *_, second, first = np.sort(candidates.memberships, axis=1).T
        worth = worth * (1.01 - (first - second)) ** 2
    free = free[np.argsort(-worth[free], kind="stable")] if has_doubts else rng.permutation(free)
    # Unscaled, colour counts for most, as it should while nothing says what parts the classes.
    spread = candidates.features.std(axis=0) + 1e-6 if has_doubts else 1.0
    reach = max(np.ptp(candidates.centres, axis=0).max() / _PLACES_ACROSS, 1)
    seen = None if known is None else rng.permutation(known)[:_SHORTLIST] / spread
    for start in range(0, len(free), _SHORTLIST):
        rows = free[start : start + _SHORTLIST]
        points, places = candidates.features[rows] / spread, candidates.centres[rows]
        between, waiting = cdist(points, points), np.ones(len(rows), bool)
        unlike = between.max(axis=1) if seen is None else cdist(points, seen).min(axis=1)
        apart = np.ones(len(rows))
        for _ in rows:
            gains = unlike
            if not has_doubts:  # what k-means would gain by a centre there
                gains = (np.maximum(unlike**2 - between**2, 0) * worth[rows]).sum(axis=1)
            best = np.argmax(np.where(waiting, worth[rows] * (gains + 1e-6) * apart, -1))
            yield int(rows[best])
            waiting[best], unlike = False, np.minimum(unlike, between[best])
            apart = np.minimum(apart, 0.2 + np.linalg.norm(places - places[best], axis=1) / reach)
