"""Choosing how far to merge: for the segments, and for the most accurate class map."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from scenesegs.hierarchy.levels import Schedule
from scenesegs.kernels.merging import merge_whole
from scenesegs.learn.auto.mosaic import Mosaic
from scenesegs.learn.auto.reference import LabelledGraph
from scenesegs.learn.fitness import Fitness
from scenesegs.learn.windows import WindowOverlaps
from scenesegs.metrics.criteria import ratio
from scenesegs.metrics.overlaps import concatenate
from scenesegs.metrics.score import Score, score_of

_NEGLIGIBLE_IOU = 0.002
_VISIBILITIES, _UNIFORM_LOSS = (1.4, 1.0, 0.7, 0.5), 0.025
_MOST_LOSS, _LOSS_PER_ERROR, _LEAST_LOSS = 0.065, 3.0, 0.02  # of TMA, by default


class LevelCurves(NamedTuple):
    """A value for each level."""

    tma: np.ndarray
    expected_tma: np.ndarray
    objects_lost: np.ndarray
    covering: np.ndarray
    # The share of a loss that shows. Guesses share the network's errors, so they hide some; and
    # held-out samples lie beside those that it learned from, so they are easier than other ground.
    trust: float

    @classmethod
    def of(
        cls, labelled: LabelledGraph, schedule: Schedule, labelled_share: float
    ) -> "LevelCurves":
        rows = [(*level.accuracy()[:3], level.covering()) for level in labelled.levels(schedule)]
        tma, expected, lost, covering = np.transpose(rows)
        trust, losses = 0.7 + 0.1 * labelled_share, expected[0] - np.minimum.accumulate(expected)
        return cls(tma, (expected[0] - losses / trust).clip(0), lost, covering, trust)

    def last_over(self, tmas: np.ndarray, floor: float) -> int:
        """The last level before the floor is first missed, or before nothing more merges."""
        holds = tmas - self.objects_lost >= floor
        return max(int(np.append(holds, False).argmin()) - 1, 0)

    def object_level(self) -> int:
        """The level that matches objects best, of those that lose little TMA.

        Past it, merging only joins what should stay apart, whatever the TMA says.
        """
        loss = np.clip(_LOSS_PER_ERROR * (1 - self.tma[0]), _LEAST_LOSS, _MOST_LOSS)
        last = min(  # clean classes call for a high TMA, but say nothing of how objects touch
            self.last_over(self.tma + self.objects_lost, self.tma[0] - self.trust * loss),
            self.last_over(self.tma, self.tma[0] - self.trust * _MOST_LOSS),
        )
        covering = self.covering[: last + 1]
        best = np.flatnonzero(covering >= covering.max() - _NEGLIGIBLE_IOU)
        return int(best[(len(best) - 1) // 2])  # the middle one leaves room for other ground


def with_uniform_ground(labelled: LabelledGraph, schedule: Schedule, level: int) -> Schedule:
    """Join uniform ground at a level, as boldly as the TMA allows, but always the plainest."""
    *_, reached = islice(labelled.levels(schedule), level + 1)
    reached, schedule = reached.compacted(), replace(schedule, uniform_level=level)
    before = reached.accuracy()
    for limit in _VISIBILITIES:
        schedule = replace(schedule, least_visible=limit)
        merged = merge_whole(reached.graph, [schedule.uniform_stage()], reached.schema)
        after = reached.merged(*merged).accuracy()
        if before.tma - after.tma + after.objects_lost - before.objects_lost <= _UNIFORM_LOSS:
            break
    return schedule


def sample_scores(
    mosaic: Mosaic,
    labels: np.ndarray,
    labelled: LabelledGraph,
    schedule: Schedule,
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
    for region_of, _ in schedule.hierarchy(labelled.graph, labelled.schema):
        tables = [
            overlaps.table(np.unique(region_of[basins], return_inverse=True)[1].astype(np.int32))
            for basins, overlaps in windows
        ]
        scores.append(score_of(concatenate(tables)))
    return scores


def choose_level(
    goal: Fitness, curves: LevelCurves, scores: Sequence[Score], object_level: int
) -> tuple[int, Fitness]:
    """Also gives the goal, with its floor settled."""
    if goal.keeps_floor and goal.min_tma is None:
        expected = curves.expected_tma[min(object_level, len(curves.expected_tma) - 1)]
        return object_level, replace(goal, min_tma=float(np.floor(1000 * expected) / 1000))
    goal = goal.with_floor(float(curves.expected_tma[0]))
    if goal.keeps_floor:
        return curves.last_over(curves.expected_tma, goal.min_tma or 0), goal
    return int(np.nan_to_num([goal(score) for score in scores], nan=-np.inf).argmax()), goal


def class_level(labelled: LabelledGraph, schedule: Schedule, highest: float) -> int:
    """The level at which the mean memberships give the best mean IoU, or all but."""
    count, first, ious = len(schedule.cost.rarities), 1 + schedule.cost.component_count, []
    for level in islice(labelled.levels(schedule), int(highest) + 1):
        counts, mapped = (
            level.counts(),
            level.graph.regions[:, first : first + count].argmax(axis=1),
        )
        confusion = np.stack([np.bincount(mapped, own, count) for own in counts.T])
        right, true = np.diag(confusion), confusion.sum(axis=1)
        union = true + confusion.sum(axis=0)[: len(true)] - right
        ious.append(ratio(right, union, 0.0)[true > 0].mean())
    return int(np.flatnonzero(np.array(ious) >= max(ious) - _NEGLIGIBLE_IOU)[-1])
