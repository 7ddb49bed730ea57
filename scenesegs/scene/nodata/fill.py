"""Finding the nodata that a scene does not declare: fill values, collars and empty bands."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from scenesegs.feedback import note, warn
from scenesegs.runtime.windows import Shape, Window, default_tile_size
from scenesegs.scene.bands import MOST_BANDS, as_ranges
from scenesegs.scene.lazy import CHUNK_SIZE, lazy_array
from scenesegs.scene.nodata.collar import Collar, collar_of, edge_value, trace_collar
from scenesegs.scene.nodata.values import (
    HIGHEST_VALUES,
    LARGEST_VALUE,
    RARER_FILLS,
    USUAL_FILLS,
    Fill,
    Nodata,
    declared_nodata,
    equal_to,
    fill_message,
    may_be_measured,
    valid_pixels,
)
from scenesegs.scene.probe import Probe, read_windows

FILL = "fill"  # the key of the encoding, which slices keep and arithmetic drops
NODATA_GIVEN = "nodata_given"  # the attribute that says that the user has settled it

IS_LOSSY = "is_lossy"  # the key of the encoding that says that compression has changed the values
_JPEG_NOISE = 32  # how far it moves those beside a sharp edge
_HUGE = 10 * LARGEST_VALUE
_FEWEST_PIXELS = 16  # that hold a rarer fill, and
_LEAST_SHARE = 0.002  # their least share of the probe
_FEWEST_LEVELS = 16  # with fewer distinct values it is a flat pattern, which is no evidence
_COUNTED_VALUES = 10_000  # among which the distinct ones are counted


def with_fill_found(
    scene: xr.DataArray, with_bands: Callable[[list[int]], xr.DataArray], is_as_stored: bool
) -> xr.DataArray:
    """The scene with its nodata complete. ``with_bands`` gives some of its bands, by place."""
    if FILL in scene.encoding or scene.dtype.kind not in "iuf" or len(scene) > 4 * MOST_BANDS:
        return scene
    scene = scene.copy(deep=False)
    nodata = declared_nodata(scene)
    probe = Probe.of(scene.data, mask_of(scene))
    if not is_as_stored and _was_rescaled(scene, probe):
        scene = scene.drop_vars(["band_scale", "band_offset"])
    fill = Fill() if scene.attrs.get(NODATA_GIVEN) else _fill_of(probe.values, nodata)

    if empty := _empty_bands(scene, probe, fill, with_bands):
        numbers = band_numbers(scene)
        warn_of_empty_bands([numbers[place] for place in empty])
        kept = [place for place in range(len(scene)) if place not in empty]
        scene = with_bands(kept)
        if scene.dims[0] not in scene.coords:
            scene.coords[scene.dims[0]] = [numbers[place] for place in kept]
        return with_fill_found(
            scene, lambda some: with_bands([kept[i] for i in some]), is_as_stored
        )

    blank = ~probe.values.any(axis=(1, 2))
    if blank.any() and not blank.all():
        every = np.array(band_numbers(scene))
        note(
            f"Band(s) {as_ranges(every[blank].tolist())} seem to hold only 0, and are kept. "
            f"To leave them out, pass --bands {as_ranges(every[~blank].tolist())}"
        )
    for value in fill.announced:
        warn(fill_message(value))
    if nodata is None and fill.announced and fill.announced[0] != _HUGE:
        scene.attrs["_FillValue"] = fill.announced[0]
    if scene.encoding.get(IS_LOSSY) and nodata is not None:
        _mask_noisy_collar(scene, probe, nodata)
    elif not scene.attrs.get(NODATA_GIVEN):
        _mask_collar(scene, probe, nodata, fill)
    scene.encoding[FILL] = fill
    return scene


def warn_of_empty_bands(numbers: list[int]) -> None:
    warn(
        f"Band(s) {as_ranges(numbers)} hold only nodata, and are left out. To choose the bands "
        "yourself, use --bands."
    )


def with_nodata(scene: xr.DataArray, nodata: Nodata) -> xr.DataArray:
    """With the user's word in place of any nodata that is declared or detected."""
    if nodata is None:
        return scene
    scene = scene.copy(deep=False)
    scene.encoding.pop(FILL, None)
    declared = ("_FillValue", "nodata", "missing_value", "nodatavals")
    scene.attrs = {key: value for key, value in scene.attrs.items() if key not in declared}
    scene.attrs[NODATA_GIVEN] = 1
    return scene if nodata == "none" else scene.assign_attrs(_FillValue=nodata)


def mask_of(scene: xr.DataArray) -> Any:
    mask = scene.coords.get("valid")
    return None if mask is None else mask.transpose(*scene.dims[1:]).data


def band_numbers(scene: xr.DataArray) -> list[int]:
    """Those in the file, where the array still says so."""
    numbers = scene[scene.dims[0]].to_numpy()
    if numbers.dtype.kind not in "iu" or numbers.min() < 1 or len(set(numbers)) < len(numbers):
        return list(range(1, len(scene) + 1))
    return numbers.tolist()


def _was_rescaled(scene: xr.DataArray, probe: Probe) -> bool:
    """Whether the scale in its tags has been applied already, as fractions in its values show.

    Arithmetic on a DataArray keeps those tags.
    """
    if "band_scale" not in scene.coords or scene.dtype.kind != "f":
        return False
    finite = probe.values[np.isfinite(probe.values)]
    return bool((finite != np.rint(finite)).any())


