"""The cost of joining two regions.

A cost is a base-2 logarithm: a weighted sum of the logarithms of an edge's features, plus the odds
that a network gives the edge of being a boundary. Size counts the less, the fainter the edge, and
not at all beyond a limit. So ground that is uniform and surely one class joins however large it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from scenesegs.kernels.compile import kernel, unrolled
from scenesegs.kernels.costs import take_logs
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.regions import SIZE, ColumnSchema
from scenesegs.kernels.watershed import STRENGTH_SCALE
from scenesegs.methods.auto.evidence import CERTAIN
from scenesegs.methods.auto.networks import Perceptron
from scenesegs.methods.auto.spectral import MEAN_STEP

# Each feature's exponent before any tuning. Colour, step and roughness are in mean steps.
USUAL_EXPONENTS = {
    "ward": 1.2,  # m n / (m + n), of the two sizes
    "excess": -0.4,  # 1 + that over the size of a large object
    "uniform": -0.4,  # 1 + that over a size that is the smaller, the less the edge can be seen
    "size": 0.05,
    "contact": -0.36,  # the edge's length
    "perimeter": 0.22,  # the shorter of the two
    "colour": 1.35,  # the distance between the mean components
    "step": 1.1,  # the mean relief along the edge
    "roughness": -0.27,  # the mean relief inside, mostly of the smaller region
    "classes": 0.92,  # the distance between the mean memberships, and their doubt
    "rarity": 0.35,  # of the classes, mostly of the smaller region
    "doubt": 0.0,
}
FEATURES = list(USUAL_EXPONENTS)
_FEATURE_COUNT = len(FEATURES)
_UNIFORM_PATCH, _LARGE_OBJECT, _LARGEST_COUNTED = 150.0, 1400.0, 65_536.0  # in pixels
# Edges at a time: in a kernel, what fits in the nearest cache; and in NumPy. Neither is a power of
# two, or the features would fight over the same cache lines.
_KERNEL_CHUNK, _NUMPY_CHUNK = 520, 16_392

_Described = tuple[np.ndarray, tuple[int, ...], tuple[int, ...]]  # `_gather`'s first arguments


def schema_for(component_count: int, class_count: int) -> ColumnSchema:
    return ColumnSchema(component_count + class_count + 1, perimeter=True, contacts=2)


@dataclass(frozen=True)
class MergeCost:
    component_count: int
    rarities: np.ndarray  # of each class: 1 for one that has an even share of the ground
    exponents: np.ndarray = field(default_factory=lambda: np.array([*USUAL_EXPONENTS.values()]))
    boundaries: Perceptron | None = None  # its second score, less its first, is added

    def _described(self, graph: Graph, schema: ColumnSchema) -> _Described:
        count, rarities = self.component_count, self.rarities.astype(np.float32)
        regions = np.empty((len(graph.regions), count + len(rarities) + 5), np.float32)
        _describe(graph.regions, count, rarities, schema.perimeter_column, regions)
        return regions, unrolled(count), unrolled(len(rarities))

    def _gathered(self, graph: Graph, schema: ColumnSchema) -> Iterator[tuple[slice, np.ndarray]]:
        """Many edges at a time, with what `_gather` finds of them."""
        described = self._described(graph, schema)
        for start in range(0, max(len(graph.edges), 1), _NUMPY_CHUNK):
            chunk = slice(start, start + _NUMPY_CHUNK)
            yield chunk, _gather(*described, graph.edges[chunk], graph.contacts[chunk])

    def features(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        """The logarithms (feature, edge)."""
        return np.hstack([_log_features(rows) for _, rows in self._gathered(graph, schema)])

    def __call__(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        costs, exponents = np.empty(len(graph.edges)), self.exponents.astype(np.float32)
        hidden, output = np.zeros((0, len(FEATURES) + 1), np.float32), np.zeros(0, np.float32)
        if self.boundaries is not None:
            (weights, bias), (last, _) = self.boundaries.layers(self.boundaries.weights)
            hidden = np.ascontiguousarray(np.c_[weights[0, 0].T, bias])
            output = last[0, 0, :, 1] - last[0, 0, :, 0]
        described = self._described(graph, schema)
        _fill_costs(described, graph.edges, graph.contacts, (exponents, hidden, output), costs)
        return costs

    def visibility(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        """How plainly each edge shows. Under 1, smooth ground of one colour lies across it."""
        result = np.empty(len(graph.edges))
        for chunk, rows in self._gathered(graph, schema):
            _, _, rough_a, rough_b, contact, _, colour_squared, strength, _, classes, _, _ = rows
            step = strength / (contact * np.float32(STRENGTH_SCALE))
            rise = np.maximum(step - 1.5 * np.maximum(rough_a, rough_b), 0)
            texture = np.square(np.square(step / 1.2))
            result[chunk] = colour_squared / 0.35**2 + np.square(rise / 0.2) + texture + 2 * classes
        return result


@kernel
def _fill_costs(
    described: _Described,
    edges: np.ndarray,
    contacts: np.ndarray,
    weights: tuple[np.ndarray, np.ndarray, np.ndarray],
    costs: np.ndarray,
) -> None:
    """All chunks in one call: a thread that comes back to Python for each waits for the GIL."""
    for start in range(0, len(edges), _KERNEL_CHUNK):
        chunk = slice(start, start + _KERNEL_CHUNK)
        rows = _gather(*described, edges[chunk], contacts[chunk])
        _score(_log_features(rows), *weights, costs[chunk])


@kernel
def _log_features(rows: np.ndarray) -> np.ndarray:
    _derive(rows)
    take_logs(rows)
    return rows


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
    components: tuple[int, ...],
    labels: tuple[int, ...],
    edges: np.ndarray,
    contacts: np.ndarray,
) -> np.ndarray:
    """What `_derive` needs. Gathering is slow and arithmetic is not, so the two are apart."""
    result = np.empty((_FEATURE_COUNT, len(edges)), np.float32)
    cells, width = described.reshape(-1), np.uint64(described.shape[1])
    first_class, rest = np.uint64(len(components)), np.uint64(len(components) + len(labels))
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
        result[0, edge], result[1, edge] = size_a, size_b
        result[2, edge], result[3, edge] = cells[a], cells[b]
        result[4, edge], result[5, edge] = contacts[edge, 0], min(cells[a + four], cells[b + four])
        result[6, edge], result[7, edge], result[9, edge] = colour, contacts[edge, 1], classes
        result[10, edge] = cells[a + one] * size_b + cells[b + one] * size_a
        result[11, edge] = cells[a + two] + cells[b + two]
    return result


@kernel
def _derive(rows: np.ndarray) -> None:
    """The FEATURES, in place. The small constants keep noise from counting."""
    f = np.float32
    for edge in range(rows.shape[1]):
        size_a, size_b, size = rows[0, edge], rows[1, edge], rows[0, edge] + rows[1, edge]
        rough_a, rough_b, rougher = rows[2, edge], rows[3, edge], max(rows[2, edge], rows[3, edge])
        contact, colour = rows[4, edge], np.sqrt(rows[6, edge])
        step = rows[7, edge] / (contact * f(STRENGTH_SCALE))
        ward = min(size_a * size_b / size, f(_LARGEST_COUNTED / 4))
        classes, doubt = rows[9, edge], rows[11, edge] * f(0.5)
        # An edge that stands out from both interiors may part two objects of one class.
        rise = max(step - f(1.5) * rougher, f(0))
        standing_out = max(rise - f(0.45), f(0)) / (rougher + f(0.3))
        seen = np.square(colour / (f(0.4) + f(0.3) * rougher)) + np.square(rise * f(2.5))
        seen = min(f(1) + seen + f(5) * classes, f(1000))
        rows[0, edge], rows[1, edge] = ward, f(1) + ward * f(1 / _LARGE_OBJECT)
        rows[2, edge] = f(1) + ward / (f(_UNIFORM_PATCH) * seen * seen * seen)
        rows[3, edge] = min(size, f(_LARGEST_COUNTED))
        rows[4, edge], rows[5, edge] = min(contact, f(512)), min(rows[5, edge], f(2048))
        rows[6, edge], rows[7, edge] = colour + f(0.16), step + f(0.03)
        rows[8, edge] = (rough_a * size_b + rough_b * size_a) / size + f(0.1)
        rows[9, edge] = classes + f(4e-4) + f(0.03) * doubt + f(0.02) * standing_out
        rows[10, edge], rows[11, edge] = rows[10, edge] / size + f(0.01), doubt + f(0.01)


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
