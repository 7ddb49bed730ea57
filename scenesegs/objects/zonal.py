"""The statistics of every segment of a raster, kept tile by tile.

Segments are told apart by id alone, so another tool's need not be connected. An id that several
tiles hold is *shared*, and only those are added up in one place.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.io.files import PathLike
from scenesegs.io.label_rasters import LabelRaster
from scenesegs.io.pixels import Pixels, SceneLike, as_scene
from scenesegs.kernels.regions import SIZE, Channels, ColumnSchema, combine, measure
from scenesegs.methods import method_named, methods_with_memberships
from scenesegs.model import Model
from scenesegs.objects.features import Features, Indices, RegionTable
from scenesegs.samples.labels import dense_labels
from scenesegs.segment import as_model, check_fit
from scenesegs.tiling.executor import Executor, Job
from scenesegs.tiling.ids import covered_runs, ids_in, places_in_runs, runs_of
from scenesegs.tiling.plan import Block, Plan
from scenesegs.tiling.store import Store
from scenesegs.tiling.windows import Tiling, Window, reframe
from scenesegs.tiling.work_folder import WorkFolder

_SIDES = ColumnSchema(channels=2, perimeter=True, moments=True, directions=8)


class Rows(NamedTuple):
    """Some segments, in order of id."""

    ids: np.ndarray
    shapes: np.ndarray  # of all their pixels, with their level and their upright sides as channels
    bands: np.ndarray  # of the pixels that are valid in the scene
    learned: np.ndarray  # the same, for a model's channels

    def take(self, places: np.ndarray) -> "Rows":
        return Rows(*(table[places] for table in self))


@dataclass(frozen=True)
class Measurer:
    """Turns pixels into rows, and rows into named columns."""

    features: Features
    model: Model | None
    plan: Plan | None

    @classmethod
    def of(
        cls, pixels: Pixels, indices: Indices | None, model: Model | None, executor: Executor
    ) -> "Measurer":
        features, plan = Features.of(pixels, pixels.fixed_point_scale(executor), indices), None
        if model is not None:
            method = method_named(model.method)
            if not method.needs_samples:
                raise ScenesegsError(
                    f"A {model.method} model has no memberships. Use {methods_with_memberships()}."
                )
            check_fit(model, pixels, executor)
            plan = method.plan(
                model.parameters,
                model._learned,
                method.scene_statistics(pixels, model.parameters, executor),
            )
        return cls(features, model, plan)

    @property
    def halo(self) -> int:
        return self.plan.halo if self.plan else 1

    @property
    def _band_features(self) -> list[str]:
        return self.features.names_of(lambda feature: not feature.of_shape)

    @property
    def schemas(self) -> tuple[ColumnSchema, ColumnSchema, ColumnSchema]:
        learned = ColumnSchema(self.plan.schema.channels if self.plan else 0)
        return _SIDES, self.features.schema(self._band_features), learned

    def measure(self, framed: np.ndarray, ids: np.ndarray, block: Block, tile: Window) -> Rows:
        labels = np.ascontiguousarray(framed[1:-1, 1:-1])
        level = (labels != framed[:-2, 1:-1]).astype(np.uint8) + (labels != framed[2:, 1:-1])
        upright = (labels != framed[1:-1, :-2]).astype(np.uint8) + (labels != framed[1:-1, 2:])
        sides = (Channels(np.stack([level, upright])),)
        shapes = measure(labels, len(ids), sides, _SIDES, tile.corner, block.scene_shape[1])
        shapes[:, _SIDES.perimeter_column] = shapes[:, _SIDES.columns["sums"]].sum(axis=1)
        labels = np.where(block.valid[tile.within(block.window)], labels, np.int32(-1))
        _, bands, learned = self.schemas
        own = self.features.layers(block)
        model = self.plan.layers(block) if self.plan else own
        rows = Rows(
            ids,
            shapes,
            own.measure(labels, len(ids), tile, bands),
            model.measure(labels, len(ids), tile, learned),
        )
        return rows.take(np.flatnonzero(shapes[:, SIZE]))  # some ids lie only in the frame

    def columns(self, rows: Rows) -> dict[str, np.ndarray]:
        """Every feature. Those of the bands are NaN where the scene has no valid pixel."""
        features, seen = self.features, rows.bands[:, SIZE] > 0
        shapes = RegionTable(rows.shapes, _SIDES, features, rows.shapes[:, _SIDES.columns["sums"]])
        columns = features.compute(shapes, features.names_of(lambda feature: feature.of_shape))
        bands = RegionTable(rows.bands[seen], self.schemas[1], features)
        measured = features.compute(bands, self._band_features)
        if self.model:
            learned, method = self.model._learned, method_named(self.model.method)
            memberships = method.region_memberships(
                rows.learned[seen], learned, len(features.band_numbers)
            )
            measured |= {
                f"membership_{name}": own for name, own in zip(self.model.classes, memberships.T)
            }
        for name, values in measured.items():
            columns[name] = np.full(len(seen), np.nan)
            columns[name][seen] = values
        return {name: columns.pop(name) for name in features.names} | columns


def framed_labels(raster: LabelRaster, tile: Window) -> Job:
    """A job for a tile's labels, with a frame one pixel wide, and the id of each label."""
    window = tile.grown(1, raster.grid.shape)
    return Job(_frame, raster.codes(window), window, tile)


