"""What a search maximises: from a genotype to parameters, to segments, to a score.

It holds all that no parameter changes, so an evaluation touches no pixel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenesegs.methods.base import Learned, Method, Parameters, Survey
from scenesegs.metrics.overlaps import concatenate
from scenesegs.metrics.score import Score, score_of
from scenesegs.tiling.in_memory import Groundwork
from scenesegs.tuning.fitness import Fitness
from scenesegs.tuning.pieces import Pieces


@dataclass(frozen=True)
class Objective:
    method: Method
    fixed: Parameters
    ranges: dict[str, np.ndarray]
    learned: Learned
    groundworks: Sequence[Groundwork]  # these three have an item for each labelled area
    pieces: Sequence[Pieces]
    surveys: Sequence[Survey]

    def parameters(self, genotype: Sequence[float]) -> dict[str, Any]:
        """Rounded to the digits that are printed, so that retyping them gives the same segments."""
        values = (
            np.interp(gene, np.linspace(0, 1, len(steps)), steps)
            for gene, steps in zip(genotype, self.ranges.values())
        )
        return {
            **self.fixed,
            **{name: float(f"{value:.4g}") for name, value in zip(self.ranges, values)},
        }

    def score(self, parameters: Parameters) -> Score:
        tables = [
            pieces.overlaps(groundwork.run(self.method.plan(parameters, self.learned, survey))[0])
            for groundwork, pieces, survey in zip(self.groundworks, self.pieces, self.surveys)
        ]
        return score_of(concatenate(tables))


def assess(objective: Objective, parameters: Parameters, fitness: Fitness) -> dict[str, float]:
    return outcome_of(objective.score(parameters), fitness)


def outcome_of(score: Score, fitness: Fitness) -> dict[str, float]:
    return {"score": fitness(score), "tma": score["tma"], "ov": score["ov"]}
