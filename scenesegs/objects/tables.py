"""The table of objects: built tile by tile, then merged in order of id, a batch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import shapely

from scenesegs.feedback import progress
from scenesegs.io.label_rasters import LabelRaster
from scenesegs.kernels.outlines import LABEL, find_strokes
from scenesegs.objects.inventory import Inventory, Measurer, Rows, framed_labels
from scenesegs.objects.polygons import polygons_of
from scenesegs.objects.verdicts import Verdicts
from scenesegs.tiling.ids import covered_runs, runs_of
from scenesegs.tiling.runner import Job, Runner
from scenesegs.tiling.store import Store
from scenesegs.tiling.windows import Window

_BATCH = 50_000
Verdict = tuple[np.ndarray, np.ndarray]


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
        cls,
        inventory: Inventory,
        raster: LabelRaster,
        polygons: bool,
        verdicts: Verdicts | None,
        runner: Runner,
    ) -> "ObjectTable":
        shared, store = inventory.shared, inventory.store
        measurer, places = (
            runner.share(inventory.measurer),
            [inventory.shared_in(i) for i in range(len(inventory.id_runs))],
        )
        jobs = [
            Job(
                _tabulate_tile, measurer, inventory.private_rows(index), shared.ids[places[index]],
                framed_labels(raster, tile) if polygons else None, verdicts, tile, store, index,
            )
            for index, tile in enumerate(inventory.tiling.tiles)
        ]  # fmt: skip
        parts, strokes, shared_verdicts = zip(
            *runner.map(jobs, "Tracing outlines" if polygons else "Tabulating")
        )
        verdict = np.zeros(len(shared.ids), np.uint8), np.zeros(len(shared.ids))
        for own, found in zip(places, shared_verdicts):
            if found:
                verdict[0][own], verdict[1][own] = found
        all_strokes = np.concatenate(strokes) if polygons else None
        last = _write_part(
            inventory.measurer, shared, all_strokes, verdicts, verdict, store, "shared"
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
    verdicts: Verdicts | None,
    tile: Window,
    store: Store,
    index: int,
) -> tuple[_Part, np.ndarray | None, Verdict | None]:
    """Write the tile's own objects. Returns what the shared ones need from it."""
    own = handed = None
    if framed is not None:
        labels, ids = framed
        strokes = find_strokes(labels, tile.corner, measurer.features.grid.shape[1])
        is_shared = np.isin(ids, shared_ids)[strokes[:, LABEL]]
        own, handed = strokes.compress(~is_shared, axis=0), strokes.compress(is_shared, axis=0)
        handed[:, LABEL] = ids[handed[:, LABEL]]
    part = _write_part(
        measurer,
        rows,
        own,
        verdicts,
        verdicts.look_up(index, rows.ids) if verdicts else None,
        store,
        str(index),
    )
    return part, handed, verdicts.look_up(index, shared_ids) if verdicts else None


def _write_part(
    measurer: Measurer,
    rows: Rows,
    strokes: np.ndarray | None,
    verdicts: Verdicts | None,
    verdict: Verdict | None,
    store: Store,
    name: str,
) -> _Part:
    columns = {"id": pa.array(rows.ids)}
    if verdicts and verdict:
        names = pa.array([verdicts.names.get(code) for code in range(256)], pa.string())
        columns |= {
            "class": names.take(verdict[0]),
            "confidence": pa.array(verdict[1], pa.float64()),
        }
    columns |= {
        key: pa.array(values, from_pandas=True) for key, values in measurer.columns(rows).items()
    }
    in_pieces = False
    if strokes is not None:
        polygons = polygons_of(strokes, measurer.features.grid)
        in_pieces = bool((shapely.get_type_id(polygons) == shapely.GeometryType.MULTIPOLYGON).any())
        columns["geometry"] = pa.array(shapely.to_wkb(polygons), pa.large_binary())
    table = pa.table(columns)
    with (
        store.drafted(f"{name}.arrow") as draft,
        pa.ipc.new_file(str(draft), table.schema) as writer,
    ):
        writer.write_table(table)
    return _Part(store.folder / f"{name}.arrow", runs_of(rows.ids), in_pieces)
