"""A legend in a DataArray's attributes: how it gets through files, and when it is still true.

xarray keeps attributes through arithmetic, so `classes == 3` and `classes + 1` still carry the
legend of `classes`. It keeps the encoding only through steps that leave values alone.
"""

import json
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from scenesegs.feedback import note
from scenesegs.scene.class_names import Colour
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.lazy import reader_named
from scenesegs.scene.nodata.values import declared_nodata, valid_pixels
from scenesegs.scene.probe import EVENLY, read_windows, spots_of

_KEYS = "classes", "colours", "own_codes", "flag_values", "flag_meanings", "class_names"
_ENCODING_OF_UNALTERED = {"files", "source", "dtype"}  # we set the first, and xarray the others
_OUTSIDE_CF_WORD = re.compile(r"[^A-Za-z0-9_.+@-]")


class _Names(dict[int, str]):
    """The names by code. NetCDF stores the codes."""

    origin: tuple[str, Grid] | None = None  # the name and grid of the lazy map that they are of

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(list(self), dtype or np.int32)


class _Colours(dict[int, Colour]):
    """The colours by code. NetCDF stores each as one number, 0xRRGGBB."""

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        packed = [int.from_bytes(bytes(colour[:3])) for colour in self.values()]
        return np.array(packed, dtype or np.int32)


# `to_netcdf` refuses an attribute that is a dict, and ours must be dicts for released programs. It
# lets through whatever counts as a number, and then stores that as an array.
numbers.Number.register(_Names)
numbers.Number.register(_Colours)


def legend_attributes(
    names: Mapping[int, str], own_codes: bool, colours: Mapping[int, Colour] | None = None
) -> dict[str, Any]:
    """Ours, and those of the CF conventions, which other programs read."""
    words = [_OUTSIDE_CF_WORD.sub("_", name) or "_" for name in names.values()]
    attributes = {
        "classes": _Names(names),
        "own_codes": int(own_codes),  # NetCDF has no booleans
        "flag_values": list(names),
        "flag_meanings": " ".join(words),
    }
    if words != list(names.values()):
        attributes["class_names"] = json.dumps(list(names.values()))
    if colours:
        attributes["colours"] = _Colours(colours)
    return attributes


def stored_by_us(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """What one of our maps says of itself in NetCDF or Zarr, for `with_true_legend` to check."""
    if "own_codes" not in attributes:
        return {}
    return {
        key: attributes[key] for key in (*_KEYS, "of_aoi") if key in attributes and key != "classes"
    }


def as_origin(class_map: xr.DataArray, grid: Grid) -> xr.DataArray:
    """Let the legend of a new lazy map remember it, to check the arrays that are made from it."""
    class_map.attrs["classes"].origin = class_map.data.name, grid
    return class_map


def with_true_legend(array: xr.DataArray) -> xr.DataArray:
    """With ``classes`` and any ``colours`` as dicts by code, or with neither if they may be wrong.

    Its rows and columns come last. A plain dict by code is the user's own word, and is believed.
    """
    stated = array.attrs.get("classes")
    is_by_code = isinstance(stated, dict) and not any(isinstance(key, str) for key in stated)
    if stated is None and not {"flag_values", "flag_meanings"} <= array.attrs.keys():
        return array
    if is_by_code and not isinstance(stated, _Names):
        return array
    legend: dict[str, Any] = {}
    is_unaltered = array.dtype != bool and bool(_ENCODING_OF_UNALTERED & array.encoding.keys())
    if isinstance(stated, _Names):
        if is_unaltered or _agrees_with_origin(array, stated):
            return array
    elif is_unaltered:
        legend = _stored_legend(array)
    if not legend and stated is not None and array.dtype != bool:
        note(
            "The array's values may no longer be its classes' codes, so their names are left out. "
            "To keep them, use .assign_attrs(classes=dict(names_by_code))."
        )
    # In a mask of a map, false is an answer and not nodata.
    stale = (*_KEYS, "_FillValue") if array.dtype == bool else _KEYS
    array = array.copy(deep=False)
    if (
        legend
        and array.dtype == np.int8
        and min(declared_nodata(array) or 0, *legend["classes"]) >= 0
    ):
        array.data = array.data.astype(np.uint8)  # NetCDF 3 has no such type, which palettes need
    array.attrs = {key: tag for key, tag in array.attrs.items() if key not in stale} | legend
    return array


def _stored_legend(array: xr.DataArray) -> dict[str, Any]:
    """From the attributes as NetCDF or Zarr gives them back. Empty unless it names every value."""
    tags = array.attrs
    try:
        stated = tags.get("classes")
        if isinstance(stated, dict):  # Zarr's JSON has made text of the codes
            names = {int(code): str(name) for code, name in stated.items()}
        else:
            exact = json.loads(tags.get("class_names", "null"))
            codes = map(int, np.ravel(tags["flag_values"]))
            names = dict(zip(codes, exact or tags["flag_meanings"].split(), strict=True))
        colours = _stored_colours(tags.get("colours", {}), list(names))
    except (ArithmeticError, AttributeError, KeyError, TypeError, ValueError):  # another's tags
        return {}
    values, valid = _probed(array)
    if "flag_masks" in tags or not np.isin(values[valid], list(names)).all():
        return {}
    return legend_attributes(names, bool(tags.get("own_codes", True)), colours)


def _stored_colours(stored: Any, codes: list[int]) -> dict[int, Any]:
    if isinstance(stored, dict):
        return {int(code): tuple(colour) for code, colour in stored.items()}
    colours = (tuple(int(packed).to_bytes(3)) for packed in np.ravel(stored))
    return dict(zip(codes, colours, strict=True))


def _agrees_with_origin(array: xr.DataArray, names: _Names) -> bool:
    """Whether a probe finds the map's own values, as it does after `where` or `astype`."""
    if names.origin is None or array.dtype == bool or array.size != np.prod(array.shape[-2:]):
        return False
    name, grid = names.origin
    reader = reader_named(name)
    offset = Grid.of(array).offset_in(grid)
    if reader is None or offset is None:
        return False
    spots = [spot.shifted(*offset) for spot in spots_of(EVENLY, (1, *array.shape[-2:]))]
    if any(spot.grown(0, grid.shape) != spot for spot in spots):
        return False
    original = np.concatenate([reader.read(spot).ravel() for spot in spots])
    values, valid = _probed(array)
    return bool(valid.any() and (values == original)[valid].all())


def _probed(array: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Some values, in a row, and which of them are valid."""
    data = array.data if array.chunks else array.variable  # which may still be on disk
    parts = read_windows(data, spots_of(EVENLY, (1, *array.shape[-2:])))
    values = np.concatenate([part.ravel() for part in parts])
    return values, valid_pixels(values[None], declared_nodata(array), None)
