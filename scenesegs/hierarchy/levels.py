"""The levels: a round of merging for each, under a threshold that rises."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from scenesegs.hierarchy.cost import MergeCost
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.merging import Merging, merge_whole
from scenesegs.kernels.regions import ColumnSchema

# Stored models depend on these four.
HIGHEST_LEVEL = 100
LEVEL_STEP = 0.5  # the threshold doubles every two levels
_STAR_RATIO = 3.0
_CHEAP_MARGIN = 3.0  # an edge this far under the threshold goes without waiting for a mutual pick

_FIRST_SHARE = 0.45  # of the edges between basins: those under the threshold of level 0


@dataclass(frozen=True)
class Schedule:
    cost: MergeCost
    first_threshold: float
    step: float = LEVEL_STEP
    # At this level, every edge that cannot be seen goes. References often run across open water
    # and plain roofs, which teaches the cost to leave those in pieces.
    uniform_level: int = HIGHEST_LEVEL + 1
    least_visible: float = 1.0  # of the edges that stay then

    @classmethod
    def of(
        cls, cost: MergeCost, graph: Graph, schema: ColumnSchema, step: float = LEVEL_STEP
    ) -> "Schedule":
        costs = cost(graph, schema)
        return cls(cost, float(np.quantile(costs, _FIRST_SHARE)) if len(costs) else 0.0, step)

    def _stages_of(self, level: float) -> list[Merging]:
        threshold = self.first_threshold + self.step * level
        stage = Merging(
            self.cost,
            threshold,
            mutual=True,
            most_rounds=1,
            star_ratio=_STAR_RATIO,
            cheap=threshold - _CHEAP_MARGIN,
        )
        return [stage, self.uniform_stage()] if level == self.uniform_level else [stage]

    def uniform_stage(self) -> Merging:
        return Merging(
            self.cost.visibility,
            threshold=self.least_visible,
            mutual=True,
            star_ratio=_STAR_RATIO,
            cheap=self.least_visible / 2,
        )

    def stages(self, level: float) -> list[Merging]:
        """Up to a level. The last may be a part of a step."""
        passed = np.minimum(np.arange(np.ceil(level)) + 1, level).tolist()
        return [stage for number in passed for stage in self._stages_of(number)]

    def hierarchy(self, graph: Graph, schema: ColumnSchema) -> Iterator[tuple[np.ndarray, Graph]]:
        """Each first region's group, and their graph: at level 0, and on until all has merged."""
        region_of = np.arange(len(graph.regions), dtype=np.int32)
        yield region_of, graph
        for level in range(1, HIGHEST_LEVEL + 1):
            if not len(graph.edges):
                return
            groups, graph = merge_whole(graph, self._stages_of(level), schema)
            region_of = groups.take(region_of)
            yield region_of, graph
