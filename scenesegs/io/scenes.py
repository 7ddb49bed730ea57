"""Reading scenes: which bands of which files hold measurements, and which pixels are valid."""

import glob
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from rasterio.enums import ColorInterp, MaskFlags

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note
from scenesegs.io.files import (
    CLASSES_TAG,
    OWN_CODES_TAG,
    FileBands,
    FileMask,
    PathLike,
    locate,
    opened,
)
from scenesegs.io.grid import Grid, with_spatial_dims_last
from scenesegs.io.lazy import lazy_array
from scenesegs.tiling.windows import DEFAULT_TILE_SIZE, Window

_CHUNK_SIZE = 1024  # a tile of a sliced or altered scene reads every chunk that its halo touches
_ROW_BY_ROW_DRIVERS = {"PNG", "JPEG", "GIF"}


def open_scene(
    path: PathLike | Sequence[PathLike],
    *,
    bands: Sequence[int] | None = None,
    nodata: float | None = None,
) -> xr.DataArray:
    """Open a raster lazily. Pixels keep their type.

    Parameters
    ----------
    path : path, or sequence of paths
        Anything that GDAL reads, a URL or a Zarr store. For one file per band: a list of paths,
        paths separated by commas, or a pattern such as ``B*.tif``, taken in order of name.
    bands : sequence of int, optional
        The bands to use, counted from 1. By default all but a true alpha band.
    nodata : float, optional
        The value of missing pixels, in place of the one that the file declares.

    Returns
    -------
    xarray.DataArray
        (band, y, x), with its CRS. A mask or an alpha band is the boolean coordinate ``valid``.

    Examples
    --------
    >>> import scenesegs as ss
    >>> town = ss.make_town(128)
    >>> ss.write_raster(town.scene, "scene.tif")
    >>> ss.open_scene("scene.tif", bands=[4, 1]).shape
    (2, 128, 128)
    """
    paths = _paths_of(path)
    scene = _open(paths, bands, own_nodata=nodata is None, as_colours=True)
    if nodata is not None:
        _check_nodata(nodata, scene.dtype, paths[0])
        scene.attrs["_FillValue"] = nodata
    scene.encoding["source"] = paths[0]
    return scene


def open_codes(path: PathLike) -> xr.DataArray:
    """Like `open_scene`, for a raster of labels: a palette stays numbers."""
    return _open([locate(path)], None, own_nodata=True, as_colours=False)


def _open(
    paths: list[str], bands: Sequence[int] | None, own_nodata: bool, as_colours: bool
) -> xr.DataArray:
    if any((Path(paths[0]) / name).exists() for name in ("zarr.json", ".zgroup", ".zarray")):
        return _open_zarr(paths[0], bands)
    files = [file for path in paths for file in _describe(path)]
    if as_colours and len(files) == 1 and files[0].palette:
        return _open_palette(files[0], bands)
    return _open_files(files, bands, own_nodata)


def _check_nodata(nodata: float, dtype: np.dtype, path: str) -> None:
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        if not (limits.min <= nodata <= limits.max and float(nodata).is_integer()):
            raise ScenesegsError(f"{path} holds {dtype} values, so --nodata cannot be {nodata:g}.")


def _paths_of(path: PathLike | Sequence[PathLike]) -> list[str]:
    if not isinstance(path, str | os.PathLike):
        if not path:
            raise ScenesegsError("The list of a scene's files is empty.")
        return [locate(one) for one in path]
    name = locate(path)
    if Path(name).exists() or "://" in name:
        return [name]
    matches = sorted(glob.glob(name))  # noqa: PTH207  (the pattern may be absolute)
    return [locate(one) for one in matches or name.split(",")]


@dataclass
class _File:
    """What one file's header says."""

    path: str
    grid: Grid
    dtypes: tuple[str, ...]
    nodata: tuple[float | None, ...]
    names: tuple[str, ...]
    tagged_alpha: list[int]
    has_mask: bool
    striped: bool
    palette: dict[int, tuple[int, ...]]
    sidecars: list[str]
    classes: dict[int, str]
    own_codes: bool


