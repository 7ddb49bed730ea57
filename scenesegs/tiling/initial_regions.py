"""The first tile step: from pixels to a tile's first regions, kept so that a run can resume."""

import zlib
from contextlib import suppress

import numpy as np

from scenesegs.kernels.packing import Runs
from scenesegs.tiling.plan import Block, Plan
from scenesegs.tiling.store import DamagedRecord, Record, Store
from scenesegs.tiling.tile_graph import TileGraph, hand_over
from scenesegs.tiling.windows import Window


def start_tile(
    block: Block, window: Window, plan: Plan, store: Store, tile: int, resumable: bool
) -> tuple[Record, bool]:
    """Store a tile's labels and graph. Returns its part of the seams, and whether it was reused."""
    digest = _digest(block) if resumable else np.zeros(0, np.int64)
    if resumable and (finished := _finished_part(store, tile, digest)):
        return finished, True
    initial = plan.start.initial_regions(plan.layers(block), window, plan.schema)

    rim = np.append(initial.region_of, -1)[window.rim(initial.labels, block.scene_shape)]
    nodes = np.union1d(rim[rim >= 0], initial.deferred)
    node_of = np.full(len(initial.floors) + 1, -1, np.int32)  # the spare last place is for -1
    node_of[nodes] = np.arange(len(nodes))
    themselves = np.arange(len(initial.floors), dtype=np.int32)
    graph, (_, edges, contacts) = hand_over(initial.graph, node_of, themselves)
    part = {
        "regions": graph.regions[nodes],
        "floors": initial.floors[nodes],
        "edges": edges,
        "contacts": contacts,
        "deferred": node_of[initial.deferred],
        "deferred_values": initial.deferred_values,
        "rim": node_of[rim],
        "rim_values": initial.rim_values,
        "digest": digest,
        "label_count": np.array([len(graph.regions)]),
    }
    store.delete(f"{tile}-done")
    store.save(f"{tile}-labels", Runs.of(initial.labels, initial.region_of)._asdict())
    TileGraph.initial(graph, nodes).save(store, f"{tile}-graph")
    if resumable:
        store.save(f"{tile}-done", part)
    return part, False


def _digest(block: Block) -> np.ndarray:
    """Of the pixels themselves, so that a changed scene is noticed however it is stored."""
    arrays = [
        array
        for array in (block.bands, block.valid, block.memberships, block.patches)
        if array is not None
    ]
    return np.array([zlib.crc32(np.ascontiguousarray(array).data) for array in arrays], np.int64)


def _finished_part(store: Store, tile: int, digest: np.ndarray) -> Record | None:
    with suppress(DamagedRecord):
        part = store.load(f"{tile}-done")
        if np.array_equal(part["digest"], digest):
            for name in ("labels", "graph"):
                store.load(f"{tile}-{name}")
            return part
    return None
