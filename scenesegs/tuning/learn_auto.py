"""Training auto: fitting its two networks, then choosing how far to merge."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from scenesegs.kernels.merging import Merging
from scenesegs.kernels.network import Network
from scenesegs.methods.auto import HIGHEST_LEVEL, LearnedCost, PlainCost, first_round, ladder
from scenesegs.methods.base import Learned
from scenesegs.methods.model import Model
from scenesegs.metrics.overlaps import concatenate
from scenesegs.metrics.score import Score, score_of
from scenesegs.tiling.runner import Job
from scenesegs.tuning.areas import Area
from scenesegs.tuning.calibration import expected_tma, held_out_tallies, tracedness
from scenesegs.tuning.climb import Ground, make_grounds, median_cost, whole_ladder
from scenesegs.tuning.course import Course
from scenesegs.tuning.examples import Examples, edge_examples, region_examples
from scenesegs.tuning.fitness import Fitness
from scenesegs.tuning.folds import FOLDS
from scenesegs.tuning.networks import ensemble, fit_network
from scenesegs.tuning.objective import outcome_of
from scenesegs.tuning.pieces import Pieces
from scenesegs.tuning.search import history_entry, training_record

_FIRST_ROUND_SHARE = 0.3  # of the edges between basins
_MOST_TRUST = 0.75  # in the boundary network; the rest stays with colour and contact length


def learn_auto(course: Course, goal: Fitness) -> Model:
    areas, method, class_count = course.areas(), course.method, len(course.lesson.classes)
    surveys = course.surveys(areas)
    learned, held_out, square = Learned(class_count), [Learned(class_count)], 1
    if course.classifier is not None or course.lesson.scenes[0].pixels.memberships:
        learned, held_out, square = course.pixel_memberships()
    arrays = {"value_range": _value_range(areas), "merging": np.zeros(3)}
    plans = [method.plan(course.fixed, replace(one, arrays=arrays), surveys[0]) for one in held_out]
    labels, groundworks, pieces = zip(*course.lay_groundwork(areas, [plans] * len(areas), square))

    band_count, layout = surveys[0].band_count, plans[0].layout
    basins = [groundwork.run(replace(plans[0], stages=()))[1] for groundwork in groundworks]
    plain_costs = np.concatenate([PlainCost(band_count)(graph, layout) for graph in basins])
    plain_threshold = (
        float(np.quantile(plain_costs, _FIRST_ROUND_SHARE)) if len(plain_costs) else 0.0
    )
    opening = replace(plans[0], stages=(first_round(band_count, plain_threshold),))
    groups, graphs = zip(*(groundwork.run(opening) for groundwork in groundworks))
    labels = tuple(own[pixels] for own, pixels in zip(groups, labels))
    grounds = make_grounds(areas, labels, graphs, layout, class_count)

    with threadpool_limits(1):
        cost, first_threshold, expected = _learn_cost(course, grounds, band_count, learned)
    scores = _scores(grounds, groups, pieces, ladder(cost, first_threshold, HIGHEST_LEVEL))
    expected = np.minimum(expected[: len(scores)], [score["tma"] for score in scores])
    goal = goal.with_floor(float(expected.max()))
    outcomes = [outcome_of(score, goal) for score in scores]
    parameters = dict(course.fixed)
    if "level" in course.genes:
        parameters["level"] = float(_best_level(goal, expected, [one["score"] for one in outcomes]))

    arrays["merging"] = np.array([plain_threshold, first_threshold, cost.trust])
    for name, network in (("classes", cost.classes), ("boundaries", cost.boundaries)):
        if network is not None:
            arrays |= {f"{name}_{part}": weights for part, weights in network._asdict().items()}
    learned = replace(learned, arrays=arrays)
    plan = method.plan(parameters, learned, surveys[0])
    tables = [own.overlaps(groundwork.run(plan)[0]) for own, groundwork in zip(pieces, groundworks)]
    history = [
        history_entry(level, {"level": level}, ["level"], one) for level, one in enumerate(outcomes)
    ]
    record = training_record(goal, outcome_of(score_of(concatenate(tables)), goal), history)
    record["expected_tma"] = float(
        np.interp(parameters["level"], np.arange(len(expected)), expected)
    )
    return course.model(parameters, learned, record, areas)


def _value_range(areas: Sequence[Area]) -> np.ndarray:
    """From black, or a little under the darkest values if those are negative, to bright."""
    values = np.concatenate([area.block.bands[:, area.block.valid].ravel()[::7] for area in areas])
    darkest, bright = np.quantile(values.astype(np.float64), [0.001, 0.99])
    span = bright - darkest
    low = 0.0 if 0 <= darkest <= 2 * span else darkest - 0.1 * span
    return np.array([low, bright if bright > low else low + max(abs(low), 1)])


def _learn_cost(
    course: Course, grounds: Sequence[Ground], band_count: int, learned: Learned
) -> tuple[LearnedCost, float, np.ndarray]:
    """The cost, its first threshold, and the TMA to expect of each level."""
    runner, shared, seed = course.runner, course.runner.share(grounds), course.seed
    cost = LearnedCost(band_count)
    fold_costs = [cost] * FOLDS  # each knows nothing of its own fold's classes
    if learned.source == "samples" and learned.class_count > 1:
        jobs = [Job(_fit_classes, shared, cost, fold, seed) for fold in range(FOLDS)]
        members = runner.map(jobs, "Learning classes")
        fold_costs = [replace(cost, classes=member) for member in members]
        cost = replace(cost, classes=ensemble(members))

    jobs = [Job(_edge_examples, shared, own, fold, seed) for fold, own in enumerate(fold_costs)]
    examples = Examples(*map(np.concatenate, zip(*runner.map(jobs, "Learning boundaries"))))
    traced = 0.0
    if len(examples.labels):
        boundaries = fit_network(*examples, class_count=2, units=16, noise=0.0, seed=seed)
        traced = tracedness(grounds, cost, boundaries)
        if traced:
            trust = _MOST_TRUST * traced
            cost, *fold_costs = (
                replace(one, boundaries=boundaries, trust=trust) for one in (cost, *fold_costs)
            )

    first = median_cost(grounds, cost)
    jobs = [
        Job(held_out_tallies, shared, own, ladder(own, first, HIGHEST_LEVEL), fold, traced)
        for fold, own in enumerate(fold_costs)
    ]
    return cost, first, expected_tma(np.sum(runner.map(jobs, "Cross-validating"), axis=0))


def _fit_classes(grounds: Sequence[Ground], cost: LearnedCost, fold: int, seed: int) -> Network:
    examples = region_examples(
        grounds, whole_ladder(grounds, cost), cost.band_count, fold, 30_000, seed
    )
    with threadpool_limits(1):  # so that a worker's core count cannot change the sums
        return fit_network(*examples, grounds[0].class_count, 32, 0.3, (seed + fold) % 2**32)


def _edge_examples(grounds: Sequence[Ground], cost: LearnedCost, fold: int, seed: int) -> Examples:
    return edge_examples(grounds, whole_ladder(grounds, cost), cost.band_count, fold, 20_000, seed)


def _scores(
    grounds: Sequence[Ground],
    groups: Sequence[np.ndarray],
    pieces: Sequence[Pieces],
    stages: Sequence[Merging],
) -> list[Score]:
    """The score at each level, until all has merged."""
    scores = []
    for rungs in zip(*(ground.climb(stages) for ground in grounds)):
        tables = [
            own.overlaps(rung.region_of.take(first))
            for own, first, rung in zip(pieces, groups, rungs)
        ]
        scores.append(score_of(concatenate(tables)))
        if not any(len(rung.graph.edges) for rung in rungs):
            break
    return scores


def _best_level(goal: Fitness, expected: np.ndarray, fitnesses: list[float]) -> int:
    if goal.name != "tma+ov" or goal.min_tma is None:
        return int(np.nan_to_num(fitnesses, nan=-np.inf).argmax())
    peak = int(expected.argmax())
    return peak + max(int(np.argmax(np.append(expected[peak:], 0) < goal.min_tma)) - 1, 0)
