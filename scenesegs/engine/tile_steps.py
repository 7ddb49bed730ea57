"""The tile steps: a merging round, a round in which regions only signal, and the start."""

import zlib
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scenesegs.engine import active_set
from scenesegs.engine.plan import Plan, Signalling, Unsettled
from scenesegs.engine.tile_graph import Reply, TileGraph, hand_over
from scenesegs.kernels.graph import LENGTH, Graph, edges_flagged
from scenesegs.kernels.merging import Merging, movers_of
from scenesegs.kernels.packing import Runs
from scenesegs.kernels.regions import FIRST, SIZE, ColumnSchema
from scenesegs.kernels.sets import connect
from scenesegs.runtime.block import Block
from scenesegs.runtime.store import DamagedRecord, Record, Store
from scenesegs.runtime.windows import Window

BORDER_LENGTH = 2  # the column of a report's borders that follows the two nodes
_LONGEST_MAP = 8  # entries for each region; a longer map costs more to carry than to set aside


class Report(NamedTuple):
    """What a tile tells the seam step in a round."""

    joins: int  # made inside the tile
    seam_ids: np.ndarray  # of the new nodes; -1 for a private region that a shared one wants
    additions: np.ndarray  # what each node holds that the seam step does not know of
    borders: np.ndarray  # two nodes and the length that leaves their perimeter if they join
    edges: np.ndarray  # between shared regions, handed over for good
    contacts: np.ndarray
    proposers: np.ndarray  # nodes whose cheapest edge in this tile is under the threshold
    candidate_costs: np.ndarray
    candidate_ties: np.ndarray  # the size and first pixel of the region at that edge's other end
    candidate_targets: np.ndarray  # that region's node; -1 if it must pick back, and does not
    deactivated: bool = False
    region_count: int = 0


def borders_between(nodes: np.ndarray, graph: Graph, schema: ColumnSchema) -> np.ndarray:
    if not schema.perimeter:
        return np.zeros((0, 3), np.int64)
    node_of = np.full(len(graph.regions), -1, np.int32)
    node_of[nodes] = np.arange(len(nodes))
    is_no_node = (node_of < 0).view(np.uint8)
    between = edges_flagged(graph.edges, is_no_node, 0)
    return np.c_[node_of[graph.edges[between]], graph.contacts[between, LENGTH]]


