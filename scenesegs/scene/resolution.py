"""A scene at another resolution, over the same ground. Each pixel is found by itself."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from affine import Affine

from scenesegs.feedback import note
from scenesegs.runtime.windows import DEFAULT_TILE_SIZE, Shape, Window
from scenesegs.scene.grids.grid import Grid, compose
from scenesegs.scene.lazy import CHUNK_SIZE, lazy_array
from scenesegs.scene.nodata.fill import FILL
from scenesegs.scene.nodata.values import Fill
from scenesegs.scene.pixels import Pixels


def grid_of_shape(grid: Grid, shape: Shape) -> Grid:
    scale = Affine.scale(grid.shape[1] / shape[1], grid.shape[0] / shape[0])
    return replace(grid, shape=shape, transform=compose(grid.transform, scale), rpcs=None)


def at_resolution_of(scene: xr.DataArray, segments: Grid, may_be_part: bool) -> xr.DataArray:
    """The scene as a model read it, if that gave these segments; or else as it is."""
    grid = Grid.of(scene)
    if not (grid.is_placed and segments.is_placed):
        return scene
    # The lengths of a step along a row, and down a column.
    ours, theirs = (np.hypot(*np.reshape(one.steps, (2, 2))) for one in (grid, segments))
    width, height = np.rint(np.multiply(grid.shape[::-1], ours / theirs)).astype(int).tolist()
    shape = height, width
    if shape == grid.shape or not min(shape) or not (may_be_part or shape == segments.shape):
        return scene
    corner = segments.offset_in(grid_of_shape(grid, shape))
    if corner is None or not (may_be_part or corner == (0, 0)):
        return scene
    note("The scene is read at the resolution of its segments.")
    return resampled(scene, shape)


def resampled(scene: xr.DataArray, shape: Shape) -> xr.DataArray:
    """Of an open scene. Smaller pixels are averaged, and larger ones interpolated."""
    pixels, band = Pixels.as_declared(scene), scene.dims[0]
    values = _Resampled(pixels, (len(scene), *shape), scene.dtype)
    result = grid_of_shape(pixels.grid, shape).wrap(
        lazy_array(values, CHUNK_SIZE), {"band": list(pixels.band_numbers)}
    )
    for name, coordinate in scene.coords.items():
        if coordinate.dims == (band,) and name != band:
            result.coords[name] = "band", coordinate.to_numpy()
    has_gaps = pixels.mask is not None or pixels.nodata is not None or pixels.fill != Fill()
    if has_gaps or scene.dtype.kind == "f":
        valid = _Resampled(pixels, shape, np.dtype(bool))
        result.coords["valid"] = ("y", "x"), lazy_array(valid, CHUNK_SIZE)
    files, stamps = pixels.sources
    result.encoding = scene.encoding | {FILL: Fill(), "files": files, "stamps": stamps}
    return result.rename(scene.name)


@dataclass(frozen=True, eq=False)
class _Resampled:
    """Reads the values; or, with a shape that has no bands, which pixels are valid."""

    pixels: Pixels
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, window: Window) -> np.ndarray:
        result = np.empty((*self.shape[:-2], *window.shape), self.dtype)
        shrink = max(self.pixels.shape[0] / self.shape[-2], 1)
        for part in window.split(max(int(DEFAULT_TILE_SIZE / 2 / shrink), 1)):
            result[..., *part.within(window)] = self._read_part(part)
        return result

    def _read_part(self, window: Window) -> np.ndarray:
        down, across = (
            _taps(np.arange(span.start, span.stop), old, new)
            for span, old, new in zip(window.slices, self.pixels.shape, self.shape[-2:])
        )
        bounds = [
            int(end) for places, _ in (down, across) for end in (places.min(), places.max() + 1)
        ]
        block = self.pixels.block(Window(*bounds)).run()

        def weighed(planes: np.ndarray) -> np.ndarray:
            return _applied(across, _applied(down, planes, axis=-2), axis=-1)

        cover = weighed(block.valid)
        if len(self.shape) == 2:
            return cover >= 0.5
        means = weighed(block.bands) / np.maximum(cover, np.float32(1e-6))
        return means if self.dtype.kind == "f" else np.rint(means)


def _taps(places: np.ndarray, old: int, new: int) -> tuple[np.ndarray, np.ndarray]:
    """For new pixels along one axis: the old ones (tap, pixel) that each is made of, and weights.

    A weight is the share of a new pixel that an old one covers. A new pixel counts as at least as
    wide as an old one, which makes that a linear interpolation.
    """
    width = max(old / new, 1)
    starts = (places + 0.5) * (old / new) - width / 2
    taps = np.floor(starts) + np.arange(np.ceil(width) + 1)[:, None]
    shares = (np.minimum(taps + 1, starts + width) - np.maximum(taps, starts)).clip(0) / width
    return taps.astype(np.int64).clip(0, old - 1), shares.astype(np.float32)


def _applied(taps: tuple[np.ndarray, np.ndarray], planes: np.ndarray, axis: int) -> Any:
    places, weights = taps
    return sum(
        planes.take(tap - places.min(), axis) * (weight[:, None] if axis == -2 else weight)
        for tap, weight in zip(places, weights)
    )
