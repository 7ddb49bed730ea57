"""The statistics of every segment of a raster, kept tile by tile.

Segments are told apart by id alone, so another tool's need not be connected. An id that several
tiles hold or touch is *shared*, and only those are added up in one place. What is too bulky for
that, such as their outlines, goes through the work folder to the first tile that holds each: its
*owner*.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from scenesegs.engine.ids import covered_runs, ids_in, places_in_runs, runs_of
from scenesegs.engine.plan import Plan
from scenesegs.errors import ScenesegsError
from scenesegs.features.of_context import count_pairs, grey_range
from scenesegs.features.of_segments import Features, Indices, RegionTable
from scenesegs.kernels.context import count_sides
from scenesegs.kernels.measuring import measure
from scenesegs.kernels.packing import Runs
from scenesegs.kernels.regions import SIZE, Channels, ColumnSchema, combine
from scenesegs.metrics.criteria import ratio
from scenesegs.model import Model
from scenesegs.model.running import ReadyModel, as_model, check_fit
from scenesegs.objects.segmented import SegmentedScene
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.store import Record, Store
from scenesegs.runtime.windows import Shape, Window
from scenesegs.runtime.work_folder import WorkFolder
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.pixels import Pixels

_SIDES = ColumnSchema(channels=2, perimeter=True, moments=True, directions=8)


class Owned(NamedTuple):
    """The shared segments that one tile owns."""

    places: np.ndarray  # in `ZonalStatistics.shared`
    holders: list[int]  # the tiles that hold any of them


class Rows(NamedTuple):
    """Some segments, in order of id."""

    ids: np.ndarray
    shapes: np.ndarray  # of all their pixels, with their level and their upright sides as channels
    bands: np.ndarray  # of the pixels that are valid in the scene
    learned: np.ndarray  # the same, for a model's channels

    def take(self, places: np.ndarray) -> "Rows":
        return Rows(*(table[places] for table in self))

    @property
    def perimeters(self) -> np.ndarray:
        """In pixel sides."""
        return self.shapes[:, _SIDES.perimeter_column]


class _Schemas(NamedTuple):
    """Of the tables in `Rows`."""

    shapes: ColumnSchema
    bands: ColumnSchema
    learned: ColumnSchema


@dataclass(frozen=True)
class Measurer:
    """Turns pixels into rows, and rows into named columns."""

    features: Features
    ready: ReadyModel | None
    plan: Plan | None

    @classmethod
    def of(
        cls, pixels: Pixels, indices: Indices | None, model: Model | None, executor: Executor
    ) -> "Measurer":
        features = Features.of(pixels, pixels.fixed_point_scale(executor), indices)
        if model is None:
            return cls(features, ready=None, plan=None)
        if not model._learned.evidence:
            raise ScenesegsError(
                f"This {model.method} model has no memberships. Train on two classes or more."
            )
        check_fit(model, pixels, executor)
        ready = ReadyModel.of(model, pixels, executor)
        return cls(features, ready, ready.membership_plan())

    @property
    def halo(self) -> int:
        return self.plan.halo if self.plan else 1

    @property
    def _band_features(self) -> list[str]:
        return self.features.names_of(lambda feature: not feature.of_shape)

    @property
    def schemas(self) -> _Schemas:
        learned = ColumnSchema(channels=self.plan.schema.channels if self.plan else 0)
        return _Schemas(_SIDES, self.features.schema(self._band_features), learned)

    def measure(self, framed: np.ndarray, ids: np.ndarray, block: Block, tile: Window) -> Rows:
        labels = np.ascontiguousarray(framed[1:-1, 1:-1])
        sides = (Channels(count_sides(framed)),)
        shapes = measure(labels, len(ids), sides, _SIDES, tile.corner, block.scene_shape[1])
        shapes[:, _SIDES.perimeter_column] = shapes[:, _SIDES.columns["sums"]].sum(axis=1)
        if not (valid := block.valid[tile.within(block.window)]).all():
            labels = np.where(valid, labels, np.int32(-1))
        schemas = self.schemas
        bands = self.features.layers(block).measure(labels, len(ids), tile, schemas.bands)
        if self.plan:
            learned = self.plan.layers(block).measure(labels, len(ids), tile, schemas.learned)
        else:
            learned = schemas.learned.blank(len(ids))
        rows = Rows(ids, shapes, bands, learned)
        return rows.take(np.flatnonzero(shapes[:, SIZE]))  # some ids lie only in the frame

    def columns(self, rows: Rows) -> dict[str, np.ndarray]:
        """What classifiers read. Those of the bands are NaN where the scene has no valid pixel."""
        features = self.features
        seen = rows.bands[:, SIZE] > 0
        columns = self._of_shape(rows, in_metres=False)
        bands = RegionTable(rows.bands[seen], self.schemas.bands, features)
        measured = features.compute(bands, self._band_features)
        if self.ready:
            memberships = zip(self.ready.model.classes, self.memberships(rows.learned[seen]).T)
            measured |= {f"membership_{name}": shares for name, shares in memberships}
        for name, values in measured.items():
            columns[name] = np.full(len(seen), np.nan)
            columns[name][seen] = values
        in_order = {name: columns.pop(name) for name in features.names if name in columns}
        return in_order | columns  # the memberships come last

    def memberships(self, learned: np.ndarray) -> np.ndarray:
        """(segment, class), of some rows that have valid pixels."""
        assert self.ready is not None
        return self.ready.region_memberships(learned)

    def columns_in_metres(self, rows: Rows) -> dict[str, np.ndarray]:
        return self._of_shape(rows, in_metres=True)

    def _of_shape(self, rows: Rows, in_metres: bool) -> dict[str, np.ndarray]:
        features = self.features
        sides = rows.shapes[:, _SIDES.columns["sums"]]
        names = features.names_of(
            lambda feature: feature.of_shape and feature.in_metres == in_metres
        )
        return features.compute(RegionTable(rows.shapes, _SIDES, features, sides), names)

    def brightness(self, rows: Rows) -> np.ndarray:
        # The last channel holds the texture, and is no band.
        sums = rows.bands[:, self.schemas.bands.columns["sums"]][:, :-1]
        return ratio(sums.sum(axis=1) / (sums.shape[1] * self.features.scale), rows.bands[:, SIZE])


@dataclass(frozen=True)
class ZonalStatistics:
    measurer: Measurer
    segmented: SegmentedScene
    store: Store
    id_runs: list[np.ndarray]  # of each tile
    framed_runs: list[np.ndarray]  # of each tile and the pixels around it
    shared: Rows

    @classmethod
    def of(
        cls,
        segmented: SegmentedScene,
        folder: WorkFolder,
        indices: Indices | None,
        model: Model | PathLike | None,
        with_pairs: bool = False,
    ) -> "ZonalStatistics":
        """``with_pairs`` also counts the pairs of adjacent pixels, which a `Context` needs."""
        tiling, executor = segmented.tiling, segmented.executor
        pixels = segmented.pixels.for_tiles(tiling, folder.scratch, executor)
        measurer = Measurer.of(pixels, indices, as_model(model) if model else None, executor)
        store = folder.scratch.section("zonal")
        greys = grey_range(pixels, executor) if with_pairs else None
        sent = executor.share(measurer)
        jobs = []
        for index, tile in enumerate(tiling.tiles):
            block = pixels.block(tile.grown(measurer.halo, tiling.shape))
            framed = segmented.labels(tile.padded(1))
            jobs.append(Job(_measure_tile, sent, framed, block, greys, tile, store, index))
        id_runs, framed_runs = map(list, zip(*executor.map(jobs, "Measuring segments")))
        ids = ids_in(covered_runs(framed_runs, times=2))
        jobs = [
            Job(_some_rows, store, index, ids[places_in_runs(ids, runs)])
            for index, runs in enumerate(id_runs)
        ]
        parts = Rows(*map(np.concatenate, zip(*executor.map(jobs))))
        groups = np.searchsorted(ids, parts.ids).astype(np.int32)
        tables = (
            combine(table, groups, len(ids), schema)
            for table, schema in zip(parts[1:], measurer.schemas)
        )
        return cls(measurer, segmented, store, id_runs, framed_runs, Rows(ids, *tables))

    def shared_in(self, tile: int) -> np.ndarray:
        """The places in `shared` of the ids that a tile holds."""
        return places_in_runs(self.shared.ids, self.id_runs[tile])

    @cached_property
    def owned(self) -> dict[int, Owned]:
        """By the tile that owns them."""
        tiles = range(len(self.id_runs))
        owners = np.zeros(len(self.shared.ids), np.int64)
        for tile in reversed(tiles):
            owners[self.shared_in(tile)] = tile
        owned: dict[int, Owned] = {}
        for tile in tiles:
            places = self.shared_in(tile)
            for owner in np.unique(owners[places]).tolist():
                if owner not in owned:  # an owner comes before the other tiles that hold its ids
                    owned[owner] = Owned(places[owners[places] == tile], holders=[])
                owned[owner].holders.append(tile)
        return owned

    def handed_to(self, owner: int, name: str) -> Job:
        """A job for the rows about an owner's ids that tiles passed to `hand_over`."""
        places, tiles = self.owned[owner]
        return Job(_collect, self.store, name, tiles, self.shared.ids[places])

    def labels(self, tile: int) -> Job:
        """A job for a tile's framed labels and their ids, which are kept with the pairs."""
        shape = self.segmented.tiling.tile(tile).padded(1).shape
        return Job(_kept_labels, self.store, tile, shape)

    def private_rows(self, tile: int) -> Job:
        shared = self.shared.ids[self.shared_in(tile)]
        return Job(partial(_some_rows, others=True), self.store, tile, shared)

    def rows_of(self, ids: np.ndarray) -> Rows:
        """The rows of some sorted ids, each of which is in the raster."""
        is_shared = np.isin(ids, self.shared.ids)
        private = ids[~is_shared]
        wanted = [private[places_in_runs(private, runs)] for runs in self.id_runs]
        parts = self.segmented.executor.map(
            [
                Job(_some_rows, self.store, tile, tile_ids)
                for tile, tile_ids in enumerate(wanted)
                if len(tile_ids)
            ]
        )
        parts.append(self.shared.take(np.searchsorted(self.shared.ids, ids[is_shared])))
        rows = Rows(*map(np.concatenate, zip(*parts)))
        return rows.take(np.argsort(rows.ids))


