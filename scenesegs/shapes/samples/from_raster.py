"""Samples from a label raster, on the scene's grid or brought onto it by nearest pixel."""

from dataclasses import dataclass, replace

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn
from scenesegs.runtime.executor import Job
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
        if background and not raster.unlabelled:  # which is what 0 then stands for
            raster = replace(raster, zero_counts=False, negatives_count=False)
        whole, offset = Window.whole(raster.grid.shape), _offset(raster, grid)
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
        own = self.raster.grid
        if self.offset is None:
            source = footprint(window, self.grid, own)
        else:
            source = window.shifted(-self.offset[0], -self.offset[1]).grown(0, own.shape)
        codes = self.raster.codes(source) if source.area else np.empty((0, 0), np.int64)
        placement = self.offset or (self.grid, own)
        return Job(_place, codes, source, window, placement, self.background, self.kept)


def _offset(raster: LabelRaster, grid: Grid) -> tuple[int, int] | None:
    own = raster.grid
    if own.is_placed and grid.is_placed:
        return own.offset_in(grid)
    if own.shape == grid.shape:
        return 0, 0
    sizes = [f"{one.shape[1]} x {one.shape[0]} px" for one in (own, grid)]
    if grid.is_placed or own.crs:
        raise ScenesegsError(
            f"{raster.name} ({sizes[0]}) cannot be laid on the scene ({sizes[1]}), since one of "
            "them is not georeferenced. Georeference both, or give them the same size."
        )
    if not own.is_placed:
        warn(
            f"{raster.name} ({sizes[0]}) has no georeferencing, so it starts at the scene's corner."
        )
    return own.offset_in(grid)


def _place(
    codes: np.ndarray,
    source: Window,
    window: Window,
    placement: tuple[int, int] | tuple[Grid, Grid],
    background: bool,
    kept: list[Window] | None,
) -> RasterisedLabels:
    if background:
        codes = np.where(codes < 0, BACKGROUND, codes)
    first, second = placement
    if isinstance(first, Grid) and isinstance(second, Grid):
        down, across = np.mgrid[window.slices] + 0.5
        rows, columns = pixels_at(across, down, first, second)
        framed = np.pad(codes, 1, constant_values=NO_CODE)
        rows = (rows - source.top + 1).clip(0, len(framed) - 1)
        codes = framed[rows, (columns - source.left + 1).clip(0, framed.shape[1] - 1)]
    else:
        codes = reframe(codes, source.shifted(*placement), window, NO_CODE)  # type: ignore[arg-type]
    if kept is not None:
        codes[~inside_any(kept, window)] = NO_CODE
    return RasterisedLabels(codes, None)
