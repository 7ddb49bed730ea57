"""Active learning: how well the forest knows the labels, and which segments to ask about next."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from scenesegs.evidence.forest import Examples, ForestEvidence, grow_forest
from scenesegs.evidence.quick_segments import USUAL_LEVEL, Sheet
from scenesegs.shapes.samples.labels import RasterisedLabels

_FOLDS = 5
_TREES_A_FOLD = 40
_SHORTLIST = 2000  # candidates that are compared at once, each with every other
_LEAST_DOUBT = 0.01  # of a segment that the forest is sure of, so that its size still counts
_TINY = 1e-6  # keeps a divisor or a factor from being 0
_PLACES_ACROSS = 8  # suggestions keep about this share of the scene's side apart
_SAME_PLACE = 0.2  # what a candidate is still worth right beside an earlier one


def cross_validate(
    examples: Examples, classes: np.ndarray, class_count: int, seed: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Fold by fold: the class of each held-out sample, and the share of its area that is right.

    The examples' codes tell the samples apart, so that none is both learned from and scored.
    """
    _, firsts, samples = np.unique(examples.codes, return_index=True, return_inverse=True)
    order = np.lexsort((np.random.default_rng(seed).random(len(firsts)), classes[firsts]))
    folds = np.argsort(order) % _FOLDS
    if len(firsts) < 2:
        return
    for fold in range(min(_FOLDS, len(firsts))):
        held = folds[samples] == fold
        forest = grow_forest(examples.take(~held), classes[~held], class_count, seed, _TREES_A_FOLD)
        right = forest.probabilities(examples.features[held]).argmax(axis=1) == classes[held]
        in_fold = folds == fold
        areas = np.bincount(samples, examples.pixels)
        hits = np.bincount(samples[held], examples.pixels[held] * right, len(firsts))
        yield classes[firsts[in_fold]], hits[in_fold] / areas[in_fold]


class Candidates(NamedTuple):
    """Segments of the usual level that could be asked about."""

    sheets: np.ndarray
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
        sheet: Sheet,
        evidence: ForestEvidence | None,
        labelled: RasterisedLabels | None,
    ) -> "Candidates":
        """The labels cover the sheet and its halo."""
        parents = sheet.parents[USUAL_LEVEL]
        sizes = np.bincount(parents, sheet.sizes)
        centres = sheet.means(sheet.centres, USUAL_LEVEL)
        memberships = np.zeros((len(sizes), 0))
        if evidence is not None:
            memberships = sheet.means(evidence.of_sheet(sheet), USUAL_LEVEL)
        is_free = np.ones(len(sizes), bool)
        if labelled is not None:
            under = sheet.finest.labels[labelled.codes >= 0]
            is_free[parents[under[under >= 0]]] = False
        features = sheet.means(sheet.features, USUAL_LEVEL).astype(np.float32)
        with_halo = cls(
            sheets=np.full(len(sizes), index),
            segments=np.arange(len(sizes)),
            sizes=sizes,
            centres=centres,
            features=features,
            memberships=memberships,
            is_free=is_free,
        )
        top, bottom, left, right = sheet.finest.inner
        in_sheet = ((centres >= (top, left)) & (centres < (bottom, right))).all(axis=1)
        return cls(*(column[in_sheet] for column in with_halo))

    @classmethod
    def joined(cls, parts: Sequence["Candidates"]) -> "Candidates":
        return cls(*map(np.concatenate, zip(*parts)))


def most_helpful(candidates: Candidates, known: np.ndarray | None, seed: int) -> Iterator[int]:
    """The free candidates, best first: doubtful, large, and unlike and far from those before.

    ``known`` holds the features of the examples, from which candidates should differ too. With no
    classifier, nothing is doubtful. The best is then typical of the most ground that is unlike
    every earlier choice.
    """
    free = np.flatnonzero(candidates.is_free)
    if not len(free):
        return
    rng = np.random.default_rng(seed)
    worth = np.sqrt(candidates.sizes)
    has_doubts = candidates.memberships.shape[1] > 1
    if has_doubts:
        *_, second, first = np.sort(candidates.memberships, axis=1).T
        worth = worth * (1 + _LEAST_DOUBT - (first - second)) ** 2
        free = free[np.argsort(-worth[free], kind="stable")]
        spread = candidates.features.std(axis=0) + _TINY
    else:
        free = rng.permutation(free)
        # Colour outweighs the other features when they are not scaled. It is the best guide while
        # no labels show what tells the classes apart.
        spread = 1.0
    reach = max(np.ptp(candidates.centres, axis=0).max() / _PLACES_ACROSS, 1)
    seen = None if known is None else rng.permutation(known)[:_SHORTLIST] / spread
    for start in range(0, len(free), _SHORTLIST):
        rows = free[start : start + _SHORTLIST]
        points = candidates.features[rows] / spread
        places = candidates.centres[rows]
        between = cdist(points, points)
        # How far each is from the nearest example or choice: in features, and on the ground.
        unlike = between.max(axis=1) if seen is None else cdist(points, seen).min(axis=1)
        apart = np.ones(len(rows))
        waiting = np.ones(len(rows), bool)
        for _ in rows:
            gains = unlike
            if not has_doubts:  # what k-means would gain by a centre there
                gains = (np.maximum(unlike**2 - between**2, 0) * worth[rows]).sum(axis=1)
            best = np.argmax(np.where(waiting, worth[rows] * (gains + _TINY) * apart, -1))
            yield int(rows[best])
            waiting[best] = False
            unlike = np.minimum(unlike, between[best])
            distances = np.linalg.norm(places - places[best], axis=1)
            apart = np.minimum(apart, _SAME_PLACE + distances / reach)
