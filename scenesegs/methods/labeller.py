"""The labeller of a model: a region takes the class of its highest mean membership.

It is a stage of the merging, so one run makes a map. Stored models depend on the constants.
"""

from dataclasses import dataclass, replace

import numpy as np

from scenesegs.evidence.calibration import Calibration
from scenesegs.kernels.costs import mean_distances
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.learned_cost import FAINT_RISE, RIDGE_RATIO
from scenesegs.kernels.merging import Cost, Merging
from scenesegs.kernels.regions import SIZE, ColumnSchema
from scenesegs.kernels.watershed import STRENGTH_SCALE

MEMBERSHIP_SCALE = float(1 << 20)  # a membership of 1, where they are summed from floats

# A region's state. Both are negated, since states combine by their minimum and start at 0.
_CLASS, _CONFIDENCE = range(2)
_CONFIDENCE_SCALE = 1 << 20

_STEEP_RELIEF = 2.0  # in mean steps
_SPECK = 64  # pixels
_LARGE_OBJECT = 1 << 20  # pixels; two such stay apart, or one polygon could span a whole country


def classes_in(states: np.ndarray) -> np.ndarray:
    """Each region's class, from 0; or -1 if it has none yet."""
    return -1 - states[:, _CLASS]


def confidence_in(states: np.ndarray) -> np.ndarray:
    return -states[:, _CONFIDENCE] / _CONFIDENCE_SCALE


def class_and_confidence(
    states: np.ndarray, calibration: Calibration | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Here classes count from 1."""
    return classes_in(states) + 1, (calibration or Calibration()).confidence(confidence_in(states))


def set_states(states: np.ndarray, classes: np.ndarray, confidence: np.ndarray) -> None:
    """The reverse of `classes_in` and `confidence_in`."""
    states[:, _CLASS] = -1 - classes
    states[:, _CONFIDENCE] = -np.rint(confidence * _CONFIDENCE_SCALE)


def states_of(graph: Graph, schema: ColumnSchema) -> np.ndarray:
    return graph.regions[:, schema.columns["state"]]


@dataclass(frozen=True)
class MeanMembership:
    """Gives each region the class of its highest mean membership, unless it has one."""

    first_channel: int  # of the memberships
    class_count: int
    scale: float  # a membership of 1

    def widened(self, schema: ColumnSchema) -> ColumnSchema:
        return replace(schema, state=2)

    def sums(self, regions: np.ndarray) -> np.ndarray:
        first_column = 1 + self.first_channel
        return regions[:, first_column : first_column + self.class_count]

    def means(self, regions: np.ndarray) -> np.ndarray:
        """(region, class)."""
        return self.sums(regions) / (regions[:, [SIZE]] * self.scale)

    def apply(self, graph: Graph, schema: ColumnSchema) -> None:
        states, sums = states_of(graph, schema), self.sums(graph.regions)
        classes = classes_in(states)
        classes = np.where(classes >= 0, classes, sums.argmax(axis=1))
        means = sums[np.arange(len(sums)), classes] / (graph.regions[:, SIZE] * self.scale)
        set_states(states, classes, means)


@dataclass(frozen=True)
class WithinClass:
    """A cost that never joins two classes."""

    cost: Cost

    def __call__(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        classes = classes_in(states_of(graph, schema)).take(graph.edges)
        return np.where(classes[:, 0] == classes[:, 1], self.cost(graph, schema), np.inf)


def joining_of_classes(colours: range, relief_channel: int, scale: float) -> Merging:
    """Neighbours of one class join, the most alike first, unless a real edge parts them.

    The channels hold values times ``scale``, in which 1 is the scene's usual relief.
    """
    cost = WithinClass(_UnlessParted(colours, relief_channel, scale))
    # A region never joins a smaller one unasked, or a sliver on an edge would bridge its two sides.
    return Merging(cost, mutual=True, star_ratio=1.0)


@dataclass(frozen=True)
class _UnlessParted:
    """A real edge stands out from both interiors, or is a steep step between two colours."""

    colours: range
    relief_channel: int
    scale: float

    def __call__(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        sizes = graph.regions[:, SIZE]
        a, b = graph.edges.T
        length, strength = graph.contacts.T
        roughness = graph.regions[:, 1 + self.relief_channel] / (sizes * self.scale)
        relief = strength / (length * STRENGTH_SCALE)
        colour = mean_distances(graph, self.colours, self.scale)
        smaller = np.minimum(sizes[a], sizes[b])
        stands_out = relief > RIDGE_RATIO * np.maximum(roughness[a], roughness[b]) + FAINT_RISE
        is_step = (np.minimum(relief, 2 * colour) > _STEEP_RELIEF) & (smaller >= _SPECK)
        return np.where(stands_out | is_step | (smaller >= _LARGE_OBJECT), np.inf, colour)
