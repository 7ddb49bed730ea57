"""One training run's inputs, and the preparation that all methods share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scenesegs.engine.one_window import CachedGraph, WindowRun
from scenesegs.engine.plan import Plan
from scenesegs.evidence.base import Evidence
from scenesegs.evidence.lesson import Drawn
from scenesegs.evidence.neighbours import NearestNeighbours
from scenesegs.evidence.unet import UNetEvidence
from scenesegs.evidence.users import Classifier, UsersClassifier, UsersRaster
from scenesegs.learn.fitness import Fitness
from scenesegs.learn.folds import FOLDS, held_out_layers, square_size, without_fold
from scenesegs.learn.optimisers import Budget, Optimiser
from scenesegs.learn.training_set import TrainingSet
from scenesegs.learn.windows import TrainingWindow, WindowOverlaps, choose_windows, load_windows
from scenesegs.methods.base import Method
from scenesegs.methods.learned import Learned, Parameters, SceneStatistics
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job

_MOST_GROWTH, _USUAL_CLASSES = 6, 8  # with more classes it grows less, so that memory holds
_USUAL_BANDS = 32  # with more, fewer pixels are read, so that memory holds


class Fitted(NamedTuple):
    """What the fitting of a method gives, and `train` makes a model of."""

    parameters: Parameters
    learned: Learned
    record: dict[str, Any]  # plain JSON values, for `Model.training`
    windows: Sequence[TrainingWindow]  # those that were learned from


@dataclass(frozen=True)
class TrainingContext:
    """All that the fitting of a method is given."""

    method: Method
    fixed: Parameters  # a value for every parameter
    genes: Sequence[str]  # those to tune
    training_set: TrainingSet
    classifier: Classifier | None  # the user's, for memberships
    seed: int
    executor: Executor
    goal: Fitness
    optimiser: Optimiser
    budget: Budget
    given: Sequence[str] = ()  # the parameters that the user set
    evidence: type[Evidence] = UNetEvidence  # for a method that takes any
    backbone: str | None = None
    dissolves_all: bool = False  # then a map has no use for the outlines of objects

    @property
    def raster(self) -> UsersRaster | None:
        """The evidence, if the user brought a raster of memberships."""
        given = self.training_set.scenes[0].pixels.memberships
        return UsersRaster(given.band_count) if given else None

    def windows(self, with_points: bool = False, grows: bool = False) -> list[TrainingWindow]:
        """Around the labelled regions and, if asked, around points and lines.

        If it ``grows``, more labels get more pixels than the method's usual budget.
        """
        bands = self.training_set.scenes[0].pixels.band_count
        budget = self.method.tuning_pixels(self.fixed) * _USUAL_BANDS // max(bands, _USUAL_BANDS)
        growth = _MOST_GROWTH * _USUAL_CLASSES / max(len(self.training_set.classes), _USUAL_CLASSES)
        most = int(budget * max(growth, 1)) if grows else budget
        specs = choose_windows(self.training_set, budget, self.seed, with_points, most)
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
        if self.raster or not self.method.needs_samples:
            learned = Learned(self.raster)
            return learned, [learned], 1
        drawn = self.training_set.draw(self.fixed["median"], self.seed, self.executor)
        square = square_size(drawn.classes, drawn.rows, drawn.columns)
        subsets = [drawn, *(without_fold(drawn, fold, square) for fold in range(FOLDS))]
        learned, *held_out = (Learned(self._evidence_of(subset)) for subset in subsets)
        return learned, held_out, square

    def _evidence_of(self, drawn: Drawn) -> Evidence:
        class_count = len(self.training_set.classes)
        if self.classifier is None:
            return NearestNeighbours.of_drawn(drawn, class_count)
        return UsersClassifier.of_drawn(self.classifier, drawn, class_count, self.seed)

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
    labels, cached = WindowRun.of(held_out_layers(window, plans, square), plans[0])
    return labels, cached, WindowOverlaps.of(window, labels, classes)
