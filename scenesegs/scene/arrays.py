"""Arrays from NumPy, xarray, rioxarray, stackstac and odc-stac, brought into one form."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import rioxarray
import xarray as xr
from affine import Affine
from rasterio.vrt import WarpedVRT

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note
from scenesegs.runtime.windows import Window
from scenesegs.scene.bands import MOST_BANDS
from scenesegs.scene.grids.grid import Grid, with_spatial_dims_last
from scenesegs.scene.lazy import CHUNK_SIZE, lazy_array
from scenesegs.scene.legend_attributes import stored_by_us
from scenesegs.scene.nodata.values import declared_nodata

_BAND_DIMS = ("band", "bands", "channel", "channels", "variable", "wavelength")
_SPATIAL_DIMS = (("lat", "lon"), ("Y", "X"), ("northing", "easting"), ("row", "col"))
_FEW_BANDS = 16  # an unnamed axis that is no longer than this may well be the bands
_CLOSE = 1e-3  # of a pixel
_CHOOSE_A_DATE = 'Choose a date with .isel(time=0), or combine them with .median("time").'


def standard_form(source: np.ndarray | xr.DataArray | xr.Dataset) -> xr.DataArray:
    """(band, y, x), whatever their names, with what is known of the bands as coordinates."""
    if isinstance(source, xr.Dataset):
        source = _stack_variables(source)
    scene = located(
        _bands_first(xr.DataArray(source) if isinstance(source, np.ndarray) else source)
    )
    if scene.ndim > 3:
        single = [name for name in scene.dims[:-2] if scene.sizes[name] == 1]
        spare = sorted(single, key=lambda name: name in _BAND_DIMS)[: scene.ndim - 3]
        scene = scene.squeeze(spare)
    if scene.ndim == 2:
        scene = scene.expand_dims("band")
    if scene.ndim != 3 or not scene.size:
        raise ScenesegsError(
            "A scene has the dimensions (band, y, x) or (time, band, y, x), none empty, not "
            f"{dict(scene.sizes)}."
        )
    if scene.chunks is None and "source" in scene.encoding:
        scene = scene.chunk()  # still on disk, perhaps, where .data would read it all
    return _with_band_tags(scene)


def split_dates(source: Any) -> list[Any]:
    """An array for each date, if it has a dimension of time beside that of its bands."""
    has_both = isinstance(source, xr.Dataset) or (
        isinstance(source, xr.DataArray) and source.ndim > 3
    )
    if not has_both or source.sizes.get("time", 1) < 2:
        return [source]
    return [source.isel(time=date) for date in range(source.sizes["time"])]


def _bands_first(array: xr.DataArray) -> xr.DataArray:
    if array.ndim == 3 and array.dims[-1] in _BAND_DIMS:
        return array.transpose(array.dims[-1], ...)
    if array.dims != ("dim_0", "dim_1", "dim_2"):
        return array
    first, second, last = array.shape
    is_picture = last <= _FEW_BANDS or first > MOST_BANDS or first == second
    if first > _FEW_BANDS and last < min(first, second) and is_picture:
        note(
            f"The array of shape {array.shape} is taken as (row, column, band). "
            'If it is not, make it a DataArray with dims=("band", "y", "x").'
        )
        return array.transpose("dim_2", ...)
    return array


def located(array: xr.DataArray) -> xr.DataArray:
    """With its rows and columns last, and their coordinates at the pixels' centres."""
    for names in _SPATIAL_DIMS:
        if set(names) <= set(array.dims):
            array = array.transpose(..., *names)
    array = with_spatial_dims_last(array)
    if "epsg" in array.coords and array["epsg"].ndim == 0 and not array.rio.crs:
        array = array.rio.write_crs(int(array["epsg"]))
    stated = getattr(array.attrs.get("spec"), "transform", array.attrs.get("transform"))
    if stated is None:
        stated = _snapped_transform(array)
    if array.ndim < 2 or not isinstance(stated, Affine | tuple | list | np.ndarray):
        return array
    transform = Affine(*tuple(stated)[:6])
    down, across = array.dims[-2:]
    array = array.copy(deep=False)
    array.attrs = {key: tag for key, tag in array.attrs.items() if key not in ("spec", "transform")}
    if down in array.coords and across in array.coords:
        axes = (down, transform.f, transform.e), (across, transform.c, transform.a)
        if transform.b or transform.d:
            return array
        if all(_marks_corners(array[name].to_numpy(), *axis) for name, *axis in axes):
            array = array.assign_coords({name: array[name] + step / 2 for name, _, step in axes})
    return array.rio.write_transform(transform)


