"""Active learning: which segments to ask about next."""

from collections.abc import Iterator, Sequence
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from scenesegs.evidence.forest import ForestEvidence
from scenesegs.evidence.quick_segments import USUAL_LEVEL, Sheet
from scenesegs.shapes.samples.labels import RasterisedLabels

_SHORTLIST = 2000  # candidates that are compared at once, each with every other
_LEAST_DOUBT = 0.01  # of a segment that the forest is sure of, so that its size still counts
_TINY = 1e-6  # keeps a divisor or a factor from being 0
_PLACES_ACROSS = 8  # suggestions keep about this share of the scene's side apart
_SAME_PLACE = 0.2  # what a candidate is still worth right beside an earlier one

# Doubt alone never leads to ground that the forest is sure and wrong about. So kinds take turns.
_TURNS = "doubt", "random", "doubt", "rare", "doubt", "unlike", "doubt", "random", "doubt", "small"
_SMALL = 0.5  # the quantile of the sizes under which a segment is small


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


def questions(
    candidates: Candidates,
    known: np.ndarray | None,
    label_counts: np.ndarray,
    seed: int,
    turn: int = 0,
) -> Iterator[int]:
    """The free candidates in the order to ask about them, after ``turn`` earlier questions.

    ``known`` holds the features of the examples, and ``label_counts`` each class's labels.
    """
    if candidates.memberships.shape[1] < 2:
        yield from _most_helpful(candidates, known, seed)
        return
    is_small = candidates.sizes <= np.quantile(candidates.sizes, _SMALL)
    small = candidates._replace(is_free=candidates.is_free & is_small)
    kinds = {
        "doubt": _most_helpful(candidates, known, seed),
        "random": _under_random_pixels(candidates, np.random.default_rng([seed, turn])),
        "rare": _of_rare_classes(candidates, label_counts),
        "unlike": _most_helpful(candidates, known, seed, by_doubt=False),
        "small": _most_helpful(small, known, seed),
    }
    waiting = set(np.flatnonzero(candidates.is_free).tolist())
    for kind in islice(cycle(_TURNS), turn % len(_TURNS), None):
        if not waiting:
            return
        if (row := next((row for row in kinds[kind] if row in waiting), None)) is not None:
            waiting.remove(row)
            yield row


def _under_random_pixels(candidates: Candidates, rng: np.random.Generator) -> Iterator[int]:
    """They keep the labels, and so the estimate of accuracy, in touch with ordinary ground."""
    waits = rng.exponential(size=len(candidates.sizes)) / candidates.sizes
    yield from np.argsort(waits).tolist()


def _of_rare_classes(candidates: Candidates, label_counts: np.ndarray) -> Iterator[int]:
    """What may be of the class with the fewest labels, though it is mapped as another."""
    memberships, counts = candidates.memberships, np.where(label_counts, label_counts, np.inf)
    is_waiting = candidates.is_free.copy()
    while is_waiting.any():
        label = counts.argmin()
        chances = memberships[:, label] * (memberships.argmax(axis=1) != label)
        row = int(np.argmax(np.where(is_waiting, chances * candidates.sizes**0.25, -1)))
        is_waiting[row] = False
        counts[label] += 1
        yield row


def _most_helpful(
    candidates: Candidates, known: np.ndarray | None, seed: int, by_doubt: bool = True
) -> Iterator[int]:
    """The free candidates, best first: doubtful, large, and unlike and far from those before.

    Where doubt does not count, as with no classifier, the best is typical of the most ground that
    is unlike every example and every earlier choice.
    """
    free = np.flatnonzero(candidates.is_free)
    if not len(free):
        return
    rng = np.random.default_rng(seed)
    worth = np.sqrt(candidates.sizes)
    has_doubts = by_doubt and candidates.memberships.shape[1] > 1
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
