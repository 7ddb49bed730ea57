"""The active set: late rounds leave out the regions around which nothing happens.

An edge that was not picked stays so until one of its ends changes. So once few regions are *active*
(they pick, are picked or are shared), the graph is stored as it is, and the rounds go on with only
the active regions, their edges and their neighbours. More join as the merging reaches them.
"""

from dataclasses import replace

import numpy as np

from scenesegs.engine.tile_graph import TileGraph
from scenesegs.kernels.graph import Graph, edges_flagged
from scenesegs.runtime.store import Store

MOST_ACTIVE = 0.05  # of the regions. With their neighbours, they are then about a quarter.
FEWEST_REGIONS = 10_000  # fewer cost less than the bookkeeping
_ACTIVATING, _COMPLETE = 1, 2  # a region's flags: it gets all its edges now; it has them already


def inactive_name(tile: int, round_number: int) -> str:
    return f"{tile}-inactive-{round_number}"


def may_deactivate(state: TileGraph, active: np.ndarray) -> bool:
    is_quiet = np.count_nonzero(active) <= MOST_ACTIVE * len(active)
    return bool(is_quiet) and len(active) >= FEWEST_REGIONS and not state.has_inactive


def deactivate(
    state: TileGraph, spared: np.ndarray, store: Store, tile: int, round_number: int
) -> TileGraph:
    """Store the whole graph, and keep only what the ``spared`` regions need."""
    active = np.zeros(len(state.graph.regions), bool)
    active[spared] = True
    whole = state.graph
    state = state.with_map_set_aside(store, tile, round_number)
    store.save(inactive_name(tile, round_number), whole._asdict())
    emptied = replace(
        state,
        graph=Graph(*(table[:0] for table in whole)),
        region_of=np.full(len(active), -1, np.int32),
        complete=np.zeros(len(active), bool),
    )
    state = _with_activated(emptied, whole, active)
    return replace(state, boundary_nodes=state.region_of[state.boundary_nodes])


def activate(state: TileGraph, active: np.ndarray, store: Store, tile: int) -> TileGraph:
    """Give the active regions all their edges. Regions and edges are only ever appended."""
    if not state.has_inactive:
        return state
    joining = np.append(active, False).take(state.region_of) & ~state.complete
    if not joining.any():
        return state
    return _with_activated(state, _stored(state, store, tile), joining)


def activate_all(state: TileGraph, store: Store, tile: int) -> TileGraph:
    """Bring back the whole stored graph, as the next stage needs it."""
    state = _with_activated(state, _stored(state, store, tile), ~state.complete)
    return replace(state, complete=state.complete[:0])


def _stored(state: TileGraph, store: Store, tile: int) -> Graph:
    return Graph(**store.load(inactive_name(tile, state.set_aside[-1])))


def _with_activated(state: TileGraph, stored: Graph, activating: np.ndarray) -> TileGraph:
    """Append the stored edges of the ``activating`` regions, and the neighbours they lead to."""
    flags = activating * np.uint8(_ACTIVATING) | state.complete * np.uint8(_COMPLETE)
    taken = edges_flagged(stored.edges, flags, _ACTIVATING)  # a complete end has the edge already
    ends = stored.edges.take(taken, axis=0)
    needed = activating.copy()
    needed[ends] = True
    newcomers = np.flatnonzero(needed & (state.region_of < 0))
    region_of = state.region_of.copy()
    region_of[newcomers] = len(state.graph.regions) + np.arange(len(newcomers))
    regions = np.concatenate([state.graph.regions, stored.regions.take(newcomers, axis=0)])
    graph = state.graph._replace(regions=regions).add_edges(
        [region_of.take(ends)], [stored.contacts.take(taken, axis=0)]
    )
    return replace(state, graph=graph, region_of=region_of, complete=state.complete | activating)
