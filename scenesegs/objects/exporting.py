"""From segments, perhaps in nested levels, to tables of objects and to their file."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import xarray as xr
from rasterio.crs import CRS

from scenesegs.features.of_segments import Indices
from scenesegs.feedback import note, warn_unused
from scenesegs.model import Model
from scenesegs.model.outlines import Outlines
from scenesegs.objects.parcels import Parcels
from scenesegs.objects.predictions import Predictions
from scenesegs.objects.segmented import SegmentedScene, SegmentsLike
from scenesegs.objects.tables import Level, ObjectTable
from scenesegs.objects.zonal import ZonalStatistics
from scenesegs.output.vectors import holds_polygons, write_batches
from scenesegs.runtime.work_folder import WorkFolder
from scenesegs.scene.class_names import Colour
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.levels import levels_in
from scenesegs.scene.pixels import SceneLike, as_scene
from scenesegs.shapes.layers import holds_shapes


class Layer(NamedTuple):
    """One segmentation to measure, and its place among nested ones, if it has any."""

    segmented: SegmentedScene
    level: Level | None = None
    predictions: Predictions | None = None  # its segments' classes


def export_classified(
    segmented: SegmentedScene,
    target: Path,
    overwrite: bool,
    indices: Indices | None,
    model: Model | PathLike | None,
    outlines: Outlines,
    predictions: Predictions,
    class_map: xr.DataArray,
) -> int:
    palette = dict(zip(class_map.attrs["classes"].values(), class_map.attrs["colours"].values()))
    work_dir = predictions.work_folder.later_work_dir
    segmented = replace(segmented, executor=segmented.executor.for_later_call())
    layers = [Layer(segmented, predictions=predictions)]
    return export_layers(layers, target, overwrite, work_dir, indices, model, outlines, palette)


def export_layers(
    layers: list[Layer],
    target: Path,
    overwrite: bool,
    work_dir: PathLike | None,
    indices: Indices | None,
    model: Model | PathLike | None,
    outlines: Outlines,
    colours: Mapping[str, Colour] | None = None,
) -> int:
    wanted = outlines if holds_polygons(target) else None
    crs = crs_for_objects(layers[0].segmented.pixels.grid)
    with object_tables(layers, work_dir, indices, model, wanted) as tables:
        kinds = ["Polygon"]
        if any(table.has_multipolygons for table in tables):
            kinds.append("MultiPolygon")
        write_batches(target, overwrite, tables[0].schema, batches_of(tables), crs, kinds, colours)
    return sum(table.count for table in tables)


def layers_to_measure(
    scene: SceneLike,
    segments: SegmentsLike,
    level: int | None,
    tile_size: int | None,
    workers: int | None,
) -> list[Layer]:
    numbers = [] if holds_shapes(segments) else list(levels_in(segments))
    if not numbers or level not in (None, *numbers):
        return [Layer(SegmentedScene.of(scene, segments, tile_size, workers, level))]
    scene = as_scene(scene)
    nested = [SegmentedScene.of(scene, segments, tile_size, workers, number) for number in numbers]
    return [
        Layer(segmented, Level(number, parents))
        for number, segmented, parents in zip(numbers, nested, [*nested[1:], None])
        if level in (None, number)
    ]


@contextmanager
def object_tables(
    layers: list[Layer],
    work_dir: PathLike | None,
    indices: Indices | None,
    model: Model | PathLike | None,
    outlines: Outlines | None,
) -> Iterator[list[ObjectTable]]:
    """With no outlines there are no polygons."""
    tolerance = outlines.simplify if outlines else None
    if tolerance and isinstance(layers[0].segmented.raster, Parcels):
        warn_unused(["simplify"], "the polygons of a layer keep their own outlines")
    with ExitStack() as stack:
        tables = []
        for segmented, level, predictions in layers:
            folder = stack.enter_context(WorkFolder(work_dir, segmented.executor))
            zonal = ZonalStatistics.of(segmented, folder, indices, model, with_pairs=True)
            tables.append(ObjectTable.build(zonal, tolerance, predictions, level))
        yield tables


def batches_of(tables: list[ObjectTable]) -> Iterator[pa.RecordBatch]:
    for table in tables:
        yield from table.batches()


def crs_for_objects(grid: Grid) -> CRS | None:
    if grid.crs and not grid.map_crs:
        note("Only RPCs or too few control points place the scene, so objects are in its pixels.")
    return grid.map_crs
