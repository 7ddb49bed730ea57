"""Where a NetCDF raster lies, and when, by its coordinate variables.

GDAL reads those only if they have CF's attributes, which xarray does not add. It then falls back on
a stored transform, which a crop has left stale, or on none.
"""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from affine import Affine

from scenesegs.errors import ScenesegsError
from scenesegs.scene.files.reading import has_coordinates, opened
from scenesegs.scene.grids.grid import Grid

_NAMES = ("x", "y"), ("lon", "lat"), ("longitude", "latitude")
_CF_ATTRIBUTES = "standard_name", "axis", "units"


def placed_by_coordinates(dataset: Any, grid: Grid) -> Grid:
    is_rotated = grid.transform.b or grid.transform.d
    if dataset.driver != "netCDF" or is_rotated or grid.gcps or min(grid.shape) < 2:
        return grid
    tags = dataset.tags()
    for across, down in _NAMES:
        if grid.is_placed and any(f"{down}#{name}" in tags for name in _CF_ATTRIBUTES):
            return grid
        x, y = (_coordinate(dataset.files[0], name) for name in (across, down))
        if (len(y), len(x)) == grid.shape:
            if not grid.is_placed and not has_coordinates(dataset):
                y = y[::-1]  # as GDAL gives the rows
            width, height = ((axis[-1] - axis[0]) / (len(axis) - 1) for axis in (x, y))
            transform = Affine(width, 0, x[0] - width / 2, 0, height, y[0] - height / 2)
            found = replace(grid, transform=transform)
            return grid if grid.is_placed and found.offset_in(grid) == (0, 0) else found
    return grid


def _coordinate(path: str, name: str) -> np.ndarray:
    try:
        with opened(f'NETCDF:"{path}":{name}') as variable:
            return variable.read(1).ravel().astype(np.float64)
    except ScenesegsError:
        return np.empty(0)


def times_of(dataset: Any) -> tuple[str, ...]:
    """Each band's place along a dimension of time, as a date if that can be told; or else ""."""
    times = [dataset.tags(index).get("NETCDF_DIM_time", "") for index in dataset.indexes]
    tags = dataset.tags()
    if all(times) and " since " in tags.get("time#units", ""):
        about = {"units": tags["time#units"], "calendar": tags.get("time#calendar", "standard")}
        with suppress(ValueError, OverflowError):  # the numbers still tell the dates apart
            stored = xr.Dataset({"when": ("band", np.array(times, np.float64), about)})
            times = [str(time) for time in xr.decode_cf(stored)["when"].to_numpy()]
    return tuple(times)


def attributes_of(dataset: Any) -> dict[str, Any]:
    """Those of its variable, which GDAL gives as text. A list of numbers is in braces."""
    attributes = dataset.tags(1) if dataset.driver == "netCDF" else {}
    for name, text in attributes.items():
        if name != "flag_meanings" and re.fullmatch(r"\{?-?\d+(,-?\d+)*\}?", text):
            numbers = [int(part) for part in text.strip("{}").split(",")]
            attributes[name] = numbers if len(numbers) > 1 else numbers[0]
    return attributes
