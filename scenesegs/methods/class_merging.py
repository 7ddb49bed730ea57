"""The stages that give regions a class while they merge, so that one run makes a map."""

from dataclasses import dataclass, replace

import numpy as np

from scenesegs.kernels.costs import mean_distances
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.merging import Cost, Merging
from scenesegs.kernels.regions import SIZE, ColumnSchema
from scenesegs.kernels.watershed import STRENGTH_SCALE

CLASS, CONFIDENCE = range(2)  # a region's state: both negated, since states combine by minimum
CONFIDENCE_SCALE = 1 << 20
_RIDGE_RATIO, _FAINT_RELIEF = 1.5, 0.45  # basins part on ridges, even those of mere texture
_STEEP_RELIEF, _SPECK = 2.0, 64  # the latter in pixels
_LARGE_OBJECT = 1 << 20  # pixels; two such stay apart, or one polygon could span a whole country


@dataclass(frozen=True)
class AssignClasses:
    """Give each region the class of its highest mean membership, unless it has one."""

    first_column: int  # of the memberships' sums
    class_count: int
    scale: float  # a membership of 1

    def widened(self, schema: ColumnSchema) -> ColumnSchema:
        return replace(schema, state=2)

    def apply(self, graph: Graph, schema: ColumnSchema) -> None:
        states = graph.regions[:, schema.columns["state"]]
        sums = graph.regions[:, self.first_column : self.first_column + self.class_count]
        classes = np.where(states[:, CLASS] < 0, -1 - states[:, CLASS], sums.argmax(axis=1))
        means = sums[np.arange(len(sums)), classes] / (graph.regions[:, SIZE] * self.scale)
        states[:, CLASS], states[:, CONFIDENCE] = -1 - classes, -np.rint(means * CONFIDENCE_SCALE)


@dataclass(frozen=True)
class WithinClass:
    """A cost that never joins two classes."""

    cost: Cost

    def __call__(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        classes = graph.regions[:, schema.columns["state"].start + CLASS].take(graph.edges)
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
        sizes, (a, b) = graph.regions[:, SIZE], graph.edges.T
        roughness = graph.regions[:, 1 + self.relief_channel] / (sizes * self.scale)
        relief = graph.contacts[:, 1] / (graph.contacts[:, 0] * STRENGTH_SCALE)
        colour, smaller = (
            mean_distances(graph, self.colours, self.scale),
            np.minimum(sizes[a], sizes[b]),
        )
        stands_out = relief > _RIDGE_RATIO * np.maximum(roughness[a], roughness[b]) + _FAINT_RELIEF
        is_step = (np.minimum(relief, 2 * colour) > _STEEP_RELIEF) & (smaller >= _SPECK)
        return np.where(stands_out | is_step | (smaller >= _LARGE_OBJECT), np.inf, colour)
