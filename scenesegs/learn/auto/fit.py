"""Training auto: the evidence, then the cost and the level, on memberships that are held out."""

from typing import Any

import numpy as np

from scenesegs.evidence.lesson import Lesson
from scenesegs.hierarchy.cost import MergeCost
from scenesegs.hierarchy.relief import basins_of, layers_of, schema_for
from scenesegs.hierarchy.stored import LearnedHierarchy
from scenesegs.kernels import filters
from scenesegs.kernels.learned_cost import CERTAIN
from scenesegs.learn.auto.cost import (
    USUAL_WEIGHTS,
    WEIGHTS,
    fit_boundaries,
    log_segments,
    search_weights,
    telling_tmas,
    weighted,
)
from scenesegs.learn.auto.evidence import FittedEvidence, fit_evidence, lesson_of
from scenesegs.learn.auto.level import (
    LevelCurves,
    choose_level,
    class_level,
    sample_scores,
    with_uniform_ground,
)
from scenesegs.learn.auto.mosaic import Mosaic
from scenesegs.learn.auto.objects import with_objects
from scenesegs.learn.auto.reference import LabelledGraph, touching_objects
from scenesegs.learn.context import Fitted, TrainingContext
from scenesegs.learn.fitness import Fitness
from scenesegs.learn.search import history_entry, outcome_of, training_record
from scenesegs.methods.learned import Learned, Parameters
from scenesegs.metrics.overlaps import concatenate
from scenesegs.metrics.score import score_of
from scenesegs.runtime.block import Block
from scenesegs.runtime.jobs import Job

_MEDIANS = (3, 1)
_CLEAR_GAIN = 0.06  # in the logarithm of the segments: what leaving out the median must save
_RAREST = 0.1  # of an even share: a class that is rarer counts as that rare


def fit_auto(context: TrainingContext) -> Fitted:
    mosaic = Mosaic.of(context.windows(with_points=True, grows=True))
    lesson = lesson_of(mosaic, context)
    evidence = fit_evidence(context, mosaic, lesson)
    fitted = _fit_hierarchy(context, mosaic, lesson, evidence)
    return with_objects(fitted, context, mosaic, lesson, evidence.reference)


def usual_cost(component_count: int, memberships: np.ndarray) -> MergeCost:
    """For ground that has these byte memberships (class, pixel)."""
    shares = memberships.mean(axis=1) / CERTAIN
    return MergeCost(component_count, 1 / (len(shares) * shares + _RAREST))


def labelled_graph(
    planes: tuple[Block, np.ndarray, np.ndarray],
    truth: tuple[np.ndarray, np.ndarray],
    cost: MergeCost,
    median: int,
) -> tuple[np.ndarray, LabelledGraph]:
    block, components, memberships = planes
    reference, objects = truth
    filtered = filters.median(components, block.valid, median)
    schema = schema_for(cost.component_count, len(cost.rarities))
    labels, graph = basins_of(layers_of(block, filtered, memberships), schema)
    return labels, LabelledGraph.of(labels, graph, schema, reference, objects)


def _choose_median(
    context: TrainingContext,
    lesson: Lesson,
    fitted: FittedEvidence,
    objects: np.ndarray,
    cost: MergeCost,
) -> tuple[int, np.ndarray, LabelledGraph]:
    """The median's size, and the basins and the graph that it gives."""
    executor = context.executor
    medians: tuple[int, ...] = _MEDIANS
    if "median" in context.given or fitted.evidence.reads_median:
        medians = (context.fixed["median"],)
    planes = executor.share((lesson.block, lesson.components, fitted.held_out))
    truth = executor.share((fitted.reference, objects))
    jobs = [Job(labelled_graph, planes, truth, cost, median) for median in medians]
    graphs = executor.map(jobs, "Preparing labelled windows")
    tmas = telling_tmas(graphs[0][1])
    counts = executor.map([Job(log_segments, graph, cost, tmas) for _, graph in graphs])
    choice = int(np.argmin(counts + _CLEAR_GAIN * np.arange(len(counts))))
    basins, graph = graphs[choice]
    return medians[choice], basins, graph


def _fit_hierarchy(
    context: TrainingContext, mosaic: Mosaic, lesson: Lesson, fitted: FittedEvidence
) -> Fitted:
    has_regions, classes = context.training_set.has_regions, context.training_set.classes
    cost = usual_cost(len(lesson.components), fitted.held_out[:, lesson.block.valid])
    colour = filters.gradient(lesson.components, lesson.block.valid)
    objects = touching_objects(lesson.regions, lesson.classes, colour)
    median, basins, labelled = _choose_median(context, lesson, fitted, objects, cost)

    boundaries, weights = fit_boundaries(labelled, cost, context.seed), USUAL_WEIGHTS
    labelled_share = np.count_nonzero(lesson.classes >= 0) / np.count_nonzero(fitted.reference >= 0)
    if has_regions:
        weights = search_weights(labelled, cost, boundaries, context, labelled_share)
    schedule = labelled.schedule(weighted(cost, boundaries, weights))
    object_level = max(LevelCurves.of(labelled, schedule, labelled_share).object_level(), 1)
    schedule = with_uniform_ground(labelled, schedule, object_level)

    curves = LevelCurves.of(labelled, schedule, labelled_share)
    goal = context.goal if has_regions else Fitness.of("tma+ov", context.goal.min_tma)
    scores = sample_scores(mosaic, basins, labelled, schedule, classes) if has_regions else []
    best, goal = choose_level(goal, curves, scores, object_level)
    level = float(best) if "level" in context.genes else context.fixed["level"]
    if fitted.evidence.is_blurred and not lesson.is_fully_mapped:
        # Small regions along an edge would take the class that spills over it.
        map_level = min(int(level), object_level)
    else:
        known = fitted.reference if lesson.has_one_class else lesson.classes
        on_known = LabelledGraph.of(basins, labelled.graph, labelled.schema, known, objects)
        # Scattered samples lie inside objects, and cannot show what coarse regions lose at edges.
        map_level = class_level(on_known, schedule, level if lesson.is_fully_mapped else level / 2)

    parameters = {**context.fixed, "level": level, "median": median}
    hierarchy = LearnedHierarchy(lesson.spectral, schedule, map_level)
    learned = Learned(fitted.evidence, hierarchy.arrays())
    record: dict[str, Any] = {"fitness": goal.name, "min_tma": goal.min_tma}
    if has_regions:
        history = [
            history_entry(index, {"level": index}, ["level"], outcome_of(score, goal))
            for index, score in enumerate(scores)
        ]
        outcome = _on_samples(context, mosaic, parameters, learned, goal)
        record = training_record(goal, outcome, history)
    expected = np.interp(level, np.arange(len(curves.expected_tma)), curves.expected_tma)
    record |= {"expected_tma": float(expected), "weights": dict(zip(WEIGHTS, weights))}
    record |= fitted.record
    return Fitted(parameters, learned, record, mosaic.windows)


def _on_samples(
    context: TrainingContext,
    mosaic: Mosaic,
    parameters: Parameters,
    learned: Learned,
    goal: Fitness,
) -> dict[str, float]:
    """What the finished model reaches where it learned."""
    windows = [window for window in mosaic.windows if (window.regions >= 0).any()]
    plan = context.method.plan(parameters, learned, context.statistics(windows)[0])
    cached = context.cache_graphs(windows, [[plan]] * len(windows), 1)
    tables = [overlaps.table(graph.run(plan)[0]) for _, graph, overlaps in cached]
    return outcome_of(score_of(concatenate(tables)), goal)
