"""Writing rasters: tiled, compressed GeoTIFFs, streamed under a temporary name."""

import json
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import progress, verb
from scenesegs.output.drafts import cannot_write, check_output, drafted
from scenesegs.output.pam import add_legend, keep_grid
from scenesegs.output.tiff_blocks import BLOCK_SIZE, append_blocks, compress_blocks
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Tiling, Window, default_tile_size
from scenesegs.scene.arrays import located
from scenesegs.scene.class_names import Colour, class_colours
from scenesegs.scene.files.aliases import in_utf8
from scenesegs.scene.files.reading import (
    AOI_TAG,
    CLASSES_TAG,
    OWN_CODES_TAG,
    PathLike,
    bounds_of,
    deepest_cause,
)
from scenesegs.scene.files.sources import Sources
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.lazy import window_of
from scenesegs.scene.legend_attributes import with_true_legend
from scenesegs.scene.nodata.values import declared_nodata

_BYTES_IN_A_TASK = 1 << 25  # of pixels, before they are compressed
_SETTINGS = {"GDAL_TIFF_INTERNAL_MASK": True, "GDAL_PAM_ENABLED": True}


def check_raster_output(path: PathLike, overwrite: bool, inputs: Any = ()) -> Path:
    target = check_output(path, overwrite, inputs)
    if target.suffix.lower() not in (".tif", ".tiff", ".gtiff", ".cog"):
        raise ScenesegsError(f"Rasters are written as GeoTIFF, so {target} should end in .tif.")
    return target


@verb
def write_raster(
    array: xr.DataArray,
    path: PathLike,
    *,
    cog: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
) -> None:
    """Write a tiled, compressed GeoTIFF, window by window.

    A class map gets its colours, and its names in a ``.aux.xml`` file beside it.

    Parameters
    ----------
    array : DataArray
        (y, x) or (band, y, x).
    path : path
        The file to write. It appears whole or not at all.
    cog : bool
        Make it a Cloud Optimized GeoTIFF, whose overviews pick pixels and never average them.
    overwrite : bool
        Whether to replace a file that exists.
    workers : int, optional
        The number of threads.

    Examples
    --------
    >>> import scenesegs as ss
    >>> town = ss.make_town(128)
    >>> ss.write_raster(town.scene, "scene.tif", cog=True)
    >>> bool((ss.open_scene("scene.tif").data == town.scene.data).all())
    True
    """
    if not isinstance(array, xr.DataArray) or array.ndim not in (2, 3):
        raise ScenesegsError("write_raster takes a DataArray (y, x) or (band, y, x).")
    array = with_true_legend(located(array))
    executor = Executor(workers)
    sources = Sources.of(array)
    target = check_raster_output(path, overwrite, sources.files)
    executor.check_after_steps(sources.check_unchanged)
    if array.dtype == bool:
        array = array.astype(np.uint8)
    options = {"compress": "deflate", "bigtiff": "if_safer", "num_threads": executor.threads}
    with rasterio.Env(**_SETTINGS), drafted(target, overwrite) as draft:
        draft = Path(in_utf8(draft))
        try:
            plain = draft.with_stem(f"{draft.stem}-plain") if cog else draft
            _stream(array, plain, options, executor)
            if "valid" in array.coords:  # a mask's blocks are written by GDAL, and not appended
                _check_complete(plain, target, masked=True)
            if cog:
                with progress("Adding overviews"):
                    cog_options = options | {"resampling": "nearest", "level": 1}
                    rasterio.shutil.copy(plain, draft, driver="COG", **cog_options)
                _check_complete(draft, target, masked="valid" in array.coords)
                plain.unlink()
        except (RasterioError, CPLE_BaseError) as error:
            raise cannot_write(target, deepest_cause(error)) from error
        keep_grid(draft, Grid.of(array))
        if _has_palette(array):
            add_legend(draft, array.attrs["classes"], _colours_of(array))


def _has_palette(array: xr.DataArray) -> bool:
    return bool(array.attrs.get("classes")) and array.dtype.name in ("uint8", "uint16")


def _colours_of(array: xr.DataArray) -> dict[int, Colour]:
    classes = array.attrs["classes"]
    return array.attrs.get("colours") or dict(zip(classes, class_colours(list(classes.values()))))


def _stream(array: xr.DataArray, path: Path, options: dict[str, Any], executor: Executor) -> None:
    grid = Grid.of(array)
    band_count = len(array) if array.ndim == 3 else 1
    windows = Tiling.of(grid.shape, max(default_tile_size(band_count), BLOCK_SIZE)).tiles
    _write_all_but_pixels(array, path, options | grid.profile(), windows)
    jobs = [
        Job(compress_blocks, window_of(array.data, window), array.dtype, window, grid.shape[1])
        for window in windows
    ]
    together = max(_BYTES_IN_A_TASK // (windows[0].area * band_count * array.dtype.itemsize), 1)
    with closing(executor.stream(jobs, "Writing", together)) as batches:
        append_blocks(path, batches)


def _write_all_but_pixels(
    array: xr.DataArray, path: Path, options: dict[str, Any], windows: list[Window]
) -> None:
    classes = array.attrs.get("classes")
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        count=1 if array.ndim == 2 else len(array),
        dtype=array.dtype.name,
        nodata=declared_nodata(array),
        photometric="palette" if _has_palette(array) else "minisblack",
        interleave="pixel",
        tiled=True,
        blockxsize=BLOCK_SIZE,
        blockysize=BLOCK_SIZE,
        sparse_ok=True,
        endianness="native",  # as the blocks that are appended, whatever GDAL's settings say
        **options,
    ) as dataset:
        if "band_name" in array.coords and array.ndim == 3:
            dataset.descriptions = [str(name) for name in array.coords["band_name"].to_numpy()]
        if "band_scale" in array.coords and array.ndim == 3 and array.dtype.kind in "iu":
            dataset.scales = array.coords["band_scale"].to_numpy().tolist()
            dataset.offsets = array.coords["band_offset"].to_numpy().tolist()
        if classes:
            dataset.update_tags(**{CLASSES_TAG: json.dumps(classes)})
        if array.attrs.get("own_codes"):
            dataset.update_tags(**{OWN_CODES_TAG: "yes"})
        if array.attrs.get("of_aoi"):
            dataset.update_tags(**{AOI_TAG: "yes"})
        if _has_palette(array):
            nodata = int(declared_nodata(array) or 0)
            dataset.write_colormap(1, {nodata: (0, 0, 0, 0)} | _colours_of(array))
        if "valid" in array.coords:
            for window in windows:
                valid = array.coords["valid"].transpose(*array.dims[-2:])[window.slices]
                dataset.write_mask(valid.to_numpy().astype(bool), window=bounds_of(window))


def _check_complete(draft: Path, target: Path, masked: bool) -> None:
    """GDAL only logs a write that fails in a compression thread or while it closes the file."""
    size = draft.stat().st_size
    for image in (1, 2) if masked else (1,):  # a mask is the file's second image
        with rasterio.open(f"GTIFF_DIR:{image}:{draft}") as dataset:
            for (row, column), _ in dataset.block_windows(1):
                offset, length = (
                    int(dataset.get_tag_item(f"BLOCK_{item}_{column}_{row}", "TIFF", 1) or 0)
                    for item in ("OFFSET", "SIZE")
                )
                if not length or offset + length > size:
                    raise cannot_write(target, "part of it could not be stored")
