"""Cutting a scene down to an area of interest."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Union

import numpy as np
import shapely

from scenesegs.errors import ScenesegsError
from scenesegs.runtime.windows import DEFAULT_TILE_SIZE, Shape, Window
from scenesegs.scene.cropping import cropped
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.lazy import Reader, lazy_array, reader_of
from scenesegs.scene.pixels import Pixels
from scenesegs.shapes.burning import BurntPolygons, box_of
from scenesegs.shapes.layers import POLYGONS, ShapeLayer, ShapesLike
from scenesegs.shapes.placing import WGS_84, OutsideScene, meets_scene
from scenesegs.shapes.reprojection import Reprojection, can_reproject, crs_of

AreaLike = Union[ShapesLike, Sequence[float]]  # noqa: UP007  (one of them is a name)
_NAME = "the area of interest"


@dataclass(frozen=True)
class _Mask:
    """Reads which pixels of a window of the scene lie in the area, and are valid by a mask."""

    area: BurntPolygons
    window: Window
    mask: Reader | None
    dtype = np.dtype(bool)

    @property
    def shape(self) -> Shape:
        return self.window.shape

    def read(self, window: Window) -> np.ndarray:
        inside = self.area.codes(window.shifted(*self.window.corner)).run() >= 0
        return inside if self.mask is None else inside & self.mask.read(window).astype(bool)


def within_area(pixels: Pixels, aoi: AreaLike) -> tuple[Pixels, Window]:
    """The box around the area, with nodata outside its polygons; and where that box lies."""
    layer = area_layer(aoi, pixels.grid)
    polygons, _ = layer.parts(POLYGONS)
    if not len(polygons):
        raise ScenesegsError(f"{layer.name} holds no polygons, which an area of interest needs.")
    parts = shapely.intersection(polygons, box_of(Window.whole(pixels.shape)))
    parts = parts[shapely.area(parts) > 0]
    window = Window(0, 0, 0, 0)
    if len(parts):
        # The window holds the pixels whose centres lie within the bounds.
        left, top, right, bottom = np.ceil(shapely.total_bounds(parts) - 0.5).astype(int).tolist()
        window = Window(top, bottom, left, right)
    if not window.area:
        raise OutsideScene(
            f"{layer.name} lies outside the scene, or holds none of its pixels. Check its CRS."
        )
    area = BurntPolygons.of(polygons, np.ones(len(polygons)))
    if pixels.grid.is_bare and not pixels.grid.rpcs:
        pixels = replace(pixels, grid=layer.reprojection.grid)  # so the result lies on the area
    pixels = cropped(pixels, window, area.touches)
    reader = reader_of(pixels.mask)
    mask = lazy_array(_Mask(area, window, reader), DEFAULT_TILE_SIZE)
    if pixels.mask is not None and not reader:
        mask = mask & pixels.mask.astype(bool)
    return replace(pixels, mask=mask), window


def area_layer(aoi: Any, grid: Grid) -> ShapeLayer:
    bounds = _bounds_in(aoi)
    return ShapeLayer.of(aoi if bounds is None else _box(bounds, grid), grid, _NAME)


def _bounds_in(aoi: Any) -> list[float] | None:
    """The four numbers, if it is numbers and not shapes."""
    is_text = isinstance(aoi, str) and not os.path.lexists(aoi)
    if not is_text and not isinstance(aoi, list | tuple | np.ndarray):
        return None
    try:
        bounds = [float(part) for part in (aoi.strip("[]() ").split(",") if is_text else aoi)]
    except (TypeError, ValueError):
        return None
    if len(bounds) == 1 and is_text:
        return None
    if len(bounds) != 4 or not np.isfinite(bounds).all() or bounds[1] >= bounds[3]:
        raise _wrong_bounds(bounds)
    return bounds


def _wrong_bounds(bounds: list[float]) -> ScenesegsError:
    return ScenesegsError(
        "--aoi takes shapes, or four numbers in the order west, south, east, north; "
        f"not {', '.join(f'{number:.10g}' for number in bounds)}."
    )


def _box(bounds: list[float], grid: Grid) -> ShapesLike:
    """In degrees or in the scene's coordinates, whichever meets the scene."""
    import geopandas as gpd

    west, south, east, north = bounds
    crs = crs_of(grid)
    own = shapely.box(*bounds)
    may_be_degrees = max(abs(west), abs(east)) <= 360 and max(abs(south), abs(north)) <= 90
    if not (may_be_degrees and crs and grid.is_located and can_reproject(WGS_84, crs)):
        if west >= east:
            raise _wrong_bounds(bounds)
        return own
    if west > east:  # across the antimeridian, as in GeoJSON; or else the numbers are swapped
        east += 360
        if not 0 < east - west < 180:
            raise _wrong_bounds(bounds)
    # With corners along its sides, a wide box cannot be taken for one that goes the short way.
    degrees = gpd.GeoSeries([shapely.box(west, south, east, north).segmentize(45)], crs=WGS_84)
    if crs.is_geographic:
        return degrees.set_crs(crs, allow_override=True)
    if not meets_scene(Reprojection(grid).to_pixels(np.array([own])), grid):
        return degrees
    if meets_scene(Reprojection(grid, WGS_84).to_pixels(degrees.to_numpy()), grid):
        raise ScenesegsError(
            "The numbers of --aoi meet the scene both as degrees and in its own coordinates. "
            "Give the area as shapes with a CRS."
        )
    return own
