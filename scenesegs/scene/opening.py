"""Opening a scene, from whatever holds it."""

import os
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from rasterio.io import DatasetReader, DatasetReaderBase

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn_unused
from scenesegs.scene.array_scenes import SceneArrays
from scenesegs.scene.arrays import array_of_dataset, open_zarr
from scenesegs.scene.bands import BandChoice
from scenesegs.scene.clouds.masks import Mask, paired
from scenesegs.scene.files.file_scenes import SceneFiles
from scenesegs.scene.files.overlaps import Combine
from scenesegs.scene.files.paths import is_zarr, scene_paths
from scenesegs.scene.files.reading import PathLike, opened
from scenesegs.scene.images import BandSource, Clear, scene_of
from scenesegs.scene.nodata.fill import FILL
from scenesegs.scene.nodata.values import Nodata
from scenesegs.scene.pointwise import all_of

SceneLike: TypeAlias = xr.DataArray | xr.Dataset | np.ndarray | DatasetReaderBase | PathLike
CHOSEN_FROM = "chosen_from"  # in the encoding of chosen bands: how many there were


def open_scene(
    path: SceneLike | Sequence[PathLike],
    *,
    bands: BandChoice | None = None,
    nodata: Nodata = None,
    combine: Combine = None,
    mask: SceneLike | Sequence[SceneLike] | None = None,
) -> xr.DataArray:
    """Open a raster lazily. Pixels keep their type, and a few are read to find undeclared nodata.

    Parameters
    ----------
    path : path, sequence of paths, array or dataset
        Anything that GDAL reads, a URL or a Zarr store. For tiles, or one file per band: a folder,
        a list, paths separated by commas, or a pattern such as ``B*.tif``, taken in order of name.
        Also a NumPy array, an xarray DataArray or Dataset, or an open rasterio dataset.
        An array may have a dimension ``time``.
    bands : str, or sequence of int or str, optional
        The bands to use: numbers from 1, ranges and names, as in ``"1-3,nir"``. By default all but
        a true alpha band. Bands that hold only nodata are left out.
    nodata : float or "none", optional
        The value of missing pixels, in place of any that is declared or detected.
    combine : "stack" or "mosaic", optional
        Whether several files each give their own bands, or are tiles. By default their data tell.
    mask : path, array, or a sequence of them, optional
        Ground to leave out: Sentinel-2's SCL, Landsat's QA_PIXEL, Planet's UDM2, or any raster
        that is 0 on the ground to keep. Give one for each date, if there are several. A date's
        gaps are then estimated from the other dates.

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
    if combine not in (None, "stack", "mosaic"):
        raise ScenesegsError(f"--combine takes stack or mosaic, not {combine!r}.")
    source = _resolve(path, combine)
    if isinstance(source, SceneFiles):
        source = source.as_imagery(is_mosaic_asked_for=combine == "mosaic")
    source, numbers = source.choose(bands)
    source = source.given_nodata(nodata, numbers)
    masks = [] if mask is None else _masks_in(mask)
    is_open = isinstance(source, SceneArrays) and FILL in source.scene.encoding
    if is_open and nodata is None and not masks:
        scene = source.open(numbers)
    else:
        scene = scene_of(source, numbers, _clear_pixels(masks, source))
    if bands is None and not masks and isinstance(source, SceneArrays):
        return scene
    scene = scene.copy(deep=False)
    encoding = scene.encoding
    if bands is not None:
        encoding.setdefault(CHOSEN_FROM, len(source.names))
    if isinstance(source, SceneFiles):
        encoding["source"] = source.name
    for files, stamps in (given.sources for given in masks):
        encoding["files"] = [*encoding.get("files", ()), *files]
        if "stamps" in encoding:
            encoding["stamps"] = encoding["stamps"] | stamps
    return scene


def open_codes(source: SceneLike | Sequence[PathLike], with_alpha: bool = False) -> xr.DataArray:
    """Like `open_scene`, but just as it is declared, for labels: a palette stays numbers."""
    found = _resolve(source)
    if isinstance(found, SceneArrays):
        return found.scene
    found, numbers = found.choose(range(1, len(found.names) + 1) if with_alpha else None)
    return found.open(numbers)


def _resolve(source: SceneLike | Sequence[PathLike], combine: Combine = None) -> BandSource:
    if isinstance(source, DatasetReaderBase):
        source = source.name if _opens_by_name(source) else array_of_dataset(source)
    if isinstance(source, np.ndarray | xr.DataArray | xr.Dataset):
        warn_unused(["combine"] if combine else [], "the scene is one array")
        return SceneArrays.of(source)
    listed: Any = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(path, str | os.PathLike) for path in listed):
        raise ScenesegsError(
            "A raster is a path, a list of paths, an array or an open rasterio dataset, "
            f"not this {type(source).__name__}."
        )
    paths = scene_paths(listed)
    if is_zarr(paths[0]):
        if len(paths) > 1:
            raise ScenesegsError(
                f"{paths[0]} is a Zarr store, which cannot be combined with {paths[1]}. Join them "
                "with xarray, or run them apart with `scenesegs batch`."
            )
        warn_unused(["combine"] if combine else [], "the scene is one Zarr store")
        return SceneArrays.of_dates(open_zarr(paths[0]))
    return SceneFiles.of(paths, combine)


def _opens_by_name(dataset: DatasetReaderBase) -> bool:
    if not isinstance(dataset, DatasetReader) or dataset.name.startswith("/vsimem"):
        return False
    with opened(dataset.name) as again:
        return bool(again.shape == dataset.shape)  # not so for an overview


def _masks_in(given: Any) -> list[Mask]:
    masks = []
    for entry in given if isinstance(given, list | tuple) else [given]:
        if isinstance(entry, str | os.PathLike):
            for path in scene_paths(entry):
                masks += Mask.all_in(open_codes(path, with_alpha=True), path)
        else:
            masks += Mask.all_in(open_codes(entry), "")
    return masks


def _clear_pixels(masks: list[Mask], source: BandSource) -> Clear:
    if not masks:
        return {}
    grid = source.grid
    dates = sorted({date for date in source.dates if date is not None})
    if len(masks) == len(dates) > 1:
        masks = paired(masks, [source.path_of(source.dates.index(date) + 1) for date in dates])
        for mask in masks:
            mask.check_against(grid)
        return {date: mask.on(grid) for date, mask in zip(dates, masks)}
    if len(dates) > 1 and len(masks) > 1:
        raise ScenesegsError(
            f"The scene has {len(dates)} dates, and there are {len(masks)} masks. Give --mask one "
            "raster for each date, or one for all."
        )
    if len(dates) > 1:
        note(f"The one mask leaves its ground out on all {len(dates)} dates.")
    for mask in masks:
        mask.check_against(grid, may_be_tile=len(masks) > 1)
    return {None: all_of([mask.on(grid) for mask in masks])}
