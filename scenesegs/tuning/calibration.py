"""Estimating, for each level of auto, the TMA that it will reach on ground that it has not seen."""

from collections.abc import Sequence

import numpy as np

from scenesegs.kernels import evidence
from scenesegs.kernels.merging import Merging
from scenesegs.kernels.network import Network
from scenesegs.kernels.regions import SIZE
from scenesegs.methods.auto import LearnedCost
from scenesegs.metrics.criteria import ratio
from scenesegs.tuning.climb import PARTS, Ground, whole_ladder

_JUDGED_LEVEL = 4
_CHANCE_AUC, _SURE_AUC = (
    0.62,
    0.72,
)  # what the network reaches on arbitrary outlines, and on true ones
_RARE, _LEAST_RECALL, _FEW_PIXELS = 0.002, 2 / 3, 500


def tracedness(grounds: Sequence[Ground], cost: LearnedCost, boundaries: Network) -> float:
    """From 0 to 1: how far the samples' outlines follow real boundaries.

    Some people trace whole objects, and others draw boxes inside them. Only for the first can the
    boundary network tell an outline from an edge inside a sample.
    """
    from sklearn.metrics import roc_auc_score

    odds, on_outline, stages = [], [], whole_ladder(grounds, cost)[:_JUDGED_LEVEL]
    for ground in grounds:
        *_, rung = ground.climb(stages)
        graph, counts = rung.graph, ground.counts(rung)
        a, b = np.c_[counts, graph.regions[:, SIZE] - counts.sum(axis=1)].argmax(axis=1)[
            graph.edges.T
        ]
        known = np.minimum(a, b) < ground.class_count
        features = evidence.features_of_edges(
            graph.keep_edges(known), ground.layout, cost.band_count
        )
        odds.append(boundaries.predict(features)[1])
        on_outline.append((a != b)[known])
    truth = np.concatenate(on_outline)
    if truth.all() or not truth.any():
        return 0.0
    return float(
        np.interp(roc_auc_score(truth, np.concatenate(odds)), (_CHANCE_AUC, _SURE_AUC), (0, 1))
    )


def held_out_tallies(
    grounds: Sequence[Ground],
    cost: LearnedCost,
    stages: Sequence[Merging],
    fold: int,
    traced: float,
) -> np.ndarray:
    """(level, part, class, wrong or right): a fold's pixels, merged by a cost that never saw them.

    Unlabelled pixels vote too, or a segment could leak far out of a sample at no cost. Around
    traced objects they vote against every class; around boxes, half for the one that they resemble.
    """
    class_count = grounds[0].class_count
    tallies = np.zeros((len(stages) + 1, PARTS * class_count * 2))
    for ground in grounds:
        folds, parts, classes = ground.keys
        own, guesses = folds == fold, _unlabelled_votes(ground, cost, traced)
        regions, pixels = ground.labelled.first[own], ground.labelled.pixels[own]
        for level, rung in enumerate(ground.climb(stages)):
            votes = np.stack([np.bincount(rung.region_of, column) for column in guesses.T], axis=1)
            votes[:, :-1] += ground.counts(rung)
            right = votes.argmax(axis=1)[rung.region_of[regions]] == classes[own]
            cells = (parts[own] * class_count + classes[own]) * 2 + right
            tallies[level] += np.bincount(cells, pixels, tallies.shape[1])
    return tallies.reshape(-1, PARTS, class_count, 2)


def _unlabelled_votes(ground: Ground, cost: LearnedCost, traced: float) -> np.ndarray:
    regions = ground.graph.regions
    votes = np.zeros((len(regions), ground.class_count + 1))
    votes[:, -1] = (1 + traced) / 2
    if cost.classes is not None:
        features = evidence.region_features(regions, cost.band_count)
        votes[:, :-1] = cost.classes.predict(features).T * (1 - traced) / 2
    else:  # the user's classes need not be the samples': guess those that the region holds
        counts = ground.counts(next(ground.climb(())))
        votes[:, :-1] = ratio(counts, counts.sum(axis=1, keepdims=True), 0.0) * (1 - traced) / 2
    return votes * ground.unlabelled[:, None]


def expected_tma(tallies: np.ndarray) -> np.ndarray:
    """The lower of the pooled TMA and the mean over the four parts, each with its own classes.

    New ground has its own balance of classes, in which the rare ones fare worse. So does each part.
    """
    right, pixels = tallies[..., 1], tallies[0].sum(axis=2)
    # Samples that even the first regions mostly miss are slivers, and say nothing of merging.
    telling = (right[0] >= _LEAST_RECALL * pixels) & (pixels > 0)
    if telling.any():
        right, pixels = right * telling, pixels * telling
    totals = pixels.sum(axis=0)
    class_weights = totals / (totals + _FEW_PIXELS)  # a class that is barely labelled counts less
    weights = (pixels > _RARE * pixels.sum(axis=1, keepdims=True)) * class_weights
    parts = weights.any(axis=1)
    by_part = (right / np.maximum(pixels, 1) * weights).sum(axis=2)[:, parts] / weights[parts].sum(
        axis=1
    )
    pooled = np.average(right.sum(axis=1) / np.maximum(totals, 1), axis=1, weights=class_weights)
    return np.minimum(by_part.mean(axis=1), pooled)
