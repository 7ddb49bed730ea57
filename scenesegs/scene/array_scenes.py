"""A scene from an array, which may have a dimension of time."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from scenesegs.scene.arrays import split_dates, standard_form
from scenesegs.scene.band_tags import band_meanings, band_names, per_band
from scenesegs.scene.bands import BandChoice, choose_bands
from scenesegs.scene.clouds.dates import Dates, date_in, dates_by_names
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.nodata.fill import band_numbers, mask_of, with_nodata
from scenesegs.scene.nodata.values import Nodata, declared_nodata, type_for_nodata


@dataclass(frozen=True)
class SceneArrays:
    """Its methods are those of `SceneFiles`. The bands of all dates are numbered through."""

    scene: xr.DataArray
    dates: Dates
    masks: list[Any]  # the valid pixels of each date, if the array had a dimension of time
    days: list[str]  # of the bands; "" where the array does not say
    nodata: Nodata = None
    name = "The scene"

    @classmethod
    def of(cls, source: np.ndarray | xr.DataArray | xr.Dataset) -> "SceneArrays":
        return cls.of_dates(split_dates(source))

    @classmethod
    def of_dates(cls, arrays: Sequence[np.ndarray | xr.DataArray | xr.Dataset]) -> "SceneArrays":
        parts = [standard_form(array) for array in arrays]
        days = [day for part in parts for day in _days_of(part)]
        if len(parts) == 1:
            return cls(parts[0], _dates_of(parts[0]), [], days)
        first = parts[0]
        band_count = len(first)
        scene = first[np.tile(np.arange(band_count), len(parts))]
        scene = scene.copy(data=np.concatenate([part.data for part in parts]))
        scene = scene.assign_coords({scene.dims[0]: np.arange(1, len(scene) + 1)})
        of_one_date = [name for name, coord in scene.coords.items() if coord.dtype.kind == "M"]
        scene = scene.drop_vars([*of_one_date, "valid"], errors="ignore")
        dates: Dates = [place // band_count for place in range(len(scene))]
        return cls(scene, dates, [mask_of(part) for part in parts], days)

    @property
    def names(self) -> list[str]:
        return band_names(self.scene)

    @property
    def common(self) -> list[str]:
        return band_meanings(self.scene)

    @property
    def numbers(self) -> list[int]:
        """What the user's file calls each band."""
        return band_numbers(self.scene)

    def choose(self, choice: BandChoice | None) -> tuple["SceneArrays", list[int]]:
        if not self.masks:
            return self, choose_bands(choice, self.names, self.common, self.name, self.dates)
        count = self.dates.count(0)
        of_a_date = choose_bands(choice, self.names[:count], self.common[:count], self.name)
        starts = range(0, len(self.dates), count)
        return self, [start + number for start in starts for number in of_a_date]

    def given_nodata(self, nodata: Nodata, numbers: Sequence[int]) -> "SceneArrays":
        type_for_nodata(nodata, [self.scene.dtype], self.name)  # refuses one that cannot be
        return replace(self, nodata=nodata)

    @property
    def grid(self) -> Grid:
        return Grid.of(self.scene)

    def days_of(self, number: int) -> set[str]:
        return {self.days[number - 1]} - {""}

    def image_of(self, number: int) -> Hashable:
        """The same for bands that have their nodata in common."""
        own = per_band(self.scene, "band_nodata")
        return self.dates[number - 1], repr(own[number - 1]) if own else None

    def open(self, numbers: Sequence[int]) -> xr.DataArray:
        scene = self.scene
        if list(numbers) != list(range(1, len(scene) + 1)):
            if scene.dims[0] not in scene.coords:
                scene = scene.assign_coords({scene.dims[0]: self.numbers})
            scene = scene[[number - 1 for number in numbers]]
        dates = {self.dates[number - 1] for number in numbers}
        if self.masks and len(dates) == 1 and (mask := self.masks[dates.pop() or 0]) is not None:
            scene = scene.assign_coords(valid=(scene.dims[1:], mask))
        own = per_band(scene, "band_nodata")
        if own and len(set(map(repr, own))) == 1:
            scene = scene.drop_vars("band_nodata")
            if not np.isnan(own[0]) and declared_nodata(scene) is None:
                scene = scene.assign_attrs(_FillValue=own[0])
        return with_nodata(scene, self.nodata)


def _days_of(scene: xr.DataArray) -> list[str]:
    time = scene.coords.get("time")
    if time is None or not set(time.dims) <= {scene.dims[0]}:
        return [date_in(name) for name in band_names(scene)]
    return [date_in(str(when)) for when in np.broadcast_to(time.to_numpy(), len(scene))]


def _dates_of(scene: xr.DataArray) -> Dates:
    if stated := per_band(scene, "band_date"):
        return [int(date) - 1 if date else None for date in stated]
    if scene.dims[0] == "time" and len(scene) > 1:
        return list(range(len(scene)))
    return dates_by_names(band_names(scene))
