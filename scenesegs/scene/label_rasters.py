"""Rasters of whole numbers, ours or another tool's: segments, class labels and colour masks."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Window
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.lazy import window_of
from scenesegs.scene.legend import number_in
from scenesegs.scene.legend_attributes import with_true_legend
from scenesegs.scene.opening import open_codes
from scenesegs.scene.pixels import Pixels, SceneLike, valid_pixels

NO_CODE = -1
_NEGATIVE = 1 << 36  # codes are never negative, so the class -n has the code _NEGATIVE - n


def value_of(code: int) -> int:
    """The raster's value for a class's code."""
    return code - _NEGATIVE if _NEGATIVE // 2 < code < _NEGATIVE else code


@dataclass(frozen=True)
class LabelRaster:
    pixels: Pixels
    name: str
    class_names: dict[int, str]  # if it is one of our class maps
    zero_counts: bool = False
    negatives_count: bool = False
    own_codes: bool = False  # as in a `Legend`
    unlabelled: tuple[int, ...] = ()
    of_aoi: bool = False  # whether it covers just an area of interest of its scene

    @classmethod
    def of(cls, source: SceneLike, name: str) -> "LabelRaster":
        """One band of codes, or three of colours.

        Zero and negative values are no label, unless the raster declares another nodata value.
        """
        name = str(source) if isinstance(source, str | os.PathLike) else name
        array = with_true_legend(open_codes(source))
        if len(array) not in (1, 3):
            raise ScenesegsError(
                f"{name} has {len(array)} bands, where labels have one (or three, as colours). "
                "Check the order of the arguments."
            )
        pixels = Pixels.as_declared(array)
        named = array.attrs.get("classes", {})
        has_other_nodata = pixels.nodata is not None and pixels.nodata != 0
        return cls(
            pixels,
            name,
            class_names={
                code + _NEGATIVE if code < 0 else code: text for code, text in named.items()
            },
            zero_counts=has_other_nodata,
            negatives_count=has_other_nodata or min(named, default=0) < 0,
            own_codes=bool(array.attrs.get("own_codes")),
            of_aoi=bool(array.attrs.get("of_aoi")),
        )

    @classmethod
    def of_segments(cls, source: SceneLike) -> "LabelRaster":
        """Here 0 is a segment too if the raster declares another number as nodata."""
        raster = cls.of(source, "The segment raster")
        if raster.is_coloured:
            raise ScenesegsError(
                f"{raster.name} has 3 bands, where segments have one. "
                "Check the order of the arguments."
            )
        if raster.class_names:
            return raster
        zero_counts = raster.zero_counts and not np.isnan(raster.pixels.nodata or 0)
        return replace(raster, zero_counts=zero_counts, negatives_count=False)

    def as_map_of(self, classes: Sequence[str]) -> "LabelRaster":
        """In another tool's map, zero and negative values are classes if a reference has them."""
        numbers = [number for number in map(number_in, classes) if number is not None]
        return replace(
            self,
            zero_counts=self.zero_counts or 0 in numbers,
            negatives_count=self.negatives_count or min(numbers, default=0) < 0,
        )

    def without(self, values: Sequence[int]) -> "LabelRaster":
        """With these values and nodata unlabelled, and every other value a class."""
        pixels = self.pixels if values else replace(self.pixels, nodata=None)
        return replace(
            self, pixels=pixels, zero_counts=True, negatives_count=True, unlabelled=tuple(values)
        )

    def name_of(self, code: int) -> str:
        plain = f"#{code:06x}" if self.is_coloured else str(value_of(code))
        return self.class_names.get(code, plain)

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
        counted = self.zero_counts, self.negatives_count, self.unlabelled
        return Job(_to_codes, values, mask, pixels.nodata, *counted, self.name)


def _to_codes(
    values: Any,
    mask: np.ndarray | None,
    nodata: float | None,
    zero_counts: bool,
    negatives_count: bool,
    unlabelled: tuple[int, ...],
    name: str,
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
    if unlabelled:
        valid &= ~np.isin(codes, unlabelled)
    if negatives_count and values.dtype.kind != "u":
        codes[codes < 0] += _NEGATIVE
    codes[~valid | (codes < (0 if zero_counts else 1))] = NO_CODE
    return codes
