"""The region adjacency graph, and its contraction."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scenesegs.kernels.compile import kernel
from scenesegs.kernels.regions import ColumnSchema, combine
from scenesegs.kernels.sorting import order_of, run_starts

LENGTH, STRENGTH = range(2)  # the columns of contacts: pixel sides, and the relief along them
_LOW, _HIGH, _OLD_PLACE = range(3)  # the fields of a bucketed edge
_LATEST_LOW, _LATEST_PLACE = range(2)  # the fields of the last edge made to a region


class Graph(NamedTuple):
    regions: np.ndarray  # int64 (region, column), as a ColumnSchema describes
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


def contract(graph: Graph, groups: np.ndarray, count: int, schema: ColumnSchema) -> Graph:
    """Make one region of each group, and one edge of each pair of groups that touch."""
    regions = combine(graph.regions, groups, count, schema)
    return contract_edges(graph._replace(regions=regions), groups, schema)


def contract_edges(graph: Graph, groups: np.ndarray, schema: ColumnSchema) -> Graph:
    """Finish a graph whose regions are the groups' already. Their perimeters change in place."""
    regions = graph.regions
    count = len(graph.regions)
    edges = np.empty((len(graph.edges) + 1, 2), np.int32)
    moves = np.empty(len(graph.edges), np.int32)
    found = _contract_edges(graph.edges, groups, count, edges, moves)
    contacts = np.zeros((found + 1, graph.contacts.shape[1]), np.int64)
    _add_contacts(graph.contacts, moves, contacts)
    if schema.perimeter:
        _shorten_perimeters(graph.contacts, moves, regions, schema.perimeter_column)
    return Graph(regions, edges[:found], contacts[:found])


def without_repeats(graph: Graph, schema: ColumnSchema) -> Graph:
    """The same graph with each edge listed once. It shares the regions."""
    return contract_edges(graph, np.arange(len(graph.regions), dtype=np.int32), schema)


@kernel
def _contract_edges(
    old: np.ndarray, groups: np.ndarray, count: int, edges: np.ndarray, moves: np.ndarray
) -> int:
    """Fill in the new edges, and for each old one its new place, or ``-1 - group`` if inside."""
    # Bucket the edges by their lower end; those inside a group go to an extra bucket.
    ends = np.zeros(count + 2, np.uint32)
    for edge in range(len(old)):
        a, b = groups[np.uint32(old[edge, 0])], groups[np.uint32(old[edge, 1])]
        low = min(a, b) + (a == b) * (count - a)
        edges[edge, 0], edges[edge, 1] = low, max(a, b)
        moves[edge] = -1 - a
        ends[np.uint32(low + 1)] += 1
    total = np.uint32(0)
    for region in range(count + 1):
        total += ends[region]
        ends[region] = total
    between = np.int64(total)
    bucketed = np.empty((len(old), 3), np.uint32)
    for edge in range(len(old)):
        low = np.uint32(edges[edge, 0])
        place = ends[low]
        ends[low] = place + 1
        bucketed[place, _LOW], bucketed[place, _HIGH] = low, edges[edge, 1]
        bucketed[place, _OLD_PLACE] = edge
    # Within a bucket, an edge is a repeat if the last one made to its higher end has its lower end.
    latest = np.full((count, 2), -1, np.int32)
    found = 0
    for place in range(between):
        low, high = np.int32(bucketed[place, _LOW]), bucketed[place, _HIGH]
        is_new = int(latest[high, _LATEST_LOW] != low)
        made = latest[high, _LATEST_PLACE] + is_new * (found - latest[high, _LATEST_PLACE])
        edges[np.uint32(found), 0], edges[np.uint32(found), 1] = low, high
        latest[high, _LATEST_LOW], latest[high, _LATEST_PLACE] = low, made
        moves[bucketed[place, _OLD_PLACE]] = made
        found += is_new
    return found


@kernel
def _add_contacts(old: np.ndarray, moves: np.ndarray, contacts: np.ndarray) -> None:
    """Sum the contacts by new edge. A negative move is huge when unsigned, so goes to the spare."""
    spare = np.uint32(len(contacts) - 1)
    for column in range(old.shape[1]):
        for edge in range(len(old)):
            contacts[min(np.uint32(moves[edge]), spare), column] += old[edge, column]


@kernel
def _shorten_perimeters(
    contacts: np.ndarray, moves: np.ndarray, regions: np.ndarray, perimeter: int
) -> None:
    """Take each edge that is now inside a region off its perimeter, once for each side."""
    inside = np.empty(len(moves) + 1, np.uint32)
    count = 0
    for edge in range(len(moves)):
        inside[np.uint32(count)] = edge
        count += moves[edge] < 0
    for edge in inside[:count]:
        regions[-1 - moves[edge], perimeter] -= 2 * contacts[edge, LENGTH]


def distinct_edges(edges: np.ndarray, contacts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each of a few edges once, with its contacts summed."""
    keys = np.sort(edges, axis=1).view(np.int64).ravel()
    order = order_of(keys)
    starts = run_starts(keys[order])
    return edges[order[starts]], np.add.reduceat(contacts[order], starts)


def detach_edges(graph: Graph, names: np.ndarray) -> tuple[int, Graph]:
    """Move the edges whose ends are both named -1 to the front, in place.

    Returns their count, and a graph of the other edges.
    """
    edges = np.empty_like(graph.edges)
    contacts = np.empty_like(graph.contacts)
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
        # The AND of two names is negative only if both are.
        if names[np.uint32(edges[edge, 0])] & names[np.uint32(edges[edge, 1])] >= 0:
            last = len(edges) - 1 - count  # the last edge that stays fills the gap
            for end in range(2):
                taken[count, end], edges[edge, end] = edges[edge, end], edges[last, end]
            for column in range(contacts.shape[1]):
                taken_contacts[count, column] = contacts[edge, column]
                contacts[edge, column] = contacts[last, column]
            count += 1
    return count


@kernel
def edges_flagged(edges: np.ndarray, flags: np.ndarray, wanted: int) -> np.ndarray:
    """The places of the edges whose ends' flags, taken together, have just the wanted bits."""
    places = np.empty(len(edges) + 1, np.int32)
    count = 0
    for edge in range(len(edges)):
        places[np.uint32(count)] = edge
        count += flags[np.uint32(edges[edge, 0])] | flags[np.uint32(edges[edge, 1])] == wanted
    return places[:count]
