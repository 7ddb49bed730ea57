"""Tuning a method's parameters with an optimiser, over state that is computed once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenesegs.engine.one_window import CachedGraph
from scenesegs.feedback import note, progress, warn
from scenesegs.learn import validation
from scenesegs.learn.context import Fitted, TrainingContext
from scenesegs.learn.fitness import Fitness
from scenesegs.learn.optimisers import search
from scenesegs.learn.windows import TrainingWindow, WindowOverlaps, window_around_samples
from scenesegs.methods.base import Method
from scenesegs.methods.learned import Learned, Parameters, RangeStatistics, SceneStatistics
from scenesegs.metrics.overlaps import Pairs, concatenate
from scenesegs.metrics.score import Score, score_of
from scenesegs.runtime.jobs import Job

_UNTUNED_GENE = 0.4  # with no region to score against: a little finer than the middle of each range
_NONZERO_GENE = 0.5  # any value but 0 makes a plan ask for the statistics that the gene needs


@dataclass(frozen=True)
class Objective:
    """From a genotype to a score. It holds all that no parameter changes, so touches no pixel."""

    method: Method
    fixed: Parameters
    ranges: dict[str, np.ndarray]
    learned: Learned
    graphs: Sequence[CachedGraph]  # these four have an item for each labelled window
    overlaps: Sequence[WindowOverlaps]
    statistics: Sequence[SceneStatistics]
    by_part: Sequence[Pairs]

    def parameters(self, genotype: Sequence[float]) -> dict[str, Any]:
        """A genotype's values, rounded as printed, so that retyping them changes nothing."""
        values = (
            np.interp(gene, np.linspace(0, 1, len(steps)), steps)
            for gene, steps in zip(genotype, self.ranges.values())
        )
        return {
            **self.fixed,
            **{name: float(f"{value:.4g}") for name, value in zip(self.ranges, values)},
        }

    def segments(self, parameters: Parameters) -> list[np.ndarray]:
        """For each window, the segment of each initial region."""
        return [
            graph.run(self.method.plan(parameters, self.learned, statistics))[0]
            for graph, statistics in zip(self.graphs, self.statistics)
        ]

    def score(self, parameters: Parameters, segments: Sequence[np.ndarray] = ()) -> Score:
        """The score of the parameters. Pass their ``segments`` if those are at hand."""
        pairs = zip(self.overlaps, segments or self.segments(parameters))
        return score_of(concatenate([overlaps.table(segment_of) for overlaps, segment_of in pairs]))

    def part_tmas(self, segments: Sequence[np.ndarray]) -> np.ndarray:
        """The TMA of each quarter of the samples."""
        count = len(self.overlaps[0].initial.classes)
        tallies = []
        for pixels, segment_of in zip(self.by_part, segments):
            pixels = pixels._replace(first=segment_of.take(pixels.first))
            counts = validation.class_counts(pixels, int(segment_of.max()) + 1, count)
            tallies.append(validation.tally(pixels, counts.argmax(axis=1), count))
        return validation.part_tmas(np.sum(tallies, axis=0))


def assess(
    objective: Objective, parameters: Parameters, fitness: Fitness
) -> tuple[dict[str, float], np.ndarray]:
    """The outcome and, for a fitness that keeps to a floor, each part's TMA."""
    segments = objective.segments(parameters)
    parts = objective.part_tmas(segments) if fitness.keeps_floor else np.zeros(0)
    return outcome_of(objective.score(parameters, segments), fitness), parts


def outcome_of(score: Score, fitness: Fitness) -> dict[str, float]:
    return {"score": fitness(score), "tma": score["tma"], "ov": score["ov"]}


def prepare(context: TrainingContext, windows: Sequence[TrainingWindow]) -> Objective:
    """Do the work that no tuned parameter changes, once for each window."""
    method = context.method
    statistics = context.statistics(windows)
    learned, held_out, square = context.pixel_memberships()
    widest = {**context.fixed, **dict.fromkeys(context.genes, _NONZERO_GENE)}
    plans = [
        [method.plan(widest, fold, window_statistics) for fold in held_out]
        for window_statistics in statistics
    ]
    labels, graphs, overlaps = zip(*context.cache_graphs(windows, plans, square))
    largest, its_statistics = max(
        zip(graphs, statistics), key=lambda pair: len(pair[0].graph.edges)
    )
    ranges = method.ranges(RangeStatistics(largest.graph, largest.levels, its_statistics))
    ranges = {name: ranges[name] for name in context.genes}
    by_part = validation.pixels_by_part(windows, labels, len(context.training_set.classes))
    return Objective(method, context.fixed, ranges, learned, graphs, overlaps, statistics, by_part)


def search_parameters(context: TrainingContext) -> Fitted:
    goal, optimiser, budget = context.goal, context.optimiser, context.budget
    windows = context.windows()
    genes = len(context.genes)
    objective = prepare(context, windows)
    origin = (0.0,) * genes
    finest = objective.segments(objective.parameters(origin))
    finest_tma = objective.score(objective.parameters(origin), finest)["tma"]
    goal = goal.with_floor(finest_tma)
    shared = context.executor.share(objective)
    # A part that scores low even with the finest segments is not the fault of merging. So each
    # part's shortfall there is added back to its TMA in every trial.
    handicaps = finest_tma - objective.part_tmas(finest) if goal.keeps_floor else 0.0
    outcomes: dict[tuple[float, ...], dict[str, float]] = {}
    parts: dict[tuple[float, ...], np.ndarray] = {}

    def cautious_score(genotype: tuple[float, ...], margin: float = 0.0) -> float:
        tma = min(outcomes[genotype]["tma"], float(validation.cautious(parts[genotype])) - margin)
        return goal({**outcomes[genotype], "tma": tma})  # type: ignore[arg-type]

    def score_all(genotypes: list[tuple[float, ...]]) -> list[float]:
        jobs = [Job(assess, shared, objective.parameters(genotype), goal) for genotype in genotypes]
        for genotype, (outcome, tmas) in zip(genotypes, context.executor.map(jobs)):
            outcomes[genotype], parts[genotype] = outcome, tmas + handicaps
            if goal.keeps_floor:
                outcome["score"] = cautious_score(genotype)
        return [outcomes[genotype]["score"] for genotype in genotypes]

    with progress("Tuning", budget.evaluations) as advance:
        trials = search(optimiser, score_all, genes, budget, context.seed, advance)
    validated = {}
    if goal.has_floor:
        score_all([origin])  # the search may miss the floor where the finest segments reach it
    if goal.keeps_floor:
        ovs = np.array([outcome["ov"] for outcome in outcomes.values()])
        margin, tma = validation.validate(np.array([*parts.values()]), ovs, goal.min_tma or 0)
        for genotype, outcome in outcomes.items():
            outcome["score"] = cautious_score(genotype, margin)
        validated = {"expected_tma": tma}
    best = max(outcomes, key=lambda tried: np.nan_to_num(outcomes[tried]["score"], nan=-np.inf))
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
    return Fitted(objective.parameters(best), objective.learned, record | validated, windows)


def without_search(context: TrainingContext) -> Fitted:
    """Middling parameters, for samples that hold no region to score against."""
    windows = [window_around_samples(context.training_set, context.executor)]
    objective = prepare(context, windows)
    return Fitted(
        objective.parameters([_UNTUNED_GENE] * len(context.genes)), objective.learned, {}, windows
    )


def _plain(outcome: dict[str, float]) -> dict[str, float | None]:
    """The outcome as JSON can hold it."""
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
