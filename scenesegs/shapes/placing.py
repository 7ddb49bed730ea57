"""The one way from shapes to a scene's pixels, and back.

An image with no place on the ground lies under y = 0 in QGIS, and over it in GDAL and xarray.
Shapes on it are read in either way.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyproj
import shapely

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note
from scenesegs.runtime.windows import Window
from scenesegs.scene.grids.grid import Grid
from scenesegs.shapes.burning import box_of
from scenesegs.shapes.reprojection import Reprojection, can_reproject, crs_of, on_lattice, repaired

if TYPE_CHECKING:
    from geopandas import GeoSeries

WGS_84 = pyproj.CRS(4326)


class OutsideScene(ScenesegsError):
    """No shape of a layer meets the scene."""


class Placed(NamedTuple):
    shapes: np.ndarray  # in (column, row); missing where they are far from the scene
    reprojection: Reprojection


def place(geometry: "GeoSeries", grid: Grid, name: str) -> Placed:
    """The shapes in pixels, by the first reading of their coordinates that meets the scene."""
    for remark, reprojection in _readings_of(geometry, grid, name):
        shapes = reprojection.to_pixels(geometry.to_numpy())
        if meets_scene(shapes, grid):
            if remark:
                note(remark)
            return Placed(shapes, reprojection)
    bounds = ", ".join(f"{value:.8g}" for value in geometry.total_bounds)
    raise OutsideScene(
        f"All of {name} lies outside the scene (its bounds are {bounds}; its CRS is "
        f"{geometry.crs.name if geometry.crs else 'not set'}). Check its CRS, "
        "and the order of x and y."
    )


def meets_scene(shapes: np.ndarray, grid: Grid) -> bool:
    scene = box_of(Window.whole(grid.shape))
    return bool(shapely.intersects(shapely.envelope(shapes), scene).any())


def in_pixels(geometry: "GeoSeries", grid: Grid, name: str) -> np.ndarray:
    """Like `place`, for shapes that must all come back: far ones are placed by their corners."""
    shapes, reprojection = place(geometry, grid, name)
    far = shapely.is_missing(shapes)
    shapes[far] = reprojection.corners_to_pixels(geometry.to_numpy()[far])
    return shapes


def _readings_of(
    geometry: "GeoSeries", grid: Grid, name: str
) -> Iterator[tuple[str, Reprojection]]:
    """What the coordinates may mean, likeliest first, each with the note that explains it."""
    crs = geometry.crs
    scene_crs = crs_of(grid)
    is_on_earth = crs is not None and not crs.is_engineering
    if grid.rpcs and not grid.is_located and is_on_earth:
        raise ScenesegsError(
            f"The scene is placed by RPCs alone, so {name} cannot be laid on it without heights. "
            "Use a label raster of the scene's size, or orthorectify the scene first."
        )
    if grid.gcps and not grid.is_located and is_on_earth:
        raise ScenesegsError(
            f"The scene's {len(grid.gcps)} control point(s) lie on one line, so {name} cannot be "
            "laid on it. Add one off that line."
        )
    largest = np.abs(geometry.total_bounds).max()
    if crs and scene_crs and (crs == scene_crs or can_reproject(crs, scene_crs)):
        own_crs = None if crs == scene_crs else crs
        yield "", Reprojection(grid, own_crs)
        if crs.is_geographic:
            yield "", Reprojection(grid, own_crs, short_way=False)
        if crs.is_geographic and largest > 360:
            remark = f"{name} is not in degrees, as it claims; the scene's CRS is assumed."
            yield remark, Reprojection(grid)
        return

    if crs and scene_crs:
        cause = f"The CRS of {name} cannot be turned into the scene's"
    else:
        cause = f"{name if scene_crs else 'The scene'} has no CRS"
    readings = [(f"{cause}, so both are taken to share their coordinates.", Reprojection(grid))]
    if grid.counts_pixels:
        way = "down from y = 0, as in QGIS" if grid.transform.e > 0 else "up from y = 0"
        mirrored = f"Rows are taken to count {way}.", Reprojection(grid.mirrored())
        # A shape that overhangs y = 0 meets the scene in both readings.
        is_likelier = counts_up(geometry, grid) != (grid.transform.e > 0)
        readings.insert(0 if is_likelier else 1, mirrored)
    yield from readings
    if scene_crs and not is_on_earth and largest <= 180 and can_reproject(WGS_84, scene_crs):
        remark = f"{name} has no CRS, and is taken to be in longitude and latitude."
        yield remark, Reprojection(grid, WGS_84)


def counts_up(geometry: "GeoSeries", grid: Grid) -> bool:
    """Whether shapes on a scene that has no place lie mostly over y = 0."""
    last_row = abs(grid.transform.f) + grid.shape[0]
    return bool(np.clip(geometry.total_bounds[1::2], -last_row, last_row).sum() > 0)


def _from_pixels(shapes: np.ndarray, grid: Grid) -> np.ndarray:
    """Shapes in (column, row), in the grid's coordinates."""
    if grid.bends:
        # With a corner at every pixel, outlines follow the bend, and neighbours still fit.
        shapes = shapely.transform(shapely.segmentize(shapes, 1), on_lattice)
    return shapely.transform(shapes, lambda points: np.c_[grid.to_map(*points.T)])


def on_map(shapes: np.ndarray, grid: Grid, counts_up: bool = False) -> "GeoSeries":
    """The way back from `in_pixels`. A scene that has no place lies under y = 0, as in QGIS."""
    import geopandas as gpd  # here, since it is slow to import and most runs do without it

    if grid.is_bare and not counts_up:
        grid = grid.mirrored()
    return gpd.GeoSeries(_from_pixels(shapes, grid), crs=grid.map_crs)


def simple_parts(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Valid single polygons, lines and points, and the shape that each came from."""
    owners = np.flatnonzero(~shapely.is_missing(shapes))
    shapes = repaired(shapes[owners])
    while (shapely.get_type_id(shapes) > shapely.GeometryType.POLYGON).any():
        shapes, parents = shapely.get_parts(shapes, return_index=True)
        owners = owners[parents]
    present = ~shapely.is_empty(shapes)
    return shapes[present], owners[present]
