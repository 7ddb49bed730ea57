"""The cost of joining two regions.

A cost is a base-2 logarithm: a weighted sum of the logarithms of an edge's features, plus the odds
that a network gives the edge of being a boundary. Size counts the less, the fainter the edge, and
not at all beyond a limit. So ground that is uniform and surely one class joins however large it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from scenesegs.kernels import learned_cost
from scenesegs.kernels.compile import unrolled
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.learned_cost import FEATURES, RIDGE_RATIO, Described
from scenesegs.kernels.regions import ColumnSchema
from scenesegs.kernels.watershed import STRENGTH_SCALE
from scenesegs.predictors.networks import Perceptron

# Each feature's exponent before any tuning, in the order of FEATURES.
USUAL_EXPONENTS = {
    "ward": 1.2,
    "excess": -0.4,
    "uniform": -0.4,
    "size": 0.05,
    "contact": -0.36,
    "perimeter": 0.22,
    "colour": 1.35,
    "step": 1.1,
    "roughness": -0.27,
    "classes": 0.92,
    "rarity": 0.35,
    "doubt": 0.0,
}
_CHUNK = 16_392  # edges at a time; with a power of two, the rows would share their cache lines

# Each of these alone makes an edge just visible. Stored models depend on them.
_VISIBLE_COLOUR, _VISIBLE_RISE, _VISIBLE_STEP = 0.35, 0.2, 1.2  # in mean steps
_VISIBLE_CLASSES = 0.5  # the squared distance between the mean memberships


@dataclass(frozen=True)
class MergeCost:
    component_count: int
    rarities: np.ndarray  # of each class: 1 for one that has an even share of the ground
    exponents: np.ndarray = field(default_factory=lambda: np.array([*USUAL_EXPONENTS.values()]))
    boundaries: Perceptron | None = None  # its second score, less its first, is added

    def __call__(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        costs = np.empty(len(graph.edges))
        weights = self.exponents.astype(np.float32), *self._boundary_layers()
        described = self._described(graph, schema)
        learned_cost.fill_costs(described, graph.edges, graph.contacts, weights, costs)
        return costs

    def features(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        """The logarithms (feature, edge)."""
        chunks = self._gathered(graph, schema)
        return np.hstack([learned_cost.edge_features(rows) for _, rows in chunks])

    def visibility(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        """How plainly each edge shows. Under 1, smooth ground of one colour lies across it."""
        result = np.empty(len(graph.edges))
        for chunk, rows in self._gathered(graph, schema):
            length, strength = rows[learned_cost.LENGTH], rows[learned_cost.STRENGTH]
            step = strength / (length * np.float32(STRENGTH_SCALE))
            rougher = np.maximum(rows[learned_cost.ROUGHNESS_A], rows[learned_cost.ROUGHNESS_B])
            rise = np.maximum(step - RIDGE_RATIO * rougher, 0)
            result[chunk] = (
                rows[learned_cost.COLOUR_SQUARED] / _VISIBLE_COLOUR**2
                + np.square(rise / _VISIBLE_RISE)
                + np.square(np.square(step / _VISIBLE_STEP))
                + rows[learned_cost.CLASSES_SQUARED] / _VISIBLE_CLASSES
            )
        return result

    def _boundary_layers(self) -> tuple[np.ndarray, np.ndarray]:
        """A row of weights for each hidden unit, with its bias last; and each unit's weight."""
        if self.boundaries is None:
            return np.zeros((0, len(FEATURES) + 1), np.float32), np.zeros(0, np.float32)
        (weights, bias), (scores, _) = self.boundaries.layers(self.boundaries.weights)
        hidden = np.ascontiguousarray(np.c_[weights[0, 0].T, bias])
        return hidden, scores[0, 0, :, 1] - scores[0, 0, :, 0]

    def _described(self, graph: Graph, schema: ColumnSchema) -> Described:
        count, rarities = self.component_count, self.rarities.astype(np.float32)
        width = count + len(rarities) + learned_cost.TRAIT_COUNT
        regions = np.empty((len(graph.regions), width), np.float32)
        learned_cost.describe(graph.regions, count, rarities, schema.perimeter_column, regions)
        return regions, unrolled(count), unrolled(len(rarities))

    def _gathered(self, graph: Graph, schema: ColumnSchema) -> Iterator[tuple[slice, np.ndarray]]:
        described = self._described(graph, schema)
        for start in range(0, max(len(graph.edges), 1), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            yield chunk, learned_cost.gather(*described, graph.edges[chunk], graph.contacts[chunk])
