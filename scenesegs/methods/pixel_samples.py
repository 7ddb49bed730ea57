"""Mapping by the labelled pixels that a model keeps, for methods with no classifier of their own.

Keeping them costs next to nothing in training. A segment takes the class of its highest mean
5-nearest-neighbour membership.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from scenesegs.kernels import filters
from scenesegs.kernels.costs import mean_distances
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.merging import Merging
from scenesegs.kernels.regions import Channels, ColumnSchema
from scenesegs.methods.class_merging import CLASS, AssignClasses, WithinClass
from scenesegs.methods.memberships import MEMBERSHIP_SCALE, memberships_of
from scenesegs.tiling.plan import Block, Layers, Plan
from scenesegs.tuning.tunable import Learned, SceneStatistics

MEDIAN = 3  # of the pixels that are kept, and of those that they classify


def with_memberships(plan: Plan, learned: Learned, statistics: SceneStatistics) -> Plan:
    """The same plan, with the bands and then the memberships as its last channels."""
    count = plan.schema.channels
    return replace(
        plan,
        layers=partial(_layers, plan.layers, count, learned, statistics.scale),
        halo=max(plan.halo, MEDIAN // 2),
        schema=replace(plan.schema, channels=count + statistics.band_count + learned.class_count),
    )


def _layers(
    layers_of: Callable[[Block], Layers], count: int, learned: Learned, scale: float, block: Block
) -> Layers:
    layers, bands = layers_of(block), filters.median(block.bands, block.valid, MEDIAN)
    starts = np.cumsum([0, *(len(one.planes) for one in layers.channels)])
    summed = [one for one, start in zip(layers.channels, starts) if start < count]
    memberships = Channels(memberships_of(block, bands, learned), MEMBERSHIP_SCALE)
    return layers._replace(channels=(*summed, Channels(bands, scale), memberships))


def with_classes(plan: Plan, learned: Learned, statistics: SceneStatistics) -> Plan:
    """Of a plan whose last channels are the bands and the memberships.

    Neighbours of one class then join, unless they differ by more than its samples spread.
    """
    first = plan.schema.channels - learned.class_count
    classes = AssignClasses(1 + first, learned.class_count, MEMBERSHIP_SCALE)
    samples, labels = learned.arrays["samples"].astype(float), learned.arrays["sample_classes"]
    spreads = [
        np.sqrt(samples[labels == label].var(axis=0).sum()) if label in labels else 0.0
        for label in range(learned.class_count)
    ]
    cost = _Excess(range(first - statistics.band_count, first), statistics.scale, np.array(spreads))
    stages = *plan.stages, classes, Merging(WithinClass(cost), np.nextafter(0, 1)), classes
    return replace(plan, schema=classes.widened(plan.schema), stages=stages)


@dataclass(frozen=True)
class _Excess:
    """The distance between two regions' means, less the spread of the first one's class."""

    bands: range
    scale: float
    spreads: np.ndarray

    def __call__(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        labels = -1 - graph.regions[graph.edges[:, 0], schema.columns["state"].start + CLASS]
        return mean_distances(graph, self.bands, self.scale) - self.spreads[labels]
