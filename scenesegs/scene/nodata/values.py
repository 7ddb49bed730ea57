"""Which pixels are missing, given what stands for nodata."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import warn

LARGEST_VALUE = 1e18  # squared distances must fit a float32
USUAL_FILLS = (-9999, -32767, -32768, -99999, -999999, -2147483647, -2147483648)
RARER_FILLS = (-99, -99.9, -999, -999.9, -9998, -9999.9, -10000, -28672, 9999, 99999, 999999)
HIGHEST_VALUES = (32767, 65535, 2147483647, 4294967295)

Nodata = float | Literal["none"] | None


def declared_nodata(array: xr.DataArray) -> float | None:
    for key in ("_FillValue", "nodata", "missing_value", "nodatavals"):
        if (value := np.ravel(array.attrs.get(key, [None]))[0]) is not None:
            return float(value)
    return None


def equal_to(values: np.ndarray, nodata: float) -> np.ndarray:
    """Tags round the extreme floats, so one such value stands for them all."""
    if values.dtype.kind != "f":
        return values == nodata
    with np.errstate(over="ignore"):
        if abs(nodata) > LARGEST_VALUE:
            return np.abs(values) > LARGEST_VALUE
        return values == values.dtype.type(nodata)


def may_be_measured(nodata: float, dtype: np.dtype) -> bool:
    """Zero, and any 8-bit value, may well be a measurement, so every band must have it."""
    return nodata == 0 or dtype.itemsize == 1


def may_be_fill(values: np.ndarray) -> np.ndarray:
    """The pixels whose bands hold a value that is customary for nodata, declared or not."""
    first = values[0]
    customary = [0, 255] if values.dtype.itemsize == 1 else [0, *HIGHEST_VALUES, *RARER_FILLS]
    if values.dtype.kind == "f":
        customary = np.array(customary, np.float64).astype(np.float32).tolist() + customary
    doubtful = np.isin(first, customary) & (values == first).all(axis=0)
    if values.dtype.kind != "u" and values.dtype.itemsize > 1:
        doubtful |= (values <= max(USUAL_FILLS)).any(axis=0)
    return doubtful


def type_for_nodata(nodata: Nodata, dtypes: Sequence[np.dtype], name: str) -> np.dtype | None:
    """Of the bands' types, the one that a number from the user is meant for; else None, for all.

    It is the commonest that can hold it. So a photo's nodata of 0 leaves heights of 0 alone.
    """
    if nodata is None or nodata == "none":
        return None
    if isinstance(nodata, str):
        raise ScenesegsError(f"--nodata takes a number or 'none', not {nodata!r}.")
    fitting = [
        dtype
        for dtype in dtypes
        if dtype.kind not in "iu"
        or (np.iinfo(dtype).min <= nodata <= np.iinfo(dtype).max and float(nodata).is_integer())
    ]
    if not fitting:
        raise ScenesegsError(f"{name} holds {dtypes[0]} values, so --nodata cannot be {nodata:g}.")
    return max(dict.fromkeys(fitting), key=fitting.count)


def valid_pixels(values: np.ndarray, nodata: float | None, mask: np.ndarray | None) -> np.ndarray:
    """A pixel is nodata if it is masked, or if any band is NaN, infinite or the nodata value."""
    valid = np.ones(values.shape[1:], bool) if mask is None else mask.astype(bool)
    if values.dtype.kind == "f":
        valid &= np.isfinite(values).all(axis=0)
    if nodata is not None:
        missing = equal_to(values, nodata)
        in_all = may_be_measured(nodata, values.dtype)
        valid &= ~(missing.all(axis=0) if in_all else missing.any(axis=0))
    return valid


def fill_message(value: float) -> str:
    what = "Values beyond 1e18 are" if abs(value) > LARGEST_VALUE else f"The value {value:.10g} is"
    return (
        f"{what} far from the scene's others, and taken as nodata though not declared so. "
        "To keep every value, pass --nodata none."
    )


class Fill(NamedTuple):
    """Values that cannot be this scene's measurements, wherever in it they may turn up."""

    in_any_band: tuple[float, ...] = ()
    in_every_band: tuple[float, ...] = ()  # in fewer, these may be saturation
    announced: tuple[float, ...] = ()

    def strike(self, values: np.ndarray, valid: np.ndarray) -> None:
        """Take the pixels that hold one out of ``valid``."""
        if not (self.in_any_band or self.in_every_band) or not values.size:
            return
        low = float(np.fmin.reduce(values, axis=None))
        high = float(np.fmax.reduce(values, axis=None))
        for value in (*self.in_any_band, *self.in_every_band):
            if value > LARGEST_VALUE:
                may_occur = max(high, -low) > LARGEST_VALUE
            else:
                may_occur = low - 1 <= value <= high + 1
            if not may_occur:
                continue
            equal = equal_to(values, value)
            hit = valid & (equal.any(axis=0) if value in self.in_any_band else equal.all(axis=0))
            if value not in self.announced and hit.any():
                warn(fill_message(value))
            valid &= ~hit
