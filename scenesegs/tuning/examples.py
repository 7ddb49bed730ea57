"""Examples for auto's networks: regions and edges, drawn at every level of growth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scenesegs.kernels import evidence
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.merging import Merging
from scenesegs.kernels.regions import SIZE
from scenesegs.tuning.climb import Ground, Rung

_EVERY = 2  # rounds
_SMALLEST_GRAPH = 40


class Examples(NamedTuple):
    features: np.ndarray  # (example, feature)
    labels: np.ndarray


def _rungs(grounds: Sequence[Ground], stages: Sequence[Merging]) -> list[list[Rung]]:
    """Every few rounds, each ground's regions, for as long as they are many."""
    levels: list[list[Rung]] = []
    for index, rungs in enumerate(zip(*(ground.climb(stages) for ground in grounds))):
        regions, pixels = np.sum(
            [(len(r.graph.regions), r.graph.regions[:, SIZE].sum()) for r in rungs], axis=0
        )
        if levels and (regions < _SMALLEST_GRAPH or pixels > 3000 * regions):
            break
        if index % _EVERY == 0:
            levels.append(list(rungs))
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
    grounds: Sequence[Ground],
    stages: Sequence[Merging],
    band_count: int,
    held_out: int,
    count: int,
    seed: int,
) -> Examples:
    """The regions of labelled pixels outside one fold, the same number for each class."""
    rng, levels = np.random.default_rng([seed, 3, held_out]), _rungs(grounds, stages)
    keys = [ground.keys for ground in grounds]
    teachable = np.concatenate([classes[folds != held_out] for folds, _, classes in keys])
    rows = [(folds != held_out) | ~np.isin(classes, teachable) for folds, _, classes in keys]
    features, labels = [], []
    for rungs in levels:
        counts = [ground.counts(rung, kept) for ground, rung, kept in zip(grounds, rungs, rows)]
        totals = np.maximum(sum(table.sum(axis=0) for table in counts), 1)
        drawn = _draw([table / totals for table in counts], count // len(levels), rng)
        for rung, (regions, classes) in zip(rungs, drawn):
            features.append(evidence.region_features(rung.graph.regions[regions], band_count).T)
            labels.append(classes)
    return Examples(np.concatenate(features), np.concatenate(labels))


def edge_examples(
    grounds: Sequence[Ground],
    stages: Sequence[Merging],
    band_count: int,
    held_out: int,
    count: int,
    seed: int,
) -> Examples:
    """Edges in one fold, labelled 1 as often as the two regions' classes differ.

    A sample's outline counts as a boundary, or sparse samples would show none at all.
    """
    rng, levels = np.random.default_rng([seed, 4, held_out]), _rungs(grounds, stages)
    totals = np.sum([one.counts(rung).sum(axis=0) for one, rung in zip(grounds, levels[0])], axis=0)
    rarity = np.minimum(totals.sum() / np.maximum(totals, 1) / np.count_nonzero(totals), 20)
    features, labels = [], []
    for rungs in levels:
        weights = [
            _edge_weights(ground, rung, held_out, rarity) for ground, rung in zip(grounds, rungs)
        ]
        for ground, (graph, _), (edges, differ) in zip(
            grounds, rungs, _draw(weights, count // len(levels), rng)
        ):
            drawn = Graph(graph.regions, graph.edges[edges], graph.contacts[edges])
            features.append(evidence.features_of_edges(drawn, ground.layout, band_count).T)
            labels.append(differ)
    return Examples(np.concatenate(features), np.concatenate(labels))


def _edge_weights(ground: Ground, rung: Rung, fold: int, rarity: np.ndarray) -> np.ndarray:
    """(edge, 2): its weight as an example of no boundary, and of a boundary."""
    sizes = rung.graph.regions[:, SIZE]
    shares = ground.counts(rung) / sizes[:, None]
    in_fold = ground.counts(rung, ground.keys[0] == fold).sum(axis=1) / sizes
    known = shares.sum(axis=1)
    a, b = rung.graph.edges.T
    differ = (((shares[a] - shares[b]) ** 2).sum(axis=1) + (known[a] - known[b]) ** 2) / 2
    # TMA weighs classes alike, so losing a rare class's pixels matters more.
    stake = (shares @ rarity + 1 - known)[np.where(sizes[a] < sizes[b], a, b)]
    return (
        np.c_[np.maximum(1 - differ, 0), differ * stake]
        * np.maximum(in_fold[a], in_fold[b])[:, None]
    )
