"""Choosing how far to merge: for the segments, and for the most accurate class map."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scenesegs.kernels.graph import Graph
from scenesegs.kernels.regions import ColumnSchema
from scenesegs.methods.auto.cost import MergeCost, first_threshold, hierarchy
from scenesegs.methods.auto.mosaic import Mosaic
from scenesegs.methods.auto.reference import LabelledGraph
from scenesegs.metrics.criteria import ratio
from scenesegs.metrics.overlaps import concatenate
from scenesegs.metrics.score import Score, score_of
from scenesegs.tuning.fitness import Fitness
from scenesegs.tuning.windows import WindowOverlaps

_NEGLIGIBLE_IOU = 0.002


class LevelCurves(NamedTuple):
    """A value for each level."""

    expected_tma: np.ndarray
    objects_lost: np.ndarray

    @classmethod
    def of(cls, labelled: LabelledGraph, cost: MergeCost) -> "LevelCurves":
        levels = [level.accuracy() for level in labelled.levels(cost)]
        expected = np.minimum.accumulate([one.expected_tma for one in levels])
        return cls(expected, np.array([one.objects_lost for one in levels]))

    def last_over(self, floor: float) -> int:
        """The last level before the floor is first missed, or before nothing more merges."""
        holds = self.expected_tma - self.objects_lost >= floor
        return max(int(np.append(holds, False).argmin()) - 1, 0)


def sample_scores(
    mosaic: Mosaic,
    labels: np.ndarray,
    graph: Graph,
    schema: ColumnSchema,
    cost: MergeCost,
    classes: tuple[str, ...],
) -> list[Score]:
    """Each level's score on the samples' own regions."""
    windows = []
    for window, place in zip(mosaic.windows, mosaic.places):
        if (window.regions >= 0).any():
            own = labels[place.slices]
            basins = np.unique(own[own >= 0])
            own = np.where(own < 0, -1, np.searchsorted(basins, own)).astype(np.int32)
            windows.append((basins, WindowOverlaps.of(window, own, classes)))
    scores = []
    for region_of, _ in hierarchy(graph, schema, cost, first_threshold(cost(graph, schema))):
        tables = [
            overlaps.table(np.unique(region_of[basins], return_inverse=True)[1].astype(np.int32))
            for basins, overlaps in windows
        ]
        scores.append(score_of(concatenate(tables)))
    return scores


def best_level(goal: Fitness, curves: LevelCurves, scores: Sequence[Score]) -> int:
    if goal.keeps_floor and goal.min_tma is not None:
        return curves.last_over(goal.min_tma)
    return int(np.nan_to_num([goal(score) for score in scores], nan=-np.inf).argmax())


def class_level(labelled: LabelledGraph, cost: MergeCost, highest: int) -> int:
    """The level at which the mean memberships give the best mean IoU, or all but."""
    count, first, ious = len(cost.rarities), 1 + cost.component_count, []
    for _, level in zip(range(highest + 1), labelled.levels(cost)):
        counts, mapped = (
            level.counts(),
            level.graph.regions[:, first : first + count].argmax(axis=1),
        )
        confusion = np.stack([np.bincount(mapped, own, count) for own in counts.T])
        right, true = np.diag(confusion), confusion.sum(axis=1)
        union = true + confusion.sum(axis=0)[: len(true)] - right
        ious.append(ratio(right, union, 0.0)[true > 0].mean())
    return int(np.flatnonzero(np.array(ious) >= max(ious) - _NEGLIGIBLE_IOU)[-1])