def _snapped_transform(array: xr.DataArray) -> Affine | None:
    """The transform of a stackstac array that has lost its attributes, if this looks like one.

    Its coordinates are whole multiples of the pixel size, as pixels' centres seldom are.
    """
    if "epsg" not in array.coords or not all(array.sizes.get(name, 0) > 1 for name in "xy"):
        return None
    if "GeoTransform" in getattr(array.coords.get(array.rio.grid_mapping), "attrs", {}):
        return None
    (left, across), (top, down) = (
        (float(array[name][0]), float(array[name][-1] - array[name][0]) / (array.sizes[name] - 1))
        for name in "xy"
    )
    places = np.array([left / across, top / down])
    is_snapped = "x" in array.coords and np.abs(places - places.round()).max() < _CLOSE
    return Affine(across, 0, left, 0, down, top) if is_snapped else None


def _marks_corners(coordinates: np.ndarray, origin: float, step: float) -> bool:
    """Whether coordinates mark pixels' corners, as stackstac's do, even if sliced or coarsened."""
    places = (coordinates[:2].astype(np.float64) - origin) / step
    stride = abs(places[1] - places[0]) if len(places) > 1 else 1.0
    if abs(stride - round(stride)) > _CLOSE or not round(stride):
        return False
    # The quarter keeps a place that rounding put just under 0 from wrapping round.
    phase = (places[0] + 0.25) % round(stride) - 0.25
    coarsened_phase = (round(stride) - 1) / 2  # the mean of the corners that were joined
    return bool(min(abs(phase), abs(phase - coarsened_phase)) < _CLOSE)


def _with_band_tags(scene: xr.DataArray) -> xr.DataArray:
    """With names and scales as coordinates, which follow a choice of bands as attributes do not."""
    band = scene.dims[0]
    attributes = scene.attrs
    labels = scene[band].to_numpy()

    def of_bands(tag: Any) -> list[Any] | None:
        values = np.ravel(tag).tolist()
        if band in scene.coords and labels.dtype.kind in "iu" and labels.min() >= 1:
            return (
                [values[number - 1] for number in labels] if labels.max() <= len(values) else None
            )
        return values if len(values) == len(scene) else None

    added: dict[str, Any] = {}
    if "band_name" not in scene.coords:
        if labels.dtype.kind in "OUT":
            added["band_name"] = [str(label) for label in labels]
        elif "long_name" in attributes:
            added["band_name"] = of_bands(
                [name or "" for name in np.ravel(attributes["long_name"])]
            )
    if "band_scale" not in scene.coords:
        scales, offsets = (
            of_bands(attributes.get(each, ())) or [attributes.get(shared, plain)] * len(scene)
            for each, shared, plain in (("scales", "scale_factor", 1), ("offsets", "add_offset", 0))
        )
        if any(scale != 1 for scale in scales) or any(offsets):
            added |= {"band_scale": scales, "band_offset": offsets}
    if "fill" in scene.encoding or not any(added.values()):
        return scene
    return scene.assign_coords({name: (band, tags) for name, tags in added.items() if tags})


