"""A tile's share of the region graph, and the tile step of a merging round.

A region that reaches a seam is *shared*: the seam step owns its statistics and its edges to other
shared regions. All other regions, and all their edges, stay private to one tile. The regions that a
tile last told the seam step about are its *slots*.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scenesegs.kernels.graph import Graph, contract
from scenesegs.kernels.merging import Merging
from scenesegs.kernels.regions import FIRST, SIZE, Layout
from scenesegs.kernels.sets import connect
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

    def absorb(self, reply: Reply, layout: Layout) -> tuple["TileGraph", np.ndarray]:
        """Apply the seam step's joins. Also returns each region's seam id, or -1."""
        is_shared = reply.seam_ids >= 0
        state, ids = replace(self, slots=self.slots[is_shared]), reply.seam_ids[is_shared]
        _, firsts, inverse = np.unique(ids, return_index=True, return_inverse=True)
        if len(firsts) < len(ids):
            joined = connect(len(self.graph.regions), state.slots, state.slots[firsts][inverse])
            state = state.regrouped(*joined, layout)
        state.graph.regions[state.slots] = reply.totals
        seam_ids = np.full(len(state.graph.regions), -1, np.int32)
        seam_ids[state.slots] = ids
        return state, seam_ids

    def region_of_pieces(self, store: Store, tile: int) -> np.ndarray:
        region_of = self.region_of
        for round_number in reversed(self.set_aside):
            region_of = region_of.take(store.load(f"{tile}-map-{round_number}")["region_of"])
        return region_of


def hand_over(graph: Graph, seam_ids: np.ndarray) -> tuple[Graph, np.ndarray, np.ndarray]:
    """Take the edges between shared regions out of a graph, and name their ends by seam id."""
    ends = seam_ids.take(graph.edges)
    shared = (ends[:, 0] | ends[:, 1]) >= 0
    return graph.keep_edges(~shared), ends[shared], graph.contacts[shared]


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
    state, seam_ids = state.absorb(reply, layout)
    graph, edges, contacts = hand_over(state.graph, seam_ids)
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
    groups, count = connect(len(picks), movers, picks[movers])
    state = replace(state, graph=graph).regrouped(groups, count, layout)
    slots = np.union1d(groups[shared], groups[targets[willing]])
    slot_ids = np.full(len(slots), -1, np.int32)
    slot_ids[np.searchsorted(slots, groups[shared])] = seam_ids[shared]
    target_slots = np.where(willing, np.searchsorted(slots, groups[targets]), -1)
    additions = state.graph.regions[slots]
    if stage.mutual and layout.perimeter:
        inside = 2 * graph.contacts[bid_edges[willing], 0]
        additions[target_slots[willing], layout.perimeter_column] -= inside

    state = replace(state, slots=slots)
    if len(state.region_of) > 8 * count:  # spare the later rounds from carrying a long map
        store.save(f"{tile}-map-{round_number}", {"region_of": state.region_of})
        fresh = np.arange(count, dtype=np.int32)
        state = replace(state, region_of=fresh, set_aside=np.append(state.set_aside, round_number))
    state.save(store, f"{tile}-graph-{round_number}")
    bidder_slots = np.searchsorted(slots, groups[bidders])
    return Report(
        len(movers), slot_ids, additions, edges, contacts,
        bidder_slots, costs[bid_edges], ties, target_slots,
    )  # fmt: skip
