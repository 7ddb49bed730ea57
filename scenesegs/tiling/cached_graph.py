"""Segmenting one window again and again, with the work that no parameter changes done once."""

from dataclasses import dataclass

import numpy as np

from scenesegs.kernels.graph import Graph, contract, without_repeats
from scenesegs.kernels.merging import merge_whole
from scenesegs.kernels.regions import ColumnSchema
from scenesegs.kernels.sorting import order_of
from scenesegs.kernels.watershed import flood, pass_levels
from scenesegs.tiling.flooding import Flooding, basin_graph
from scenesegs.tiling.pixel_rounds import pixel_graph
from scenesegs.tiling.plan import Layers, Plan


@dataclass(frozen=True)
class CachedGraph:
    """Serves every plan that has the same layers, and needs no more than this schema."""

    graph: Graph  # of the initial regions: basins, or pixels
    schema: ColumnSchema
    floors: np.ndarray
    passes: np.ndarray  # pairs of basins, lowest first
    levels: np.ndarray

    @classmethod
    def of(cls, layers: Layers, plan: Plan) -> tuple[np.ndarray, "CachedGraph"]:
        """Each pixel's initial region, and their graph."""
        window, schema = layers.block.window, plan.schema
        if not isinstance(plan.start, Flooding):
            labels, graph = pixel_graph(layers, window, schema)
            nothing = np.zeros(0, np.float32)
            return labels, cls(graph, schema, nothing, graph.edges[:0], nothing)
        labels, floors, graph, passes, _ = basin_graph(layers, window, schema)
        order = order_of(passes)
        levels = pass_levels(passes[order])
        return labels, cls(
            without_repeats(graph, schema), schema, floors, graph.edges[order], levels
        )

    def run(self, plan: Plan) -> tuple[np.ndarray, Graph]:
        """The segment of each initial region, and the segments' graph."""
        if not isinstance(plan.start, Flooding):
            return merge_whole(self.graph, plan.stages, self.schema)
        groups, floors, _ = flood(
            self.floors, self.passes, self.levels, plan.start.hmin, plan.start.dynamics
        )
        flooded = contract(self.graph, groups, len(floors), self.schema)
        segments, graph = merge_whole(flooded, plan.stages, self.schema)
        return segments.take(groups), graph
