"""One row for each segment, as a table in memory or as a file."""

from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow as pa
from rasterio.crs import CRS

from scenesegs.feedback import note
from scenesegs.io.files import PathLike
from scenesegs.io.grid import Grid
from scenesegs.io.pixels import SceneLike
from scenesegs.io.vectors import check_objects_output, holds_polygons, write_batches
from scenesegs.model import Model
from scenesegs.objects.features import Indices
from scenesegs.objects.predictions import Predictions
from scenesegs.objects.tables import ObjectTable
from scenesegs.objects.zonal import SegmentedScene, ZonalStatistics
from scenesegs.tiling.work_folder import WorkFolder


def measure_objects(
    scene: SceneLike,
    segments: SceneLike,
    *,
    model: Model | PathLike | None = None,
    indices: Indices | None = None,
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
    segments : DataArray or path
        Segment ids on the scene's grid, ours or another tool's.
    model : Model or path, optional
        A model that learned memberships, to add those of each segment.
    indices : mapping of str to two ints, optional
        Normalised differences by name, such as ``{"ndvi": (4, 1)}``. Named bands add the usual.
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
    segmented = SegmentedScene.of(scene, segments, tile_size, workers)
    with WorkFolder(work_dir, segmented.executor) as folder:
        table = ObjectTable.build(
            ZonalStatistics.of(segmented, folder, indices, model), polygons, None
        )
        frame = pa.Table.from_batches(table.batches(), table.schema).to_pandas()
    if not polygons:
        return frame
    geometry = gpd.GeoSeries.from_wkb(frame.pop("geometry"), crs=_crs_of(segmented.pixels.grid))
    return gpd.GeoDataFrame(frame, geometry=geometry)


def write_objects(
    scene: SceneLike,
    segments: SceneLike,
    path: PathLike,
    *,
    model: Model | PathLike | None = None,
    indices: Indices | None = None,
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
    segments : DataArray or path
        Segment ids on the scene's grid, ours or another tool's.
    path : path
        A ``.gpkg`` or ``.parquet`` file, with polygons; or a ``.csv`` file, without.
    model : Model or path, optional
        A model that learned memberships, to add those of each segment.
    indices : mapping of str to two ints, optional
        Normalised differences by name, such as ``{"ndvi": (4, 1)}``. Named bands add the usual.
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
    segmented = SegmentedScene.of(scene, segments, tile_size, workers)
    target = check_objects_output(path, overwrite, segmented.files)
    return export(segmented, target, work_dir, indices, model, None)


def export(
    segmented: SegmentedScene,
    target: Path,
    work_dir: PathLike | None,
    indices: Indices | None,
    model: Model | PathLike | None,
    predictions: Predictions | None,
) -> int:
    with WorkFolder(work_dir, segmented.executor) as folder:
        zonal = ZonalStatistics.of(segmented, folder, indices, model)
        crs = _crs_of(segmented.pixels.grid)
        table = ObjectTable.build(zonal, holds_polygons(target), predictions)
        write_batches(target, table.schema, table.batches(), crs, table.has_multipolygons)
    return table.count


def _crs_of(grid: Grid) -> CRS | None:
    if grid.gcps or (grid.rpcs and not grid.is_placed):
        note("Only control points or RPCs place the scene, so objects are in pixel coordinates.")
        return None
    return grid.crs
