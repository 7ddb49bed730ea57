"""The statistics of every segment of a raster, kept tile by tile.

Those of a segment that several tiles share are added up by its owner; see `objects.sharing`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenesegs.engine.ids import Blocks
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
from scenesegs.objects.sharing import Sharing, declare_ids, hand_over, joined_by_id
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.store import Record, Store
from scenesegs.runtime.windows import Shape, Window
from scenesegs.runtime.work_folder import WorkFolder
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.pixels import Pixels

_SIDES = ColumnSchema(channels=2, perimeter=True, moments=True, directions=8)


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
    sharing: Sharing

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
        sharing = Sharing.of(executor.map(jobs, "Measuring segments"), store, executor)
        holders = sorted({tile for tiles in sharing.holders.values() for tile in tiles})
        executor.map_grouped(
            [Job(_hand_over_rows, store, tile, sharing.shared_ids(tile)) for tile in holders]
        )
        schemas = measurer.schemas
        sharing.publish("rows", lambda tile: Job(_added, sharing.handed_to(tile, "rows"), schemas))
        return cls(measurer, segmented, store, sharing)

    @property
    def tiles(self) -> range:
        return range(len(self.segmented.tiling.tiles))

    def labels(self, tile: int) -> Job:
        """A job for a tile's framed labels and their ids, which are kept with the pairs."""
        shape = self.segmented.tiling.tile(tile).padded(1).shape
        return Job(_kept_labels, self.store, tile, shape)

    def private_rows(self, tile: int) -> Job:
        return Job(_private_rows, self.store, tile, self.sharing.shared_ids(tile))

    def owned_rows(self, owner: int) -> Job:
        return Job(_as_rows, self.sharing.published_by(owner, "rows"))

    def all_rows(self) -> list[Job]:
        """Jobs that give each segment's row once."""
        return [*map(self.private_rows, self.tiles), *map(self.owned_rows, self.sharing.holders)]

    def rows_of(self, ids: np.ndarray) -> Rows:
        """The rows of some sorted ids, each of which is in the raster."""
        executor = self.segmented.executor
        sent = executor.share(ids)
        parts = executor.map_grouped([Job(_wanted_rows, rows, sent) for rows in self.all_rows()])
        return Rows(**joined_by_id(*parts))


def _measure_tile(
    measurer: Measurer,
    framed: tuple[np.ndarray, np.ndarray],
    block: Block,
    greys: tuple[float, float] | None,
    tile: Window,
    store: Store,
    index: int,
) -> Blocks:
    labels, ids = framed
    rows = measurer.measure(labels, ids, block, tile)
    store.save(f"{index}-rows", rows._asdict())
    if greys:
        for name, record in count_pairs(labels, ids, block, tile, greys).items():
            store.save(f"{index}-{name}", record)
        runs = Runs.of(labels, np.arange(len(ids), dtype=np.int32))
        store.save(f"{index}-labels", runs._asdict() | {"ids": ids})
    return declare_ids(rows.ids, ids, store, index)


def _kept_labels(store: Store, tile: int, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    record = store.load(f"{tile}-labels")
    ids = record.pop("ids")
    return Runs(**record).paint(np.r_[: len(ids), -1].astype(np.int32), shape), ids


def _hand_over_rows(store: Store, tile: int, shared: np.ndarray) -> None:
    hand_over(store.load(f"{tile}-rows"), shared, store, "rows", tile)


def _added(parts: Record, schemas: _Schemas) -> Record:
    """One row for each id."""
    part_ids, *tables = Rows(**parts)
    ids, groups = np.unique(part_ids, return_inverse=True)
    totals = (
        combine(table, groups.astype(np.int32), len(ids), schema)
        for table, schema in zip(tables, schemas)
    )
    return Rows(ids, *totals)._asdict()


def _as_rows(record: Record) -> Rows:
    return Rows(**record)


def _private_rows(store: Store, tile: int, shared: np.ndarray) -> Rows:
    rows = Rows(**store.load(f"{tile}-rows"))
    return rows.take(np.flatnonzero(~np.isin(rows.ids, shared)))


def _wanted_rows(rows: Rows, ids: np.ndarray) -> Record:
    return rows.take(np.flatnonzero(np.isin(rows.ids, ids)))._asdict()
