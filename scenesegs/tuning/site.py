"""All that is computed once for an area, so that scoring parameters touches no pixel."""

from dataclasses import dataclass

import numpy as np

from scenesegs.kernels.basins import pass_levels
from scenesegs.kernels.flooding import flood
from scenesegs.kernels.graph import Graph, contract, without_repeats
from scenesegs.kernels.merging import merge_whole
from scenesegs.kernels.regions import Layout
from scenesegs.kernels.sorting import order_of
from scenesegs.tiling.flooding import Flooding, survey_terrain
from scenesegs.tiling.pixel_rounds import pixel_graph
from scenesegs.tiling.plan import Layers, Plan
from scenesegs.tuning.areas import Area
from scenesegs.tuning.pieces import Pieces


@dataclass(frozen=True)
class Site:
    graph: Graph  # of basins, or of pixels
    layout: Layout
    floors: np.ndarray
    passes: np.ndarray  # pairs of basins, lowest first
    levels: np.ndarray
    pieces: Pieces

    @classmethod
    def of(cls, area: Area, layers: Layers, plan: Plan, classes: tuple[str, ...]) -> "Site":
        """Serves every plan that has these layers and needs no more than this one's layout."""
        window, layout = area.block.window, plan.layout
        if isinstance(plan.start, Flooding):
            labels, floors, graph, passes, _ = survey_terrain(layers, window, layout)
            order = order_of(passes)
            edges, levels = graph.edges[order], pass_levels(passes[order])
            graph = without_repeats(graph, layout)
        else:
            labels, graph = pixel_graph(layers, window, layout)
            floors, edges, levels = np.zeros(0, np.float32), graph.edges[:0], np.zeros(0, np.float32)
        return cls(graph, layout, floors, edges, levels, Pieces.of(area, labels, len(graph.regions), classes))

    def first_regions(self, plan: Plan) -> tuple[np.ndarray, Graph]:
        if not isinstance(plan.start, Flooding):
            return np.arange(len(self.graph.regions)), self.graph
        groups, floors, _ = flood(self.floors, self.passes, self.levels, plan.start.hmin, plan.start.dynamics)
        return groups, contract(self.graph, groups, len(floors), self.layout)

    def segment(self, plan: Plan) -> np.ndarray:
        """The segment of each piece."""
        groups, graph = self.first_regions(plan)
        return merge_whole(graph, plan.stages, self.layout)[0].take(groups)
