"""One training run's inputs, and the preparation that all methods share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenesegs.methods.base import Learned, Method, Parameters, Survey
from scenesegs.methods.model import Model
from scenesegs.methods.profile import SceneProfile
from scenesegs.tiling.in_memory import Groundwork
from scenesegs.tiling.plan import Plan
from scenesegs.tiling.runner import Job, Runner
from scenesegs.tuning.areas import Area, choose_places, load_areas
from scenesegs.tuning.folds import (
    FOLDS,
    fit_memberships,
    held_out_layers,
    square_size,
    without_fold,
)
from scenesegs.tuning.lesson import Lesson
from scenesegs.tuning.pieces import Pieces


@dataclass(frozen=True)
class Course:
    method: Method
    fixed: Parameters
    genes: Sequence[str]
    lesson: Lesson
    classifier: Any
    seed: int
    runner: Runner

    def areas(self) -> list[Area]:
        places = choose_places(self.lesson, self.method.tuning_pixels(self.fixed), self.seed)
        return load_areas(self.lesson, places, self.runner)

    def surveys(self, areas: Sequence[Area]) -> list[Survey]:
        by_scene = {}
        for index in sorted({area.place.scene for area in areas}):
            windows = [area.place.window for area in areas if area.place.scene == index]
            by_scene[index] = self.method.survey(
                self.lesson.scenes[index].pixels, self.fixed, self.runner, windows
            )
        return [by_scene[area.place.scene] for area in areas]

    def pixel_memberships(self) -> tuple[Learned, list[Learned], int]:
        """Fitted on all samples; fitted without each fold; and the size of the folds' squares."""
        count, given = len(self.lesson.classes), self.lesson.scenes[0].pixels.memberships
        if given is not None or not self.method.needs_samples:
            learned = Learned(given.band_count, {}, "raster") if given else Learned()
            return learned, [learned], 1
        drawn = self.lesson.draw(self.fixed["median"], self.seed, self.runner)
        square = square_size(drawn.classes, drawn.rows, drawn.columns)
        subsets = [drawn, *(without_fold(drawn, fold, square) for fold in range(FOLDS))]
        learned, *held_out = (
            fit_memberships(one, count, self.classifier, self.seed) for one in subsets
        )
        return learned, held_out, square

    def lay_groundwork(
        self, areas: Sequence[Area], fold_plans: Sequence[Sequence[Plan]], square: int
    ) -> list[tuple[np.ndarray, Groundwork, Pieces]]:
        """For each area: its pixels' pieces, how those merge, and how they overlap the samples."""
        jobs = [
            Job(_lay, area, plans, square, self.lesson.classes)
            for area, plans in zip(areas, fold_plans)
        ]
        return self.runner.map(jobs, "Preparing labelled areas")

    def model(
        self,
        parameters: Parameters,
        learned: Learned,
        record: dict[str, Any],
        areas: Sequence[Area],
    ) -> Model:
        profile = SceneProfile.of(self.lesson.scenes[0].pixels, [area.block for area in areas])
        record = {"seed": self.seed} | record
        return Model(self.method.name, parameters, self.lesson.classes, record, learned, profile)


def _lay(
    area: Area, plans: Sequence[Plan], square: int, classes: tuple[str, ...]
) -> tuple[np.ndarray, Groundwork, Pieces]:
    labels, groundwork = Groundwork.of(held_out_layers(area, plans, square), plans[0])
    return labels, groundwork, Pieces.of(area, labels, len(groundwork.graph.regions), classes)
