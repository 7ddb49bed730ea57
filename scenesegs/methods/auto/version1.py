"""How a version 1 model of auto segments: basins merge by a cost learned from the samples.

Two small networks make the cost. One classifies each region afresh as it grows; the other says
whether an edge is a boundary between objects. Regions merge in mutual pairs under a threshold that
rises round by round, which comes close to merging the cheapest pair first.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from scenesegs.kernels import filters
from scenesegs.kernels.costs import mean_distances
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.merging import Merging
from scenesegs.kernels.regions import Channels, ColumnSchema
from scenesegs.methods.auto.version1_kernels import (
    EDGE_FEATURES,
    FULL,
    HALO,
    SCALES,
    Network,
    box_means,
    describe_regions,
    edge_evidence,
    quantise,
    region_feature_count,
    region_features,
    weigh_plainly,
)
from scenesegs.methods.base import size_stages
from scenesegs.methods.memberships import MEMBERSHIP_SCALE, mean_memberships, memberships_of
from scenesegs.tiling.flooding import Flooding
from scenesegs.tiling.plan import Block, Layers, Plan
from scenesegs.tuning.tunable import Learned, Parameters, SceneStatistics

GROWTH = 1.2  # of the threshold, each round
HIGHEST_LEVEL = 100
_CHUNK = 60_016  # no power of two, or the features would fight over the same cache lines


def _context_layers(block: Block, median: int, learned: Learned) -> Layers:
    bands, valid = filters.median(block.bands, block.valid, median), block.valid
    count, (low, high) = len(bands) + 1, learned.arrays["value_range"].tolist()
    planes = np.empty((SCALES * count, *valid.shape), np.uint16)
    for band, plane in zip(bands, planes):
        quantise(band, valid, low, FULL / (high - low), plane)
    relief = filters.gradient(planes[: count - 1], valid)
    quantise(relief, valid, 0.0, 1.0, planes[count - 1])
    box_means(planes[:count], valid, block.window.corner, planes[count:])
    channels = [Channels(planes)]
    if learned.source != "samples":
        channels.append(Channels(memberships_of(block, bands, learned), MEMBERSHIP_SCALE))
    return Layers(block, relief, tuple(channels))


def network_in(learned: Learned, name: str) -> Network | None:
    hidden, output = (learned.arrays.get(f"{name}_{part}") for part in Network._fields)
    return None if hidden is None or output is None else Network(hidden, output)


@dataclass(frozen=True)
class LearnedCost:
    band_count: int
    classes: Network | None = None
    boundaries: Network | None = None
    trust: float = 0.0

    def _memberships(self, graph: Graph, schema: ColumnSchema, features: np.ndarray) -> np.ndarray:
        """(region, class): from the network, or else the means of the user's memberships."""
        if self.classes is not None:
            return np.ascontiguousarray(self.classes.predict(features).T)
        own = SCALES * (self.band_count + 1)
        return mean_memberships(graph.regions, own, schema.channels - own).astype(np.float32)

    def __call__(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        features = region_features(graph.regions, self.band_count)
        described = describe_regions(graph, schema, features)
        memberships, costs = self._memberships(graph, schema, features), np.empty(len(graph.edges))
        for start in range(0, len(costs), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            edges, contacts = graph.edges[chunk], graph.contacts[chunk]
            features, odds, size_weights = edge_evidence(described, memberships, edges, contacts)
            if self.boundaries is not None:
                odds = (1 - self.trust) * odds + self.trust * self.boundaries.predict(features)[1]
            costs[chunk] = size_weights * odds
        return costs


@dataclass(frozen=True)
class PlainCost:
    """Needs no network, so it is cheap enough for the first round, when regions are many."""

    band_count: int

    def __call__(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        costs = mean_distances(graph, range(self.band_count), 1.0)
        weigh_plainly(graph.regions, graph.edges, graph.contacts, costs)
        return costs


def first_round(band_count: int, threshold: float) -> Merging:
    return Merging(PlainCost(band_count), threshold, most_rounds=1)


def threshold_schedule(cost: LearnedCost, first_threshold: float, level: float) -> list[Merging]:
    """A round for each level. The last may be a part of a step."""
    stages, threshold = [], first_threshold
    for step in range(int(np.ceil(level))):
        threshold *= 1 + (GROWTH - 1) * min(level - step, 1)
        stages.append(Merging(cost, threshold, mutual=True, most_rounds=1))
    return stages


def plan(parameters: Parameters, learned: Learned, statistics: SceneStatistics) -> Plan:
    plain_threshold, first_threshold, trust = learned.arrays["merging"].tolist()
    networks = network_in(learned, "classes"), network_in(learned, "boundaries")
    cost = LearnedCost(statistics.band_count, *networks, trust)
    stages = (
        first_round(statistics.band_count, plain_threshold),
        *threshold_schedule(cost, first_threshold, parameters["level"]),
    )
    given = 0 if learned.source == "samples" else learned.class_count
    return Plan(
        partial(_context_layers, median=parameters["median"], learned=learned),
        parameters["median"] // 2 + 1 + HALO,
        ColumnSchema(SCALES * (statistics.band_count + 1) + given, perimeter=True, contacts=2),
        Flooding(0.0, 0.0),
        (*stages, *size_stages(parameters, cost)),
    )


def region_memberships(regions: np.ndarray, learned: Learned, band_count: int) -> np.ndarray:
    if network := network_in(learned, "classes"):
        return network.predict(region_features(regions, band_count)).T
    if learned.source == "samples":  # of a single class
        return np.ones((len(regions), 1))
    return mean_memberships(regions, SCALES * (band_count + 1), learned.class_count)


def check(learned: Learned, band_count: int) -> bool:
    classes, boundaries = network_in(learned, "classes"), network_in(learned, "boundaries")
    low, high = learned.arrays["value_range"]
    return (
        low < high
        and learned.arrays["merging"].shape == (3,)
        and (classes is None or classes.fits(region_feature_count(band_count), learned.class_count))
        and (boundaries is None or boundaries.fits(EDGE_FEATURES, 2))
    )
