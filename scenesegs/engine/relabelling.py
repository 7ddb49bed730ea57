"""Numbering segments by their first pixel in scene row order, and painting them tile by tile."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenesegs.engine.batches import tile_by_tile
from scenesegs.engine.tile_graph import Reply, TileGraph
from scenesegs.errors import ScenesegsError
from scenesegs.kernels.packing import Runs
from scenesegs.kernels.regions import FIRST, ColumnSchema
from scenesegs.kernels.sorting import order_of
from scenesegs.runtime.store import Record, Store
from scenesegs.runtime.windows import Shape, Tiling, Window
from scenesegs.runtime.work_folder import WorkFolder

MOST_SEGMENTS = 2**32 - 1  # ids are uint32, and 0 is nodata
_SMALL_PART = 16  # a part under one in this many of a tile's pixels is looked up, not painted


class RowCounts(NamedTuple):
    """The segments that start in a tile."""

    per_row: np.ndarray
    seam_ids: np.ndarray  # of all the tile's shared regions
    rows: np.ndarray  # the row in which each of them starts, or -1 if that is in another tile
    ranks: np.ndarray  # and how many segments start before it in that row of the tile


def count_in_batch(
    state: TileGraph,
    reply: Reply,
    schema: ColumnSchema,
    store: Store,
    results: Store,
    batch: int,
    label_counts: Mapping[int, int],
    tiling: Tiling,
) -> list[RowCounts]:
    """Rank the segments of each tile in a batch. ``label_counts`` has an entry for each tile."""
    stops = np.cumsum(list(label_counts.values()))
    labels_by_tile = np.split(state.region_of_labels(store, batch), stops[:-1])
    return [
        _count_in_tile(*share, schema, results, tile, tiling)
        for tile, share in zip(label_counts, tile_by_tile(state, reply, labels_by_tile))
    ]


def _count_in_tile(
    state: TileGraph, reply: Reply, schema: ColumnSchema, store: Store, tile: int, tiling: Tiling
) -> RowCounts:
    """Rank the segments whose first pixel is in this tile, within their rows, and store that."""
    window = tiling.tile(tile)
    scene_width = tiling.shape[1]
    state, seam_ids, leaders = state.absorb(reply)
    firsts = state.graph.regions[:, FIRST]
    rows, columns = np.divmod(firsts, scene_width)
    rows = np.where((window.left <= columns) & (columns < window.right), rows - window.top, -1)
    nodes = state.boundary_nodes
    rows[nodes[nodes != leaders]] = -1  # a region counts once, however many its nodes
    owned = np.flatnonzero(rows >= 0)
    owned = owned[order_of(firsts[owned])]
    per_row = np.bincount(rows[owned], minlength=window.shape[0])
    ranks = np.zeros(len(firsts), np.int64)
    ranks[owned] = np.arange(len(owned)) - (np.cumsum(per_row) - per_row)[rows[owned]]
    shared = np.flatnonzero(seam_ids >= 0)
    rows = np.maximum(rows, -1)
    record = {"region_of": state.region_of, "rows": rows, "ranks": ranks, "shared": shared}
    record["state"] = state.graph.regions[:, schema.columns["state"]]
    store.save(f"{tile}-ranks", record)
    return RowCounts(per_row, seam_ids[shared], rows[shared], ranks[shared])


def assign_numbers(
    row_counts: Sequence[RowCounts], tiling: Tiling, shared_count: int, store: Store
) -> int:
    """Store what each tile needs to turn its ranks into ids. Returns the number of segments."""
    # Each tile's place in the table of counts, which is by scene row and column of tiles.
    places = [(tile.slices[0], index % tiling.columns) for index, tile in enumerate(tiling.tiles)]
    counts = np.zeros((tiling.shape[0], tiling.columns), np.int64)
    for place, counted in zip(places, row_counts):
        counts[place] = counted.per_row
    total = int(counts.sum())
    if total > MOST_SEGMENTS:
        raise ScenesegsError(
            f"The result has {total:,} segments, and a raster holds {MOST_SEGMENTS:,} at most. "
            "Merge more, or cut the scene in parts."
        )
    starts = np.cumsum(counts).reshape(counts.shape) - counts + 1
    shared_ids = np.zeros(shared_count, np.int64)
    for place, (_, seam_ids, rows, ranks) in zip(places, row_counts):
        shared_ids[seam_ids[rows >= 0]] = (starts[place][rows] + ranks)[rows >= 0]
    for tile, (place, counted) in enumerate(zip(places, row_counts)):
        store.save(f"{tile}-ids", {"starts": starts[place], "shared": shared_ids[counted.seam_ids]})
    return total


@dataclass(frozen=True, eq=False)
class SegmentTiles:
    """A finished run, read window by window. Its work folder lasts as long as it does."""

    work_folder: WorkFolder
    results: Store
    tiling: Tiling
    count: int
    dtype = np.dtype(np.uint32)

    @property
    def shape(self) -> Shape:
        return self.tiling.shape

    def read(self, window: Window) -> np.ndarray:
        return self.paint(window, lambda ids, _: ids, self.dtype.type(0))

    def regions_in(self, tile: int) -> tuple[np.ndarray, Record]:
        """The id of each region in a tile, and the tile's record.

        The record has each region's ``state``, and the ``region_of`` each label.
        """
        ranks = self.results.load(f"{tile}-ranks")
        numbers = self.results.load(f"{tile}-ids")
        ids = (numbers["starts"][ranks["rows"]] + ranks["ranks"]).astype(np.uint32)
        ids[ranks["shared"]] = numbers["shared"]
        return ids, ranks

    def paint(
        self,
        window: Window,
        values_of: Callable[[np.ndarray, Record], np.ndarray],
        fill: np.generic,
    ) -> np.ndarray:
        """Each pixel's value, as a function of what `regions_in` gives; ``fill`` at nodata."""
        result = np.empty(window.shape, fill.dtype)
        for index in self.tiling.touching(window):
            ids, record = self.regions_in(index)
            common = self.tiling.tile(index).overlap(window)
            values = np.append(values_of(ids, record).astype(fill.dtype)[record["region_of"]], fill)
            painted = self._painted(index, common, values)
            if common == window:
                return painted
            result[common.within(window)] = painted
        return result

    def labels(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """The window's segments, numbered from 0 in order of id, or -1; and their ids."""
        parts = []
        for index in self.tiling.touching(window):
            tile = self.tiling.tile(index)
            common = tile.overlap(window)
            parts.append(self.regions_in(index)[0] if common == tile else self.read(common).ravel())
        ids = np.setdiff1d(np.concatenate(parts), [0]).astype(np.int64)
        return self.paint(
            window, lambda region_ids, _: np.searchsorted(ids, region_ids), np.int32(-1)
        ), ids

    def _painted(self, index: int, part: Window, values: np.ndarray) -> np.ndarray:
        """The value of each pixel's label, in part of a tile."""
        tile = self.tiling.tile(index)
        store = self.work_folder.store
        name = f"{index}-labels"
        rows, columns = part.within(tile)
        # A tile's first and last lines are stored apart, since its neighbours' frames need them.
        if part.shape[0] == 1 and part.top in (tile.top, tile.bottom - 1):
            line = store.load(name, ["outer_rows"])["outer_rows"][min(rows.start, 1)]
            return values[line[None, columns]]
        if part.shape[1] == 1 and part.left in (tile.left, tile.right - 1):
            line = store.load(name, ["outer_columns"])["outer_columns"][min(columns.start, 1)]
            return values[line[rows, None]]
        runs = Runs(**store.load(name, Runs._fields))
        if _SMALL_PART * part.area < tile.area:  # such as a neighbour's halo
            down, across = np.ogrid[rows, columns]
            return values[runs.labels_at(down * tile.shape[1] + across)]
        return np.ascontiguousarray(runs.paint(values, tile.shape)[rows, columns])
