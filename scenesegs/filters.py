"""The per-pixel steps of the watershed methods, as lazy functions of DataArrays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from scenesegs.errors import ScenesegsError
from scenesegs.io.files import PathLike
from scenesegs.io.fill import FILL
from scenesegs.io.indices import spectral_bands
from scenesegs.io.lazy import lazy_array, reader_of
from scenesegs.io.nodata import Fill
from scenesegs.io.pixels import Pixels, SceneLike, as_scene, make_block
from scenesegs.io.profile import warn_of_order
from scenesegs.io.radiometry import Radiometry, linear_match
from scenesegs.kernels import filters
from scenesegs.methods.memberships import memberships_of
from scenesegs.methods.parameters import median_window
from scenesegs.model import Model, load_model
from scenesegs.tiling.plan import Block
from scenesegs.tiling.windows import DEFAULT_TILE_SIZE, Window
from scenesegs.tuning.tunable import Learned

Filter = Callable[[Block], np.ndarray]


def median(scene: SceneLike, size: int = 3) -> xr.DataArray:
    """The median filter of each band, mirrored at the scene's edges.

    Beside nodata it is the lower median of the valid pixels. Nodata stays nodata.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x).
    size : int
        The window's side, in pixels: an odd number up to 15.

    Returns
    -------
    xarray.DataArray
        Lazy, with the scene's shape and type.

    Examples
    --------
    >>> import scenesegs as ss
    >>> import numpy as np
    >>> ss.median(np.array([[1, 9, 2, 3]], "uint8")).values.tolist()
    [[1, 2, 3, 3]]
    """
    size, array = median_window(3).checked(size), as_scene(scene)
    pixels = Pixels.of(array)
    fill = pixels.nodata if pixels.nodata is not None else np.nan if array.dtype.kind == "f" else 0
    function = partial(_median, size=size, fill=fill, dtype=array.dtype)
    result = array.copy(data=_apply(function, pixels, size // 2, pixels.band_count, array.dtype))
    return result[0] if getattr(scene, "ndim", 3) == 2 else result


def gradient(scene: SceneLike) -> xr.DataArray:
    """The 3 x 3 morphological gradient, as the Euclidean norm over the bands.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x).

    Returns
    -------
    xarray.DataArray
        Lazy float32 (y, x), NaN at nodata.

    Examples
    --------
    >>> import scenesegs as ss
    >>> import numpy as np
    >>> ss.gradient(np.array([[1, 1, 1, 5]], "uint8")).values.tolist()
    [[0.0, 0.0, 4.0, 4.0]]
    """
    pixels = Pixels.of(scene)
    return pixels.grid.wrap(_apply(_gradient, pixels, 1, 1, np.dtype(np.float32))[0]).rename(
        "gradient"
    )


def fitted_memberships(
    scene: SceneLike, learned: Learned, classes: tuple[str, ...], size: int
) -> xr.DataArray:
    pixels = Pixels.of(scene)
    function = partial(_memberships, learned=learned, size=size)
    data = _apply(function, pixels, size // 2, learned.class_count, np.dtype(np.float32))
    return pixels.grid.wrap(data, {"class": list(classes)}).rename("memberships")


def model_memberships(scene: SceneLike, model: Model, filtered: bool = True) -> xr.DataArray:
    if not model._learned.has_pixel_memberships:
        raise ScenesegsError(
            f"This {model.method} model has no memberships of pixels; probashed has."
        )
    if model._profile:
        model._profile.check_band_count(len(as_scene(scene)))
    size = model.parameters["median"] if filtered else 1
    return fitted_memberships(scene, model._learned, model.classes, size)


def match_values(scene: SceneLike, model: Model | PathLike) -> xr.DataArray:
    """Stretch each band so that its values are like those that a model learned from.

    It suits the same kind of land under other haze, light or stretch, and not other land cover.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x), with the model's bands.
    model : Model or path
        A trained model.

    Returns
    -------
    xarray.DataArray
        Lazy float32 (band, y, x), NaN at nodata.

    Examples
    --------
    >>> import scenesegs as ss
    >>> town = ss.make_town(128)
    >>> model = ss.train(town.scene, town.samples, "watergray", generations=1)
    >>> matched = ss.match_values(town.scene * 0.5 + 100, model)
    >>> bool(abs(matched.values - town.scene.values).max() < 0.01)
    True
    """
    profile = (model if isinstance(model, Model) else load_model(model))._profile
    if not profile or not profile.radiometry:
        raise ScenesegsError(
            "The model does not record the values that it learned from, so none can be matched "
            "to them. Train it again, on a scene of at least 32 x 32 px."
        )
    pixels = Pixels.of(array := as_scene(scene))
    profile.check_band_count(pixels.band_count)
    found = Radiometry.of(pixels)
    if found is None:
        raise ScenesegsError("The scene has too few valid pixels for its values to be matched.")
    learned = profile.nearest_to(found)
    warn_of_order(learned, found, pixels)
    gains, offsets = linear_match(learned.quantiles, found.quantiles)
    function = partial(_stretched, gains=gains, offsets=offsets)
    values = _apply(function, pixels, 0, pixels.band_count, np.dtype(np.float32))
    matched = pixels.grid.wrap(values, {"band": list(pixels.band_numbers)}).rename("scene")
    matched.coords["band_name"] = "band", list(pixels.band_names)
    matched.coords["common_name"] = "band", spectral_bands(pixels)
    for key, own in zip(("band_scale", "band_offset"), zip(*profile.calibration)):
        matched.coords[key] = "band", list(own)
    matched.encoding = {FILL: Fill(), "matched": True, "files": array.encoding.get("files", [])}
    return matched


def _stretched(block: Block, gains: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    values = block.bands.astype(np.float32)
    values *= gains.astype(np.float32)[:, None, None]
    values += offsets.astype(np.float32)[:, None, None]
    values[:, ~block.valid] = np.nan
    return values


def _median(block: Block, size: int, fill: float, dtype: np.dtype) -> np.ndarray:
    filtered = filters.median(block.bands, block.valid, size)
    return (filtered if block.valid.all() else np.where(block.valid, filtered, fill)).astype(dtype)


def _gradient(block: Block) -> np.ndarray:
    return np.where(block.valid, filters.gradient(block.bands, block.valid), np.float32("nan"))[
        None
    ]


def _memberships(block: Block, learned: Learned, size: int) -> np.ndarray:
    bands = filters.median(block.bands, block.valid, size)
    return np.where(block.valid, memberships_of(block, bands, learned), np.float32("nan"))


@dataclass(frozen=True)
class _Filtered:
    """Reads each window with its halo straight from the file."""

    function: Filter
    pixels: Pixels
    halo: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, window: Window) -> np.ndarray:
        block = self.pixels.block(window.grown(self.halo, self.pixels.shape)).run()
        return self.function(block)[:, *window.within(block.window)]


def _apply(function: Filter, pixels: Pixels, halo: int, count: int, dtype: np.dtype) -> da.Array:
    if reader_of(pixels.values) and (pixels.mask is None or reader_of(pixels.mask)):
        return lazy_array(
            _Filtered(function, pixels, halo, (count, *pixels.shape), dtype),
            pixels.tiling(None).size,
        )
    values = pixels.values
    if not isinstance(values, da.Array):
        values = da.from_array(values, (-1, DEFAULT_TILE_SIZE, DEFAULT_TILE_SIZE))
    values = values.rechunk({0: -1})
    mask = (
        da.ones(pixels.shape, dtype=bool, chunks=values.chunks[1:])
        if pixels.mask is None
        else pixels.mask
    )
    mask = da.asarray(mask)[None].rechunk((1, *values.chunks[1:]))
    depth = {0: 0, 1: min(halo, pixels.shape[0]), 2: min(halo, pixels.shape[1])}
    values, mask = (da.overlap.overlap(array, depth, "none") for array in (values, mask))
    filtered = da.map_blocks(
        partial(_filter_chunk, function=function, nodata=pixels.nodata, fill=pixels.fill),
        values, mask,
        chunks=((count,), *values.chunks[1:]), meta=np.empty((0, 0, 0), dtype),
    )  # fmt: skip
    return da.overlap.trim_internal(filtered, depth, "none")


def _filter_chunk(
    values: np.ndarray, mask: np.ndarray, function: Filter, nodata: float | None, fill: Fill | None
) -> np.ndarray:
    shape = values.shape[1], values.shape[2]
    return function(make_block(values, mask[0], None, nodata, Window.whole(shape), shape, fill))
