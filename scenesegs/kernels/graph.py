"""The region adjacency graph, and its contraction."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scenesegs.kernels.compile import kernel
from scenesegs.kernels.regions import Layout, combine
from scenesegs.kernels.sorting import order_of, run_starts


class Graph(NamedTuple):
    regions: np.ndarray  # int64 (region, column), as a Layout describes
    edges: np.ndarray  # int32 (edge, 2)
    contacts: np.ndarray  # int64 (edge, column): sums along the shared boundary

    def keep_edges(self, mask: np.ndarray) -> "Graph":
        return Graph(
            self.regions, self.edges.compress(mask, axis=0), self.contacts.compress(mask, axis=0)
        )

    def add_edges(self, edges: Sequence[np.ndarray], contacts: Sequence[np.ndarray]) -> "Graph":
        return Graph(
            self.regions,
            np.concatenate([self.edges, *edges], dtype=np.int32),
            np.concatenate([self.contacts, *contacts]),
        )


def contract(graph: Graph, groups: np.ndarray, count: int, layout: Layout) -> Graph:
    """Make one region of each group, and one edge of each pair of groups that touch."""
    regions = combine(graph.regions, groups, count, layout)
    edges, contacts = np.empty_like(graph.edges), np.zeros(graph.contacts.shape, np.int64)
    bucketed = np.empty(graph.edges.shape, np.uint32)
    found = _contract_edges(
        graph.edges, graph.contacts, groups, regions, layout.perimeter_column,
        bucketed, edges, contacts,
    )  # fmt: skip
    return Graph(regions, edges[:found], contacts[:found])


def without_repeats(graph: Graph, layout: Layout) -> Graph:
    """The same graph with each edge listed once."""
    count = len(graph.regions)
    return contract(graph, np.arange(count, dtype=np.int32), count, layout)


@kernel
def _contract_edges(
    old_edges: np.ndarray,
    old_contacts: np.ndarray,
    groups: np.ndarray,
    regions: np.ndarray,
    perimeter: int,
    bucketed: np.ndarray,
    edges: np.ndarray,
    contacts: np.ndarray,
) -> int:
    count = len(regions)
    # Bucket the edges by their lower end; those inside a group go to an extra bucket.
    ends = np.zeros(count + 2, np.uint32)
    for edge in range(len(old_edges)):
        a, b = groups[np.uint32(old_edges[edge, 0])], groups[np.uint32(old_edges[edge, 1])]
        low = min(a, b) + (a == b) * (count - a)
        edges[edge, 0], edges[edge, 1] = low, max(a, b)
        ends[np.uint32(low + 1)] += 1
    for region in range(count + 1):
        ends[region + 1] += ends[region]
    for edge in range(len(old_edges)):
        low = np.uint32(edges[edge, 0])
        bucketed[ends[low], 0], bucketed[ends[low], 1] = low, edge
        ends[low] += 1
    between = ends[count - 1] if count else 0
    for place in range(len(old_edges)):
        edge = bucketed[place, 1]
        if place < between:
            bucketed[place, 0] = edges[edge, 1]
        elif perimeter >= 0:
            regions[edges[edge, 1], perimeter] -= 2 * old_contacts[edge, 0]
    latest = np.full(count, -1, np.int32)  # the last new edge made to each higher end
    found, low, first_of_low = 0, 0, 0
    for place in range(between):
        while place >= ends[low]:
            low, first_of_low = low + 1, found
        high = bucketed[place, 0]
        is_new = int(latest[high] < first_of_low)
        made = np.uint32(latest[high] + is_new * (found - latest[high]))
        found += is_new
        latest[high], edges[made, 0], edges[made, 1] = made, low, high
        for column in range(contacts.shape[1]):
            contacts[made, column] += old_contacts[bucketed[place, 1], column]
    return found


def distinct_edges(edges: np.ndarray, contacts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each of a few edges once, with its contacts summed."""
    keys = np.sort(edges, axis=1).view(np.int64).ravel()
    order = order_of(keys)
    starts = run_starts(keys[order])
    return edges[order[starts]], np.add.reduceat(contacts[order], starts)


def detach_edges(graph: Graph, names: np.ndarray) -> tuple[int, Graph]:
    """Leave in front the edges with both ends named -1. Returns their count, and the rest."""
    edges, contacts = np.empty_like(graph.edges), np.empty_like(graph.contacts)
    count = _detach(graph.edges, graph.contacts, names, edges, contacts)
    return len(edges) - count, Graph(graph.regions, edges[:count], contacts[:count])


@kernel
def _detach(
    edges: np.ndarray,
    contacts: np.ndarray,
    names: np.ndarray,
    taken: np.ndarray,
    taken_contacts: np.ndarray,
) -> int:
    count = 0
    for edge in range(len(edges) - 1, -1, -1):
        if names[np.uint32(edges[edge, 0])] & names[np.uint32(edges[edge, 1])] >= 0:
            last = len(edges) - 1 - count  # it fills the gap
            for end in range(2):
                taken[count, end], edges[edge, end] = edges[edge, end], edges[last, end]
            for column in range(contacts.shape[1]):
                taken_contacts[count, column] = contacts[edge, column]
                contacts[edge, column] = contacts[last, column]
            count += 1
    return count


@kernel
def edges_among(edges: np.ndarray, names: np.ndarray) -> np.ndarray:
    """The places of the edges with neither end named -1."""
    places, count = np.empty(len(edges), np.int32), 0
    for edge in range(len(edges)):
        if names[np.uint32(edges[edge, 0])] | names[np.uint32(edges[edge, 1])] >= 0:
            places[count] = edge
            count += 1
    return places[:count]
