"""Opening a scene, from whatever holds it."""

import os
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from rasterio.io import DatasetReader, DatasetReaderBase

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import warn_unused
from scenesegs.scene.array_scenes import SceneArrays
from scenesegs.scene.arrays import array_of_dataset, open_zarr
from scenesegs.scene.bands import BandChoice, band_in_file_name
from scenesegs.scene.clouds.masks import Mask, say_how_read
from scenesegs.scene.clouds.pairing import Days, meant_for, paired
from scenesegs.scene.files.file_scenes import SceneFiles
from scenesegs.scene.files.layer_paths import LayerPath
from scenesegs.scene.files.overlaps import Combine
from scenesegs.scene.files.paths import is_zarr, scene_paths
from scenesegs.scene.files.reading import PathLike, is_missing, opened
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
    masks = [] if mask is None else _masks_for(mask, source)
    is_open = isinstance(source, SceneArrays) and FILL in source.scene.encoding
    if is_open and nodata is None and not masks:
        scene = source.open(numbers)
    else:
        of_scene = masks
        if masks and isinstance(source, SceneFiles):
            source, of_scene = source.with_tiles_masked(masks)
        scene = scene_of(source, numbers, _clear_pixels(of_scene, source, numbers))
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
    return _codes_in(_resolve(source), with_alpha)


def _codes_in(found: BandSource, with_alpha: bool) -> xr.DataArray:
    if isinstance(found, SceneArrays):
        return found.scene
    choice = range(1, len(found.names) + 1) if with_alpha else None
    found, numbers = found.as_codes().choose(choice)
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


def _masks_for(given: Any, source: BandSource) -> list[Mask]:
    sets = []
    for entry in given if isinstance(given, list | tuple) else [given]:
        if isinstance(entry, str | os.PathLike):
            _refuse_shapes(LayerPath.of(entry))
            sets.append([mask for path in scene_paths(entry) for mask in _masks_in(path, path)])
        else:
            sets.append(_masks_in(entry, ""))
    masks = meant_for(sets, source.grid, _days_of(source))
    say_how_read(masks)
    return masks


def _refuse_shapes(mask: LayerPath) -> None:
    if not is_missing(mask.file) and mask.holds_shapes():
        raise ScenesegsError(
            f"--mask takes a raster, and {mask.file} is none. To leave polygons out, cut them from "
            "an --aoi, or burn them into a raster."
        )


def _masks_in(raster: SceneLike, name: str) -> list[Mask]:
    found = _resolve(raster)
    days = [min(found.days_of(place + 1), default="") for place in range(len(found.names))]
    return Mask.all_in(_codes_in(found, with_alpha=True), name, days)


def _days_of(source: BandSource) -> Days:
    days: dict[int | None, set[str]] = {}
    for number, date in enumerate(source.dates, 1):
        days.setdefault(date, set()).update(source.days_of(number))
    return days


def _clear_pixels(masks: list[Mask], source: BandSource, numbers: list[int]) -> Clear:
    if not masks:
        return {}
    by_date = paired(masks, _days_of(source))
    if by_date.keys() != {None}:
        _check_bands_recur(source, numbers)
    for own in by_date.values():
        for mask in own:
            mask.check_against(source.grid, may_be_tile=len(own) > 1)
    return {date: all_of([mask.on(source.grid) for mask in own]) for date, own in by_date.items()}


def _check_bands_recur(source: BandSource, numbers: list[int]) -> None:
    """A band that some date lacks belongs to no date, so its own date's mask would miss it."""
    days = [day for date, own in _days_of(source).items() if date is not None for day in own]
    of_one_date = {day for day in days if days.count(day) == 1}  # others may be a folder's
    for number in numbers:
        name = source.names[number - 1]
        is_imagery = not name or band_in_file_name(name)  # and not heights, which have no clouds
        if source.dates[number - 1] is None and is_imagery and source.days_of(number) & of_one_date:
            raise ScenesegsError(
                f"Not every date has band {number} ({name or 'unnamed'}), so its clouds cannot be "
                "filled. Give each date the same bands, or leave that one out with --bands."
            )
