"""How right a forest's map is, judged from the very labels that it learned from.

The labels are no random sample: users pick plain cases, and questions pick hard ones. So their
share of right answers says little. But held out, they show how often the forest is right at each
level of confidence. The scene then says how much of its ground has each level.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from scenesegs.evidence.forest import Examples, grow_forest
from scenesegs.labelling.questions import Candidates
from scenesegs.predictors.forest import Forest

_FOLDS = 5
_TREES_A_FOLD = 40
_EDGE = 0.02  # how near to 0 or 1 a confidence is taken to come
# The log odds of a right answer are a line in those of the confidence. These are the mean and the
# deviation of its slope and its offset before any label, as real scenes have them.
_SLOPE, _OFFSET = (1.5, 0.4), (0.7, 0.5)
_STEPS = np.linspace(-3, 3, 25)  # in deviations: the lines that are weighed
# No label shows how much of a segment is truly of its class. This is its mean and its deviation.
_PURITY = 0.96, 0.03
_COVERAGE = 0.95
SETTLED = 0.04  # of the map: if no more changes with the labels, it is time to stop
FEWEST_TO_STOP = 50  # labels


class Fold(NamedTuple):
    """What a forest says that has not seen some of the labels."""

    classes: np.ndarray  # of those labels
    memberships: np.ndarray  # (label, class)
    on_ground: np.ndarray  # the class of each segment of the scene's sample


class Estimate(NamedTuple):
    accuracy: float  # the share of the map's area that is right
    lowest: float
    highest: float
    unsettled: float  # the share of its area that changes when a fifth of the labels is left out
    right: np.ndarray  # for each class: its labels that come out right when they are held out
    labels: np.ndarray  # and all its labels

    @property
    def is_settled(self) -> bool:
        return self.unsettled <= SETTLED and self.labels.sum() >= FEWEST_TO_STOP

    @classmethod
    def of(cls, folds: Sequence[Fold], ground: Candidates, forest: Forest) -> "Estimate":
        """``ground`` is a sample of the scene, with the memberships that ``forest`` gives it."""
        classes = np.concatenate([fold.classes for fold in folds])
        memberships = np.concatenate([fold.memberships for fold in folds])
        is_right = memberships.argmax(axis=1) == classes
        labels = np.bincount(classes, minlength=memberships.shape[1])
        testable = labels[classes] > 1  # a class's only label cannot come out right
        areas = ground.sizes / ground.sizes.sum()
        accuracies = _weighed_accuracies(
            memberships.max(axis=1)[testable],
            is_right[testable],
            ground.memberships.max(axis=1),
            areas,
        )
        mapped = forest.probabilities(ground.features).argmax(axis=1)
        unsettled = np.mean([areas @ (fold.on_ground != mapped) for fold in folds])
        right = np.bincount(classes[is_right], minlength=len(labels))
        return cls(*accuracies, float(unsettled), right, labels)


def cross_validate(
    examples: Examples, classes: np.ndarray, class_count: int, ground: Candidates, seed: int
) -> Iterator[Fold]:
    """The examples' codes tell the labels apart, so that none is both learned from and scored."""
    _, firsts, labels = np.unique(examples.codes, return_index=True, return_inverse=True)
    order = np.lexsort((np.random.default_rng(seed).random(len(firsts)), classes[firsts]))
    folds = np.argsort(order) % _FOLDS
    areas = np.bincount(labels, examples.pixels)
    for fold in range(min(_FOLDS, len(firsts))):
        held = folds[labels] == fold
        forest = grow_forest(examples.take(~held), classes[~held], class_count, seed, _TREES_A_FOLD)
        sums = np.zeros((len(firsts), class_count))
        weighted = forest.probabilities(examples.features[held]) * examples.pixels[held, None]
        np.add.at(sums, labels[held], weighted)
        in_fold = folds == fold
        yield Fold(
            classes[firsts[in_fold]],
            sums[in_fold] / areas[in_fold, None],
            forest.probabilities(ground.features).argmax(axis=1),
        )


def _weighed_accuracies(
    confidence: np.ndarray, is_right: np.ndarray, on_ground: np.ndarray, areas: np.ndarray
) -> tuple[float, float, float]:
    """The median and the interval, over all lines and purities, each weighed by Bayes' rule."""
    slopes, offsets = np.meshgrid(*(mean + _STEPS * spread for mean, spread in (_SLOPE, _OFFSET)))

    def log_odds(values: np.ndarray) -> np.ndarray:
        return slopes[..., None] * logit(values.clip(_EDGE, 1 - _EDGE)) + offsets[..., None]

    usual = np.exp(-(_STEPS**2) / 2)
    misfit = np.logaddexp(0, np.where(is_right, -1, 1) * log_odds(confidence)).sum(axis=-1)
    weights = np.outer(usual, usual) * np.exp(misfit.min() - misfit)

    levels, level_of = np.unique(on_ground.round(2), return_inverse=True)
    of_segments = expit(log_odds(levels)) @ np.bincount(level_of, areas)
    purities = np.minimum(_PURITY[0] + _STEPS * _PURITY[1], 1)
    tail = (1 - _COVERAGE) / 2
    median, lowest, highest = np.quantile(
        np.outer(of_segments, purities),
        [0.5, tail, 1 - tail],
        weights=np.outer(weights, usual),
        method="inverted_cdf",
    )
    return float(median), float(lowest), float(highest)
