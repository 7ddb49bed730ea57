"""The cost of joining two regions, and the threshold that rises over it level by level.

A cost is a base-2 logarithm: a weighted sum of the logarithms of an edge's features, plus the odds
that a network gives the edge of being a boundary. Sizes stop counting at a limit, so ground that is
uniform and surely one class joins however large it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from scenesegs.kernels.compile import kernel
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.merging import Merging, merge_round
from scenesegs.kernels.regions import SIZE, ColumnSchema
from scenesegs.kernels.watershed import STRENGTH_SCALE
from scenesegs.methods.auto.evidence import CERTAIN
from scenesegs.methods.auto.networks import Perceptron
from scenesegs.methods.auto.spectral import MEAN_STEP
from scenesegs.methods.auto.version1_kernels import take_logs

# Each feature's exponent before any tuning. Colour, step and roughness are in mean steps.
USUAL_EXPONENTS = {
    "ward": 1.2,  # m n / (m + n), of the two sizes
    "excess": -0.4,  # 1 + that over the size of a large object
    "size": 0.05,
    "contact": -0.36,  # the edge's length
    "perimeter": 0.22,  # the shorter of the two
    "colour": 1.35,  # the distance between the mean components
    "step": 1.1,  # the mean relief along the edge
    "roughness": -0.27,  # the mean relief inside, mostly of the smaller region
    "classes": 0.92,  # the distance between the mean memberships, and their doubt
    "rarity": 0.48,  # of the classes, mostly of the smaller region
    "doubt": 0.0,
    "other_roughness": 0.0,
}
FEATURES = list(USUAL_EXPONENTS)
HIGHEST_LEVEL = 100
LEVEL_STEP = 0.5  # the threshold doubles every two levels
_LARGE_OBJECT, _LARGEST_COUNTED = 1400.0, 65_536.0  # in pixels
_FIRST_SHARE = 0.2  # of the edges between basins: those under the threshold of level 0
_STAR_RATIO, _CHEAP_MARGIN = 3.0, 3.0
_CHUNK = 4104  # no power of two, or the features would fight over the same cache lines


def schema_for(component_count: int, class_count: int) -> ColumnSchema:
    return ColumnSchema(component_count + class_count + 1, perimeter=True, contacts=2)


@dataclass(frozen=True)
class MergeCost:
    component_count: int
    rarities: np.ndarray  # of each class: 1 for one that has an even share of the ground
    exponents: np.ndarray = field(default_factory=lambda: np.array([*USUAL_EXPONENTS.values()]))
    boundaries: Perceptron | None = None  # its second score, less its first, is added

    def _described(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        count = self.component_count
        described = np.empty((len(graph.regions), count + len(self.rarities) + 5), np.float32)
        rarities = self.rarities.astype(np.float32)
        _describe(graph.regions, count, rarities, schema.perimeter_column, described)
        return described

    def _features(self, described: np.ndarray, graph: Graph, edges: slice) -> np.ndarray:
        features = np.empty((len(FEATURES), len(graph.edges[edges])), np.float32)
        _gather(
            described, self.component_count, graph.edges[edges], graph.contacts[edges], features
        )
        _derive(features)
        take_logs(features)
        return features

    def features(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        """The logarithms (feature, edge)."""
        return self._features(self._described(graph, schema), graph, slice(None))

    def __call__(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        described, costs = self._described(graph, schema), np.empty(len(graph.edges))
        exponents, network = self.exponents.astype(np.float32), self.boundaries
        hidden, output = np.zeros((0, len(FEATURES) + 1), np.float32), np.zeros(0, np.float32)
        if network is not None:
            (weights, bias), (last, _) = network.layers(network.weights)
            hidden = np.ascontiguousarray(np.c_[weights[0, 0].T, bias])
            output = last[0, 0, :, 1] - last[0, 0, :, 0]
        for start in range(0, len(costs), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            _score(self._features(described, graph, chunk), exponents, hidden, output, costs[chunk])
        return costs


@kernel
def _describe(
    regions: np.ndarray, components: int, rarities: np.ndarray, perimeter: int, result: np.ndarray
) -> None:
    """The mean components and memberships; roughness, rarity, doubt, size and perimeter."""
    rest = np.uint32(components + len(rarities))
    for region in range(len(regions)):
        share = 1.0 / regions[region, SIZE]
        for index in range(components):
            result[region, index] = regions[region, 1 + index] * (share / MEAN_STEP)
        rarity = agreement = np.float32(0)
        for label in range(len(rarities)):
            place = np.uint32(components + label)
            membership = np.float32(regions[region, place + 1] * (share / CERTAIN))
            result[region, place] = membership
            rarity += membership * rarities[label]
            agreement += membership * membership
        result[region, rest] = regions[region, rest + 1] * (share / MEAN_STEP)
        result[region, rest + 1] = rarity
        result[region, rest + 2] = max(np.float32(1) - agreement, np.float32(0))
        result[region, rest + 3] = regions[region, SIZE]
        result[region, rest + 4] = regions[region, np.uint32(perimeter)]


@kernel
def _gather(
    described: np.ndarray,
    components: int,
    edges: np.ndarray,
    contacts: np.ndarray,
    result: np.ndarray,
) -> None:
    """What `_derive` needs. Gathering is slow and arithmetic is not, so the two are apart."""
    cells, width = described.reshape(-1), np.uint64(described.shape[1])
    first_class, rest = np.uint64(components), width - np.uint64(5)
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    for edge in range(len(edges)):
        a, b = np.uint32(edges[edge, 0]) * width, np.uint32(edges[edge, 1]) * width
        colour = classes = np.float32(0)
        for place in range(first_class):
            colour += np.square(cells[a + place] - cells[b + place])
        for place in range(first_class, rest):
            classes += np.square(cells[a + place] - cells[b + place])
        a, b = a + rest, b + rest
        size_a, size_b = cells[a + three], cells[b + three]
        result[0, edge], result[1, edge], result[3, edge] = size_a, size_b, contacts[edge, 0]
        result[4, edge], result[5, edge] = min(cells[a + four], cells[b + four]), colour
        result[6, edge], result[7, edge] = contacts[edge, 1], cells[a] * size_b + cells[b] * size_a
        result[8, edge] = classes
        result[9, edge] = cells[a + one] * size_b + cells[b + one] * size_a
        result[10, edge], result[11, edge] = cells[a + two] + cells[b + two], cells[a] + cells[b]


@kernel
def _derive(features: np.ndarray) -> None:
    """The FEATURES, in place. The small constants keep noise from counting."""
    f = np.float32
    for edge in range(features.shape[1]):
        size = features[0, edge] + features[1, edge]
        ward = min(features[0, edge] * features[1, edge] / size, f(_LARGEST_COUNTED / 4))
        step = features[6, edge] / (features[3, edge] * f(STRENGTH_SCALE))
        roughness, doubt = features[7, edge] / size, features[10, edge] * f(0.5)
        other_roughness = max(features[11, edge] - roughness, f(0))
        # An edge that stands out from both interiors may part two objects of one class.
        standing_out = max(step / (max(roughness, other_roughness) + f(0.3)) - f(1.5), f(0))
        features[0, edge], features[1, edge] = ward, f(1) + ward * f(1 / _LARGE_OBJECT)
        features[2, edge] = min(size, f(_LARGEST_COUNTED))
        features[3, edge] = min(features[3, edge], f(512))
        features[4, edge] = min(features[4, edge], f(2048))
        features[5, edge] = np.sqrt(features[5, edge]) + f(0.16)
        features[6, edge], features[7, edge] = step + f(0.03), roughness + f(0.1)
        features[8, edge] += f(4e-4) + f(0.03) * doubt + f(0.02) * standing_out
        features[9, edge] = features[9, edge] / size + f(0.01)
        features[10, edge], features[11, edge] = doubt + f(0.01), other_roughness + f(0.1)


@kernel
def _score(
    features: np.ndarray,
    exponents: np.ndarray,
    hidden: np.ndarray,
    output: np.ndarray,
    costs: np.ndarray,
) -> None:
    total, unit = np.empty(len(costs), np.float32), np.empty(len(costs), np.float32)
    _weigh(features, exponents, np.float32(0), total)
    for index in range(len(hidden)):
        _weigh(features, hidden[index], hidden[index, -1], unit)
        weight = output[index]
        for edge in range(len(costs)):
            total[edge] += weight * (unit[edge] if unit[edge] > 0 else np.float32(0))
    for edge in range(len(costs)):
        costs[edge] = total[edge]


@kernel
def _weigh(features: np.ndarray, weights: np.ndarray, bias: float, result: np.ndarray) -> None:
    for edge in range(len(result)):
        result[edge] = bias
    for first in range(0, len(features), 4):  # four at a time: fewer loads and stores of the total
        a, b, c, d = features[first], features[first + 1], features[first + 2], features[first + 3]
        wa, wb, wc, wd = weights[first], weights[first + 1], weights[first + 2], weights[first + 3]
        for edge in range(len(result)):
            result[edge] += (wa * a[edge] + wb * b[edge]) + (wc * c[edge] + wd * d[edge])


def first_threshold(costs: np.ndarray) -> float:
    return float(np.quantile(costs, _FIRST_SHARE)) if len(costs) else 0.0


def threshold_schedule(
    cost: MergeCost, first: float, level: float, step: float = LEVEL_STEP
) -> list[Merging]:
    """A round for each level. The last may be a part of a step."""
    thresholds = first + step * np.minimum(np.arange(np.ceil(level)) + 1, level)
    return [
        Merging(
            cost, threshold, True, most_rounds=1, star_ratio=_STAR_RATIO,
            cheap=threshold - _CHEAP_MARGIN,
        )
        for threshold in thresholds.tolist()
    ]  # fmt: skip


def hierarchy(
    graph: Graph, schema: ColumnSchema, cost: MergeCost, first: float, step: float = LEVEL_STEP
) -> Iterator[tuple[np.ndarray, Graph]]:
    """Each first region's group, and their graph: at level 0, and on until all has merged."""
    region_of = np.arange(len(graph.regions), dtype=np.int32)
    yield region_of, graph
    for stage in threshold_schedule(cost, first, HIGHEST_LEVEL, step):
        if not len(graph.edges):
            return
        _, groups, graph = merge_round(graph, stage, schema)
        region_of = groups.take(region_of)
        yield region_of, graph
