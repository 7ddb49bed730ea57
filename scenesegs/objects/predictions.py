"""Each segment's class and confidence, kept tile by tile, and the class map that they make."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from scenesegs.engine.relabelling import SegmentTiles
from scenesegs.kernels.filters import majority_filter
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.store import Record, Store, StoredTiles
from scenesegs.runtime.windows import DEFAULT_TILE_SIZE, Shape, Tiling, Window
from scenesegs.runtime.work_folder import WorkFolder
from scenesegs.scene.class_names import Colour
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.lazy import lazy_array
from scenesegs.scene.legend import Legend
from scenesegs.scene.legend_attributes import as_origin
from scenesegs.shapes.samples.labels import dense_labels

_SMALLEST_CHUNK = DEFAULT_TILE_SIZE // 4  # tiny tiles would otherwise make a huge Dask graph
# From the regions' states to their labels, which count the classes from 1, and their confidence.
StateReader = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Predictions:
    """Also reads the class map, window by window. The work folder lasts as long as it does."""

    work_folder: WorkFolder
    store: Store
    tiling: Tiling
    legend: Legend
    majority: int = 1  # the side of the majority filter that smooths the map; 1 for none

    @classmethod
    def in_folder(
        cls, folder: WorkFolder, tiling: Tiling, legend: Legend, majority: int = 1
    ) -> "Predictions":
        return cls(folder, folder.store.section("predictions"), tiling, legend, majority)

    @property
    def names(self) -> dict[int, str]:
        """By the label that is recorded, which counts the classes from 1. 0 is no class."""
        return dict(enumerate(self.legend.names, 1))

    @property
    def dtype(self) -> np.dtype:
        return self.legend.dtype

    @property
    def shape(self) -> Shape:
        return self.tiling.shape

    def record(
        self,
        tile: int,
        pixel_ids: np.ndarray,
        ids: np.ndarray,
        codes: np.ndarray,
        confidence: np.ndarray,
    ) -> None:
        """Keep the prediction on every id in a tile, and paint it."""
        labels, distinct = dense_labels(pixel_ids)
        order = np.argsort(ids)
        found = codes[order[np.searchsorted(ids, distinct, sorter=order)]]
        painted = np.append(found, 0).astype(np.uint8)[labels]  # the label -1 reads the 0
        self.keep(tile, painted, ids, codes, confidence)

    def keep(
        self,
        tile: int,
        painted: np.ndarray,
        ids: np.ndarray,
        codes: np.ndarray,
        confidence: np.ndarray,
    ) -> None:
        order = np.argsort(ids)
        record: Record = {
            "ids": ids[order].astype(np.int64),
            "codes": codes[order].astype(np.uint8),
            "confidence": confidence[order],
        }
        self.store.save(f"{tile}-predictions", record)
        self.store.save(str(tile), {"values": painted})

    @classmethod
    def of_run(
        cls, tiles: SegmentTiles, legend: Legend, read_states: StateReader, executor: Executor
    ) -> "Predictions":
        """Of a run whose regions hold their class and their confidence."""
        predictions = cls.in_folder(tiles.work_folder, tiles.tiling, legend)
        indexes = range(len(tiles.tiling.tiles))
        jobs = [Job(predictions._record_states, tiles, tile, read_states) for tile in indexes]
        executor.map_grouped(jobs, "Painting classes")
        return predictions

    def passed_down(
        self, objects: SegmentTiles, parts: SegmentTiles, name: str, executor: Executor
    ) -> "Predictions":
        """For parts of the objects that it is about. Each has its object's."""
        passed = replace(self, store=self.work_folder.store.section(f"predictions-{name}"))
        indexes = range(len(self.tiling.tiles))
        executor.map_grouped(
            [Job(self._pass_down, objects, parts, passed, tile) for tile in indexes]
        )
        return passed

    def _pass_down(
        self, objects: SegmentTiles, parts: SegmentTiles, passed: "Predictions", tile: int
    ) -> None:
        window = self.tiling.tile(tile)
        labels, ids = parts.labels(window)
        parents = np.empty(len(ids) + 1, np.int64)  # the spare last place is for -1
        parents[labels] = objects.read(window)
        passed.keep(tile, self.labels(window), ids, *self.look_up(tile, parents[:-1]))

    def _record_states(self, tiles: SegmentTiles, tile: int, read_states: StateReader) -> None:
        ids, record = tiles.regions_in(tile)
        labels, confidence = read_states(record["state"])
        painted = tiles.paint(self.tiling.tile(tile), lambda *_: labels, np.uint8(0))
        self.keep(tile, painted, ids, labels, confidence)

    def look_up(self, tile: int, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        record = self.store.load(f"{tile}-predictions")
        places = np.searchsorted(record["ids"], ids)
        return record["codes"][places], record["confidence"][places]

    def labels(self, window: Window) -> np.ndarray:
        """Each pixel's, as it was recorded."""
        return StoredTiles(self.store, self.tiling, self.shape, np.dtype(np.uint8)).read(window)

    def read(self, window: Window) -> np.ndarray:
        outer = window.grown(self.majority // 2, self.shape)
        classes = self.labels(outer)
        if self.majority > 1:
            classes = majority_filter(classes, self.majority)[window.within(outer)]
        return self.legend.paint(classes)

    def class_map(self, grid: Grid, colours: list[Colour] | None = None) -> xr.DataArray:
        chunk_size = max(self.tiling.size, _SMALLEST_CHUNK)
        array = grid.wrap(lazy_array(self, chunk_size)).rename("classes")
        return as_origin(array.assign_attrs(self.legend.attributes(colours)), grid)