def _fill_of(sample: np.ndarray, nodata: float | None) -> Fill:
    """The customary fill values that lie far outside the range of the others."""
    if sample.dtype.itemsize == 1:
        return Fill()
    is_float = sample.dtype.kind == "f"
    limits: Any = np.finfo(sample.dtype) if is_float else np.iinfo(sample.dtype)
    candidates = [
        value
        for value in (*USUAL_FILLS, *RARER_FILLS, *HIGHEST_VALUES, _HUGE)
        if float(limits.min) <= value <= float(limits.max) and (is_float or value % 1 == 0)
    ]
    values = sample[np.isfinite(sample)] if is_float else sample.ravel()
    if nodata is not None:
        values = values[~equal_to(values, nodata)]
    counts = dict.fromkeys(candidates, 0)
    extremes = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    for value in candidates:
        if value == _HUGE or extremes[0] - 1 <= value <= extremes[1] + 1:
            equal = equal_to(values, value)
            counts[value] = int(equal.sum())
            values = values[~equal] if counts[value] else values
    if not len(values):
        return Fill()
    low, high = float(values.min()), float(values.max())

    def is_far(value: float) -> bool:
        gap = max(low - value, value - high)
        return gap > high - low or (value < 0 and low > value / 4)

    far = [value for value in candidates if is_far(value) and value != nodata]
    usual = [value for value in far if value in USUAL_FILLS or value == _HUGE]
    varies = len(np.unique(values[:: len(values) // _COUNTED_VALUES + 1])) >= _FEWEST_LEVELS
    fewest = max(_FEWEST_PIXELS, _LEAST_SHARE * sample[0].size)
    rarer = [value for value in far if value not in usual and varies and counts[value] >= fewest]
    # Specks of a type's highest value may be saturation, so it is fill only where all of
    # three or more bands hold it.
    highest = []
    if varies and len(sample) >= 3:
        highest = [value for value in far if value in HIGHEST_VALUES and value not in rarer]
    seen = [value for value in usual + rarer if counts[value]]
    seen.sort(key=lambda value: -counts[value])
    return Fill(
        in_any_band=tuple(usual + rarer), in_every_band=tuple(highest), announced=tuple(seen)
    )


def _empty_bands(
    scene: xr.DataArray, probe: Probe, fill: Fill, select: Callable[[list[int]], xr.DataArray]
) -> list[int]:
    """Those that would make every pixel nodata."""
    declared = scene.encoding.get("band_nodata", ())
    declared = declared if len(declared) == len(scene) else [declared_nodata(scene)] * len(scene)

    def is_empty(band: np.ndarray, nodata: float | None) -> bool:
        missing = ~np.isfinite(band)
        for value in fill.announced:
            missing |= equal_to(band, value)
        if nodata is not None and (
            len(set(declared)) > 1 or not may_be_measured(nodata, band.dtype)
        ):
            missing |= equal_to(band, nodata)
        return bool(missing.all())

    empty = [place for place, band in enumerate(probe.values) if is_empty(band, declared[place])]
    if len(empty) == len(scene):
        return []
    if empty and not probe.is_whole:
        doubted = list(empty)
        data = select(empty).data
        for window in Window.whole(data.shape[1:]).split(default_tile_size(len(scene))):
            bands = dict(zip(doubted, read_windows(data, [window])[0]))
            if not (empty := [place for place in empty if is_empty(bands[place], declared[place])]):
                break
    return empty


def _mask_collar(scene: xr.DataArray, probe: Probe, nodata: float | None, fill: Fill) -> None:
    valid = valid_pixels(probe.values, nodata, probe.mask)
    # With every value counted as announced, this warns of none.
    quiet = fill._replace(announced=fill.in_any_band + fill.in_every_band)
    quiet.strike(probe.values, valid)
    value = edge_value(probe.values, valid)
    if value is None:
        return
    text = str(scene.dtype.type(value)).removesuffix(".0")
    noise = _JPEG_NOISE if scene.encoding.get(IS_LOSSY) else 0
    collar = collar_of(scene.data, probe.values, valid, value, noise)
    if collar is None:
        note(
            f"The value {text} fills part of the scene's edge, and is kept as data. "
            f"If it is nodata, pass --nodata {text}."
        )
        return
    warn(
        f"The scene has a collar of {text}, which is taken as nodata though not declared so. "
        f"Within the image {text} stays data. Pass --nodata none to keep the collar, or "
        f"--nodata {text} to drop every such pixel."
    )
    _leave_out(collar, scene)


def _mask_noisy_collar(scene: xr.DataArray, probe: Probe, nodata: float) -> None:
    """Compression leaves specks of other values in a collar of nodata."""
    if edge_value(probe.values, valid_pixels(probe.values, None, probe.mask)) == nodata:
        _leave_out(trace_collar(scene.data, nodata, _JPEG_NOISE), scene)


def _leave_out(collar: Collar, scene: xr.DataArray) -> None:
    mask = mask_of(scene)
    outside = lazy_array(collar, CHUNK_SIZE)
    if mask is not None:
        outside = lazy_array(_Both(mask, outside, outside.shape), CHUNK_SIZE)
    scene.coords["valid"] = scene.dims[1:], outside


@dataclass(frozen=True, eq=False)
class _Both:
    first: Any
    second: Any
    shape: Shape
    dtype = np.dtype(bool)

    def read(self, window: Window) -> np.ndarray:
        first, second = (read_windows(mask, [window])[0] for mask in (self.first, self.second))
        return first.astype(bool) & second