def _describe(path: str) -> list[_File]:
    with opened(path) as dataset:
        if not dataset.count:
            inner = [file for name in dataset.subdatasets for file in _describe(name)]
            if not inner:
                raise ScenesegsError(f"{path} holds no raster.")
            return inner
        colours, flags, tags = dataset.colorinterp, dataset.mask_flag_enums[0], dataset.tags()
        block_rows, block_columns = dataset.block_shapes[0]
        packed = dataset.compression is not None or dataset.driver in _ROW_BY_ROW_DRIVERS
        names = [
            name or ("" if colour.name in ("undefined", "gray", "alpha") else colour.name)
            for name, colour in zip(dataset.descriptions, colours)
        ]
        return [
            _File(
                path,
                Grid.of_dataset(dataset),
                dataset.dtypes,
                dataset.nodatavals,
                tuple(names),
                [i for i in dataset.indexes if colours[i - 1] == ColorInterp.alpha],
                MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags,
                packed and block_columns >= dataset.width and block_rows < dataset.height,
                dataset.colormap(1) if colours == (ColorInterp.palette,) else {},
                dataset.files,
                {int(code): name for code, name in json.loads(tags.get(CLASSES_TAG, "{}")).items()},
                OWN_CODES_TAG in tags,
            )
        ]


def _open_files(files: list[_File], bands: Sequence[int] | None, own_nodata: bool) -> xr.DataArray:
    grid = files[0].grid
    for file in files[1:]:
        if not file.grid.matches(grid):
            raise ScenesegsError(
                f"{file.path} and {files[0].path} are not on the same grid, so they cannot be "
                "bands of one scene. Name only one, or resample them with gdalbuildvrt -separate."
            )

    available = [(file, index + 1) for file in files for index in range(len(file.dtypes))]
    numbers = _check_bands(bands, len(available), files[0].path)
    masks = [(file.path, 1, False) for file in files if file.has_mask]
    for number, (file, index) in enumerate(available, 1):
        asked_for = bands is not None and number in bands
        if index in file.tagged_alpha and not asked_for and _is_alpha(file, index, bands is None):
            masks.append((file.path, index, True))
            numbers = [kept for kept in numbers if kept != number]
    chosen = [available[number - 1] for number in numbers]
    if not chosen:
        raise ScenesegsError(f"{files[0].path} has only an alpha band. To use it, pass --bands 1.")

    sources: list[tuple[str, tuple[int, ...]]] = []
    for file, index in chosen:
        earlier = sources.pop()[1] if sources and sources[-1][0] == file.path else ()
        sources.append((file.path, (*earlier, index)))
    types = [file.dtypes[index - 1].replace("complex_int16", "complex64") for file, index in chosen]
    striped = any(file.striped for file in files)
    reader = FileBands(tuple(sources), (len(chosen), *grid.shape), np.result_type(*types), striped)

    fills = [file.nodata[index - 1] for file, index in chosen] if own_nodata else [None]
    if len({repr(fill) for fill in fills}) > 1:  # each band's own mask knows its own value
        masks += [(file.path, i, False) for file, i in chosen if file.nodata[i - 1] is not None]
        fills = [None]
    scene = _wrap(reader, grid, numbers, masks, files)
    if fills[0] is not None:
        scene.attrs["_FillValue"] = fills[0]
    if files[0].classes:
        scene.attrs |= {"classes": files[0].classes, "own_codes": files[0].own_codes}
    if any(names := [file.names[index - 1] for file, index in chosen]):
        scene.coords["band_name"] = ("band", names)
    return scene


def _wrap(
    reader: FileBands,
    grid: Grid,
    numbers: list[int],
    masks: list[tuple[str, int, bool]],
    files: list[_File],
) -> xr.DataArray:
    scene = grid.wrap(lazy_array(reader, _CHUNK_SIZE), {"band": numbers}).rename("scene")
    if masks:
        valid = lazy_array(FileMask(tuple(masks), grid.shape), _CHUNK_SIZE)
        scene.coords["valid"] = (("y", "x"), valid)
    scene.encoding["files"] = [name for file in files for name in file.sidecars]
    return scene


