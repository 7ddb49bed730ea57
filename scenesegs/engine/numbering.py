"""Numbering segments by their first pixel in scene row order, from counts for each row."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from scenesegs.engine.batches import tile_by_tile
from scenesegs.engine.tile_graph import Reply, TileGraph
from scenesegs.errors import ScenesegsError
from scenesegs.kernels.regions import FIRST, ColumnSchema
from scenesegs.kernels.sorting import order_of
from scenesegs.runtime.store import Store
from scenesegs.runtime.windows import Tiling, Window, around, columns_of

MOST_SEGMENTS = 2**32 - 1  # ids are uint32, and 0 is nodata


class RowCounts(NamedTuple):
    """The segments that start in a tile, or in a sector."""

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
    rows[leaders != np.arange(len(leaders))] = -1  # a region counts once, however many its nodes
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


class Numbers(NamedTuple):
    """What turns the ranks in a tile or a sector into ids."""

    starts: np.ndarray  # the first id in each row
    shared: np.ndarray  # the id of each region of its `RowCounts`


class Ranking(NamedTuple):
    """The counts of some windows that lie side by side, put together."""

    per_row: np.ndarray
    offsets: np.ndarray  # (row, column of windows): how many segments start further left
    spans: np.ndarray  # each window's first row, and the one after its last
    rows: np.ndarray  # of each region of the seam graph, as in `RowCounts`
    ranks: np.ndarray
    seam_ids: np.ndarray  # of each window's shared regions, end to end
    stops: np.ndarray  # where each window's end

    @classmethod
    def of(
        cls, row_counts: Sequence[RowCounts], windows: Sequence[Window], region_count: int
    ) -> "Ranking":
        whole, columns = around(windows), columns_of(windows)
        spans = np.array([(window.top, window.bottom) for window in windows]) - whole.top
        counts = np.zeros((whole.shape[0], columns), np.int64)
        for index, counted in enumerate(row_counts):
            counts[slice(*spans[index]), index % columns] = counted.per_row
        offsets = np.cumsum(counts, axis=1) - counts

        rows, ranks = np.full(region_count, -1), np.zeros(region_count, np.int64)
        for index, counted in enumerate(row_counts):
            starts_here = counted.rows >= 0
            ids = counted.seam_ids[starts_here]
            rows[ids] = counted.rows[starts_here] + spans[index, 0]
            ranks[ids] = counted.ranks[starts_here] + offsets[rows[ids], index % columns]
        seam_ids = [counted.seam_ids for counted in row_counts]
        stops = np.cumsum([len(ids) for ids in seam_ids])
        return cls(counts.sum(axis=1), offsets, spans, rows, ranks, np.concatenate(seam_ids), stops)

    @property
    def total(self) -> int:
        return int(self.per_row.sum())

    def counts(self, nodes: np.ndarray, ids: np.ndarray) -> RowCounts:
        """Those of a sector, given its outer nodes and their ids."""
        return RowCounts(self.per_row, ids, self.rows[nodes], self.ranks[nodes])

    def numbers(self, own: Numbers, nodes: np.ndarray) -> Iterator[Numbers]:
        """Each window's, from those of the sector that they make, and its outer nodes."""
        ids = own.starts[self.rows] + self.ranks
        ids[nodes] = own.shared
        columns = self.offsets.shape[1]
        for index, seam_ids in enumerate(np.split(self.seam_ids, self.stops[:-1])):
            rows = slice(*self.spans[index])
            yield Numbers(own.starts[rows] + self.offsets[rows, index % columns], ids[seam_ids])

    def numbers_in_scene(self) -> Iterator[Numbers]:
        """Each window's, if they make the whole scene."""
        if self.total > MOST_SEGMENTS:
            raise ScenesegsError(
                f"The result has {self.total:,} segments, and a raster holds {MOST_SEGMENTS:,} at "
                "most. Merge more, or cut the scene in parts."
            )
        nothing = np.zeros(0, np.int64)
        return self.numbers(Numbers(np.cumsum(self.per_row) - self.per_row + 1, nothing), nothing)


def save_numbers(numbers: Iterable[Numbers], tiles: Sequence[int], store: Store) -> None:
    for tile, tile_numbers in zip(tiles, numbers):
        store.save(f"{tile}-ids", tile_numbers._asdict())
