"""Nested segmentations as the bands of one raster, finest first."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from scenesegs.errors import ScenesegsError
from scenesegs.runtime.windows import DEFAULT_TILE_SIZE, Window
from scenesegs.scene.band_tags import band_names
from scenesegs.scene.lazy import Reader, lazy_array, reader_of
from scenesegs.scene.opening import SceneLike, open_codes


@dataclass(frozen=True)
class Stack:
    """Reads several rasters as the bands of one."""

    readers: Sequence[Reader]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.readers), *self.readers[0].shape

    @property
    def dtype(self) -> np.dtype:
        return self.readers[0].dtype

    def read(self, window: Window) -> np.ndarray:
        return np.stack([reader.read(window) for reader in self.readers])


@dataclass(frozen=True)
class _Band:
    source: Reader
    band: int

    @property
    def shape(self) -> tuple[int, ...]:
        return 1, *self.source.shape[1:]

    @property
    def dtype(self) -> np.dtype:
        return self.source.dtype

    def read(self, window: Window) -> np.ndarray:
        return self.source.read(window)[self.band : self.band + 1]


def level_name(level: int) -> str:
    return f"level {level}"


def levels_in(segments: SceneLike) -> dict[int, xr.DataArray]:
    """Each level's segments; nothing for a raster whose bands are not named as levels."""
    array = open_codes(segments)
    found = [re.fullmatch(r"level (\d+)", name) for name in band_names(array)]
    if len(found) < 2 or not all(found):
        return {}
    return {int(name[1]): _band(array, place) for place, name in enumerate(found) if name}


def _band(array: xr.DataArray, band: int) -> xr.DataArray:
    """Straight from the reader, where there is one, so that a halo pulls in no other chunks."""
    if not (reader := reader_of(array.data)):
        return array[band : band + 1]
    return array[band : band + 1].copy(data=lazy_array(_Band(reader, band), DEFAULT_TILE_SIZE))


def at_level(segments: SceneLike, level: int | None) -> SceneLike:
    levels = levels_in(segments)
    if level in levels:
        return levels[level]
    if levels:
        listed = ", ".join(map(str, levels))
        raise ScenesegsError(f"The segments have the levels {listed}. Choose one with --level.")
    if level is not None:
        raise ScenesegsError("The segments were not made with --levels, so leave out --level.")
    return segments
