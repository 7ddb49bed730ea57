"""The tile step of a merging round, and of a round in which regions only signal."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scenesegs.kernels.graph import Graph, edges_marked
from scenesegs.kernels.merging import Merging
from scenesegs.kernels.regions import FIRST, SIZE, Layout
from scenesegs.kernels.sets import connect
from scenesegs.tiling import dormancy
from scenesegs.tiling.plan import Signalling
from scenesegs.tiling.store import Store
from scenesegs.tiling.tile_graph import Reply, TileGraph, hand_over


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
    fell_dormant: bool


def _borders_between(slots: np.ndarray, graph: Graph, layout: Layout) -> np.ndarray:
    if not layout.perimeter:
        return np.zeros((0, 3), np.int64)
    slot_of = np.full(len(graph.regions), -1, np.int32)
    slot_of[slots] = np.arange(len(slots))
    between = edges_marked(graph.edges, (slot_of < 0).view(np.uint8), 0)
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
    lively = stage.involved(picks) | (seam_ids >= 0)
    state = dormancy.wake(replace(state, graph=graph), lively, store, tile)
    groups, count = connect(
        len(state.graph.regions), np.r_[movers, shared], np.r_[picks[movers], leaders[shared]]
    )
    state = state.regrouped(groups, count, layout)
    slots = np.union1d(groups[shared], groups[targets[willing]])
    slot_ids = np.full(len(slots), -1, np.int32)
    slot_ids[np.searchsorted(slots, groups[shared])] = seam_ids[shared]
    target_slots = np.where(willing, np.searchsorted(slots, groups[targets]), -1)
    additions = state.graph.regions[slots]
    # The reply will fill these in. Left blank, they would keep the table from narrowing on disk.
    state.graph.regions[slots[slot_ids >= 0]] = 0
    borders = _borders_between(slots, state.graph, layout)

    state = replace(state, slots=slots)
    falls_dormant = stage.most_rounds is None and dormancy.may_sleep(state, lively)
    if falls_dormant:
        state = dormancy.put_to_sleep(state, groups[lively], store, tile, round_number)
    elif not state.is_dormant and len(state.region_of) > 8 * count:  # too long to carry along
        state = state.with_map_set_aside(store, tile, round_number)
    state.save(store, f"{tile}-graph-{round_number}")
    bidder_slots = np.searchsorted(slots, groups[bidders])
    return Report(
        len(movers), slot_ids, additions, borders, edges, contacts,
        bidder_slots, costs[bid_edges], ties, target_slots, falls_dormant,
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
