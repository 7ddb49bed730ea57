"""One row for each segment, as a table in memory or as a file."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import xarray as xr
from rasterio.crs import CRS

from scenesegs.feedback import note, warn_unused
from scenesegs.io.classes import Colour
from scenesegs.io.files import PathLike
from scenesegs.io.grid import Grid
from scenesegs.io.levels import levels_in
from scenesegs.io.pixels import SceneLike, as_scene
from scenesegs.io.vectors import check_objects_output, holds_polygons, write_batches
from scenesegs.model import Model
from scenesegs.objects.features import Indices
from scenesegs.objects.parcels import Parcels
from scenesegs.objects.polygons import check_tolerance
from scenesegs.objects.predictions import Predictions
from scenesegs.objects.segmented import SegmentedScene, SegmentsLike
from scenesegs.objects.tables import Level, ObjectTable
from scenesegs.objects.zonal import ZonalStatistics
from scenesegs.samples.shape_layers import holds_shapes
from scenesegs.tiling.work_folder import WorkFolder

Layers = list[tuple[SegmentedScene, Level | None]]


def measure_objects(
    scene: SceneLike,
    segments: SegmentsLike,
    *,
    model: Model | PathLike | None = None,
    indices: Indices | None = None,
    level: int | None = None,
    simplify: float = 0.0,
    polygons: bool = True,
    tile_size: int | None = None,
    workers: int | None = None,
    work_dir: PathLike | None = None,
) -> pd.DataFrame:
    """The features of every segment, in memory. For a city, see `write_objects`.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x).
    segments : DataArray, GeoDataFrame or path
        Segment ids on the scene's grid, ours or another tool's; or a layer of polygons. Of nested
        levels, every segment gets a row, with its ``level`` and the id of its ``parent``.
    model : Model or path, optional
        A model that learned memberships, to add those of each segment.
    indices : mapping of str to two ints, optional
        Normalised differences by name, such as ``{"ndvi": (4, 1)}``. Named bands add the usual.
    level : int, optional
        The only one of the nested levels that is wanted.
    simplify : float
        How many pixels an outline may stray from the pixels' edges. Neighbours still fit exactly.
    polygons : bool
        Whether to trace each segment's outline.
    tile_size, workers : int, optional
        These change the time and the memory, never the result.
    work_dir : path, optional
        Where tiles are kept. A cluster must share it.

    Returns
    -------
    geopandas.GeoDataFrame or pandas.DataFrame
        A row for each segment, by ``id``. Without polygons it is a plain DataFrame.

    Examples
    --------
    >>> import scenesegs as ss
    >>> import numpy as np
    >>> scene, segments = np.array([[1, 3, 8, 8]], "uint8"), np.array([[1, 1, 2, 2]])
    >>> ss.measure_objects(scene, segments)["mean_1"].tolist()
    [2.0, 8.0]
    """
    layers = _layers(scene, segments, level, tile_size, workers)
    tolerance = _tolerance(layers, simplify, polygons)
    with _tables(layers, work_dir, indices, model, tolerance, None) as tables:
        frame = pa.Table.from_batches(_batches(tables), tables[0].schema).to_pandas()
    if not polygons:
        return frame
    crs = _crs_of(layers[0][0].pixels.grid)
    return gpd.GeoDataFrame(frame, geometry=gpd.GeoSeries.from_wkb(frame.pop("geometry"), crs=crs))


def write_objects(
    scene: SceneLike,
    segments: SegmentsLike,
    path: PathLike,
    *,
    model: Model | PathLike | None = None,
    indices: Indices | None = None,
    level: int | None = None,
    simplify: float = 0.0,
    overwrite: bool = False,
    tile_size: int | None = None,
    workers: int | None = None,
    work_dir: PathLike | None = None,
) -> int:
    """Stream what `measure_objects` gives to a file.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x).
    segments : DataArray, GeoDataFrame or path
        Segment ids on the scene's grid, ours or another tool's; or a layer of polygons. Of nested
        levels, every segment gets a row, with its ``level`` and the id of its ``parent``.
    path : path
        A ``.gpkg``, ``.fgb``, ``.geojson``, ``.shp`` or ``.parquet`` file; or a ``.csv`` file,
        which has no polygons.
    model : Model or path, optional
        A model that learned memberships, to add those of each segment.
    indices : mapping of str to two ints, optional
        Normalised differences by name, such as ``{"ndvi": (4, 1)}``. Named bands add the usual.
    level : int, optional
        The only one of the nested levels that is wanted.
    simplify : float
        How many pixels an outline may stray from the pixels' edges. Neighbours still fit exactly.
    overwrite : bool
        Whether to replace a file that exists.
    tile_size, workers : int, optional
        These change the time and the memory, never the result.
    work_dir : path, optional
        Where tiles are kept. A cluster must share it.

    Returns
    -------
    int
        The number of objects.

    Examples
    --------
    >>> import scenesegs as ss
    >>> import numpy as np
    >>> scene, segments = np.array([[1, 3, 8, 8]], "uint8"), np.array([[1, 1, 2, 2]])
    >>> ss.write_objects(scene, segments, "objects.csv")
    2
    """
    layers = _layers(scene, segments, level, tile_size, workers)
    target = check_objects_output(path, overwrite, layers[0][0].files)
    return _export(layers, target, overwrite, work_dir, indices, model, simplify)


def export_classified(
    segmented: SegmentedScene,
    target: Path,
    overwrite: bool,
    indices: Indices | None,
    model: Model | PathLike | None,
    simplify: float,
    predictions: Predictions,
    class_map: xr.DataArray,
) -> int:
    names, colours = (class_map.attrs[key].values() for key in ("classes", "colours"))
    work_dir, palette = predictions.work_folder.scratch.folder, dict(zip(names, colours))
    layers: Layers = [(segmented, None)]
    return _export(
        layers, target, overwrite, work_dir, indices, model, simplify, predictions, palette
    )


def _export(
    layers: Layers,
    target: Path,
    overwrite: bool,
    work_dir: PathLike | None,
    indices: Indices | None,
    model: Model | PathLike | None,
    simplify: float,
    predictions: Predictions | None = None,
    colours: Mapping[str, Colour] | None = None,
) -> int:
    tolerance = _tolerance(layers, simplify, holds_polygons(target))
    crs = _crs_of(layers[0][0].pixels.grid)
    with _tables(layers, work_dir, indices, model, tolerance, predictions) as tables:
        kinds = ["Polygon", "MultiPolygon"][: 1 + any(one.has_multipolygons for one in tables)]
        write_batches(target, overwrite, tables[0].schema, _batches(tables), crs, kinds, colours)
    return sum(table.count for table in tables)


def _layers(
    scene: SceneLike,
    segments: SegmentsLike,
    level: int | None,
    tile_size: int | None,
    workers: int | None,
) -> Layers:
    numbers = [] if holds_shapes(segments) else list(levels_in(segments))
    if not numbers or level not in (None, *numbers):
        return [(SegmentedScene.of(scene, segments, tile_size, workers, level), None)]
    scene = as_scene(scene)
    nested = [SegmentedScene.of(scene, segments, tile_size, workers, one) for one in numbers]
    return [
        (own, Level(number, parents))
        for number, own, parents in zip(numbers, nested, [*nested[1:], None])
        if level in (None, number)
    ]


def _tolerance(layers: Layers, simplify: float, polygons: bool) -> float | None:
    if check_tolerance(simplify) and isinstance(layers[0][0].raster, Parcels):
        warn_unused(["simplify"], "the polygons of a layer keep their own outlines")
    return simplify if polygons else None


@contextmanager
def _tables(
    layers: Layers,
    work_dir: PathLike | None,
    indices: Indices | None,
    model: Model | PathLike | None,
    tolerance: float | None,
    predictions: Predictions | None,
) -> Iterator[list[ObjectTable]]:
    with ExitStack() as stack:
        tables = []
        for segmented, level in layers:
            folder = stack.enter_context(WorkFolder(work_dir, segmented.executor))
            zonal = ZonalStatistics.of(segmented, folder, indices, model, with_pairs=True)
            tables.append(ObjectTable.build(zonal, tolerance, predictions, level))
        yield tables


def _batches(tables: list[ObjectTable]) -> Iterator[pa.RecordBatch]:
    for table in tables:
        yield from table.batches()


def _crs_of(grid: Grid) -> CRS | None:
    if grid.gcps or (grid.rpcs and not grid.is_placed):
        note("Only control points or RPCs place the scene, so objects are in pixel coordinates.")
        return None
    return grid.crs
