"""Running plans on one window in memory, as if it were a scene of its own.

Tuning, previews, quick segments and the widget all run a window this way. The work that no
parameter changes is done once, so each further plan costs only its merging.
"""

from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
import rasterio.features
import shapely
import shapely.geometry
from affine import Affine

from scenesegs.engine.flooding import Flooding, basin_graph
from scenesegs.engine.patches import regrouped
from scenesegs.engine.pixel_rounds import pixel_graph
from scenesegs.engine.plan import Layers, Plan
from scenesegs.kernels.graph import Graph, contract, without_repeats
from scenesegs.kernels.merging import Merging, merge_whole
from scenesegs.kernels.regions import ColumnSchema
from scenesegs.kernels.sorting import order_of
from scenesegs.kernels.watershed import flood, pass_levels
from scenesegs.runtime.windows import Window


@dataclass(frozen=True)
class CachedGraph:
    """Serves every plan that has the same layers, and needs no more than this schema."""

    graph: Graph  # of the initial regions: basins, or pixels
    schema: ColumnSchema
    floors: np.ndarray
    passes: np.ndarray  # pairs of basins, lowest first
    levels: np.ndarray

    def run(self, plan: Plan) -> tuple[np.ndarray, Graph]:
        """The segment of each initial region, and the segments' graph."""
        segment_of, graph = self._started(plan)
        for is_merging, stages in groupby(plan.stages, lambda stage: isinstance(stage, Merging)):
            if is_merging:
                groups, graph = merge_whole(graph, stages, self.schema)
                segment_of = groups.take(segment_of)
                continue
            graph = graph._replace(regions=graph.regions.copy())  # stages signal in place
            for stage in stages:
                stage.apply(graph, self.schema)
        return segment_of, graph

    def _started(self, plan: Plan) -> tuple[np.ndarray, Graph]:
        if not isinstance(plan.start, Flooding):
            return np.arange(len(self.graph.regions), dtype=np.int32), self.graph
        groups, floors, _ = flood(
            self.floors, self.passes, self.levels, plan.start.hmin, plan.start.dynamics
        )
        return groups, contract(self.graph, groups, len(floors), self.schema)


class WindowRun(NamedTuple):
    """A window's initial regions, ready to be merged."""

    labels: np.ndarray  # each pixel's initial region; -1 at nodata
    cached: CachedGraph

    @classmethod
    def of(cls, layers: Layers, plan: Plan, window: Window | None = None) -> "WindowRun":
        """Start the layers' whole block, or a window that has its halo inside that block."""
        window = window or layers.block.window
        schema = plan.schema
        if not isinstance(plan.start, Flooding):
            labels, graph = pixel_graph(layers, window, schema)
            nothing = np.zeros(0, np.float32)
            cached = CachedGraph(
                graph, schema, floors=nothing, passes=graph.edges[:0], levels=nothing
            )
            return cls(labels, cached)
        labels, floors, graph, passes, _ = basin_graph(layers, window, schema)
        order = order_of(passes)
        levels = pass_levels(passes[order])
        distinct = without_repeats(graph, schema)
        return cls(labels, CachedGraph(distinct, schema, floors, graph.edges[order], levels))

    def segments(self, plan: Plan) -> tuple[np.ndarray, Graph]:
        """Each pixel's segment, or -1 at nodata; and the segments' graph."""
        segment_of, graph = self.cached.run(plan)
        return regrouped(self.labels, segment_of), graph


@dataclass(frozen=True)
class Segments:
    """The segments of a window that was run with a halo."""

    labels: np.ndarray  # (row, column) of the outer window; -1 at nodata
    inner: Window
    outer: Window

    def at(self, row: int, column: int) -> int:
        return int(self.labels[row - self.outer.top, column - self.outer.left])

    def outline(self, label: int) -> shapely.Polygon:
        """A segment's polygon, in the scene's (column, row)."""
        inside = self.labels == label
        corner = Affine.translation(self.outer.left, self.outer.top)
        [(polygon, _), *_] = rasterio.features.shapes(
            inside.view(np.uint8), inside, transform=corner
        )
        return shapely.geometry.shape(polygon)
