"""Tuning a method's parameters with an optimiser, over state that is computed once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenesegs.feedback import note, progress, warn
from scenesegs.metrics.overlaps import concatenate
from scenesegs.metrics.score import Score, score_of
from scenesegs.tiling.cached_graph import CachedGraph
from scenesegs.tiling.executor import Job
from scenesegs.tuning.context import TrainingContext
from scenesegs.tuning.fitness import Fitness
from scenesegs.tuning.optimisers import search
from scenesegs.tuning.tunable import (
    Fitted,
    Learned,
    Parameters,
    RangeStatistics,
    SceneStatistics,
    Tunable,
)
from scenesegs.tuning.windows import TrainingWindow, WindowOverlaps, window_around_samples

_UNTUNED_GENE = 0.4


@dataclass(frozen=True)
class Objective:
    """From a genotype to a score. It holds all that no parameter changes, so touches no pixel."""

    method: Tunable
    fixed: Parameters
    ranges: dict[str, np.ndarray]
    learned: Learned
    graphs: Sequence[CachedGraph]  # these three have an item for each labelled window
    overlaps: Sequence[WindowOverlaps]
    statistics: Sequence[SceneStatistics]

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
            overlaps.table(graph.run(self.method.plan(parameters, self.learned, own))[0])
            for graph, overlaps, own in zip(self.graphs, self.overlaps, self.statistics)
        ]
        return score_of(concatenate(tables))


def assess(objective: Objective, parameters: Parameters, fitness: Fitness) -> dict[str, float]:
    return outcome_of(objective.score(parameters), fitness)


def outcome_of(score: Score, fitness: Fitness) -> dict[str, float]:
    return {"score": fitness(score), "tma": score["tma"], "ov": score["ov"]}


def prepare(context: TrainingContext, windows: Sequence[TrainingWindow]) -> Objective:
    method, statistics = context.method, context.statistics(windows)
    learned, held_out, square = context.pixel_memberships()
    widest = {**context.fixed, **dict.fromkeys(context.genes, 0.5)}  # asks for every statistic
    plans = [[method.plan(widest, one, own) for one in held_out] for own in statistics]
    _, graphs, overlaps = zip(*context.cache_graphs(windows, plans, square))
    largest, own = max(zip(graphs, statistics), key=lambda pair: len(pair[0].graph.edges))
    ranges = method.ranges(RangeStatistics(largest.graph, largest.levels, own))
    ranges = {name: ranges[name] for name in context.genes}
    return Objective(method, context.fixed, ranges, learned, graphs, overlaps, statistics)


def search_parameters(context: TrainingContext) -> Fitted:
    goal, optimiser, budget = context.goal, context.optimiser, context.budget
    windows, genes = context.windows(), len(context.genes)
    objective = prepare(context, windows)
    finest = objective.parameters([0.0] * genes)
    goal = goal.with_floor(objective.score(finest)["tma"]) if goal.has_floor else goal
    shared = context.executor.share(objective)
    outcomes: dict[tuple[float, ...], dict[str, float]] = {}

    def score_all(genotypes: list[tuple[float, ...]]) -> list[float]:
        jobs = [Job(assess, shared, objective.parameters(genotype), goal) for genotype in genotypes]
        outcomes.update(zip(genotypes, context.executor.map(jobs)))
        return [outcomes[genotype]["score"] for genotype in genotypes]

    with progress("Tuning", budget.evaluations) as advance:
        trials = search(optimiser, score_all, genes, budget, context.seed, advance)
    best = max(trials, key=lambda trial: trial.score).genotype
    if goal.has_floor and outcomes[best]["tma"] < (goal.min_tma or 0):
        origin = (0.0,) * genes  # the search missed the floor, which the finest segments may reach
        best = origin if score_all([origin])[0] > outcomes[best]["score"] else best
    if genes and len({trial.score for trial in trials}) == 1:
        tell = warn if goal.name == "fg" and not outcomes[best]["score"] else note
        tell(f"The fitness {goal.name} was flat: every trial scored the same.")
    history = [
        history_entry(
            trial.generation,
            objective.parameters(trial.genotype),
            context.genes,
            outcomes[trial.genotype],
        )
        for trial in trials
    ]
    record = training_record(goal, outcomes[best], history) | {"optimizer": optimiser.__name__}
    return Fitted(objective.parameters(best), objective.learned, record, windows)


def without_search(context: TrainingContext) -> Fitted:
    windows = [window_around_samples(context.training_set, context.executor)]
    objective = prepare(context, windows)
    return Fitted(
        objective.parameters([_UNTUNED_GENE] * len(context.genes)), objective.learned, {}, windows
    )


def _plain(outcome: dict[str, float]) -> dict[str, float | None]:
    return {key: value if math.isfinite(value) else None for key, value in outcome.items()}


def history_entry(
    generation: int, parameters: Parameters, genes: Sequence[str], outcome: dict[str, float]
) -> dict[str, Any]:
    return {
        "generation": generation,
        "parameters": {name: parameters[name] for name in genes},
        **_plain(outcome),
    }


def training_record(
    goal: Fitness, outcome: dict[str, float], history: list[dict[str, Any]]
) -> dict[str, Any]:
    return {"fitness": goal.name, "min_tma": goal.min_tma, **_plain(outcome), "history": history}
