"""Reading windows of a scene whose files are tiles, or lie on other grids."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scenesegs.runtime.windows import Shape, Window
from scenesegs.scene.files.reading import FileBands, FileMask, largest_block
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.grids.resampling import Lookup, footprint
from scenesegs.scene.nodata.values import may_be_fill, valid_pixels
from scenesegs.scene.probe import read_windows

# Where parts overlap, the pixel of the highest rank wins. A masked pixel has the rank 0.
_NODATA, _MAYBE_FILL, _BLACK, _DATA = range(1, 5)


@dataclass(frozen=True)
class MosaicPart:
    """Some bands of one file, and where they lie in the scene."""

    bands: FileBands
    mask: FileMask
    nodata: float | None  # unless it is the whole scene's
    grid: Grid
    offset: tuple[int, int] | None  # None if its pixels are not the scene's
    extent: Window
    clear: Any = None  # its pixels that no cloud hides, if it has a mask of its own

    @classmethod
    def of(
        cls, bands: FileBands, mask: FileMask, nodata: float | None, grid: Grid, scene: Grid
    ) -> "MosaicPart":
        whole = Window.whole(grid.shape)
        offset = (0, 0) if grid.matches(scene) else grid.offset_in(scene)
        extent = whole.shifted(*offset) if offset else footprint(whole, grid, scene)
        return cls(bands, mask, nodata, grid, offset, extent.grown(0, scene.shape))

    def read(self, window: Window, scene: Grid, with_values: bool) -> tuple[np.ndarray, np.ndarray]:
        """The values and the valid pixels of a window within the extent."""
        if self.offset:
            return self._read_own(window.shifted(-self.offset[0], -self.offset[1]), with_values)
        lookup = Lookup.of(window, scene, self.grid)
        values, valid = self._read_own(lookup.window, with_values)
        return lookup.take(values), lookup.take(valid) & lookup.inside

    def _read_own(self, window: Window, with_values: bool) -> tuple[np.ndarray, np.ndarray]:
        valid = self.mask.read(window)
        if self.clear is not None:
            valid &= read_windows(self.clear, [window])[0]
        if not with_values and self.nodata is None:
            return np.empty((0, *window.shape)), valid
        values = self.bands.read(window)
        return values, valid if self.nodata is None else valid_pixels(values, self.nodata, valid)


@dataclass(frozen=True)
class Mosaic:
    """Layers of bands, each of one or more parts. Of those that overlap, the first with data."""

    layers: tuple[tuple[MosaicPart, ...], ...]
    grid: Grid
    shape: tuple[int, ...]
    dtype: np.dtype
    nodata: float | None

    @property
    def paths(self) -> list[str]:
        return list(dict.fromkeys(part.bands.paths[0] for layer in self.layers for part in layer))

    @property
    def packed_block(self) -> Shape:
        return largest_block(part.bands.packed_block for layer in self.layers for part in layer)

    def near(self, window: Window) -> "Mosaic":
        """With just the parts that a window needs, which is far less to send to a worker."""
        layers = [  # the first two always stay, because `_paint` ranks only several parts
            layer[:2] + tuple(part for part in layer[2:] if part.extent.overlap(window).area)
            for layer in self.layers
        ]
        return replace(self, layers=tuple(layers))

    def read(self, window: Window) -> np.ndarray:
        values = np.zeros((self.shape[0], *window.shape), self.dtype)
        start = 0
        for layer in self.layers:
            count = layer[0].bands.shape[0]
            self._paint(layer, window, values[start : start + count])
            start += count
        return values

    def _paint(self, layer: tuple[MosaicPart, ...], window: Window, values: np.ndarray) -> None:
        ranks = np.zeros(window.shape, np.uint8)
        for part in layer:
            if (common := part.extent.overlap(window)).area:
                part_values, valid = part.read(common, self.grid, with_values=True)
                inner = common.within(window)
                rank = valid * (self._rank(part_values) if len(layer) > 1 else np.uint8(1))
                np.copyto(values[:, *inner], part_values, where=rank > ranks[inner])
                np.maximum(ranks[inner], rank, out=ranks[inner])

    def _rank(self, values: np.ndarray) -> np.ndarray:
        """Data beats what may be a tile's undeclared collar or fill, which beats nodata."""
        ranks = np.where(may_be_fill(values), np.where(values[0], _MAYBE_FILL, _BLACK), _DATA)
        return np.where(valid_pixels(values, self.nodata, None), ranks, _NODATA).astype(np.uint8)


@dataclass(frozen=True)
class MosaicMask:
    """The pixels for which every layer has a part."""

    mosaic: Mosaic
    shape: Shape
    dtype = np.dtype(bool)

    @property
    def packed_block(self) -> Shape:
        parts = [part for layer in self.mosaic.layers for part in layer]
        read = [part for part in parts if part.mask.sources or part.nodata is not None]
        return largest_block(part.bands.packed_block for part in read)

    def near(self, window: Window) -> "MosaicMask":
        return replace(self, mosaic=self.mosaic.near(window))

    def read(self, window: Window) -> np.ndarray:
        valid = np.ones(window.shape, bool)
        for layer in self.mosaic.layers:
            covered = np.zeros(window.shape, bool)
            for part in layer:
                if (common := part.extent.overlap(window)).area:
                    _, part_valid = part.read(common, self.mosaic.grid, with_values=False)
                    covered[common.within(window)] |= part_valid
            valid &= covered
        return valid
