"""The segments of a finished run, painted tile by tile from their numbers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scenesegs.kernels.packing import Runs
from scenesegs.runtime.store import Record, Store
from scenesegs.runtime.windows import Shape, Tiling, Window
from scenesegs.runtime.work_folder import WorkFolder

_SMALL_PART = 16  # a part under one in this many of a tile's pixels is looked up, not painted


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
