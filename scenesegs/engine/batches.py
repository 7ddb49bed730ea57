"""Tile batches: runs of tiles whose small graphs go through the merging rounds as one.

A round on a small graph is mostly Python and files, which neither threads nor a cluster speed up.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from scenesegs.engine.tile_graph import Reply, TileGraph
from scenesegs.kernels.graph import Graph
from scenesegs.runtime.store import Store

_MOST_REGIONS = 250_000  # about as many as a default tile has basins
_MOST_TILES = 8  # a batch's labels must fit in memory
_BATCHES_PER_WORKER = 4  # at least, so that workers finish together


def plan_batches(region_counts: Sequence[int], concurrency: int) -> list[list[int]]:
    """The tiles of each batch."""
    most_tiles = min(len(region_counts) // (_BATCHES_PER_WORKER * concurrency), _MOST_TILES)
    batches: list[list[int]] = []
    held = 0
    for tile, count in enumerate(region_counts):
        if not batches or held + count > _MOST_REGIONS or len(batches[-1]) >= most_tiles:
            batches.append([])
            held = 0
        batches[-1].append(tile)
        held += count
    return batches


def plan_rebatching(region_counts: Sequence[int], concurrency: int) -> list[list[int]]:
    """The batches that go into each larger one. Empty while that would not be worth a step."""
    groups = plan_batches(region_counts, concurrency)
    have_shrunk = _MOST_TILES * np.mean(region_counts) <= _MOST_REGIONS
    return groups if have_shrunk and 2 * len(groups) <= len(region_counts) else []


def side_by_side(*graphs: TileGraph) -> TileGraph:
    """Join graphs that have nothing set aside. Each one's regions follow those of the last."""
    if len(graphs) == 1:
        return graphs[0]
    starts = np.cumsum([0, *(len(part.graph.regions) for part in graphs)], dtype=np.int32)
    graph = Graph(
        np.concatenate([part.graph.regions for part in graphs]),
        np.concatenate([part.graph.edges + start for part, start in zip(graphs, starts)]),
        np.concatenate([part.graph.contacts for part in graphs]),
    )
    nodes = np.concatenate([part.boundary_nodes + start for part, start in zip(graphs, starts)])
    region_of = np.concatenate([part.region_of + start for part, start in zip(graphs, starts)])
    return TileGraph(graph, nodes, region_of, graphs[0].set_aside)


def rebatch(
    store: Store, batch: int, round_number: int, members: Sequence[int], *graphs: TileGraph
) -> None:
    """Save the graphs of some batches as that of a new one."""
    whole = (
        replace(
            graph, region_of=graph.region_of_labels(store, member), set_aside=graph.set_aside[:0]
        )
        for member, graph in zip(members, graphs)
    )
    state = side_by_side(*whole).with_map_set_aside(store, batch, round_number)
    state.save(store, f"{batch}-graph-{round_number}")


def tile_by_tile(
    state: TileGraph, reply: Reply, labels_by_tile: Sequence[np.ndarray]
) -> Iterator[tuple[TileGraph, Reply]]:
    """Each tile's regions, without their edges, given the region of each of its labels."""
    regions, edges, contacts = state.graph
    for region_of in labels_by_tile:
        present = np.zeros(len(regions), bool)
        present[region_of] = True
        renamed = np.cumsum(present, dtype=np.int32) - 1
        kept = present[state.boundary_nodes]
        graph = Graph(regions.compress(present, axis=0), edges[:0], contacts[:0])
        tile_graph = TileGraph(
            graph,
            boundary_nodes=renamed[state.boundary_nodes[kept]],
            region_of=renamed[region_of],
            set_aside=state.set_aside[:0],
        )
        yield tile_graph, Reply(reply.seam_ids[kept], reply.totals[kept[reply.seam_ids >= 0]])
