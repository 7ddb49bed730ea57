"""Cutting a scene down to an area of interest."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from scenesegs.errors import ScenesegsError
from scenesegs.runtime.windows import DEFAULT_TILE_SIZE, Shape, Window
from scenesegs.scene.cropping import cropped
from scenesegs.scene.lazy import Reader, lazy_array, reader_of
from scenesegs.scene.pixels import Pixels
from scenesegs.shapes.layers import POLYGONS, BurntPolygons, ShapeLayer, ShapesLike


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


def within_area(pixels: Pixels, aoi: ShapesLike) -> tuple[Pixels, Window]:
    """The box around the area, with nodata outside its polygons; and where that box lies."""
    layer = ShapeLayer.of(aoi, pixels.grid, "the area of interest")
    polygons, _ = layer.parts(POLYGONS)
    if not len(polygons):
        raise ScenesegsError(f"{layer.name} holds no polygons, which an area of interest needs.")
    parts = shapely.intersection(polygons, shapely.box(0, 0, *pixels.shape[::-1]))
    parts = parts[shapely.area(parts) > 0]
    window = Window(0, 0, 0, 0)
    if len(parts):
        # The window holds the pixels whose centres lie within the bounds.
        left, top, right, bottom = np.ceil(shapely.total_bounds(parts) - 0.5).astype(int).tolist()
        window = Window(top, bottom, left, right)
    if not window.area:
        raise ScenesegsError(
            f"{layer.name} lies outside the scene, or holds none of its pixels. Check its CRS."
        )
    area = BurntPolygons.of(polygons, np.ones(len(polygons)))
    pixels = cropped(pixels, window, area.touches)
    reader = reader_of(pixels.mask)
    mask = lazy_array(_Mask(area, window, reader), DEFAULT_TILE_SIZE)
    if pixels.mask is not None and not reader:
        mask = mask & pixels.mask.astype(bool)
    return replace(pixels, mask=mask), window
