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
from scenesegs.objects.boundaries import Boundaries
from scenesegs.objects.drawing.steps import Drawing
from scenesegs.objects.parcels import Parcels
from scenesegs.objects.predictions import Predictions
from scenesegs.objects.segmented import SegmentedScene, SegmentsLike
from scenesegs.objects.tables import Level, ObjectTable
from scenesegs.objects.zonal import ZonalStatistics
from scenesegs.output.geoparquet import write_parts
from scenesegs.output.styles import Style
from scenesegs.output.vectors import holds_polygons, write_batches
from scenesegs.runtime.work_folder import WorkFolder
from scenesegs.scene.class_names import Colour
from scenesegs.scene.files.layer_paths import IN_PARTS, LayerPath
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
    boundaries: Boundaries | None = None  # that they were made within


def export_classified(
    layers: list[Layer],
    target: Path,
    overwrite: bool,
    indices: Indices | None,
    model: Model | PathLike | None,
    outlines: Outlines,
    class_map: xr.DataArray,
) -> int:
    palette = dict(zip(class_map.attrs["classes"].values(), class_map.attrs["colours"].values()))
    finest = layers[0]
    assert finest.predictions is not None
    work_dir = finest.predictions.work_folder.later_work_dir
    executor = finest.segmented.executor.for_later_call()
    layers = [
        layer._replace(segmented=replace(layer.segmented, executor=executor)) for layer in layers
    ]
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
        schema = tables[0].schema
        if target.suffix.lower() == IN_PARTS and not LayerPath.of(target).options:
            jobs = [job for table in tables for job in table.batch_jobs()]
            write_parts(target, overwrite, schema, jobs, crs, kinds, layers[0].segmented.executor)
        else:
            style = Style(colours) if colours else None
            write_batches(target, overwrite, schema, batches_of(tables), crs, kinds, style)
    return sum(table.count for table in tables)


def layers_to_measure(
    scene: SceneLike,
    segments: SegmentsLike,
    level: int | None,
    tile_size: int | None,
    workers: int | None,
    memberships: SceneLike | None = None,
) -> list[Layer]:
    numbers = [] if holds_shapes(segments) else list(levels_in(segments))
    if not numbers or level not in (None, *numbers):
        return [Layer(SegmentedScene.of(scene, segments, tile_size, workers, level, memberships))]
    scene = as_scene(scene)
    nested = [
        SegmentedScene.of(scene, segments, tile_size, workers, number, memberships)
        for number in numbers
    ]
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
    finest = layers[0]
    if outlines and isinstance(finest.segmented.raster, Parcels):
        unused = ["simplify"] * bool(tolerance) + ["square"] * outlines.squares
        warn_unused(unused, "the polygons of a layer keep their own outlines")
        outlines = None
    with ExitStack() as stack:
        zonals = []
        for layer in layers:
            folder = stack.enter_context(WorkFolder(work_dir, layer.segmented.executor))
            zonals.append(
                ZonalStatistics.of(layer.segmented, folder, indices, model, with_pairs=True)
            )
        drawing = None
        if outlines:
            drawing = Drawing.of(zonals, outlines, finest.predictions, finest.boundaries)
        yield [
            ObjectTable.build(
                zonal, tolerance, layer.predictions, layer.level, drawing, layer.boundaries
            )
            for zonal, layer in zip(zonals, layers)
        ]


def batches_of(tables: list[ObjectTable]) -> Iterator[pa.RecordBatch]:
    for table in tables:
        yield from table.batches()


def crs_for_objects(grid: Grid) -> CRS | None:
    if grid.crs and not grid.map_crs:
        note("Only RPCs or too few control points place the scene, so objects are in its pixels.")
    return grid.map_crs
