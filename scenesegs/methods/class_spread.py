"""How the published methods map: they label their finished segments, and join those that are alike.

The bands and the memberships are summed beside whatever the method itself sums.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from scenesegs.engine.plan import Layers, Plan
from scenesegs.evidence.base import Evidence, PreparedBlock
from scenesegs.kernels.costs import mean_distances
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.merging import Merging
from scenesegs.kernels.regions import Channels, ColumnSchema
from scenesegs.methods.labeller import (
    MEMBERSHIP_SCALE,
    MeanMembership,
    WithinClass,
    classes_in,
    states_of,
)
from scenesegs.methods.learned import Learned, SceneStatistics
from scenesegs.methods.tidying import dissolved_in, dissolving
from scenesegs.runtime.block import Block


def with_memberships(
    plan: Plan, evidence: Evidence, median: int, statistics: SceneStatistics
) -> Plan:
    """The same plan, with the bands and then the memberships as its last channels."""
    count = plan.schema.channels
    return replace(
        plan,
        layers=partial(_layers, plan.layers, count, evidence, median, statistics.scale),
        halo=max(plan.halo, median // 2, evidence.halo),
        schema=replace(plan.schema, channels=count + statistics.band_count + evidence.class_count),
    )


def _layers(
    layers_of: Callable[[Block], Layers],
    count: int,
    evidence: Evidence,
    median: int,
    scale: float,
    block: Block,
) -> Layers:
    layers, pixels = layers_of(block), PreparedBlock(block, median)
    starts = np.cumsum([0, *(len(channels.planes) for channels in layers.channels)])
    summed = [channels for channels, start in zip(layers.channels, starts) if start < count]
    memberships = Channels(evidence.memberships(pixels), MEMBERSHIP_SCALE)
    return layers._replace(channels=(*summed, Channels(pixels.filtered, scale), memberships))


def with_classes(plan: Plan, learned: Learned, statistics: SceneStatistics) -> Plan:
    """Of a plan whose last channels are the bands and the memberships.

    Neighbours of one class then join, unless they differ by more than its samples spread.
    """
    evidence = learned.required_evidence()
    first = plan.schema.channels - evidence.class_count
    labeller = MeanMembership(first, evidence.class_count, MEMBERSHIP_SCALE)
    bands = range(first - statistics.band_count, first)
    cost = WithinClass(_Excess(bands, statistics.scale, evidence.spreads()))
    joining = Merging(cost, threshold=np.nextafter(0, 1))  # an excess of 0 or less
    patches = dissolving(dissolved_in(learned.hierarchy, evidence.class_count))
    stages = *plan.stages, labeller, joining, *patches, labeller
    return replace(plan, schema=labeller.widened(plan.schema), stages=stages)


@dataclass(frozen=True)
class _Excess:
    """The distance between two regions' means, less the spread of the first one's class."""

    bands: range
    scale: float
    spreads: np.ndarray

    def __call__(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        classes = classes_in(states_of(graph, schema)).take(graph.edges[:, 0])
        return mean_distances(graph, self.bands, self.scale) - self.spreads[classes]
