"""What a search maximises: from a genotype to parameters, to segments, to a score."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenesegs.methods.base import Learned, Method, Parameters, Survey
from scenesegs.metrics.overlaps import concatenate
from scenesegs.metrics.score import Score, score_of
from scenesegs.tuning.fitness import Fitness
from scenesegs.tuning.site import Site


@dataclass(frozen=True)
class Objective:
    method: Method
    fixed: Parameters
    ranges: dict[str, np.ndarray]
    learned: Learned
    sites: Sequence[Site]
    surveys: Sequence[Survey]

    def parameters(self, genotype: Sequence[float]) -> dict[str, Any]:
        """Rounded to the digits that are printed, so that retyping them gives the same segments."""
        values = (
            np.interp(gene, np.linspace(0, 1, len(steps)), steps)
            for gene, steps in zip(genotype, self.ranges.values())
        )
        return {**self.fixed, **{name: float(f"{value:.4g}") for name, value in zip(self.ranges, values)}}

    def score(self, parameters: Parameters) -> Score:
        tables = [
            site.pieces.overlaps(site.segment(self.method.plan(parameters, self.learned, survey)))
            for site, survey in zip(self.sites, self.surveys)
        ]
        return score_of(concatenate(tables))


def assess(objective: Objective, parameters: Parameters, fitness: Fitness) -> dict[str, float]:
    score = objective.score(parameters)
    return {"score": fitness(score), "tma": score["tma"], "ov": score["ov"]}
