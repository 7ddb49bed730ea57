"""How a format 1 model of auto segments: basins merge by a cost learned from the samples.

Two small networks make the cost. One classifies each region afresh as it grows; the other says
whether an edge is a boundary between objects. Regions merge in mutual pairs under a threshold that
rises round by round, which comes close to merging the cheapest pair first.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from scenesegs.engine.flooding import Flooding
from scenesegs.engine.plan import Layers, Plan
from scenesegs.errors import ScenesegsError
from scenesegs.evidence.base import Arrays, Evidence, PreparedBlock
from scenesegs.kernels import filters
from scenesegs.kernels.costs import mean_distances
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.merging import Merging
from scenesegs.kernels.regions import Channels, ColumnSchema
from scenesegs.methods.auto import Auto
from scenesegs.methods.base import size_stages
from scenesegs.methods.labeller import MEMBERSHIP_SCALE, MeanMembership
from scenesegs.methods.learned import Learned, Parameters, SceneStatistics
from scenesegs.model.legacy.auto_format1_kernels import (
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
from scenesegs.runtime.block import Block

GROWTH = 1.2  # of the threshold, each round
_CHUNK = 60_016  # no power of two, or the features would fight over the same cache lines


@dataclass(frozen=True)
class RegionClasses(Evidence):
    """Stands where the evidence would: format 1 classified regions as they grew, and no pixel."""

    name = "regions"
    learns_from_samples = False
    count: int

    @property
    def class_count(self) -> int:
        return self.count

    def memberships(self, pixels: PreparedBlock) -> np.ndarray:
        raise ScenesegsError(
            "This model of release 0.1.0 has no memberships of pixels. Train anew."
        )

    def arrays(self) -> Arrays:
        return {}

    @classmethod
    def from_arrays(cls, arrays: Arrays, class_count: int, band_count: int) -> Self:
        return cls(class_count)


def _users_evidence(learned: Learned) -> Evidence | None:
    return None if isinstance(learned.evidence, RegionClasses) else learned.evidence


def _mean_memberships(regions: np.ndarray, band_count: int, class_count: int) -> np.ndarray:
    return MeanMembership(SCALES * (band_count + 1), class_count, MEMBERSHIP_SCALE).means(regions)


def _context_layers(block: Block, median: int, learned: Learned) -> Layers:
    pixels = PreparedBlock(block, median)
    bands, valid = pixels.filtered, block.valid
    count, (low, high) = len(bands) + 1, learned.hierarchy["value_range"].tolist()
    planes = np.empty((SCALES * count, *valid.shape), np.uint16)
    for band, plane in zip(bands, planes):
        quantise(band, valid, low, FULL / (high - low), plane)
    relief = filters.gradient(planes[: count - 1], valid)
    quantise(relief, valid, 0.0, 1.0, planes[count - 1])
    box_means(planes[:count], valid, block.window.corner, planes[count:])
    channels = [Channels(planes)]
    if evidence := _users_evidence(learned):
        channels.append(Channels(evidence.memberships(pixels), MEMBERSHIP_SCALE))
    return Layers(block, relief, tuple(channels))


def network_in(arrays: Mapping[str, np.ndarray], name: str) -> Network | None:
    hidden, output = (arrays.get(f"{name}_{part}") for part in Network._fields)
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
        class_count = schema.channels - SCALES * (self.band_count + 1)
        return _mean_memberships(graph.regions, self.band_count, class_count).astype(np.float32)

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


class AutoFormat1(Auto):
    def plan(self, parameters: Parameters, learned: Learned, statistics: SceneStatistics) -> Plan:
        arrays, band_count = learned.hierarchy, statistics.band_count
        plain_threshold, first_threshold, trust = arrays["merging"].tolist()
        networks = network_in(arrays, "classes"), network_in(arrays, "boundaries")
        cost = LearnedCost(band_count, *networks, trust)
        stages = (
            first_round(band_count, plain_threshold),
            *threshold_schedule(cost, first_threshold, parameters["level"]),
        )
        given = learned.class_count if _users_evidence(learned) else 0
        return Plan(
            partial(_context_layers, median=parameters["median"], learned=learned),
            halo=parameters["median"] // 2 + 1 + HALO,
            schema=ColumnSchema(SCALES * (band_count + 1) + given, perimeter=True, contacts=2),
            start=Flooding(hmin=0.0, dynamics=0.0),
            stages=(*stages, *size_stages(parameters, cost)),
        )

    def can_map(self, learned: Learned) -> bool:
        return False

    def region_memberships(
        self, regions: np.ndarray, learned: Learned, band_count: int
    ) -> np.ndarray:
        if network := network_in(learned.hierarchy, "classes"):
            return network.predict(region_features(regions, band_count)).T
        if not _users_evidence(learned):  # the samples had a single class
            return np.ones((len(regions), 1))
        return _mean_memberships(regions, band_count, learned.class_count)

    def check_arrays(
        self, arrays: Mapping[str, np.ndarray], class_count: int, band_count: int
    ) -> None:
        classes, boundaries = network_in(arrays, "classes"), network_in(arrays, "boundaries")
        low, high = arrays["value_range"]
        if not (
            low < high
            and arrays["merging"].shape == (3,)
            and (classes is None or classes.fits(region_feature_count(band_count), class_count))
            and (boundaries is None or boundaries.fits(EDGE_FEATURES, 2))
        ):
            raise ValueError("its networks have the wrong size")
