"""Fitting the merge cost: the boundary network, then a search over how much each part weighs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenesegs.feedback import progress
from scenesegs.hierarchy.cost import USUAL_EXPONENTS, MergeCost
from scenesegs.kernels.learned_cost import FEATURES
from scenesegs.kernels.regions import SIZE
from scenesegs.learn.auto.reference import LabelledGraph
from scenesegs.learn.context import TrainingContext
from scenesegs.learn.optimisers import search
from scenesegs.predictors.networks import Perceptron
from scenesegs.runtime.jobs import Job

Weights = tuple[float, ...]

# The values that the search may give each weight. The middle one is the usual.
WEIGHTS = {
    "boundaries": (0.0, 0.2, 0.4, 0.6, 0.8),
    "classes": (0.5, 0.75, 1.0, 1.25, 1.5),
    "colour": (0.5, 0.75, 1.0, 1.25, 1.5),
    "step": (0.3, 0.65, 1.0, 1.35, 1.7),
}
USUAL_WEIGHTS = tuple(values[2] for values in WEIGHTS.values())
_AT_STAKE = ("ward", "excess", "uniform", "rarity")  # what a wrong join costs, whatever its odds
_CAUTION = 0.06  # the share of segments that a step away from a usual weight must save
_TMA_LOSSES = np.array([0.02, 0.05, 0.08])
_SEARCHED_REGIONS, _EXAMPLES_A_LEVEL, _FEWEST_EXAMPLES = 5000, 3000, 300


def fit_boundaries(labelled: LabelledGraph, cost: MergeCost, seed: int) -> Perceptron | None:
    """Learn, from the cheaper edges at every level, how likely the two sides are to differ."""
    rng, features, chances = np.random.default_rng([seed, 7]), [], []
    finest = labelled.accuracy().tma
    for level in labelled.levels(labelled.schedule(cost, 1.0)):
        graph, counts = level.graph, level.counts()
        if not len(graph.edges) or level.accuracy().tma < finest - 0.2:
            break
        known, costs = counts.sum(axis=1), cost(graph, level.schema)
        usable = (2 * known > graph.regions[:, SIZE])[graph.edges].all(axis=1)
        usable = np.flatnonzero(usable & (costs <= np.quantile(costs, 0.7)))
        drawn = rng.permutation(usable)[:_EXAMPLES_A_LEVEL]
        graph = graph._replace(edges=graph.edges[drawn], contacts=graph.contacts[drawn])
        shares, objects = counts / np.maximum(known, 1)[:, None], np.full(len(known), -1)
        regions, keys, pixels = level.main_objects()
        objects[regions] = np.where(2 * pixels > known[regions], keys, -1)
        a, b = graph.edges.T
        apart = (objects[a] != objects[b]) & (np.minimum(objects[a], objects[b]) >= 0)
        chances.append(np.maximum(np.abs(shares[a] - shares[b]).sum(axis=1) / 2, apart))
        features.append(cost.features(graph, level.schema).T)
    if sum(map(len, chances)) < _FEWEST_EXAMPLES:
        return None
    examples, odds = np.concatenate(features), np.concatenate(chances).astype(np.float32)
    mean, deviation = examples.mean(axis=0), examples.std(axis=0) + np.float32(0.1)
    examples, targets = (examples - mean) / deviation, np.stack([1 - odds, odds])

    def batch() -> tuple[np.ndarray, np.ndarray]:
        drawn = rng.integers(len(examples), size=(1, 1, 512))
        noise = 0.15 * rng.standard_normal((*drawn.shape, len(FEATURES)), np.float32)
        return examples[drawn] + noise, targets[:, drawn]

    network = Perceptron.random(len(FEATURES), 2, rng).fit(batch, 500)
    weights, bias = network.layers(network.weights)[0]
    weights /= deviation[:, None]
    bias -= (mean[:, None] * weights[0, 0]).sum(axis=0)
    return network


def weighted(cost: MergeCost, boundaries: Perceptron | None, weights: Weights) -> MergeCost:
    """Scale some exponents, and hand a share of the odds over to the boundary network."""
    factors = dict(zip(WEIGHTS, weights))
    share = factors.pop("boundaries") if boundaries else 0.0
    exponents = [
        usual if name in _AT_STAKE else usual * factors.get(name, 1) * (1 - share)
        for name, usual in USUAL_EXPONENTS.items()
    ]
    if boundaries and share:
        boundaries = replace(boundaries, weights=boundaries.weights.copy())
        boundaries.layers(boundaries.weights)[-1][0][:] *= share / np.log(2)
    return replace(cost, exponents=np.array(exponents), boundaries=boundaries if share else None)


def log_segments(labelled: LabelledGraph, cost: MergeCost, tmas: np.ndarray) -> float:
    """How few segments this cost leaves at some TMAs: the mean logarithm, over classes too."""
    reached, counts = [], []
    for level in labelled.levels(labelled.schedule(cost, 1.0)):
        accuracy = level.accuracy()
        reached.append(accuracy.tma - accuracy.objects_lost)
        counts.append(np.log(accuracy.segments + 1).mean())
        if reached[-1] < tmas.min():
            break
    return float(np.interp(-tmas, -np.minimum.accumulate(reached), counts).mean())


def telling_tmas(labelled: LabelledGraph) -> np.ndarray:
    accuracy = labelled.accuracy()
    return accuracy.tma - accuracy.objects_lost - _TMA_LOSSES


@dataclass(frozen=True)
class _Objective:
    labelled: LabelledGraph
    cost: MergeCost
    boundaries: Perceptron | None
    tmas: np.ndarray
    caution: float


def _assess(objective: _Objective, steps: Sequence[int]) -> float:
    weights = tuple(values[step] for values, step in zip(WEIGHTS.values(), steps))
    cost = weighted(objective.cost, objective.boundaries, weights)
    caution = objective.caution * sum(abs(step - 2) ** 1.5 for step in steps)
    return -log_segments(objective.labelled, cost, objective.tmas) - caution


def search_weights(
    labelled: LabelledGraph,
    cost: MergeCost,
    boundaries: Perceptron | None,
    context: TrainingContext,
    labelled_share: float,
) -> Weights:
    """The optimiser's choice. It starts some way up the hierarchy, where a trial is quick.

    The more of the reference is guessed, the more it takes to leave the usual weights.
    """
    tmas = telling_tmas(labelled)
    for start in labelled.levels(labelled.schedule(weighted(cost, boundaries, USUAL_WEIGHTS))):
        if len(start.graph.regions) <= _SEARCHED_REGIONS:
            break
    tmas = np.minimum(tmas, telling_tmas(start) + 0.01)
    caution = _CAUTION / max(labelled_share, 0.05)
    shared = context.executor.share(_Objective(start.compacted(), cost, boundaries, tmas, caution))
    scores: dict[tuple[int, ...], float] = {}

    def score_all(genotypes: Sequence[Sequence[float]]) -> list[float]:
        wanted = [tuple(min(int(5 * gene), 4) for gene in genotype) for genotype in genotypes]
        new = [steps for steps in dict.fromkeys(wanted) if steps not in scores]
        scores.update(zip(new, context.executor.map([Job(_assess, shared, one) for one in new])))
        return [scores[steps] for steps in wanted]

    score_all([[0.5] * len(WEIGHTS)])
    with progress("Tuning", context.budget.evaluations) as advance:
        search(context.optimiser, score_all, len(WEIGHTS), context.budget, context.seed, advance)
    best = max(scores, key=scores.__getitem__)
    return tuple(values[step] for values, step in zip(WEIGHTS.values(), best))
