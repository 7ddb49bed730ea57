"""Samples from a label raster, on the scene's grid or brought onto it by nearest pixel."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Window, inside_any, reframe
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.grids.resampling import footprint, pixels_at
from scenesegs.scene.label_rasters import NO_CODE, LabelRaster, value_of
from scenesegs.shapes.samples.labels import BACKGROUND, RasterisedLabels


@dataclass(frozen=True)
class RasterSource:
    raster: LabelRaster
    grid: Grid
    offset: tuple[int, int] | None  # of the raster in the scene; None if their pixels differ
    extent: Window
    background: bool
    kept: list[Window] | None = None

    @classmethod
    def of(cls, raster: LabelRaster, grid: Grid, background: bool) -> "RasterSource":
        if background and not raster.unlabelled:  # 0 and under are then the background
            raster = replace(raster, zero_counts=False, negatives_count=False)
        whole = Window.whole(raster.grid.shape)
        offset = _offset(raster, grid)
        if offset is None:
            note(f"{raster.name} is on another grid, so each pixel takes the nearest label.")
            extent = footprint(whole, raster.grid, grid)
        else:
            extent = whole.shifted(*offset).grown(0, grid.shape)
        return cls(raster, grid, offset, extent, background)

    def touches(self, window: Window) -> bool:
        return self.extent.overlap(window).area > 0

    def name_of(self, code: int) -> str:
        return self.raster.name_of(code)

    def number_of(self, code: int) -> int | None:
        return value_of(code) if self.raster.own_codes else None

    def restricted(self, windows: list[Window]) -> "RasterSource":
        return replace(self, kept=windows)

    def rasterise(self, window: Window) -> Job:
        raster_grid = self.raster.grid
        if self.offset is None:
            source = footprint(window, self.grid, raster_grid)
        else:
            source = window.shifted(-self.offset[0], -self.offset[1]).grown(0, raster_grid.shape)
        codes = self.raster.codes(source) if source.area else np.empty((0, 0), np.int64)
        if self.offset is None:
            place = partial(_nearest, scene_grid=self.grid, raster_grid=raster_grid)
        else:
            place = partial(_shifted, offset=self.offset)
        return Job(_place, codes, source, window, place, self.background, self.kept)


def _offset(raster: LabelRaster, grid: Grid) -> tuple[int, int] | None:
    raster_grid = raster.grid
    if raster_grid.matches(grid):
        return 0, 0
    if raster_grid.is_located and grid.is_located:
        return raster_grid.offset_in(grid)
    raster_size = f"{raster_grid.shape[1]} x {raster_grid.shape[0]} px"
    scene_size = f"{grid.shape[1]} x {grid.shape[0]} px"
    if (grid.is_located and not grid.counts_pixels) or raster_grid.crs:
        raise ScenesegsError(
            f"{raster.name} ({raster_size}) cannot be laid on the scene ({scene_size}), since one "
            "of them is not georeferenced. Georeference both, or give them the same size."
        )
    if not raster_grid.is_placed and not grid.is_placed:
        warn(
            f"{raster.name} ({raster_size}) has no georeferencing, so it starts at the scene's "
            "corner."
        )
    return raster_grid.offset_in(grid)


def _shifted(
    codes: np.ndarray, source: Window, window: Window, offset: tuple[int, int]
) -> np.ndarray:
    """The codes in a window of the scene, from a raster whose pixels are the scene's."""
    return reframe(codes, source.shifted(*offset), window, NO_CODE)


def _nearest(
    codes: np.ndarray, source: Window, window: Window, scene_grid: Grid, raster_grid: Grid
) -> np.ndarray:
    """For each pixel of the scene's window, the code at its centre. The codes cover ``source``."""
    down, across = np.mgrid[window.slices] + 0.5
    rows, columns = pixels_at(across, down, scene_grid, raster_grid)
    framed = np.pad(codes, 1, constant_values=NO_CODE)  # pixels outside the source read the frame
    rows = (rows - source.top + 1).clip(0, framed.shape[0] - 1)
    columns = (columns - source.left + 1).clip(0, framed.shape[1] - 1)
    return framed[rows, columns]


def _place(
    codes: np.ndarray,
    source: Window,
    window: Window,
    place: Callable[[np.ndarray, Window, Window], np.ndarray],
    background: bool,
    kept: list[Window] | None,
) -> RasterisedLabels:
    if background:
        codes = np.where(codes < 0, BACKGROUND, codes)
    codes = place(codes, source, window)
    if kept is not None:
        codes[~inside_any(kept, window)] = NO_CODE
    return RasterisedLabels(codes, shapes=None)
