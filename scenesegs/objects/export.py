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
from scenesegs.objects.zonal import SegmentedScene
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
    """A GeoDataFrame with a row for each segment, by ``id``. For a city, see `write_objects`.

    Parameters
    ----------
    segments
        A raster of segment ids on the scene's grid, ours or another tool's.
    model
        An auto or probashed model, to add each segment's memberships.
    indices
        Normalised differences by name, such as ``{"ndvi": (4, 1)}``. Named bands add the usual.
    polygons
        Without them the result is a plain DataFrame.
    """
    segmented = SegmentedScene.of(scene, segments, tile_size, workers)
    with WorkFolder(work_dir, segmented.executor) as work_folder:
        zonal = segmented.zonal_statistics(work_folder, indices, model)
        table = ObjectTable.build(zonal, segmented.raster, polygons, None, segmented.executor)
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
    """Stream what `measure_objects` gives to GeoPackage, GeoParquet or CSV. Returns the count."""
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
    with WorkFolder(work_dir, segmented.executor) as work_folder:
        zonal = segmented.zonal_statistics(work_folder, indices, model)
        table = ObjectTable.build(
            zonal, segmented.raster, holds_polygons(target), predictions, segmented.executor
        )
        write_batches(
            target,
            table.schema,
            table.batches(),
            _crs_of(segmented.pixels.grid),
            table.has_multipolygons,
        )
    return table.count


def _crs_of(grid: Grid) -> CRS | None:
    if grid.gcps or (grid.rpcs and not grid.is_placed):
        note("Only control points or RPCs place the scene, so objects are in pixel coordinates.")
        return None
    return grid.crs