def _frame(codes: np.ndarray, window: Window, tile: Window) -> tuple[np.ndarray, np.ndarray]:
    labels, ids = dense_labels(codes)
    return reframe(labels, window, tile.padded(1), -1), ids


@dataclass(frozen=True)
class SegmentedScene:
    """A scene and its segments, checked against each other and ready to be measured."""

    pixels: Pixels
    raster: LabelRaster
    tiling: Tiling
    executor: Executor
    files: list[PathLike]

    @classmethod
    def of(
        cls, scene: SceneLike, segments: SceneLike, tile_size: int | None, workers: int | None
    ) -> "SegmentedScene":
        scene = as_scene(scene)
        pixels = Pixels.of(scene)
        raster = LabelRaster.of_segments(segments)
        executor = Executor(workers)
        pixels.require_grid(raster.grid, raster.name)
        for source in (pixels, raster.pixels):
            source.check_visible(executor)
        files = [*scene.encoding.get("files", ()), raster.name]
        return cls(pixels, raster, pixels.tiling(tile_size), executor, files)


@dataclass(frozen=True)
class ZonalStatistics:
    measurer: Measurer
    segmented: SegmentedScene
    store: Store
    id_runs: list[np.ndarray]  # of each tile
    shared: Rows

    @classmethod
    def of(
        cls,
        segmented: SegmentedScene,
        folder: WorkFolder,
        indices: Indices | None,
        model: Model | PathLike | None,
    ) -> "ZonalStatistics":
        raster, tiling, executor = segmented.raster, segmented.tiling, segmented.executor
        pixels = segmented.pixels.for_tiles(tiling, folder.scratch, executor)
        measurer = Measurer.of(pixels, indices, as_model(model) if model else None, executor)
        store = folder.scratch.section("zonal")
        sent, jobs = executor.share(measurer), []
        for index, tile in enumerate(tiling.tiles):
            block = pixels.block(tile.grown(measurer.halo, tiling.shape))
            jobs.append(
                Job(_measure_tile, sent, framed_labels(raster, tile), block, tile, store, index)
            )
        id_runs = executor.map(jobs, "Measuring segments")
        ids = ids_in(covered_runs(id_runs, 2))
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
        return cls(measurer, segmented, store, id_runs, Rows(ids, *tables))

    def shared_in(self, tile: int) -> np.ndarray:
        """The places in `shared` of the ids that a tile holds."""
        return places_in_runs(self.shared.ids, self.id_runs[tile])

    def private_rows(self, tile: int) -> Job:
        return Job(_some_rows, self.store, tile, self.shared.ids[self.shared_in(tile)], True)

    def rows_of(self, ids: np.ndarray) -> Rows:
        """The rows of some sorted ids, each of which is in the raster."""
        is_shared = np.isin(ids, self.shared.ids)
        private = ids[~is_shared]
        wanted = [private[places_in_runs(private, runs)] for runs in self.id_runs]
        parts = self.segmented.executor.map(
            [Job(_some_rows, self.store, tile, own) for tile, own in enumerate(wanted) if len(own)]
        )
        parts.append(self.shared.take(np.searchsorted(self.shared.ids, ids[is_shared])))
        rows = Rows(*map(np.concatenate, zip(*parts)))
        return rows.take(np.argsort(rows.ids))


def _measure_tile(
    measurer: Measurer,
    framed: tuple[np.ndarray, np.ndarray],
    block: Block,
    tile: Window,
    store: Store,
    index: int,
) -> np.ndarray:
    rows = measurer.measure(*framed, block, tile)
    store.save(f"{index}-rows", rows._asdict())
    return runs_of(rows.ids)


def _some_rows(store: Store, tile: int, ids: np.ndarray, others: bool = False) -> Rows:
    rows = Rows(**store.load(f"{tile}-rows"))
    return rows.take(np.flatnonzero(np.isin(rows.ids, ids, invert=others)))