def _open_palette(file: _File, bands: Sequence[int] | None) -> xr.DataArray:
    """A palette's numbers measure nothing; its colours do."""
    numbers = _check_bands(bands, 3, file.path)
    colours = tuple(
        tuple(file.palette[value][number - 1] for number in numbers)
        for value in sorted(file.palette)
    )
    shape = (len(numbers), *file.grid.shape)
    reader = FileBands(((file.path, (1,)),), shape, np.dtype(np.uint8), file.striped, colours)
    masked = file.has_mask or file.nodata[0] is not None
    return _wrap(reader, file.grid, numbers, [(file.path, 1, False)] if masked else [], [file])


def _check_bands(bands: Sequence[int] | None, count: int, path: str) -> list[int]:
    if bands is None:
        return list(range(1, count + 1))
    if not len(bands) or len(set(bands)) < len(bands) or not set(bands) <= set(range(1, count + 1)):
        raise ScenesegsError(
            f"{path} has {count} band(s), so --bands takes distinct numbers from 1 to {count}, "
            f"not {','.join(map(str, bands))!r}."
        )
    return [int(band) for band in bands]


def _is_alpha(file: _File, index: int, must_be_sure: bool) -> bool:
    """Whether a band that is tagged as alpha is one. GDAL tags any fourth 8-bit band so."""
    height, width = file.grid.shape
    reader = FileBands(((file.path, (index,)),), file.grid.shape, np.dtype(file.dtypes[index - 1]))
    whole = Window.whole(file.grid.shape)
    probes = [
        Window(row, row, column, column).grown(48, file.grid.shape)
        for row in (height // 6, height // 2, 5 * height // 6)
        for column in (width // 6, width // 2, 5 * width // 6)
    ]
    values = np.concatenate([reader.read(window).ravel() for window in probes])
    for window in whole.split(DEFAULT_TILE_SIZE):
        if values.any():
            break
        values = reader.read(window).ravel()
    shown = values[values != 0]
    opaque = float(np.isin(shown, (255, 32767, 65535)).mean()) if len(shown) else 1.0
    if must_be_sure and 0.4 < opaque < 0.6:
        others = ",".join(str(band + 1) for band in range(len(file.dtypes)) if band + 1 != index)
        raise ScenesegsError(
            f"Band {index} of {file.path} is tagged as alpha, but may be a measurement. "
            f"Pass --bands {others} if it is transparency, or --bands {others},{index} if not."
        )
    if must_be_sure and opaque <= 0.4:
        note(
            f"Band {index} is tagged as alpha but varies like a measurement, so it is used as one."
        )
    return opaque > 0.4


def _open_zarr(path: str, bands: Sequence[int] | None) -> xr.DataArray:
    try:
        dataset = xr.open_zarr(path, mask_and_scale=False, decode_coords="all", consolidated=False)
    except Exception as error:
        raise ScenesegsError(
            f"Cannot open {path} as a Zarr group with named dimensions: {error}. "
            "Write it with xarray's to_zarr."
        ) from error
    mappings = [name for name, array in dataset.items() if "crs_wkt" in array.attrs]
    rasters: dict[Any, xr.DataArray] = {
        name: array for name, array in dataset.set_coords(mappings).items() if array.ndim >= 2
    }
    arrays = list(rasters.values())
    if len(arrays) == 1 and arrays[0].ndim == 3:
        scene = with_spatial_dims_last(arrays[0])
    elif arrays and all(array.dims == arrays[0].dims and array.ndim == 2 for array in arrays):
        names = sorted(rasters, key=str)
        scene = with_spatial_dims_last(xr.concat([rasters[name] for name in names], "band"))
        scene.coords["band_name"] = ("band", [str(name) for name in names])
    else:
        raise ScenesegsError(
            f"{path} holds the rasters {sorted(map(str, rasters))}, not one scene. "
            "Open it with xarray, and pass the array that you mean."
        )
    return scene[[number - 1 for number in _check_bands(bands, len(scene), path)]]
