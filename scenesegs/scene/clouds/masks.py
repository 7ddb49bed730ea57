"""Masks of ground to leave out: what each hides, laid on the scene's grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
import xarray as xr

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn
from scenesegs.runtime.windows import Shape, Window
from scenesegs.scene.band_tags import band_names
from scenesegs.scene.clouds.quality import MaskKind, is_udm2, kind_of
from scenesegs.scene.files.sources import Sources
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.grids.resampling import Lookup, footprint
from scenesegs.scene.lazy import CHUNK_SIZE, lazy_array
from scenesegs.scene.nodata.values import declared_nodata
from scenesegs.scene.pointwise import pointwise
from scenesegs.scene.probe import EVENLY, Probe, read_windows

_NEARLY_ALL = 0.9


@dataclass(frozen=True, eq=False)
class Mask:
    name: str  # its path, if it has one
    grid: Grid
    clear: Any  # boolean (y, x)
    sources: Sources
    kind: MaskKind
    hidden_share: float
    day: str  # "" if it does not say

    @classmethod
    def all_in(cls, array: xr.DataArray, name: str, days: Sequence[str]) -> list["Mask"]:
        """One, or one for each band, which are then dates. ``days`` has each band's."""
        title = f"The mask {name}".rstrip()
        names = " ".join([PurePath(name).name, str(array.name), *band_names(array)])
        sample = Probe.of(array.data, None, EVENLY).values
        nodata = declared_nodata(array)
        if len(array) == 1 or is_udm2(sample, names):
            kind = kind_of(sample, nodata, names, title)
            bands = [slice(None)]
        else:
            sample = sample.reshape(1, -1, sample.shape[-1])
            kind = kind_of(sample, nodata, names, title)
            bands = [slice(place, place + 1) for place in range(len(array))]
        if len(bands) > 1 and len(set(days)) == 1:  # the file's name cannot be of every date
            days = [""] * len(bands)
        share = float(kind.hidden(sample).mean())
        return [
            cls(
                name,
                Grid.of(array),
                pointwise(partial(_clear, kind, some), [array.data], bool),
                Sources.of(array),
                kind,
                share,
                day,
            )
            for some, day in zip(bands, days)
        ]

    @property
    def reading(self) -> str:
        title = f"The mask {self.name}".rstrip()
        share = self.hidden_share
        return (
            f"{title} is read as {self.kind.title}, and leaves out about {share:.0%} of its ground."
        )

    def covers(self, grid: Grid) -> float:
        """The share of another grid that it reaches."""
        if self.grid.matches(grid):
            return 1.0
        if not (self.grid.is_placed and grid.is_placed):
            raise ScenesegsError(
                f"The mask {self.name or 'array'} has another size than the scene, and one of them "
                "is not georeferenced. Give --mask a raster on the scene's grid."
            )
        whole = Window.whole(self.grid.shape)
        corner = self.grid.offset_in(grid)
        reached = whole.shifted(*corner) if corner else footprint(whole, self.grid, grid)
        return reached.overlap(Window.whole(grid.shape)).area / Window.whole(grid.shape).area

    def check_against(self, grid: Grid, may_be_tile: bool = False) -> None:
        share = self.covers(grid)
        if not share:
            raise ScenesegsError(
                f"The mask {self.name or 'array'} lies outside the image that it is for. Check its "
                "CRS, and give each --mask in the order of the scene's files."
            )
        if share < _NEARLY_ALL and not may_be_tile:
            warn(
                f"The mask {self.name or 'array'} covers only {share:.0%} of the image that it is "
                "for. The other ground is kept."
            )

    def on(self, grid: Grid) -> Any:
        """The clear pixels of a scene's grid. What lies beyond the mask is clear."""
        if self.grid.matches(grid):
            return self.clear
        return lazy_array(_Laid(self.clear, self.grid, grid), CHUNK_SIZE)


def say_how_read(masks: Sequence[Mask]) -> None:
    for text, share in {mask.reading: mask.hidden_share for mask in masks}.items():
        speak = warn if share > _NEARLY_ALL else note
        speak(text)


def _clear(kind: MaskKind, bands: slice, values: np.ndarray) -> np.ndarray:
    return ~kind.hidden(values[bands])


@dataclass(frozen=True, eq=False)
class _Laid:
    clear: Any
    grid: Grid
    scene: Grid
    dtype = np.dtype(bool)

    @property
    def shape(self) -> Shape:
        return self.scene.shape

    def read(self, window: Window) -> np.ndarray:
        lookup = Lookup.of(window, self.scene, self.grid)
        return lookup.take(read_windows(self.clear, [lookup.window])[0]) | ~lookup.inside
