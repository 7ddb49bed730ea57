"""Tuning a method's parameters with an optimiser, over state that is computed once."""

import math
from collections.abc import Sequence
from typing import Any

from scenesegs.feedback import note, progress, warn
from scenesegs.methods.base import Parameters, Specimen
from scenesegs.methods.model import Model
from scenesegs.tiling.runner import Job
from scenesegs.tuning.areas import Area, area_around_samples
from scenesegs.tuning.course import Course
from scenesegs.tuning.fitness import Fitness
from scenesegs.tuning.objective import Objective, assess
from scenesegs.tuning.optimisers import Budget, Optimiser, search

_UNTUNED_GENE = 0.4


def prepare(course: Course, areas: Sequence[Area]) -> Objective:
    method, surveys = course.method, course.surveys(areas)
    learned, held_out, square = course.pixel_memberships()
    widest = {**course.fixed, **dict.fromkeys(course.genes, 0.5)}  # asks for every statistic
    plans = [[method.plan(widest, one, survey) for one in held_out] for survey in surveys]
    _, groundworks, pieces = zip(*course.lay_groundwork(areas, plans, square))
    largest, survey = max(zip(groundworks, surveys), key=lambda pair: len(pair[0].graph.edges))
    ranges = method.ranges(Specimen(largest.graph, largest.levels, survey))
    ranges = {name: ranges[name] for name in course.genes}
    return Objective(method, course.fixed, ranges, learned, groundworks, pieces, surveys)


def search_parameters(course: Course, goal: Fitness, optimiser: Optimiser, budget: Budget) -> Model:
    areas, genes = course.areas(), len(course.genes)
    objective = prepare(course, areas)
    finest = objective.parameters([0.0] * genes)
    goal = goal.with_floor(objective.score(finest)["tma"]) if goal.has_floor else goal
    shared = course.runner.share(objective)
    outcomes: dict[tuple[float, ...], dict[str, float]] = {}

    def score_all(genotypes: list[tuple[float, ...]]) -> list[float]:
        jobs = [Job(assess, shared, objective.parameters(genotype), goal) for genotype in genotypes]
        outcomes.update(zip(genotypes, course.runner.map(jobs)))
        return [outcomes[genotype]["score"] for genotype in genotypes]

    with progress("Tuning", budget.evaluations) as advance:
        trials = search(optimiser, score_all, genes, budget, course.seed, advance)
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
            course.genes,
            outcomes[trial.genotype],
        )
        for trial in trials
    ]
    record = training_record(goal, outcomes[best], history) | {"optimizer": optimiser.__name__}
    return course.model(objective.parameters(best), objective.learned, record, areas)


def without_search(course: Course) -> Model:
    areas = [area_around_samples(course.lesson, course.runner)]
    objective = prepare(course, areas)
    return course.model(
        objective.parameters([_UNTUNED_GENE] * len(course.genes)), objective.learned, {}, areas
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