def _stack_variables(dataset: xr.Dataset) -> xr.DataArray:
    """A Dataset's rasters as bands, in its order, each with its own nodata."""
    mappings = [name for name, array in dataset.items() if "crs_wkt" in array.attrs]
    dataset = dataset.set_coords(mappings)
    shared = {
        key: dataset.attrs[key] for key in ("crs", "transform", "spec") if key in dataset.attrs
    }
    rasters = {
        str(name): array.assign_attrs(shared | array.attrs)
        for name, array in dataset.items()
        if array.ndim >= 2 and not str(name).endswith(("_bnds", "_bounds"))
    }
    if len(rasters) == 1 and standard_form(*rasters.values()).shape[0] > 1:
        return next(iter(rasters.values()))
    bands = [standard_form(array) for array in rasters.values()]
    if not bands or any(len(band) > 1 or band.dims[1:] != bands[0].dims[1:] for band in bands):
        advice = "Pass the array that you mean, or a Dataset of just its bands."
        if dataset.sizes.get("time", 1) > 1:
            advice = _CHOOSE_A_DATE
        raise ScenesegsError(f"The rasters {list(rasters)} are not one scene. {advice}")
    names = [
        str(band.attrs.get("long_name", name)) if name.startswith("band_") else name
        for name, band in zip(rasters, bands)
    ]
    data = np.concatenate([band.data for band in bands])  # lazily, for Dask's arrays
    scene = Grid.of(bands[0]).wrap(data, {"band": np.arange(1, len(bands) + 1)})
    scene.coords["band_name"] = "band", names
    if any("band_scale" in band.coords for band in bands):
        for key, plain in (("band_scale", [1.0]), ("band_offset", [0.0])):
            scene.coords[key] = "band", [float(band.coords.get(key, plain)[0]) for band in bands]
    fills = [declared_nodata(band) for band in bands]
    if "valid" in dataset.coords:
        scene.coords["valid"] = ("y", "x"), bands[0]["valid"].transpose(*bands[0].dims[1:]).data
    if len(set(map(repr, fills))) > 1:
        scene.coords["band_nodata"] = "band", [np.nan if fill is None else fill for fill in fills]
    elif fills[0] is not None:
        scene.attrs["_FillValue"] = fills[0]
    scene.encoding["files"] = [dataset.encoding["source"]] if "source" in dataset.encoding else []
    return scene


def array_of_dataset(dataset: Any) -> xr.DataArray:
    """An open rasterio dataset that cannot be opened again by its name."""
    if isinstance(dataset, WarpedVRT) and not dataset.src_dataset.name.startswith("/vsimem"):
        return rioxarray.open_rasterio(dataset, chunks=(-1, CHUNK_SIZE, CHUNK_SIZE))  # type: ignore[return-value]
    array = Grid.of_dataset(dataset).wrap(dataset.read(), {"band": list(dataset.indexes)})
    tags = {"long_name": dataset.descriptions, "scales": dataset.scales, "offsets": dataset.offsets}
    if dataset.nodata is not None:
        tags["nodata"] = dataset.nodata
    return array.assign_attrs(tags)


def open_zarr(path: str) -> list[xr.DataArray]:
    """As `split_dates` gives it."""
    try:
        dataset = xr.open_zarr(path, mask_and_scale=False, decode_coords="all", consolidated=False)
    except Exception as error:
        raise ScenesegsError(
            f"Cannot open {path} as a Zarr group with named dimensions: {error}. "
            "Write it with xarray's to_zarr."
        ) from error
    dataset = dataset[sorted(dataset.data_vars, key=str)]
    is_one_cube = [array.ndim for array in dataset.values() if array.ndim >= 2] == [3]
    try:
        parts = [
            standard_form(part) for part in ([dataset] if is_one_cube else split_dates(dataset))
        ]
    except ScenesegsError as error:
        raise ScenesegsError(f"{path}: {error} To do so, open it with xarray.") from None
    if len(parts) == len(parts[0]) == 1:
        for array in dataset.values():
            parts[0].attrs |= stored_by_us(array.attrs)
    return [
        part.copy(data=lazy_array(_ZarrBands(path, part.data, part.shape, part.dtype), CHUNK_SIZE))
        for part in parts
    ]


@dataclass(frozen=True, eq=False)
class _ZarrBands:
    path: str
    data: Any
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def packed_block(self) -> tuple[int, ...]:
        return self.data.chunksize[-2:]

    def read(self, window: Window) -> np.ndarray:
        try:
            return self.data[..., *window.slices].compute(scheduler="synchronous")
        except (RuntimeError, ValueError, OSError, EOFError, zlib.error) as error:  # by the codec
            raise ScenesegsError(
                f"Cannot read {self.path}: {error}. It is corrupt or incomplete; copy or export "
                "it again."
            ) from error
