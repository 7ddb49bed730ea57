"""Training auto: fitting its two networks, then choosing how far to merge."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from scenesegs.kernels.graph import Graph
from scenesegs.kernels.merging import Merging, merge_whole
from scenesegs.kernels.regions import SIZE, ColumnSchema
from scenesegs.methods.auto.version1 import (
    HIGHEST_LEVEL,
    LearnedCost,
    PlainCost,
    first_round,
    threshold_schedule,
)
from scenesegs.methods.auto.version1_kernels import Network, features_of_edges, region_features
from scenesegs.metrics.criteria import ratio
from scenesegs.metrics.overlaps import Pairs, concatenate
from scenesegs.metrics.score import Score, score_of
from scenesegs.tiling.executor import Job
from scenesegs.tiling.windows import inside_any
from scenesegs.tuning.context import TrainingContext
from scenesegs.tuning.fitness import Fitness
from scenesegs.tuning.folds import FOLDS, fold_of, square_size
from scenesegs.tuning.search import history_entry, outcome_of, training_record
from scenesegs.tuning.tunable import Fitted, Learned
from scenesegs.tuning.windows import TrainingWindow, WindowOverlaps

_FIRST_ROUND_SHARE = 0.3  # of the edges between basins
_MOST_TRUST = 0.75  # in the boundary network; the rest stays with colour and contact length


PARTS = 4
_FULLY_MAPPED = 0.8
_SCENE_GAP = 1 << 24  # rows: as if the scenes lay one under another


class Level(NamedTuple):
    graph: Graph
    region_of: np.ndarray  # for each of the rag's first regions


@dataclass(frozen=True)
class LabelledGraph:
    """An window's first regions, with their labelled pixels counted by fold, part and class."""

    graph: Graph
    schema: ColumnSchema
    labelled: Pairs  # of (region, (fold x PARTS + part) x class count + class)
    unlabelled: np.ndarray  # each region's pixels that lie around samples
    class_count: int

    def hierarchy(self, stages: Sequence[Merging]) -> Iterator[Level]:
        """The regions before the first stage, and after each."""
        state = Level(self.graph, np.arange(len(self.graph.regions), dtype=np.int32))
        yield state
        for stage in stages:
            groups, graph = merge_whole(state.graph, [stage], self.schema)
            state = Level(graph, groups.take(state.region_of))
            yield state

    @cached_property
    def keys(self) -> tuple[np.ndarray, ...]:
        """The fold, the part and the class of each row of `labelled`."""
        return np.unravel_index(self.labelled.second, (FOLDS, PARTS, self.class_count))

    def counts(self, state: Level, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """(region, class): the labelled pixels, of some rows or all."""
        cells = state.region_of[self.labelled.first[rows]] * self.class_count + self.keys[2][rows]
        shape = len(state.graph.regions), self.class_count
        return np.bincount(cells, self.labelled.pixels[rows], shape[0] * shape[1]).reshape(shape)


def labelled_graphs(
    windows: Sequence[TrainingWindow],
    labels: Sequence[np.ndarray],
    graphs: Sequence[Graph],
    schema: ColumnSchema,
    class_count: int,
) -> list[LabelledGraph]:
    """``labels`` gives each pixel of each window its region in that window's graph."""
    labelled = [window.classes >= 0 for window in windows]
    classes = np.concatenate(
        [window.classes[where] for window, where in zip(windows, labelled)]
    ).astype(np.int64)
    rows, columns = np.concatenate(
        [
            np.argwhere(where)
            + window.spec.bounds.shifted(window.spec.scene * _SCENE_GAP, 0).corner
            for window, where in zip(windows, labelled)
        ]
    ).T
    folds = fold_of(rows, columns, square_size(classes, rows, columns))
    keys = (folds * PARTS + _quarters(rows, columns)) * class_count + classes
    by_window = np.split(keys, np.cumsum([where.sum() for where in labelled]))
    rags = []
    for window, graph, own, where, own_keys in zip(windows, graphs, labels, labelled, by_window):
        around = np.bincount(own[_around_samples(window)], minlength=len(graph.regions))
        pairs = Pairs.of_labels(own[where], own_keys)
        rags.append(LabelledGraph(graph, schema, pairs, around, class_count))
    return rags


def _around_samples(window: TrainingWindow) -> np.ndarray:
    """The unlabelled pixels; but not those beyond a fully mapped core, whose edge cuts objects."""
    unlabelled = (window.classes < 0) & window.block.valid
    core = inside_any([window.spec.core], window.spec.bounds)
    is_mapped = (window.classes[core] >= 0).mean() > _FULLY_MAPPED
    return unlabelled & core if is_mapped and np.ptp(window.region_class) else unlabelled


def _quarters(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Split pixels at the median of their longer side, and then each half at that of the other."""
    longer, shorter = (rows, columns) if np.ptp(rows) > np.ptp(columns) else (columns, rows)
    upper = longer > np.median(longer)
    parts = 2 * upper.astype(np.int64)
    for half in (upper, ~upper):
        if half.any():
            parts[half] += shorter[half] > np.median(shorter[half])
    return parts


def median_cost(rags: Sequence[LabelledGraph], cost: LearnedCost) -> float:
    """Where the threshold_schedule of thresholds starts."""
    costs = np.concatenate([cost(rag.graph, rag.schema) for rag in rags])
    return float(np.median(costs)) if len(costs) else 1.0


def whole_schedule(rags: Sequence[LabelledGraph], cost: LearnedCost) -> list[Merging]:
    return threshold_schedule(cost, median_cost(rags, cost), HIGHEST_LEVEL)


_EVERY = 2  # rounds
_SMALLEST_GRAPH = 40


class Examples(NamedTuple):
    features: np.ndarray  # (example, feature)
    labels: np.ndarray


def _levels(rags: Sequence[LabelledGraph], stages: Sequence[Merging]) -> list[list[Level]]:
    """Every few rounds, each rag's regions, for as long as they are many."""
    levels: list[list[Level]] = []
    for index, states in enumerate(zip(*(rag.hierarchy(stages) for rag in rags))):
        regions, pixels = np.sum(
            [(len(r.graph.regions), r.graph.regions[:, SIZE].sum()) for r in states], axis=0
        )
        if levels and (regions < _SMALLEST_GRAPH or pixels > 3000 * regions):
            break
        if index % _EVERY == 0:
            levels.append(list(states))
    return levels


def _draw(
    weights: list[np.ndarray], count: int, rng: np.random.Generator
) -> list[tuple[np.ndarray, ...]]:
    """Rows and columns in each of some tables, drawn in proportion to the entries of all."""
    totals = np.array([table.sum() for table in weights])
    shares = (
        rng.multinomial(count, totals / totals.sum())
        if totals.any()
        else np.zeros(len(totals), int)
    )
    return [
        np.unravel_index(rng.choice(table.size, share, p=table.ravel() / total), table.shape)
        if share
        else (np.zeros(0, np.int64), np.zeros(0, np.int64))
        for table, total, share in zip(weights, totals, shares)
    ]


def region_examples(
    rags: Sequence[LabelledGraph],
    stages: Sequence[Merging],
    band_count: int,
    held_out: int,
    count: int,
    seed: int,
) -> Examples:
    """The regions of labelled pixels outside one fold, the same number for each class."""
    rng, levels = np.random.default_rng([seed, 3, held_out]), _levels(rags, stages)
    keys = [rag.keys for rag in rags]
    teachable = np.concatenate([classes[folds != held_out] for folds, _, classes in keys])
    rows = [(folds != held_out) | ~np.isin(classes, teachable) for folds, _, classes in keys]
    features, labels = [], []
    for states in levels:
        counts = [rag.counts(state, kept) for rag, state, kept in zip(rags, states, rows)]
        totals = np.maximum(sum(table.sum(axis=0) for table in counts), 1)
        drawn = _draw([table / totals for table in counts], count // len(levels), rng)
        for state, (regions, classes) in zip(states, drawn):
            features.append(region_features(state.graph.regions[regions], band_count).T)
            labels.append(classes)
    return Examples(np.concatenate(features), np.concatenate(labels))


def edge_examples(
    rags: Sequence[LabelledGraph],
    stages: Sequence[Merging],
    band_count: int,
    held_out: int,
    count: int,
    seed: int,
) -> Examples:
    """Edges in one fold, labelled 1 as often as the two regions' classes differ.

    A sample's outline counts as a boundary, or sparse samples would show none at all.
    """
    rng, levels = np.random.default_rng([seed, 4, held_out]), _levels(rags, stages)
    totals = np.sum([one.counts(state).sum(axis=0) for one, state in zip(rags, levels[0])], axis=0)
    rarity = np.minimum(totals.sum() / np.maximum(totals, 1) / np.count_nonzero(totals), 20)
    features, labels = [], []
    for states in levels:
        weights = [_edge_weights(rag, state, held_out, rarity) for rag, state in zip(rags, states)]
        for rag, (graph, _), (edges, differ) in zip(
            rags, states, _draw(weights, count // len(levels), rng)
        ):
            drawn = Graph(graph.regions, graph.edges[edges], graph.contacts[edges])
            features.append(features_of_edges(drawn, rag.schema, band_count).T)
            labels.append(differ)
    return Examples(np.concatenate(features), np.concatenate(labels))


def _edge_weights(rag: LabelledGraph, state: Level, fold: int, rarity: np.ndarray) -> np.ndarray:
    """(edge, 2): its weight as an example of no boundary, and of a boundary."""
    sizes = state.graph.regions[:, SIZE]
    shares = rag.counts(state) / sizes[:, None]
    in_fold = rag.counts(state, rag.keys[0] == fold).sum(axis=1) / sizes
    known = shares.sum(axis=1)
    a, b = state.graph.edges.T
    differ = (((shares[a] - shares[b]) ** 2).sum(axis=1) + (known[a] - known[b]) ** 2) / 2
    # TMA weighs classes alike, so losing a rare class's pixels matters more.
    size_weight = (shares @ rarity + 1 - known)[np.where(sizes[a] < sizes[b], a, b)]
    return (
        np.c_[np.maximum(1 - differ, 0), differ * size_weight]
        * np.maximum(in_fold[a], in_fold[b])[:, None]
    )


def fit_network(
    features: np.ndarray, labels: np.ndarray, class_count: int, units: int, noise: float, seed: int
) -> Network:
    """A one-member network, from features (example, feature) with ``noise`` deviations added."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier

    mean, deviation = features.mean(axis=0), features.std(axis=0) + 1e-3
    jitter = noise * np.random.default_rng(seed).standard_normal(features.shape, np.float32)
    hidden = np.zeros((features.shape[1] + 1, units))
    output = np.zeros((units + 1, class_count))
    output[-1] = -20  # for the classes that the examples lack
    present = np.unique(labels)
    if len(present) == 1:
        output[-1, present] = 0
    else:
        learner = MLPClassifier(
            (units,), alpha=3e-3, batch_size=min(256, len(labels)), learning_rate_init=3e-3,
            max_iter=8, random_state=seed,
        )  # fmt: skip
        warnings.filterwarnings(
            "ignore", category=ConvergenceWarning, module=MLPClassifier.__module__
        )
        learner.fit((features - mean) / deviation + jitter, labels)
        weights = learner.coefs_[0] / deviation[:, None]
        hidden[:-1], hidden[-1] = weights, learner.intercepts_[0] - mean @ weights
        last = np.r_[learner.coefs_[1], learner.intercepts_[1][None]]
        output[:, present] = np.c_[np.zeros_like(last), last] if len(present) == 2 else last
    return Network(hidden[None].astype(np.float32), output[None].astype(np.float32))


def ensemble(members: list[Network]) -> Network:
    return Network(*map(np.concatenate, zip(*members)))


_JUDGED_LEVEL = 4
_CHANCE_AUC, _SURE_AUC = (
    0.62,
    0.72,
)  # what the network reaches on arbitrary outlines, and on true ones
_RARE, _LEAST_RECALL, _FEW_PIXELS = 0.002, 2 / 3, 500


def boundary_weight(rags: Sequence[LabelledGraph], cost: LearnedCost, boundaries: Network) -> float:
    """From 0 to 1: how far the samples' outlines follow real boundaries.

    Some people trace whole objects, and others draw boxes inside them. Only for the first can the
    boundary network tell an outline from an edge inside a sample.
    """
    from sklearn.metrics import roc_auc_score

    odds, on_outline, stages = [], [], whole_schedule(rags, cost)[:_JUDGED_LEVEL]
    for rag in rags:
        *_, state = rag.hierarchy(stages)
        graph, counts = state.graph, rag.counts(state)
        a, b = np.c_[counts, graph.regions[:, SIZE] - counts.sum(axis=1)].argmax(axis=1)[
            graph.edges.T
        ]
        known = np.minimum(a, b) < rag.class_count
        features = features_of_edges(graph.keep_edges(known), rag.schema, cost.band_count)
        odds.append(boundaries.predict(features)[1])
        on_outline.append((a != b)[known])
    truth = np.concatenate(on_outline)
    if truth.all() or not truth.any():
        return 0.0
    return float(
        np.interp(roc_auc_score(truth, np.concatenate(odds)), (_CHANCE_AUC, _SURE_AUC), (0, 1))
    )


def held_out_tallies(
    rags: Sequence[LabelledGraph],
    cost: LearnedCost,
    stages: Sequence[Merging],
    fold: int,
    weight: float,
) -> np.ndarray:
    """(level, part, class, wrong or right): a fold's pixels, merged by a cost that never saw them.

    Unlabelled pixels vote too, or a segment could leak far out of a sample at no cost. Around
    traced objects they vote against every class; around boxes, half for the one that they resemble.
    """
    class_count = rags[0].class_count
    tallies = np.zeros((len(stages) + 1, PARTS * class_count * 2))
    for rag in rags:
        folds, parts, classes = rag.keys
        own, guesses = folds == fold, _unlabelled_votes(rag, cost, weight)
        regions, pixels = rag.labelled.first[own], rag.labelled.pixels[own]
        for level, state in enumerate(rag.hierarchy(stages)):
            votes = np.stack([np.bincount(state.region_of, column) for column in guesses.T], axis=1)
            votes[:, :-1] += rag.counts(state)
            right = votes.argmax(axis=1)[state.region_of[regions]] == classes[own]
            cells = (parts[own] * class_count + classes[own]) * 2 + right
            tallies[level] += np.bincount(cells, pixels, tallies.shape[1])
    return tallies.reshape(-1, PARTS, class_count, 2)


def _unlabelled_votes(rag: LabelledGraph, cost: LearnedCost, weight: float) -> np.ndarray:
    regions = rag.graph.regions
    votes = np.zeros((len(regions), rag.class_count + 1))
    votes[:, -1] = (1 + weight) / 2
    if cost.classes is not None:
        features = region_features(regions, cost.band_count)
        votes[:, :-1] = cost.classes.predict(features).T * (1 - weight) / 2
    else:  # the user's classes need not be the samples': guess those that the region holds
        counts = rag.counts(next(rag.hierarchy(())))
        votes[:, :-1] = ratio(counts, counts.sum(axis=1, keepdims=True), 0.0) * (1 - weight) / 2
    return votes * rag.unlabelled[:, None]


def expected_tma(tallies: np.ndarray) -> np.ndarray:
    """The lower of the pooled TMA and the mean over the four parts, each with its own classes.

    New ground has its own balance of classes, in which the rare ones fare worse. So does each part.
    """
    right, pixels = tallies[..., 1], tallies[0].sum(axis=2)
    # Samples that even the first regions mostly miss are slivers, and say nothing of merging.
    telling = (right[0] >= _LEAST_RECALL * pixels) & (pixels > 0)
    if telling.any():
        right, pixels = right * telling, pixels * telling
    totals = pixels.sum(axis=0)
    class_weights = totals / (totals + _FEW_PIXELS)  # a class that is barely labelled counts less
    weights = (pixels > _RARE * pixels.sum(axis=1, keepdims=True)) * class_weights
    parts = weights.any(axis=1)
    by_part = (right / np.maximum(pixels, 1) * weights).sum(axis=2)[:, parts] / weights[parts].sum(
        axis=1
    )
    pooled = np.average(right.sum(axis=1) / np.maximum(totals, 1), axis=1, weights=class_weights)
    return np.minimum(by_part.mean(axis=1), pooled)


def learn_auto(context: TrainingContext) -> Fitted:
    windows, method, class_count = (
        context.windows(),
        context.method,
        len(context.training_set.classes),
    )
    statistics = context.statistics(windows)
    learned, held_out, square = Learned(class_count), [Learned(class_count)], 1
    if context.classifier is not None or context.training_set.scenes[0].pixels.memberships:
        learned, held_out, square = context.pixel_memberships()
    arrays = {"value_range": _value_range(windows), "merging": np.zeros(3)}
    plans = [
        method.plan(context.fixed, replace(one, arrays=arrays), statistics[0]) for one in held_out
    ]
    labels, cached, overlaps = zip(*context.cache_graphs(windows, [plans] * len(windows), square))

    band_count, schema = statistics[0].band_count, plans[0].schema
    basins = [own.run(replace(plans[0], stages=()))[1] for own in cached]
    plain_costs = np.concatenate([PlainCost(band_count)(graph, schema) for graph in basins])
    plain_threshold = (
        float(np.quantile(plain_costs, _FIRST_ROUND_SHARE)) if len(plain_costs) else 0.0
    )
    initial = replace(plans[0], stages=(first_round(band_count, plain_threshold),))
    groups, graphs = zip(*(own.run(initial) for own in cached))
    labels = tuple(own[pixels] for own, pixels in zip(groups, labels))
    rags = labelled_graphs(windows, labels, graphs, schema, class_count)

    with threadpool_limits(1):
        cost, first_threshold, expected = _learn_cost(context, rags, band_count, learned)
    scores = _scores(
        rags, groups, overlaps, threshold_schedule(cost, first_threshold, HIGHEST_LEVEL)
    )
    expected = np.minimum(expected[: len(scores)], [score["tma"] for score in scores])
    goal = context.goal.with_floor(float(expected.max()))
    outcomes = [outcome_of(score, goal) for score in scores]
    parameters = dict(context.fixed)
    if "level" in context.genes:
        parameters["level"] = float(_best_level(goal, expected, [one["score"] for one in outcomes]))

    arrays["merging"] = np.array([plain_threshold, first_threshold, cost.trust])
    for name, network in (("classes", cost.classes), ("boundaries", cost.boundaries)):
        if network is not None:
            arrays |= {f"{name}_{part}": weights for part, weights in network._asdict().items()}
    learned = replace(learned, arrays=arrays)
    plan = method.plan(parameters, learned, statistics[0])
    tables = [own.table(graph.run(plan)[0]) for own, graph in zip(overlaps, cached)]
    history = [
        history_entry(level, {"level": level}, ["level"], one) for level, one in enumerate(outcomes)
    ]
    record = training_record(goal, outcome_of(score_of(concatenate(tables)), goal), history)
    record["expected_tma"] = float(
        np.interp(parameters["level"], np.arange(len(expected)), expected)
    )
    return Fitted(parameters, learned, record, windows)


def _value_range(windows: Sequence[TrainingWindow]) -> np.ndarray:
    """From black, or a little under the darkest values if those are negative, to bright."""
    values = np.concatenate(
        [window.block.bands[:, window.block.valid].ravel()[::7] for window in windows]
    )
    darkest, bright = np.quantile(values.astype(np.float64), [0.001, 0.99])
    span = bright - darkest
    low = 0.0 if 0 <= darkest <= 2 * span else darkest - 0.1 * span
    return np.array([low, bright if bright > low else low + max(abs(low), 1)])


def _learn_cost(
    context: TrainingContext, rags: Sequence[LabelledGraph], band_count: int, learned: Learned
) -> tuple[LearnedCost, float, np.ndarray]:
    """The cost, its first threshold, and the TMA to expect of each level."""
    executor, shared, seed = context.executor, context.executor.share(rags), context.seed
    cost = LearnedCost(band_count)
    fold_costs = [cost] * FOLDS  # each knows nothing of its own fold's classes
    if learned.source == "samples" and learned.class_count > 1:
        jobs = [Job(_fit_classes, shared, cost, fold, seed) for fold in range(FOLDS)]
        members = executor.map(jobs, "Learning classes")
        fold_costs = [replace(cost, classes=member) for member in members]
        cost = replace(cost, classes=ensemble(members))

    jobs = [Job(_edge_examples, shared, own, fold, seed) for fold, own in enumerate(fold_costs)]
    examples = Examples(*map(np.concatenate, zip(*executor.map(jobs, "Learning boundaries"))))
    weight = 0.0
    if len(examples.labels):
        boundaries = fit_network(*examples, class_count=2, units=16, noise=0.0, seed=seed)
        weight = boundary_weight(rags, cost, boundaries)
        if weight:
            trust = _MOST_TRUST * weight
            cost, *fold_costs = (
                replace(one, boundaries=boundaries, trust=trust) for one in (cost, *fold_costs)
            )

    first = median_cost(rags, cost)
    jobs = [
        Job(
            held_out_tallies,
            shared,
            own,
            threshold_schedule(own, first, HIGHEST_LEVEL),
            fold,
            weight,
        )
        for fold, own in enumerate(fold_costs)
    ]
    return cost, first, expected_tma(np.sum(executor.map(jobs, "Cross-validating"), axis=0))


def _fit_classes(rags: Sequence[LabelledGraph], cost: LearnedCost, fold: int, seed: int) -> Network:
    examples = region_examples(
        rags, whole_schedule(rags, cost), cost.band_count, fold, 30_000, seed
    )
    with threadpool_limits(1):  # so that a worker's core count cannot change the sums
        return fit_network(*examples, rags[0].class_count, 32, 0.3, (seed + fold) % 2**32)


def _edge_examples(
    rags: Sequence[LabelledGraph], cost: LearnedCost, fold: int, seed: int
) -> Examples:
    return edge_examples(rags, whole_schedule(rags, cost), cost.band_count, fold, 20_000, seed)


def _scores(
    rags: Sequence[LabelledGraph],
    groups: Sequence[np.ndarray],
    overlaps: Sequence[WindowOverlaps],
    stages: Sequence[Merging],
) -> list[Score]:
    """The score at each level, until all has merged."""
    scores = []
    for states in zip(*(rag.hierarchy(stages) for rag in rags)):
        tables = [
            own.table(state.region_of.take(first))
            for own, first, state in zip(overlaps, groups, states)
        ]
        scores.append(score_of(concatenate(tables)))
        if not any(len(state.graph.edges) for state in states):
            break
    return scores


def _best_level(goal: Fitness, expected: np.ndarray, fitnesses: list[float]) -> int:
    if goal.name != "tma+ov" or goal.min_tma is None:
        return int(np.nan_to_num(fitnesses, nan=-np.inf).argmax())
    peak = int(expected.argmax())
    return peak + max(int(np.argmax(np.append(expected[peak:], 0) < goal.min_tma)) - 1, 0)