def _measure_tile(
    measurer: Measurer,
    framed: tuple[np.ndarray, np.ndarray],
    block: Block,
    greys: tuple[float, float] | None,
    tile: Window,
    store: Store,
    index: int,
) -> tuple[np.ndarray, np.ndarray]:
    labels, ids = framed
    rows = measurer.measure(labels, ids, block, tile)
    store.save(f"{index}-rows", rows._asdict())
    if greys:
        for name, record in count_pairs(labels, ids, block, tile, greys).items():
            store.save(f"{index}-{name}", record)
        runs = Runs.of(labels, np.arange(len(ids), dtype=np.int32))
        store.save(f"{index}-labels", runs._asdict() | {"ids": ids})
    return runs_of(rows.ids), runs_of(ids)


def _kept_labels(store: Store, tile: int, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    record = store.load(f"{tile}-labels")
    ids = record.pop("ids")
    return Runs(**record).paint(np.r_[: len(ids), -1].astype(np.int32), shape), ids


def hand_over(record: Record, shared: np.ndarray, store: Store, name: str, tile: int) -> Record:
    """Keep the rows whose ``ids`` are shared for their owners, and return the others."""
    is_shared = np.isin(record["ids"], shared)
    store.save(f"{tile}-shared-{name}", _rows_where(is_shared, record))
    return _rows_where(~is_shared, record)


def _rows_where(wanted: np.ndarray, record: Record) -> Record:
    return {key: values.compress(wanted, axis=0) for key, values in record.items()}


def _collect(store: Store, name: str, tiles: list[int], ids: np.ndarray) -> Record:
    records = (store.load(f"{tile}-shared-{name}") for tile in tiles)
    parts = [_rows_where(np.isin(record["ids"], ids), record) for record in records]
    return {key: np.concatenate([part.pop(key) for part in parts]) for key in list(parts[0])}


def _some_rows(store: Store, tile: int, ids: np.ndarray, others: bool = False) -> Rows:
    rows = Rows(**store.load(f"{tile}-rows"))
    return rows.take(np.flatnonzero(np.isin(rows.ids, ids, invert=others)))
