"""A window of a scene as a scene of its own, which reads nothing outside it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scenesegs.runtime.windows import DEFAULT_TILE_SIZE, Window
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.label_rasters import LabelRaster
from scenesegs.scene.lazy import lazy_array, reader_of
from scenesegs.scene.opening import SceneLike, open_codes
from scenesegs.scene.pixels import Pixels


@dataclass(frozen=True)
class _Cropped:
    """Reads a window of another reader."""

    source: Any
    window: Window
    shape: tuple[int, ...]
    dtype: np.dtype
    is_wanted: Callable[[Window], bool] | None

    @property
    def packed_block(self) -> tuple[int, ...]:
        return tuple(map(min, getattr(self.source, "packed_block", (1, 1)), self.window.shape))

    def read(self, window: Window) -> np.ndarray:
        window = window.shifted(*self.window.corner)
        if self.is_wanted and not self.is_wanted(window):
            return np.zeros((*self.shape[:-2], *window.shape), self.dtype)
        return self.source.read(window)


def cropped_array(
    data: Any, window: Window, is_wanted: Callable[[Window], bool] | None = None
) -> Any:
    """A part of a file for which ``is_wanted`` is false is not read, and holds 0."""
    if not (reader := reader_of(data)):
        return data[..., *window.slices]
    shape = (*data.shape[:-2], *window.shape)
    return lazy_array(_Cropped(reader, window, shape, data.dtype, is_wanted), DEFAULT_TILE_SIZE)


def cropped(
    pixels: Pixels, window: Window, is_wanted: Callable[[Window], bool] | None = None
) -> Pixels:
    whole = pixels.grid.wrap(np.broadcast_to(False, pixels.shape))
    return replace(
        pixels,
        values=cropped_array(pixels.values, window, is_wanted),
        mask=None if pixels.mask is None else cropped_array(pixels.mask, window, is_wanted),
        grid=Grid.of(whole[window.slices]),
        memberships=pixels.memberships and cropped(pixels.memberships, window, is_wanted),
    )


def cropped_to(pixels: Pixels, raster: LabelRaster, source: SceneLike) -> Pixels:
    """The pixels under a raster: all of them, unless it says that it covers an area of interest."""
    grid = raster.grid
    if grid.shape != pixels.shape and open_codes(source).attrs.get("of_aoi"):
        corner = grid.offset_in(pixels.grid)
        window = Window.whole(grid.shape).shifted(*corner or (0, 0))
        if corner and grid.crs == pixels.grid.crs and window.grown(0, pixels.shape) == window:
            return cropped(pixels, window)
    pixels.require_grid(grid, raster.name)
    return pixels
