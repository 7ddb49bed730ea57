"""One training run's inputs, and the preparation that all methods share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenesegs.tiling.cached_graph import CachedGraph
from scenesegs.tiling.executor import Executor, Job
from scenesegs.tiling.plan import Plan
from scenesegs.tuning.fitness import Fitness
from scenesegs.tuning.folds import (
    FOLDS,
    fit_memberships,
    held_out_layers,
    square_size,
    without_fold,
)
from scenesegs.tuning.optimisers import Budget, Optimiser
from scenesegs.tuning.training_set import TrainingSet
from scenesegs.tuning.tunable import Learned, Parameters, SceneStatistics, Tunable
from scenesegs.tuning.windows import TrainingWindow, WindowOverlaps, choose_windows, load_windows

_USUAL_BANDS = 32  # with more, fewer pixels are read, so that memory holds


@dataclass(frozen=True)
class TrainingContext:
    """All that `Method.fit` is given."""

    method: Tunable
    fixed: Parameters  # a value for every parameter
    genes: Sequence[str]  # those to tune
    training_set: TrainingSet
    classifier: Any  # the user's, for memberships
    seed: int
    executor: Executor
    goal: Fitness
    optimiser: Optimiser
    budget: Budget
    given: Sequence[str] = ()  # the parameters that the user set

    def windows(self, with_points: bool = False) -> list[TrainingWindow]:
        """Around the labelled regions and, if asked, around points and lines."""
        bands = self.training_set.scenes[0].pixels.band_count
        budget = self.method.tuning_pixels(self.fixed) * _USUAL_BANDS // max(bands, _USUAL_BANDS)
        specs = choose_windows(self.training_set, budget, self.seed, with_points)
        return load_windows(self.training_set, specs, self.executor, with_points)

    def statistics(self, windows: Sequence[TrainingWindow]) -> list[SceneStatistics]:
        by_scene = {}
        for index in sorted({window.spec.scene for window in windows}):
            bounds = [window.spec.bounds for window in windows if window.spec.scene == index]
            by_scene[index] = self.method.scene_statistics(
                self.training_set.scenes[index].pixels, self.fixed, self.executor, bounds
            )
        return [by_scene[window.spec.scene] for window in windows]

    def pixel_memberships(self) -> tuple[Learned, list[Learned], int]:
        """Fitted on all samples; fitted without each fold; and the size of the folds' squares."""
        count = len(self.training_set.classes)
        given = self.training_set.scenes[0].pixels.memberships
        if given is not None or not self.method.needs_samples:
            learned = Learned(given.band_count, {}, "raster") if given else Learned()
            return learned, [learned], 1
        drawn = self.training_set.draw(self.fixed["median"], self.seed, self.executor)
        square = square_size(drawn.classes, drawn.rows, drawn.columns)
        subsets = [drawn, *(without_fold(drawn, fold, square) for fold in range(FOLDS))]
        learned, *held_out = (
            fit_memberships(one, count, self.classifier, self.seed) for one in subsets
        )
        return learned, held_out, square

    def cache_graphs(
        self, windows: Sequence[TrainingWindow], fold_plans: Sequence[Sequence[Plan]], square: int
    ) -> list[tuple[np.ndarray, CachedGraph, WindowOverlaps]]:
        """For each window: its pixels' regions, their graph, and how they overlap the samples."""
        jobs = [
            Job(_cache_graph, window, plans, square, self.training_set.classes)
            for window, plans in zip(windows, fold_plans)
        ]
        return self.executor.map(jobs, "Preparing labelled windows")


def _cache_graph(
    window: TrainingWindow, plans: Sequence[Plan], square: int, classes: tuple[str, ...]
) -> tuple[np.ndarray, CachedGraph, WindowOverlaps]:
    labels, cached = CachedGraph.of(held_out_layers(window, plans, square), plans[0])
    return labels, cached, WindowOverlaps.of(window, labels, classes)
