"""A tile's share of the region graph, and the tile step of a merging round.

A region that reaches a seam is *shared*: the seam step owns its statistics and its edges to other
shared regions. All other regions, and all their edges, stay private to one tile. The regions that a
tile last told the seam step about are its *slots*. In the rounds, a district of
several tiles may stand for one.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scenesegs.kernels.graph import Graph, contract, detach_edges, distinct_edges, edges_among
from scenesegs.kernels.merging import Merging
from scenesegs.kernels.regions import FIRST, SIZE, Layout
from scenesegs.kernels.sets import connect
from scenesegs.tiling.plan import Signalling
from scenesegs.tiling.store import Store


class Reply(NamedTuple):
    """What the seam step made of a tile's slots."""

    seam_ids: np.ndarray  # -1 for a region that stays private
    totals: np.ndarray  # the whole region's statistics, for each slot that is shared


class Report(NamedTuple):
    """What a tile tells the seam step in a round."""

    joins: int  # made inside the tile
    seam_ids: np.ndarray  # of the new slots; -1 for a private region that a shared one wants
    additions: np.ndarray  # what each slot holds that the seam step does not know of
    borders: np.ndarray  # two slots and the length that leaves their perimeter if they join
    edges: np.ndarray  # between shared regions, handed over for good
    contacts: np.ndarray
    bidders: np.ndarray  # slots whose cheapest edge in this tile is under the threshold
    bid_costs: np.ndarray
    bid_ties: np.ndarray  # the size and first pixel of the region at that edge's other end
    bid_targets: np.ndarray  # the slot that it is in; -1 if pairing is mutual and it picked another


@dataclass(frozen=True)
class TileGraph:
    graph: Graph
    slots: np.ndarray
    region_of: np.ndarray  # for the regions as they were when the last map was set aside
    set_aside: np.ndarray  # the rounds in which that happened

    @classmethod
    def opened(cls, graph: Graph, slots: np.ndarray) -> "TileGraph":
        """Before any round, when each region is a label."""
        return cls(
            graph, slots, np.arange(len(graph.regions), dtype=np.int32), np.zeros(0, np.int64)
        )

    @classmethod
    def load(cls, store: Store, name: str) -> "TileGraph":
        record = store.load(name)
        return cls(Graph(*(record.pop(key) for key in Graph._fields)), **record)

    def save(self, store: Store, name: str) -> None:
        own = {"slots": self.slots, "region_of": self.region_of, "set_aside": self.set_aside}
        store.save(name, self.graph._asdict() | own)

    def regrouped(self, groups: np.ndarray, count: int, layout: Layout) -> "TileGraph":
        graph = contract(self.graph, groups, count, layout)
        return replace(
            self, graph=graph, slots=groups[self.slots], region_of=groups.take(self.region_of)
        )

    def absorb(self, reply: Reply) -> tuple["TileGraph", np.ndarray, np.ndarray]:
        """Take in the shared regions' totals. Several slots may now be parts of one region.

        Also returns each region's seam id, or -1; and for each slot, the first that has its id.
        """
        is_shared = reply.seam_ids >= 0
        slots, ids = self.slots[is_shared], reply.seam_ids[is_shared]
        self.graph.regions[slots] = reply.totals
        seam_ids = np.full(len(self.graph.regions), -1, np.int32)
        seam_ids[slots] = ids
        _, firsts, inverse = np.unique(ids, return_index=True, return_inverse=True)
        return replace(self, slots=slots), seam_ids, slots[firsts][inverse]

    def region_of_labels(self, store: Store, tile: int) -> np.ndarray:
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
    shared = (ends[:, 0] | ends[:, 1]) >= 0
    handed = Graph(graph.regions[:0], ends, contacts).keep_edges(
        shared & (ends[:, 0] != ends[:, 1])
    )
    kept = distinct_edges(leaders[edges[~shared]], contacts[~shared])
    count = inner + len(kept[0])
    graph.edges[inner:count], graph.contacts[inner:count] = kept
    return Graph(graph.regions, graph.edges[:count], graph.contacts[:count]), handed


def _borders_between(slots: np.ndarray, graph: Graph) -> np.ndarray:
    slot_of = np.full(len(graph.regions), -1, np.int32)
    slot_of[slots] = np.arange(len(slots))
    between = edges_among(graph.edges, slot_of)
    return np.c_[slot_of[graph.edges[between]], graph.contacts[between, 0]]


def merge_in_tile(
    state: TileGraph,
    reply: Reply,
    stage: Merging,
    layout: Layout,
    store: Store,
    tile: int,
    round_number: int,
) -> Report:
    """Make the round's joins that no other tile can affect, and save the tile's new graph."""
    state, seam_ids, slot_leaders = state.absorb(reply)
    leaders = np.arange(len(seam_ids), dtype=np.int32)
    leaders[state.slots] = slot_leaders
    graph, (_, edges, contacts) = hand_over(state.graph, seam_ids, leaders)
    costs = stage.cost(graph, layout)
    picks, picked_edges = stage.pick(graph.regions, graph.edges, costs)

    shared = np.flatnonzero(seam_ids >= 0)
    bidders = shared[picks[shared] >= 0]
    targets, bid_edges = picks[bidders], picked_edges[bidders]
    ties = graph.regions[targets][:, [SIZE, FIRST]]
    willing = picks[targets] == bidders if stage.mutual else np.ones(len(bidders), bool)
    movers = stage.movers(picks)
    movers = movers[seam_ids[movers] < 0]
    if stage.mutual:
        movers = movers[seam_ids[picks[movers]] < 0]

    graph.regions[shared] = layout.blank(len(shared))  # leaves them just what they take in
    groups, count = connect(
        len(picks), np.r_[movers, shared], np.r_[picks[movers], leaders[shared]]
    )
    state = replace(state, graph=graph).regrouped(groups, count, layout)
    slots = np.union1d(groups[shared], groups[targets[willing]])
    slot_ids = np.full(len(slots), -1, np.int32)
    slot_ids[np.searchsorted(slots, groups[shared])] = seam_ids[shared]
    target_slots = np.where(willing, np.searchsorted(slots, groups[targets]), -1)
    additions = state.graph.regions[slots]
    borders = (
        _borders_between(slots, state.graph) if layout.perimeter else np.zeros((0, 3), np.int64)
    )

    state = replace(state, slots=slots)
    if len(state.region_of) > 8 * count:  # spare the later rounds from carrying a long map
        store.save(f"{tile}-map-{round_number}", {"region_of": state.region_of})
        fresh = np.arange(count, dtype=np.int32)
        state = replace(state, region_of=fresh, set_aside=np.append(state.set_aside, round_number))
    state.save(store, f"{tile}-graph-{round_number}")
    bidder_slots = np.searchsorted(slots, groups[bidders])
    return Report(
        len(movers), slot_ids, additions, borders, edges, contacts,
        bidder_slots, costs[bid_edges], ties, target_slots,
    )  # fmt: skip


def signal_in_tile(
    state: TileGraph,
    reply: Reply,
    stage: Signalling,
    layout: Layout,
    store: Store,
    tile: int,
    round_number: int,
) -> np.ndarray:
    """Run the stage on the tile's edges. Returns the marks of its shared slots."""
    state, _, _ = state.absorb(reply)
    stage.apply(state.graph, layout)
    state.save(store, f"{tile}-graph-{round_number}")
    return state.graph.regions[state.slots, layout.columns["marks"]]
