"""Starting from the watershed with dynamics: its tile step and its seam step."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenesegs.engine.plan import InitialRegions, Joined, Layers, Seams, Unsettled
from scenesegs.kernels.graph import Graph, contract
from scenesegs.kernels.regions import ColumnSchema
from scenesegs.kernels.sorting import order_of
from scenesegs.kernels.watershed import find_basins, find_edges, flood, may_join, pass_levels
from scenesegs.runtime.windows import Window, reframe

# A pass within a tile is one integer: relief bits << 32 | position << 2 | rank.
_RELIEF_SHIFT = 32
_PLACE_MASK = (1 << _RELIEF_SHIFT) - 1
_RANK_BITS = 2
_RANK_MASK = (1 << _RANK_BITS) - 1
# A position in the scene needs more bits, so a pass for the seam step has two columns.
_RELIEF, _PLACE = range(2)


class BasinGraph(NamedTuple):
    """A window's basins: all that depends on neither `hmin` nor `dynamics`."""

    labels: np.ndarray
    floors: np.ndarray
    graph: Graph
    passes: np.ndarray  # of the graph's edges
    rim_values: np.ndarray


def basin_graph(layers: Layers, tile: Window, schema: ColumnSchema) -> BasinGraph:
    assert layers.relief is not None
    scene_shape = layers.block.scene_shape
    framed = reframe(layers.relief, layers.block.window, tile.padded(1), np.inf)
    labels, floors, ranks = find_basins(framed)
    edges, contacts, passes = find_edges(labels, schema.contacts, framed, ranks)
    graph = Graph(layers.measure(labels, len(floors), tile, schema), edges, contacts)

    # Each rim pixel's pass to the pixel that it faces, supposing that it is the higher one.
    sides = tile.rim_sides(ranks, scene_shape)
    outward = np.concatenate(
        [(side >> (_RANK_BITS * direction)) & _RANK_MASK for direction, side in enumerate(sides)]
    )
    rows, columns = np.broadcast_arrays(*np.ogrid[tile.slices])
    places = tile.rim(rows, scene_shape) * scene_shape[1] + tile.rim(columns, scene_shape)
    relief_bits = tile.rim(framed[1:-1, 1:-1], scene_shape).view(np.int32)
    rim_values = np.c_[relief_bits, places << _RANK_BITS | outward]
    return BasinGraph(labels, floors, graph, passes, rim_values)


@dataclass(frozen=True)
class Flooding:
    """Regions start as basins, joined wherever one of two is shallower than ``dynamics``."""

    hmin: float
    dynamics: float
    halo: int = 1

    def initial_regions(self, layers: Layers, tile: Window, schema: ColumnSchema) -> InitialRegions:
        labels, floors, graph, passes, rim_values = basin_graph(layers, tile, schema)
        rim = tile.rim(labels, layers.block.scene_shape)
        is_open = np.zeros(len(floors), bool)
        is_open[rim[rim >= 0]] = True

        levels = pass_levels(passes)
        order = np.flatnonzero(may_join(floors, graph.edges, levels, self.hmin, self.dynamics))
        order = order[order_of(passes[order])]
        edges = graph.edges.take(order, axis=0)
        groups, floors, is_deferred = flood(
            floors, edges, levels[order], self.hmin, self.dynamics, is_open
        )

        deferred, passes = groups[edges[is_deferred]], passes[order[is_deferred]]
        lowest = _first_of_each_pair(deferred, len(floors))
        deferred, passes = deferred[lowest], passes[lowest]
        rows, columns = np.divmod((passes & _PLACE_MASK) >> _RANK_BITS, tile.shape[1])
        places = (rows + tile.top) * layers.block.scene_shape[1] + columns + tile.left
        values = np.c_[passes >> _RELIEF_SHIFT, places << _RANK_BITS | (passes & _RANK_MASK)]
        graph = contract(graph, groups, len(floors), schema)
        return InitialRegions(
            labels, groups, graph, rim_values, Unsettled(floors, deferred, values)
        )

    def join(self, seams: Seams) -> Joined:
        before, after = seams.values_before, seams.values_after
        # The pass across a seam is that of the higher pixel. On a tie, the later one is higher.
        crossing = np.where(after[:, [_RELIEF]] >= before[:, [_RELIEF]], after, before)
        values = np.concatenate([crossing, seams.deferred_values])
        edges = np.concatenate([seams.crossings, seams.deferred], dtype=np.int32)
        levels = values[:, _RELIEF].astype(np.int32).view(np.float32)
        order = order_of(values[:, _PLACE])
        order = order[order_of(values[order, _RELIEF])]
        edges = edges[order]
        groups, floors, is_deferred = flood(
            seams.floors, edges, levels[order], self.hmin, self.dynamics, seams.is_open
        )
        deferred, values = groups[edges[is_deferred]], values[order[is_deferred]]
        lowest = _first_of_each_pair(deferred, len(floors))
        unsettled = Unsettled(floors, deferred[lowest], values[lowest])
        return Joined(groups, levels[: len(crossing)], unsettled)


def _first_of_each_pair(edges: np.ndarray, count: int) -> np.ndarray:
    """Of the edges that are left to a seam step, each pair of regions needs only its lowest."""
    pairs = edges.min(axis=1).astype(np.int64) * count + edges.max(axis=1)
    return np.unique(pairs, return_index=True)[1]
