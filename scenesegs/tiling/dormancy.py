"""Sparing a stage's late rounds the regions around which nothing happens.

An edge that was not picked stays so until one of its ends changes. So once few regions are *lively*
(they pick, are picked or are shared), the graph is stored as it is, and the rounds go on with only
the lively regions, their edges and their neighbours. More are woken as the merging reaches them.
"""

from dataclasses import replace

import numpy as np

from scenesegs.kernels.graph import Graph, edges_marked
from scenesegs.tiling.store import Store
from scenesegs.tiling.tile_graph import TileGraph

MOST_LIVELY = 0.05  # of the regions. With their neighbours, they are then about a quarter.
FEWEST_REGIONS = 10_000  # fewer cost less than the bookkeeping
_WAKING, _AWAKE = 1, 2


def dormant_name(tile: int, round_number: int) -> str:
    return f"{tile}-dormant-{round_number}"


def may_sleep(state: TileGraph, lively: np.ndarray) -> bool:
    is_quiet = np.count_nonzero(lively) <= MOST_LIVELY * len(lively)
    return bool(is_quiet) and len(lively) >= FEWEST_REGIONS and not state.is_dormant


def put_to_sleep(
    state: TileGraph, spared: np.ndarray, store: Store, tile: int, round_number: int
) -> TileGraph:
    """Store the whole graph, and keep only what the ``spared`` regions need."""
    lively = np.zeros(len(state.graph.regions), bool)
    lively[spared] = True
    whole, state = state.graph, state.with_map_set_aside(store, tile, round_number)
    store.save(dormant_name(tile, round_number), whole._asdict())
    nothing = replace(
        state,
        graph=Graph(*(table[:0] for table in whole)),
        region_of=np.full(len(lively), -1, np.int32),
        awake=np.zeros(len(lively), bool),
    )
    state = _with_woken(nothing, whole, lively)
    return replace(state, slots=state.region_of[state.slots])


def wake(state: TileGraph, lively: np.ndarray, store: Store, tile: int) -> TileGraph:
    """Give the lively regions all their edges. Regions and edges are only ever appended."""
    if not state.is_dormant:
        return state
    waking = np.append(lively, False).take(state.region_of) & ~state.awake
    return _with_woken(state, _stored(state, store, tile), waking) if waking.any() else state


def wake_all(state: TileGraph, store: Store, tile: int) -> TileGraph:
    state = _with_woken(state, _stored(state, store, tile), ~state.awake)
    return replace(state, awake=state.awake[:0])


def _stored(state: TileGraph, store: Store, tile: int) -> Graph:
    return Graph(**store.load(dormant_name(tile, state.set_aside[-1]), as_stored=True))


def _with_woken(state: TileGraph, stored: Graph, waking: np.ndarray) -> TileGraph:
    marks = waking * np.uint8(_WAKING) | state.awake * np.uint8(_AWAKE)
    taken = edges_marked(stored.edges, marks, _WAKING)  # an awake end has the edge already
    ends, needed = stored.edges.take(taken, axis=0), waking.copy()
    needed[ends] = True
    newcomers, region_of = np.flatnonzero(needed & (state.region_of < 0)), state.region_of.copy()
    region_of[newcomers] = len(state.graph.regions) + np.arange(len(newcomers))
    regions = np.concatenate([state.graph.regions, stored.regions.take(newcomers, axis=0)])
    graph = state.graph._replace(regions=regions).add_edges(
        [region_of.take(ends)], [stored.contacts.take(taken, axis=0)]
    )
    return replace(state, graph=graph, region_of=region_of, awake=state.awake | waking)
