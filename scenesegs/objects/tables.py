"""The table of objects: built tile by tile, then merged in order of id, a batch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from scenesegs.engine.ids import BEYOND_IDS, Blocks, even_ranges, ranges_holding
from scenesegs.feedback import note, progress
from scenesegs.kernels.outlines import LABEL
from scenesegs.objects.boundaries import Boundaries
from scenesegs.objects.context import Context, Described
from scenesegs.objects.drawing.pieces import Pieces
from scenesegs.objects.drawing.steps import Drawing
from scenesegs.objects.parcels import Parcels
from scenesegs.objects.polygons import Encoded, boundary_edges, polygons_of, squares_around
from scenesegs.objects.predictions import Predictions
from scenesegs.objects.segmented import SegmentedScene
from scenesegs.objects.zonal import Measurer, ZonalStatistics
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.store import Record, Store
from scenesegs.runtime.windows import Shape, Window
from scenesegs.scene.files.aliases import in_utf8
from scenesegs.scene.grids.grid import Grid

_BATCH = 50_000  # rows that are sorted and written at once
_BLOCKS_A_BATCH = 16  # at the least; a batch ends with a whole block of ids


class _Part(NamedTuple):
    """A file of rows in order of id."""

    path: Path
    blocks: Blocks
    has_multipolygons: bool


class Level(NamedTuple):
    """One of several nested segmentations."""

    number: int
    parents: SegmentedScene | None  # the next coarser


@dataclass(frozen=True)
class ObjectTable:
    parts: list[_Part]
    parcels: Parcels | None = None
    given: pa.Table | None = None  # the parcels' own columns
    pieces: Pieces | None = None  # of huge objects

    @classmethod
    def build(
        cls,
        zonal: ZonalStatistics,
        tolerance: float | None,
        predictions: Predictions | None = None,
        level: Level | None = None,
        drawing: Drawing | None = None,
        boundaries: Boundaries | None = None,
    ) -> "ObjectTable":
        """The polygons are a drawing's, or else traced with a tolerance, or else there are none."""
        segmented = zonal.segmented
        context = Context.of(zonal, predictions)
        parcels = segmented.raster if isinstance(segmented.raster, Parcels) else None
        tracing = None if parcels else tolerance  # parcels keep their own outlines
        tiles = segmented.tiling.tiles
        class_names = [None, *predictions.names.values()] if predictions else None

        place = drawing.place_of(zonal) if drawing else 0
        grid = segmented.pixels.grid
        has_parcels = boundaries is not None and boundaries.parcels is not None
        parcel_ids = segmented.executor.share(boundaries.parcel_ids) if boundaries else None

        def private_polygons(tile: int) -> Job | None:
            if drawing:
                return drawing.private(place, tile)
            if tracing is None:
                return None
            return Job(_polygons, _private_edges(zonal, tile, tracing), grid)

        def owned_polygons(tile: int) -> Job | None:
            if drawing:
                return drawing.owned(place, tile)
            return (
                None
                if tracing is None
                else Job(_polygons, zonal.sharing.handed_to(tile, "edges"), grid)
            )

        def part_job(described: Job, polygons: Job | None, tile: int, kind: str) -> Job:
            number = level.number if level else None
            parents = _parents(segmented, level, tiles[tile]) if level else None
            in_parcels = None
            if boundaries and has_parcels:
                labels = segmented.labels(tiles[tile])
                in_parcels = Job(_pair_ids, labels, boundaries.parcels_in(tiles[tile]))
            file_name = f"{tile}-{kind}.arrow"
            return Job(
                _write_part,
                context.measurer,
                described,
                polygons,
                class_names,
                number,
                parents,
                in_parcels,
                parcel_ids,
                zonal.store,
                file_name,
                max(_BATCH // _BLOCKS_A_BATCH, 1),
            )

        jobs = [
            part_job(context.private(tile), private_polygons(tile), tile, "private")
            for tile in range(len(tiles))
        ]
        title = "Tabulating" if tracing is None else "Tracing outlines"
        private_parts = segmented.executor.map(jobs, title)

        jobs = [
            part_job(context.owned(tile), owned_polygons(tile), tile, "shared")
            for tile in zonal.sharing.holders
        ]
        shared_parts = segmented.executor.map(jobs, "Joining seams" if jobs else None)
        table = cls(private_parts + shared_parts, pieces=drawing.pieces(place) if drawing else None)
        if table.pieces and (count := len(table.pieces.ids)):
            note(
                f"{count} of the objects {'is' if count == 1 else 'are'} too large for one "
                "polygon. Each is written in pieces that have the same id."
            )
        if not parcels:
            return table
        parcels.check_count(table.count)
        given = parcels.given_columns(table.schema.names, tolerance is not None)
        return replace(table, parcels=parcels, given=given)

    @property
    def schema(self) -> pa.Schema:
        own = _read(self.parts[0].path).schema
        return own if self.given is None else pa.schema([*own, *self.given.schema], own.metadata)

    @property
    def has_multipolygons(self) -> bool:
        if self.parcels:
            return self.parcels.has_multipolygons
        return any(part.has_multipolygons for part in self.parts)

    @property
    def count(self) -> int:
        return sum(int(part.blocks.counts.sum()) for part in self.parts)

    def batches(self) -> Iterator[pa.RecordBatch]:
        jobs = self.batch_jobs()
        with progress("Writing objects", len(jobs)) as advance:
            for job in jobs:
                yield from job.run()
                advance()

    def batch_jobs(self) -> list[Job]:
        """Each gives the rows of a range of ids, which is the same for every tiling."""
        firsts = even_ranges([part.blocks for part in self.parts], _BATCH)
        bounds = np.r_[firsts, BEYOND_IDS]
        slices: list[list[tuple[Path, slice]]] = [[] for _ in firsts]
        for part in self.parts:
            for batch in ranges_holding(part.blocks, firsts):
                rows = slice(*part.blocks.count_under(bounds[batch : batch + 2]).tolist())
                slices[batch].append((part.path, rows))
        return [self._batch_job(own, *ids) for own, ids in zip(slices, pairwise(bounds))]

    def _batch_job(self, slices: list[tuple[Path, slice]], first_id: int, stop_id: int) -> Job:
        given = None
        if self.parcels and self.given is not None:
            places = np.arange(*np.searchsorted(self.parcels.ids, [first_id, stop_id]))
            given = self.parcels.ids[places], self.given.take(places)
        pieces = self.pieces.between(first_id, stop_id) if self.pieces else None
        return Job(_sorted_rows, slices, given, pieces)


def _sorted_rows(
    slices: list[tuple[Path, slice]],
    given: tuple[np.ndarray, pa.Table] | None,
    pieces: Pieces | None,
) -> Iterator[pa.RecordBatch]:
    """``given`` has some parcels' ids, and their own columns."""
    rows = pa.concat_tables([_read(path)[wanted] for path, wanted in slices]).sort_by("id")
    if given:
        ids, own = given
        places = np.searchsorted(ids, rows["id"].to_numpy())
        for field, column in zip(own.schema, own.columns):
            rows = rows.append_column(field, column.take(places))
    for table in pieces.in_place(rows) if pieces else [rows]:
        yield from table.to_batches() if len(table) else ()


def _read(path: Path) -> pa.Table:
    return pa.ipc.open_file(pa.memory_map(in_utf8(path))).read_all()


def _private_edges(zonal: ZonalStatistics, index: int, tolerance: float) -> Job:
    tiling = zonal.segmented.tiling
    tile = tiling.tile(index)
    window = (squares_around(tile, tiling.shape) if tolerance else tile).padded(1)
    labels = zonal.labels(index) if window == tile.padded(1) else zonal.segmented.labels(window)
    edges = Job(_edges, labels, window, tile, tiling.shape, tolerance)
    return zonal.sharing.hand_over(edges, "edges", index)


def _edges(
    labelled: tuple[np.ndarray, np.ndarray],
    window: Window,
    tile: Window,
    shape: Shape,
    tolerance: float,
) -> Record:
    labels, ids = labelled
    edges = boundary_edges(labels, window, tile, shape, tolerance)
    edges[:, LABEL] = ids[edges[:, LABEL]]
    return {"ids": edges[:, LABEL], "edges": edges}


def _polygons(record: Record, grid: Grid) -> Encoded:
    return polygons_of(record["edges"], grid)


def _parents(segmented: SegmentedScene, level: Level, tile: Window) -> Job | None:
    if level.parents is None:
        return None
    return Job(_pair_ids, segmented.labels(tile), level.parents.raster.codes(tile))


def _pair_ids(labelled: tuple[np.ndarray, np.ndarray], coarser: np.ndarray) -> Record:
    labels, ids = labelled
    parents = np.empty(len(ids) + 1, np.int64)  # the spare last place is for -1
    parents[labels] = coarser
    return {"ids": ids, "parents": parents[:-1]}


def _write_part(
    measurer: Measurer,
    described: Described,
    polygons: Encoded | None,
    class_names: list[str | None] | None,
    level: int | None,
    nesting: Record | None,
    in_parcels: Record | None,
    parcel_ids: pa.Array | None,
    store: Store,
    name: str,
    block_size: int,
) -> _Part:
    rows, summary, context = described
    columns = {"id": pa.array(rows.ids)}
    if level is not None:
        columns["level"] = pa.array(np.full(len(rows.ids), level))
        columns["parent"] = pa.nulls(len(rows.ids), pa.int64())
    if nesting:
        parents = nesting["parents"][np.searchsorted(nesting["ids"], rows.ids)]
        columns["parent"] = pa.array(parents, mask=parents < 0)
    if in_parcels and parcel_ids is not None:
        places = in_parcels["parents"][np.searchsorted(in_parcels["ids"], rows.ids)]
        columns["parcel"] = parcel_ids.take(np.maximum(places, 0))
    if class_names:
        columns["class"] = pa.array(class_names, pa.string()).take(summary.classes)
        columns["confidence"] = pa.array(summary.confidence, pa.float64())
    features = measurer.columns(rows) | measurer.columns_in_metres(rows) | context
    columns |= {key: pa.array(values, from_pandas=True) for key, values in features.items()}
    in_parts = False
    if polygons is not None:
        columns["geometry"], in_parts = polygons
    table = pa.table(columns)
    with (
        store.drafted(name) as draft,
        draft.open("wb") as file,
        pa.ipc.new_file(file, table.schema) as writer,
    ):
        writer.write_table(table)
    return _Part(store.folder / name, Blocks.of(rows.ids, block_size), in_parts)