def new_nodes(
    groups: np.ndarray, seam_ids: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The groups that are shared or that hold a ``wanted`` region, and their seam ids or -1."""
    shared = np.flatnonzero(seam_ids >= 0)
    nodes = np.union1d(groups[shared], groups[wanted])
    node_ids = np.full(len(nodes), -1, np.int32)
    node_ids[np.searchsorted(nodes, groups[shared])] = seam_ids[shared]
    return nodes, node_ids


def merge_in_tile(
    state: TileGraph,
    reply: Reply,
    stage: Merging,
    schema: ColumnSchema,
    store: Store,
    tile: int,
    round_number: int,
) -> Report:
    """Make the round's joins that no other tile can affect, and save the tile's new graph.

    `merge_round` cannot serve: shared regions' picks are held back between picking and joining.
    """
    state, seam_ids, leaders = state.absorb(reply)
    graph, (_, edges, contacts) = hand_over(state.graph, seam_ids, leaders)
    costs = stage.cost(graph, schema)
    picks, picked_edges = stage.pick(graph.regions, graph.edges, costs)

    # A shared region only proposes its pick, since it may have a cheaper edge in another tile.
    shared = np.flatnonzero(seam_ids >= 0)
    proposers = shared[picks[shared] >= 0]
    targets, candidate_edges = picks[proposers], picked_edges[proposers]
    ties = graph.regions[targets][:, [SIZE, FIRST]]
    alone = stage.joins_alone(graph.regions, picks, picked_edges, costs)
    willing = alone[proposers] | (picks[targets] == proposers)
    movers = movers_of(picks, alone)
    # Only the seam step knows whom a shared region picks.
    movers = movers[(seam_ids[movers] < 0) & (alone[movers] | (seam_ids[picks[movers]] < 0))]

    # The seam step has the shared regions' totals. Blanked, their rows sum only what joins them.
    graph.regions[shared] = schema.blank(len(shared))
    active = stage.involved(picks) | (seam_ids >= 0)
    state = active_set.activate(replace(state, graph=graph), active, store, tile)
    groups, count = connect(
        len(state.graph.regions), np.r_[movers, shared], np.r_[picks[movers], leaders[shared]]
    )
    state = state.regrouped(groups, count, schema)
    nodes, node_ids = new_nodes(groups, seam_ids, targets[willing])
    target_nodes = np.where(willing, np.searchsorted(nodes, groups[targets]), -1)
    additions = state.graph.regions[nodes]
    # The reply will fill these in. Left blank, they would keep the table from packing on disk.
    state.graph.regions[nodes[node_ids >= 0]] = 0
    borders = borders_between(nodes, state.graph, schema)

    state = replace(state, boundary_nodes=nodes)
    deactivates = stage.most_rounds != 1 and active_set.may_deactivate(state, active)
    if deactivates:
        state = active_set.deactivate(state, groups[active], store, tile, round_number)
    elif not state.has_inactive and len(state.region_of) > _LONGEST_MAP * count:
        state = state.with_map_set_aside(store, tile, round_number)
    state.save(store, f"{tile}-graph-{round_number}")
    return Report(
        joins=len(movers),
        seam_ids=node_ids,
        additions=additions,
        borders=borders,
        edges=edges,
        contacts=contacts,
        proposers=np.searchsorted(nodes, groups[proposers]),
        candidate_costs=costs[candidate_edges],
        candidate_ties=ties,
        candidate_targets=target_nodes,
        deactivated=deactivates,
        region_count=count,
    )


def signal_in_tile(
    state: TileGraph,
    reply: Reply,
    stage: Signalling,
    schema: ColumnSchema,
    store: Store,
    tile: int,
    round_number: int,
) -> np.ndarray:
    """Run the stage on the tile's edges. Returns the states of its shared nodes."""
    state, _, _ = state.absorb(reply)
    stage.apply(state.graph, schema)
    state.save(store, f"{tile}-graph-{round_number}")
    return state.graph.regions[state.boundary_nodes, schema.columns["state"]]


class Started(NamedTuple):
    label_count: int
    digest: bytes  # of the tile's pixels, if the run may be resumed
    is_reused: bool


def start_tile(
    block: Block, window: Window, plan: Plan, store: Store, tile: int, resumable: bool
) -> Started:
    """Store a tile's labels, its graph and its part of the seams."""
    digest = _digest(block) if resumable else np.zeros(0, np.int64)
    if resumable and (finished := _finished_part(store, tile, digest)):
        return Started(finished["label_count"].item(), digest.tobytes(), is_reused=True)

    initial = plan.start.initial_regions(plan.layers(block), window, plan.schema)
    labels = initial.labels
    region_of = np.append(initial.region_of, -1)
    rim = region_of[window.rim(labels, block.scene_shape)]
    graph, nodes, part = part_of_seams(initial.graph, rim, initial.rim_values, initial.unsettled)

    store.delete(seam_part_name(tile))  # it is saved last, so it says that the tile is done
    # A neighbour's frame needs only the outer lines.
    rows, columns = (region_of[lines[[0, -1]]] for lines in (labels, labels.T))
    outer = {"outer_rows": rows, "outer_columns": columns}
    store.save(f"{tile}-labels", outer | Runs.of(labels, initial.region_of)._asdict())
    TileGraph.initial(graph, nodes).save(store, f"{tile}-graph")
    label_count = len(graph.regions)
    store.save(
        seam_part_name(tile), part | {"digest": digest, "label_count": np.array([label_count])}
    )
    return Started(label_count, digest.tobytes(), is_reused=False)


def seam_part_name(tile: int) -> str:
    return f"{tile}-done"


def part_of_seams(
    graph: Graph, rim: np.ndarray, rim_values: np.ndarray, unsettled: Unsettled
) -> tuple[Graph, np.ndarray, Record]:
    """What stays of a first graph, its boundary nodes, and what the seam step needs of them."""
    nodes = np.union1d(rim[rim >= 0], unsettled.deferred)
    node_of = np.full(len(graph.regions) + 1, -1, np.int32)  # the spare last place is for -1
    node_of[nodes] = np.arange(len(nodes))
    themselves = np.arange(len(graph.regions), dtype=np.int32)
    graph, (_, edges, contacts) = hand_over(graph, node_of, themselves)
    part = {
        "regions": graph.regions[nodes],
        "floors": unsettled.floors[nodes],
        "edges": edges,
        "contacts": contacts,
        "deferred": node_of[unsettled.deferred],
        "deferred_values": unsettled.deferred_values,
        "rim": node_of[rim],
        "rim_values": rim_values,
    }
    return graph, nodes, part


def _digest(block: Block) -> np.ndarray:
    """Of the pixels themselves, so that a changed scene is noticed however it is stored."""
    arrays = [
        array
        for array in (block.bands, block.valid, block.memberships, block.patches)
        if array is not None
    ]
    return np.array([zlib.crc32(np.ascontiguousarray(array).data) for array in arrays], np.int64)


def _finished_part(store: Store, tile: int, digest: np.ndarray) -> Record | None:
    """A tile's part of the seams from an earlier run, if its pixels and records are unchanged."""
    with suppress(DamagedRecord):
        part = store.load(seam_part_name(tile))
        if np.array_equal(part["digest"], digest):
            for name in ("labels", "graph"):
                store.load(f"{tile}-{name}")
            return part
    return None
