"""Rasters of whole numbers, ours or another tool's: segments, class labels and colour masks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from scenesegs.errors import ScenesegsError
from scenesegs.io.grid import Grid
from scenesegs.io.lazy import window_of
from scenesegs.io.pixels import Pixels, SceneLike, as_scene, valid_pixels
from scenesegs.io.scenes import open_codes
from scenesegs.tiling.executor import Job
from scenesegs.tiling.windows import Window

NO_CODE = -1


@dataclass(frozen=True)
class LabelRaster:
    pixels: Pixels
    name: str
    class_names: dict[int, str]  # if it is one of our class maps
    zero_counts: bool = False

    @classmethod
    def of(cls, source: SceneLike, name: str) -> "LabelRaster":
        """One band of codes, or three of colours. Zero and negative values are no label."""
        if not isinstance(source, xr.DataArray | np.ndarray):
            source, name = open_codes(source), str(source)
        array = as_scene(source)
        if len(array) not in (1, 3):
            raise ScenesegsError(
                f"{name} has {len(array)} bands, where labels have one (or three, as colours). "
                "Check the order of the arguments."
            )
        return cls(Pixels.of(array), name, array.attrs.get("classes", {}))

    @classmethod
    def of_segments(cls, source: SceneLike) -> "LabelRaster":
        """Here 0 is a segment too if the raster declares another nodata value."""
        raster = cls.of(source, "The segment raster")
        if raster.is_coloured:
            raise ScenesegsError(
                f"{raster.name} has 3 bands, where segments have one. "
                "Check the order of the arguments."
            )
        nodata = raster.pixels.nodata
        zero_counts = nodata is not None and nodata != 0 and not np.isnan(nodata)
        return cls(raster.pixels, raster.name, raster.class_names, zero_counts)

    @property
    def grid(self) -> Grid:
        return self.pixels.grid

    @property
    def is_coloured(self) -> bool:
        return self.pixels.band_count == 3

    def codes(self, window: Window) -> Job:
        """The window as int64, with NO_CODE where there is no label."""
        pixels = self.pixels
        mask = None if pixels.mask is None else window_of(pixels.mask, window)
        values = window_of(pixels.values, window)
        return Job(_to_codes, values, mask, pixels.nodata, self.zero_counts, self.name)


def _to_codes(
    values: Any, mask: np.ndarray | None, nodata: float | None, zero_counts: bool, name: str
) -> np.ndarray:
    values = np.asarray(values)
    valid = valid_pixels(values, nodata, mask)
    if values.dtype.kind == "f":
        values = np.where(valid, values, 0)
        if (values != np.rint(values)).any():
            raise ScenesegsError(f"{name} holds fractions, where labels are whole numbers.")
    codes = values[0].astype(np.int64)
    for band in values[1:]:
        codes = codes << 8 | band.astype(np.int64)
    codes[~valid | (codes < (0 if zero_counts else 1))] = NO_CODE
    return codes
