"""Numbering segments by their first pixel in scene row order, and painting them tile by tile."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.kernels.regions import FIRST, Layout
from scenesegs.kernels.runs import Runs
from scenesegs.kernels.sorting import order_of
from scenesegs.tiling.districts import tile_by_tile
from scenesegs.tiling.store import Record, Store
from scenesegs.tiling.tile_graph import Reply, TileGraph
from scenesegs.tiling.windows import Shape, Tiling, Window
from scenesegs.tiling.workspace import Workspace

MOST_SEGMENTS = 2**32 - 1


class Census(NamedTuple):
    """The segments that start in a tile."""

    per_row: np.ndarray
    seam_ids: np.ndarray  # of all the tile's shared regions
    rows: np.ndarray  # the row in which each of them starts, or -1 if that is in another tile
    ranks: np.ndarray  # and how many segments start before it in that row of the tile


def count_in_district(
    state: TileGraph,
    reply: Reply,
    layout: Layout,
    store: Store,
    district: int,
    label_counts: Mapping[int, int],
    tiling: Tiling,
) -> list[Census]:
    """``label_counts`` has an entry for each of the district's tiles."""
    stops = np.cumsum(list(label_counts.values()))
    labels_by_tile = np.split(state.region_of_labels(store, district), stops[:-1])
    return [
        _count_in_tile(*share, layout, store, tile, tiling)
        for tile, share in zip(label_counts, tile_by_tile(state, reply, labels_by_tile))
    ]


def _count_in_tile(
    state: TileGraph, reply: Reply, layout: Layout, store: Store, tile: int, tiling: Tiling
) -> Census:
    window, scene_width = tiling.tile(tile), tiling.shape[1]
    state, seam_ids, leaders = state.absorb(reply)
    firsts = state.graph.regions[:, FIRST]
    rows, columns = np.divmod(firsts, scene_width)
    rows = np.where((window.left <= columns) & (columns < window.right), rows - window.top, -1)
    rows[state.slots[state.slots != leaders]] = -1  # a region counts once, however many its slots
    owned = np.flatnonzero(rows >= 0)
    owned = owned[order_of(firsts[owned])]
    per_row = np.bincount(rows[owned], minlength=window.shape[0])
    ranks = np.zeros(len(firsts), np.int64)
    ranks[owned] = np.arange(len(owned)) - (np.cumsum(per_row) - per_row)[rows[owned]]
    shared, rows = np.flatnonzero(seam_ids >= 0), np.maximum(rows, -1)
    record = {"region_of": state.region_of, "rows": rows, "ranks": ranks, "shared": shared}
    record["marks"] = state.graph.regions[:, layout.columns["marks"]]
    store.save(f"{tile}-ranks", record)
    return Census(per_row, seam_ids[shared], rows[shared], ranks[shared])


def assign_numbers(
    censuses: Sequence[Census], tiling: Tiling, shared_count: int, store: Store
) -> int:
    """Store what each tile needs to turn its ranks into ids. Returns the number of segments."""
    places = [
        (tile.slices[0], index % tiling.columns) for index, tile in enumerate(tiling.tiles)
    ]  # in the table of counts by scene row and tile column
    counts = np.zeros((tiling.shape[0], tiling.columns), np.int64)
    for place, census in zip(places, censuses):
        counts[place] = census.per_row
    total = int(counts.sum())
    if total > MOST_SEGMENTS:
        raise ScenesegsError(
            f"The result has {total:,} segments, and a raster holds {MOST_SEGMENTS:,} at most. "
            "Merge more, or cut the scene in parts."
        )
    starts = np.cumsum(counts).reshape(counts.shape) - counts + 1
    shared_ids = np.zeros(shared_count, np.int64)
    for place, (_, seam_ids, rows, ranks) in zip(places, censuses):
        shared_ids[seam_ids[rows >= 0]] = (starts[place][rows] + ranks)[rows >= 0]
    for tile, (place, census) in enumerate(zip(places, censuses)):
        store.save(f"{tile}-ids", {"starts": starts[place], "shared": shared_ids[census.seam_ids]})
    return total


@dataclass(frozen=True, eq=False)
class SegmentTiles:
    """A finished run, read window by window. Its work folder lasts as long as it does."""

    workspace: Workspace
    results: Store
    tiling: Tiling
    count: int
    dtype = np.dtype(np.uint32)

    @property
    def shape(self) -> Shape:
        return self.tiling.shape

    def read(self, window: Window) -> np.ndarray:
        return self.tiling.gather(window, self._painted, self.dtype)

    def regions_in(self, tile: int) -> tuple[np.ndarray, Record]:
        """The id of each region in a tile; their ``marks``; the ``region_of`` each label."""
        ranks, numbers = self.results.load(f"{tile}-ranks"), self.results.load(f"{tile}-ids")
        ids = (numbers["starts"][ranks["rows"]] + ranks["ranks"]).astype(np.uint32)
        ids[ranks["shared"]] = numbers["shared"]
        return ids, ranks

    def _painted(self, tile: int) -> np.ndarray:
        ids, record = self.regions_in(tile)
        runs = Runs(**self.workspace.store.load(f"{tile}-labels"))
        values = np.append(ids.take(record["region_of"]), np.uint32(0))
        return runs.paint(values, self.tiling.tile(tile).shape)
