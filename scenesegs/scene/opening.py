"""Opening a scene, from whatever holds it."""

import os
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr
from rasterio.io import DatasetReader, DatasetReaderBase

from scenesegs.errors import ScenesegsError
from scenesegs.scene.arrays import array_of_dataset, open_zarr, standard_form
from scenesegs.scene.bands import BandChoice, choose_bands, common_names, common_names_at
from scenesegs.scene.files.file_scenes import SceneFiles
from scenesegs.scene.files.paths import is_zarr, scene_paths
from scenesegs.scene.files.reading import PathLike, opened
from scenesegs.scene.lazy import compute_here
from scenesegs.scene.nodata.fill import FILL, NODATA_GIVEN, band_numbers, with_fill_found

SceneLike: TypeAlias = xr.DataArray | xr.Dataset | np.ndarray | DatasetReaderBase | PathLike
Nodata = float | Literal["none"] | None


def open_scene(
    path: SceneLike | Sequence[PathLike],
    *,
    bands: BandChoice | None = None,
    nodata: Nodata = None,
) -> xr.DataArray:
    """Open a raster lazily. Pixels keep their type, and a few are read to find undeclared nodata.

    Parameters
    ----------
    path : path, sequence of paths, array or dataset
        Anything that GDAL reads, a URL or a Zarr store. For tiles, or one file per band: a folder,
        a list, paths separated by commas, or a pattern such as ``B*.tif``, taken in order of name.
        Also a NumPy array, an xarray DataArray or Dataset, or an open rasterio dataset.
    bands : str, or sequence of int or str, optional
        The bands to use: numbers from 1, ranges and names, as in ``"1-3,nir"``. By default all but
        a true alpha band. Bands that hold only nodata are left out.
    nodata : float or "none", optional
        The value of missing pixels, in place of any that is declared or detected.

    Returns
    -------
    xarray.DataArray
        (band, y, x), with its CRS. A mask, an alpha band or a collar is the boolean coordinate
        ``valid``.

    Examples
    --------
    >>> import scenesegs as ss
    >>> town = ss.make_town(128)
    >>> ss.write_raster(town.scene, "scene.tif")
    >>> ss.open_scene("scene.tif", bands="nir,1-2").band.values.tolist()
    [4, 1, 2]
    """
    source = _resolve(path)
    if isinstance(source, xr.DataArray):
        if bands is not None:
            numbers = choose_bands(bands, band_names(source), band_meanings(source), "The scene")
            if source.dims[0] not in source.coords:
                source = source.assign_coords({source.dims[0]: band_numbers(source)})
            source = source[[number - 1 for number in numbers]]
        return with_fill_found(_with_nodata(source, nodata, "The scene"))
    files = source
    name = files.first.path
    if files.has_palette:
        scene = with_fill_found(_with_nodata(files.open_palette(bands), nodata, name))
    else:
        numbers, alphas = files.choose(bands)

        def with_bands(places: Sequence[int]) -> xr.DataArray:
            chosen = [numbers[place] for place in places]
            opened_bands = files.open(chosen, alphas, own_nodata=nodata is None)
            return _with_nodata(opened_bands, nodata, name)

        scene = with_fill_found(with_bands(range(len(numbers))), with_bands)
    scene.encoding["source"] = name
    return scene


def open_codes(source: SceneLike | Sequence[PathLike], with_alpha: bool = False) -> xr.DataArray:
    """Like `open_scene`, but just as it is declared, for labels: a palette stays numbers."""
    found = _resolve(source)
    if isinstance(found, xr.DataArray):
        return found
    numbers, alphas = found.choose(range(1, len(found.names) + 1) if with_alpha else None)
    return found.open(numbers, alphas, own_nodata=True)


def _resolve(source: SceneLike | Sequence[PathLike]) -> xr.DataArray | SceneFiles:
    if isinstance(source, DatasetReaderBase):
        source = source.name if _opens_by_name(source) else array_of_dataset(source)
    if isinstance(source, np.ndarray | xr.DataArray | xr.Dataset):
        return standard_form(source)
    listed: Any = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(path, str | os.PathLike) for path in listed):
        raise ScenesegsError(
            "A raster is a path, a list of paths, an array or an open rasterio dataset, "
            f"not this {type(source).__name__}."
        )
    paths = scene_paths(listed)
    return open_zarr(paths[0]) if is_zarr(paths[0]) else SceneFiles.of(paths)


def _opens_by_name(dataset: DatasetReaderBase) -> bool:
    if not isinstance(dataset, DatasetReader) or dataset.name.startswith("/vsimem"):
        return False
    with opened(dataset.name) as again:
        return bool(again.shape == dataset.shape)  # not so for an overview


def _with_nodata(scene: xr.DataArray, nodata: Nodata, name: str) -> xr.DataArray:
    if nodata is None:
        return scene
    scene = scene.copy(deep=False)
    scene.encoding.pop(FILL, None)
    declared = ("_FillValue", "nodata", "missing_value", "nodatavals")
    scene.attrs = {key: value for key, value in scene.attrs.items() if key not in declared}
    scene.attrs[NODATA_GIVEN] = 1
    if nodata == "none":
        return scene
    if isinstance(nodata, str):
        raise ScenesegsError(f"--nodata takes a number or 'none', not {nodata!r}.")
    if scene.dtype.kind in "iu":
        limits = np.iinfo(scene.dtype)
        if not (limits.min <= nodata <= limits.max and float(nodata).is_integer()):
            raise ScenesegsError(
                f"{name} holds {scene.dtype} values, so --nodata cannot be {nodata:g}."
            )
    return scene.assign_attrs(_FillValue=nodata)


def per_band(scene: xr.DataArray, name: str) -> list | None:
    """A coordinate's value for each band, if the scene has one of that name."""
    if name not in scene.coords or not set(scene[name].dims) <= {scene.dims[0]}:
        return None
    stored = compute_here(scene.coords[name].data)[0]
    return np.broadcast_to(stored, len(scene)).tolist()


def band_names(scene: xr.DataArray) -> list[str]:
    return [str(name) for name in per_band(scene, "band_name") or [""] * len(scene)]


def band_meanings(scene: xr.DataArray) -> list[str]:
    """Which bands are blue, green, red and nir, as far as the scene says."""
    if stated := per_band(scene, "common_name"):  # as stackstac calls it too
        common = common_names([name if isinstance(name, str) else "" for name in stated])
        if any(common) or "source" in scene.encoding:
            return common
    lengths = per_band(scene, "center_wavelength") or per_band(scene, "wavelength") or []
    common = common_names_at(
        [length if isinstance(length, int | float) else None for length in lengths]
    )
    return common if any(common) else common_names(band_names(scene))
