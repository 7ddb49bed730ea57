"""A tile's share of the region graph.

A region that reaches a seam is *shared*: the seam step owns its statistics and its edges to other
shared regions. All other regions, and all their edges, stay private to one tile. The regions that a
tile last told the seam step about are its *boundary nodes*. In the rounds, a batch of several tiles
may stand for one.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from scenesegs.kernels.graph import Graph, contract, detach_edges, distinct_edges
from scenesegs.kernels.regions import ColumnSchema
from scenesegs.runtime.store import Store


class Reply(NamedTuple):
    """What the seam step made of a tile's nodes."""

    seam_ids: np.ndarray  # -1 for a region that stays private
    totals: np.ndarray  # the whole region's statistics, for each node that is shared

    def fill_in(self, regions: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Put the totals in the rows of the nodes that are shared. Returns those, and their ids."""
        is_shared = self.seam_ids >= 0
        regions[nodes[is_shared]] = self.totals
        return nodes[is_shared], self.seam_ids[is_shared]


def identities(count: int, nodes: np.ndarray, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each region's seam id, or -1; and its leader: the first node with that id, or itself."""
    seam_ids = np.full(count, -1, np.int32)
    seam_ids[nodes] = ids
    leaders = np.arange(count, dtype=np.int32)
    _, firsts, inverse = np.unique(ids, return_index=True, return_inverse=True)
    leaders[nodes] = nodes[firsts][inverse]
    return seam_ids, leaders


@dataclass(frozen=True)
class TileGraph:
    graph: Graph
    boundary_nodes: np.ndarray
    region_of: np.ndarray  # for the regions as they were when the last map was set aside
    set_aside: np.ndarray  # the rounds in which that happened
    # While part of the graph is inactive, which of the regions of `region_of` have all their edges.
    complete: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))

    @classmethod
    def initial(cls, graph: Graph, nodes: np.ndarray) -> "TileGraph":
        """Before any round, when each region is a label."""
        region_of = np.arange(len(graph.regions), dtype=np.int32)
        return cls(graph, nodes, region_of, set_aside=np.zeros(0, np.int64))

    @classmethod
    def load(cls, store: Store, name: str) -> "TileGraph":
        record = store.load(name)
        return cls(Graph(*(record.pop(key) for key in Graph._fields)), **record)

    @property
    def has_inactive(self) -> bool:
        return len(self.complete) > 0

    def save(self, store: Store, name: str) -> None:
        arrays = {key: array for key, array in vars(self).items() if key != "graph"}
        store.save(name, self.graph._asdict() | arrays)

    def regrouped(self, groups: np.ndarray, count: int, schema: ColumnSchema) -> "TileGraph":
        graph = contract(self.graph, groups, count, schema)
        region_of = np.append(groups, np.int32(-1)).take(self.region_of)  # -1 is inactive
        return replace(
            self, graph=graph, boundary_nodes=groups[self.boundary_nodes], region_of=region_of
        )

    def with_map_set_aside(self, store: Store, tile: int, round_number: int) -> "TileGraph":
        """Store ``region_of`` and start a shorter one, so that rounds need not carry it along."""
        store.save(f"{tile}-map-{round_number}", {"region_of": self.region_of})
        fresh = np.arange(len(self.graph.regions), dtype=np.int32)
        return replace(self, region_of=fresh, set_aside=np.append(self.set_aside, round_number))

    def absorb(self, reply: Reply) -> tuple["TileGraph", np.ndarray, np.ndarray]:
        """Take in the shared regions' totals. Several nodes may now be parts of one region.

        Also returns the regions' `identities`.
        """
        nodes, ids = reply.fill_in(self.graph.regions, self.boundary_nodes)
        seam_ids, leaders = identities(len(self.graph.regions), nodes, ids)
        return replace(self, boundary_nodes=nodes), seam_ids, leaders

    def region_of_labels(self, store: Store, tile: int) -> np.ndarray:
        """The region of each of the tile's labels, through all the maps that were set aside."""
        region_of = self.region_of
        for round_number in reversed(self.set_aside):
            region_of = region_of.take(store.load(f"{tile}-map-{round_number}")["region_of"])
        return region_of


def hand_over(graph: Graph, seam_ids: np.ndarray, leaders: np.ndarray) -> tuple[Graph, Graph]:
    """Take the edges between shared regions out of a graph, in place, named by their seam ids.

    The other edges of a shared region go to its ``leaders`` entry, once for each neighbour.
    """
    inner, (_, edges, contacts) = detach_edges(graph, seam_ids)
    ends = seam_ids[edges]
    shared = (ends[:, 0] | ends[:, 1]) >= 0  # neither end is -1
    is_between = shared & (ends[:, 0] != ends[:, 1])
    handed = Graph(graph.regions[:0], ends, contacts).keep_edges(is_between)
    kept = distinct_edges(leaders[edges[~shared]], contacts[~shared])
    count = inner + len(kept[0])
    graph.edges[inner:count], graph.contacts[inner:count] = kept
    return Graph(graph.regions, graph.edges[:count], graph.contacts[:count]), handed
