"""The stages that give regions a class while they merge, so that one run makes a map."""

from dataclasses import dataclass, replace

import numpy as np

from scenesegs.kernels.graph import Graph
from scenesegs.kernels.merging import Cost
from scenesegs.kernels.regions import SIZE, ColumnSchema

CLASS, CONFIDENCE = range(2)  # a region's state: both negated, since states combine by minimum
CONFIDENCE_SCALE = 1 << 20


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
