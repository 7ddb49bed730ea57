"""The table of objects: built tile by tile, then merged in order of id, a batch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import shapely

from scenesegs.feedback import progress
from scenesegs.kernels.outlines import LABEL, find_boundary_edges
from scenesegs.objects.polygons import polygons_of
from scenesegs.objects.predictions import Predictions
from scenesegs.objects.zonal import Measurer, Rows, ZonalStatistics, framed_labels
from scenesegs.tiling.executor import Job
from scenesegs.tiling.ids import covered_runs, runs_of
from scenesegs.tiling.store import Store
from scenesegs.tiling.windows import Window

_BATCH = 50_000
Prediction = tuple[np.ndarray, np.ndarray]


class _Part(NamedTuple):
    """A file of rows in order of id."""

    path: Path
    id_runs: np.ndarray
    has_multipolygons: bool


@dataclass(frozen=True)
class ObjectTable:
    parts: list[_Part]

    @classmethod
    def build(
        cls, zonal: ZonalStatistics, polygons: bool, predictions: Predictions | None
    ) -> "ObjectTable":
        shared, store = zonal.shared, zonal.store
        raster, executor = zonal.segmented.raster, zonal.segmented.executor
        measurer = executor.share(zonal.measurer)
        places = [zonal.shared_in(i) for i in range(len(zonal.id_runs))]
        jobs = [
            Job(
                _tabulate_tile, measurer, zonal.private_rows(index), shared.ids[places[index]],
                framed_labels(raster, tile) if polygons else None, predictions, tile, store, index,
            )
            for index, tile in enumerate(zonal.segmented.tiling.tiles)
        ]  # fmt: skip
        parts, edges, shared_predictions = zip(
            *executor.map(jobs, "Tracing outlines" if polygons else "Tabulating")
        )
        prediction = np.zeros(len(shared.ids), np.uint8), np.zeros(len(shared.ids))
        for own, found in zip(places, shared_predictions):
            if found:
                prediction[0][own], prediction[1][own] = found
        all_edges = np.concatenate(edges) if polygons else None
        last = _write_part(
            zonal.measurer, shared, all_edges, predictions, prediction, store, "shared"
        )
        return cls([*parts, last])

    @property
    def schema(self) -> pa.Schema:
        return _read(self.parts[-1]).schema

    @property
    def has_multipolygons(self) -> bool:
        return any(part.has_multipolygons for part in self.parts)

    @property
    def count(self) -> int:
        return sum(int(np.diff(part.id_runs).sum()) for part in self.parts)

    def batches(self) -> Iterator[pa.RecordBatch]:
        runs = covered_runs([part.id_runs for part in self.parts], 1)
        counts = np.cumsum(runs[:, 1] - runs[:, 0])
        ranks = np.arange(0, self.count, _BATCH)
        run_of = np.searchsorted(counts, ranks, side="right")
        bounds = np.r_[runs[run_of, 1] - (counts[run_of] - ranks), runs[-1:, 1]]
        offsets = [_count_under(part.id_runs, bounds) for part in self.parts]
        with progress("Writing objects", len(ranks)) as advance:
            for batch in range(len(ranks)):
                slices = [
                    _read(part)[own[batch] : own[batch + 1]]
                    for part, own in zip(self.parts, offsets)
                    if own[batch] < own[batch + 1]
                ]
                yield from pa.concat_tables(slices).sort_by("id").to_batches()
                advance()


def _count_under(runs: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """How many of the runs' ids are under each bound."""
    whole = np.searchsorted(runs[:, 1], bounds, side="right")
    partly = bounds - np.append(runs[:, 0], np.iinfo(np.int64).max)[whole]
    return np.r_[0, np.cumsum(runs[:, 1] - runs[:, 0])][whole] + np.maximum(partly, 0)


def _read(part: _Part) -> pa.Table:
    return pa.ipc.open_file(pa.memory_map(str(part.path))).read_all()


def _tabulate_tile(
    measurer: Measurer,
    rows: Rows,
    shared_ids: np.ndarray,
    framed: tuple[np.ndarray, np.ndarray] | None,
    predictions: Predictions | None,
    tile: Window,
    store: Store,
    index: int,
) -> tuple[_Part, np.ndarray | None, Prediction | None]:
    """Write the tile's own objects. Returns what the shared ones need from it."""
    own = handed = None
    if framed is not None:
        labels, ids = framed
        edges = find_boundary_edges(labels, tile.corner, measurer.features.grid.shape[1])
        is_shared = np.isin(ids, shared_ids)[edges[:, LABEL]]
        own, handed = edges.compress(~is_shared, axis=0), edges.compress(is_shared, axis=0)
        handed[:, LABEL] = ids[handed[:, LABEL]]
    part = _write_part(
        measurer,
        rows,
        own,
        predictions,
        predictions.look_up(index, rows.ids) if predictions else None,
        store,
        str(index),
    )
    return part, handed, predictions.look_up(index, shared_ids) if predictions else None


def _write_part(
    measurer: Measurer,
    rows: Rows,
    edges: np.ndarray | None,
    predictions: Predictions | None,
    prediction: Prediction | None,
    store: Store,
    name: str,
) -> _Part:
    columns = {"id": pa.array(rows.ids)}
    if predictions and prediction:
        names = pa.array([predictions.names.get(code) for code in range(256)], pa.string())
        columns |= {
            "class": names.take(prediction[0]),
            "confidence": pa.array(prediction[1], pa.float64()),
        }
    columns |= {
        key: pa.array(values, from_pandas=True) for key, values in measurer.columns(rows).items()
    }
    in_parts = False
    if edges is not None:
        polygons = polygons_of(edges, measurer.features.grid)
        in_parts = bool((shapely.get_type_id(polygons) == shapely.GeometryType.MULTIPOLYGON).any())
        columns["geometry"] = pa.array(shapely.to_wkb(polygons), pa.large_binary())
    table = pa.table(columns)
    with (
        store.drafted(f"{name}.arrow") as draft,
        pa.ipc.new_file(str(draft), table.schema) as writer,
    ):
        writer.write_table(table)
    return _Part(store.folder / f"{name}.arrow", runs_of(rows.ids), in_parts)
